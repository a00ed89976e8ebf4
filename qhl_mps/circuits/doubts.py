"""What the user is told about a reading. A note says what the gates cannot settle, and a doubt becomes a warning."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from ..operators.actions import Gate, Rotation
from ..operators.pauli import Word
from .axes import conserved_letters, tensors_of
from .clifford import ROUNDING, is_clifford
from .gate_parts import SMALL
from .kicks import Kicks
from .reading import ERRATIC, Reading, Steps, are_all_equal
from .rotations import (
    couplings_of,
    distinct_steps,
    has_both_signs,
    largest_angle,
    layers_from_the_end,
    same_angle,
    totals,
)

SWAPPED = "The circuit swaps its qubits. Each is named by the place where it ends."
AXES = "The gates do not fix the names of the axes, as a closing rotation may have changed them. A model does."
BACKWARDS = "Some steps run backwards. They count with the opposite sign in the target, and each step has its own."
BEFORE_BARRIER = "The couplings before the first barrier were taken to prepare the state."
MAY_BE_DELETED = "No barrier precedes the measurements, so a compiler may have deleted a last layer of Z rotations."
DELETED = (
    "no barrier precedes its measurements, so the compiler may have deleted its last rz and rzz gates. Put one there "
    "before transpiling, as measure_all does"
)
_NO_HAMILTONIAN = (
    "its gates are not rotations about short Pauli strings, and its Clifford gates, such as cx and cz, neither cancel "
    "nor repeat in like steps (if it was transpiled, pass the circuit from before that)"
)
_ECHO = (
    "its second half undoes its first, as in an echo, and its Clifford gates, such as cx and cz, neither cancel "
    "nor repeat in like steps"
)
LEFT_OUTSIDE = "some couplings like those of the steps were left outside them, but may belong to the evolution"
NOT_THE_MODEL = "it is compiled, and the steps that cancel it are not the model's, or have other axes"
ODD_CLOSING = "it ends with gates that are no usual change of basis. Other ones would go with another state"
UNPARTED = "it is compiled, and its entangling preparation may have swallowed a step. Put a barrier after that"
LARGE_ENDING = "its last step has a far larger angle than the others, which may hold a change of basis"
UNSURE_PART = "a compiler has rebuilt the gates between its barriers, so their terms are uncertain. Pass the model"
REBUILT = (
    "a compiler has rebuilt its two-qubit blocks, and no steps were found that cancel them. Pass the model, or the "
    "circuit from before transpiling or from level 1"
)
ROUGH = "All the gates are one step, and the target holds only the couplings, as the fields have turned them"
EJECTED = "or else a compiler has moved Z rotations to the end of the circuit, as Cirq's eject_z does"
_ABRUPT = "it is compiled, and its steps change too abruptly to show where each one ends"
_ENCLOSED = (
    "it is compiled, and the fields on both sides of a coupling may as well stand between two halves of it, with "
    "slightly other angles"
)
_WEAK = 0.1
_MOST_KINDS = 6  # of terms, in the description of a step


def why_no_hamiltonian(gates: Sequence[Gate]) -> str:
    on_wire = defaultdict(list)
    for gate in gates:
        for site in gate.sites:
            on_wire[site].append(gate)
    mirrored = [pair for wire in on_wire.values() for pair in zip(wire, reversed(wire), strict=True)]
    turning = [(one, other) for one, other in mirrored if len(one.sites) == 1 and not is_clifford(one.matrix)]
    products = (one.matrix @ other.matrix for one, other in turning if len(other.sites) == 1)
    undone = sum(abs(np.trace(product)) > 2 - ROUNDING for product in products)
    return _ECHO if 2 * undone > len(turning) else _NO_HAMILTONIAN


def spread(values: Sequence[float], digits: int) -> str:
    """One value, or the least and the greatest."""
    return " to ".join(dict.fromkeys(f"{value:.{digits}g}" for value in (min(values), max(values))))


def is_cluttered(step: Sequence[Rotation]) -> bool:
    """Whether rotations about one word partly undo each other, or three fields of different letters stand in a row."""
    return has_both_signs(step) or any(len(set(run)) > 2 for run in _runs_of_fields(step))


def _runs_of_fields(step: Sequence[Rotation]) -> list[list[str]]:
    runs, latest = [], dict[int, list[str]]()
    for word, _ in step:
        if len(word.sites) > 1:
            runs += [latest.pop(site) for site in word.sites if site in latest]
        else:
            latest.setdefault(word.sites[0], []).append(word.letters)
    return runs + list(latest.values())


def about_fused_gates(reading: Reading, is_rebuilt: bool) -> None:
    """What a compiler has made impossible to know without the model."""
    # Where a field stood between two couplings of a pair, rebuilding them has made a weak new term.
    sizes = [abs(angle) for _, angle in couplings_of(reading.steps[0])] or [1.0]
    has_long_strings = any(len(word.sites) > 2 for word, _ in reading.steps[0])
    has_new_terms = has_long_strings or min(sizes) < _WEAK * max(sizes)
    if _turns_about_z(reading.steps):
        reading.doubts.append(f"its fields turn about Z from step to step. That may be a drive; {EJECTED}")
    is_woven = reading.is_cluttered and has_long_strings
    if is_woven or (is_rebuilt and (reading.is_cluttered or has_new_terms or not reading.repeats_well())):
        reading.doubts.append(REBUILT)
    else:
        _about_fused_fields(reading)
    if len(reading.steps) == 1 and (has_long_strings or reading.is_cluttered):
        reading.doubts.append("it is one compiled step, whose terms may have been made by Clifford gates")
    if reading.roughness > ERRATIC:
        reading.doubts.append(_ABRUPT)
    if is_rebuilt and _has_an_enclosed_pair(reading.steps[0]):
        reading.doubts.append(_ENCLOSED)
    if is_rebuilt and (letters := conserved_letters(reading.steps[0])):
        reading.notes.append(conserved_field(letters))


def _has_an_enclosed_pair(step: Sequence[Rotation]) -> bool:
    """Whether both qubits of a pair have fields just before its couplings and just after them."""
    on_wire: dict[int, list[tuple[int, ...]]] = defaultdict(list)
    for word, _ in step:
        for site in word.sites:
            on_wire[site] += [word.sites] * (on_wire[site][-1:] != [word.sites])
    triples = (triple for wire in on_wire.values() for triple in zip(wire, wire[1:], wire[2:], strict=False))
    return 2 in Counter(pair for before, pair, after in triples if len(before) == len(after) == 1).values()


def _turns_about_z(steps: Steps) -> bool:
    """Whether the last step has other fields than the first, but only as a rotation about Z makes them."""
    first, last = (tensors_of(totals(step)) for step in (steps[0], steps[-1]))
    across = [(first[own][:2], last[own][:2]) for own in first.keys() & last.keys() if len(own) == 1]
    is_turned = [abs(one[0] * other[1] - one[1] * other[0]) > _WEAK * abs(one @ other) > 0 for one, other in across]
    return any(is_turned)


def _about_fused_fields(reading: Reading) -> None:
    if max(map(largest_angle, distinct_steps(reading.steps))) > SMALL:
        reading.doubts.append(
            "it is compiled, and some gates turn by more than pi/4. Another target, with angles that differ by "
            "quarter turns and with other axes, makes the same gates"
        )
    elif any(len(run) > 2 for step in distinct_steps(reading.steps) for run in _runs_of_fields(step)):
        if reading.is_cluttered:
            reading.doubts.append(f"three rotations of one qubit were fused, so their order is a guess; {EJECTED}")
        else:
            reading.notes.append("Three rotations of a qubit were fused. Another order gives slightly other fields.")


def about_fitted_steps(reading: Reading, has_model: bool, is_measured: bool) -> None:
    count, conserved = len(reading.steps), conserved_letters(reading.steps[0])
    if reading.leaves_couplings:
        reading.doubts.append(LEFT_OUTSIDE)
    if not are_all_equal(reading.steps):
        if not reading.repeats_well():
            reading.doubts.append(_ABRUPT)
        if any(word.letters in conserved for word, _ in reading.steps[0]):
            reading.doubts.append("it is compiled, and does not show how a field that the couplings conserve changes")
    if not has_model:
        reading.notes += [AXES] * is_measured + ([conserved_field(conserved)] if conserved else [])
        if count < 3:
            reading.doubts.append("it is compiled, and two steps are too few to show all the fields")
        _about_fused_fields(reading)


def conserved_field(letters: str) -> str:
    return (
        f"The couplings conserve the total {' and '.join(letters)}, so the compiled gates do not show a uniform field "
        "along it. A model does."
    )


def lacks_diagonal_gates(reading: Reading) -> bool:
    """Whether the steps fail to repeat just as they would if some had been deleted."""
    if len(reading.steps) == 1:
        step, ending = reading.steps[0], _last_layer(reading.steps[0])
        alike = Counter(
            each for each in couplings_of(step) if set(each.word.letters) == {"Z"} and each.word not in ending
        )
        return reading.leaves_couplings or max(alike.values(), default=0) > 1
    first, last = (totals(step) for step in (reading.steps[0], reading.steps[-1]))
    differing = [word for word in first | last if not same_angle(first.get(word, 0.0), last.get(word, 0.0))]
    is_diagonal = {letter for word in differing for letter in word.letters} == {"Z"}
    return reading.leaves_couplings or (is_diagonal and not reading.repeats_well() and not reading.is_marked)


def about_deleted_gates(reading: Reading | None, notes: list[str], doubts: list[str]) -> None:
    """Qiskit's levels 2 and 3 delete a diagonal gate that a measurement follows. A step then seems to begin with it."""
    if reading is None or reading.doubts or lacks_diagonal_gates(reading):
        doubts.append(DELETED)
        return
    step, closed = reading.steps[-1], {site for gate in reading.closing for site in gate.sites}
    first, last = (_last_layer(each) for each in (step[::-1], step))
    diagonal = {word for word, _ in step if set(word.letters) == {"Z"} and closed.isdisjoint(word.sites)}
    fields = {word for word in diagonal if len(word.sites) == 1}
    sites = [site for word in first for site in word.sites]
    is_one_layer = first <= diagonal - last and len(sites) == len(set(sites))
    if is_one_layer or fields & (first - last) or (fields and "Z" in conserved_letters(step)):
        doubts.append(DELETED)
    elif diagonal and not reading.repeats_well():
        notes.append(MAY_BE_DELETED)


