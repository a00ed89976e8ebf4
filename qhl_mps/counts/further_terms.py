"""What further terms would do for a fit to counts.

Their slopes are those of the pure state, damped as the noise damps each string. That spares the patches, and errs only
in how well a term is seen: the score of a term that is not there still has the mean 0, and its own known variance.
"""

from collections import defaultdict

import numpy as np

from ..common.arrays import Array
from ..learning.problem import Problem
from ..learning.selection.candidates import LONGEST_STRING, Entry
from ..learning.selection.criterion import Noise
from ..learning.selection.minimum import Minimum, Parabola
from .batches import noiseless_states
from .error_bars import SandwichEstimator
from .likelihood import Prediction
from .misfit import pooled
from .models import stiffness_of
from .noise import Adjusted, NoisyModel

_SHORTLIST = 8  # of each length; each costs one evolution


def noise_of(model: NoisyModel, adjusted: Adjusted) -> tuple[float, Noise]:
    """The loss, and its noise. The windows count each shot at most `width` times."""
    predictions = map(Prediction, adjusted.vectors, adjusted.noise[model.readout_index])
    misfit = pooled([batch.likelihood.misfit(one) for batch, one in zip(model.batches, predictions, strict=True)])
    to_loss = misfit.nats / model.nats
    of_the_truth = to_loss * (misfit.noise + 3 * misfit.spread)
    return to_loss * misfit.loss, Noise(shots=model.width / (2 * model.nats), of_the_truth=of_the_truth)


class CountsMinimum(Minimum):
    def __init__(self, problem: Problem, model: NoisyModel, parameters: Array) -> None:
        self.model, self.pure = model, model.pure_vectors(parameters)
        self.adjusted = model.adjusted(parameters, self.pure)
        self.fading = model.fading(self.adjusted.noise)
        # The patches' own error must not be taken for a term.
        errors = model.error_of_vectors(parameters, self.adjusted.noise, self.pure, model.windows)
        self.corrected = self.adjusted._replace(vectors=self.adjusted.vectors + errors)
        super().__init__(problem, model.simulator.chain, parameters, *noise_of(model, self.corrected))

    def gradient(self, wider: Problem) -> Array:
        slopes = self.fading * self.model.slopes(self.corrected)
        return self.model.gradient_of_pure(wider.ansatz_on(self.chain).at(self.parameters_in(wider)), slopes)

    def shortlist(self, steepest_first: list[Entry]) -> list[Entry]:
        """By length, or else the many long strings that are steep by chance would crowd out the short ones."""
        by_length = defaultdict(list)
        for entry in steepest_first:
            by_length[min(len(entry.letters), LONGEST_STRING + 1)].append(entry)
        return [entry for entries in by_length.values() for entry in entries[:_SHORTLIST]]

    def parabola(self, wider: Problem, gradient: Array) -> Parabola:
        """From the score, so that a gain is chi-squared times `noise.shots`, however the windows overlap."""
        model, ansatz = self.model, wider.ansatz_on(self.chain)

        def vectors_at(parameters: Array) -> Array:
            states = noiseless_states(model.simulator, ansatz.at(parameters), model.batches)
            return self.fading * model.vectors_of(states, model.windows)

        by_noise = model.noise_responses(self.parameters, self.adjusted.noise, self.pure)
        linearised = model.linearised_by(vectors_at, ansatz.at(self.parameters_in(wider)), self.corrected, by_noise)
        score, information = SandwichEstimator(model, linearised).score()
        to_loss = 2 * self.noise.shots
        return Parabola(-to_loss * score, to_loss * information + np.diag(stiffness_of(wider, model)))
