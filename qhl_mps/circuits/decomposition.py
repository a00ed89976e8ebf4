"""What a circuit prepares, which steps it then takes, and how sure that is.

    gates -> diagram -> repeats -> frames -> periods -> steps -> candidates

Each stage is a module of that name, and each has a few choices. `search` tries them, `prices` holds the criterion that
picks one, and `doubts` says how sure that is. Only where a compiler has left no steps is there `rebuilt_blocks`.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..common.errors import InputError
from ..formats.circuits import LoadedCircuit
from ..operators.actions import Gate, Gates, Rotation
from ..operators.pairs import swaps_for
from ..operators.pauli import Word
from . import doubts, prices
from .candidates import Candidate, runs_backwards
from .kicks import Kicks, find_kicks, without_kicks
from .rebuilt_blocks import as_blocks, estimate
from .rotations import distinct_steps, largest_angle, merged, representatives, totals
from .search import search

_NEGLIGIBLE = 1e-6  # of the largest angle
_ESTIMATED = 2.0  # how many times cheaper an estimated target must be, to be taken in place of exact steps
_SWAPPED = "The circuit swaps its qubits. Each is named by the place where it ends."


@dataclass(frozen=True)
class Decomposition:
    """Exactly, the circuit is `preparation`, the steps, and `closing`, up to a phase."""

    preparation: list[Gate]
    steps: list[Gates]  # equal steps are one and the same object
    angles: dict[Word, float]  # the total about each word: the time times the target's coupling
    time_share: float = 1.0  # less than 1 if steps are left over from taking kicks together
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # why this may not be what was meant
    closing: list[Gate] = field(default_factory=list)
    is_proved: bool = False  # the preparation, the steps and the closing make the circuit, and are not in doubt


class Wishes(NamedTuple):
    """The user's overrides."""

    steps: int | None = None
    target: dict[Word, float] | None = None


class _Grouping(NamedTuple):
    """How a candidate's steps are taken together."""

    size: int
    groups: int
    kicks: Kicks | None  # those that cancel within each group


def decomposition_of(circuit: LoadedCircuit, qubits: Sequence[int], wishes: Wishes) -> Decomposition:
    """With qubits[j] as site j. The gates of other qubits are left out.

    Where no Hamiltonian shows in the gates, there are no angles, and only a barrier ends the preparation.
    """
    named = set(qubits)
    is_kept = [gate.sites[0] in named for gate in circuit.gates]
    kept_before = [0, *itertools.accumulate(is_kept)]
    kept = replace(
        circuit,
        gates=list(itertools.compress(circuit.gates, is_kept)),
        barriers=[kept_before[min(place, len(is_kept))] for place in circuit.barriers],
    )
    gates = kept.gates_on(qubits)
    if decomposition := decompose(gates, len(qubits), kept.barriers, circuit.measured, wishes):
        return decomposition
    if wishes.steps not in (None, 1) and wishes.target is not None:
        raise cannot_cut(wishes.steps, 1)
    barrier = kept.first_barrier
    if any(len(gate.sites) > 1 for gate in gates[:barrier]):
        barrier = 0
    start = "those before the first barrier prepare the state" if barrier else "all of them count as evolution"
    doubt = f"no Hamiltonian shows in its gates, so {start}"
    return Decomposition(gates[:barrier], [Gates(gates[barrier:])], {}, doubts=[doubt])


def decompose(
    gates: Sequence[Gate], sites: int, barriers: Sequence[int], measured: bool, wishes: Wishes
) -> Decomposition | None:
    """None if the gates do not look like the evolution under any Hamiltonian."""

    def extra_price(candidate: Candidate) -> float:
        grouping = _grouping(candidate, wishes.steps)
        if grouping is None:
            return math.inf
        if wishes.target is None:
            return 0.0
        return prices.OFF_THE_MODEL * sites * distance(_angles(_grouped(candidate, grouping)), wishes.target)

    priced = search(gates, sites, barriers, measured, wishes.steps, extra_price)
    best = min(priced, key=priced.__getitem__, default=None)
    if best is not None and wishes.steps and priced[best] == math.inf:
        count = len(min(priced, key=lambda candidate: candidate.price).steps)
        raise cannot_cut(wishes.steps, count)
    if estimated := _from_rebuilt_blocks(best, gates, sites):
        if wishes.steps not in (None, 1):
            raise cannot_cut(wishes.steps, 1)
        return estimated
    if best is None or not _shows_a_hamiltonian(best):
        return None
    return _decomposition(best, priced, wishes, gates)


