"""Steps that the author has marked: by barriers, by the rounds of a loop, or by calling one gate again and again."""

import functools
import itertools
import operator
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from ..common.arrays import Array
from ..formats.circuits import gates_digest
from ..operators.actions import Gate, Rotation
from ..operators.pairs import swaps_for
from ..operators.pauli import Word
from . import doubts
from .clifford import ROUNDING
from .lone_step import LoneStep, read_lone_step
from .reading import OUTSIZED, Reading, Steps, Stretch, Wishes, are_all_equal
from .rotations import anticommuting_words, couplings_of, largest_angle, merged, totals, undone, words_of
from .written.periods import Wiring, repeats
from .written.steps import cuts

ReadStretch = Callable[[Stretch, Wishes], Reading | None]


def marked_reading(stretch: Stretch, marks: Sequence[int], wishes: Wishes, read: ReadStretch) -> Reading | None:
    """None unless the marks part whole steps. `read` is for a first or last part that holds more than steps."""
    bounds = sorted({0, *marks, len(stretch.gates)})
    parts = [list(stretch.gates[start:stop]) for start, stop in itertools.pairwise(bounds)]
    coupling = [number for number, part in enumerate(parts) if any(len(gate.sites) > 1 for gate in part)]
    if len(coupling) < 2:
        return None
    found, names = _each_part(parts, stretch.sites, wishes.target)
    inner = [found[number] for number in coupling[1:-1] or coupling[1:] if found[number]]
    usual = {word for step in inner if step for word, _ in step.rotations}
    if len(coupling) == 2 and not ((earlier := found[coupling[0]]) and usual <= set(words_of(earlier.rotations))):
        return None  # the first is a preparation
    if not usual or not _parts_whole_steps([step.rotations for step in inner if step], usual):
        return None

    most_often: Counter[Word] = functools.reduce(operator.or_, (_how_often(step.rotations) for step in inner if step))
    largest = max(largest_angle(step.rotations) for step in inner if step)

    def is_step(number: int) -> bool:
        """Of an outer part: whether it holds nothing that prepares the state or sets the measurement."""
        step = found[number]
        if step is None:
            return False
        return _how_often(step.rotations) <= most_often and largest_angle(step.rotations) <= OUTSIZED * largest

    # A step may lack its couplings, at either end of a ramp. Earlier couplings of other kinds prepare the state.
    first, last = coupling[0], coupling[-1]
    while first < last - 1 and not is_step(first) and not is_step(first + 1):
        first += 1
    first -= first > 0 and is_step(first - 1) and _continues(found[first - 1 : first + 2])
    last += last + 1 < len(parts) and is_step(last + 1) and _continues(found[last - 1 : last + 2][::-1])

    steps: Steps = []
    before, after = first, last + 1
    opening: list[Gate] = []
    closing: list[Gate] = []
    notes, found_doubts = [], []
    for number in range(first, last + 1):
        step, is_outer = found[number], number in (first, last)
        if step and (is_step(number) or not is_outer):
            steps += _equal_steps_in(step.rotations)
            found_doubts += [doubts.UNSURE_PART] * (step.is_rebuilt or not step.is_sure)
            continue
        like = found[number + 1 if number == first else number - 1]
        part = Stretch(parts[number], stretch.sites, is_measured=number == last, is_prepared=number == last)
        # Where the steps change, the neighbour's angles are no model for this one.
        targets = [totals(like.rotations), None] if is_outer and like else []
        readings = filter(None, (read(part, Wishes(None, target)) for target in targets))
        if reading := next((each for each in readings if _fits_in(each, most_often, number == first)), None):
            steps += reading.steps
            found_doubts += [doubts.UNSURE_PART] * bool(reading.doubts)
            opening, closing = (reading.preparation, closing) if number == first else (opening, reading.closing)
        elif number == first or (number == last and stretch.is_measured):
            before, after = (before + 1, after) if number == first else (before, after - 1)
            neighbour = parts[number + 1 if number == first else number - 1]
            found_doubts += [doubts.LEFT_OUTSIDE] * (_pairs(parts[number]) >= _pairs(neighbour))
        else:
            return None

    steps = _with_equal_ones_shared([step for step in steps if step])
    directions = _directions(steps)
    leading = len(_equal_steps_in(step.rotations)) if before == first and (step := found[first]) else 0
    # A first part that is unlike the rest, which are all equal, prepares the state.
    is_unlike = 0 < leading < len(steps) and steps[0] is not steps[leading] and are_all_equal(steps[leading:])
    if is_unlike and not directions and wishes.steps != len(steps):
        steps, before = steps[leading:], before + 1
        notes.append(doubts.BEFORE_BARRIER)
    if len(steps) < 2 or (len(coupling) == 2 and not directions and steps[0] is not steps[-1]):
        return None
    sources = sorted(range(stretch.sites), key=names[before].__getitem__)
    preparation = [*stretch.gates[: bounds[before]], *swaps_for(sources), *opening]
    reading = Reading(preparation, steps, closing + list(stretch.gates[bounds[after] :]), is_marked=True)
    reading.notes += notes + [doubts.BACKWARDS] * bool(directions) + [doubts.SWAPPED] * (sources != sorted(sources))
    reading.doubts += dict.fromkeys(found_doubts)
    reading.leaves_couplings = doubts.LEFT_OUTSIDE in found_doubts
    reading.directions = directions
    return reading


