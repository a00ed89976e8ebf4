"""The full Hilbert space and its symmetry sectors, each with its way of applying a Hamiltonian."""

import functools
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...arrays import Array
from ...operators.ansatz import Ansatz, Hamiltonian
from ...threads import side_by_side, stop_if_abandoned
from . import kernels
from .blocks import blocks_of

Permutation = tuple[int, ...]
Group = frozenset[Permutation]
Multiply = Callable[[Array, Array], None]  # writes H applied to each of one or two rows into its second argument

_LARGEST_SECTOR = 10**7  # dimension times sites; beyond it the sparse matrix outgrows the vectors it saves


class Space(ABC):
    """Vectors hold one amplitude for each orbit of bit strings under a group of site permutations."""

    sites: int
    dimension: int

    @abstractmethod
    def expand(self, vector: Array) -> Array:
        """All 2^sites amplitudes."""

    @abstractmethod
    def restrict(self, full: Array) -> Array: ...

    @abstractmethod
    def multiplier(self, hamiltonian: Hamiltonian) -> Multiply: ...

    @abstractmethod
    def transitions(self, ansatz: Ansatz, bras: Array, kets: Array) -> Array:
        """sum_n <bra_n|O_k|ket_n> for each generator O_k. Bras and kets are rows."""

    @abstractmethod
    def matrix(self, hamiltonian: Hamiltonian) -> Array:
        """The dense matrix."""


def _sites_first(vector: Array, sites: tuple[int, ...]) -> Array:
    """A view with one leg for each of the given sites, followed by the rest."""
    length = vector.size.bit_length() - 1
    return np.moveaxis(vector.reshape((2,) * length), sites, range(len(sites)))


def as_rows(vector: Array, sites: tuple[int, ...]) -> Array:
    """The amplitudes as a matrix whose row index runs over the given sites."""
    return _sites_first(vector, sites).reshape(2 ** len(sites), -1)


def add_product(matrix: Array, sites: tuple[int, ...], vector: Array, out: Array) -> None:
    target = _sites_first(out, sites)
    target += (matrix @ as_rows(vector, sites)).reshape(target.shape)


def _split_parts(vectors: Array) -> Array:
    """Legs (amplitude, real or imaginary, vector)."""
    return np.ascontiguousarray(np.stack([vectors.real.T, vectors.imag.T], axis=1))


class _Pattern(NamedTuple):
    """A sector's sparse matrix, as the kernels take it, for any amplitudes of an ansatz's words."""

    kinds: Array
    columns: Array
    to_values: scipy.sparse.csr_array
    by_generator: scipy.sparse.csr_array  # each generator's values


class FullSpace(Space):
    """Applies the blocks one by one, which needs no matrix of the size of the space."""

    def __init__(self, sites: int) -> None:
        self.sites, self.dimension = sites, 2**sites

    def expand(self, vector: Array) -> Array:
        return vector

    def restrict(self, full: Array) -> Array:
        return full

    def multiplier(self, hamiltonian: Hamiltonian) -> Multiply:
        blocks = blocks_of(hamiltonian.ansatz)
        matrices = blocks.matrices(blocks.to_table @ hamiltonian.amplitudes)

        def multiply_one(vector: Array, out: Array) -> None:
            out[:] = 0
            for sites, matrix in zip(blocks.sites, matrices, strict=True):
                stop_if_abandoned()
                add_product(matrix, sites, vector, out)

        def multiply(vectors: Array, out: Array) -> None:
            if len(vectors) == 2 and self.sites >= 14:
                side_by_side(lambda: multiply_one(vectors[0], out[0]), lambda: multiply_one(vectors[1], out[1]))
            else:
                for vector, row in zip(vectors, out, strict=True):
                    multiply_one(vector, row)

        return multiply

    def transitions(self, ansatz: Ansatz, bras: Array, kets: Array) -> Array:
        blocks = blocks_of(ansatz)
        table = np.zeros(blocks.offsets[-1], dtype=complex)
        for bra, ket in zip(bras, kets, strict=True):
            conjugate = bra.conj()
            for sites, matrix in zip(blocks.sites, blocks.matrices(table), strict=True):
                matrix += as_rows(conjugate, sites) @ as_rows(ket, sites).T
        return ansatz.mixing.T @ (blocks.to_table.T @ table)

    def matrix(self, hamiltonian: Hamiltonian) -> Array:
        return Sector(frozenset([tuple(range(self.sites))])).matrix(hamiltonian)


