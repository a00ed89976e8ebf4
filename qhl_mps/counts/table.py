"""The counts on one window, and the probabilities that a Pauli vector gives them.

A site measured along the axis n gives the outcome +-1 with the projector (1 +- n.sigma) / 2. The projector of a
window's outcome is the product of these, so every probability is linear in the window's Pauli vector.
"""

import math

import numpy as np

from ..backends.interface import Window
from ..common.arrays import Array
from ..formats.counts.measurements import Measurements
from ..operators.pauli import PAULI

_MOST_KEPT_GROUPS = 512  # projectors take eight times the room of the counts, so larger tables make them anew


def measured_axes(measurements: Measurements) -> tuple[Array, Array]:
    """The axes (setting, site, 3), and a number (setting, site) that is equal where a site's axes are."""
    up = measurements.rotations[:, :, 0].conj()  # the ket that gives the outcome 0
    axes = np.einsum("nsa,pab,nsb->nsp", up.conj(), PAULI[1:], up).real
    fingerprints = axes.round(9) @ [1, math.e, math.pi**2]
    codes = [np.unique(of_site, return_inverse=True)[1] for of_site in fingerprints.T]
    return axes, np.array(codes).T


def _projectors(axes: Array) -> Array:
    """From axes (group, site, 3) to the Pauli coefficients of the projectors, (group, outcome, string)."""
    groups = len(axes)
    product = np.ones((groups, 1, 1))
    for site in range(axes.shape[1]):
        single = np.full((groups, 2, 4), 0.5)
        single[:, 0, 1:] = axes[:, site] / 2
        single[:, 1, 1:] = -axes[:, site] / 2
        product = np.einsum("gap,gbq->gabpq", product, single).reshape(groups, 2 * product.shape[1], -1)
    return product


class Table:
    """Settings that measure the window along the same axes form one *group*. A *cell* is one outcome of one group."""

    def __init__(self, measurements: Measurements, axes: Array, axis_codes: Array, window: Window) -> None:
        self.measurements, self.window = measurements, window
        group = np.zeros(len(axes), dtype=np.int64)
        for site in window:  # each site in turn splits the groups so far
            pairs = group * len(axes) + axis_codes[:, site]
            _, examples, group = np.unique(pairs, return_index=True, return_inverse=True)
        self.group_of_setting = group.astype(np.int32)
        self.axes = axes[examples][:, list(window)]  # (group, site, 3)
        by_cell = np.bincount(self.cells(slice(None)), measurements.counts, len(examples) * 2 ** len(window))
        self.counts = by_cell.reshape(len(examples), -1)  # (group, outcome)
        self.totals = self.counts.sum(axis=1, keepdims=True)
        self._kept = self._halves() if len(examples) <= _MOST_KEPT_GROUPS else None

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
        """From Pauli vectors (k, string) to (group, outcome, k), for a perfect readout."""
        left, right = self._kept or self._halves()
        groups, left_outcomes, left_strings = left.shape
        half = left.reshape(-1, left_strings) @ vectors.T.reshape(left_strings, -1)
        half = half.reshape(groups, left_outcomes, right.shape[2], len(vectors))  # the right half is still strings
        return (right[:, None] @ half).reshape(*self.counts.shape, len(vectors))

    def pull_back(self, by_cell: Array) -> Array:
        """The transpose of `probabilities`: from derivatives by them, to those by the Pauli vector."""
        left, right = self._kept or self._halves()
        groups, left_outcomes, left_strings = left.shape
        half = by_cell.reshape(groups, left_outcomes, -1) @ right  # (group, left outcome, right string)
        return (left.reshape(-1, left_strings).T @ half.reshape(-1, right.shape[2])).ravel()

    def shots_by_string(self) -> Array:
        """How many shots measured each Pauli string. A slanted axis counts by its squared overlap."""
        shots = self.totals
        for site in range(len(self.window)):
            overlaps = np.column_stack([np.ones(len(shots)), self.axes[:, site] ** 2])
            shots = (shots[:, :, None] * overlaps[:, None]).reshape(len(shots), -1)
        return shots.sum(axis=0)
