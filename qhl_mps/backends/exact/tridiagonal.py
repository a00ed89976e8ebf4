"""The eigenvalue problem of a Lanczos matrix, solved while other threads go on.

`scipy.linalg.eigh_tridiagonal` calls the same LAPACK routine, but holds Python's lock and so halts every other thread.
"""

import ctypes

import numpy as np
from numba.extending import get_cython_function_address

from ...common.arrays import Array
from ...common.errors import ComputationError

_ADDRESS = get_cython_function_address("scipy.linalg.cython_lapack", "dstevd")
_dstevd = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(_ADDRESS)  # Fortran takes every argument by its address


def eigh_tridiagonal(diagonal: Array, off_diagonal: Array) -> tuple[Array, Array]:
    """The eigenvalues, from the smallest, and the eigenvectors as columns."""
    size = len(diagonal)
    values, beside = np.array(diagonal, dtype=float), np.append(off_diagonal, 0.0)  # LAPACK overwrites both
    if not (np.isfinite(values).all() and np.isfinite(beside).all()):
        raise ComputationError("the Lanczos expansion met a number that is not finite")
    vectors = np.empty((size, size), order="F")
    work, integer_work = np.empty(1 + 4 * size + size**2), np.empty(3 + 5 * size, dtype=np.intc)
    order, room, integer_room, failure = (np.array(n, dtype=np.intc) for n in (size, len(work), len(integer_work), 0))
    with_vectors = np.array(b"V")
    arguments = with_vectors, order, values, beside, vectors, order, work, room, integer_work, integer_room, failure
    _dstevd(*(argument.ctypes.data for argument in arguments))
    if failure:
        raise ComputationError("the eigenvalues of a Lanczos matrix did not converge")
    return values, vectors