class Sector(Space):
    """The states that every permutation in the group leaves unchanged."""

    def __init__(self, group: Group) -> None:
        self.sites = len(next(iter(group)))
        labels = np.arange(2**self.sites, dtype=np.int32).reshape((2,) * self.sites)
        smallest = functools.reduce(np.minimum, (labels.transpose(permutation) for permutation in group)).ravel()
        self.representatives, orbit, sizes = np.unique(smallest, return_inverse=True, return_counts=True)
        self.orbit = orbit.astype(np.uint32)
        self.roots = np.sqrt(sizes)
        self.dimension = len(sizes)
        self._pattern = functools.lru_cache(maxsize=16)(self._build_pattern)

    def expand(self, vector: Array) -> Array:
        return (vector / self.roots)[self.orbit]

    def restrict(self, full: Array) -> Array:
        return full[self.representatives] * self.roots

    def _sources(self, ansatz: Ansatz) -> dict[int, list[Array]]:
        """For each bit flip, the places in the block table whose sum is each row's element."""
        blocks = blocks_of(ansatz)
        sources = defaultdict(list)
        for sites, flips, offset in zip(blocks.sites, blocks.flips, blocks.offsets, strict=False):
            bits = [(self.sites - 1 - site, len(sites) - 1 - position) for position, site in enumerate(sites)]
            local = np.sum([((self.representatives >> outer) & 1) << inner for outer, inner in bits], axis=0)
            for flip in flips:
                whole = sum(((flip >> inner) & 1) << outer for outer, inner in bits)
                sources[whole].append((offset + (local << len(sites)) + (local ^ flip)).astype(np.int32))
        return sources

    def _build_pattern(self, ansatz: Ansatz) -> _Pattern:
        # Elements that agree for one generic choice of coefficients agree for all. Whole numbers add exactly.
        generic = np.random.default_rng(0).integers(2**43, 2**44, ansatz.size).astype(float)
        table = blocks_of(ansatz).to_table @ (ansatz.mixing @ generic)
        sources = self._sources(ansatz)
        slots = len(sources) + -len(sources) % kernels.ROW_MULTIPLE
        kinds, columns = np.zeros((2, self.dimension, slots), dtype=np.uint32)
        kind_of: dict[complex, int] = {0: 0}
        places: list[Array] = [np.zeros(0, dtype=np.int32)]
        for slot, (flip, summands) in enumerate(sources.items()):
            values, rows, choice = np.unique(
                np.sum([table[part] for part in summands], axis=0), return_index=True, return_inverse=True
            )
            for value, row in zip(values.tolist(), rows.tolist(), strict=True):
                if kind_of.setdefault(value, len(places)) == len(places):
                    places.append(np.array([part[row] for part in summands]))
            kinds[:, slot] = np.array([kind_of[value] for value in values.tolist()])[choice]
            columns[:, slot] = self.orbit[self.representatives ^ flip]
        starts = np.cumsum([0, *map(len, places)])
        by_kind = np.ones(starts[-1]), np.concatenate(places), starts
        from_table = scipy.sparse.csr_array(by_kind, shape=(len(places), len(table)))
        to_values = from_table @ blocks_of(ansatz).to_table
        return _Pattern(kinds, columns, to_values, (to_values @ ansatz.mixing).T.tocsr())

    def multiplier(self, hamiltonian: Hamiltonian) -> Multiply:
        kinds, columns, to_values, _ = self._pattern(hamiltonian.ansatz)
        return functools.partial(kernels.multiply_pair, to_values @ hamiltonian.amplitudes, kinds, columns, self.roots)

    def transitions(self, ansatz: Ansatz, bras: Array, kets: Array) -> Array:
        kinds, columns, to_values, by_generator = self._pattern(ansatz)
        bras, kets = _split_parts(bras * self.roots), _split_parts(kets / self.roots)

        def from_rows(rows: slice) -> Array:
            totals = np.zeros(to_values.shape[0], dtype=complex)
            kernels.add_transitions(totals, kinds[rows], columns[rows], bras[rows], kets)
            return totals

        half = self.dimension // 2
        totals = side_by_side(lambda: from_rows(slice(half)), lambda: from_rows(slice(half, None)))
        return by_generator @ (totals[0] + totals[1])

    def each_transition(self, ansatz: Ansatz, bras: Array, kets: Array) -> Array:
        """<bra_n|O_k|ket_n> with legs (k, n)."""
        kinds, columns, to_values, by_generator = self._pattern(ansatz)
        totals = np.zeros((to_values.shape[0], 2, len(bras)))
        sides = _split_parts(bras * self.roots), _split_parts(kets / self.roots)
        kernels.add_each_transition(totals, kinds, columns, *sides)
        return by_generator @ (totals[:, 0] + 1j * totals[:, 1])

    def matrix(self, hamiltonian: Hamiltonian) -> Array:
        kinds, columns, to_values, _ = self._pattern(hamiltonian.ansatz)
        dense = np.zeros((self.dimension, self.dimension), dtype=complex)
        np.add.at(dense, (np.arange(self.dimension)[:, None], columns), (to_values @ hamiltonian.amplitudes)[kinds])
        return dense * np.outer(self.roots, 1 / self.roots)


def worth_a_sector(sites: int, group_order: int) -> bool:
    return group_order >= max(3, sites / 2) and 2**sites / group_order * sites <= _LARGEST_SECTOR


@functools.lru_cache(maxsize=8)
def space_of(group: Group) -> Space:
    sites = len(next(iter(group)))
    return Sector(group) if worth_a_sector(sites, len(group)) else FullSpace(sites)
