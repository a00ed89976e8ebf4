"""From periods to steps.

A period begins with a coupling, but a step may begin earlier: with a layer of fields, or with half of a layer whose
other half ends the step before. That part is the step's head H. In order of time,

    step k = H(k), period k, H(k + 1) undone,        preparation = period 0, H(1) undone,

and no head follows the last period. This is exact whatever the heads are. The right ones are really there in period 0,
and make the steps equal, or else change smoothly.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...operators.actions import Rotation
from ...operators.pauli import Word
from ..reading import Steps
from ..rotations import are_equal, layers_from_the_end, merged, undone
from .periods import Period, on_wires

_Fields = dict[int, list[Rotation]]  # by wire


class Cut(NamedTuple):
    preparation: list[Rotation]
    steps: Steps
    closing: list[Rotation]
    first_head: list[Rotation]
    is_head_guessed: bool = False  # it is fused with the preparation, and was continued from the later ones
    is_tail_guessed: bool = False  # likewise the last fields, with the closing


def cuts(periods: Sequence[Period], fused: set[int], closing_is_fused: bool) -> Iterator[Cut]:
    """The likely ways to cut the periods 0 to n. On the wires `fused`, a compiler has multiplied up the first gates."""
    last, closing, is_guessed = _without_closing(periods, closing_is_fused)
    periods = [*periods[:-1], last]
    rotations = [period.rotations() for period in periods]
    for cut in itertools.chain(_equal_steps(rotations), _changing_steps(periods, rotations, fused)):
        yield cut._replace(closing=closing, is_tail_guessed=is_guessed)


def _without_closing(periods: Sequence[Period], is_fused: bool) -> tuple[Period, list[Rotation], bool]:
    """Fields at the very end that end no earlier period set the measurement."""
    tails, closing = {}, {}
    for site, fields in periods[-1].ends.items():
        boundary = max((period.ends[site] for period in periods[-2:0:-1]), key=len)
        closing[site] = _beyond(boundary, fields)
        tails[site] = fields[: len(fields) - len(closing[site])]
        if closing[site] and is_fused:
            tails[site], closing[site] = boundary, undone(boundary) + fields
    return Period(periods[-1].body, tails), on_wires(closing), is_fused and any(closing.values())


def _beyond(pattern: Sequence[Rotation], fields: list[Rotation]) -> list[Rotation]:
    """The fields from the first on whose word does not come in its turn in the pattern."""
    remaining = (word for word, _ in pattern)
    return list(itertools.dropwhile(lambda field: field.word in remaining, fields))


def _equal_steps(periods: Sequence[list[Rotation]]) -> Iterator[Cut]:
    """The head is what the last period lacks."""
    interior, last = periods[-2:]
    if all(are_equal(period, interior) for period in periods[1:-2]):
        head = merged(undone(last) + interior)
        preparation = merged(periods[0] + undone(head))
        yield Cut(preparation, [merged(head + last)] * (len(periods) - 1), [], head)


def _changing_steps(periods: Sequence[Period], rotations: Sequence[list[Rotation]], fused: set[int]) -> Iterator[Cut]:
    """The heads are fields that the last period lacks, and perhaps the first halves of a symmetric formula."""
    tails = periods[-1].ends
    later = [{site: _beyond(tails[site], own) for site, own in each.ends.items()} for each in periods[1:-1]]
    first, is_guessed = _first_head(periods[0].ends, later, fused)
    heads = [on_wires(each) for each in (first, *later)]
    yield _cut(rotations, heads, set())._replace(is_head_guessed=is_guessed)
    if halves := _unmatched_halves(heads[-1] + rotations[-1]):
        yield _cut(rotations, heads, halves)._replace(is_head_guessed=is_guessed)
    if any(heads):
        # The fields that the last period lacks may have been ramped down to 0, and the couplings up from 0.
        plain = _cut(rotations, [[] for _ in heads], set())
        yield plain
        if heads[0]:
            yield Cut(merged(rotations[0] + undone(heads[0])), [heads[0], *plain.steps], [], heads[0], is_guessed)


def _first_head(entries: _Fields, later: Sequence[_Fields], fused: set[int]) -> tuple[_Fields, bool]:
    """The fields before a wire's first coupling, as far as they are like the later heads; and whether it is a guess."""
    first, is_guessed = {}, False
    for site in later[0]:
        like, entry = max((head[site] for head in later), key=len), entries.get(site, [])
        first[site] = entry[len(_beyond(like[::-1], entry[::-1])) :]
        if not like or site not in fused:
            continue
        second, third = dict(later[0][site]), dict(later[min(1, len(later) - 1)][site])
        continued = {word: 2 * second.get(word, 0) - third.get(word, 0) for word, _ in like}
        if len(entry) == 3:  # which makes any gate
            first[site], is_guessed = list(itertools.starmap(Rotation, continued.items())), True
        else:  # the Clifford gate that prepares the state may have taken quarter turns from the fields
            own = dict(first[site])
            nearest = {
                word: angle + math.remainder(own.get(word, 0) - angle, math.pi / 4) for word, angle in continued.items()
            }
            first[site] = [Rotation(word, angle) for word, angle in nearest.items() if abs(angle) > 1e-12]
    return first, is_guessed


def _unmatched_halves(step: list[Rotation]) -> set[Word]:
    """The words that end a step and do not begin it. In a symmetric formula they would."""

    def ending(rotations: list[Rotation]) -> set[Word]:
        layers = layers_from_the_end(rotations)
        return {word for (word, _), layer in zip(rotations, layers, strict=True) if layer == 0}

    return ending(step) - ending(step[::-1])


def _cut(periods: Sequence[list[Rotation]], fields: Sequence[list[Rotation]], halves: set[Word]) -> Cut:
    """From the last step backwards. Each begins with the `halves` as it ends with them, and then with its `fields`."""
    steps: Steps = []
    head: list[Rotation] = []
    for period, own_fields in zip(periods[:0:-1], fields[::-1], strict=True):
        rest = merged(period + undone(head))
        last_angles = dict(rest)
        head = [Rotation(word, last_angles[word]) for word in sorted(halves & last_angles.keys())] + own_fields
        step = merged(head + rest) if head else rest
        steps.append(steps[-1] if steps and are_equal(step, steps[-1]) else step)
    return Cut(merged(periods[0] + undone(head)), steps[::-1], [], head)


def one_step(periods: Sequence[Period], letters: str) -> Cut:
    """The periods 0 and 1. Without repeats to go by, the head is the opening fields that have these letters."""
    opening, period = periods
    head, preparation = {}, {}
    for site, fields in opening.ends.items():
        preparation[site] = list(itertools.dropwhile(lambda field: field.word.letters in letters, fields[::-1]))[::-1]
        head[site] = fields[len(preparation[site]) :]
    step = merged(on_wires(head) + period.rotations())
    return Cut(opening.body + on_wires(preparation), [step], [], on_wires(head))
