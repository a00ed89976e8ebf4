"""The order in which readings are tried. The first one without a fault is taken, or else the one with the least."""

import itertools
from collections.abc import Callable, Iterator, Sequence

from . import doubts
from .compiled import reader as compiled
from .marks import marked_reading
from .reading import ERRATIC, SMOOTH, Reading, Stretch, Wishes, are_all_equal
from .rotations import couplings_of, words_of
from .written import reader as written
from .written.spelling import looks_compiled, looks_rebuilt

_Reader = Callable[[Stretch, Wishes], Iterator[Reading]]


def best_reading(stretch: Stretch, marks: Sequence[int], wishes: Wishes) -> Reading | None:
    """`marks` are the places where the author has parted the gates."""
    marks = [mark for mark in marks if 0 < mark < len(stretch.gates)]
    marked = marked_reading(stretch, marks, wishes, _unmarked) if marks else None
    if marked and not marked.doubts and not _is_unwanted(marked, wishes):
        if (are_all_equal(marked.steps) and doubts.BEFORE_BARRIER not in marked.notes) or marked.directions:
            return marked
        # Merged half steps straddle the marks. So marks give way to steps that repeat exactly, and to nothing else.
        least = len(marked.steps) + (1 if are_all_equal(marked.steps) else -1)
        others = (each for each in written.likely_readings(stretch, wishes) if len(each.steps) >= least)
        return next((each for each in others if are_all_equal(each.steps) and _is_plain(each, wishes)), marked)

    readers = [written.likely_readings, written.other_readings]
    if looks_compiled(stretch.gates):
        readers.insert(0 if looks_rebuilt(stretch.gates, stretch.sites) else 1, compiled.readings)
    found = [marked] if marked else []
    for reader in readers:
        for reading in _between_outer_marks(reader, stretch, marks, wishes):
            found.append(reading)
            if _is_plain(reading, wishes) and not reading.is_partial:
                break
        if any(_is_plain(reading, wishes) for reading in found):
            break
    return min(found, key=lambda reading: _faults(reading, wishes), default=None)


def _unmarked(stretch: Stretch, wishes: Wishes) -> Reading | None:
    return best_reading(stretch, [], wishes)


def _between_outer_marks(reader: _Reader, stretch: Stretch, marks: Sequence[int], wishes: Wishes) -> Iterator[Reading]:
    """Readings of the gates between marks that may begin and end the steps, and then of all the gates."""
    gates = stretch.gates
    coupling = [place for place, gate in enumerate(gates) if len(gate.sites) > 1] or [len(gates)]
    early = [mark for mark in marks if mark <= coupling[0]]
    inner = [mark for mark in marks if coupling[0] < mark <= coupling[-1]]
    late = [mark for mark in marks if mark > coupling[-1]]
    # Many marks among the couplings part steps or layers. One or two are likely to enclose the steps.
    enclosing = inner if len(inner) <= 2 else []
    starts = [*enclosing[:1], *early[:1], 0]
    stops = [*(late[-1:] or enclosing[1:]), len(gates)] if stretch.is_measured else [len(gates)]
    for start, stop in itertools.product(starts, stops):
        is_measured, is_prepared = stretch.is_measured and stop == len(gates), stretch.is_prepared or start > 0
        for reading in reader(Stretch(gates[start:stop], stretch.sites, is_measured, is_prepared), wishes):
            crosses_the_barrier = len(inner) == 1 and start < inner[0]
            if crosses_the_barrier and not reading.repeats_well() and len(reading.steps) != wishes.steps:
                reading.leaves_couplings = True
            reading.preparation[:0] = gates[:start]
            reading.closing += gates[stop:]
            reading.notes += [doubts.BEFORE_BARRIER] * (start > coupling[0])
            reading.is_partial = start > coupling[0] or stop <= coupling[-1]
            yield reading


def _is_unwanted(reading: Reading, wishes: Wishes) -> bool:
    return len(reading.steps) % (wishes.steps or 1) != 0


def _is_plain(reading: Reading, wishes: Wishes) -> bool:
    return not any(_faults(reading, wishes)[:-4]) and not reading.is_rebuilt and reading.repeats_well()


def _faults(reading: Reading, wishes: Wishes) -> tuple[float, ...]:
    """From the worst. The last four entries only break ties."""
    count = len(reading.steps)
    return (
        _is_unwanted(reading, wishes),
        reading.misses(wishes.target),
        doubts.REBUILT in reading.doubts or doubts.UNSURE_PART in reading.doubts,
        reading.leaves_couplings and count <= 2,
        count == 1,
        reading.leaves_couplings,
        reading.roughness > ERRATIC,
        reading.leaves_fields,
        reading.is_cluttered,
        reading.roughness > SMOOTH,
        -count,
        len(words_of(couplings_of(reading.steps[0]))),
        reading.is_rebuilt and doubts.SWAPPED not in reading.notes,
        len(reading.steps[0]) if reading.is_cluttered else 0,
    )
