"""Products of rotations exp(-i angle P) about Pauli strings P, as lists in order of time."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy.linalg

from ..common.arrays import Array
from ..operators.actions import Gate, Rotation
from ..operators.pauli import Word, anticommute, string_matrix
from .clifford import image_of


class Lump(Word):
    """Stands in for a word, where a gate is exp(-i sum of terms) and the terms do not commute. Its angle is 1."""

    terms: tuple[Rotation, ...]

    def __new__(cls, terms: Sequence[Rotation]) -> "Lump":
        sites = tuple(sorted({site for word, _ in terms for site in word.sites}))
        lump = super().__new__(cls, sites, "?" * len(sites))
        lump.terms = tuple(terms)
        return lump

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lump) and self.terms == other.terms

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.terms)


def gate_of(rotation: Rotation) -> Gate:
    lump, power = rotation
    if not isinstance(lump, Lump):
        return rotation.gate()
    generator = np.zeros((2 ** len(lump.sites),) * 2, dtype=complex)
    for word, angle in lump.terms:
        letter_at = dict(zip(*word, strict=True))
        generator += angle * string_matrix("".join(letter_at.get(site, "I") for site in lump.sites))
    return Gate(lump.sites, scipy.linalg.expm(-1j * power * generator))


def is_exact(rotations: Iterable[Rotation]) -> bool:
    return not any(isinstance(word, Lump) for word, _ in rotations)


def expanded(rotations: Iterable[Rotation]) -> Iterator[Rotation]:
    """With the terms of each lump in its place."""
    for rotation in rotations:
        if isinstance(rotation.word, Lump):
            yield from (Rotation(word, angle * rotation.angle) for word, angle in rotation.word.terms)
        else:
            yield rotation


def couplings_of(rotations: Iterable[Rotation]) -> list[Rotation]:
    return [rotation for rotation in rotations if len(rotation.word.sites) > 1]


def conjugated(rotation: Rotation, cliffords: Sequence[int]) -> Rotation:
    """C rotation C^dagger, where C is a Clifford gate on each site."""
    word, angle = rotation
    if isinstance(word, Lump):
        return Rotation(Lump([conjugated(term, cliffords) for term in word.terms]), angle)
    letters = ""
    for site, letter in zip(*word, strict=True):
        sign, image = image_of(cliffords[site], letter)
        letters += image
        angle *= sign
    return Rotation(Word(word.sites, letters), angle)


def words_of(rotations: Iterable[Rotation]) -> tuple[Word, ...]:
    return tuple(dict.fromkeys(word for word, _ in rotations))


def totals(rotations: Iterable[Rotation]) -> dict[Word, float]:
    """The sum of the angles about each word."""
    total: dict[Word, float] = defaultdict(float)
    for word, angle in expanded(rotations):
        total[word] += angle
    return dict(total)


def largest_angle(rotations: Iterable[Rotation]) -> float:
    return max((abs(angle) for _, angle in expanded(rotations)), default=0.0)


def has_both_signs(rotations: Iterable[Rotation]) -> bool:
    """Whether rotations about one word partly undo each other."""
    signed = {(word, angle > 0) for word, angle in rotations}
    return len(signed) > len({word for word, _ in signed})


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


@functools.lru_cache(maxsize=2**16)
def _anticommute(first: Word, second: Word) -> bool:
    return isinstance(first, Lump) or isinstance(second, Lump) or anticommute(first, second)


def same_angle(first: float, second: float) -> bool:
    """Equal but for the digits that a file leaves out."""
    return math.isclose(first, second, rel_tol=1e-6, abs_tol=min(2e-7, 1e-3 * abs(first)))


def merged(rotations: Sequence[Rotation]) -> list[Rotation]:
    """The same unitary, with rotations about one word added up wherever no anticommuting one comes between them."""
    anticommuting = anticommuting_words(words_of(rotations))
    kept: dict[int, Rotation] = {}
    places = {word: [-1] for word in anticommuting}  # of the kept rotations about each word, after a placeholder
    obstacles = {word: [places[other] for other in others] for word, others in anticommuting.items()}
    for place, (word, angle) in enumerate(rotations):
        if not angle:
            continue
        last = places[word][-1]
        if last < 0 or any(others[-1] > last for others in obstacles[word]):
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
