"""`noise = "flips"`: each measured bit is flipped, with one probability for each batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backends.interface import Evaluation, Simulator, Window
from ..common.arrays import Array
from ..learning.losses import LossPart, weighted_sum
from ..operators.ansatz import Ansatz
from .batches import Batch
from .noise import WIDEST_PROBABILITY, Adjusted, NoisyModel


class FlipModel(NoisyModel):
    """The batches share no noise, so each finds its own flip while its gradient is taken."""

    def __init__(self, simulator: Simulator, ansatz: Ansatz, batches: Sequence[Batch]) -> None:
        count = len(batches)
        readout_index = np.broadcast_to(np.arange(count)[:, None, None], (count, simulator.chain.length, 2))
        super().__init__(simulator, ansatz, batches, np.full(count, WIDEST_PROBABILITY), readout_index)
        self._evaluate = weighted_sum([self._evidence(batch) for batch in batches if batch.time])

    def _evidence(self, batch: Batch) -> LossPart:
        likelihood = batch.likelihood
        objective = self.simulator.scored_objective(
            self.ansatz, batch.initial, batch.time, self.windows, likelihood.score
        )
        return LossPart(objective, self.ansatz.size, likelihood.normaliser / self.nats)

    def evaluate(self, parameters: Array) -> Evaluation[Any]:
        return self._evaluate(parameters)

    def adjusted(self, parameters: Array, pure: Array) -> Adjusted:
        flips = [batch.likelihood.best_flip(vectors) for batch, vectors in zip(self.batches, pure, strict=True)]
        return Adjusted(np.array(flips), pure)

    def steering_curvature(self, parameters: Array) -> Array:
        """Flips are hardly correlated with the coefficients, so they are held fixed here."""
        curvature = self.linearised(parameters, self.pure_vectors(parameters)).expansion().curvature
        coefficients = slice(len(self.batches), None)
        return curvature[coefficients, coefficients] / self.nats

    def noisy_vectors(self, parameters: Array, noise: Array, pure: Array, windows: Sequence[Window]) -> Array:
        return pure