def _last_layer(step: Sequence[Rotation]) -> set[Word]:
    return {word for (word, _), layer in zip(step, layers_from_the_end(step), strict=True) if not layer}


def tie_of_axes(step: Sequence[Rotation], rival: Sequence[Rotation]) -> str:
    return (
        f"its steps were read with the angles ({_describe(step)}), but they are nearly as likely to be "
        f"({_describe(rival)}), prepared and measured in another basis"
    )


def _describe(step: Sequence[Rotation]) -> str:
    """Such as: ZZ 0.1, X 0.07."""
    by_letters = defaultdict(list)
    for word, angle in totals(step).items():
        by_letters[word.letters].append(angle)
    return ", ".join(f"{letters} {spread(angles, 3)}" for letters, angles in list(by_letters.items())[:_MOST_KINDS])


def closing_dropped(qubits: int) -> str:
    return f"Dropped the closing gates of {qubits} qubit{'s' * (qubits > 1)}, as a change of basis."


def kicks_taken_together(kicks: Kicks, left_over: int) -> str:
    dropped = f" The last {left_over} of the circuit's steps fill no group, and are dropped." if left_over else ""
    return (
        f"Each step kicks the qubits about {kicks.letter}, and has no local Hamiltonian. The kicks cancel over "
        f"{kicks.period} steps, which are taken together as one.{dropped}"
    )


def kicks_left_apart(kicks: Kicks, count: int) -> str:
    return (
        f"each step kicks the qubits about {kicks.letter}, and has no local Hamiltonian. {kicks.period} steps together "
        f"would have one, but the circuit has {count}"
    )
