"""Cutting a product of rotations into a preparation and the steps that follow it."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..operators.pauli import Word
from .rotations import Rotation, anticommuting_words, merged, same_angle

# An opening rotation that is this many times the largest of the others is no part of a Trotter step.
_OUTSIZED = 2.0
_TRACE = 0.2  # a rotation that is this small beside another


class Cut(NamedTuple):
    preparation: list[Rotation]  # on one qubit each
    steps: list[list[Rotation]]  # equal steps are one and the same list
    doubtful: str = ""  # letters of opening rotations that were taken as evolution, but may be preparation


def cut(rotations: Sequence[Rotation], fenced: bool) -> Cut:
    """As many equal steps as there are. `fenced` says that a barrier follows the opening one-qubit gates."""
    return _equal_steps(merged(rotations)) or _single_step(rotations, fenced)


def _opening(rotations: Sequence[Rotation]) -> set[int]:
    """The places of the rotations that come before their qubit is coupled to any other."""
    coupled: set[int] = set()
    places = set()
    for place, (word, _) in enumerate(rotations):
        if len(word.sites) > 1:
            coupled.update(word.sites)
        elif word.sites[0] not in coupled:
            places.add(place)
    return places


def _equal_steps(rotations: list[Rotation]) -> Cut | None:
    """Guess the last of n steps, and undo it n times. If the guess was right, only the preparation is left."""
    opening = _opening(rotations)
    anticommuting = anticommuting_words(word for word, _ in rotations)
    coupled = {site for word in anticommuting if len(word.sites) > 1 for site in word.sites}
    places: dict[Word, list[int]] = defaultdict(list)
    for place, (word, _) in enumerate(rotations):
        if place not in opening or word.sites[0] not in coupled:
            places[word].append(place)
    # Three rotations make any one-qubit gate, so behind as many a compiler may have hidden any letter.
    lengths = Counter(rotations[place].word.sites for place in opening)
    may_prepare = {rotations[place].word for place in opening}
    may_prepare |= {Word(sites, letter) for sites, length in lengths.items() if length >= 3 for letter in "XYZ"}
    counts = {len(found) for word, found in places.items() if len(word.sites) > 1 and anticommuting[word]}
    for count in range(min(counts, default=1), 1, -1):
        # A word comes equally often in each step, and once more if the ends of neighbouring steps have merged.
        if any(found % count > 1 for found in counts):
            continue
        step = _last_step(rotations, places, anticommuting, may_prepare, count)
        if step is None:
            continue
        left = merged([*rotations, *_undone(step) * count])
        if {word for word, _ in left} <= may_prepare:
            return Cut(left, [step] * count)
    return None


def _last_step(
    rotations: list[Rotation],
    places: dict[Word, list[int]],
    anticommuting: dict[Word, list[Word]],
    opening: set[Word],
    count: int,
) -> list[Rotation] | None:
    step: dict[int, Rotation] = {}
    for word, found in places.items():
        angles = [rotations[place].angle for place in found]
        if not anticommuting[word]:  # then all of its rotations have merged into one
            step[found[0]] = Rotation(word, angles[0] / count)
            continue
        # The opening rotations are not among those found, so their words are short of a few.
        each = math.ceil(len(found) / count) if word in opening else len(found) // count
        if not each or not all(map(same_angle, angles[1 : -1 - each], angles[1 + each : -1])):
            return None
        step |= {place: rotations[place] for place in found[-each:]}
        if len(found) > each and not same_angle(angles[-1 - each], angles[-1]):
            # The end of the step before has merged with the start of this one.
            step[found[-1 - each]] = Rotation(word, angles[-1 - each] - angles[-1])
    return [step[place] for place in sorted(step)]


def _is_deep(rotations: Sequence[Rotation]) -> bool:
    """Whether the couplings come more often than in one step of second order."""
    couplings = [word for word, _ in merged(rotations) if len(word.sites) > 1]
    return len(couplings) >= 3 * len(set(couplings))


def _single_step(rotations: Sequence[Rotation], fenced: bool) -> Cut:
    """Without repeats to go by, opening rotations are preparation if they are unlike the rest."""
    opening = _opening(rotations)
    later = [rotation for place, rotation in enumerate(rotations) if place not in opening]
    if not later:
        return Cut([], [list(rotations)])
    apart = fenced or _is_deep(later)
    largest = max(abs(angle) for _, angle in later)
    preparing, doubtful = set(), ""
    for letter in "XYZ":
        turns = [rotations[place] for place in opening if rotations[place].word.letters == letter]
        size = sum(abs(angle) for _, angle in turns) / max(1, len({word for word, _ in turns}))
        # A compiler leaves traces of every letter, which are no sign that this one is a field.
        recurs = any(word.letters == letter and abs(angle) > _TRACE * size for word, angle in later)
        if turns and (size > _OUTSIZED * largest or (apart and not recurs)):
            preparing.add(letter)
        elif size > _TRACE * largest and not recurs:
            doubtful += letter
    preparation, undoing, step = [], [], []
    begun: set[tuple[int, ...]] = set()  # the qubits whose evolution has
    for place, rotation in enumerate(rotations):
        prepares = place in opening and rotation.word.letters in preparing
        if prepares:
            preparation.append(rotation)
        if prepares and rotation.word.sites in begun:
            # A compiler has put other rotations before it. To stay exact, the step undoes it and later repeats it.
            undoing.append(rotation)
        if not prepares or rotation.word.sites in begun:
            step.append(rotation)
            begun.add(rotation.word.sites)
    return Cut(preparation, [_undone(undoing) + step], doubtful)


def _undone(rotations: Sequence[Rotation]) -> list[Rotation]:
    return [Rotation(word, -angle) for word, angle in reversed(rotations)]


def recut(steps: list[list[Rotation]], count: int) -> list[list[Rotation]] | None:
    """The same rotations as `count` steps, which have the same words in the same order. None if they have not."""
    if len(steps) % count == 0:
        return [steps[0] * (len(steps) // count)] * count
    rotations = [rotation for step in steps for rotation in step]
    size, words = len(rotations) // count, [word for word, _ in rotations]
    if words != words[:size] * count:
        return None
    return [rotations[start : start + size] for start in range(0, len(rotations), size)]


def relative_sizes(steps: list[list[Rotation]]) -> Array | None:
    """Each step's share of the time, if the steps differ only in size, as those of an adaptive circuit do."""
    angles = np.array([[angle for _, angle in step] for step in steps])
    sizes = abs(angles).sum(axis=1)
    shapes = angles / sizes[:, None]
    return sizes / sizes.sum() if np.allclose(shapes, shapes[0], rtol=1e-4, atol=0) else None


def count_steps(steps: list[list[Rotation]]) -> int:
    """The number of equal steps or, if there is but one, the most into which it falls that differ only in size."""
    if len(steps) != 1:
        return len(steps) or 1
    length = len(steps[0])
    for count in range(length, 1, -1):
        if length % count == 0 and (parts := recut(steps, count)) and relative_sizes(parts) is not None:
            return count
    return 1
