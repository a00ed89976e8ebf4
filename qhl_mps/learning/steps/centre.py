"""The circuit's own Hamiltonian, kept beside the fits of a state, which start from it."""

import math

from ...common.arrays import Array
from ...common.errors import quietly
from ...protocols.one_step import one_step
from ...protocols.trajectory import Step
from ...steps.miss import MOST_MISS
from ..options import for_a_centre
from ..problem import Problem
from ..source import Row
from .hamiltonians import StepHamiltonian, StepHamiltonians, is_the_basis_at_fault


class OwnHamiltonian:
    """The state's fit corrects its centre, so here a step gets a fit of its own only if its series fails."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        options = for_a_centre(problem.options, problem.basis, problem.experiment.model.chain)
        self.hamiltonians = StepHamiltonians(problem, options, good_enough=MOST_MISS)
        self.fault = ""  # of the first step that has no local Hamiltonian

    def after(self, steps: int) -> Array:
        return self.hamiltonians.means[steps]

    def follow(self, step: Step) -> Row:
        """What the step's row gains."""
        with quietly():
            found = self.hamiltonians.follow(one_step(self.problem.experiment, step.index, step.tau))
        row = self.hamiltonians.row(found)
        if row["step_fault"] and not self.fault and self._is_the_step_at_fault(found):
            self.fault = (
                f"step {step.index} has NO LOCAL HAMILTONIAN that describes it: {row['step_fault']}. A fit to one "
                "state says little of the circuit"
            )
        return row | {"circuit_coefficient": self.after(step.index), "step_target_coefficient": found.target}

    def _is_the_step_at_fault(self, found: StepHamiltonian) -> bool:
        """A small basis is the user's choice. Without a series, only a very large loss tells the two apart."""
        if math.isnan(found.series.of_series):
            return found.loss > self.problem.options.loss_limit
        return not is_the_basis_at_fault(found.series)
