"""From written rotations to a reading."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

from ...operators.actions import Gate, Rotation
from .. import axes, doubts
from ..clifford import IDENTITY, INVERSE, ROUNDING, on_each
from ..gate_parts import SMALL
from ..reading import OTHER_DIRECTION, OUTSIZED, SMOOTH, Reading, Stretch, Wishes, distance, total_of
from ..rotations import couplings_of, gate_of, is_exact, largest_angle, merged, totals, undone
from .cutting import CutChooser
from .networks import untangled
from .runs import Wires
from .spelling import Item, as_generators, is_bare, looks_compiled, sites_of, spelled_out, with_stretches_restored
from .steps import Cut
from .sweep import Sweep

_ECHO = 0.1  # the share of its couplings that is left when they are added up; a fourth-order step leaves twice that


def likely_readings(stretch: Stretch, wishes: Wishes) -> Iterator[Reading]:
    """With the couplings spelled as textbooks and compilers spell them."""
    items = spelled_out(stretch.gates)
    if stretch.is_measured and (parted := _before_closing_entanglers(items)):
        inside, closing = parted
        for reading in _readings(inside, stretch._replace(is_measured=False), wishes):
            # A compiler's own CX may be left at the end. Only good repeats show that these are not of that kind.
            if reading.repeats_well() if looks_compiled(stretch.gates) else len(reading.steps) > 1:
                reading.closing += closing
                yield reading
    yield from _readings(items, stretch, wishes)


def other_readings(stretch: Stretch, wishes: Wishes) -> Iterator[Reading]:
    """With couplings that are spelled at length, and with gates such as CZ taken for couplings themselves."""
    restored = with_stretches_restored(stretch.gates)
    if len(restored) < len(stretch.gates):
        yield from _readings(spelled_out(restored), stretch._replace(gates=restored), wishes)
    if any(map(is_bare, spelled_out(stretch.gates))) and not looks_compiled(stretch.gates):
        readings = _readings(as_generators(stretch.gates, keep_bare=False), stretch, wishes)
        # These gates have no sign, so only an exact or a long regular pattern shows that they are steps.
        yield from (reading for reading in readings if reading.repeats_well())


def _before_closing_entanglers(items: Sequence[Item]) -> tuple[list[Item], list[Gate]] | None:
    """Bare gates that follow all the couplings set the measurement, unless the steps have such gates too."""
    last_coupling = {site: place for place, item in enumerate(items) if _couples(item) for site in sites_of(item)}
    inside, closing = [], []
    coupled: set[int] = set()
    closed: set[int] = set()
    for place, item in enumerate(items):
        sites = sites_of(item)
        is_late = all(last_coupling.get(site, len(items)) < place for site in sites)
        if (is_bare(item) and is_late) or not closed.isdisjoint(sites):
            closed.update(sites)
            closing.append(item if isinstance(item, Gate) else gate_of(item))
        elif is_bare(item) and not coupled.isdisjoint(sites):
            return None
        else:
            coupled.update(sites if _couples(item) else ())
            inside.append(item)
    return (inside, closing) if closing else None


def _couples(item: Item) -> bool:
    return isinstance(item, Rotation) and len(item.word.sites) > 1


def _readings(items: Sequence[Item], stretch: Stretch, wishes: Wishes) -> Iterator[Reading]:
    """With frames that return; and then with all Clifford gates moved, as routing and twirling need it."""
    wires = Wires(items, stretch.sites, looks_compiled(stretch.gates))
    returning = wires.returning_in_each_period()
    if returning:
        yield from filter(None, [_reading(wires, Sweep(wires.items(returning), stretch.sites), stretch, wishes)])
    sweep = Sweep(wires.items({}), stretch.sites)
    yield from filter(None, [_reading(wires, sweep, stretch, wishes)])
    if wires.is_fused and sweep.has_loose_couplings and is_exact(sweep.rotations):
        sweep.rotations = untangled(sweep.rotations)
        yield from filter(None, [_reading(wires, sweep, stretch, wishes)])


def _reading(wires: Wires, sweep: Sweep, stretch: Stretch, wishes: Wishes) -> Reading | None:
    if not sweep.rotations:
        return None
    chooser = CutChooser(wires, sweep, stretch, wishes)
    rotations = sweep.rotations
    cut = chooser.best_cut(rotations)
    closings, rival = _closings(wires, sweep, cut, stretch, wishes)
    if any(closings):
        rotations = axes.renamed(rotations, closings)
        cut = chooser.best_cut(rotations)
    if not any(cut.steps) or (len(cut.steps) == 1 and not _is_an_evolution(cut.steps[0], sweep, wishes)):
        return None
    if not _cancels(cut, rotations):
        return None

    opening = [*sweep.start(), *on_each(enumerate(INVERSE[closings].tolist()))]
    closing = [*map(gate_of, cut.closing), *on_each(enumerate(closings))]
    reading = Reading([*opening, *map(gate_of, cut.preparation)], cut.steps, closing)
    reading.leaves_couplings = chooser.leaves_couplings(cut)
    reading.leaves_fields = chooser.invents_fields(cut) or cut.is_tail_guessed
    reading.is_cluttered = doubts.is_cluttered(cut.steps[0])
    reading.notes += [doubts.SWAPPED] * sweep.swaps
    _remark_on(reading, cut, is_prepared=stretch.is_prepared, is_cut_short=sweep.is_cut_short)
    *earlier, last = map(largest_angle, cut.steps)
    if stretch.is_measured and earlier and last > max(SMALL, OUTSIZED * max(earlier)):
        reading.doubts.append(doubts.LARGE_ENDING)
    is_confirmed = wishes.target is not None and not reading.misses(wishes.target)
    is_rebuilt = wires.is_fused and sweep.has_loose_couplings
    # A compiler's spelling may repeat only every other step. The normal form then finds more.
    reading.is_rebuilt = is_rebuilt or (wires.is_fused and _may_be_several(cut.steps[0]))
    is_certain = is_confirmed and largest_angle(cut.steps[0]) <= SMALL
    may_hide_steps = is_rebuilt or (wires.is_fused and not is_certain and _comes_often(cut.steps[0]))
    reading.doubts += [doubts.REBUILT] * (len(cut.steps) == 1 and may_hide_steps)
    if is_rebuilt and is_confirmed:
        axes.settle_symmetry(reading, closings, stretch)
    if wires.is_fused and not is_confirmed:
        doubts.about_fused_gates(reading, is_rebuilt)
        reading.doubts += [doubts.NOT_THE_MODEL] * (wishes.target is not None and not reading.repeats_well())
        reading.notes += [doubts.AXES] * (bool(closing) or (is_rebuilt and stretch.is_measured))
        if rival:
            reading.doubts.append(doubts.tie_of_axes(cut.steps[0], axes.renamed(cut.steps[0], rival)))
    return reading


def _remark_on(reading: Reading, cut: Cut, is_prepared: bool, is_cut_short: bool) -> None:
    count = len(cut.steps)
    if reading.leaves_couplings:
        reading.doubts.append(doubts.LEFT_OUTSIDE)
    if reading.leaves_fields and not cut.is_tail_guessed:
        reading.doubts.append("its first step lacks fields that the others begin with, so the state makes up for them")
    if count == 1 and is_cut_short:
        reading.doubts.append("its earlier gates could not be read, and were taken to prepare the state")
    if cut.is_tail_guessed:
        reading.doubts.append(
            "its last fields are fused with other rotations, and were taken from the step before. Those may set the "
            f"measurement; {doubts.EJECTED}"
        )
    if cut.is_head_guessed:
        guess = "first fields are fused with the preparation, and were continued from the later steps in a line"
        if count > 3 and reading.roughness < SMOOTH:
            reading.notes.append(f"The {guess}.")
        else:
            reading.doubts.append(f"its {guess}; any other value goes with another state")
    if count == 1 and not is_prepared:
        head = set(cut.first_head)
        later = {word.letters for word, angle in cut.steps[0] if Rotation(word, angle) not in head}
        if later and (letters := sorted({word.letters for word, _ in head} - later)):
            reading.notes.append(
                f"The opening rotations about {' and '.join(letters)} were read as part of the evolution. "
                "If they prepare the state, put a barrier after them."
            )


def _is_an_evolution(step: Sequence[Rotation], sweep: Sweep, wishes: Wishes) -> bool:
    """Any circuit at all is one step of large rotations. But not if Clifford gates are left, or it is an echo."""
    if sweep.is_entangled and largest_angle(step) > SMALL:
        return False
    if wishes.target is not None and totals(step).keys() <= wishes.target.keys():
        return True
    couplings = couplings_of(step)
    return sum(map(abs, totals(couplings).values())) >= _ECHO * sum(abs(angle) for _, angle in couplings)


def _comes_often(step: Sequence[Rotation]) -> bool:
    """Whether a coupling comes more often than in one step of second order."""
    how_often = Counter(word for word, _ in couplings_of(step))
    return max(how_often.values(), default=0) > 2


def _may_be_several(step: Sequence[Rotation]) -> bool:
    """Whether every coupling comes at least twice, also where two such steps have merged."""
    once, twice = (Counter(word for word, _ in couplings_of(merged([*step] * times))) for times in (1, 2))
    return min((twice - once).values(), default=0) > 1


def _closings(
    wires: Wires, sweep: Sweep, cut: Cut, stretch: Stretch, wishes: Wishes
) -> tuple[list[int], list[int] | None]:
    """The closing Clifford gate of each qubit; and other ones, if they are nearly as likely."""
    none = [IDENTITY] * stretch.sites
    possible = [
        wires.possible_closings(site, len(set(sweep.frames.get(site, ()))) == 1) for site in range(stretch.sites)
    ]
    if not stretch.is_measured:
        possible = [[each for each in own if each == IDENTITY or each in axes.TEXTBOOK] for own in possible]
    shortest = closings = axes.shortest_closings(sweep.frames, possible)

    # Couplings along Z and a closing are as short as couplings along X and none. Then the simpler state decides.
    is_along_z = all(set(frames) == {closings[site]} for site, frames in sweep.frames.items())
    turned = {site for word, _ in cut.preparation for site in word.sites}
    openings = {site: opening for site, opening in sweep.openings.items() if site not in turned}
    with_them, without = (axes.count_off_axis(openings, each) for each in (closings, none))
    is_tie = wires.is_fused and stretch.is_measured and is_along_z and without < with_them and all(closings)
    if is_tie or not (stretch.is_measured or (is_along_z and with_them < without)):
        closings = none
    total = [Rotation(*term) for term in total_of(cut.steps).items()]
    if wires.is_fused and sweep.has_loose_couplings and not sweep.swaps:
        # The frames are the compiler's own, and say nothing.
        closings = axes.closings_for_like_letters(dict(total), stretch.sites) if stretch.is_measured else none
        is_tie = False
    if wishes.target is None:
        return closings, shortest if is_tie else None

    for each in (closings, shortest, none, axes.closings_for_model(dict(total), wishes.target, stretch.sites)):
        is_usual = each is closings or max(axes.CLOSING_LENGTH[each]) < 2
        if is_usual and distance(dict(axes.renamed(total, each)), wishes.target) < OTHER_DIRECTION:
            return each, None
    return closings, shortest if is_tie else None


def _cancels(cut: Cut, rotations: list[Rotation]) -> bool:
    """The proof: undoing the closing, the steps and the preparation leaves nothing of the circuit's rotations."""
    whole = [*cut.preparation, *itertools.chain.from_iterable(cut.steps), *cut.closing]
    return largest_angle(merged(merged(rotations) + undone(merged(whole)))) < ROUNDING * len(cut.steps)
