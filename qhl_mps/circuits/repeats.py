"""The stretches of a diagram over which the couplings repeat in kind, with their angles free to change.

A transpiler shuffles the list of gates, but keeps the order on each wire. So the periods are counted on each wire, from
its end. Period 0 is what continues the pattern before the first whole one, such as the first of the merged half steps:

    preparation | A | B A | B A | B A | closing
                  0    1     2     3
"""

import statistics
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from .diagram import Coupling, Diagram
from .rotations import are_equal

_MOST_STAGES = 12  # periods in one step; Suzuki's fourth-order formula has 10


class Plan(NamedTuple):
    """A stretch that may repeat. It is cheap to make, and `repeats_of` tests it."""

    periods: int  # whole ones
    lengths: tuple[int, ...]  # for each wire, its couplings in one period
    wires: list[list[int]]  # for each wire, the couplings that may belong to the stretch, from the last
    per_period: int  # couplings


class Repeats(NamedTuple):
    periods: list[list[int]]  # the couplings of the periods 0, 1, ..., n, in the same order in each
    lengths: tuple[int, ...]
    spans: list[range]  # for each wire, the positions of its couplings in these periods
    before: list[int]  # the couplings that prepare the state
    after: list[int]  # those that set the measurement


def kinds_of(couplings: Sequence[Coupling]) -> list[Hashable]:
    """The words of each coupling. One whose angle is 0 shows none, and takes those of the pattern on its qubits."""
    kinds: list[Hashable] = [tuple(word for word, _ in coupling.rotations) for coupling in couplings]
    on_sites = defaultdict(list)
    for number, coupling in enumerate(couplings):
        on_sites[coupling.sites].append(number)
    for sites, numbers in on_sites.items():
        if all(kinds[number] for number in numbers):
            continue
        for period in range(1, _MOST_STAGES + 1):
            shown = [{kinds[number] for number in numbers[phase::period]} - {()} for phase in range(period)]
            if all(len(each) <= 1 for each in shown):
                for place, number in enumerate(numbers):
                    kinds[number] = next(iter(shown[place % period]), sites)
                break
    return kinds


