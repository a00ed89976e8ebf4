"""What one gradient of a problem costs, and how much memory its run needs."""

from ..backends.interface import Cost
from ..common.threads import thread_count
from ..protocols.experiment import Experiment
from ..protocols.one_step import distinct_steps
from ..steps.factors import is_made_of_strings
from .problem import Problem
from .source import RowSource
from .steps.product_states import states_to_test, step_simulator

_INTERPRETER_BYTES = 7e8
_SERIES_BYTES, _SERIES_BYTES_BY_TERM = 3e8, 1e4


def gradient_cost(problem: Problem, step: float) -> Cost:
    """In the fit at that step."""
    experiment = problem.experiment
    if not problem.options.per_step:
        return evolution_cost(problem, step)
    if has_series(experiment):
        return Cost(0.0, _SERIES_BYTES + _SERIES_BYTES_BY_TERM * len(problem.target))
    start = states_to_test(step_simulator(experiment, problem.basis).chain, seed=0)[0]
    return experiment.backend_in_use.cost(experiment.model, start, problem.basis, experiment.typical_tau())


def has_series(experiment: Experiment) -> bool:
    return all(is_made_of_strings(step.actions) for step in distinct_steps(experiment))


def evolution_cost(problem: Problem, step: float) -> Cost:
    experiment = problem.experiment
    time = step * experiment.typical_tau()
    return experiment.backend_in_use.cost(experiment.model, experiment.state, problem.basis, time)


def memory_of(problem: Problem, source: type[RowSource]) -> float:
    count, options = problem.experiment.expected_steps(), problem.options
    gradients = options.states * (count if options.static else 1)
    at_once = 1 if options.per_step and has_series(problem.experiment) else min(thread_count(), gradients)
    rows, evolutions = 100 * count * len(problem.target), at_once * gradient_cost(problem, count).bytes
    return _INTERPRETER_BYTES + rows + evolutions + source.bytes_beside_states(problem)
