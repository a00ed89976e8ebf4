"""Decompositions that do not fail silently."""

import contextlib
from typing import Any

import numpy as np
import scipy.linalg

from ...common.arrays import Array
from ...common.errors import ComputationError, first_cause
from ..compiling import quimb_tensor
from .accuracy import Accuracy

_GAP = 30  # between neighbouring singular values: the state is of low rank, and what follows is noise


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
