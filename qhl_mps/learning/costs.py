"""What one gradient of a problem costs, and how much memory its run needs."""

from ..backends.interface import Cost
from ..common.threads import thread_count
from .problem import Problem
from .source import RowSource
from .steps.product_states import states_to_test, step_simulator

_INTERPRETER_BYTES = 7e8


def gradient_cost(problem: Problem, step: float) -> Cost:
    """In the fit at that step."""
    experiment = problem.experiment
    if not problem.options.per_step:
        return evolution_cost(problem, step)
    start = states_to_test(step_simulator(experiment, problem.basis).chain, seed=0)[0]
    return experiment.backend_in_use.cost(experiment.model, start, problem.basis, experiment.typical_tau())


def evolution_cost(problem: Problem, step: float) -> Cost:
    experiment = problem.experiment
    time = step * experiment.typical_tau()
    return experiment.backend_in_use.cost(experiment.model, experiment.state, problem.basis, time)


def memory_of(problem: Problem, source: type[RowSource]) -> float:
    count, options = problem.experiment.expected_steps(), problem.options
    gradients = options.states * (count if options.static else 1)
    at_once = min(thread_count(), gradients)
    rows, evolutions = 100 * count * len(problem.target), at_once * gradient_cost(problem, count).bytes
    return _INTERPRETER_BYTES + rows + evolutions + source.bytes_beside_states(problem)
