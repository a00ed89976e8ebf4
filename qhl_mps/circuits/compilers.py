"""The traces that a compiler leaves in a circuit."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..operators.actions import Gate
from ..operators.pairs import SWAP
from ..operators.pauli import rotation_matrix, string_matrix
from .clifford import ROUNDING, as_key, from_key
from .diagram import Coupling
from .gate_parts import gate_parts
from .spelled_rotations import cliffords_of, on_each, with_sandwiches_restored

HADAMARD = np.array([[1, 1], [1, -1]], dtype=complex) / 2**0.5
_SX = np.exp(0.25j * math.pi) * rotation_matrix("X", math.pi / 4)
_CX = np.eye(4, dtype=complex)[[0, 3, 2, 1]]  # its target is its first qubit
_ECR = (string_matrix("IX") - string_matrix("XY")) / 2**0.5

# A device's gate is CX between one-qubit gates. Here are those that follow CX, and those that follow its reverse, as
# Qiskit chooses them.
_NATIVE_GATES = [
    (_CX, np.eye(4), np.kron(HADAMARD, HADAMARD)),
    (np.diag([1, 1, 1, -1]), np.kron(HADAMARD, np.eye(2)), np.kron(np.eye(2), HADAMARD)),
    (_ECR, string_matrix("IX"), np.kron(HADAMARD @ string_matrix("X"), HADAMARD)),
]


def looks_compiled(gates: Iterable[Gate]) -> bool:
    """People write rotations about the axes, and Hadamard gates. Compilers write SX, or general gates."""
    keys = {as_key(gate.matrix) for gate in gates if len(gate.sites) == 1}
    is_hadamard = {key: abs(from_key(key) - HADAMARD).max() < ROUNDING for key in keys}
    if any(len(gate_parts(key).turns) > 1 and not is_hadamard[key] for key in keys):
        return True
    return any(abs(from_key(key) - _SX).max() < ROUNDING for key in keys) and not any(is_hadamard.values())


def with_cx_restored(gates: Sequence[Gate]) -> list[Gate]:
    """Undo a compiler's spelling of CX. Then a coupling along Z needs no change of basis, as it was written.

    A device may have its gate in only one direction. Where CX was reversed for that, every ZZ has become XX.
    """
    forwards = list(_restored(gates, set()))
    letters: dict[tuple[int, ...], set[str]] = defaultdict(set)
    for item in with_sandwiches_restored(forwards):
        if isinstance(item, Coupling):
            letters[item.sites].update(word.letters for word, _ in item.rotations)
    reversed_pairs = {pair for pair, found in letters.items() if found == {"XX"}}
    return list(_restored(gates, reversed_pairs)) if reversed_pairs else forwards


def _restored(gates: Iterable[Gate], reversed_pairs: set[tuple[int, ...]]) -> Iterator[Gate]:
    for gate in gates:
        is_reversed = tuple(sorted(gate.sites)) in reversed_pairs
        around = _around_cx(as_key(gate.matrix), is_reversed) if len(gate.sites) == 2 else None
        if around is None:
            yield gate
        else:
            yield from on_each(gate.sites, around[0])
            yield Gate(gate.sites[::-1] if is_reversed else gate.sites, _CX)
            yield from on_each(gate.sites, around[1])


@functools.lru_cache(maxsize=4096)
def _around_cx(key: bytes, is_reversed: bool) -> tuple[list[int], list[int]] | None:
    """The Clifford gates on each qubit, before CX and after it, that make a device's gate."""
    cx = SWAP @ _CX @ SWAP if is_reversed else _CX
    for native, *following in _NATIVE_GATES:
        if abs(np.vdot(native, from_key(key))) > 4 - ROUNDING**2:
            after = following[is_reversed]
            return cliffords_of(cx @ after.conj().T @ native), cliffords_of(after)
    return None
