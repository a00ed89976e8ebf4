"""The loss's curvature, estimated on small exact chains. It steers the optimiser and measures identifiability."""

import numpy as np

from ..arrays import Array
from ..backends.exact.metric import StateMetric
from ..operators.ansatz import Ansatz
from .problem import Problem
from .stand_ins import stand_ins

_MOST_TERMS = 1500


class Curvature:
    """The Gauss-Newton curvature of the loss.

    Where no small chain can stand in (a long cell, a user's own state, very many terms) it is a rough diagonal.
    """

    def __init__(self, problem: Problem, ansatz: Ansatz) -> None:
        self.words_per_site = np.asarray(ansatz.mixing.sum(axis=0)) / ansatz.chain.length
        parts = stand_ins(problem, open_sites=8, ring_dimension=300) if ansatz.size <= _MOST_TERMS else []
        state = problem.experiment.state
        self.metrics = [(StateMetric(small, state), weight / small.chain.length) for small, weight in parts]

    def at(self, parameters: Array, time: float) -> Array:
        """A matrix, or a diagonal."""
        if not self.metrics:
            return self.words_per_site * time**2 / (1 + time)
        total = np.zeros((len(parameters),) * 2)
        for metric, weight in self.metrics:
            size = metric.ansatz.size
            total[:size, :size] += weight * metric.at(parameters[:size], time)
        return total


def sensitivities(curvature: Array, stiffness: Array) -> Array:
    """The curvature of the loss along each coefficient, once the others have adjusted under the penalty.

    `stiffness` is the penalty's own curvature. A coefficient is pinned by the state where this exceeds it.
    """
    if curvature.ndim == 1:
        return np.full(len(curvature), np.nan)
    return np.maximum(1 / np.diag(np.linalg.inv(curvature + np.diag(stiffness))) - stiffness, 0)
