"""The log-likelihood to second order, in the noise and the coefficients together.

A cell with n counts out of N, and the probability p with the slopes p', adds

    to the gradient     (N - n / p) p'
    to the curvature    N p' p' / p         (the Fisher information)

Everything here is in nats, and summed over the windows. The noise's parameters come first, and then the coefficients.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.special

from ..common.arrays import Array
from .batches import Batch
from .likelihood import Prediction
from .readout import confusion, confusion_slopes
from .responses import Responses, everywhere
from .table import Table

_SMOOTHING = 1e-7  # added to a probability, so that the error of a slope is not divided by nearly zero
_NUMBERS_AT_ONCE = 2**23


class QuadraticForm(NamedTuple):
    value: float
    gradient: Array
    curvature: Array


class _Cells(NamedTuple):
    """One window of one batch."""

    table: Table
    felt: Array  # the parameters that change it
    probabilities: Array  # (group, outcome), raised to the likelihood's floor
    raised_by: Array
    slopes: Array  # (cell, felt parameter)

    def log_slopes(self) -> Array:
        return self.slopes / (self.probabilities.reshape(-1, 1) + _SMOOTHING)


@dataclass(frozen=True, eq=False)
class Linearised:
    batches: Sequence[Batch]
    noise: Array
    readout_index: Array  # (batch, site, misread): where that probability stands in `noise`
    vectors: Array  # (batch, window, string)
    responses: Responses  # of the vectors
    size: int  # the number of all parameters

    def prediction(self, number: int) -> Prediction:
        return Prediction(self.vectors[number], self.noise[self.readout_index[number]])

    def with_directions(self, slopes: Array) -> "Linearised":
        """With further parameters at the end, given the slopes (parameter, batch, window, string) by them."""
        responses = self.responses.joined(everywhere(slopes), offset=self.size)
        return replace(self, responses=responses, size=self.size + len(slopes))

    def _cells(self, number: int) -> Iterator[_Cells]:
        """For each window of a batch."""
        likelihood, (vectors, readout) = self.batches[number].likelihood, self.prediction(number)
        matrices = confusion(readout, likelihood.windows)
        matrix_slopes = confusion_slopes(readout, likelihood.windows)
        for window, table in enumerate(likelihood.tables):
            with_slopes = np.vstack([vectors[window], self.responses.slopes[window][number]])
            before_readout = table.probabilities(with_slopes)
            after_readout = matrices[window] @ before_readout
            probabilities, by_state = after_readout[..., 0], after_readout[..., 1:]

            # Several sites may share one parameter of the readout, and then their slopes add up.
            index = self.readout_index[number, list(table.window)]
            of_readout = np.unique(index)
            by_parameter = np.tensordot(index == of_readout[:, None, None], matrix_slopes[window], 2)
            by_readout = np.tensordot(before_readout[..., 0], by_parameter.T, 1)

            felt = np.concatenate([self.responses.felt[window], of_readout])
            slopes = np.concatenate([by_state, by_readout], axis=2).reshape(-1, len(felt))
            raised = np.maximum(probabilities, likelihood.floor)
            yield _Cells(table, felt, raised, raised - probabilities, slopes)

    def expansion(self) -> QuadraticForm:
        value, gradient, curvature = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        for number in range(len(self.batches)):
            for cells in self._cells(number):
                counts, totals, p = cells.table.counts, cells.table.totals, cells.probabilities
                value += scipy.special.rel_entr(counts, totals * p).sum()
                value += (counts * cells.raised_by / p).sum()  # below the floor, ln p goes on along its tangent
                gradient[cells.felt] += (totals - counts / p).ravel() @ cells.slopes
                weights = np.broadcast_to(totals, p.shape).ravel()
                curvature[np.ix_(cells.felt, cells.felt)] += (cells.slopes.T * weights) @ cells.log_slopes()
        return QuadraticForm(value, gradient, curvature)

    def gradient_covariance(self) -> Array:
        """From shot to shot. A shot's gradient is the sum of those of its cells, one in each window."""
        total = np.zeros((self.size, self.size))
        rows_at_once = max(1, _NUMBERS_AT_ONCE // self.size)
        for number, batch in enumerate(self.batches):
            counts = batch.likelihood.measurements.counts
            by_window = [(cells.table, cells.felt, cells.log_slopes()) for cells in self._cells(number)]
            for first in range(0, len(counts), rows_at_once):
                rows = slice(first, first + rows_at_once)
                gradients = np.zeros((self.size, len(counts[rows])))
                for table, felt, log_slopes in by_window:
                    gradients[felt] += log_slopes[table.cells(rows)].T
                gradients *= np.sqrt(counts[rows])
                total += gradients @ gradients.T
        return total

    def gradient_from(self, errors: Array) -> Array:
        """What the gradient would gain if the vectors were wrong by these `errors`."""
        gradient = np.zeros(self.size)
        for number, batch in enumerate(self.batches):
            vectors, readout = self.prediction(number)
            shifted = batch.likelihood.probabilities(Prediction(vectors + errors[number], readout))
            for cells, p in zip(self._cells(number), shifted, strict=True):
                missing_counts = cells.table.totals * (p - cells.probabilities)
                gradient[cells.felt] += missing_counts.ravel() @ cells.log_slopes()
        return gradient
