"""Fixed points and geometric sums of a uniform MPS's transfer matrix. A solver that fails says so through `report`."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse.linalg

from ....common.arrays import Array
from ...compiling import compiled
from ..environments import transfer

Report = Callable[[str], None]

MOST_ITERATIONS = 2000
_DEGENERATE = 0.99  # ratio of the two largest moduli
_DENSE_SIZE = 100


def through_cell(matrix: Array, bras: Sequence[Array], kets: Sequence[Array]) -> Array:
    for bra, ket in zip(bras, kets, strict=True):
        matrix = transfer(matrix, bra, ket)
    return matrix


def _generic_matrix(bras: Sequence[Array], kets: Sequence[Array]) -> Array:
    phases = np.arange(len(bras[0]) * len(kets[0])).reshape(len(bras[0]), -1)
    return np.exp(1j * phases**2) / (1.0 + np.add.outer(range(len(bras[0])), range(len(kets[0]))))


def leading_modulus(bras: Sequence[Array], kets: Sequence[Array], report: Report) -> float:
    """The modulus of the overlap per cell."""
    start = _generic_matrix(bras, kets)

    def apply(vector: Array) -> Array:
        return through_cell(vector.reshape(start.shape), bras, kets).ravel()

    if start.size <= _DENSE_SIZE:
        values = np.linalg.eigvals([apply(unit) for unit in np.eye(start.size)])
    else:
        operator = scipy.sparse.linalg.LinearOperator((start.size, start.size), apply, dtype=complex)
        try:
            values = scipy.sparse.linalg.eigs(operator, 1, v0=start.ravel(), maxiter=200, return_eigenvectors=False)
            leading_two = scipy.sparse.linalg.eigs(operator, 2, v0=start.ravel(), tol=1e-2, return_eigenvectors=False)
        except scipy.sparse.linalg.ArpackError:
            report("the leading eigenvalue of the transfer matrix did not converge")
            return float(np.linalg.norm(apply(fixed_point(bras, kets, 1e-13, report))))
        values = np.append(values, np.abs(leading_two).min())
    second, first = np.sort(np.append(np.abs(values), 0))[-2:]
    if second > _DEGENERATE * first:
        report("the leading eigenvalue of the transfer matrix is nearly degenerate")
    return float(first)


def fixed_point(
    bras: Sequence[Array], kets: Sequence[Array], tolerance: float, report: Report, start: Array | None = None
) -> Array:
    """The leading left eigenvector, as a matrix (bra, ket) of norm 1, by power iteration."""
    matrix = _generic_matrix(bras, kets) if start is None else start
    for _ in range(MOST_ITERATIONS):
        previous, matrix = matrix, through_cell(matrix, bras, kets)
        norm = np.linalg.norm(matrix)
        if not norm:
            return matrix
        matrix *= 1 / norm
        if np.linalg.norm(matrix - np.vdot(previous, matrix) * previous) < tolerance:
            return matrix
    report("a fixed point of the transfer matrix did not converge")
    return matrix


def geometric_sum(
    source: Array, tensors: Sequence[Array], weights: Array, start: Array, tolerance: float, report: Report
) -> Array:
    """Solve X = source + transfer(X), up to multiples of the identity, for left-canonical tensors.

    `weights` is the density matrix on the bond. It fixes that multiple, and says which errors matter. The work is
    done in the precision of `source`.
    """
    cell = np.concatenate([tensor.ravel() for tensor in tensors], dtype=source.dtype)  # one type, whatever its length
    bonds = np.array([tensor.shape[2] for tensor in tensors])
    source, weights, total = (np.array(matrix, source.dtype, order="C") for matrix in (source, weights, start))
    tolerance = max(tolerance, 30 * float(np.finfo(source.dtype).eps * np.abs(source).max()))
    if not _iterate_sum(source, cell, bonds, weights, total, tolerance, MOST_ITERATIONS):
        report("the environment of the infinite chain did not converge")
    return total


@compiled
def _iterate_sum(
    source: Array, cell: Array, bonds: Array, weights: Array, total: Array, tolerance: float, iterations: int
) -> bool:
    """Improves `total` in place, and tells whether it converged."""
    conjugate = np.conj(cell)
    for _ in range(iterations):
        moved, first = total.copy(), 0
        for bond in bonds:
            last = first + 2 * len(moved) * bond
            half = np.dot(moved, cell[first:last].reshape(len(moved), -1)).reshape(-1, bond)
            moved, first = np.dot(conjugate[first:last].reshape(-1, bond).T, half), last
        moved += source
        mean = np.vdot(weights.ravel(), moved.ravel())
        for index in range(len(moved)):
            moved[index, index] -= mean
        change = moved - total
        total += change
        if np.vdot(np.dot(change, weights).ravel(), change.ravel()).real < tolerance**2:
            return True
    return False
