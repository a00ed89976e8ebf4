"""The metric of a long disordered chain, from overlapping exact patches, at a cost linear in the length.

Seen from the initial product state, a change of the coefficient k adds the vector J_k = -i * integral of O_k(s) psi,
in which a few spins near O_k are flipped. A patch around O_k gives the amplitude of each such pattern of flips. The
patterns mean the same in every patch, so the metric 2 Re <J_k|J_l> is a product of sparse matrices. That makes it
banded, and positive however inaccurate the patches are.
"""

import functools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from ...common.arrays import Array
from ...common.threads import parallel_map
from ...operators.ansatz import Ansatz
from ...operators.pauli import row_phases
from ...operators.states import ProductState
from .metric import time_integrals
from .patch import Patch, PatchWords, WordIndex

PATCH_SITES = 8
_STRIDE = 2
_ROWS = np.arange(2**PATCH_SITES)


class _Piece(NamedTuple):
    """A patch, and what it gives to J."""

    patch: Patch
    inside: PatchWords
    own: Array  # positions in `inside` of the words for which this patch is the most central
    patterns: Array  # the column of J for each pattern of flips, but that of no flip


class SparseMetric:
    """As `StateMetric`, but sparse. Words longer than a patch are left out: see `covered`."""

    def __init__(self, ansatz: Ansatz, initial: ProductState) -> None:
        self.ansatz, self.initial, chain = ansatz, initial, ansatz.chain
        extents = [chain.extent(word) for word in ansatz.words]
        owned_by = defaultdict(list)
        for number, (first, length) in enumerate(extents):
            if length <= PATCH_SITES:
                owned_by[self._home(first, length)].append(number)
        index = WordIndex(ansatz.words)
        columns: dict[int, int] = {}
        self.pieces = []
        for first, own in owned_by.items():
            patch = Patch((first + offset) % chain.length for offset in range(PATCH_SITES))
            inside = index.within(patch)
            flipped = [0]
            for site in reversed(patch.sites):
                flipped += [pattern | 1 << site for pattern in flipped]
            patterns = np.array([columns.setdefault(pattern, len(columns)) for pattern in flipped[1:]])
            self.pieces.append(_Piece(patch, inside, np.searchsorted(inside.numbers, own), patterns))
        self.shape = len(ansatz.words), len(columns)
        is_too_long = np.array([length > PATCH_SITES for _, length in extents], dtype=float)
        self.covered = abs(ansatz.mixing).T @ is_too_long == 0  # by generator

    def _home(self, first: int, length: int) -> int:
        """The first site of the patch in whose middle a word lies."""
        chain, spare = self.ansatz.chain, PATCH_SITES - length
        start = min(max(_STRIDE * round((first - spare / 2 + 0.1) / _STRIDE), first - spare), first)
        return start % chain.length if chain.periodic else min(max(start, 0), chain.length - PATCH_SITES)

    def at(self, coefficients: Array, time: float) -> scipy.sparse.csr_array:
        amplitudes = self.ansatz.mixing @ coefficients
        values = parallel_map(lambda piece: self._flip_amplitudes(piece, amplitudes, time), self.pieces)
        rows = [np.repeat(piece.inside.numbers[piece.own], len(piece.patterns)) for piece in self.pieces]
        columns = [np.tile(piece.patterns, len(piece.own)) for piece in self.pieces]
        entries = np.concatenate(values, axis=None), (np.concatenate(rows), np.concatenate(columns))
        jacobian = self.ansatz.mixing.T @ scipy.sparse.csr_array(entries, shape=self.shape)
        return scipy.sparse.csr_array(2 * (jacobian @ jacobian.conj().T).real)

    def _flip_amplitudes(self, piece: _Piece, amplitudes: Array, time: float) -> Array:
        """J with legs (own word, pattern of flips)."""
        inside, kets = piece.inside, piece.patch.state(self.initial).kets
        matrix = inside.matrix(amplitudes[inside.numbers])
        energies, eigenstates = scipy.linalg.eigh(matrix, overwrite_a=True, check_finite=False)
        kept_and_flipped = (np.array([[up.conjugate(), down.conjugate()], [-down, up]]) for up, down in kets)
        flip_bras = functools.reduce(np.kron, kept_and_flipped)
        to_flips = flip_bras @ eigenstates
        # As in StateMetric: J[a] = <a|O|w_a>, where w_a is the initial state weighted by an integral over time.
        weighted = eigenstates @ (time_integrals(energies, time) * to_flips[0].conj()).T
        bras, by_flips, jacobian = eigenstates.conj(), {}, []
        for flips, signs in zip(inside.flips[piece.own].tolist(), inside.signs[piece.own].tolist(), strict=True):
            if flips not in by_flips:
                by_flips[flips] = bras * weighted[_ROWS ^ flips]
            jacobian.append(_phases(flips, signs) @ by_flips[flips])
        return np.array(jacobian) @ to_flips[1:].T


@functools.lru_cache(maxsize=4096)
def _phases(flips: int, signs: int) -> Array:
    return row_phases(flips, signs, _ROWS)
