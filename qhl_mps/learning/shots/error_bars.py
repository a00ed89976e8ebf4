"""Standard errors of the coefficients, by the sandwich estimate.

Windows overlap, so the sum of their log-likelihoods counts each shot several times, and its curvature H alone would
understate the errors. The covariance is H^-1 V H^-1, where V is the covariance of the gradient from shot to shot.
Everything here is in nats, and summed over the windows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .likelihood import Likelihood, pauli_weights
from .responses import Responses

_SMOOTHING = 1e-7  # added to a probability, so that the error of a slope is not divided by nearly zero
_NUMBERS_AT_ONCE = 2**23


class FisherInformation:
    """How the counts at one time respond to the parameters and, as a last one, to the flip probability."""

    def __init__(self, likelihood: Likelihood, responses: Responses, moment: int) -> None:
        self.likelihood, self.responses, self.moment = likelihood, responses, moment
        self.size = len(responses.parameters) + 1
        self.flip = likelihood.best_flip(responses.vectors[moment])
        self.probabilities = [p + _SMOOTHING for p in likelihood.probabilities(responses.vectors[moment], self.flip)]

    def _log_slopes(self, window: int) -> tuple[Array, Array]:
        """The parameters that a window feels, and d ln p by each with legs (cell, parameter)."""
        likelihood, responses = self.likelihood, self.responses
        damping, vector = likelihood.damping(self.flip), responses.vectors[self.moment, window]
        by_flip = -2 * pauli_weights(likelihood.width) / (1 - 2 * self.flip) * vector
        slopes = likelihood.tables[window].probabilities(
            np.vstack([responses.slopes[window][self.moment], by_flip]) * damping
        )
        felt = np.append(responses.felt[window], self.size - 1)
        return felt, (slopes / self.probabilities[window][..., None]).reshape(-1, len(felt))

    def curvature(self) -> Array:
        """The Fisher information."""
        total = np.zeros((self.size, self.size))
        for window, table in enumerate(self.likelihood.tables):
            felt, slopes = self._log_slopes(window)
            total[np.ix_(felt, felt)] += (slopes.T * (table.totals * self.probabilities[window]).ravel()) @ slopes
        return total

    def gradient_covariance(self) -> Array:
        counts, total = self.likelihood.measurements.counts, np.zeros((self.size, self.size))
        by_window = [self._log_slopes(window) for window in range(len(self.likelihood.tables))]
        batch = max(1, _NUMBERS_AT_ONCE // self.size)
        for rows in (slice(first, first + batch) for first in range(0, len(counts), batch)):
            gradients = np.zeros((self.size, len(counts[rows])))  # of each shot's log-likelihood
            for table, (felt, slopes) in zip(self.likelihood.tables, by_window, strict=True):
                gradients[felt] += slopes[table.cells(rows)].T
            gradients *= np.sqrt(counts[rows])
            total += gradients @ gradients.T
        return total


class ErrorBars(NamedTuple):
    errors: Array
    share_of_prior: Array  # of each variance
    information: Array  # the curvature along each parameter once the others have adjusted, without the prior's


def error_bars(informations: Sequence[FisherInformation], prior: Array, accuracy: float) -> ErrorBars:
    """`prior` is the penalty's curvature. Along a direction that the counts cannot see, it alone sets the error."""
    curvature, covariance = np.zeros((2, len(prior), len(prior)))
    for information in informations:
        fisher = information.curvature()
        # The flip probability adjusts to every change of the parameters.
        follows = -fisher[-1, :-1] / (fisher[-1, -1] or 1.0)
        curvature += _transformed(fisher, follows)
        covariance += _transformed(information.gradient_covariance(), follows)
    strengths, axes = np.linalg.eigh(curvature)
    seen = axes[:, strengths > accuracy**2 * strengths[-1]]  # the rest is the error of the finite differences
    curvature, covariance = (seen @ (seen.T @ matrix @ seen) @ seen.T for matrix in (curvature, covariance))
    inverse = np.linalg.inv(curvature + np.diag(prior))
    overcounting = informations[0].likelihood.width
    from_prior = inverse**2 @ (overcounting * prior)
    variances = np.einsum("ab,ba->a", inverse @ covariance, inverse) + from_prior
    return ErrorBars(np.sqrt(variances), from_prior / variances, np.maximum(1 / np.diag(inverse) - prior, 0))


def _transformed(matrix: Array, follows: Array) -> Array:
    """A quadratic form in the parameters and the flip, when the flip changes by follows . (their change)."""
    mixed = np.outer(follows, matrix[-1, :-1])
    return matrix[:-1, :-1] + mixed + mixed.T + matrix[-1, -1] * np.outer(follows, follows)
