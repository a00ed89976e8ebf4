"""The step Hamiltonians H_m, for which step m is exp(-i tau_m H_m), and their mean.

Where the step's series converges, H_m is that series within the basis, which no fit to a few states could improve.
Where it does not, or where the gates show no rotations, H_m is fitted on product states.
"""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...operators.ansatz import basis_ansatz
from ...operators.pauli_vector import PauliVector
from ...operators.projection import Projection
from ...operators.step_series import is_made_of_strings, step_series
from ...protocols.one_step import OneStep
from ...results.variables import CONVERGED
from ..error_basis import algebra_chain
from ..optimise.fit import Fit
from ..options import LearnOptions
from ..problem import Problem
from .trials import Testbed, held_out_trials, landscape, mean_loss

# Shares of the Trotter error's norm. A loss goes as their square.
DIVERGENT = 0.2  # a series that may be off by this much says little
_FIT_TO = 0.01
_HARDLY_BELOW = 0.5  # a Hamiltonian that misses this much of the error has not found the step's
# A kick turns a spin by about a quarter or more, and so many times as far as any other kind of string does.
_KICK_ANGLE, _KICK_RATIO = 0.9 * math.pi / 4, 3


class StepEstimate(NamedTuple):
    """What Pauli algebra says of a step, in the problem's parameters. Shares are of the Trotter error's norm."""

    target: Array
    hamiltonian: Array
    remainder: float = math.inf  # the share by which the series may be off; infinite if there is none
    left_out: float = 0.0  # the share that the basis lacks
    kick: str = ""  # words for it, if the step has one


class StepHamiltonian(NamedTuple):
    step: OneStep
    estimate: StepEstimate
    parameters: Array
    status: str = CONVERGED
    evaluations: int = 0

    def is_local(self, loss: float, target_loss: float, noise: float, loss_limit: float) -> bool:
        """Whether it describes the step, by its loss and the target's on new states."""
        return loss <= loss_limit and loss <= max(_HARDLY_BELOW**2 * target_loss, noise)

    def why_not_local(self) -> str:
        estimate = self.estimate
        if estimate.remainder < DIVERGENT:
            return f"the basis lacks {estimate.left_out:.0%} of the step's error; leave its terms to the default"
        if estimate.kick:
            return (
                f"the step holds a kick, {estimate.kick}, so it has no local Hamiltonian. Where kicks cancel over a "
                "few steps, those together may have one: learn_circuit looks for that"
            )
        if math.isinf(estimate.remainder):
            return "the step is too large to have a local Hamiltonian, or holds a kick, or the basis lacks its strings"
        return "the step is too large to have a local Hamiltonian; take smaller steps"


class StepHamiltonians:
    """Told of every step in order. Equal steps are worked out once."""

    def __init__(
        self, problem: Problem, testbeds: Sequence[Testbed], options: LearnOptions, good_enough: float
    ) -> None:
        """A fit is made, with these `options`, where a series may be off by more than the share `good_enough`."""
        self.problem, self.testbeds, self.options, self.good_enough = problem, testbeds, options, good_enough
        experiment, basis = problem.experiment, problem.basis
        self.chain = algebra_chain(experiment, basis.unit_cell, 2 * problem.reach)
        self.projection = Projection(basis_ansatz(self.chain, basis, problem.edges), len(basis))
        self.known: dict[Hashable, StepHamiltonian] = {}
        self.latest: StepHamiltonian | None = None
        self.time = 0.0
        self.means = [problem.centre]  # the circuit's own Hamiltonian after each number of steps

    def follow(self, step: OneStep, earlier: tuple[Array, str] | None = None) -> StepHamiltonian:
        """`earlier` has the parameters and the status that an interrupted run found for this step."""
        fingerprint = step.fingerprint()
        if fingerprint in self.known:
            found = self.known[fingerprint]._replace(evaluations=0)
        elif earlier is not None:
            found = StepHamiltonian(step, self._estimate(step), *earlier)
        else:
            found = self._work_out(step)
        self.latest = self.known[fingerprint] = found
        self.time += step.tau
        mean = self.means[-1] if len(self.means) > 1 else found.parameters
        self.means.append(mean + step.tau / self.time * (found.parameters - mean))  # exact for equal steps
        return found

    def _estimate(self, step: OneStep) -> StepEstimate:
        problem = self.problem
        if not is_made_of_strings(step.actions):
            return StepEstimate(problem.target, problem.centre)
        series = step_series(*step, self.chain)
        has_own_target = not problem.experiment.rule.takes_trotter_steps
        target = self.projection.coefficients(series.target) if has_own_target else problem.target
        hamiltonian = target + self.projection.coefficients(series.error)
        left_out = self.projection.share_left_out(series.error)
        kick = _kick_among(series.target.times(step.tau)) if series.remainder >= DIVERGENT else ""
        return StepEstimate(target, hamiltonian, series.remainder, left_out, kick)

    def _work_out(self, step: OneStep) -> StepHamiltonian:
        estimate, options = self._estimate(step), self.options
        if estimate.remainder <= max(self.good_enough, min(estimate.left_out, DIVERGENT)):
            return StepHamiltonian(step, estimate, estimate.hamiltonian)
        trials = held_out_trials(self.testbeds, step, options.seed)
        starts = [estimate.target, estimate.hamiltonian, *self._from_a_similar_step(estimate)]
        losses = [mean_loss(trials, start) for start in starts]
        start, goal = starts[int(np.argmin(losses))], max(options.loss_target, _FIT_TO**2 * losses[0])
        fit = Fit(
            landscape(self.problem, self.testbeds, step, start, options.states, options.penalty),
            options.model_copy(update={"loss_target": goal}),
        )
        best, status = fit.solve(start)
        # A fit that does worse on new states has only learned its own.
        parameters = best.parameters if mean_loss(trials, best.parameters) < min(losses) else start
        return StepHamiltonian(step, estimate, parameters, status, fit.evaluations)

    def _from_a_similar_step(self, estimate: StepEstimate) -> list[Array]:
        """What the fit of the step before added to its series is likely to be needed again."""
        if self.latest is None:
            return []
        return [estimate.hamiltonian + self.latest.parameters - self.latest.estimate.hamiltonian]


def _kick_among(angles: PauliVector) -> str:
    largest: dict[str, float] = {}
    for word, angle in zip(angles.words(), abs(angles.values), strict=True):
        largest[word.letters] = max(largest.get(word.letters, 0.0), angle)
    first, *others = sorted(largest, key=largest.__getitem__, reverse=True)
    if largest[first] < _KICK_ANGLE or any(_KICK_RATIO * largest[other] > largest[first] for other in others):
        return ""
    return f"a turn by {2 * largest[first] / math.pi:.3g} pi about {first}"
