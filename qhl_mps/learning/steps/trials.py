"""One step, tried on product states: the loss of a Hamiltonian there, and the fit that lowers it.

Over random product states, different Pauli strings are orthogonal. So to leading order the loss per site is

    tau^2 * (the sum over the strings on one site of (coefficient - true coefficient)^2),

and its curvature is diagonal. One step entangles little, so this has no limit in time or in length.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...backends.interface import Simulator
from ...common.arrays import Array
from ...common.threads import parallel_map
from ...operators.ansatz import Ansatz, Hamiltonian
from ...operators.states import InitialState
from ...protocols.one_step import OneStep
from ..losses import LossPart, of_state, weighted_sum
from ..optimise.fit import Landscape
from ..problem import Problem
from ..replay import Replay
from ..trust import Auditor
from .product_states import states_to_fit, states_to_test


class Testbed(NamedTuple):
    """A chain on which steps are tried. The loss is the sum over the testbeds of `weight` times theirs."""

    simulator: Simulator
    ansatz: Ansatz  # its parameters are the first of the problem's
    weight: float


class StepTrial:
    """A step, taken from one state."""

    def __init__(self, testbed: Testbed, step: OneStep, start: InitialState) -> None:
        self.simulator, self.ansatz, self.weight = testbed
        self.step, self.start = step, start
        replay = Replay(self.simulator, start, [step.actions])
        self.initial, self.final = replay.initial, replay.after(1)

    def _hamiltonian(self, parameters: Array) -> Hamiltonian:
        return self.ansatz.at(parameters[: self.ansatz.size]).without_zeros()

    def _evolved(self, parameters: Array) -> Any:
        return self.simulator.propagate(self.initial, self._hamiltonian(parameters), self.step.tau)

    def loss(self, parameters: Array) -> float:
        return self.simulator.loss(self.final, self._evolved(parameters))

    def loss_and_error(self, parameters: Array) -> tuple[float, float]:
        """With the numerical error of that loss."""
        learned = self._evolved(parameters)
        loss, auditor = self.simulator.loss(self.final, learned), Auditor(self.simulator, self.start)
        auditor.follow(self.step.actions)
        return loss, auditor.loss_error(self._hamiltonian(parameters), self.step.tau, self.final, learned, loss)

    def states_with(self, only: str | None, parameters: Array) -> tuple[Any, Any]:
        auditor = Auditor(self.simulator, self.start, only)
        auditor.follow(self.step.actions)
        return auditor.states(self._hamiltonian(parameters), self.step.tau)

    def loss_part(self) -> LossPart:
        return of_state(self.simulator, self.ansatz, self.initial, self.final, self.step.tau, self.weight)


def _trials(testbed: Testbed, step: OneStep, starts: Sequence[InitialState]) -> list[StepTrial]:
    return [StepTrial(testbed._replace(weight=testbed.weight / len(starts)), step, start) for start in starts]


def held_out_trials(testbeds: Sequence[Testbed], step: OneStep, seed: int) -> list[StepTrial]:
    return [trial for bed in testbeds for trial in _trials(bed, step, states_to_test(bed.simulator.chain, seed))]


def mean_loss(trials: Sequence[StepTrial], parameters: Array) -> float:
    return sum(parallel_map(lambda trial: trial.weight * trial.loss(parameters), trials))


def diagonal_curvature(testbeds: Sequence[Testbed], tau: float, size: int) -> Array:
    curvature = np.zeros(size)
    for _, ansatz, weight in testbeds:
        words_per_site = np.asarray(ansatz.mixing.power(2).sum(axis=0)) / ansatz.chain.length
        curvature[: ansatz.size] += 2 * weight * tau**2 * words_per_site
    return curvature


def landscape(
    problem: Problem, testbeds: Sequence[Testbed], step: OneStep, start: Array, states: int, penalty: float
) -> Landscape:
    starts = (states_to_fit(bed.simulator.chain, states, problem.options.seed) for bed in testbeds)
    trials = [trial for bed, its in zip(testbeds, starts, strict=True) for trial in _trials(bed, step, its)]
    curvature = diagonal_curvature(testbeds, step.tau, len(start))
    return Landscape(
        evaluate=weighted_sum([trial.loss_part() for trial in trials]),
        curvature_at=lambda parameters: curvature,
        centre=start,
        stiffness=penalty * curvature,
        time=step.tau,
        energy_unit=problem.experiment.model.energy_unit,
        cell=problem.basis.unit_cell,
    )
