"""The counts at an early time, as the pre-fit sees them."""

import itertools
from collections.abc import Callable

from ...arrays import Array
from ...backends.interface import Evaluate, Simulator, Window
from ...operators.ansatz import Ansatz, Hamiltonian, place_terms
from ...protocols.experiment import Experiment
from ...protocols.shots import Shots
from ..problem import Problem
from ..shots.batches import Batch, Batches
from ..shots.likelihood import Likelihood
from ..shots.windows import pauli_vectors
from .early_data import TELLING_TIME, EarlyData

_BETTER_NATS, _DECISIVE_NATS = 10, 25  # a few fitted factors gain a few nats by chance


def _of_one_start(batches: list[Batch], experiment: Experiment) -> Batch:
    """The experiment's own if there is one, as the pre-fit's patch starts from that."""
    text, sites = experiment.state.settings.get("pattern", ""), experiment.model.chain.length
    return next((batch for batch in batches if batch.start in ("", (text * sites)[:sites])), batches[0])


class EarlyCounts(EarlyData):
    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        experiment, unit = problem.experiment, problem.experiment.model.energy_unit
        assert isinstance(experiment.rule, Shots)
        times = [part.time for part in experiment.rule.measurements]
        taken = itertools.takewhile(lambda k: not k or not experiment.stop.reached(k, times[k - 1]), range(len(times)))
        steps = [k + 1 for k in taken if problem.fits(k + 1)] or [1]
        step = next((step for step in steps if times[step - 1] * unit >= TELLING_TIME), steps[-1])
        batch = _of_one_start(Batches(problem, simulator).at(step, times[step - 1]), experiment)
        time, self.initial, self.measurements = batch.time, batch.initial, batch.likelihood.measurements
        self.likelihood = Likelihood(self.measurements, batch.likelihood.windows)
        self.nat = 1 / (self.measurements.shots * simulator.chain.length)  # as a loss
        super().__init__(simulator, time, time**2 / (1 + time * unit), resolution=30 * self.nat)
        nominal = simulator.propagate(self.initial, place_terms(simulator.chain, experiment.model.terms), self.time)
        vectors = pauli_vectors(simulator.density_matrices(nominal, self.likelihood.windows))
        prediction = self.likelihood.with_best_flip(vectors)
        self.target_flip, self.target_misfit = prediction.readout[0, 0], self.likelihood.misfit(prediction)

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