def plans(diagram: Diagram, kinds: Sequence[Hashable], wanted: int | None) -> Iterator[Plan]:
    """Every likely stretch, with that of `wanted` periods among them. A single step is always one."""
    couplings = diagram.couplings
    with_angles = [tuple((word, round(angle, 6)) for word, angle in each.rotations) for each in couplings]
    for closing in _possible_closings(diagram, kinds):
        wires = _wires(diagram, closing)
        seen = set()
        for labels in (kinds, with_angles):
            periodic = [_periodic_start([labels[number] for number in wire]) for wire in wires]
            # Without any couplings, only the runs can show repeats.
            telling = periodic if couplings else [_periodic_start(runs[0].keys[::-1]) for runs in diagram.runs]
            for count in _counts({repeats for _, repeats in telling}, wanted):
                lengths = [period * (repeats // count) for period, repeats in periodic]
                plan = _plan(diagram, kinds, wires, count, lengths)
                has_all_wires = all(length or not wire for length, wire in zip(plan.lengths, wires, strict=True))
                if has_all_wires and plan[:2] not in seen:
                    seen.add(plan[:2])
                    yield plan
    yield whole_as_one_step(diagram)
    yield from _one_step_after_bare_gates(diagram)


def _wires(diagram: Diagram, left_out: set[int]) -> list[list[int]]:
    wires: list[list[int]] = [[] for _ in diagram.runs]
    for number in reversed(range(len(diagram.couplings))):
        if number not in left_out:
            for site in diagram.couplings[number].sites:
                wires[site].append(number)
    return wires


def _possible_closings(diagram: Diagram, kinds: Sequence[Hashable]) -> list[set[int]]:
    """No couplings; or those at the end whose kinds are rarer than usual, as in a Bell measurement or an echo."""
    how_often = Counter(kinds)
    usual = statistics.median_high([how_often[kind] for kind in kinds] or [0])
    closings: list[set[int]] = [set()]
    for rare in sorted({times for times in how_often.values() if times < usual}):
        closing: set[int] = set()
        reached: set[int] = set()
        for number in reversed(range(len(kinds))):
            sites = diagram.couplings[number].sites
            if how_often[kinds[number]] <= rare and reached.isdisjoint(sites):
                closing.add(number)
            else:
                reached.update(sites)
        if closing not in closings:
            closings.append(closing)
    return closings


def _periodic_start(labels: Sequence[Hashable]) -> tuple[int, int]:
    """The period that holds furthest from the start of a list, and how often it comes. This is the Z algorithm."""
    size = len(labels)
    matches = [0] * size  # for each shift, how far the list agrees with itself
    left = right = 0  # the match that reaches furthest so far
    best, reach = size, 0
    for shift in range(1, size // 2 + 1):
        length = min(right - shift, matches[shift - left]) if shift < right else 0
        while shift + length < size and labels[length] == labels[shift + length]:
            length += 1
        matches[shift] = length
        if shift + length > right:
            left, right = shift, shift + length
        if length >= shift and shift + length > reach:
            best, reach = shift, shift + length
    return best, reach // best if reach else 1


def _counts(repeats: set[int], wanted: int | None) -> set[int]:
    """Merged half steps come once more than there are steps, and a step may hold several periods."""
    totals = repeats | {times - 1 for times in repeats}
    counts = {total // stages for total in totals for stages in range(1, _MOST_STAGES + 1) if total % stages == 0}
    return {count for count in (*counts, wanted or 0) if count > 1}


def _plan(diagram: Diagram, kinds: Sequence[Hashable], wires: list[list[int]], count: int, most: list[int]) -> Plan:
    """One wire alone may take a preparation for more repeats. So a period has only what all its wires agree on."""
    offered = [Counter(kinds[number] for number in wire[:length]) for wire, length in zip(wires, most, strict=True)]
    sites_of = {
        kinds[number]: diagram.couplings[number].sites
        for wire, length in zip(wires, most, strict=True)
        for number in wire[:length]
    }
    agreed = {kind: min(offered[site][kind] for site in sites) for kind, sites in sites_of.items()}
    lengths = tuple(sum(agreed[kind] for kind in each) for each in offered)
    return Plan(count, lengths, wires, sum(agreed.values()))


def whole_as_one_step(diagram: Diagram) -> Plan:
    wires = _wires(diagram, set())
    return Plan(1, tuple(map(len, wires)), wires, len(diagram.couplings))


def _one_step_after_bare_gates(diagram: Diagram) -> Iterator[Plan]:
    couplings = diagram.couplings
    blocked: set[int] = set()
    early = set()
    for number in reversed(range(len(couplings))):
        if couplings[number].is_bare or not blocked.isdisjoint(couplings[number].sites):
            blocked.update(couplings[number].sites)
            early.add(number)
    if 0 < len(early) < len(couplings):
        late = _wires(diagram, early)
        yield Plan(1, tuple(map(len, late)), late, len(couplings) - len(early))


def repeats_of(diagram: Diagram, kinds: Sequence[Hashable], plan: Plan) -> Repeats | None:
    """Follow the pattern of the last period backwards. None if it does not hold for all the periods of the plan."""
    count, lengths, wires, _ = plan
    considered = sorted({number for wire in wires for number in wire}, reverse=True)
    taken = [0] * len(wires)
    ended = {site for site, length in enumerate(lengths) if not length}
    found: list[dict[int, int]] = [{} for _ in range(count + 1)]  # each coupling, by its like in the last period
    for number in considered:
        sites = diagram.couplings[number].sites
        if ended.isdisjoint(sites):
            periods = {count - taken[site] // lengths[site] for site in sites}
            likes = {wires[site][taken[site] % lengths[site]] for site in sites}
            period, like = min(periods), min(likes)
            if len(periods) == len(likes) == 1 and period >= 0 and kinds[like] == kinds[number]:
                found[period][like] = number
                for site in sites:
                    taken[site] += 1
                continue
        ended.update(sites)
    if any(have < count * length for have, length in zip(taken, lengths, strict=True)):
        return None
    earlier, first = ([diagram.couplings[found[period][like]] for like in found[0]] for period in (0, 1))
    if earlier and all(are_equal(one.rotations, other.rotations) for one, other in zip(earlier, first, strict=True)):
        return None  # the stretch stops short: what comes before it is only more of the same
    return _with_surroundings(diagram, [[each[like] for like in sorted(each)] for each in found], lengths)


def _with_surroundings(diagram: Diagram, periods: list[list[int]], lengths: tuple[int, ...]) -> Repeats:
    inside = {number for period in periods for number in period}
    positions: list[list[int]] = [[] for _ in lengths]
    before, after = [], []
    begun: set[int] = set()
    for number, coupling in enumerate(diagram.couplings):
        if number in inside:
            for site, position in zip(coupling.sites, diagram.positions[number], strict=True):
                positions[site].append(position)
        elif begun.isdisjoint(coupling.sites):
            before.append(number)
            continue
        else:
            after.append(number)
        begun.update(coupling.sites)
    # A wire that the steps do not couple has an empty span, just before the first run that does not prepare.
    prepared = Counter(site for number in before for site in diagram.couplings[number].sites)
    spans = [
        range(own[0], own[-1] + 1) if own else range(prepared[site], prepared[site])
        for site, own in enumerate(positions)
    ]
    return Repeats(periods, lengths, spans, before, after)
