"""The likelihood of the counts from one start at one time, window by window.

With n counts in a cell of a group of N shots, and the model's probability p for it,

    loss = sum over windows and cells of n ln(n / (N p)),  divided by shots x windows x width.

The sum is in nats, and the division makes it a loss per shot and site.

The simplest noise flips each measured bit with one probability f. That multiplies r_P by the contrast 1 - 2f, once
for each Pauli operator in P.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads `optimize` on first use
import scipy.special

from ..backends.interface import Window
from ..common.arrays import Array
from ..formats.counts.measurements import Measurements
from .misfit import REPLICAS, Misfit
from .readout import confusion
from .table import Table, measured_axes
from .windows import pauli_sums, pauli_vectors, pauli_weights

LEAST_PROBABILITY = 1e-12
LEAST_FLIP = 1e-6


class Prediction(NamedTuple):
    """What a model says of the counts."""

    vectors: Array  # (window, string): the state just before it is read
    readout: Array  # (site, misread)


class Likelihood:
    """A probability below `floor` counts as that much."""

    def __init__(self, measurements: Measurements, windows: Sequence[Window], floor: float = LEAST_PROBABILITY) -> None:
        self.measurements, self.windows, self.floor = measurements, windows, floor
        self.width = len(windows[0])
        axes, codes = measured_axes(measurements)
        self.tables = [Table(measurements, axes, codes, window) for window in windows]
        self.normaliser = measurements.shots * len(windows) * self.width

    def probabilities(self, prediction: Prediction) -> list[Array]:
        """By window: (group, outcome)."""
        found = []
        matrices = confusion(prediction.readout, self.windows)
        for table, vector, matrix in zip(self.tables, prediction.vectors, matrices, strict=True):
            before_readout = table.probabilities(vector[None])[..., 0]
            found.append(np.maximum(before_readout @ matrix.T, self.floor))
        return found

    def divergence(self, probabilities: Sequence[Array], counts: Sequence[Array] | None = None) -> float:
        """The loss, by default of the measured counts."""
        counts = counts or [table.counts for table in self.tables]
        parts = zip(counts, self.tables, probabilities, strict=True)
        return sum(scipy.special.kl_div(n, table.totals * p).sum() for n, table, p in parts) / self.normaliser

    def slopes(self, prediction: Prediction) -> Array:
        """The derivative of the loss by the Pauli vectors, (window, string)."""
        matrices = confusion(prediction.readout, self.windows)
        parts = zip(self.tables, self.probabilities(prediction), matrices, strict=True)
        nats = [table.pull_back((table.totals - table.counts / p) @ matrix) for table, p, matrix in parts]
        return np.array(nats) / self.normaliser

    def misfit(self, prediction: Prediction) -> Misfit:
        """Cells with few counts spoil the usual chi-squared, so the noise is found by drawing counts from the model."""
        probabilities, generator = self.probabilities(prediction), np.random.default_rng(0)
        shots = [table.totals[:, 0].astype(int) for table in self.tables]
        normalised = [p / p.sum(axis=1, keepdims=True) for p in probabilities]
        by_chance = []
        for _ in range(REPLICAS):
            drawn = [generator.multinomial(n, p) for n, p in zip(shots, normalised, strict=True)]
            by_chance.append(self.divergence(probabilities, drawn))
        noise = float(np.mean(by_chance))
        # As for a chi-squared variable in which each count is used by `width` windows.
        spread = math.sqrt(max(noise * self.normaliser, 1) * self.width) / self.normaliser
        return Misfit(self.divergence(probabilities), noise, spread, self.normaliser)

    def distance(self, prediction: Prediction, truth: Prediction) -> float:
        """The loss that a prediction would have beyond shot noise, if another one were true."""
        expected = [table.totals * p for table, p in zip(self.tables, self.probabilities(truth), strict=True)]
        return self.divergence(self.probabilities(prediction), expected)

    def best_flip(self, vectors: Array) -> float:
        """Each probability is a polynomial in the contrast, whose k-th power comes from the strings of weight k."""
        powers = np.arange(self.width + 1)
        has_weight = pauli_weights(self.width) == powers[:, None]
        pairs = zip(self.tables, vectors, strict=True)
        polynomials = np.concatenate([table.probabilities(has_weight * r)[table.counts > 0] for table, r in pairs])
        counts = np.concatenate([table.counts[table.counts > 0] for table in self.tables])

        def slope(flip: float) -> float:
            """Of the loss, but for a positive factor."""
            contrast = 1 - 2 * flip
            values = np.maximum(polynomials @ contrast**powers, LEAST_PROBABILITY)
            derivatives = polynomials[:, 1:] @ (powers[1:] * contrast ** powers[:-1])
            return float(counts @ (derivatives / values))

        most = 0.5 - LEAST_FLIP
        if slope(LEAST_FLIP) >= 0:
            return LEAST_FLIP
        # A wrong model may like pure noise best, and still have a maximum on the way there.
        bracket = next((flip for flip in (0.1, 0.25, 0.4, most) if slope(flip) > 0), None)
        return most if bracket is None else scipy.optimize.brentq(slope, LEAST_FLIP, bracket, xtol=1e-10)

    def with_best_flip(self, vectors: Array) -> Prediction:
        return Prediction(vectors, np.full((self.measurements.sites, 2), self.best_flip(vectors)))

    def loss(self, densities: Array) -> float:
        """At the best flip probability."""
        return self.divergence(self.probabilities(self.with_best_flip(pauli_vectors(densities))))

    def score(self, densities: Array) -> tuple[float, Array]:
        """That loss and its derivative. The flip is at a minimum, so its own change adds nothing."""
        prediction = self.with_best_flip(pauli_vectors(densities))
        return self.divergence(self.probabilities(prediction)), pauli_sums(self.slopes(prediction), self.width)
