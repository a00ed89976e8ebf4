"""A patch: a few qubits of a large system, cut out so that they can be run exactly.

Whatever lies wholly within the patch is kept, and whatever crosses its border is dropped. The qubits may lie anywhere,
on any graph. `CouplingGraph.neighbourhood` chooses them, and `patch_runs` runs what is cut here.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...common.arrays import Array
from ...operators.ansatz import Ansatz
from ...operators.chain import Chain
from ...operators.pauli import Word, row_phases, word_on
from ...operators.states import ProductState


class Patch:
    """Its qubits are numbered by their places in `sites`. The first is the highest bit of a statevector."""

    def __init__(self, sites: Iterable[int]) -> None:
        self.sites = tuple(sites)
        self.place_of = {site: place for place, site in enumerate(self.sites)}

    def __len__(self) -> int:
        return len(self.sites)

    def holds(self, word: Word) -> bool:
        return all(site in self.place_of for site in word.sites)

    def places(self, sites: Iterable[int]) -> tuple[int, ...]:
        return tuple(self.place_of[site] for site in sites)

    def word(self, word: Word) -> Word:
        """A word that the patch holds, in the patch's own numbering."""
        return word_on(self.places(word.sites), word.letters)

    def ansatz(self, whole: Ansatz) -> Ansatz:
        """With the same parameters, for an exact simulator of the patch."""
        inside = ([(self.word(word), factor) for word, factor in one if self.holds(word)] for one in whole.generators())
        return Ansatz(Chain(len(self), "open"), inside)

    def state(self, whole: ProductState) -> ProductState:
        return ProductState(whole.kets[np.array(self.sites) % len(whole.kets)], {})


class PatchWords(NamedTuple):
    """Those of a list of words that lie within a patch, in their order, as bit masks on it."""

    numbers: Array  # their places in the list, so that values[numbers] are their angles or amplitudes
    flips: Array
    signs: Array
    qubits: int

    def to_matrix(self) -> scipy.sparse.coo_array:
        """The linear map from these words' amplitudes to the flattened matrix of their sum."""
        rows, flips, signs = np.arange(2**self.qubits), self.flips[:, None], self.signs[:, None]
        entries = (rows << self.qubits) + (rows ^ flips)
        where = entries.ravel(), np.repeat(np.arange(len(flips)), len(rows))
        shape = 4**self.qubits, len(flips)
        return scipy.sparse.coo_array((row_phases(flips, signs, rows).ravel(), where), shape=shape)

    def matrix(self, amplitudes: Array) -> Array:
        return (self.to_matrix() @ amplitudes).reshape(2**self.qubits, -1)


class WordIndex:
    """A list of words, from which a patch is cut at a cost that does not grow with the system."""

    def __init__(self, words: Sequence[Word]) -> None:
        self.words = words
        self.starting_at: dict[int, list[int]] = defaultdict(list)
        for number, word in enumerate(words):
            self.starting_at[word.sites[0]].append(number)

    def numbers_within(self, patch: Patch) -> list[int]:
        near = (number for site in patch.sites for number in self.starting_at.get(site, ()))
        return sorted(number for number in near if patch.holds(self.words[number]))

    def within(self, patch: Patch) -> PatchWords:
        numbers = self.numbers_within(patch)
        masks = [patch.word(self.words[number]).masks(len(patch)) for number in numbers]
        flips, signs = np.array(masks, dtype=np.int64).reshape(-1, 2).T.copy()
        return PatchWords(np.array(numbers, dtype=np.int64), flips, signs, len(patch))
