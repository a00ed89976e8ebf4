"""What a whole circuit says of itself: the state, the target, the steps and the symmetry."""

import os
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field

from .. import limits
from ..circuits.coupling_graph import bonds_of, chain_order, is_chain
from ..circuits.decomposition import Decomposition
from ..errors import InputError, warn
from ..formats.circuits import Circuit, load_circuit
from ..formats.operators import describe_layers, model_from_openfermion
from ..formats.states import read_state
from ..operators.chain import Symmetry
from ..operators.folding import model_from_words
from ..operators.model import Model
from ..operators.states import InitialState, ProductState
from ..options import Duration, Integer, Options, round_off
from ..protocols.cut_circuit import CutCircuit, decomposition_of
from ..protocols.numbering import Numbering


class _Overrides(Options):
    section: ClassVar[str] = "circuit"
    time: Duration
    steps: Annotated[Integer, Field(ge=1, le=limits.STEPS)] | None


class Found(NamedTuple):
    name: str
    model: Model
    state: InitialState
    rule: CutCircuit
    symmetry: Symmetry
    is_chain: bool  # the couplings are short enough for an MPS
    lines: list[str]  # for the user


def read_whole_circuit(source: Any, time: float, steps: int | None, model: Any, state: Any) -> Found:
    """`steps`, `model` and `state` are the user's overrides, or None. A doubtful reading draws a warning."""
    given = _Overrides(time=time, steps=steps)
    circuit = load_circuit(source)
    if model is None:
        qubits, decomposition, target = _find_model(circuit, given.time)
    else:
        target = _given_model(model, circuit)
        qubits = circuit.qubits_for(target.chain.length)
        decomposition = decomposition_of(circuit, qubits)
    rule = CutCircuit.of(circuit, qubits, decomposition, given.time, given.steps)
    start = (
        rule.prepared_state() if state is None else Numbering(qubits).state_along_chain(read_state(state, target.chain))
    )
    symmetry = rule.symmetry(target)
    if symmetry.unit_cell > 1 and 2 * symmetry.unit_cell > len(qubits):  # so it repeats only by chance
        symmetry = Symmetry(len(qubits), symmetry.mirror)
    is_a_chain = is_chain(bonds_of(decomposition.angles), len(qubits))
    if len(qubits) > limits.EXACT_SITES:
        _require_chain(circuit, decomposition, len(qubits))
    if doubt := decomposition.doubt:
        warn(f"{circuit.name} may have been misread: {doubt}. Check the state and the target that were found")
    lines = [
        f"{circuit.name}: {circuit.width} qubits, {len(circuit.gates)} gates.",
        *circuit.notes,
        *decomposition.notes,
    ]
    if rule.qubits:
        idle = f" ({circuit.width - len(qubits)} idle qubits left out)" if circuit.width > len(qubits) else ""
        lines.append(f"Qubits along the chain: {_listed(qubits)}{idle}. The labels here count sites along it.")
    lines += [_state_line(start, found=state is None), *_target_lines(target, found=model is None)]
    lines += _step_lines(rule, symmetry, len(qubits))
    return Found(circuit.name, target, start, rule, symmetry, is_a_chain, lines)


def _find_model(circuit: Circuit, time: float) -> tuple[list[int], Decomposition, Model]:
    qubits = circuit.used_qubits
    decomposition = decomposition_of(circuit, qubits)
    order = chain_order(bonds_of(decomposition.angles), len(qubits))
    if order != sorted(order):
        qubits = [qubits[place] for place in order]
        decomposition = decomposition_of(circuit, qubits)
    if not decomposition.angles:
        raise InputError(
            f"cannot read a target Hamiltonian from {circuit.name}: its gates do not amount to a prepared state and "
            "rotations about short Pauli strings. Give the target with --model, or model= in Python"
        )
    if any(word.sites[-1] - word.sites[0] >= limits.STRING_LENGTH for word in decomposition.angles):
        _require_chain(circuit, decomposition, len(qubits))
    couplings = {word: round_off(angle / time) for word, angle in decomposition.angles.items()}
    return qubits, decomposition, model_from_words([couplings], len(qubits), None, split=True)


def _given_model(model: Any, circuit: Circuit) -> Model:
    if isinstance(model, str | os.PathLike):
        model = model_from_openfermion(Path(model))
    if not isinstance(model, Model):
        raise InputError(f"model must be a Model or the path of an OpenFermion text file, not {model!r:.60}")
    if model.sites == "inf":
        raise InputError(f'model: {circuit.name} acts on a finite chain, not on sites = "inf"')
    return model


def _require_chain(circuit: Circuit, decomposition: Decomposition, sites: int) -> None:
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


def _target_lines(model: Model, found: bool) -> list[str]:
    couplings: dict[str, list[float]] = {}
    for term, value in model.terms:
        couplings.setdefault(term.letters, []).append(value)
    ranges = [
        f"{letters} {min(values):.4g}" + (f" to {max(values):.4g}" if max(values) > min(values) else "")
        for letters, values in couplings.items()
    ]
    shape = "a ring" if model.chain.periodic else "an open chain"
    line = f"Target, {'from the gates' if found else 'as given'}: {_listed(ranges, 12)}; on {shape} of {model.sites}."
    return [line] if found else [line, *describe_layers(model)]


def _step_lines(rule: CutCircuit, symmetry: Symmetry, sites: int) -> list[str]:
    repeats = "no unit cell" if symmetry.unit_cell == sites else f"a unit cell of {symmetry.unit_cell}"
    return [
        f"Symmetry of the gates: {repeats}, {'and a' if symmetry.mirror else 'no'} mirror.",
        f"Steps: {rule.step_count()}, to the time {rule.time:g}. The couplings scale as 1 / time.",
    ]
