"""Estimate a run's time and memory before it starts."""

from typing import NamedTuple

import numpy as np

from ..backends.interface import Cost
from ..errors import InputError
from ..learning.problem import Problem, comes_from_outside
from ..learning.stand_ins import rehearsal_parts
from .memory import memory_available

_INTERPRETER_BYTES = 7e8
_START_SECONDS = 5
_EVALUATIONS = {"rehearsed": 1.5, "bfgs": 20, "adam": 3000}  # in one fit
_STEP_AS_EVALUATIONS = 0.1  # choosing and recording one step
_REHEARSAL_SECONDS = 0.7  # for each fit, stand-in and unit of time


class Estimate(NamedTuple):
    steps: int
    seconds: float
    bytes: float

    def __str__(self) -> str:
        minutes = self.seconds / 60
        time = f"{minutes / 60:,.1f} hours" if minutes > 120 else f"{max(minutes, 0.1):.1f} minutes"
        return f"about {self.steps} steps; estimated time {time}, memory {self.bytes / 1e9:,.1f} GB"


def _cost(problem: Problem, step: float) -> Cost:
    experiment = problem.experiment
    time = step * experiment.typical_tau()
    return experiment.backend.cost(experiment.model, experiment.state, problem.basis, time)


def memory_needed(problem: Problem) -> float:
    count, options = problem.experiment.expected_steps(), problem.options
    at_once = min(2, options.states + options.static)  # gradients, which then run side by side
    return _INTERPRETER_BYTES + 100 * count * len(problem.target) + at_once * _cost(problem, count).bytes


def estimate(problem: Problem) -> Estimate:
    experiment, options, count = problem.experiment, problem.options, problem.experiment.expected_steps()
    steps, samples = np.arange(1, count + 1), np.unique(np.linspace(1, count, 20).round())
    gradient, _, audit = (
        np.interp(steps, samples, part) for part in zip(*(_cost(problem, s) for s in samples), strict=True)
    )
    can_rehearse = not comes_from_outside(experiment)
    parts = [len(rehearsal_parts(problem, experiment.state, s * experiment.typical_tau())) for s in samples]
    rehearsals = np.interp(steps, samples, parts) * can_rehearse
    usual = np.where(rehearsals, _EVALUATIONS["rehearsed"], _EVALUATIONS[options.optimizer])
    evaluations = np.minimum(usual, options.max_evaluations or 1)
    rehearsal = _REHEARSAL_SECONDS * rehearsals * steps * experiment.typical_tau() * experiment.model.energy_unit
    fits = (evaluations * gradient + audit + rehearsal) * np.array([problem.fits(step) for step in steps.tolist()])
    seconds = _START_SECONDS + options.states * (_STEP_AS_EVALUATIONS * gradient.sum() + fits.sum())
    return Estimate(count, float(seconds), memory_needed(problem))


def require_memory(problem: Problem) -> None:
    needed, available = memory_needed(problem), memory_available()
    if needed > available:
        raise InputError(
            f"the run needs about {needed / 1e9:,.1f} GB of memory, and this machine allows {available / 1e9:.1f} GB; "
            "lower model.sites, backend.max_bond, learn.support or the final time. "
            "If the estimate is too high, set the environment variable QHL_MEMORY_GB to override the limit"
        )
