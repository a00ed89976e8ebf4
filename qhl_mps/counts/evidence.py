"""Counts as evidence."""

import itertools
from collections.abc import Callable, Sequence

from ..backends.interface import Evaluate, Simulator, Window
from ..common.arrays import Array
from ..learning.evidence import TELLING_TIME, Evidence
from ..learning.optimise.fit import Fit, Landscape
from ..learning.optimise.stages import early_stages
from ..learning.problem import Problem
from ..learning.selection.criterion import Noise
from ..operators.ansatz import Ansatz, Hamiltonian
from ..protocols.experiment import Experiment
from ..protocols.shots import Shots
from .batches import Batch, Batches
from .flips import FlipModel
from .further_terms import CountsMinimum, noise_of
from .likelihood import Likelihood
from .models import landscape_of, noisy_model
from .noise import NoisyModel

_RESOLUTION_NATS = 30  # the gain by chance of a few factors, with room to spare


class CountsEvidence(Evidence):
    def __init__(
        self, problem: Problem, simulator: Simulator, batches: Sequence[Batch], is_quick: bool = False
    ) -> None:
        """The noise is the one that the user chose, unless it `is_quick`.

        Flips alone are quick to fit. But they mistake other noise for a wrong Hamiltonian, and so decide nothing.
        """
        later = [batch for batch in batches if batch.time]
        nat = 1 / (sum(batch.measurements.shots for batch in later) * simulator.chain.length)  # as a loss
        super().__init__(simulator, [batch.time for batch in later], _RESOLUTION_NATS * nat)
        self.problem, self.batches, self.is_quick = problem, batches, is_quick
        self._latest: NoisyModel | None = None

    @property
    def curvature(self) -> float:
        return self.time**2 / (1 + self.time * self.problem.experiment.model.energy_unit)

    @property
    def fitted_model(self) -> NoisyModel:
        """That of the latest landscape. It remembers the noise that the fit found."""
        assert self._latest is not None
        return self._latest

    def _model(self, ansatz: Ansatz, typical: Array) -> NoisyModel:
        if self.is_quick:
            return FlipModel(self.simulator, ansatz, self.batches)
        return noisy_model(self.problem, self.simulator, ansatz, self.batches, typical)

    def objective(self, ansatz: Ansatz, typical: Array) -> Evaluate:
        return self._model(ansatz, typical).evaluate

    def landscape(self, problem: Problem, typical: Array) -> Landscape:
        self._latest = self._model(problem.ansatz_on(self.simulator.chain), typical)
        return landscape_of(problem, self._latest)

    def trial_fit(self, problem: Problem, start: Array) -> CountsMinimum:
        times = sorted({batch.time for batch in self.batches} - {0})
        for count in [*early_stages(times, problem.experiment.model.energy_unit), len(times)]:
            batches = [batch for batch in self.batches if batch.time <= times[count - 1]]
            stage = CountsEvidence(self.problem, self.simulator, batches, self.is_quick)
            start = Fit(stage.landscape(problem, start), problem.options.for_trial_fits()).solve(start)[0].parameters
        return CountsMinimum(problem, stage.fitted_model, start)

    def noise(self, hamiltonian: Hamiltonian) -> Noise:
        parameters = hamiltonian.coefficients
        model = self._model(hamiltonian.ansatz, parameters)
        return noise_of(model, model.adjusted(parameters, model.pure_vectors(parameters)))[1]

    def loss(self, hamiltonian: Hamiltonian) -> float:
        batch = self.batches[0]
        state = self.simulator.propagate(batch.initial, hamiltonian, batch.time)
        return batch.likelihood.loss(self.simulator.density_matrices(state, batch.likelihood.windows))

    def local_test(self, sites: range) -> tuple[list[Window], Callable[[Array], float]]:
        likelihood = self.batches[0].likelihood
        width = min(3, likelihood.width, len(sites))
        windows = [tuple(sites[first : first + width]) for first in range(len(sites) - width + 1)]
        return windows, Likelihood(likelihood.measurements, windows).loss


def all_counts(problem: Problem, simulator: Simulator) -> CountsEvidence:
    """Those that are to be fitted."""
    batches, times = Batches(problem, simulator), {0: 0.0} | _fitted_times(problem)
    return CountsEvidence(problem, simulator, [one for step, time in times.items() for one in batches.at(step, time)])


def early_counts(problem: Problem, simulator: Simulator, careful: bool) -> CountsEvidence:
    """One batch, at the first time that tells. A careful opinion takes them all."""
    if careful:
        return all_counts(problem, simulator)
    times, unit = _fitted_times(problem), problem.experiment.model.energy_unit
    step = next((step for step, time in times.items() if time * unit >= TELLING_TIME), max(times))
    batch = _of_one_start(Batches(problem, simulator).at(step, times[step]), problem.experiment)
    return CountsEvidence(problem, simulator, [batch], is_quick=True)


def _fitted_times(problem: Problem) -> dict[int, float]:
    """By step."""
    experiment = problem.experiment
    assert isinstance(experiment.rule, Shots)
    times = [part.time for part in experiment.rule.measurements]
    taken = itertools.takewhile(lambda k: not k or not experiment.stop.reached(k, times[k - 1]), range(len(times)))
    return {k + 1: times[k] for k in taken if problem.fits(k + 1)} or {1: times[0]}


def _of_one_start(batches: list[Batch], experiment: Experiment) -> Batch:
    """The experiment's own if there is one, as the search's patch starts from that."""
    text, sites = experiment.state.settings.get("pattern", ""), experiment.model.chain.length
    return next((batch for batch in batches if batch.start in ("", (text * sites)[:sites])), batches[0])
