"""A fitted model beside the counts: its misfits, and the observables that it predicts."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..backends.interface import Window
from ..common.arrays import Array
from ..learning.source import Row
from ..learning.trust import is_trusted
from .batches import noiseless_states
from .drift import unexplained_by_steady_couplings
from .likelihood import Likelihood, Prediction
from .linearised import Linearised
from .misfit import COVERING_BARS, Misfit, pooled, reach_of, unexplained
from .noise import NoisyModel
from .observables import estimates, observed_widths, sums
from .windows import marginals, pauli_vectors, windows_on

_MOST_FLIP = 0.4  # beyond this the model calls the counts noise


class Comparison:
    """At given coefficients, with their noiseless `states` and the fitted `noise`. Arrays run over the batches.

    A fit also gives its `linearised` likelihood, for the test of drift.
    """

    def __init__(
        self,
        model: NoisyModel,
        parameters: Array,
        states: Sequence[Any],
        noise: Array,
        linearised: Linearised | None = None,
    ) -> None:
        self.model, self.parameters, self.states, self.noise = model, parameters, states, noise
        chain, batches = model.simulator.chain, model.batches
        self.shots = np.array([batch.likelihood.measurements.shots for batch in batches])

        # Narrower windows are cut from these, which hold at least the pairs of sites.
        self.windows = windows_on(chain, max(model.width, 2))
        self.pure = model.vectors_of(states, self.windows)
        self.vectors = model.noisy_vectors(parameters, noise, self.pure, self.windows)
        self.errors = model.error_of_vectors(parameters, noise, self.pure, self.windows)

        self.fitted = [batch.likelihood for batch in batches]
        self.narrow = [
            [Likelihood(batch.measurements, windows_on(chain, width), batch.likelihood.floor) for batch in batches]
            for width in observed_widths(chain)
        ]
        self.misfits = [one.misfit(self._predicted(number, one.windows)) for number, one in enumerate(self.fitted)]
        pairs = zip(self.fitted, self.on_fitted_windows(self.pure), strict=True)
        self.flips = np.array([likelihood.best_flip(vectors) for likelihood, vectors in pairs])

        # Most faults show on one or two sites, where far fewer cells can hide them.
        tests = [self.fitted, *(narrow for narrow in self.narrow if narrow[0].width < model.width)]
        self.plain_lambdas = np.max([self._unexplained(likelihoods) for likelihoods in tests], axis=0)
        of_drift = 0.0
        if linearised is not None:
            errors = self.on_fitted_windows(self.errors)
            of_drift = unexplained_by_steady_couplings(model, parameters, linearised, errors)
        later_shots = self.shots * np.array([batch.time > 0 for batch in batches])
        self.lambdas = np.maximum(self.plain_lambdas, of_drift * later_shots / max(1, later_shots.sum()))
        self.reach = reach_of(self.lambdas, self.shots)
        self.is_called_noise = model.calls_it_noise(self.flips >= _MOST_FLIP)

    def on_fitted_windows(self, vectors: Array) -> Array:
        return np.array([marginals(of_batch, self.windows, self.model.windows) for of_batch in vectors])

    def _predicted(self, number: int, windows: Sequence[Window], change: Array | float = 0.0) -> Prediction:
        vectors = marginals(self.vectors[number] + change, self.windows, windows)
        return Prediction(vectors, self.noise[self.model.readout_index[number]])

    def _unexplained(self, likelihoods: Sequence[Likelihood]) -> Array:
        """The misfit that the patches' own error would leave is not held against the device."""
        misfits = []
        for number, likelihood in enumerate(likelihoods):
            prediction = self._predicted(number, likelihood.windows)
            misfit = self.misfits[number] if likelihoods is self.fitted else likelihood.misfit(prediction)
            if self.errors.any():
                corrected = self._predicted(number, likelihood.windows, self.errors[number])
                misfit = misfit._replace(loss=misfit.loss - likelihood.distance(prediction, corrected))
            misfits.append(misfit)
        return unexplained(misfits, likelihoods[0].windows)

    def numbers_at(self, step: int) -> list[int]:
        return [number for number, batch in enumerate(self.model.batches) if batch.step == step]

    def mean_magnetization(self, step: int) -> Array:
        numbers = self.numbers_at(step)
        by_batch = [self.model.simulator.magnetization(self.states[number]) for number in numbers]
        return np.average(by_batch, axis=0, weights=self.shots[numbers])

    def misfit(self, step: int) -> Misfit:
        return pooled([self.misfits[number] for number in self.numbers_at(step)])

    def explains(self, step: int) -> bool:
        """Neither this step's own misfit, nor that of all together, can move a fit by more than the bars cover."""
        numbers = self.numbers_at(step)
        own_reach = reach_of(self.lambdas[numbers], self.shots[numbers])
        return max(own_reach, self.reach) <= COVERING_BARS and not self.is_called_noise[numbers].any()

    def row(self, step: int) -> Row:
        """Several starts at one time are pooled by their shots."""
        numbers, misfit = self.numbers_at(step), self.misfit(step)
        by_batch = [
            np.hstack([sums(narrow[k], self._predicted(k, narrow[k].windows)) for narrow in self.narrow])
            for k in numbers
        ]
        local = estimates(by_batch)
        by_site = local["measured"][: 3 * self.model.simulator.chain.length].reshape(-1, 3)
        return local | {
            "magnetization": by_site.mean(axis=0),
            "loss": misfit.excess,
            "chi_squared": misfit.chi_squared,
            "flip_probability": np.average(self.flips[numbers], weights=self.shots[numbers]),
            "learned_magnetization": self.mean_magnetization(step),
        }

    @cached_property
    def numerical_errors(self) -> Array:
        """How far the loss, or else the state, moves on a more accurate simulator."""
        errors = np.zeros(len(self.states))
        if (refined := self.model.simulator.refined()) is None:
            return errors
        better = noiseless_states(refined, self.model.ansatz.at(self.parameters), self.model.batches)
        for number, likelihood in enumerate(self.fitted):
            change = pauli_vectors(refined.density_matrices(better[number], self.windows)) - self.pure[number]
            loss = likelihood.divergence(likelihood.probabilities(self._predicted(number, likelihood.windows, change)))
            moved = refined.distance_to_unrefined(better[number], self.states[number])
            errors[number] = max(abs(loss - self.misfits[number].loss), moved)
        return errors

    def trust(self, step: int) -> Row:
        numbers, misfit = self.numbers_at(step), self.misfit(step)
        error = float(np.average(self.numerical_errors[numbers], weights=self.shots[numbers]))
        return {"loss_error": error, "trusted": is_trusted(misfit.excess + misfit.spread, error)}
