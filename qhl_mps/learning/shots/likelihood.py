"""The likelihood of the counts at one time, window by window.

A window's density matrix is written as its Pauli vector r_P = tr(density P). A site measured along the axis n gives
the outcome +-1 with the projector (1 +- n.sigma) / 2, so every probability is linear in r. Flipping each measured bit
with probability f multiplies r_P by the contrast 1 - 2f, once for each Pauli operator in P.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special

from ...arrays import Array
from ...backends.interface import Window
from ...formats.counts.measurements import Measurements
from ...operators.chain import Chain
from ...operators.pauli import PAULI

LEAST_PROBABILITY = 1e-12
_LEAST_FLIP = 1e-6
_REPLICAS = 8  # of the experiment, drawn from the model to see what misfit shot noise alone gives


def windows_on(chain: Chain, width: int) -> list[Window]:
    width = min(width, chain.length)
    count = chain.length if chain.periodic and width < chain.length else chain.length - width + 1
    return [tuple((first + offset) % chain.length for offset in range(width)) for first in range(count)]


def _on_each_site(matrix: Array, array: Array, width: int) -> Array:
    """Apply a 4 x 4 matrix to each of the legs (window, site, site, ...)."""
    for _ in range(width):
        array = np.tensordot(array, matrix, ([1], [1]))
    return array


def pauli_vectors(densities: Array) -> Array:
    width = densities.shape[1].bit_length() - 1
    paired = [1 + leg for site in range(width) for leg in (site, width + site)]
    by_site = densities.reshape(-1, *(2,) * 2 * width).transpose(0, *paired).reshape(-1, *(4,) * width)
    return _on_each_site(PAULI.conj().reshape(4, 4), by_site, width).real.reshape(len(densities), -1)


def _operators(coefficients: Array, width: int) -> Array:
    """The matrices that have these coefficients of the Pauli strings."""
    by_site = _on_each_site(PAULI.reshape(4, 4).T, coefficients.reshape(-1, *(4,) * width), width)
    rows_first = [*range(1, 2 * width + 1, 2), *range(2, 2 * width + 1, 2)]
    return by_site.reshape(-1, *(2,) * 2 * width).transpose(0, *rows_first).reshape(-1, 2**width, 2**width)


@functools.cache
def pauli_weights(width: int) -> Array:
    """How many sites each Pauli string acts on."""
    return (np.indices((4,) * width) > 0).sum(axis=0).ravel()


def _projectors(axes: Array) -> Array:
    """From axes (group, site, 3) to the Pauli coefficients of the projectors, (group, outcome, string)."""
    product = np.ones((len(axes), 1, 1))
    for site in range(axes.shape[1]):
        single = np.full((len(axes), 2, 4), 0.5)
        single[:, 0, 1:], single[:, 1, 1:] = axes[:, site] / 2, -axes[:, site] / 2
        product = np.einsum("gap,gbq->gabpq", product, single).reshape(len(axes), 2 * product.shape[1], -1)
    return product


class Table:
    """The counts on one window. Settings that measure it along the same axes form one *group*."""

    def __init__(self, measurements: Measurements, axes: Array, axis_codes: Array, window: Window) -> None:
        self.measurements, self.window = measurements, window
        group = np.zeros(len(axes), dtype=np.int64)
        for site in window:
            _, examples, group = np.unique(
                group * len(axes) + axis_codes[:, site], return_index=True, return_inverse=True
            )
        self.group_of_setting, self.axes = group.astype(np.int32), axes[examples][:, list(window)]
        cells = np.bincount(self.cells(slice(None)), measurements.counts, len(examples) << len(window))
        self.counts = cells.reshape(len(examples), -1)  # (group, outcome)
        self.totals = self.counts.sum(axis=1, keepdims=True)

    def cells(self, rows: slice) -> Array:
        """Where these rows of the measurements are counted, in the flattened table."""
        cell = self.group_of_setting[self.measurements.setting[rows]].astype(np.int64)
        for site in self.window:
            cell = 2 * cell + self.measurements.outcomes[rows, site]
        return cell

    def _halves(self) -> tuple[Array, Array]:
        """The projectors are products, and are far cheaper to apply in two halves."""
        middle = len(self.window) // 2
        return _projectors(self.axes[:, :middle]), _projectors(self.axes[:, middle:])

    def probabilities(self, vectors: Array) -> Array:
        """From Pauli vectors (k, string) to (group, outcome, k)."""
        left, right = self._halves()
        half = left.reshape(-1, left.shape[2]) @ vectors.T.reshape(left.shape[2], -1)
        whole = right[:, None] @ half.reshape(len(left), left.shape[1], right.shape[2], len(vectors))
        return whole.reshape(*self.counts.shape, len(vectors))

    def pull_back(self, by_cell: Array) -> Array:
        """The transpose of `probabilities`: from derivatives by them, to those by the Pauli vector."""
        left, right = self._halves()
        half = by_cell.reshape(len(left), left.shape[1], -1) @ right
        return (left.reshape(-1, left.shape[2]).T @ half.reshape(-1, right.shape[2])).ravel()


class Misfit(NamedTuple):
    """Losses are in nats for each shot and site."""

    loss: float  # the Kullback-Leibler divergence of the frequencies from the model
    noise: float  # what that would be if the model were true
    spread: float  # one standard deviation of `noise`

    @property
    def excess(self) -> float:
        return max(0.0, self.loss - self.noise)

    @property
    def chi_squared(self) -> float:
        return self.loss / self.noise if self.noise > self.spread / 1e3 else 1 + self.loss / self.spread


class Likelihood:
    def __init__(self, measurements: Measurements, windows: Sequence[Window]) -> None:
        self.measurements, self.windows, self.width = measurements, windows, len(windows[0])
        up = measurements.rotations[:, :, 0].conj()  # the ket that gives the outcome 0
        axes = np.einsum("nsa,pab,nsb->nsp", up.conj(), PAULI[1:], up).real
        fingerprints = (axes.round(9) @ [1, math.e, math.pi**2]).T  # the same axis may come with other phases
        codes = np.array([np.unique(of_site, return_inverse=True)[1] for of_site in fingerprints]).T
        self.tables = [Table(measurements, axes, codes, window) for window in windows]
        self.normaliser = measurements.shots * len(windows) * self.width

    def damping(self, flip: float) -> Array:
        return (1 - 2 * flip) ** pauli_weights(self.width)

    def probabilities(self, vectors: Array, flip: float) -> list[Array]:
        pairs = zip(self.tables, vectors * self.damping(flip), strict=True)
        return [np.maximum(table.probabilities(vector[None])[..., 0], LEAST_PROBABILITY) for table, vector in pairs]

    def best_flip(self, vectors: Array) -> float:
        """Each probability is a polynomial in the contrast."""
        powers = np.arange(self.width + 1)
        by_weight = pauli_weights(self.width) == powers[:, None]
        pairs = zip(self.tables, vectors, strict=True)
        polynomials = np.concatenate([table.probabilities(by_weight * r)[table.counts > 0] for table, r in pairs])
        counts = np.concatenate([table.counts[table.counts > 0] for table in self.tables])

        def slope(flip: float) -> float:
            contrast = 1 - 2 * flip
            values = np.maximum(polynomials @ contrast**powers, LEAST_PROBABILITY)
            return float(counts @ (polynomials[:, 1:] @ (powers[1:] * contrast ** powers[:-1]) / values))

        most = 0.5 - _LEAST_FLIP
        if slope(_LEAST_FLIP) >= 0:
            return _LEAST_FLIP
        # A wrong model may like pure noise best, and still have a maximum on the way there.
        bracket = next((flip for flip in (0.1, 0.25, 0.4, most) if slope(flip) > 0), None)
        return most if bracket is None else scipy.optimize.brentq(slope, _LEAST_FLIP, bracket, xtol=1e-10)

    def _divergence(self, counts: Sequence[Array], probabilities: Sequence[Array]) -> float:
        parts = zip(counts, self.tables, probabilities, strict=True)
        return sum(scipy.special.rel_entr(n, table.totals * p).sum() for n, table, p in parts) / self.normaliser

    def loss(self, densities: Array) -> float:
        """At the best flip probability."""
        vectors = pauli_vectors(densities)
        probabilities = self.probabilities(vectors, self.best_flip(vectors))
        return self._divergence([table.counts for table in self.tables], probabilities)

    def score(self, densities: Array) -> tuple[float, Array]:
        """That loss and its derivative. The flip is at a minimum, so its own change adds nothing."""
        vectors = pauli_vectors(densities)
        flip = self.best_flip(vectors)
        probabilities = self.probabilities(vectors, flip)
        pairs = zip(self.tables, probabilities, strict=True)
        slopes = np.array([table.pull_back(table.totals - table.counts / p) for table, p in pairs])
        loss = self._divergence([table.counts for table in self.tables], probabilities)
        return loss, _operators(slopes * self.damping(flip) / self.normaliser, self.width)

    def misfit(self, vectors: Array, flip: float) -> Misfit:
        """Cells with few counts spoil the usual chi-squared, so the noise is found by drawing counts from the model."""
        probabilities, generator = self.probabilities(vectors, flip), np.random.default_rng(0)
        pairs = [(table.totals[:, 0].astype(int), p) for table, p in zip(self.tables, probabilities, strict=True)]
        replicas = ([generator.multinomial(n, p / p.sum(axis=1)[:, None]) for n, p in pairs] for _ in range(_REPLICAS))
        noise = float(np.mean([self._divergence(counts, probabilities) for counts in replicas]))
        # As for a chi-squared variable in which each count is used by `width` windows.
        spread = math.sqrt(max(noise * self.normaliser, 1) * self.width) / self.normaliser
        return Misfit(self._divergence([table.counts for table in self.tables], probabilities), noise, spread)
