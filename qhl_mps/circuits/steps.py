"""From periods to steps.

A period begins with a coupling, but a step may begin earlier: with a layer of fields, or with half of a layer whose
other half ends the step before. That part is the step's head H. In order of time,

    step k = H(k), period k, H(k + 1) undone,        preparation = period 0, H(1) undone,

and no head follows the last period. This is exact whatever the heads are, so each guess below only has to be priced.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..operators.actions import Rotation
from ..operators.pauli import Word
from .gate_parts import Turn, euler_turns
from .periods import Period, on_wires
from .rotations import are_equal, layers_from_the_end, merged, undone
from .runs import matrix_of


class Cut(NamedTuple):
    preparation: list[Rotation]
    steps: list[list[Rotation]]  # equal steps are one and the same list
    heads: list[list[Rotation]]
    is_guessed: bool = False  # the first head is not from the gates


def cuts(periods: Sequence[Period], fused: bool) -> Iterator[Cut]:
    """The likely ways to cut the periods 0 to n."""
    if len(periods) == 2:
        yield from _single_steps(*periods)
        return
    rotations = [period.rotations() for period in periods]
    interior = rotations[-2]
    if all(are_equal(period, interior) for period in rotations[2:-2]):
        equal = _equal_steps(rotations, fused)
        if not (_couples(equal.heads[0]) and _couples(equal.preparation)):  # else the head only hides a difference
            yield equal
        # Four periods that differ at most in the fields of the last one are no ramp.
        if len(periods) > 4 and are_equal(rotations[1], interior) and not _couples(equal.heads[0] + equal.preparation):
            return
    # Couplings that are left over continue the pattern, so steps that are free to change would have to include them.
    yield from (cut for cut in _changing_steps(periods, rotations) if not _couples(cut.preparation))


def _couples(rotations: Sequence[Rotation]) -> bool:
    return any(len(word.sites) > 1 for word, _ in rotations)


def _single_steps(opening: Period, period: Period) -> Iterator[Cut]:
    """Without repeats to go by, the head is the opening rotations about any choice of letters."""
    seen = []
    for letters in ("XYZ", "XY", "XZ", "YZ", "X", "Y", "Z", "") if period.body else ("XYZ",):
        head, preparation = {}, {}
        for site, turns in opening.ends.items():
            length = sum(1 for _ in itertools.takewhile(lambda turn: turn[0] in letters, reversed(turns)))  # noqa: B023
            preparation[site], head[site] = turns[: len(turns) - length], turns[len(turns) - length :]
        if head not in seen:
            seen.append(head)
            yield Cut(on_wires(preparation), [merged(on_wires(head) + period.rotations())], [on_wires(head)])


def _equal_steps(periods: Sequence[list[Rotation]], fused: bool) -> Cut:
    """The head is what the last period lacks."""
    interior, last = periods[-2:]
    head = merged(undone(last) + interior)
    if fused:
        head = _fused_again(head)
    preparation = merged(periods[0] + periods[1] + undone(interior) + undone(head))
    count = len(periods) - 1
    return Cut(preparation, [merged(head + last)] * count, [head] * count)


def _fused_again(rotations: list[Rotation]) -> list[Rotation]:
    """With the fewest rotations on each qubit that is not coupled."""
    coupled = {site for word, _ in rotations if len(word.sites) > 1 for site in word.sites}
    turns = by_wire([rotation for rotation in rotations if rotation.word.sites[0] not in coupled])
    fewest = {site: min(own, euler_turns(matrix_of(own)), key=len) for site, own in turns.items()}
    return on_wires(fewest) + [rotation for rotation in rotations if rotation.word.sites[0] in coupled]


def by_wire(rotations: Sequence[Rotation]) -> dict[int, list[Turn]]:
    """The rotations about one qubit."""
    turns = defaultdict(list)
    for word, angle in rotations:
        if len(word.sites) == 1:
            turns[word.sites[0]].append((word.letters, angle))
    return turns


def _changing_steps(periods: Sequence[Period], rotations: Sequence[list[Rotation]]) -> Iterator[Cut]:
    """The heads are fields that the last period lacks, and perhaps the first halves of a symmetric formula."""
    tails = periods[-1].ends
    fields = [{site: _after(tails[site], turns) for site, turns in each.ends.items()} for each in periods[1:-1]]
    longest = {site: max((each[site] for each in fields), key=len) for site in tails}
    first = {site: _ending_like(longest[site], periods[0].ends.get(site, [])) for site in tails}
    heads = [on_wires(each) for each in (first, *fields)]
    guessed = _continued_backwards(heads[1:])
    halves = _unmatched_halves(heads[-1] + rotations[-1])
    for words in (set(), halves) if halves else (halves,):
        yield _cut(rotations, heads, words)
        if not are_equal(guessed, heads[0]):
            yield _cut(rotations, [guessed, *heads[1:]], words)._replace(is_guessed=True)
    if any(heads):  # a field that is missing from the last period may also have been ramped down to 0
        yield _cut(rotations, [[] for _ in heads], set())


def _after(tail: Sequence[Turn], turns: list[Turn]) -> list[Turn]:
    """What a boundary run has beyond the letters of the tail. A rotation by 0 stands for any letter."""
    remaining = iter(tail)
    for place, (letter, angle) in enumerate(turns):
        if not any(letter == other or not (angle and other_angle) for other, other_angle in remaining):
            return turns[place:]
    return []


def _ending_like(head: list[Turn], turns: list[Turn]) -> list[Turn]:
    """The last rotations of an entry, as far as they have the letters of a head."""
    earlier = _after(head[::-1], turns[::-1])
    return turns[len(earlier) :]


def _continued_backwards(heads: Sequence[list[Rotation]]) -> list[Rotation]:
    """The head before these, on a straight line. A compiler may have fused the real one with the preparation."""
    if len(heads) < 2 or [word for word, _ in heads[0]] != [word for word, _ in heads[1]]:
        return heads[0]
    return merged([Rotation(word, 2 * angle - later) for (word, angle), (_, later) in zip(*heads[:2], strict=True)])


def _unmatched_halves(step: list[Rotation]) -> set[Word]:
    """The words that end a step and do not begin it. In a symmetric formula they would."""

    def ending(rotations: list[Rotation]) -> set[Word]:
        layers = layers_from_the_end(rotations)
        return {word for (word, _), layer in zip(rotations, layers, strict=True) if layer == 0}

    return ending(step) - ending(step[::-1])


def _cut(periods: Sequence[list[Rotation]], fields: Sequence[list[Rotation]], halves: set[Word]) -> Cut:
    """From the last step backwards. Each begins with the `halves` as it ends with them, and then with its `fields`."""
    steps: list[list[Rotation]] = []
    heads: list[list[Rotation]] = [[]]
    for period, own_fields in zip(periods[:0:-1], fields[::-1], strict=True):
        rest = merged(period + undone(heads[-1]))
        last_angles = dict(rest)
        heads.append([Rotation(word, last_angles[word]) for word in sorted(halves & last_angles.keys())] + own_fields)
        step = merged(heads[-1] + rest) if heads[-1] else rest
        steps.append(steps[-1] if steps and are_equal(step, steps[-1]) else step)
    return Cut(merged(periods[0] + undone(heads[-1])), steps[::-1], heads[:0:-1])
