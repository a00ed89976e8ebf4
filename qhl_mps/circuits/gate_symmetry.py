"""The unit cell and the mirror symmetry that a circuit's gates have.

A product of rotations is fixed by two kinds of fact: the angles about each word, in order, and for each pair of
anticommuting words how their rotations interleave. A symmetry is a map of the sites that keeps every fact.
"""

import bisect
from collections import defaultdict
from collections.abc import Iterable, Sequence

from ..operators.actions import Rotation
from ..operators.chain import Chain, Symmetry
from ..operators.pauli import Word, word_on
from ..operators.periods import periods
from .rotations import anticommuting_words, merged, representatives

# By one word, its angles. By two, how many rotations about the second precede each one about the first.
_Facts = dict[tuple[Word, ...], tuple[float, ...]]


def rotation_symmetry(products: Iterable[Sequence[Rotation]], chain: Chain, most: Symmetry) -> Symmetry:
    """What all the products keep of the symmetry `most`. Without a period, the cell is the whole chain."""
    length, least = chain.length, most.unit_cell
    described = [_facts(merged(rotations)) for rotations in products]
    kind_of = {
        (number, words): (*(word.letters for word in words), fact)
        for number, facts in enumerate(described)
        for words, fact in facts.items()
    }

    def recurs(fact: tuple[int, tuple[Word, ...]], shift: int) -> bool:
        # Edge terms serve the ends of an open chain, provided that enough lies between them to show the period.
        needed = 2 * abs(shift) if abs(shift) > least else least + 1
        skip_ends = not chain.periodic and length - 2 >= needed
        return _recurs(described[fact[0]], fact[1], chain, shift, skip_ends)

    cell = next(periods(chain, range(least, max(least, length // 2) + 1, least), kind_of, recurs), length)
    mirror = most.mirror and length % cell == 0 and all(_is_mirrored(facts, length) for facts in described)
    return Symmetry(cell, mirror)


def _facts(rotations: Sequence[Rotation]) -> _Facts:
    rounded = representatives(angle for _, angle in rotations)
    places: dict[Word, list[int]] = defaultdict(list)
    for place, (word, _) in enumerate(rotations):
        places[word].append(place)
    facts: _Facts = {}
    for word, anticommuting in anticommuting_words(tuple(places)).items():
        facts[word,] = tuple(rounded[rotations[place].angle] for place in places[word])
        for other in anticommuting:
            facts[word, other] = tuple(bisect.bisect(places[other], place) for place in places[word])
    return facts


def _recurs(facts: _Facts, words: tuple[Word, ...], chain: Chain, shift: int, skip_ends: bool) -> bool:
    if not chain.periodic and not all(0 <= site + shift < chain.length for word in words for site in word.sites):
        return True
    images = tuple(word_on(((site + shift) % chain.length for site in word.sites), word.letters) for word in words)
    ends = {0, chain.length - 1} if skip_ends else set()

    def differs_at_an_end(word: Word, image: Word) -> bool:
        return not ends.isdisjoint(word.sites + image.sites) and facts.get((word,)) != facts.get((image,))

    return facts.get(images) == facts[words] or any(map(differs_at_an_end, words, images))


def _is_mirrored(facts: _Facts, length: int) -> bool:
    return all(
        facts.get(tuple(word_on((length - 1 - site for site in word.sites), word.letters) for word in words)) == fact
        for words, fact in facts.items()
    )
