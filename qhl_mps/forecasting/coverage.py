"""How much of the Trotter error the patches can see at all.

Patches of three sizes may agree because all three miss the same thing, such as a long string or a distant coupling.
So the sum over patches is also tried on a stand-in for the error, whose true total is known:

    g = sum over strings a of w_a (sum of w_b over the strings b that anticommute with a)^2,

where w is a string's total angle, squared. It counts the double commutators [b', [b, a]].
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from ..backends.exact.patch import Patch, WordIndex
from ..common.arrays import Array
from ..operators.pauli import Word
from .cutting import CircuitArrays


def _incidence(rows: Sequence[Sequence[int]], width: int) -> scipy.sparse.csr_array:
    """A matrix with ones in the listed columns of each row."""
    columns = np.array([column for row in rows for column in row], dtype=np.int64)
    bounds = np.cumsum([0, *map(len, rows)])
    return scipy.sparse.csr_array((np.ones(len(columns), dtype=np.int64), columns, bounds), shape=(len(rows), width))


def _anticommuting(words: Sequence[Word], qubits: int) -> scipy.sparse.csr_array:
    """Ones for the pairs in which a flip meets a sign an odd number of times."""
    flips = _incidence([[site for site, letter in zip(*word, strict=True) if letter != "Z"] for word in words], qubits)
    signs = _incidence([[site for site, letter in zip(*word, strict=True) if letter != "X"] for word in words], qubits)
    meetings = flips @ signs.T + signs @ flips.T
    meetings.data %= 2
    meetings.eliminate_zeros()
    return meetings


class Coverage:
    def __init__(self, arrays: CircuitArrays) -> None:
        self.arrays, self.index = arrays, WordIndex(arrays.words)
        self.weights = (arrays.strengths / (arrays.strengths.max(initial=0.0) or 1.0)) ** 2
        self.anticommuting = _anticommuting(arrays.words, arrays.circuit.qubits)

    def _stand_in(self, groups: Sequence[Sequence[int]]) -> Array:
        """g of each group of words."""
        weights = _incidence(groups, len(self.weights)) * self.weights
        partners = weights @ self.anticommuting
        return (weights * partners * partners).sum(axis=1)

    def of(self, patches: Sequence[Patch]) -> float:
        """From 0 to 1, for the patches of `growing_patches`."""
        words, counted = self.arrays.words, self.arrays.circuit.counted
        up_to_the_end, up_to_the_start = (
            [number for number, word in enumerate(words) if word.sites[-1] < end]
            for end in (counted.stop, counted.start)
        )
        total = float(np.subtract(*self._stand_in([up_to_the_end, up_to_the_start])))
        inside = [self.index.numbers_within(patch) for patch in patches]
        without_the_first = [
            [number for number in numbers if patch.sites[0] not in words[number].sites]
            for patch, numbers in zip(patches, inside, strict=True)
        ]
        seen = float((self._stand_in(inside) - self._stand_in(without_the_first)).sum())
        return min(max(seen / total, 0.0), 1.0) if total else 1.0
