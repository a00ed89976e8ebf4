"""What a whole circuit says of itself: the state, the target, the steps and the symmetry."""

from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from ..circuits.decomposition import Decomposition, Wishes, decomposition_of
from ..circuits.doubts import why_no_hamiltonian
from ..common import limits
from ..common.errors import InputError, quietly, warn
from ..common.options import Duration, Integer, Options, round_off
from ..formats.circuits import LoadedCircuit, load_circuit
from ..formats.operators import as_model
from ..formats.states import read_state
from ..operators.chain import Symmetry
from ..operators.chain_order import bonds_of, chain_order, is_chain
from ..operators.folding import as_graph, model_from_words, model_on_graph, words_of_model
from ..operators.model import Model
from ..operators.states import InitialState
from ..protocols.cut_circuit import CutCircuit
from ..protocols.numbering import Numbering
from .circuit_lines import qubit_lines, state_line, step_lines, target_lines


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
    loaded: LoadedCircuit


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
    is_a_chain = is_chain(bonds_of(decomposition.angles), len(qubits))
    if len(qubits) > limits.EXACT_SITES and not (is_a_chain or target.is_on_a_graph):
        target = as_graph(target)
    rule = CutCircuit.of(circuit, qubits, decomposition, given.time)
    if state is None:
        start = rule.prepared_state()
    else:
        start = Numbering(qubits).state_along_chain(read_state(state, target.chain))
    symmetry = Symmetry(len(qubits), False) if target.is_on_a_graph else rule.symmetry(target)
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
        *qubit_lines(rule, circuit, target),
        state_line(start, qubits, found=state is None),
        *target_lines(target, qubits, found=model is None),
        *step_lines(rule, decomposition, symmetry, target),
    ]
    return WholeCircuit(circuit.name, target, start, rule, symmetry, is_a_chain, lines, circuit)


def on_the_users_qubits(found: WholeCircuit) -> WholeCircuit:
    """As a graph whose site j is the qubit j, idle or not."""
    qubits = found.rule.qubits or range(found.model.chain.length)
    if list(qubits) == list(range(len(qubits))):
        rule, state = found.rule, found.state
    else:
        rule = found.rule.on_all_qubits()
        state = rule.prepared_state()
    model = found.model if found.model.is_on_a_graph and rule is found.rule else as_graph(found.model, qubits)
    return found._replace(model=model, state=state, rule=rule, symmetry=Symmetry(model.unit_cell, False))


def _find_model(circuit: LoadedCircuit, given: _Overrides) -> tuple[list[int], Decomposition, Model]:
    wishes = Wishes(given.steps)
    decomposition = decomposition_of(circuit, circuit.used_qubits, wishes)
    if not decomposition.angles:
        raise InputError(
            f"cannot read a target Hamiltonian from {circuit.name}: {why_no_hamiltonian(circuit.gates)}. Give the "
            "target with --model, or model= in Python"
        )
    qubits, is_a_chain = _along_the_chain(circuit, decomposition)
    is_large_graph = len(qubits) > limits.EXACT_SITES and not is_a_chain
    qubits = sorted(qubits) if is_large_graph else qubits
    if qubits != circuit.used_qubits:
        decomposition = decomposition_of(circuit, qubits, wishes)
    time = given.time * decomposition.time_share
    couplings = {word: round_off(angle / time) for word, angle in decomposition.angles.items()}
    if is_large_graph:
        return qubits, decomposition, model_on_graph([couplings], len(qubits), split=True)
    return qubits, decomposition, model_from_words([couplings], len(qubits), None, split=True)


def _active_qubits(circuit: LoadedCircuit, decomposition: Decomposition) -> list[int]:
    """Those that the steps act on, or that any gate couples. `decomposition` is of all the qubits in use."""
    used = circuit.used_qubits
    evolving = {used[site] for word in decomposition.angles for site in word.sites}
    coupled = {qubit for gate in circuit.gates if len(gate.sites) > 1 for qubit in gate.sites}
    return sorted(evolving | coupled)


def _along_the_chain(circuit: LoadedCircuit, decomposition: Decomposition) -> tuple[list[int], bool]:
    """The order of the qubits that makes the bonds shortest, and whether that makes a chain of them."""
    used, active = circuit.used_qubits, _active_qubits(circuit, decomposition)
    rank = {qubit: place for place, qubit in enumerate(active)}
    bonds = {(rank[used[i]], rank[used[j]]) for i, j in bonds_of(decomposition.angles)}
    order = chain_order(bonds, len(active))
    site_of = np.argsort(order).tolist()
    reordered = {(min(site_of[i], site_of[j]), max(site_of[i], site_of[j])) for i, j in bonds}
    return [active[place] for place in order], is_chain(reordered, len(active))


def _qubits_for(model: Model, circuit: LoadedCircuit) -> list[int]:
    """Where the model is too short for the qubits in use, it may be for those that the steps use."""
    if len(circuit.used_qubits) > model.chain.length:
        active = _active_qubits(circuit, decomposition_of(circuit, circuit.used_qubits, Wishes()))
        if len(active) == model.chain.length:
            return active
    return circuit.qubits_for(model.chain.length)


def _given_model(model: Any, circuit: LoadedCircuit) -> Model:
    with quietly():  # its layers say nothing of the circuit
        model = as_model(model)
    if model.sites == "inf":
        raise InputError(f'model: {circuit.name} acts on a finite chain, not on sites = "inf"')
    return model
