"""Estimate a run's time and memory before it starts."""

import functools
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..learning.problem import Problem

_INTERPRETER_BYTES = 5e8
_EVALUATIONS = {"bfgs": 20, "adam": 3000}
_TRIALS_AS_EVALUATIONS = 0.5  # the search for one step, roughly


class Estimate(NamedTuple):
    steps: int
    seconds: float
    bytes: float

    def __str__(self) -> str:
        minutes = self.seconds / 60
        time = f"{minutes / 60:,.1f} hours" if minutes > 120 else f"{max(minutes, 0.1):.1f} minutes"
        return f"about {self.steps} steps; estimated time {time}, memory {self.bytes / 1e9:,.1f} GB"


def estimate(problem: Problem) -> Estimate:
    experiment, options = problem.experiment, problem.options
    count = experiment.expected_steps()
    evaluations = min(_EVALUATIONS[options.optimizer], options.max_evaluations or 1)
    samples = np.unique(np.linspace(1, count, 20).round())
    costs = [
        experiment.backend.cost(experiment.model, experiment.state, problem.basis, step * experiment.rule.typical_tau())
        for step in samples
    ]
    steps = np.arange(1, count + 1)
    fitted = np.ones(count) if options.at is None else np.isin(steps, options.at)
    each = np.interp(steps, samples, [cost.seconds for cost in costs])
    seconds = 10 + each @ (_TRIALS_AS_EVALUATIONS + fitted * evaluations)
    table = 100 * count * len(problem.target)
    return Estimate(count, float(seconds), _INTERPRETER_BYTES + table + costs[-1].bytes)


@functools.cache
def memory_available() -> int:
    from distributed.system import memory_limit  # knows the limits of containers and batch jobs

    return memory_limit()


def require_memory(problem: Problem) -> None:
    needed, available = estimate(problem).bytes, memory_available()
    if needed > available:
        raise InputError(
            f"the run needs about {needed / 1e9:,.1f} GB of memory, and this machine allows {available / 1e9:.1f} GB; "
            "lower model.sites, backend.max_bond, learn.support or the final time"
        )
