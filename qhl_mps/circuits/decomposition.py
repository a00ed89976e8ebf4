"""What a circuit prepares, which steps it then takes, and how sure that is.

    marks -> rotations or blocks -> steps -> axes -> proof

`search` finds a proved reading. Here its steps are taken together as the user or its kicks ask, and summed to a target.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..common.errors import InputError
from ..formats.circuits import LoadedCircuit
from ..operators.actions import Gate, Gates, Rotation
from ..operators.pairs import SWAP, swaps_for
from ..operators.pauli import Word
from . import doubts
from .compiled import reader as compiled
from .kicks import Kicks, find_kicks, without_kicks
from .reading import Reading, Steps, Stretch, Wishes, for_each_step, total_of
from .rotations import (
    distinct_steps,
    expanded,
    gate_of,
    is_exact,
    largest_angle,
    merged,
    representatives,
    totals,
)
from .search import best_reading
from .written.spelling import looks_compiled

__all__ = ["Decomposition", "Wishes", "decomposition_of"]

_NEGLIGIBLE = 1e-6  # of the largest angle


@dataclass(frozen=True)
class Decomposition:
    """Exactly, the circuit is `preparation`, the steps, and `closing`, up to a phase."""

    preparation: list[Gate]
    steps: list[Gates]  # equal steps are one and the same object
    angles: dict[Word, float]  # the total about each word: the time times the target's coupling
    time_share: float = 1.0  # less than 1 if steps are left over from taking kicks together
    notes: list[str] = field(default_factory=list)  # what the gates cannot settle
    doubts: list[str] = field(default_factory=list)  # why this may not be what was meant
    closing: list[Gate] = field(default_factory=list)
    is_proved: bool = False  # steps were found that cancel the circuit, and they are not a compiler's spelling


class _Grouping(NamedTuple):
    """How a reading's steps are taken together."""

    size: int
    groups: int
    kicks: Kicks | None  # those that cancel within each group


def decomposition_of(circuit: LoadedCircuit, qubits: Sequence[int], wishes: Wishes) -> Decomposition:
    """With qubits[j] as site j. The gates of other qubits are left out.

    Where no steps are found, the whole circuit is one. If no Hamiltonian shows in it either, there are no angles.
    """
    circuit, swaps = _on_sites(circuit, qubits)
    stretch = Stretch(circuit.gates, len(qubits), circuit.measured)
    reading = best_reading(stretch, circuit.marks, wishes)
    found = _unread(circuit, len(qubits), wishes) if reading is None else _decomposition(reading, wishes)
    ends_unguarded = circuit.measured and len(circuit.gates) not in circuit.barriers
    if ends_unguarded and (looks_compiled(circuit.gates) or (reading and doubts.lacks_diagonal_gates(reading))):
        doubts.about_deleted_gates(reading, found.notes, found.doubts)
    notes = list(dict.fromkeys([doubts.SWAPPED] * bool(swaps) + found.notes))
    return replace(found, preparation=swaps + found.preparation, notes=notes)


def _on_sites(circuit: LoadedCircuit, qubits: Sequence[int]) -> tuple[LoadedCircuit, list[Gate]]:
    """The gates on sites, each of which is named by the place where it ends; and the swaps that come first for that."""
    site_of = {qubit: site for site, qubit in enumerate(qubits)}
    placed = []
    for place, (own, matrix) in reversed(list(enumerate(circuit.gates))):
        if own[0] not in site_of:
            continue
        if len(own) == 2 and matrix[1, 2] == 1 and (matrix == SWAP).all():
            site_of[own[0]], site_of[own[1]] = site_of[own[1]], site_of[own[0]]
        else:
            placed.append((place, Gate(tuple([site_of[qubit] for qubit in own]), matrix)))
    sources = sorted(range(len(qubits)), key=lambda site: site_of[qubits[site]])
    return circuit.with_gates(placed[::-1]), list(swaps_for(sources))


def _unread(circuit: LoadedCircuit, sites: int, wishes: Wishes) -> Decomposition:
    gates = circuit.gates
    barrier = next(filter(None, circuit.barriers), 0)
    if any(len(gate.sites) > 1 for gate in gates[:barrier]):
        barrier = 0
    angles = compiled.rough_target(gates[barrier:], sites) if looks_compiled(gates) else {}
    if wishes.steps not in (None, 1) and (angles or wishes.target is not None):
        raise _cannot_cut(wishes.steps, 1, doubts.REBUILT if angles else "")
    start = "those before the first barrier prepare the state" if barrier else "all of them count as evolution"
    doubt = f"{doubts.REBUILT}. {doubts.ROUGH}" if angles else f"{doubts.why_no_hamiltonian(gates)}, so {start}"
    return Decomposition(gates[:barrier], [Gates(gates[barrier:])], angles, doubts=[doubt])


