"""The full Hilbert space and its symmetry sectors, each with its way of applying a Hamiltonian."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ...common.arrays import Array
from ...common.threads import side_by_side, stop_if_abandoned
from ...operators.ansatz import Ansatz, Hamiltonian
from . import kernels
from .blocks import blocks_of
from .pattern import build_pattern

Permutation = tuple[int, ...]
Group = frozenset[Permutation]
Multiply = Callable[[Array, Array], None]  # writes H applied to each of one or two rows into its second argument

_LARGEST_SECTOR = 10**7  # dimension times sites; beyond it the sparse matrix outgrows the vectors it saves


def no_symmetry(sites: int) -> Group:
    return frozenset([tuple(range(sites))])


def _sites_of(group: Group) -> int:
    return len(next(iter(group)))


class Space(ABC):
    """Vectors hold one amplitude for each orbit of bit strings under a group of site permutations."""

    def __init__(self, group: Group, dimension: int) -> None:
        self.sites, self.group, self.dimension = _sites_of(group), group, dimension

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


@functools.lru_cache(maxsize=4096)
def _order_of_legs(length: int, first: tuple[int, ...]) -> tuple[int, ...]:
    """Remembered, since on a short chain `numpy.moveaxis` takes longer than the arithmetic."""
    return (*first, *(site for site in range(length) if site not in first))


def _sites_first(vector: Array, sites: tuple[int, ...]) -> Array:
    """A view with one leg for each of the given sites, followed by the rest."""
    length = vector.size.bit_length() - 1
    return vector.reshape((2,) * length).transpose(_order_of_legs(length, tuple(sites)))


def as_rows(vector: Array, sites: tuple[int, ...]) -> Array:
    """The amplitudes as a matrix whose row index runs over the given sites."""
    return _sites_first(vector, sites).reshape(2 ** len(sites), -1)


def add_product(matrix: Array, sites: tuple[int, ...], vector: Array, out: Array) -> None:
    target = _sites_first(out, sites)
    target += (matrix @ as_rows(vector, sites)).reshape(target.shape)


def _split_parts(vectors: Array) -> Array:
    """Legs (amplitude, real or imaginary, vector)."""
    return np.ascontiguousarray(np.stack([vectors.real.T, vectors.imag.T], axis=1))


class FullSpace(Space):
    """Applies the blocks one by one, which needs no matrix of the size of the space."""

    def __init__(self, sites: int) -> None:
        super().__init__(no_symmetry(sites), 2**sites)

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
        return Sector(self.group).matrix(hamiltonian)


class Sector(Space):
    """The states that every permutation in the group leaves unchanged."""

    def __init__(self, group: Group) -> None:
        # The smallest bit string of each orbit stands for it.
        sites = _sites_of(group)
        bit_strings = np.arange(2**sites, dtype=np.int32).reshape((2,) * sites)
        images = (bit_strings.transpose(permutation) for permutation in group)
        smallest = functools.reduce(np.minimum, images).ravel()
        self.representatives, orbit, sizes = np.unique(smallest, return_inverse=True, return_counts=True)
        super().__init__(group, dimension=len(sizes))
        self.orbit = orbit.astype(np.uint32)  # of each bit string
        self.roots = np.sqrt(sizes)  # a basis state is the sum over its orbit, divided by this
        self._pattern = functools.lru_cache(maxsize=16)(
            functools.partial(build_pattern, self.sites, self.representatives, self.orbit)
        )

    def expand(self, vector: Array) -> Array:
        return (vector / self.roots)[self.orbit]

    def restrict(self, full: Array) -> Array:
        return full[self.representatives] * self.roots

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

        def of_pairs(pairs: slice) -> Array:
            sides = _split_parts(bras[pairs] * self.roots), _split_parts(kets[pairs] / self.roots)
            totals = np.zeros((to_values.shape[0], *sides[0].shape[1:]))
            kernels.add_each_transition(totals, kinds, columns, *sides)
            return by_generator @ (totals[:, 0] + 1j * totals[:, 1])

        half = len(bras) // 2
        return np.hstack(side_by_side(lambda: of_pairs(slice(half)), lambda: of_pairs(slice(half, None))))

    def matrix(self, hamiltonian: Hamiltonian) -> Array:
        kinds, columns, to_values, _ = self._pattern(hamiltonian.ansatz)
        dense = np.zeros((self.dimension, self.dimension), dtype=complex)
        np.add.at(dense, (np.arange(self.dimension)[:, None], columns), (to_values @ hamiltonian.amplitudes)[kinds])
        return dense * np.outer(self.roots, 1 / self.roots)


def worth_a_sector(sites: int, group_order: int) -> bool:
    return group_order >= max(3, sites / 2) and 2**sites / group_order * sites <= _LARGEST_SECTOR


@functools.lru_cache(maxsize=16)
def space_of(group: Group) -> Space:
    sites = _sites_of(group)
    return Sector(group) if worth_a_sector(sites, len(group)) else FullSpace(sites)
