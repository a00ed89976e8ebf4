"""pytket's gates as matrices. Angles are in half turns, and a gate's first qubit is its highest bit."""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..common.arrays import Array
from ..operators.pairs import SWAP
from ..operators.pauli import rotation_matrix, string_matrix


def turn(letters: str, half_turns: float) -> Array:
    """exp(-i pi half_turns P / 2) for a Pauli string P."""
    return rotation_matrix(letters, math.pi * half_turns / 2)


def _phase(half_turns: float) -> Array:
    return np.diag([1, np.exp(1j * math.pi * half_turns)])


def _u3(theta: float, phi: float, lam: float) -> Array:
    return _phase(phi) @ turn("Y", theta) @ _phase(lam)


def _about_z(matrix: Array, *half_turns: float) -> Array:
    """A gate with each qubit's X axis turned about Z by its own angle."""
    axes = functools.reduce(np.kron, (turn("Z", angle) for angle in half_turns))
    return axes @ matrix @ axes.conj().T


def _exchange(xx: float, yy: float, zz: float) -> Array:
    return turn("XX", xx) @ turn("YY", yy) @ turn("ZZ", zz)


def _iswap(half_turns: float) -> Array:
    return _exchange(-half_turns / 2, -half_turns / 2, 0)


def _fsim(hopping: float, phase: float) -> Array:
    return _exchange(hopping, hopping, 0) @ _with_control(_phase(-phase))


def _with_control(matrix: Array) -> Array:
    return scipy.linalg.block_diag(np.eye(len(matrix)), matrix)


_X, _Y, _Z = map(string_matrix, "XYZ")

_FIXED: dict[str, Array] = {
    "noop": np.eye(2, dtype=complex),
    "X": _X,
    "Y": _Y,
    "Z": _Z,
    "H": (_X + _Z) / math.sqrt(2),
    "S": _phase(0.5),
    "Sdg": _phase(-0.5),
    "T": _phase(0.25),
    "Tdg": _phase(-0.25),
    "V": turn("X", 0.5),
    "Vdg": turn("X", -0.5),
    "SX": turn("X", 0.5) * np.exp(0.25j * math.pi),
    "SXdg": turn("X", -0.5) * np.exp(-0.25j * math.pi),
    "SWAP": SWAP,
    "ECR": (string_matrix("XI") - string_matrix("YX")) / math.sqrt(2),
    "ZZMax": turn("ZZ", 0.5),
    "ISWAPMax": _iswap(1),
    "Sycamore": _fsim(1 / 2, 1 / 6),
}
_FIXED |= {
    f"C{name}": _with_control(_FIXED[name])
    for name in ("X", "Y", "Z", "H", "S", "Sdg", "V", "Vdg", "SX", "SXdg", "SWAP")
}
_FIXED["CCX"] = _with_control(_FIXED["CX"])

# From a gate's angles to its matrix.
GATES: dict[str, Callable[..., Array]] = {
    **{name: functools.partial(np.array, matrix) for name, matrix in _FIXED.items()},
    **{f"R{letter.lower()}": functools.partial(turn, letter) for letter in "XYZ"},
    **{f"{letter}{letter}Phase": functools.partial(turn, 2 * letter) for letter in "XYZ"},
    "U1": _phase,
    "U2": lambda phi, lam: _u3(0.5, phi, lam),
    "U3": _u3,
    "TK1": lambda last, middle, first: turn("Z", last) @ turn("X", middle) @ turn("Z", first),
    "PhasedX": lambda angle, axis: _about_z(turn("X", angle), axis),
    "GPI": lambda axis: _about_z(_X, axis),
    "GPI2": lambda axis: _about_z(turn("X", 0.5), axis),
    "CRx": lambda angle: _with_control(turn("X", angle)),
    "CRy": lambda angle: _with_control(turn("Y", angle)),
    "CRz": lambda angle: _with_control(turn("Z", angle)),
    "CU1": lambda angle: _with_control(_phase(angle)),
    "CU3": lambda theta, phi, lam: _with_control(_u3(theta, phi, lam)),
    "TK2": _exchange,
    "ISWAP": _iswap,
    "PhasedISWAP": lambda axis, angle: _about_z(_iswap(angle), -axis, axis),
    "ESWAP": lambda angle: _exchange(angle / 2, angle / 2, angle / 2),
    "FSim": _fsim,
    "AAMS": lambda angle, first, second: _about_z(turn("XX", angle), first, second),
    "XXPhase3": lambda angle: turn("XXI", angle) @ turn("XIX", angle) @ turn("IXX", angle),
}
