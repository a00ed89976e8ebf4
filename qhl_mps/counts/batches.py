"""The counts in batches, one for each time and start state, and what is held out of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..backends.interface import Simulator
from ..formats.counts.measurements import Measurements
from ..learning.problem import Problem
from ..operators.ansatz import Hamiltonian
from ..operators.states import pattern
from ..protocols.shots import Shots, at_all_times
from .likelihood import LEAST_PROBABILITY, Likelihood
from .windows import windows_on

MANY_SETTINGS = 20  # with fewer, leaving one out could blind the fit, so shots are held out in their place
_HELD_OUT_SHARE = 0.1
# Patches give probabilities with small errors of either sign, and those near zero must not rule the fit. So under the
# device's noise no cell is thought rarer than a tenth of a count, or than this.
_HIGHEST_FLOOR = 1e-5


@dataclass(frozen=True, eq=False)
class Batch:
    step: int
    time: float
    start: str  # a pattern, or "" for the state that was given to `evolve`
    initial: Any  # that state, on the simulator
    measurements: Measurements  # all its shots
    likelihood: Likelihood  # of those that are fitted
    held: Measurements  # the others


def split(measurements: Measurements, seed: Sequence[int]) -> tuple[Measurements, Measurements]:
    """Into the shots to fit and those to hold out."""
    generator, settings = np.random.default_rng(seed), len(measurements.rotations)
    if settings >= MANY_SETTINGS:
        is_held = generator.permutation(settings) < round(_HELD_OUT_SHARE * settings)
        held = measurements.counts * is_held[measurements.setting]
    else:
        share = _HELD_OUT_SHARE if measurements.shots >= 10 else 0.0
        held = generator.binomial(measurements.counts, share)
    return replace(measurements, counts=measurements.counts - held), replace(measurements, counts=held)


class Batches:
    """Makes each step's batches when they are first asked for."""

    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        assert isinstance(problem.experiment.rule, Shots)
        self.problem, self.simulator, self.shots = problem, simulator, problem.experiment.rule
        self.windows = windows_on(simulator.chain, problem.options.window or 1)
        self._by_step: dict[int, list[Batch]] = {}

    @cached_property
    def _initial(self) -> dict[str, Any]:
        starts = {start for part in at_all_times(self.shots) for start in part.starts if start}
        states = {"": self.problem.experiment.state} | {start: pattern(start) for start in starts}
        return {start: self.simulator.truncate(self.simulator.prepare(state)) for start, state in states.items()}

    def at(self, step: int, time: float) -> list[Batch]:
        if step not in self._by_step:
            measurements = self.shots.measurements[step - 1] if step else self.shots.at_start
            by_start = measurements.by_start() if measurements else {}
            self._by_step[step] = [self._batch(step, time, start, part) for start, part in by_start.items()]
        return self._by_step[step]

    def _batch(self, step: int, time: float, start: str, measurements: Measurements) -> Batch:
        options = self.problem.options
        if step:
            fitted, held = split(measurements, [options.seed, step, *start.encode()])
        else:  # the start says nothing of H_eff, so there is nothing to test on it
            fitted, held = measurements, replace(measurements, counts=0 * measurements.counts)
        floor = LEAST_PROBABILITY if options.noise == "flips" else min(_HIGHEST_FLOOR, 0.1 / measurements.shots)
        likelihood = Likelihood(fitted, self.windows, floor)
        return Batch(step, time, start, self._initial[start], measurements, likelihood, held)


def by_start(batches: Sequence[Batch]) -> list[list[int]]:
    """The numbers of the batches that share a start. Batches are always listed in order of time."""
    numbers: dict[str, list[int]] = {}
    for number, batch in enumerate(batches):
        numbers.setdefault(batch.start, []).append(number)
    return list(numbers.values())


def noiseless_states(simulator: Simulator, hamiltonian: Hamiltonian, batches: Sequence[Batch]) -> list[Any]:
    """One for each batch. Each start is evolved once, from one time to the next."""
    states = [batch.initial for batch in batches]
    for numbers in by_start(batches):
        state, reached = states[numbers[0]], 0.0
        for number in numbers:
            if batches[number].time > reached:
                state = simulator.propagate(state, hamiltonian, batches[number].time - reached)
            states[number], reached = state, batches[number].time
    return states