def cannot_cut(wanted: int | None, found: int) -> InputError:
    has = f"; it has {found}" if found > 1 else ""
    return InputError(f"steps: the circuit cannot be cut into {wanted} steps with the same gates in each{has}")


def distance(first: dict[Word, float], second: dict[Word, float]) -> float:
    """Between the directions of two Hamiltonians, from 0 to 2. The circuit does not fix their sizes."""
    words = list(first | second)
    vectors = np.array([[each.get(word, 0.0) for word in words] for each in (first, second)])
    directions = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    return float(np.linalg.norm(directions[0] - directions[1]))


def _grouping(candidate: Candidate, wanted: int | None) -> _Grouping | None:
    """None if the candidate does not have the wanted number of steps."""
    count = len(candidate.steps)
    if wanted != count and runs_backwards(candidate.steps):
        return None
    kicks = find_kicks(distinct_steps(candidate.steps)) if candidate.periods.exact else None
    # Steps that fill no group are dropped, provided that they are few.
    if kicks and (count % kicks.period == 0 or count > 2 * kicks.period):
        groups = count // kicks.period
        if groups % (wanted or groups) == 0:
            return _Grouping(kicks.period * groups // (wanted or groups), wanted or groups, kicks)
    return None if count % (wanted or count) else _Grouping(count // (wanted or count), wanted or count, None)


def _grouped(candidate: Candidate, grouping: _Grouping) -> list[list[Rotation]]:
    """Equal groups are one and the same list."""
    joined: dict[tuple[int, ...], list[Rotation]] = {}
    groups = []
    for first in range(0, grouping.groups * grouping.size, grouping.size):
        steps = candidate.steps[first : first + grouping.size]
        key = tuple(map(id, steps))
        if key not in joined:
            rotations = list(itertools.chain.from_iterable(steps))
            joined[key] = without_kicks(rotations, grouping.kicks.letter) if grouping.kicks else rotations
        groups.append(joined[key])
    return groups


def _angles(steps: list[list[Rotation]]) -> dict[Word, float]:
    """The totals, with those that differ only by a file's rounding made equal, so that the target has its symmetry."""
    is_constant = len(distinct_steps(steps)) == 1
    rotations, repeats = (steps[0], len(steps)) if is_constant else (list(itertools.chain.from_iterable(steps)), 1)
    total = totals(rotations)
    if repeats > 1:
        total = {word: total[word] for word in _in_order_of_layers(rotations)} | total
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


def _shows_a_hamiltonian(candidate: Candidate) -> bool:
    """Any circuit at all is one step of large rotations. But Clifford gates that do not repeat are no evolution."""
    if len(candidate.steps) > 1 or candidate.largest_angle <= prices.SMALL:
        return True
    diagram = candidate.periods.diagram
    return not diagram.start and not any(coupling.is_bare for coupling in diagram.couplings)


def _decomposition(
    best: Candidate, priced: dict[Candidate, float], wishes: Wishes, gates: Sequence[Gate]
) -> Decomposition:
    grouping = _grouping(best, wishes.steps)
    assert grouping is not None
    steps = _grouped(best, grouping)
    angles = _angles(steps)
    actions: dict[int, Gates] = {}
    for index, step in enumerate(steps):
        if id(step) in actions:
            continue
        if best.periods.exact:
            actions[id(step)] = Gates([rotation.gate() for rotation in step], step)
        else:
            parts = range(index * grouping.size, (index + 1) * grouping.size)
            actions[id(step)] = Gates([gate for part in parts for gate in best.exact_gates(part)])

    is_confirmed = wishes.target is not None and prices.OFF_THE_MODEL * distance(angles, wishes.target) < 0.01
    found_doubts = doubts.about_rivals(best, priced) + doubts.about_couplings_outside(best)
    found_doubts += [] if is_confirmed else doubts.about_lost_detail(best)
    notes = doubts.assumptions(best) + [_SWAPPED] * best.periods.diagram.swaps
    left_over = len(best.steps) - grouping.groups * grouping.size
    if grouping.kicks:
        notes.append(doubts.kicks_taken_together(grouping.kicks, left_over))
    elif best.periods.exact and not wishes.steps and (kicks := find_kicks(distinct_steps(best.steps))):
        found_doubts.append(doubts.kicks_left_apart(kicks, len(best.steps)))
    share = 1 - left_over / len(best.steps)
    kept = [actions[id(step)] for step in steps]
    closing = _closing(best)
    evolved = [gate for step in kept for gate in step.gates]
    if left_over or best.periods.repeats.after or best.context.after:
        closing = [*_undone([*best.preparation(), *evolved]), *gates]
    is_proved = not found_doubts
    return Decomposition(best.preparation(), kept, angles, share, notes, found_doubts, closing, is_proved)


def _closing(best: Candidate) -> list[Gate]:
    closings = best.periods.closings().items()
    return [Gate((site,), matrix) for site, matrix in closings if abs(np.trace(matrix)) < 2 - 1e-12]


def _undone(gates: Sequence[Gate]) -> list[Gate]:
    return [Gate(sites, matrix.conj().T) for sites, matrix in reversed(gates)]


def _from_rebuilt_blocks(best: Candidate | None, gates: Sequence[Gate], sites: int) -> Decomposition | None:
    """An estimate, if a compiler has left no steps that are nearly as cheap."""
    if best is not None and not _may_be_rebuilt(best):
        return None
    blocks = as_blocks(gates, sites)
    estimated = estimate(blocks) if blocks else None
    if blocks is None or estimated is None:
        return None
    turns, angles = estimated
    if best is not None and not _is_much_cheaper(angles, best):
        return None
    swaps = list(swaps_for(blocks.origins))
    preparation = [*swaps, *(Gate((site,), turn) for site, turn in enumerate(turns))]
    undoing = [Gate(gate.sites, gate.matrix.conj().T) for gate in reversed(preparation)]
    notes = [_SWAPPED] if swaps else []
    return Decomposition(preparation, [Gates([*undoing, *gates])], angles, 1.0, notes, [doubts.REBUILT])


def _may_be_rebuilt(best: Candidate) -> bool:
    """Taking rebuilt blocks apart gives large angles, or loose Clifford gates and steps that do not quite repeat."""
    different = distinct_steps(best.steps)
    if not best.context.compiled or find_kicks(different):
        return False
    is_loose = best.has_couplings_outside or best.periods.diagram.moved_gates > 0
    is_ragged = len(different) == len(best.steps) or bool(doubts.about_couplings_outside(best))
    return best.largest_angle > prices.SMALL or (is_loose and is_ragged)


def _is_much_cheaper(estimated: dict[Word, float], best: Candidate) -> bool:
    """Compare one step with its share of the estimate."""
    share = [Rotation(word, angle / len(best.steps)) for word, angle in estimated.items()]
    price = prices.of_steps(best.steps, len(best.steps[0]), fused=True, compiled=True)
    if best.has_couplings_outside or (best.largest_angle > prices.SMALL and best.periods.diagram.moved_gates):
        price = best.price  # with the Clifford gates that it leaves unexplained
    if prices.is_regular(best.steps):
        price /= len(distinct_steps(best.steps))
    return price > _ESTIMATED * prices.of_steps([share], len(share), fused=True, compiled=True)
