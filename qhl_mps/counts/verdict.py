"""What is said of a finished fit to counts: its error bars, whether it is faithful, and what it pins down.

    error^2 = shots^2 (1 + (reach / 3)^2) + prior^2 + patches^2

The reach is how many error bars a misfit can have moved the fit; see `misfit`.
"""

import math

import numpy as np

from ..common.arrays import Array
from ..learning.faithful import is_faithful
from ..learning.problem import Problem
from ..learning.source import Row
from .comparison import Comparison
from .error_bars import SandwichEstimator
from .likelihood import Likelihood, Prediction
from .misfit import COVERING_BARS, pooled
from .noise import Adjusted, NoisyModel
from .signs import open_signs

_PINNED_ERROR = 0.25  # of the prior's width
_MOST_NAMED = 8


def start_finding(comparison: Comparison) -> dict[str, str]:
    row = comparison.row(0)
    return {
        "start": f"the counts at t = 0 do not fit the initial state: chi-squared is {row['chi_squared']:.3g} times "
        f"that of shot noise, with flips of {row['flip_probability']:.2g}. Check the state and the bit order; a faulty "
        "start biases the coefficients"
    }


class Verdict:
    """`stiffness` is the curvature of the coefficients' prior, in units of the loss."""

    def __init__(self, problem: Problem, model: NoisyModel, parameters: Array, stiffness: Array) -> None:
        self.problem, self.model = problem, model
        states = model.states(parameters)
        pure = model.vectors_of(states, model.windows)
        linearised = model.linearised(parameters, pure)
        self.noise = linearised.noise
        self.comparison = comparison = Comparison(model, parameters, states, self.noise, linearised)

        sandwich = SandwichEstimator(model, linearised)
        variances, information = sandwich.variances(
            model.nats * stiffness, comparison.on_fitted_windows(comparison.errors)
        )
        widened = variances.shots * (1 + (comparison.reach / COVERING_BARS) ** 2)
        total = widened + variances.prior + variances.patches
        coefficients = slice(len(self.noise), None)
        self.noise_errors, self.errors = np.split(np.sqrt(total), [len(self.noise)])
        self.sensitivity = information / model.nats
        self.is_ruled_by_patches = (variances.patches > total / 2)[coefficients]

        is_present = abs(parameters) > COVERING_BARS * self.errors
        self.has_open_sign = open_signs(model, pure, comparison.flips, is_present)
        is_small = self.errors < _PINNED_ERROR * problem.experiment.model.energy_unit
        is_seen = (variances.prior < total / 2)[coefficients]
        self.pinned = is_small & is_seen & ~self.has_open_sign

        self.at_fit = Adjusted(self.noise, linearised.vectors)
        # The target gets the noise that suits it best, so that the two losses can be compared.
        self.at_target = model.adjusted(problem.target, model.pure_vectors(problem.target))

    def _loss(self, adjusted: Adjusted, likelihoods: dict[int, Likelihood]) -> float:
        """Beyond shot noise, for the batches with these numbers."""
        misfits = []
        for number, likelihood in likelihoods.items():
            readout = adjusted.noise[self.model.readout_index[number]]
            misfits.append(likelihood.misfit(Prediction(adjusted.vectors[number], readout)))
        return pooled(misfits).excess if misfits else math.nan

    def _other_losses(self, step: int) -> Row:
        batches = {number: self.model.batches[number] for number in self.comparison.numbers_at(step)}
        fitted = {number: batch.likelihood for number, batch in batches.items()}
        held = {
            number: Likelihood(batch.held, self.model.windows, batch.likelihood.floor)
            for number, batch in batches.items()
            if batch.held.shots
        }
        return {
            "target_loss": self._loss(self.at_target, fitted),
            "held_out_loss": self._loss(self.at_fit, held),
            "held_out_target_loss": self._loss(self.at_target, held),
        }

    def row(self, step: int) -> Row:
        comparison = self.comparison
        row = comparison.row(step) | comparison.trust(step)
        row |= self.model.variables(self.noise, self.noise_errors) | self._other_losses(step)
        return row | {
            "coefficient_error": self.errors,
            "sensitivity": self.sensitivity,
            "pinned": self.pinned,
            "faithful": is_faithful(row["loss"], self.problem.options, comparison.explains(step)),
        }

    def _named(self, is_chosen: Array) -> str:
        labels = [*self.problem.basis.labels, *(edge.label for edge in self.problem.edges)]
        chosen = [labels[number] for number in np.flatnonzero(is_chosen)]
        more = f" and {len(chosen) - _MOST_NAMED} more" if len(chosen) > _MOST_NAMED else ""
        return ", ".join(chosen[:_MOST_NAMED]) + more

    def findings(self) -> dict[str, str]:
        """By topic."""
        found: dict[str, str] = {}
        # A misfit of the later times spills over to the start through the noise, but is then the larger one.
        if self.comparison.plain_lambdas.any() and self._worst_step() == 0 and not self.comparison.explains(0):
            found |= start_finding(self.comparison)
        if self.has_open_sign.any():
            found["sign"] = (
                f"the sign of {self._named(self.has_open_sign)} is undetermined: these start states and settings give "
                "the same counts with other signs. The fit keeps those that it began with, its error bars are of the "
                "sizes alone, and none of these terms is pinned. More bases or start states would settle it"
            )
        if self.is_ruled_by_patches.any():
            found["patches"] = (
                f"the error bars of {self._named(self.is_ruled_by_patches)} come mostly from the patches on which the "
                "noise is simulated, so more shots will not shrink them. Earlier times will"
            )
        return found

    def _worst_step(self) -> int:
        return self.model.batches[int(np.argmax(self.comparison.plain_lambdas))].step

    def why_unfaithful(self) -> str:
        comparison = self.comparison
        if comparison.lambdas.sum() <= COVERING_BARS**2:  # so the misfit's reach is not the cause
            loss = max(misfit.excess for misfit in comparison.misfits)
            return f"it leaves a loss of {loss:.2g}, and needs flips of {comparison.flips.max():.2g}"
        symptom = "the couplings seem to drift, or to vary from shot to shot"
        if comparison.plain_lambdas.any():
            step = self._worst_step()
            time = self.model.batches[comparison.numbers_at(step)[0]].time
            symptom = (
                f"at t = {time:.4g} chi-squared is {comparison.misfit(step).chi_squared:.3g} times that of shot noise"
            )
        return (
            f"{symptom}. That can move the coefficients by {comparison.reach:.1f} error bars, so these were widened "
            f"{math.hypot(1, comparison.reach / COVERING_BARS):.1f} times"
        )
