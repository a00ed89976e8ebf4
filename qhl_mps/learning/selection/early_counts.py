"""The counts at an early time, as the pre-fit sees them."""

import itertools
from collections.abc import Callable

from ...arrays import Array
from ...backends.interface import Evaluate, Simulator, Window
from ...operators.ansatz import Ansatz, Hamiltonian, place_terms
from ...protocols.shots import Shots
from ..problem import Problem
from ..shots.likelihood import Likelihood, pauli_vectors, windows_on
from ..shots.source import fitted_and_held
from .early_data import TELLING_TIME, EarlyData

_BETTER_NATS, _DECISIVE_NATS = 10, 25  # a few fitted factors gain a few nats by chance


class EarlyCounts(EarlyData):
    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        experiment, unit = problem.experiment, problem.experiment.model.energy_unit
        assert isinstance(experiment.rule, Shots)
        times = [part.time for part in experiment.rule.measurements]
        taken = itertools.takewhile(lambda k: not k or not experiment.stop.reached(k, times[k - 1]), range(len(times)))
        steps = [k + 1 for k in taken if problem.fits(k + 1)] or [1]
        step = next((step for step in steps if times[step - 1] * unit >= TELLING_TIME), steps[-1])
        time, self.initial = times[step - 1], simulator.prepare(experiment.state)
        self.measurements = fitted_and_held(problem, step)[0]
        self.likelihood = Likelihood(self.measurements, windows_on(simulator.chain, problem.options.window or 1))
        self.nat = 1 / (self.measurements.shots * simulator.chain.length)  # as a loss
        super().__init__(simulator, time, time**2 / (1 + time * unit), resolution=30 * self.nat)
        nominal = simulator.propagate(self.initial, place_terms(simulator.chain, experiment.model.terms), self.time)
        vectors = pauli_vectors(simulator.density_matrices(nominal, self.likelihood.windows))
        self.target_flip = self.likelihood.best_flip(vectors)
        self.target_misfit = self.likelihood.misfit(vectors, self.target_flip)

    def loss(self, hamiltonian: Hamiltonian) -> float:
        state = self.simulator.propagate(self.initial, hamiltonian, self.time)
        return self.likelihood.loss(self.simulator.density_matrices(state, self.likelihood.windows))

    def objective(self, ansatz: Ansatz) -> Evaluate:
        likelihood = self.likelihood
        return self.simulator.scored_objective(ansatz, self.initial, self.time, likelihood.windows, likelihood.score)

    def local_test(self, sites: range) -> tuple[list[Window], Callable[[Array], float]]:
        width = min(3, self.likelihood.width, len(sites))
        windows = [tuple(sites[first : first + width]) for first in range(len(sites) - width + 1)]
        return windows, Likelihood(self.measurements, windows).loss

    def is_explained_by_target(self, loss: float) -> bool:
        flip, misfit = self.target_flip, self.target_misfit
        # Sparse counts cannot show a misfit, and flips can take the blame for one.
        return flip < 0.05 and misfit.excess < 3 * misfit.spread < 1e-3

    def is_better(self, loss: float, other: float) -> bool:
        return other - loss > _BETTER_NATS * self.nat

    def is_decisive(self, loss: float, other: float) -> bool:
        # Where no Hamiltonian explains the counts, some far one always explains them a little better.
        return other - loss > max(_DECISIVE_NATS * self.nat, 0.75 * (other - self.target_misfit.noise))
