"""One gate's matrix as a Clifford gate followed by rotations exp(-i angle P) about Pauli strings P."""

import functools
import itertools
import math
import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.spatial.transform import Rotation as SpatialRotation

from ..arrays import Array
from ..operators.pauli import PAULI, Word, anticommute, rotation_matrix
from .clifford import ROUNDING, as_key, conjugation_table, from_key, nearest_clifford, pauli_parts

_WIDEST = 4  # qubits; a gate on n has 4^n strings
_NOISE = 1e-12
_QUARTER_TURN = math.pi / 4  # a rotation by a multiple of this is a Clifford gate
_EULER_ORDERS = ["".join(axes) for axes in itertools.product("xyz", repeat=3) if axes[0] != axes[1] != axes[2]]


class GateParts(NamedTuple):
    clifford: Array | None
    rotations: list[tuple[str, float]]  # in order of time
    exact: bool = True  # if not, the rotations act all at once, and so their product only approximates the gate


def exponent(matrix: Array) -> dict[str, float]:
    """The smallest H, by Pauli string, for which the matrix is exp(-i H) up to a phase."""
    diagonal, vectors = scipy.linalg.schur(matrix, output="complex")
    energies = -np.angle(np.diag(diagonal))
    # The energies lie on a circle. Cutting it at the widest gap keeps them closest together.
    ordered = np.sort(energies)
    lowest = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 2 * np.pi))]
    parts = pauli_parts((vectors * ((energies - lowest) % (2 * np.pi))) @ vectors.conj().T, _NOISE)
    return {letters: weight.real for letters, weight in parts.items() if letters.strip("I")}


def bloch_turn(matrices: Array) -> SpatialRotation:
    """What one-qubit gates do to the Bloch sphere. Up to a phase, each is w - i (x X + y Y + z Z), a quaternion."""
    parts = np.einsum("pst,...ts->...p", PAULI, matrices) / np.sqrt(np.linalg.det(matrices))[..., None]
    return SpatialRotation.from_quat((parts * [1, 1j, 1j, 1j]).real, scalar_first=True)


def gate_parts(matrix: Array, small_angles: bool, outer: str = "Z") -> GateParts | None:
    """With `small_angles`, the Clifford gate is the nearest one. Without, a plain rotation keeps its whole angle.

    A one-qubit gate that is Z X Z is also X Z X. `outer` is the letter preferred on the outside.
    """
    return _parts(as_key(matrix), small_angles, outer) if len(matrix) <= 2**_WIDEST else None


@functools.lru_cache(maxsize=4096)
def _parts(key: bytes, small_angles: bool, outer: str) -> GateParts:
    matrix = from_key(key)
    # Next to the identity nothing is put down to rounding, since a real rotation may be as small as it likes.
    near_identity = abs(np.trace(matrix)) > 0.99 * len(matrix)
    if not near_identity and conjugation_table(key):
        return GateParts(matrix, [])
    angles = exponent(matrix)
    if len(matrix) == 2 and (len(angles) > 1 or (small_angles and not near_identity)):
        clifford = nearest_clifford(matrix)
        return GateParts(clifford, _euler_rotations(matrix @ clifford.conj().T, outer))
    words = [Word(tuple(range(len(letters))), letters) for letters in angles]
    if any(anticommute(*pair) for pair in itertools.combinations(words, 2)):
        return GateParts(None, list(angles.items()), exact=False)
    cliffords, rotations = [], []
    for letters, angle in angles.items():
        whole = _QUARTER_TURN * round(angle / _QUARTER_TURN)
        if whole and (small_angles or abs(angle - whole) < ROUNDING):
            cliffords.append(rotation_matrix(letters, whole))
            angle = angle - whole if abs(angle - whole) > ROUNDING else 0.0
        if angle:
            rotations.append((letters, angle))
    return GateParts(functools.reduce(np.matmul, cliffords) if cliffords else None, rotations)


def _euler_rotations(matrix: Array, outer: str) -> list[tuple[str, float]]:
    """A one-qubit gate as the fewest small rotations, which are likely to be those that a compiler multiplied."""
    turn = bloch_turn(matrix)
    vector = turn.as_rotvec() / 2  # the Bloch sphere turns by twice the angle
    if np.count_nonzero(abs(vector) > ROUNDING) <= 1:
        return _named("xyz", vector)
    choices = []
    with warnings.catch_warnings(action="ignore"):  # of angles that are not unique, which does no harm
        for axes in _EULER_ORDERS:
            first, middle, last = turn.as_euler(axes)
            if axes[0] == axes[2] and abs(first) > np.pi / 2:  # the same turn, with the middle angle negative
                first, middle, last = first - np.copysign(np.pi, first), -middle, last - np.copysign(np.pi, last)
            choices.append(_named(axes, np.array([first, middle, last]) / 2))
    sizes = [sum(abs(angle) for _, angle in choice) for choice in choices]
    small = [choice for choice, size in zip(choices, sizes, strict=True) if size < 1.1 * min(sizes)]
    return min(small, key=lambda choice: (len(choice), len(dict(choice)), choice[0][0] != outer))


def _named(axes: str, angles: Array) -> list[tuple[str, float]]:
    return [(axis.upper(), float(angle)) for axis, angle in zip(axes, angles, strict=True) if abs(angle) > ROUNDING]
