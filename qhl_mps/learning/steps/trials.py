"""One step, tried on product states: the loss of a Hamiltonian there, and the fit that lowers it.

Over random product states, different Pauli strings are orthogonal. So to leading order the loss per site is

    tau^2 * (the sum over the strings on one site of (coefficient - true coefficient)^2),

and its curvature is diagonal. One step entangles little, so this has no limit in time or in length.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...backends.exact.simulator import ExactSimulator
from ...backends.interface import Simulator
from ...common import limits
from ...common.arrays import Array
from ...common.threads import parallel_map
from ...operators.ansatz import Ansatz, Hamiltonian
from ...operators.chain import Chain
from ...operators.states import InitialState, pattern
from ...protocols.one_step import OneStep
from ...steps.factors import is_made_of_strings
from ..losses import LossPart, of_state, weighted_sum
from ..optimise.fit import Fit, Landscape
from ..options import LearnOptions
from ..problem import Problem
from ..replay import Replay
from ..states.proxies import small_proxies
from ..trust import Auditor
from .product_states import states_to_fit, states_to_test, step_simulator

_FIT_TO = 0.01  # a miss
_MOST_WORK = 3e8  # amplitudes times words times the step, over all states and evaluations: about ten seconds
_LEAST_EVALUATIONS = 15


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


class StepFit:
    """A fit of one step on some product states, and its test on others."""

    def __init__(self, problem: Problem, testbeds: Sequence[Testbed], step: OneStep, options: LearnOptions) -> None:
        self.problem, self.testbeds, self.step, self.options = problem, testbeds, step, options
        self.held_out = self._trials(lambda chain: states_to_test(chain, options.seed))

    def _trials(self, states_on: Callable[[Chain], Sequence[InitialState]]) -> list[StepTrial]:
        trials = []
        for testbed in self.testbeds:
            starts = states_on(testbed.simulator.chain)
            trials += [
                StepTrial(testbed._replace(weight=testbed.weight / len(starts)), self.step, one) for one in starts
            ]
        return trials

    def loss(self, parameters: Array) -> float:
        return sum(parallel_map(lambda trial: trial.weight * trial.loss(parameters), self.held_out))

    def loss_and_error(self, parameters: Array) -> tuple[float, float]:
        by_trial = parallel_map(lambda trial: trial.loss_and_error(parameters), self.held_out)
        loss, error = np.array([trial.weight for trial in self.held_out]) @ np.array(by_trial)
        return float(loss), float(error)

    def solve(self, target: Array, guesses: Sequence[Array]) -> tuple[Array, str, int]:
        """The parameters, the status and the evaluations. It starts from the best of the target and the guesses."""
        starts, options = [target, *guesses], self.options
        losses = [self.loss(start) for start in starts]
        start, goal = starts[int(np.argmin(losses))], max(options.loss_target, _FIT_TO**2 * losses[0])
        fit = Fit(self._landscape(start), options.model_copy(update={"loss_target": goal}))
        best, status = fit.solve(start)
        # A fit that does worse on new states has only learned its own.
        return best.parameters if self.loss(best.parameters) < min(losses) else start, status, fit.evaluations

    def _landscape(self, start: Array) -> Landscape:
        trials = self._trials(lambda chain: states_to_fit(chain, self.options.states, self.options.seed))
        curvature = sum(bed.weight * diagonal_curvature(bed.ansatz, self.step.tau, len(start)) for bed in self.testbeds)
        assert isinstance(curvature, np.ndarray)
        return Landscape(
            evaluate=weighted_sum([trial.loss_part() for trial in trials]),
            curvature_at=lambda parameters: curvature,
            centre=start,
            stiffness=self.options.penalty * curvature,
            time=self.step.tau,
            energy_unit=self.problem.experiment.model.energy_unit,
            cell=self.problem.basis.unit_cell,
        )


def diagonal_curvature(ansatz: Ansatz, tau: float, size: int) -> Array:
    words_per_site = np.asarray(ansatz.mixing.power(2).sum(axis=0)) / ansatz.chain.length
    return np.pad(2 * tau**2 * words_per_site, (0, size - ansatz.size))


def step_fit(problem: Problem, step: OneStep, options: LearnOptions) -> StepFit | None:
    """Gates that show no rotations must be fitted, on the backend if need be.

    A step that has a series is fitted only on small exact chains, and only as far as that is quick.
    """
    experiment = problem.experiment
    chain, proxies = experiment.model.chain, small_proxies(problem, pattern("0"))
    if not problem.kind.is_made_from_the_model:  # so its steps exist only on the real chain
        proxies = [proxy for proxy in proxies if proxy.ansatz.chain == chain]
    testbeds = [Testbed(ExactSimulator(ansatz.chain), ansatz, weight) for ansatz, weight in proxies]
    if not is_made_of_strings(step.actions):
        if not testbeds:
            own = step_simulator(experiment, problem.basis)
            testbeds = [Testbed(own, problem.ansatz_on(own.chain), 1.0)]
        return StepFit(problem, testbeds, step, options)

    if not testbeds and not chain.infinite and chain.length <= limits.EXACT_SITES:
        testbeds = [Testbed(ExactSimulator(chain), problem.ansatz_on(chain), 1.0)]
    sizes = sum(len(bed.ansatz.words) * 2**bed.ansatz.chain.length for bed in testbeds)
    work = options.states * sizes * max(1, step.tau * experiment.model.energy_unit)
    if not testbeds or work > _MOST_WORK / _LEAST_EVALUATIONS:
        return None
    evaluations = min(options.max_evaluations or 1, int(_MOST_WORK / work))
    return StepFit(problem, testbeds, step, options.model_copy(update={"max_evaluations": evaluations}))
