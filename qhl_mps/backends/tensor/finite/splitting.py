"""Split the centre of a sweep into an isometry and a bond matrix, and so choose the directions of that bond.

One-site TDVP cannot leave the span of its bonds. So a bond gets the leading eigenvectors of

    rho = M M^H + E E^H,

where M is the centre as a matrix and E is what H is about to add to it (White's mixer, Phys. Rev. B 72, 180403).
Schmidt vectors alone would not do, even with a margin. The errors of the time steps leave a little weight in many
useless directions. These crowd out the ones that H is about to fill, and make the next step's error larger still.
"""

from typing import NamedTuple

import numpy as np

from ....common.arrays import Array
from ..accuracy import Accuracy
from ..growth import bond_wanted, widen
from ..kernels import cost_share
from ..linalg import eigh, rank_needed, svd

_RESOLVED = 1e-14  # a weight that stands above the rounding of a density matrix
_CHEAP_BOND = 16  # below it, a sweep's time goes into Python and not into arithmetic
# Costly bonds may lose this many times `step_noise`. That adds about as much error as the time steps make, and halves
# the work. Where `max_bond` binds it lowers the error, since a bond is not yet full of noise when the state needs it.
_MOST_NOISE = 10
_NEARLY_COMPLETE = 0.8  # from this share on, a complete basis saves more than it costs


class Split(NamedTuple):
    isometry: Array
    bond: Array
    truncated: float = 0.0  # the weight that the state lost
    crowded: float = 0.0  # where `max_bond` binds: about the weight for which there was no room


class Splitter:
    """`room` is the number of directions that the rest of the chain leaves a bond."""

    def __init__(self, accuracy: Accuracy, channels: int) -> None:
        self.cutoff, self.max_bond, self.step_noise = accuracy.cutoff, accuracy.max_bond, accuracy.step_noise
        self.channels = channels

    def _allowed_beyond(self, count: int) -> Array:
        """[k]: the weight that may be left out if k directions are kept. It rises with their cost."""
        kept = np.arange(count)
        negligible = np.minimum(1, kept / _CHEAP_BOND) ** 2 * max(self.cutoff, self.step_noise)
        too_costly = cost_share(self.channels * kept**3) * _MOST_NOISE * self.step_noise
        return np.maximum(np.maximum(negligible, too_costly), _RESOLVED)

    def if_full(self, matrix: Array, room: int) -> Split | None:
        """A bond that cannot grow, and that the state fills, leaves no choice. A QR decomposition costs far less."""
        size = matrix.shape[1]
        if size != min(room, self.max_bond):
            return None
        weights = np.linalg.eigvalsh(matrix.conj().T @ matrix)  # from the smallest
        needed = int(np.count_nonzero(weights.cumsum()[::-1] > self._allowed_beyond(size)))
        if weights[0] <= _RESOLVED or bond_wanted(needed) <= size:
            return None
        isometry, bond = np.linalg.qr(matrix)
        return Split(isometry, bond, crowded=float(weights[0]) if size < room else 0.0)

    def anew(self, matrix: Array, excited: Array, room: int) -> Split:
        """Keep the directions that carry weight and those that soon will."""
        weights, vectors = eigh(matrix @ matrix.conj().T + _times_own_adjoint(excited))
        expected_beyond = weights.cumsum()[::-1]  # [k]: left out if k directions are kept

        needed = int(np.count_nonzero(expected_beyond > self._allowed_beyond(len(weights))))
        wanted = room if needed >= _NEARLY_COMPLETE * room else needed
        size = min(wanted, self.max_bond)
        crowded = float(weights[-size]) if size < wanted else 0.0

        split = _onto(vectors[:, ::-1][:, :size], matrix, crowded)
        if size < needed and split.truncated > self.cutoff:
            return _onto(self._by_weight(matrix, excited, size), matrix, crowded)
        return split

    def _by_weight(self, matrix: Array, excited: Array, size: int) -> Array:
        """Where room is short, the weight that the state has goes before that which it is about to get."""
        vectors, values, _ = svd(matrix)
        keep = min(size, rank_needed(values, self.cutoff))
        return vectors[:, :keep] if keep == size else widen(vectors[:, :keep], size, excited)


def _times_own_adjoint(matrix: Array) -> Array:
    """In double precision. NumPy halves the work for a product with the own transpose, but not with the adjoint."""
    parts, rows = np.concatenate([matrix.real, matrix.imag], dtype=float), len(matrix)
    product = parts @ parts.T
    return product[:rows, :rows] + product[rows:, rows:] + 1j * (product[rows:, :rows] - product[:rows, rows:])


def _onto(isometry: Array, matrix: Array, crowded: float) -> Split:
    isometry = np.ascontiguousarray(isometry)
    bond = isometry.conj().T @ matrix
    lost = matrix - isometry @ bond
    return Split(isometry, bond, float(np.vdot(lost, lost).real), crowded)
