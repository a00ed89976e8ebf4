"""Which of the ways to cut a list of rotations into steps is the one that was meant."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from ...operators.actions import Rotation
from ..clifford import ROUNDING
from ..reading import ERRATIC, OUTSIZED, SMOOTH, Steps, Stretch, Wishes, are_all_equal, miss, roughness, total_of
from ..rotations import (
    couplings_of,
    distinct_steps,
    has_both_signs,
    largest_angle,
    same_angle,
    totals,
    words_of,
)
from .periods import Wiring, repeats
from .runs import Wires
from .steps import Cut, cuts, one_step
from .sweep import Sweep


class CutChooser:
    def __init__(self, wires: Wires, sweep: Sweep, stretch: Stretch, wishes: Wishes) -> None:
        self.wishes, self.is_prepared, self.is_fused = wishes, stretch.is_prepared, wires.is_fused
        self.fused = {site for site, runs in enumerate(wires.runs) if wires.fuses(runs[0])}
        self.is_entangled = sweep.is_entangled
        self.openings: dict[int, list[Rotation]] = {}  # see Wiring

    def best_cut(self, rotations: list[Rotation]) -> Cut:
        wiring = Wiring(rotations)
        self.openings = wiring.openings
        found = []
        for cuts_of_one_count in self._cuts(wiring):
            for cut in filter(self._are_steps, cuts_of_one_count):
                found.append((self._faults(cut), cut))
                if are_all_equal(cut.steps) and not any(found[-1][0][:-2]):
                    return cut
            if any(len(cut.steps) > 3 and not any(faults[:-2]) for faults, cut in found):
                break  # fewer steps cannot do better
        return min(found, key=lambda entry: entry[0])[1]

    def _cuts(self, wiring: Wiring) -> Iterator[Iterable[Cut]]:
        for places in repeats(wiring.kinds(), self.wishes.steps):
            yield cuts(wiring.periods(places, self.is_fused), self.fused, self.is_fused)
        yield [self._one_step(wiring)]

    def _are_steps(self, cut: Cut) -> bool:
        """Any list can be cut somehow. The fewer the steps, and the less alike, the more else has to fit."""
        count, wanted = len(cut.steps), self.wishes.steps
        if count == 1:
            return True
        if are_all_equal(cut.steps):
            return not (wanted and self._stops_short(cut)) and not (count == 2 != wanted and self.invents_fields(cut))
        rough = roughness(cut.steps)
        lacks_couplings = len({bool(couplings_of(step)) for step in cut.steps}) > 1
        if self.leaves_couplings(cut) or (lacks_couplings and rough > SMOOTH):
            return False
        if count == wanted:
            return True
        if self.invents_fields(cut) or _runs_backwards(cut.steps):
            return False
        if count > 3 and rough < SMOOTH:
            return True
        has_like_words = len({frozenset(words_of(step)) for step in cut.steps}) == 1
        if count <= 3 and not has_like_words:
            return False
        if count == 2 and max(Counter(word for word, _ in cut.steps[0]).values()) > 2:
            return False
        # Uneven rotations about a model's terms are the stages of one tuned step.
        whole = cut.steps[0] if count > 3 else list(itertools.chain.from_iterable(cut.steps))
        return self.wishes.target is None or not (rough > ERRATIC or has_both_signs(whole))

    def _faults(self, cut: Cut) -> tuple[float, ...]:
        """From the worst. The last two entries only break ties."""
        count, target = len(cut.steps), self.wishes.target
        rough, leaves_couplings = roughness(cut.steps), self.leaves_couplings(cut)
        return (
            count % (self.wishes.steps or 1) != 0,
            miss(total_of(cut.steps), target) if target else 0,
            leaves_couplings and count == 2,
            count == 1,
            leaves_couplings,
            rough > ERRATIC,
            self.invents_fields(cut),
            count == 2 and not are_all_equal(cut.steps) and bool(self._like_fields(cut)),
            min(rough, ERRATIC),
            -count,
            len(cut.preparation),
        )

    def leaves_couplings(self, cut: Cut) -> bool:
        """Whether couplings before the steps look like their own. Among entangling gates, words do not suffice."""
        own = dict(couplings_of(cut.steps[0]) or couplings_of(cut.steps[-1]))
        alike = [(word, angle) for word, angle in cut.preparation if word in own]
        hides_a_difference = len(cut.steps) == 2 and bool(couplings_of(cut.first_head))
        if not self.is_entangled or hides_a_difference or self._stops_short(cut):
            return bool(alike)
        similar = {word for word, angle in alike if 0 < angle / own[word] <= OUTSIZED}
        return not are_all_equal(cut.steps) and 2 * len(similar) > len(own)

    def _stops_short(self, cut: Cut) -> bool:
        """Whether what comes before the steps is only more of the same, or of the same ramp."""
        first, second = (dict(couplings_of(step)) for step in (cut.steps * 2)[:2])
        before = {word: 2 * angle - second.get(word, angle) for word, angle in first.items()}
        return any(word in before and same_angle(angle, before[word]) for word, angle in cut.preparation)

    def invents_fields(self, cut: Cut) -> bool:
        """Whether the first head is not there, so that the preparation has to make up for it."""
        head = {word for word, _ in cut.first_head if len(word.sites) == 1}
        made_up = [each for each in self._like_fields(cut) if each.word in head and not self._is_written(each)]
        return len(cut.steps) > 1 and 2 * len(made_up) > len(head)

    def _is_written(self, field: Rotation) -> bool:
        *earlier, _ = self.openings.get(field.word.sites[0]) or [field]
        return any(word == field.word and same_angle(angle, field.angle) for word, angle in earlier)

    def _like_fields(self, cut: Cut) -> list[Rotation]:
        """Those of the preparation that could be a step's. In a general fused gate, any angle may turn up by chance."""
        own, largest = set(words_of(cut.steps[0])), largest_angle(cut.steps[0])
        fields = [each for each in cut.preparation if len(each.word.sites) == 1 and not _is_quarter_turns(each.angle)]
        on_wire = Counter(site for word, _ in cut.preparation for site in word.sites if len(word.sites) > 1)
        on_wire.update(word.sites[0] for word, _ in fields)
        return [
            Rotation(word, angle)
            for word, angle in fields
            if word in own
            and abs(angle) <= OUTSIZED * largest
            and (word.sites[0] not in self.fused or on_wire[word.sites[0]] == 1)
        ]

    def _one_step(self, wiring: Wiring) -> Cut:
        """Opening fields prepare the state if they are outsized, or if a model says so."""
        periods = wiring.periods([range(len(wiring.couplings))], self.is_fused)
        whole = one_step(periods, "XYZ")
        if self.is_prepared or not couplings_of(wiring.couplings):
            return whole
        limit = OUTSIZED * largest_angle(periods[1].rotations())
        outsized = {word.letters for word, angle in whole.first_head if abs(angle) > limit}
        usual = one_step(periods, "".join(set("XYZ") - outsized))
        if (target := self.wishes.target) is None:
            return usual
        # The model's own letters are part of the step, unless it is the model exactly with other ones.
        own = "".join({word.letters for word in target if len(word.sites) == 1})
        others = (one_step(periods, letters) for letters in ("XYZ", "XY", "XZ", "YZ", "X", "Y", "Z", ""))
        return min([one_step(periods, own), usual, *others], key=lambda cut: miss(totals(cut.steps[0]), target))


def _is_quarter_turns(angle: float) -> bool:
    return abs(math.remainder(angle, math.pi / 4)) < ROUNDING


def _runs_backwards(steps: Steps) -> bool:
    """Whether a step undoes its neighbour, as one stage of a fourth-order formula does. Then they are no steps."""
    by_step = [totals(step) for step in distinct_steps(steps)]
    for earlier, later in itertools.pairwise(by_step):
        overlap = sum(angle * later.get(word, 0.0) for word, angle in earlier.items())
        if overlap < -0.5 * np.linalg.norm(list(earlier.values())) * np.linalg.norm(list(later.values())):
            return True
    return False
