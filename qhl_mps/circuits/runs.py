"""A run: the one-qubit gates that stand on a wire between two of its couplings.

A run mixes rotations that belong to the evolution with Clifford gates that only change the basis. It can be written

    run = C r,    first the rotations r, and then the Clifford gate C,

for any of the 24 Clifford gates C, which are known here by their numbers. Each choice has its price.
"""

import functools
from collections.abc import Iterable

import numpy as np

from ..common.arrays import Array
from ..operators.pauli import PAULI, rotation_matrix
from . import prices
from .clifford import ROUNDING, as_key, from_key, one_qubit_cliffords
from .gate_parts import Turn, bloch_turn, euler_turns, gate_parts

CLIFFORDS = one_qubit_cliffords()
IDENTITY = 0


def nearest_clifford(matrices: Array) -> Array:
    """The number of the Clifford gate that is nearest to each matrix."""
    return abs(np.einsum("cst,...st->...c", CLIFFORDS.conj(), matrices)).argmax(axis=-1)


def dagger(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


PRODUCT = nearest_clifford(CLIFFORDS[:, None] @ CLIFFORDS)  # [a, b] is first b and then a
INVERSE = nearest_clifford(dagger(CLIFFORDS))
_ON_SPHERE = np.round(bloch_turn(CLIFFORDS).as_matrix())
KEEPS_Z = _ON_SPHERE[:, 2, 2] == 1


@functools.cache
def seen_from(frame: int, letter: str) -> tuple[int, str]:
    """F^dagger P F for the Clifford gate F, as a sign and a letter."""
    row = _ON_SPHERE[frame, "XYZ".index(letter)]
    return int(row.sum()), "XYZ"[abs(row).argmax()]


def turns_seen_from(frame: int, turns: Iterable[Turn]) -> list[Turn]:
    seen = ((seen_from(frame, letter), angle) for letter, angle in turns)
    return [(letter, sign * angle) for (sign, letter), angle in seen]


def matrix_of(turns: Iterable[Turn]) -> Array:
    matrix = np.eye(2, dtype=complex)
    for letter, angle in turns:
        matrix = rotation_matrix(letter, angle) @ matrix
    return matrix


def counts_and_sizes(matrices: Array) -> tuple[Array, Array]:
    """How many rotations each gate needs, and about how large they are in all.

    Up to a phase a gate is w - i (x X + y Y + z Z). It is a product of two rotations if, say, |w z| = |x y|.
    """
    parts = abs(np.einsum("pst,...ts->...p", PAULI, matrices)) / 2
    w, axis = parts[..., :1], parts[..., 1:]
    others = np.roll(axis, 1, axis=-1) * np.roll(axis, 2, axis=-1)
    needs_three = abs(w * axis - others).min(axis=-1) > ROUNDING
    axes = (axis > ROUNDING).sum(axis=-1)
    length = np.maximum(np.linalg.norm(axis, axis=-1), 1e-300)
    sizes = np.arctan2(length, w[..., 0]) * axis.sum(axis=-1) / length
    return np.where(axes <= 1, axes, 2 + needs_three), sizes


class Run:
    """With `fused`, only the product of the gates counts. Otherwise each rotation keeps its place and its angle."""

    def __init__(self, keys: tuple[bytes, ...], fused: bool) -> None:
        self.keys = keys
        self.matrix = functools.reduce(lambda done, key: from_key(key) @ done, keys, np.eye(2, dtype=complex))
        general = sum(map(is_general, keys))
        self.fused = fused or general > 1 or general == len(keys) == 1  # one among others may prepare or close
        self.remainders = dagger(CLIFFORDS) @ self.matrix  # r, for each C
        self.counts, self.sizes = counts_and_sizes(self.remainders)
        self._written = {} if self.fused else _as_written(keys)
        self._seen: dict[tuple[int, int, str, str], list[Turn]] = {}
        # The price of r for each C; infinite where the written gates cannot be read so.
        self.prices: Array = prices.of_rotations(self.counts, self.sizes) if self.fused else np.full(24, np.inf)
        self.turned = self.sizes.copy() if self.fused else np.full(24, np.inf)  # likewise, the size of its angles
        for clifford, turns in self._written.items():
            self.prices[clifford] = _price(turns)
            self.turned[clifford] = sum(abs(angle) for _, angle in turns)

    def turns(self, clifford: int, frame: int, begins: str = "", ends: str = "") -> list[Turn]:
        """The rotations r, seen from a frame. For `begins` and `ends`, see `euler_turns`."""
        key = clifford, frame, begins, ends
        if key not in self._seen:
            if clifford in self._written:
                self._seen[key] = turns_seen_from(frame, self._written[clifford])
            else:
                seen = dagger(CLIFFORDS[frame]) @ self.remainders[clifford] @ CLIFFORDS[frame]
                self._seen[key] = euler_turns(seen, begins, ends)
        return self._seen[key]

    def plainest(self) -> int:
        """The C that leaves the least: the nearest one if the run is fused, and else all its Clifford gates."""
        return int(np.argmin(self.sizes if self.fused else self.prices))


@functools.lru_cache(maxsize=2**14)
def run_of(keys: tuple[bytes, ...], fused: bool) -> Run:
    """A circuit has the same few runs again and again, and this makes them the same objects."""
    return Run(keys, fused)


def fused_run(matrix: Array) -> Run:
    return run_of((as_key(matrix),), True)


def is_general(key: bytes) -> bool:
    """Whether a one-qubit gate is neither a Clifford gate nor a rotation about X, Y or Z."""
    parts = gate_parts(key)
    return not parts.is_clifford and len(parts.turns) > 1


def _as_written(keys: Iterable[bytes]) -> dict[int, list[Turn]]:
    """The cheapest r for each C that comes of keeping some of the Clifford gates, and moving the rest to the end."""
    found: dict[int, list[Turn]] = {IDENTITY: []}
    for key in keys:
        longer: dict[int, list[Turn]] = {}
        for moved, turns in found.items():
            for clifford, kept in _ways_to_read(key):
                together = int(PRODUCT[clifford, moved])
                extended = turns + turns_seen_from(moved, kept)
                if together not in longer or _price(extended) < _price(longer[together]):
                    longer[together] = extended
        found = longer
    return found


@functools.lru_cache(maxsize=4096)
def _ways_to_read(key: bytes) -> list[tuple[int, list[Turn]]]:
    """One gate as C r. A rotation by 0 keeps its place, so that the runs of a ramp can be compared gate by gate."""
    matrix, parts = from_key(key), gate_parts(key)
    whole = (parts.turns or [("Z", 0.0)]) if len(parts.turns) <= 1 else euler_turns(matrix)
    if not parts.is_clifford and not is_general(key):
        return [(IDENTITY, whole)]
    nearest = int(nearest_clifford(matrix))
    return [(IDENTITY, whole), (nearest, euler_turns(dagger(CLIFFORDS[nearest]) @ matrix))]


def _price(turns: list[Turn]) -> float:
    return prices.of_rotations(len(turns), sum(abs(angle) for _, angle in turns))
