"""What a whole circuit says of itself: the state, the target, the steps and the symmetry."""

import os
from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field

from ..circuits.coupling_graph import bonds_of, chain_order, is_chain
from ..circuits.decomposition import Decomposition, Wishes, decomposition_of
from ..circuits.doubts import spread
from ..common import limits
from ..common.errors import InputError, warn
from ..common.options import Duration, Integer, Options, round_off
from ..formats.circuits import LoadedCircuit, load_circuit
from ..formats.operators import describe_layers, model_from_openfermion
from ..formats.states import read_state
from ..operators.chain import Symmetry
from ..operators.folding import model_from_words, words_of_model
from ..operators.model import Model
from ..operators.pauli import word_on
from ..operators.states import InitialState, ProductState
from ..protocols.cut_circuit import CutCircuit
from ..protocols.numbering import Numbering

_MOST_LISTED = 12


class _Overrides(Options):
    section: ClassVar[str] = "circuit"
    time: Duration
    steps: Annotated[Integer, Field(ge=1, le=limits.STEPS)] | None


class WholeCircuit(NamedTuple):
    name: str
    model: Model
    state: InitialState
    rule: CutCircuit
    symmetry: Symmetry
    is_chain: bool  # the couplings are short enough for an MPS
    lines: list[str]  # for the user


def read_whole_circuit(source: Any, time: float, steps: int | None, model: Any, state: Any) -> WholeCircuit:
    """`steps`, `model` and `state` are the user's overrides, or None. A doubtful reading draws a warning."""
    given = _Overrides(time=time, steps=steps)
    circuit = load_circuit(source)
    limits.require_at_most(circuit.name, len(circuit.used_qubits), limits.CIRCUIT_QUBITS, " qubits in use")
    if model is None:
        qubits, decomposition, target = _find_model(circuit, given)
    else:
        target = _given_model(model, circuit)
        qubits = _qubits_for(target, circuit)
        decomposition = decomposition_of(circuit, qubits, Wishes(given.steps, words_of_model(target)))
    if len(qubits) > limits.EXACT_SITES:
        _require_chain(circuit, decomposition, len(qubits))
    rule = CutCircuit.of(circuit, qubits, decomposition, given.time)
    if state is None:
        start = rule.prepared_state()
    else:
        start = Numbering(qubits).state_along_chain(read_state(state, target.chain))
    symmetry = rule.symmetry(target)
    if symmetry.unit_cell > 1 and 2 * symmetry.unit_cell > len(qubits):  # so it repeats only by chance
        symmetry = Symmetry(len(qubits), symmetry.mirror)
    if decomposition.doubts:
        warn(
            f"{circuit.name} may have been misread: {'; and '.join(decomposition.doubts)}. Check the state and the "
            "target that were found. A model, or barriers around the steps, can settle it"
        )
    lines = [
        f"{circuit.name}: {circuit.width} qubits, {len(circuit.gates)} gates.",
        *circuit.notes,
        *decomposition.notes,
        *_qubit_lines(rule, circuit),
        _state_line(start, found=state is None),
        *_target_lines(target, qubits, found=model is None),
        *_step_lines(rule, decomposition, symmetry, len(qubits)),
    ]
    is_a_chain = is_chain(bonds_of(decomposition.angles), len(qubits))
    return WholeCircuit(circuit.name, target, start, rule, symmetry, is_a_chain, lines)


def _find_model(circuit: LoadedCircuit, given: _Overrides) -> tuple[list[int], Decomposition, Model]:
    wishes = Wishes(given.steps)
    decomposition = decomposition_of(circuit, circuit.used_qubits, wishes)
    if not decomposition.angles:
        raise InputError(
            f"cannot read a target Hamiltonian from {circuit.name}: its gates do not amount to a prepared state and "
            "rotations about short Pauli strings. Give the target with --model, or model= in Python"
        )
    qubits = _along_the_chain(circuit, decomposition)
    if qubits != circuit.used_qubits:
        decomposition = decomposition_of(circuit, qubits, wishes)
    if any(word.sites[-1] - word.sites[0] >= limits.STRING_LENGTH for word in decomposition.angles):
        _require_chain(circuit, decomposition, len(qubits))
    time = given.time * decomposition.time_share
    couplings = {word: round_off(angle / time) for word, angle in decomposition.angles.items()}
    return qubits, decomposition, model_from_words([couplings], len(qubits), None, split=True)


def _active_qubits(circuit: LoadedCircuit, decomposition: Decomposition) -> list[int]:
    """Those that the steps act on, or that any gate couples. `decomposition` is of all the qubits in use."""
    used = circuit.used_qubits
    evolving = {used[site] for word in decomposition.angles for site in word.sites}
    coupled = {qubit for gate in circuit.gates if len(gate.sites) > 1 for qubit in gate.sites}
    return sorted(evolving | coupled)


