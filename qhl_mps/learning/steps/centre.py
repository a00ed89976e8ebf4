"""The circuit's own Hamiltonian, kept beside the fits of a state, which start from it."""

import math
from collections.abc import Hashable

from ...backends.exact.simulator import ExactSimulator
from ...backends.interface import Simulator
from ...common.arrays import Array
from ...common.errors import quietly
from ...operators.states import pattern
from ...protocols.one_step import one_step
from ...protocols.trajectory import Step
from ..options import LearnOptions, states_for_a_step
from ..problem import Problem
from ..source import Row
from ..states.proxies import small_proxies
from .hamiltonians import DIVERGENT, StepHamiltonian, StepHamiltonians
from .trials import Testbed, held_out_trials, mean_loss

_MOST_STATES = 6
_BRIEF_FIT = {"penalty": 0.0, "loss_target": 0.0, "tolerance": 0.1, "max_evaluations": 15}


def _testbeds(problem: Problem, simulator: Simulator) -> list[Testbed]:
    """Small exact chains, where they can take the steps, and else the real one."""
    proxies = small_proxies(problem, pattern("0"))
    if proxies and (problem.kind.is_made_from_the_model or proxies[0].ansatz.chain == simulator.chain):
        return [Testbed(ExactSimulator(ansatz.chain), ansatz, weight) for ansatz, weight in proxies]
    return [Testbed(simulator, problem.ansatz_on(simulator.chain), 1.0)]


class OwnHamiltonian:
    """The state's fit corrects its centre, so here a step gets a fit of its own only if its series fails."""

    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        self.problem, self.testbeds = problem, _testbeds(problem, simulator)
        states = min(states_for_a_step(problem.basis, self.testbeds[-1].simulator.chain), _MOST_STATES)
        options = LearnOptions(**_BRIEF_FIT, states=states, seed=problem.options.seed)
        self.hamiltonians = StepHamiltonians(problem, self.testbeds, options, good_enough=DIVERGENT)
        self.losses: dict[Hashable, float] = {}
        self.fault = ""  # of the first step that has no local Hamiltonian

    def after(self, steps: int) -> Array:
        return self.hamiltonians.means[steps]

    def follow(self, step: Step) -> Row:
        """What the step's row gains."""
        alone = one_step(self.problem.experiment, step.index, step.tau)
        with quietly():
            found = self.hamiltonians.follow(alone)
            if (fingerprint := alone.fingerprint()) not in self.losses:
                self.losses[fingerprint] = self._test(found, step)
        return {
            "circuit_coefficient": self.after(step.index),
            "step_target_coefficient": found.estimate.target,
            "step_loss": self.losses[fingerprint],
        }

    def _test(self, found: StepHamiltonian, step: Step) -> float:
        options = self.problem.options
        trials = held_out_trials(self.testbeds, found.step, options.seed)
        loss = mean_loss(trials, found.parameters)
        if found.estimate.remainder < DIVERGENT or self.fault:  # a basis that is merely small is the user's choice
            return loss
        # Without a series, a loss near the target's may be the basis's doing too, so only the limit decides.
        target_loss = math.inf if math.isinf(found.estimate.remainder) else mean_loss(trials, found.estimate.target)
        if not found.is_local(loss, target_loss, 0.0, options.loss_limit):
            self.fault = (
                f"step {step.index} has NO LOCAL HAMILTONIAN: the best one leaves a loss of {loss:.2g} on new "
                f"states, as {found.why_not_local()}. A fit to one state says nothing of the circuit"
            )
        return loss
