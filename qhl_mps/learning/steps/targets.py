"""The targets of a circuit's steps, as its rotations show them, without any simulation."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from ...common.arrays import Array
from ...operators.ansatz import basis_ansatz
from ...protocols.one_step import OneStep, one_step
from ...protocols.trajectory import steps_without_states
from ...steps.factors import is_made_of_strings
from ...steps.hamiltonian import step_target
from ...steps.projection import Projection
from ..error_basis import algebra_chain
from ..problem import Problem


def step_targets(problem: Problem) -> tuple[Array, Array] | None:
    """The parameters of each distinct step's target, and the total time under each. None where gates show no target."""
    experiment, basis = problem.experiment, problem.basis
    if not problem.kind.can_be_replayed or experiment.rule.looks_at_the_state:
        return None
    distinct: dict[Hashable, OneStep] = {}
    durations: dict[Hashable, float] = defaultdict(float)
    for step in steps_without_states(experiment, experiment.stop):
        if step.index:
            alone = one_step(experiment, step.index, step.tau)
            if not is_made_of_strings(alone.actions):
                return None
            fingerprint = alone.fingerprint()
            distinct[fingerprint] = alone
            durations[fingerprint] += step.tau
    chain = algebra_chain(experiment, basis.unit_cell, 2 * problem.reach)
    projection = Projection(basis_ansatz(chain, basis, problem.edges), len(basis))
    targets = [projection.coefficients(step_target(*alone, chain)) for alone in distinct.values()]
    return np.array(targets), np.array(list(durations.values()))
