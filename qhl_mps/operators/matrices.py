"""Sums of words as sparse matrices."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from ..common.arrays import Array
from .pauli import Word, row_phases


def sparse_matrix(words: Sequence[Word], amplitudes: Array, sites: int) -> scipy.sparse.csr_array:
    """Site 0 is the highest bit."""
    rows = np.arange(2**sites)
    by_flips: dict[int, Array] = defaultdict(lambda: np.zeros(len(rows), dtype=complex))
    for word, amplitude in zip(words, amplitudes, strict=True):
        flips, signs = word.masks(sites)
        by_flips[flips] += amplitude * row_phases(flips, signs, rows)
    values = np.array(list(by_flips.values()), dtype=complex).T.ravel()
    columns = (rows[:, None] ^ np.array(list(by_flips), dtype=int)).ravel()
    starts = len(by_flips) * np.arange(len(rows) + 1)
    matrix = scipy.sparse.csr_array((values, columns, starts), shape=(len(rows), 2**sites))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
