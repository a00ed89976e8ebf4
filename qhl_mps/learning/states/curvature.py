"""The loss's curvature, estimated on small exact chains. It steers the optimiser and measures identifiability."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from ...backends.exact.metric import StateMetric
from ...backends.exact.sparse_metric import PATCH_SITES, SparseMetric
from ...common.arrays import Array, root_mean_square
from ...operators.ansatz import Ansatz
from ...operators.states import InitialState, ProductState
from ..optimise.matrices import LEAST_SPARSE_TERMS, Matrix, plus_diagonal
from ..problem import Problem
from .proxies import small_proxies

_MOST_DENSE_TERMS = 1500
_MOST_TERMS_PER_SITE = 150  # for patches
_MOST_TIMES = 3
_CHUNK = 300  # of a sparse matrix, inverted at a time


class Curvature:
    """The Gauss-Newton curvature of the mean loss over the problem's states.

    It comes from the whole of a small chain where there is such a proxy, and else from overlapping patches. With
    neither (a long chain in a user's own entangled state, or very many terms) it is only a diagonal estimate.
    """

    def __init__(self, problem: Problem, ansatz: Ansatz) -> None:
        self.problem, self.ansatz = problem, ansatz
        self.known = np.ones(ansatz.size, dtype=bool)  # the parameters for which it is more than that diagonal
        by_state = [metrics for start in problem.starts if (metrics := self._metrics(start))]
        self.metrics = [(metric, weight / len(by_state)) for metrics in by_state for metric, weight in metrics]
        self.known &= bool(self.metrics)
        self._last: tuple[Any, Matrix] = None, None

    def _metrics(self, state: InitialState) -> list[tuple[StateMetric | SparseMetric, float]]:
        ansatz, chain = self.ansatz, self.ansatz.chain
        if ansatz.size <= _MOST_DENSE_TERMS and (parts := small_proxies(self.problem, state)):
            return [(StateMetric(small, state), weight / small.chain.length) for small, weight in parts]
        has_patches = not chain.infinite and chain.length >= PATCH_SITES and isinstance(state, ProductState)
        if not has_patches or len(ansatz.words) > _MOST_TERMS_PER_SITE * chain.length:
            return []
        assert isinstance(state, ProductState)
        metric = SparseMetric(ansatz, state)
        self.known &= metric.covered
        return [(metric, 1 / chain.length)] if metric.pieces else []

    def at(self, parameters: Array, times: Sequence[float]) -> Matrix:
        """For the mean over `times`."""
        last = self._last  # read once, since a fit and the verdict on the one before may both be here
        if last[0] != (key := (parameters.tobytes(), tuple(times))):
            groups = np.array_split(np.array(times), min(len(times), _MOST_TIMES))
            parts = [len(group) / len(times) * self._at(parameters, root_mean_square(group)) for group in groups]
            last = self._last = key, sum(parts[1:], parts[0])
        return last[1]

    def _at(self, parameters: Array, time: float) -> Matrix:
        words_per_site = np.asarray(self.ansatz.mixing.sum(axis=0)) / self.ansatz.chain.length
        diagonal_guess = words_per_site * time**2 / (1 + time * self.problem.experiment.model.energy_unit)
        if not self.metrics:
            return diagonal_guess
        is_sparse = len(parameters) >= LEAST_SPARSE_TERMS and all(type(m) is SparseMetric for m, _ in self.metrics)
        total = (
            scipy.sparse.diags_array(diagonal_guess * ~self.known).tocsr()
            if is_sparse
            else np.diag(diagonal_guess * ~self.known)
        )
        for metric, weight in self.metrics:
            size = metric.ansatz.size
            part: Matrix = weight * metric.at(parameters[:size], time)
            if is_sparse:
                total += part
            else:
                total[:size, :size] += part.toarray() if scipy.sparse.issparse(part) else part
        return total

    def sensitivities(self, parameters: Array, times: Sequence[float], stiffness: Array) -> Array:
        if not self.metrics:
            return np.full(len(parameters), np.nan)
        return np.where(self.known, sensitivities(self.at(parameters, times), stiffness), np.nan)


def sensitivities(curvature: Matrix, stiffness: Array) -> Array:
    """The curvature of the loss along each coefficient, once the others have adjusted under the penalty.

    `stiffness` is the penalty's own curvature. A coefficient is pinned by the state where this exceeds it.
    """
    return np.maximum(1 / _diagonal_of_inverse(plus_diagonal(curvature, stiffness)) - stiffness, 0)


def _diagonal_of_inverse(matrix: Matrix) -> Array:
    """A banded matrix is inverted stretch by stretch, each with the coefficients that it touches."""
    if not scipy.sparse.issparse(matrix):
        return np.diag(np.linalg.inv(matrix))
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(scipy.sparse.csr_matrix(matrix), symmetric_mode=True)
    diagonal = np.empty(len(order))
    for chunk in np.split(order, range(_CHUNK, len(order), _CHUNK)):
        near = np.unique(matrix[chunk].indices)
        diagonal[chunk] = np.diag(np.linalg.inv(matrix[near][:, near].toarray()))[np.searchsorted(near, chunk)]
    return diagonal
