"""A curvature in any of its three forms."""

from typing import Any

import numpy as np
import scipy.sparse

from ...common.arrays import Array

Matrix = Any  # dense, sparse, or a vector that holds just the diagonal

LEAST_SPARSE_TERMS = 700


def plus_diagonal(matrix: Matrix, diagonal: Array) -> Matrix:
    if scipy.sparse.issparse(matrix):
        return (matrix + scipy.sparse.diags_array(diagonal)).tocsr()
    return matrix + (diagonal if matrix.ndim == 1 else np.diag(diagonal))


def as_dense(matrix: Matrix) -> Array:
    if scipy.sparse.issparse(matrix):
        return matrix.toarray()
    return np.diag(matrix) if matrix.ndim == 1 else matrix
