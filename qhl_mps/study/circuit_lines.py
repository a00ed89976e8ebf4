"""What was found in a circuit, in lines for the user."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ..circuits.decomposition import Decomposition
from ..circuits.doubts import spread
from ..formats.circuits import LoadedCircuit
from ..formats.operators import describe_layers
from ..operators.chain import Symmetry
from ..operators.folding import graph_of, is_lattice, words_of_model
from ..operators.graph_names import describe
from ..operators.model import Model
from ..operators.pauli import word_on
from ..operators.states import InitialState, ProductState
from ..protocols.cut_circuit import CutCircuit
from ..protocols.numbering import Numbering

_MOST_LISTED = 12


def _listed(items: list[Any], most: int = 24) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most} more" if len(items) > most else "")


def state_line(state: InitialState, qubits: Sequence[int], found: bool) -> str:
    if isinstance(state, ProductState):
        text = Numbering(qubits).state_on_qubits(state).settings.get("pattern")
        kind = f"the pattern {text[:60]}{'...' * (len(text) > 60)}" if text else "a product state"
    else:
        kind = "an entangled state" if found else "a vector or MPS"
    return f"State: {kind}, " + ("as the circuit prepares it." if found else "as given, in place of any preparation.")


def qubit_lines(rule: CutCircuit, circuit: LoadedCircuit, model: Model) -> list[str]:
    if not rule.qubits:
        return []
    idle = circuit.width - len(rule.qubits)
    left_out = f" ({idle} idle qubits left out)" if idle > 0 else ""
    if is_lattice(model):
        return [f"Qubits: {_listed(sorted(rule.qubits))}{left_out}."] if left_out else []
    return [f"Qubits along the chain: {_listed(list(rule.qubits))}{left_out}."]


def target_lines(model: Model, qubits: list[int], found: bool) -> list[str]:
    """One line for each kind of term, such as: ZZ 1 on qubits 1-3, 3-4."""
    by_letters: dict[str, dict[str, float]] = defaultdict(dict)
    for word, value in sorted(words_of_model(model).items()):
        on_qubits = word_on((qubits[site] for site in word.sites), word.letters)
        by_letters[on_qubits.letters]["-".join(map(str, on_qubits.sites))] = value
    chain = f"{'a ring' if model.chain.periodic else 'an open chain'} of {model.sites}"
    shape = describe(graph_of(model)) if is_lattice(model) else chain
    lines = [f"Target, {'from the gates' if found else 'as given'}, on {shape}:"]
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
    return lines if found or model.is_on_a_graph else [*lines, *describe_layers(model)]


def step_lines(rule: CutCircuit, decomposition: Decomposition, symmetry: Symmetry, model: Model) -> list[str]:
    repeats = "no unit cell" if symmetry.unit_cell == model.sites else f"a unit cell of {symmetry.unit_cell}"
    time = rule.time * decomposition.time_share
    lines = (
        []
        if is_lattice(model)
        else [f"Symmetry of the gates: {repeats}, {'and a' if symmetry.mirror else 'no'} mirror."]
    )
    lines.append(f"Steps: {rule.step_count()}, to the time {time:g}. The couplings scale as 1 / time.")
    if len(set(decomposition.steps)) > 1:
        lines.append("The steps are not all equal. The target above is their mean.")
    return lines
