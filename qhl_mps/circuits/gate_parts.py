"""One gate's matrix as rotations exp(-i angle P) about Pauli strings P."""

import cmath
import functools
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..common.arrays import Array
from ..operators.pauli import Word, anticommute, rotation_matrix
from .clifford import ROUNDING, from_key, is_clifford, pauli_parts

WIDEST = 4  # qubits; a gate on n has 4^n strings
SMALL = math.pi / 8 + ROUNDING  # up to this angle, the Clifford gate nearest to a rotation is the identity
_NOISE = 1e-12
_NEARLY_AS_SMALL = 1.1
_EULER_ORDERS = ["".join(axes) for axes in itertools.product("XYZ", repeat=3) if axes[0] != axes[1] != axes[2]]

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


def is_general(key: bytes) -> bool:
    """Whether a one-qubit gate is neither a Clifford gate nor a rotation about X, Y or Z."""
    parts = gate_parts(key)
    return not parts.is_clifford and len(parts.turns) > 1


def matrix_of(turns: Iterable[Turn]) -> Array:
    matrix = np.eye(2, dtype=complex)
    for letter, angle in turns:
        matrix = rotation_matrix(letter, angle) @ matrix
    return matrix


def euler_turns(matrix: Array, begins: str = "", ends: str = "") -> list[Turn]:
    """A one-qubit gate as the fewest small rotations, which are likely to be those that a compiler multiplied.

    Three rotations make any gate, in any of twelve orders. Where three are needed, those come first that begin and end
    with the given letters, and that have only two different ones.
    """
    (a, b), (c, d) = (matrix / cmath.sqrt(matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0])).tolist()
    parts = {"I": (a + d).real, "X": -(b + c).imag, "Y": (c - b).real, "Z": (d - a).imag}  # of 2 (w - i v.sigma)
    if parts["I"] < 0:
        parts = {letter: -value for letter, value in parts.items()}
    axes = [letter for letter in "XYZ" if abs(parts[letter]) > 2 * ROUNDING]
    if len(axes) <= 1:
        angles = ((letter, math.atan2(parts[letter], parts["I"])) for letter in axes)
        return [(letter, angle if angle > ROUNDING - math.pi / 2 else math.pi / 2) for letter, angle in angles]
    forms = [_in_order(parts, order) for order in _EULER_ORDERS]
    fewest = min(map(len, forms))
    forms = [turns for turns in forms if len(turns) == fewest]
    least = min(map(_size, forms))
    small = [turns for turns in forms if _size(turns) <= _NEARLY_AS_SMALL * least]
    return min(small, key=lambda turns: (len(dict(turns)), turns[0][0] != begins, turns[-1][0] != ends, _size(turns)))


def _in_order(parts: dict[str, float], order: str) -> list[Turn]:
    """Rotations by a, b and c about the axes i, j and i make the quaternion

        cos b [cos(a + c) + i sin(a + c)] + sin b [j cos(c - a) + k sin(c - a)],    with k = i j.

    If the last axis is k instead, a quarter turn about j brings it to i.
    """
    first, second, last = list(order)
    [third] = set("XYZ") - {first, second}
    handed = 1 if first + second in "XYZX" else -1
    w, i, j, k = parts["I"], parts[first], parts[second], handed * parts[third]
    if last == third:
        w, i, j, k = w + j, i - k, j - w, k + i
    sign = -1 if last == third or j < 0 else 1
    total, difference = math.atan2(i, w), math.atan2(sign * k, sign * j)
    a, b, c = (total - difference) / 2, sign * math.atan2(math.hypot(j, k), math.hypot(w, i)), (total + difference) / 2
    angles = (a, b + math.pi / 4, -handed * c) if last == third else (a, b, c)
    wrapped = (math.remainder(angle, math.pi) for angle in angles)
    return [(letter, angle) for letter, angle in zip(order, wrapped, strict=True) if abs(angle) > ROUNDING]


def _size(turns: list[Turn]) -> float:
    return sum(abs(angle) for _, angle in turns)