def _cannot_cut(wanted: int | None, found: int, cause: str = "") -> InputError:
    detail = f"; it has {found}" if found > 1 else f"; {cause}" if cause else ""
    return InputError(f"steps: the circuit cannot be cut into {wanted} steps with the same gates in each{detail}")


def _decomposition(reading: Reading, wishes: Wishes) -> Decomposition:
    count = len(reading.steps)
    has_rotations = all(map(is_exact, distinct_steps(reading.steps)))
    kicks = find_kicks(distinct_steps(reading.steps)) if has_rotations else None
    grouping = _grouping(count, kicks, wishes.steps)
    steps = _grouped(reading.steps, grouping)
    actions = for_each_step(lambda step: Gates(list(map(gate_of, step)), step if has_rotations else None), steps)

    notes, found_doubts = list(reading.notes), list(dict.fromkeys(reading.doubts))
    if closed := {site for gate in reading.closing for site in gate.sites}:
        notes.insert(0, doubts.closing_dropped(len(closed)))
    left_over = reading.steps[grouping.groups * grouping.size :]
    if grouping.kicks:
        notes.append(doubts.kicks_taken_together(grouping.kicks, len(left_over)))
    elif kicks and not wishes.steps:
        found_doubts.append(doubts.kicks_left_apart(kicks, count))
    return Decomposition(
        reading.preparation,
        actions,
        _angles(
            [[Rotation(*term) for term in total_of(reading.steps, reading.directions).items()]]
            if reading.directions
            else steps
        ),
        1 - len(left_over) / count,
        notes,
        found_doubts,
        closing=[*map(gate_of, itertools.chain.from_iterable(left_over)), *reading.closing],
        is_proved=doubts.REBUILT not in reading.doubts,
    )


def _grouping(count: int, kicks: Kicks | None, wanted: int | None) -> _Grouping:
    # Steps that fill no group are dropped, provided that they are few.
    if kicks and (count % kicks.period == 0 or count > 2 * kicks.period):
        groups = count // kicks.period
        if groups % (wanted or groups) == 0:
            return _Grouping(kicks.period * groups // (wanted or groups), wanted or groups, kicks)
    if count % (wanted or count):
        raise _cannot_cut(wanted, count)
    return _Grouping(count // (wanted or count), wanted or count, None)


def _grouped(all_steps: Steps, grouping: _Grouping) -> Steps:
    """Equal groups are one and the same list."""
    joined: dict[tuple[int, ...], list[Rotation]] = {}
    groups = []
    for first in range(0, grouping.groups * grouping.size, grouping.size):
        steps = all_steps[first : first + grouping.size]
        key = tuple(map(id, steps))
        if key not in joined:
            rotations = list(itertools.chain.from_iterable(steps))
            joined[key] = without_kicks(rotations, grouping.kicks.letter) if grouping.kicks else rotations
        groups.append(joined[key])
    return groups


def _angles(steps: Steps) -> dict[Word, float]:
    """The totals, with those that differ only by a file's rounding made equal, so that the target has its symmetry."""
    is_constant = len(distinct_steps(steps)) == 1
    rotations, repeats = (steps[0], len(steps)) if is_constant else (list(itertools.chain.from_iterable(steps)), 1)
    total = totals(rotations)
    if repeats > 1:
        total = {word: total[word] for word in _in_order_of_layers(list(expanded(rotations)))} | total
    rounded = representatives(total.values())
    least = _NEGLIGIBLE * largest_angle(rotations)
    return {word: rounded[angle] * repeats for word, angle in total.items() if abs(angle) > least}


def _in_order_of_layers(step: list[Rotation]) -> list[Word]:
    """A step's words, beginning with those that merge with the step before, in the order in which that one ends.

    This decides the model's layers, which a stored result needs to find unchanged if it is to resume.
    """
    remaining = Counter(word for word, _ in merged(step))
    backwards = []
    for word, _ in reversed(merged(step * 2)):
        if remaining[word]:
            remaining[word] -= 1
            backwards.append(word)
    return backwards[::-1]
