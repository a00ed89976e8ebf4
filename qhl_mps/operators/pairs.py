"""Gates on a pair of qubits: multiplying them up, splitting them, and swaps."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from .actions import Gate

SWAP = np.eye(4, dtype=complex)[[0, 2, 1, 3]]


def on_pair(gate: Gate, pair: tuple[int, ...]) -> Array:
    """The matrix, on a pair of qubits, of a gate that acts on one or both."""
    if len(gate.sites) == 2:
        return gate.matrix if gate.sites == pair else SWAP @ gate.matrix @ SWAP
    return np.kron(gate.matrix, np.eye(2)) if gate.sites[0] == pair[0] else np.kron(np.eye(2), gate.matrix)


class Product(NamedTuple):
    first: Array
    second: Array
    missed: float  # the weight of the gate that their Kronecker product leaves out, from 0 to 1


def nearest_product(matrix: Array) -> Product:
    """The one-qubit gates whose Kronecker product is nearest to a two-qubit gate."""
    left, values, right = np.linalg.svd(by_qubit(matrix))
    missed = float(np.sum(values[1:] ** 2)) / 4
    return Product(_nearest_unitary(left[:, 0]), _nearest_unitary(right[0]), missed)


def by_qubit(matrices: Array) -> Array:
    """Two-qubit gates with one qubit's indices as the row, and the other's as the column. A product has rank 1."""
    return matrices.reshape(-1, 2, 2, 2, 2).transpose(0, 1, 3, 2, 4).reshape(matrices.shape)


def _nearest_unitary(elements: Array) -> Array:
    left, _, right = np.linalg.svd(elements.reshape(2, 2))
    return left @ right


def swaps_for(sources: Sequence[int]) -> Iterator[Gate]:
    """Swaps that bring what is on qubit sources[j] to qubit j."""
    place_of, held_by = list(range(len(sources))), list(range(len(sources)))
    for qubit, source in enumerate(sources):
        place, displaced = place_of[source], held_by[qubit]
        if place != qubit:
            yield Gate((qubit, place), SWAP)
            held_by[place], place_of[displaced] = displaced, place
