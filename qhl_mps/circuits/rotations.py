"""Products of rotations exp(-i angle P) about Pauli strings P, as lists in order of time."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ..common.arrays import Array
from ..operators.actions import Rotation
from ..operators.pauli import Word, anticommute


def words_of(rotations: Iterable[Rotation]) -> tuple[Word, ...]:
    return tuple(dict.fromkeys(word for word, _ in rotations))


def totals(rotations: Iterable[Rotation]) -> dict[Word, float]:
    """The sum of the angles about each word."""
    total: dict[Word, float] = defaultdict(float)
    for word, angle in rotations:
        total[word] += angle
    return dict(total)


def angles_by_word(rotations: Iterable[Rotation]) -> dict[Word, list[float]]:
    """In order of time, and without the digits that a file leaves out."""
    angles = defaultdict(list)
    for word, angle in rotations:
        angles[word].append(float(f"{angle:.5g}"))
    return dict(angles)


def largest_angle(rotations: Iterable[Rotation]) -> float:
    return max((abs(angle) for _, angle in rotations), default=0.0)


def undone(rotations: Sequence[Rotation]) -> list[Rotation]:
    return [Rotation(word, -angle) for word, angle in reversed(rotations)]


@functools.lru_cache(maxsize=16)
def anticommuting_words(words: tuple[Word, ...]) -> dict[Word, list[Word]]:
    """For each word, those that anticommute with it. Only the order among these matters in a circuit."""
    anticommuting: dict[Word, list[Word]] = {}
    on_site: dict[int, list[Word]] = defaultdict(list)
    for word in words:
        nearby = dict.fromkeys(other for site in word.sites for other in on_site[site])
        anticommuting[word] = [other for other in nearby if _anticommute(word, other)]
        for other in anticommuting[word]:
            anticommuting[other].append(word)
        for site in word.sites:
            on_site[site].append(word)
    return anticommuting


_anticommute = functools.lru_cache(maxsize=2**16)(anticommute)


def same_angle(first: float, second: float) -> bool:
    """Equal but for the digits that a file leaves out."""
    return math.isclose(first, second, rel_tol=1e-6, abs_tol=min(2e-7, 1e-3 * abs(first)))


def merged(rotations: Sequence[Rotation]) -> list[Rotation]:
    """The same unitary, with rotations about one word added up wherever no anticommuting one comes between them."""
    anticommuting = anticommuting_words(words_of(rotations))
    kept: dict[int, Rotation] = {}
    places = {word: [-1] for word in anticommuting}  # of the kept rotations about each word, after a placeholder
    for place, (word, angle) in enumerate(rotations):
        if not angle:
            continue
        last = places[word][-1]
        if last < 0 or any(places[other][-1] > last for other in anticommuting[word]):
            kept[place] = Rotation(word, angle)
            places[word].append(place)
        elif same_angle(angle, -kept[last].angle):
            del kept[places[word].pop()]
        else:
            kept[last] = Rotation(word, kept[last].angle + angle)
    return list(kept.values())


def representatives(angles: Iterable[float]) -> dict[float, float]:
    """One value for each group of angles that are the same, so that they can be compared with ==."""
    chosen: dict[float, float] = {}
    current = math.inf
    for angle in sorted(set(angles)):
        chosen[angle] = current = current if same_angle(angle, current) else angle
    return chosen


def layers_from_the_end(rotations: Sequence[Rotation]) -> list[int]:
    """For each rotation, how many layers of commuting ones must follow it."""
    anticommuting = anticommuting_words(words_of(rotations))
    reached = dict.fromkeys(anticommuting, -1)
    layers = []
    for word, _ in reversed(rotations):
        reached[word] = 1 + max((reached[other] for other in anticommuting[word]), default=-1)
        layers.append(reached[word])
    return layers[::-1]


def are_equal(first: Sequence[Rotation], second: Sequence[Rotation]) -> bool:
    if len(first) != len(second):
        return False
    return all(a.word == b.word and same_angle(a.angle, b.angle) for a, b in zip(first, second, strict=True))


def distinct_steps(steps: Sequence[list[Rotation]]) -> list[list[Rotation]]:
    """Without the steps that repeat the one before. Equal steps are one and the same list."""
    return [next(equal) for _, equal in itertools.groupby(steps, key=id)]


def relative_sizes(steps: Sequence[Sequence[Rotation]]) -> Array | None:
    """Each step's share of the time, if the steps differ only in size, as those of an adaptive circuit do."""
    words = [word for word, _ in steps[0]]
    if not words or any([word for word, _ in step] != words for step in steps):
        return None
    angles = np.array([[angle for _, angle in step] for step in steps])
    sizes = abs(angles).sum(axis=1)
    shapes = angles / sizes[:, None]
    return sizes / sizes.sum() if np.allclose(shapes, shapes[0], rtol=1e-4, atol=0) else None