def _along_the_chain(circuit: LoadedCircuit, decomposition: Decomposition) -> list[int]:
    used, active = circuit.used_qubits, _active_qubits(circuit, decomposition)
    rank = {qubit: place for place, qubit in enumerate(active)}
    bonds = {(rank[used[i]], rank[used[j]]) for i, j in bonds_of(decomposition.angles)}
    return [active[place] for place in chain_order(bonds, len(active))]


def _qubits_for(model: Model, circuit: LoadedCircuit) -> list[int]:
    """Where the model is too short for the qubits in use, it may be for those that the steps use."""
    if len(circuit.used_qubits) > model.chain.length:
        active = _active_qubits(circuit, decomposition_of(circuit, circuit.used_qubits, Wishes()))
        if len(active) == model.chain.length:
            return active
    return circuit.qubits_for(model.chain.length)


def _given_model(model: Any, circuit: LoadedCircuit) -> Model:
    if isinstance(model, str | os.PathLike):
        model = model_from_openfermion(Path(model))
    if not isinstance(model, Model):
        raise InputError(f"model must be a Model or the path of an OpenFermion text file, not {model!r:.60}")
    if model.sites == "inf":
        raise InputError(f'model: {circuit.name} acts on a finite chain, not on sites = "inf"')
    return model


def _require_chain(circuit: LoadedCircuit, decomposition: Decomposition, sites: int) -> None:
    if not is_chain(bonds_of(decomposition.angles), sites):
        raise InputError(
            f"the couplings of {circuit.name} do not form a chain in any order that was tried, so an MPS would need "
            f"a very large bond, and its {sites} qubits are more than the {limits.EXACT_SITES} of the exact backend"
        )


def _listed(items: list[Any], most: int = 24) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most} more" if len(items) > most else "")


def _state_line(state: InitialState, found: bool) -> str:
    if isinstance(state, ProductState):
        text = state.settings.get("pattern")
        kind = f"the pattern {text[:60]}{'...' * (len(text) > 60)}" if text else "a product state"
    else:
        kind = "an entangled state" if found else "a vector or MPS"
    return f"State: {kind}, " + ("as the circuit prepares it." if found else "as given, in place of any preparation.")


def _qubit_lines(rule: CutCircuit, circuit: LoadedCircuit) -> list[str]:
    if not rule.qubits:
        return []
    idle = circuit.width - len(rule.qubits)
    left_out = f" ({idle} idle qubits left out)" if idle > 0 else ""
    return [f"Qubits along the chain: {_listed(list(rule.qubits))}{left_out}."]


def _target_lines(model: Model, qubits: list[int], found: bool) -> list[str]:
    """One line for each kind of term, such as: ZZ 1 on qubits 1-3, 3-4."""
    by_letters: dict[str, dict[str, float]] = defaultdict(dict)
    for word, value in sorted(words_of_model(model).items()):
        on_qubits = word_on((qubits[site] for site in word.sites), word.letters)
        by_letters[on_qubits.letters]["-".join(map(str, on_qubits.sites))] = value
    shape = "a ring" if model.chain.periodic else "an open chain"
    lines = [f"Target, {'from the gates' if found else 'as given'}, on {shape} of {model.sites}:"]
    kinds = sorted(by_letters, key=lambda letters: (-len(letters), letters))
    for letters in kinds[:_MOST_LISTED]:
        places = by_letters[letters]
        if len(set(places.values())) == 1:
            lines.append(
                f"  {letters} {spread(list(places.values()), 4)} on qubits {_listed(list(places), _MOST_LISTED)}"
            )
        else:
            each = [f"{value:.4g} on {place}" for place, value in places.items()]
            lines.append(f"  {letters} from {spread(list(places.values()), 4)}: {_listed(each, _MOST_LISTED // 2)}")
    if len(kinds) > _MOST_LISTED:
        lines.append(f"  and {len(kinds) - _MOST_LISTED} more kinds")
    return lines if found else [*lines, *describe_layers(model)]


def _step_lines(rule: CutCircuit, decomposition: Decomposition, symmetry: Symmetry, sites: int) -> list[str]:
    repeats = "no unit cell" if symmetry.unit_cell == sites else f"a unit cell of {symmetry.unit_cell}"
    time = rule.time * decomposition.time_share
    lines = [
        f"Symmetry of the gates: {repeats}, {'and a' if symmetry.mirror else 'no'} mirror.",
        f"Steps: {rule.step_count()}, to the time {time:g}. The couplings scale as 1 / time.",
    ]
    if len(set(decomposition.steps)) > 1:
        lines.append("The steps are not all equal. The target above is their mean.")
    return lines