def _each_part(
    parts: list[list[Gate]], sites: int, target: dict[Word, float] | None
) -> tuple[list[LoneStep | None], list[list[int]]]:
    """Each part as a step, and the names that the places have at its start. The parts' gates are renamed so too."""
    found: list[LoneStep | None] = []
    names = [list(range(sites))]
    known: dict[str, LoneStep | None] = {}
    for part in reversed(parts):
        part[:] = [Gate(tuple(names[-1][site] for site in own), matrix) for own, matrix in part]
        if (key := gates_digest(part)) not in known:
            known[key] = read_lone_step(part, sites, target)
        found.append(step := known[key])
        names.append([step.ends[name] for name in names[-1]] if step else names[-1])
    return found[::-1], names[::-1]


def _pairs(gates: Sequence[Gate]) -> Counter[frozenset[int]]:
    return Counter(frozenset(gate.sites) for gate in gates if len(gate.sites) > 1)


def _how_often(step: Sequence[Rotation]) -> Counter[Word]:
    return Counter(word for word, _ in step)


def _fits_in(outer: Reading, most_often: Counter[Word], is_first: bool) -> bool:
    """Whether the steps of a first or last part are like the inner ones, and reach up to them."""
    is_alike = _how_often(outer.steps[0]) <= most_often and not outer.leaves_couplings
    return is_alike and _is_nothing(outer.closing if is_first else outer.preparation)


def _parts_whole_steps(parts: Sequence[list[Rotation]], usual: set[Word]) -> bool:
    """Marks may also part the layers of a step. But a layer commutes with itself, or lacks most of the couplings."""
    how_often = Counter(word for part in parts for word in words_of(couplings_of(part)))
    couplings = {word for word, times in how_often.items() if times > 1 or len(parts) < 3} & usual
    whole = [
        part for part in parts if couplings <= set(words_of(part)) and any(anticommuting_words(words_of(part)).values())
    ]
    return 2 * len(whole) > len(parts)


def _continues(parts: Sequence[LoneStep | None]) -> bool:
    """Whether a part without couplings is a step: those of the next two parts run to 0 there, or beyond."""
    if len(parts) < 3 or not all(part and part.rotations for part in parts):
        return False
    nearer, farther = (largest_angle(couplings_of(part.rotations)) for part in parts[1:] if part)
    return nearer <= (0.5 + ROUNDING) * farther


def _equal_steps_in(rotations: list[Rotation]) -> Steps:
    """One part may hold several."""
    wiring = Wiring(rotations)
    for places in repeats(wiring.kinds()) if couplings_of(rotations) else ():
        cut = next(cuts(wiring.periods(places, False), set(), False))
        if not cut.preparation and not cut.closing and cut.steps[0] is cut.steps[-1] is cut.steps[1]:
            return cut.steps
    return [merged(rotations)]


def _with_equal_ones_shared(steps: Steps) -> Steps:
    shared: Steps = []
    for step in steps:
        is_same = bool(shared) and (step is shared[-1] or not merged(undone(shared[-1]) + step))
        shared.append(shared[-1] if is_same else step)
    return shared


def _directions(steps: Steps) -> list[int] | None:
    """A step runs backwards if it has just the opposite terms of an earlier one."""
    forwards: set[frozenset[tuple[Word, float]]] = set()
    directions = []
    for step in steps:
        terms = totals(step)
        own, opposite = (frozenset((word, round(sign * angle, 6)) for word, angle in terms.items()) for sign in (1, -1))
        directions.append(-1 if opposite in forwards else 1)
        if directions[-1] > 0:
            forwards.add(own)
    return directions if -1 in directions else None


def _is_nothing(gates: Sequence[Gate]) -> bool:
    products: dict[tuple[int, ...], Array] = {}
    for sites, matrix in gates:
        products[sites] = matrix @ products[sites] if sites in products else matrix
    return all(len(sites) == 1 and abs(np.trace(matrix)) > 2 - ROUNDING**2 for sites, matrix in products.items())
