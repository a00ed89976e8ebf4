"""Counts as the evidence from which a model is chosen."""

import itertools
from collections.abc import Callable, Sequence

from ...backends.interface import Evaluate, Simulator, Window
from ...common.arrays import Array
from ...operators.ansatz import Ansatz, Hamiltonian
from ...protocols.experiment import Experiment
from ...protocols.shots import Shots
from ..optimise.fit import Fit
from ..problem import Problem
from ..shots.batches import Batch, Batches
from ..shots.flips import FlipModel
from ..shots.further_terms import CountsMinimum, noise_of
from ..shots.likelihood import Likelihood
from ..shots.models import landscape_of, noisy_model
from ..shots.noise import NoisyModel
from ..source import early_stages
from ..states.curvature import root_mean_square
from .criterion import Noise
from .data import TELLING_TIME, Data, EarlyData

_RESOLUTION_NATS = 30  # the gain by chance of a few factors, with room to spare


def _fitted_times(problem: Problem) -> dict[int, float]:
    """By step."""
    experiment = problem.experiment
    assert isinstance(experiment.rule, Shots)
    times = [part.time for part in experiment.rule.measurements]
    taken = itertools.takewhile(lambda k: not k or not experiment.stop.reached(k, times[k - 1]), range(len(times)))
    return {k + 1: times[k] for k in taken if problem.fits(k + 1)} or {1: times[0]}


class CountsData(Data):
    """By default all the fitted counts, with the noise that the user chose."""

    def __init__(self, problem: Problem, simulator: Simulator, only: Batch | None = None) -> None:
        """`only` is one batch, whose only noise is then flips."""
        self.problem, self.only = problem, only
        if only is None:
            batches, times = Batches(problem, simulator), {0: 0.0} | _fitted_times(problem)
            self.batches = [batch for step, time in times.items() for batch in batches.at(step, time)]
        else:
            self.batches = [only]
        later = [batch for batch in self.batches if batch.time]
        time, unit = root_mean_square([batch.time for batch in later]), problem.experiment.model.energy_unit
        nat = 1 / (sum(batch.measurements.shots for batch in later) * simulator.chain.length)  # as a loss
        super().__init__(simulator, time, time**2 / (1 + time * unit), _RESOLUTION_NATS * nat)

    def _model(self, ansatz: Ansatz, typical: Array, batches: Sequence[Batch]) -> NoisyModel:
        if self.only is not None:
            return FlipModel(self.simulator, ansatz, batches)
        return noisy_model(self.problem, self.simulator, ansatz, batches, typical)

    def objective(self, ansatz: Ansatz, typical: Array) -> Evaluate:
        return self._model(ansatz, typical, self.batches).evaluate

    def noise(self, hamiltonian: Hamiltonian) -> Noise:
        parameters = hamiltonian.coefficients
        model = self._model(hamiltonian.ansatz, parameters, self.batches)
        return noise_of(model, model.adjusted(parameters, model.pure_vectors(parameters)))[1]

    def fit(self, problem: Problem, start: Array) -> CountsMinimum:
        ansatz, times = problem.ansatz_on(self.simulator.chain), sorted({one.time for one in self.batches} - {0})
        for count in [*early_stages(times, problem.experiment.model.energy_unit), len(times)]:
            model = self._model(ansatz, start, [batch for batch in self.batches if batch.time <= times[count - 1]])
            start = Fit(landscape_of(problem, model), problem.options.for_trial_fits()).solve(start)[0].parameters
        return CountsMinimum(problem, model, start)


def _of_one_start(batches: list[Batch], experiment: Experiment) -> Batch:
    """The experiment's own if there is one, as the search's patch starts from that."""
    text, sites = experiment.state.settings.get("pattern", ""), experiment.model.chain.length
    return next((batch for batch in batches if batch.start in ("", (text * sites)[:sites])), batches[0])


class EarlyCounts(EarlyData):
    """Flips alone are quick to fit. But they mistake other noise for a wrong Hamiltonian, and so decide nothing."""

    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        times, unit = _fitted_times(problem), problem.experiment.model.energy_unit
        step = next((step for step, time in times.items() if time * unit >= TELLING_TIME), max(times))
        self.batch = _of_one_start(Batches(problem, simulator).at(step, times[step]), problem.experiment)
        super().__init__(CountsData(problem, simulator, self.batch), careful=lambda: CountsData(problem, simulator))

    def loss(self, hamiltonian: Hamiltonian) -> float:
        simulator, likelihood = self.quick.simulator, self.batch.likelihood
        state = simulator.propagate(self.batch.initial, hamiltonian, self.batch.time)
        return likelihood.loss(simulator.density_matrices(state, likelihood.windows))

    def local_test(self, sites: range) -> tuple[list[Window], Callable[[Array], float]]:
        likelihood = self.batch.likelihood
        width = min(3, likelihood.width, len(sites))
        windows = [tuple(sites[first : first + width]) for first in range(len(sites) - width + 1)]
        return windows, Likelihood(likelihood.measurements, windows).loss
