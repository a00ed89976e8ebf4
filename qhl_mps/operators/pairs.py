"""Gates on a pair of qubits: multiplying them up, splitting them, and swaps."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from .actions import Gate
from .clifford import ROUNDING, pauli_parts
from .pauli import string_matrix

_LONGEST_SPELLING = 32  # gates; Cirq spells out one two-qubit rotation with about 20
SWAP = np.eye(4, dtype=complex)[[0, 2, 1, 3]]


def on_pair(gate: Gate, pair: tuple[int, ...]) -> Array:
    """The matrix, on a pair of qubits, of a gate that acts on one or both."""
    if len(gate.sites) == 2:
        return gate.matrix if gate.sites == pair else SWAP @ gate.matrix @ SWAP
    return np.kron(gate.matrix, np.eye(2)) if gate.sites[0] == pair[0] else np.kron(np.eye(2), gate.matrix)


def nearest_product(matrix: Array) -> tuple[Array, Array, float]:
    """One-qubit gates A and B whose Kronecker product is nearest to a two-qubit gate, and the weight that it misses."""
    left, values, right = np.linalg.svd(matrix.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4))
    return _nearest_unitary(left[:, 0]), _nearest_unitary(right[0]), float(np.sum(values[1:] ** 2)) / 4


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


def with_rotations_restored(gates: Sequence[Gate]) -> Iterator[Gate]:
    """The same circuit, with one gate for each stretch that spells out a single two-qubit rotation."""
    start = 0
    while start < len(gates):
        gate, length = _spelled_rotation(gates[start : start + _LONGEST_SPELLING]) or (gates[start], 1)
        yield gate
        start += length


def _spelled_rotation(gates: Sequence[Gate]) -> tuple[Gate, int] | None:
    pair = next((gate.sites for gate in gates if len(gate.sites) == 2), None)
    product = np.eye(4, dtype=complex)
    for length, gate in enumerate(gates, start=1):
        if pair is None or not set(gate.sites) <= set(pair):
            break
        product = on_pair(gate, pair) @ product
        parts = pauli_parts(product, ROUNDING)
        if len(parts) == 2 and "II" in parts and "I" not in max(parts):
            # Made anew from its parts, to leave out what the file's rounding has added.
            return Gate(pair, parts["II"] * np.eye(4) + parts[max(parts)] * string_matrix(max(parts))), length
    return None
