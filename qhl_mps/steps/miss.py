"""How much of a step's Trotter error a Hamiltonian leaves, and the one rule by which it is accepted.

    miss = |U - exp(-i tau H)| / |U - exp(-i tau H_target)|

A loss, -ln F, is the square of such a distance while that is small. Unlike the distance it goes on growing with the
number of qubits. So the miss is taken as the root of the ratio of two losses, which also has a meaning qubit by qubit.
"""

import math
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array

MOST_MISS = 0.15
_ROUNDING = 1e-24  # of a loss


class Miss(NamedTuple):
    """Each qubit's share of the loss over one step, on average over all states."""

    loss: Array
    target_loss: Array
    noise: float = _ROUNDING  # a loss per qubit that cannot be told from 0

    @property
    def share(self) -> float:
        """The miss of the whole step. That of an exact one is 0."""
        loss, target_loss = self.loss.mean(), self.target_loss.mean()
        if loss <= self.noise and target_loss <= self.noise / MOST_MISS**2:
            return 0.0
        return math.sqrt(loss / target_loss) if target_loss else math.inf

    def by_qubit(self) -> Array:
        """A qubit that has hardly any error of its own is measured by the mean one."""
        usual = max(self.target_loss.sum() / max(1, np.count_nonzero(self.target_loss)), _ROUNDING)
        return np.sqrt(np.where(self.loss > self.noise, self.loss, 0) / np.maximum(self.target_loss, usual))

    def bad_qubits(self) -> list[int]:
        """Those with the largest loss come first."""
        bad = np.flatnonzero(self.by_qubit() > MOST_MISS)
        return bad[np.argsort(-self.loss[bad], kind="stable")].tolist()

    @property
    def is_small(self) -> bool:
        """In the mean, and around every qubit."""
        return self.share <= MOST_MISS and not self.bad_qubits()

    def on(self, qubits: Array) -> "Miss":
        return self._replace(loss=self.loss[qubits], target_loss=self.target_loss[qubits])

    def with_means(self, loss: float, target_loss: float, noise: float) -> "Miss":
        """For losses that were measured on the whole system. They are spread over the qubits as these are."""

        def spread(mean: float, shares: Array) -> Array:
            return mean * shares / shares.mean() if shares.any() else np.full(len(shares), mean)

        return Miss(spread(loss, self.loss), spread(target_loss, self.target_loss), noise)
