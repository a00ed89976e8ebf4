"""What a device measured at one time, in the one form that every kind of input is brought to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError

LETTERS = "XYZ"
_HALF = np.sqrt(0.5)
# The rows of each matrix are the bras of the eigenvalues +1 and -1, so it turns that Pauli operator into Z.
TO_Z = np.array([[[_HALF, _HALF], [_HALF, -_HALF]], [[_HALF, -1j * _HALF], [_HALF, 1j * _HALF]], [[1, 0], [0, 1]]])


@dataclass(frozen=True, eq=False)
class Measurements:
    """All shots taken at one time. A row is one outcome of one setting, with how often it was seen."""

    time: float
    rotations: Array  # (settings, sites, 2, 2) complex: applied to each site before measuring Z; all distinct
    setting: Array  # (rows,) int: which setting each row was measured in; sorted
    outcomes: Array  # (rows, sites) uint8, site 0 first; 0 is the eigenvalue +1
    counts: Array  # (rows,) int64

    @property
    def sites(self) -> int:
        return int(self.outcomes.shape[1])

    @property
    def shots(self) -> int:
        return int(self.counts.sum())


def pauli_rotations(bases: Sequence[str]) -> Array:
    """The rotations, of shape (settings, sites, 2, 2), that measure Pauli strings such as "XZY"."""
    if len({len(basis) for basis in bases}) != 1 or set("".join(bases).upper()) - set(LETTERS):
        raise InputError("bases must be strings of X, Y and Z, all of one length")
    return TO_Z[[[LETTERS.index(letter) for letter in basis.upper()] for basis in bases]]
