"""One gate's matrix as rotations exp(-i angle P) about Pauli strings P."""

import functools
import itertools
import math
import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.spatial.transform import Rotation as SpatialRotation

from ..common.arrays import Array
from ..operators.pauli import PAULI, Word, anticommute
from .clifford import ROUNDING, as_key, from_key, is_clifford, pauli_parts
from .prices import SMALL

WIDEST = 4  # qubits; a gate on n has 4^n strings
_NOISE = 1e-12
_EULER_ORDERS = ["".join(axes) for axes in itertools.product("xyz", repeat=3) if axes[0] != axes[1] != axes[2]]

Turn = tuple[str, float]  # the letters of P, and the angle


class GateParts(NamedTuple):
    turns: list[Turn]
    is_clifford: bool
    exact: bool  # if not, the turns act all at once, and so their product only approximates the gate


@functools.lru_cache(maxsize=4096)
def gate_parts(key: bytes) -> GateParts:
    """The identity has no turns, and a rotation has one, with its angle as it was written."""
    matrix = from_key(key)
    turns = _as_one_rotation(matrix)
    if turns is None:
        turns = list(exponent(matrix).items())
    words = [Word(tuple(range(len(letters))), letters) for letters, _ in turns]
    commute = not any(anticommute(*pair) for pair in itertools.combinations(words, 2))
    return GateParts(turns, is_clifford(matrix), commute)


def _as_one_rotation(matrix: Array) -> list[Turn] | None:
    """The matrix as a phase times cos(angle) - i sin(angle) P, if it is one."""
    parts = pauli_parts(matrix, _NOISE)
    cosine = parts.pop("I" * (len(matrix).bit_length() - 1), 0j)
    if len(parts) != 1:
        return None if parts else []
    [(letters, weight)] = parts.items()
    sine = 1j * weight
    # Without a phase, the matrix tells rz(-4) from rz(2 pi - 4). But nearly a whole turn is a small one, wrapped.
    written = math.atan2(sine.real, cosine.real)
    if abs(cosine.imag) + abs(sine.imag) < _NOISE and abs(written) < math.pi - SMALL:
        return [(letters, written)]
    return [(letters, math.atan((sine / cosine).real) if cosine else math.pi / 2)]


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


def euler_turns(matrix: Array, begins: str = "", ends: str = "") -> list[Turn]:
    """A one-qubit gate as the fewest small rotations, which are likely to be those that a compiler multiplied.

    Three rotations make any gate, in any of twelve orders. Those that begin and end with the given letters come first.
    """
    choices = _shortest_euler_forms(as_key(matrix))
    choices = [turns for turns in choices if _letters(turns).startswith(begins)] or choices
    choices = [turns for turns in choices if _letters(turns).endswith(ends)] or choices
    least = min(map(_size, choices))
    small = [turns for turns in choices if _size(turns) <= 1.1 * least]
    return min(small, key=lambda turns: (len(dict(turns)), not _letters(turns).startswith("Z")))


@functools.lru_cache(maxsize=4096)
def _shortest_euler_forms(key: bytes) -> list[list[Turn]]:
    turn = bloch_turn(from_key(key))
    about_one_axis = _named("xyz", turn.as_rotvec())
    if len(about_one_axis) <= 1:
        return [about_one_axis]
    forms = []
    with warnings.catch_warnings(action="ignore"):  # of angles that are not unique, which does no harm
        for axes in _EULER_ORDERS:
            first, middle, last = turn.as_euler(axes)
            if axes[0] == axes[2] and abs(first) > np.pi / 2:  # the same turn, with the middle angle negative
                first, middle, last = first - np.copysign(np.pi, first), -middle, last - np.copysign(np.pi, last)
            forms.append(_named(axes, np.array([first, middle, last])))
    fewest = min(map(len, forms))
    return [turns for turns in forms if len(turns) == fewest]


def _named(axes: str, bloch_angles: Array) -> list[Turn]:
    """The Bloch sphere turns by twice the angle. A half turn goes either way, and is taken to be positive."""
    angles = np.where(bloch_angles < ROUNDING - np.pi, np.pi, bloch_angles) / 2
    return [(axis.upper(), float(angle)) for axis, angle in zip(axes, angles, strict=True) if abs(angle) > ROUNDING]


def _letters(turns: list[Turn]) -> str:
    return "".join(letter for letter, _ in turns)


def _size(turns: list[Turn]) -> float:
    return sum(abs(angle) for _, angle in turns)
