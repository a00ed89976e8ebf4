"""Decompositions that do not fail silently."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ...common.arrays import Array
from ...common.errors import ComputationError, first_cause
from ..compiling import quimb_tensor
from .options import LEAST_MIXED_CUTOFF

_GAP = 30  # between neighbouring singular values: the state is of low rank, and what follows is noise


class Accuracy(NamedTuple):
    max_bond: int
    cutoff: float  # weight that one truncation may discard
    dt: float
    dtype: type = np.complex128  # of the environments of H, and so of most arithmetic; states are always double
    step_share: float = 1.0  # of the time steps that `dt` and the couplings call for
    noise: float = 0.0  # a tail of this weight is cut too, if a gap parts it from the rest
    step_noise: float = 0.0  # in TDVP: a weight that is lost among the errors of the time steps

    @property
    def krylov_tolerance(self) -> float:
        """The amplitude that one step may lose anyway. The Lanczos error stays well below its bound."""
        return min(max(self.cutoff**0.5, self.step_noise**0.5 / 4, 1e-13), 1e-4)

    def with_step_noise(self, noise: float) -> "Accuracy":
        """That noise is only an estimate, so it may not overrule the user's cutoff by much."""
        return self._replace(step_noise=min(noise, 500 * self.cutoff))

    def for_gradient(self) -> "Accuracy":
        """For the state that is run backwards. It enters only the gradient, and only by its overlap with the other."""
        return self._replace(cutoff=max(self.cutoff, 3 * self.step_noise))

    def in_single_precision(self) -> "Accuracy":
        """For work of which only a few digits matter, unless the cutoff asks for more than that can resolve."""
        return self._replace(dtype=np.complex64) if self.cutoff >= LEAST_MIXED_CUTOFF else self

    def uncut(self) -> "Accuracy":
        """The limits while gates are applied, before a step is judged and truncated."""
        return self._replace(max_bond=4 * self.max_bond, cutoff=min(self.cutoff / 100, 1e-14))

    def without_noise(self) -> "Accuracy":
        """Limits that cut what an evolution's errors, each about `cutoff`, have piled up in spare directions."""
        cutoff = max(self.cutoff, 1e-22)
        return self._replace(cutoff=cutoff, noise=min(1e4 * cutoff, 1e-5))

    def refined(self, only: str | None = None) -> "Accuracy":
        bond = max(self.max_bond * 7 // 5, self.max_bond + 6)
        by_key: dict[str, dict[str, Any]] = {
            "max_bond": {"max_bond": bond},
            "cutoff": {"cutoff": self.cutoff / 20},
            "dt": {"step_share": self.step_share / 1.4},  # a shorter `dt` changes nothing where the couplings decide
        }
        changes = {name: value for key in by_key if only in (None, key) for name, value in by_key[key].items()}
        return self.in_single_precision()._replace(**changes)


def _careful_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """LAPACK's slower driver, for when the fast one does not converge or returns NaN."""
    try:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    except ValueError as error:
        raise ComputationError(f"a singular value decomposition failed with both drivers: {error}") from None


def _finite(parts: tuple[Array, ...]) -> bool:
    return all(np.isfinite(part.sum()) for part in parts)


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        parts = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return _careful_svd(matrix)
    return parts if _finite(parts) else _careful_svd(matrix)


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues of a Hermitian matrix, from the smallest, and its eigenvectors as columns."""
    with contextlib.suppress(np.linalg.LinAlgError):
        parts = np.linalg.eigh(matrix)
        if _finite(parts):
            return parts
    try:
        return scipy.linalg.eigh(matrix, driver="ev")
    except ValueError as error:
        raise ComputationError(f"an eigenvalue decomposition failed with both drivers: {error}") from None


def rank_needed(values: Array, cutoff: float) -> int:
    """How many singular values must stay for the discarded share of the weight to be at most `cutoff`."""
    tails = np.cumsum(values[::-1] ** 2)
    return max(1, int(np.count_nonzero(tails > max(cutoff, 1e-30) * tails[-1])))


def array_split(matrix: Array, **options: Any) -> tuple[Array, Array, Array]:
    return quimb_tensor().decomp.array_split(matrix, **options)


def truncated_split(matrix: Array, accuracy: Accuracy) -> tuple[Array, Array, Array, float]:
    """Isometry, normalised singular values, isometry, and the share of the weight that was discarded."""
    try:
        parts = array_split(matrix, method="svd", absorb=None, cutoff=0.0, cutoff_mode="rsum2")
    except ValueError:
        parts = _careful_svd(matrix)
    except SystemError as error:  # what numba makes of a Ctrl-C inside quimb's compiled split
        raise first_cause(error) from None
    left, values, right = parts if _finite(parts) else _careful_svd(matrix)
    keep = min(rank_needed(values, accuracy.cutoff), accuracy.max_bond)
    if accuracy.noise:
        light = range(rank_needed(values, accuracy.noise), keep)
        keep = next((rank for rank in light if values[rank - 1] > _GAP * values[rank]), keep)
    discarded = float(values[keep:] @ values[keep:] / (values @ values))
    return left[:, :keep], values[:keep] / np.linalg.norm(values[:keep]), right[:keep], discarded
