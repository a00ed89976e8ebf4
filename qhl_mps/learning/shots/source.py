"""Shots as evidence: what is fitted, what is held out, and how good the fit is."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from ...arrays import Array
from ...backends.interface import Simulator
from ...formats.counts.measurements import Measurements
from ...protocols.shots import Shots
from ...protocols.trajectory import Step
from ..evidence import Evidence, weighted_sum
from ..optimise.fit import Landscape, Point
from ..problem import Problem
from ..source import Row, Source
from ..states.curvature import LEAST_SPARSE_TERMS, Matrix, root_mean_square
from ..trust import is_trusted
from .error_bars import FisherInformation, error_bars
from .likelihood import Likelihood, Misfit, pauli_vectors, windows_on
from .observables import estimates, observable_labels
from .responses import Responses, responses

_HELD_OUT_SHARE = 0.1
_MANY_SETTINGS = 20  # with fewer, leaving one out could blind the fit, so shots are held out in their place
_STALE_ANGLE = 0.15  # responses are taken anew once a coefficient times the time has moved this far
_PINNED_ERROR = 0.25  # of the prior's width
# A misfit counts when it is beyond doubt, and this large: over all fitted times, or at one of them. A good device's
# preparation and readout alone can give 1.5 at an early time.
_MOST_OVERALL, _MOST_AT_ONE_TIME, _SIGMAS = 1.5, 2.0, 5
_MOST_FLIP = 0.4  # beyond this the model calls the counts noise


def split(measurements: Measurements, seed: Sequence[int]) -> tuple[Measurements, Measurements]:
    """Into the shots to fit and those to hold out."""
    generator, settings = np.random.default_rng(seed), len(measurements.rotations)
    if settings >= _MANY_SETTINGS:
        is_held = generator.permutation(settings) < round(_HELD_OUT_SHARE * settings)
        held = measurements.counts * is_held[measurements.setting]
    else:
        held = generator.binomial(measurements.counts, _HELD_OUT_SHARE * (measurements.shots >= 10))
    return replace(measurements, counts=measurements.counts - held), replace(measurements, counts=held)


def fitted_and_held(problem: Problem, step: int) -> tuple[Measurements, Measurements]:
    rule = problem.experiment.rule
    assert isinstance(rule, Shots)
    return split(rule.measurements[step - 1], [problem.options.seed, step])


def _explains(misfit: Misfit, most_chi_squared: float) -> bool:
    return misfit.loss <= max(most_chi_squared * misfit.noise, misfit.noise + _SIGMAS * misfit.spread)


class ShotSource(Source):
    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        super().__init__(problem, simulator)
        assert isinstance(problem.experiment.rule, Shots)
        self.shots, self.unit = problem.experiment.rule, problem.experiment.model.energy_unit
        self.windows = windows_on(simulator.chain, problem.options.window or 1)
        self.labels["observable"] = observable_labels(simulator.chain)
        self.likelihoods: dict[int, Likelihood] = {}
        self.initial = simulator.truncate(simulator.prepare(problem.experiment.state))

    def _likelihood(self, step: Step) -> Likelihood:
        if step.index not in self.likelihoods:
            self.likelihoods[step.index] = Likelihood(fitted_and_held(self.problem, step.index)[0], self.windows)
        return self.likelihoods[step.index]

    def _vectors(self, state: Any) -> Array:
        return pauli_vectors(self.simulator.density_matrices(state, self.windows))

    def observe(self, step: Step) -> Row:
        """The trajectory's states are those of the nominal model."""
        row: Row = {"target_magnetization": self.simulator.magnetization(step.state)}
        measurements = self.shots.measurements[step.index - 1] if step.index else self.shots.at_start
        if step.index == 0:
            row |= {"learned_magnetization": row["target_magnetization"], "target_loss": 0.0}
        if measurements is None:
            return row
        likelihood = self._likelihood(step) if step.index else Likelihood(measurements, self.windows)
        vectors = self._vectors(step.state)
        flip = likelihood.best_flip(vectors)
        misfit, local = likelihood.misfit(vectors, flip), estimates(measurements, self.simulator, step.state, flip)
        by_site = local["measured"][: 3 * self.simulator.chain.length].reshape(-1, 3)
        row |= {"target_loss": misfit.excess, "magnetization": by_site.mean(axis=0)}
        if step.index == 0:
            return row | local | {"flip_probability": flip, "chi_squared": misfit.chi_squared}
        return row | {name: local[name] for name in ("measured", "measured_error")}

    def _nats(self, steps: Sequence[Step]) -> float:
        """The summed log-likelihood of all windows, for each unit of the loss."""
        return sum(self._likelihood(step).normaliser for step in steps)

    def _stiffness(self, steps: Sequence[Step]) -> Array:
        """The penalty, and a prior as wide as the couplings themselves, which only holds what the counts cannot see."""
        prior = len(self.windows[0]) / (self._nats(steps) * self.unit**2)
        return prior + self.problem.stiffness(root_mean_square([step.time for step in steps]))

    def _informations(self, steps: Sequence[Step], parameters: Array) -> tuple[Responses, list[FisherInformation]]:
        times = [step.time for step in steps]
        found = responses(self.simulator, self.ansatz, self.initial, parameters, times, self.windows)
        return found, [FisherInformation(self._likelihood(step), found, moment) for moment, step in enumerate(steps)]

    def landscape(self, steps: Sequence[Step]) -> Landscape:
        nats, ansatz = self._nats(steps), self.ansatz
        evidence = [
            Evidence(
                self.simulator.scored_objective(ansatz, self.initial, step.time, self.windows, likelihood.score),
                ansatz.size,
                likelihood.normaliser / nats,
            )
            for step, likelihood in zip(steps, map(self._likelihood, steps), strict=True)
        ]
        known: list[Any] = []  # the last curvature, and where it was taken

        def curvature_at(parameters: Array) -> Matrix:
            if not known or abs(parameters - known[1]).max() * steps[-1].time > _STALE_ANGLE:
                fisher = (
                    sum(information.curvature()[:-1, :-1] for information in self._informations(steps, parameters)[1])
                    / nats
                )
                known[:] = scipy.sparse.csr_array(fisher) if ansatz.size >= LEAST_SPARSE_TERMS else fisher, parameters
            return known[0]

        return Landscape(
            evaluate=weighted_sum(evidence),
            curvature_at=curvature_at,
            centre=self.problem.centre,
            stiffness=self._stiffness(steps),
            time=root_mean_square([step.time for step in steps]),
            energy_unit=self.unit,
            cell=self.problem.basis.unit_cell,
            resolution=len(self.windows[0]) * ansatz.size / 2 / nats,
        )

    def judge(self, steps: Sequence[Step], best: Point) -> Callable[[], list[Row]]:
        nats, (found, informations) = self._nats(steps), self._informations(steps, best.parameters)
        bars = error_bars(informations, nats * self._stiffness(steps), found.accuracy)
        common = {"coefficient_error": bars.errors, "sensitivity": bars.information / nats}
        common["pinned"] = (bars.errors < _PINNED_ERROR * self.unit) & (bars.share_of_prior < 0.5)
        judged = [self._judge(step, best, part.state) for step, part in zip(steps, best.found.state, strict=True)]
        losses, noises, spreads = zip(*(misfit for _, misfit in judged), strict=True)
        pooled = Misfit(sum(losses), sum(noises), math.hypot(*spreads))
        return lambda: [
            row | common | {"faithful": row["faithful"] and _explains(pooled, _MOST_OVERALL)} for row, _ in judged
        ]

    def _judge(self, step: Step, best: Point, learned: Any) -> tuple[Row, Misfit]:
        likelihood, vectors = self._likelihood(step), self._vectors(learned)
        flip = likelihood.best_flip(vectors)
        misfit, held = likelihood.misfit(vectors, flip), fitted_and_held(self.problem, step.index)[1]
        error = self._loss_error(step, best, learned, misfit.loss)
        row = {
            "loss": misfit.excess,
            "chi_squared": misfit.chi_squared,
            "flip_probability": flip,
            "held_out_loss": Likelihood(held, self.windows).misfit(vectors, flip).excess if held.shots else math.nan,
            "learned_magnetization": self.simulator.magnetization(learned),
            "loss_error": error,
            "trusted": is_trusted(misfit.excess + misfit.spread, error),
            "faithful": _explains(misfit, _MOST_AT_ONE_TIME)
            and misfit.excess <= self.problem.options.loss_limit
            and flip < _MOST_FLIP,
        }
        return row | estimates(self.shots.measurements[step.index - 1], self.simulator, learned, flip), misfit

    def _loss_error(self, step: Step, best: Point, learned: Any, loss: float) -> float:
        if (refined := self.simulator.refined()) is None:
            return 0.0
        better = refined.propagate(self.initial, self.ansatz.at(best.parameters), step.time)
        shift = abs(self._likelihood(step).loss(refined.density_matrices(better, self.windows)) - loss)
        return max(shift, refined.distance_to_unrefined(better, learned))

    def held_out(self, last: Step, parameters: Array) -> tuple[None, str]:
        held = fitted_and_held(self.problem, last.index)[1]
        if not held.shots:
            return None, "there are too few shots to spare any"
        likelihood, vectors = Likelihood(held, self.windows), self._vectors(last.state)
        spread = likelihood.misfit(vectors, likelihood.best_flip(vectors)).spread  # nearly the same for any model
        kind = "settings" if len(held.rotations) >= _MANY_SETTINGS else "shots"
        return None, f"a tenth of the {kind}, whose shot noise alone can give {spread:.0e}"

    def why_unfaithful(self, row: Row) -> str:
        return (
            f"no Hamiltonian of this basis, with bit flips, explains the counts (here chi-squared is "
            f"{row['chi_squared']:.3g} times that of shot noise, with flips of {row['flip_probability']:.2g})"
            ", and the error bars do not cover that. Check the bit order, the initial state and the times; then try "
            "more terms, or earlier times only. The device's noise may be of another kind"
        )
