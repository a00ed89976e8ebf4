"""Two-qubit rotations that a tool has spelled out with several gates."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..operators.actions import Gate
from ..operators.pairs import on_pair
from ..operators.pauli import string_matrix
from .clifford import ROUNDING, pauli_parts

_LONGEST_SPELLING = 32  # gates; Cirq spells out one two-qubit rotation with about 20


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
