"""Where the couplings repeat in kind, with their angles free to change.

A transpiler shuffles the list of gates, but keeps the order on each wire. So the periods are counted on each wire, from
its end. Period 0 is all that comes before the first whole one, such as the first of the merged half steps:

    preparation  A | B A | B A | B A
                 0    1     2     3
"""

import statistics
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from ...operators.actions import Rotation

Kind = tuple[tuple[int, ...], Hashable]  # the sites of a coupling, and what else tells it from others

_MOST_STAGES = 12  # how often a coupling may come in one step; Suzuki's fourth-order formula has 10


def repeats(kinds: Sequence[Kind], wanted: int | None = None) -> Iterator[list[list[int]]]:
    """Each way to find several periods, from the most. A way lists the places of the periods 1 to n, in like order."""
    how_often = Counter(kinds)
    for count in likely_counts(how_often.values(), wanted):
        attempts = (_followed_backwards(kinds, each, count) for each in _in_one_period(how_often, count))
        if found := next(filter(None, attempts), None):
            yield found


def _in_one_period(how_often: Counter[Kind], count: int) -> Iterator[dict[Kind, int]]:
    """How often each kind comes: as often as it can; or less often, beside merged halves or a preparation."""
    most = {kind: times // count for kind, times in how_often.items()}
    yield most
    merged = {kind: times // (count + 1) for kind, times in how_often.items() if times % (count + 1) == 0}
    usual = statistics.median_low([times for times in most.values() if times] or [0])
    for fewer in (most | merged, {kind: min(times, usual) for kind, times in most.items()}):
        if fewer != most:
            yield fewer


def likely_counts(occurrences: Iterable[int], wanted: int | None = None) -> list[int]:
    """Of periods, from the most. Merged half steps come once more than there are steps."""
    totals = {times - merged for times in occurrences for merged in (0, 1)}
    counts = {total // stages for total in totals for stages in range(1, _MOST_STAGES + 1) if total % stages == 0}
    return sorted((count for count in counts | {wanted or 0} if count > 1), reverse=True)


def _followed_backwards(kinds: Sequence[Kind], in_one_period: dict[Kind, int], count: int) -> list[list[int]] | None:
    places: dict[Kind, list[int]] = defaultdict(list)  # from the last
    wires: dict[int, list[tuple[int, int]]] = defaultdict(list)  # each coupling's age, and its like in the last period
    periods: list[dict[int, int]] = [{} for _ in range(count)]  # by age: each coupling, by its like
    ended: set[int] = set()
    for place in reversed(range(len(kinds))):
        kind = sites, _ = kinds[place]
        own, per_period = places[kind], in_one_period[kind]
        is_stranger = not own and any(wires[site] and wires[site][-1][0] for site in sites)
        if is_stranger or len(own) == count * per_period or not ended.isdisjoint(sites):
            if 0 < len(own) < count * per_period:
                return None
            ended.update(sites)
            continue
        age, phase = divmod(len(own), per_period)
        own.append(place)
        periods[age][own[phase]] = place
        for site in sites:
            wires[site].append((age, own[phase]))
    for wire in filter(None, wires.values()):
        length = len(wire) // count
        if any(entry != (k // length, wire[k % length][1]) for k, entry in enumerate(wire)):
            return None
    # A few couplings that repeat at the very end are no evolution.
    if 2 * count * len(periods[0]) < len(kinds) and not all(wires[site] for site in ended):
        return None
    return [[period[like] for like in sorted(period)] for period in reversed(periods)] if periods[0] else None


class Period(NamedTuple):
    body: list[Rotation]  # up to the last coupling on each wire
    ends: dict[int, list[Rotation]]  # the fields that follow it, by wire

    def rotations(self) -> list[Rotation]:
        return self.body + on_wires(self.ends)


def on_wires(fields: dict[int, list[Rotation]]) -> list[Rotation]:
    return [rotation for site in sorted(fields) for rotation in fields[site]]


class Wiring:
    """Rotations as couplings, each with the fields that follow it on its wires."""

    def __init__(self, rotations: Sequence[Rotation]) -> None:
        self.couplings: list[Rotation] = []
        self.followers: list[dict[int, list[Rotation]]] = []
        self.openings: dict[int, list[Rotation]] = defaultdict(list)  # the fields before a wire's first coupling
        # Without any couplings, only the fields can show repeats.
        least = 2 if any(len(word.sites) > 1 for word, _ in rotations) else 1
        latest: dict[int, list[Rotation]] = {}
        for rotation in rotations:
            sites = rotation.word.sites
            if len(sites) >= least:
                self.couplings.append(rotation)
                self.followers.append({site: [] for site in sites})
                latest |= self.followers[-1]
            else:
                latest.get(sites[0], self.openings[sites[0]]).append(rotation)
        self.uncoupled = [site for site in self.openings if site not in latest]

    def kinds(self) -> list[Kind]:
        return [(word.sites, word.letters) for word, _ in self.couplings]

    def periods(self, places: Sequence[Sequence[int]], is_fused: bool) -> list[Period]:
        """The periods 0 to n, given the places of the couplings in 1 to n."""
        inside = {place for period in places for place in period}
        before = [place for place in range(len(self.couplings)) if place not in inside]
        periods = [self._period(before, self.openings), *(self._period(period, {}) for period in places)]
        for site in self.uncoupled:
            for period, share in zip(periods, _spread(self.openings[site], len(places), is_fused), strict=True):
                period.ends[site] = share
        return periods

    def _period(self, places: Sequence[int], openings: dict[int, list[Rotation]]) -> Period:
        period = Period([], dict(openings))
        for place in places:
            for site in self.followers[place]:
                period.body.extend(period.ends.get(site, []))
            period.body.append(self.couplings[place])
            period.ends.update(self.followers[place])
        return period


def _spread(fields: list[Rotation], count: int, is_fused: bool) -> list[list[Rotation]]:
    """The fields of a wire without couplings, as those of the periods 0 to n."""
    words = [word for word, _ in fields]
    if is_fused and len(fields) == 1:
        return [[], *[[Rotation(words[0], fields[0].angle / count)]] * count]
    for length in range(len(fields) // count, 0, -1):
        first = len(fields) - count * length
        if words[first:] == words[-length:] * count:
            return [fields[:first], *(fields[k : k + length] for k in range(first, len(fields), length))]
    return [fields, *[[]] * count]
