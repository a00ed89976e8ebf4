"""The unit cell and the mirror symmetry that a circuit's gates have.

A product of rotations is fixed by two kinds of fact: the angles about each word, in order, and for each pair of rival
words how their rotations interleave. A symmetry is a map of the sites that keeps every fact.
"""

import bisect
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from .actions import Gate
from .chain import Chain, Symmetry
from .pauli import Word, word_on
from .rotations import Rotation, as_rotations, merged, representatives, rivals_of

# By one word, its angles. By two, how many rotations about the second precede each one about the first.
_Facts = dict[tuple[Word, ...], tuple[float, ...]]


def gate_symmetry(circuits: Iterable[Sequence[Gate]], chain: Chain, most: Symmetry) -> Symmetry:
    """What all the circuits keep of the symmetry `most`. That is the answer too if one is not made of rotations."""
    products = []
    for gates in circuits:
        readings = (as_rotations(gates, small_angles) for small_angles in (False, True))
        choices = [found.rotations for found in readings if found and found.clifford.is_identity]
        if not choices:
            return most
        products.append(min(choices, key=_intricacy))
    return rotation_symmetry(products, chain, most)


def _intricacy(rotations: list[Rotation]) -> tuple[int, float]:
    return len({word for word, _ in rotations}), round(sum(abs(angle) for _, angle in rotations), 3)


def rotation_symmetry(products: Iterable[Sequence[Rotation]], chain: Chain, most: Symmetry) -> Symmetry:
    """What all the products keep of the symmetry `most`. Without a period, the cell is the whole chain."""
    length, least = chain.length, most.unit_cell
    described = [_facts(merged(rotations)) for rotations in products]
    cell = length
    for shift in range(least, max(least, length // 2) + 1, least):
        if chain.periodic and length % shift:
            continue
        # Edge terms serve the ends of an open chain, provided that enough lies between them to show the period.
        skip_ends = not chain.periodic and length - 2 >= (2 * shift if shift > least else shift + 1)
        if all(_repeats(facts, chain, shift, skip_ends) for facts in described):
            cell = shift
            break
    mirror = most.mirror and length % cell == 0 and all(_is_mirrored(facts, length) for facts in described)
    return Symmetry(cell, mirror)


def _facts(rotations: Sequence[Rotation]) -> _Facts:
    rounded = representatives(angle for _, angle in rotations)
    places: dict[Word, list[int]] = defaultdict(list)
    for place, (word, _) in enumerate(rotations):
        places[word].append(place)
    facts: _Facts = {}
    for word, rivals in rivals_of(places).items():
        facts[word,] = tuple(rounded[rotations[place].angle] for place in places[word])
        for rival in rivals:
            facts[word, rival] = tuple(bisect.bisect(places[rival], place) for place in places[word])
    # The rarest come first, so that a single impurity rules out each wrong period at once.
    kinds = {words: (*(word.letters for word in words), fact) for words, fact in facts.items()}
    counts = Counter(kinds.values())
    return {words: facts[words] for words in sorted(facts, key=lambda words: counts[kinds[words]])}


def _repeats(facts: _Facts, chain: Chain, shift: int, skip_ends: bool) -> bool:
    ends = {0, chain.length - 1} if skip_ends else set()

    def differs_at_an_end(word: Word, image: Word) -> bool:
        return not ends.isdisjoint(word.sites + image.sites) and facts.get((word,)) != facts.get((image,))

    for words, fact in facts.items():
        for step in (shift, -shift):
            if not chain.periodic and not all(0 <= s + step < chain.length for word in words for s in word.sites):
                continue
            images = tuple(word_on(((s + step) % chain.length for s in word.sites), word.letters) for word in words)
            if facts.get(images) != fact and not any(map(differs_at_an_end, words, images)):
                return False
    return True


def _is_mirrored(facts: _Facts, length: int) -> bool:
    return all(
        facts.get(tuple(word_on((length - 1 - site for site in word.sites), word.letters) for word in words)) == fact
        for words, fact in facts.items()
    )
