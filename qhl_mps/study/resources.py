"""Estimate a run's time and memory before it starts."""

from typing import NamedTuple

import numpy as np

from ..common.errors import InputError
from ..common.memory import memory_available
from ..learning.costs import evolution_cost, gradient_cost, memory_of
from ..learning.problem import Problem
from ..learning.states.proxies import surrogate_chains
from ..protocols.one_step import distinct_steps
from .sources import source_for

# Fitted to the presets and the benchmark's files, on two cores of an AMD EPYC.
_START_SECONDS = 3
_PACE = 0.42  # of that machine, against the core for which the backends state their costs
_EVALUATIONS = {"surrogate": 1.5, "equal steps": 3, "bfgs": 20, "adam": 3000}  # in one fit
_STEP_AS_EVALUATIONS = 0.1  # choosing and recording one step
_SERIES_SECONDS, _SERIES_SECONDS_BY_TERM = 0.07, 1.2e-4
_READING_SECONDS_BY_TERM = 2.4e-3  # for the gates and the basis
_SURROGATE_SECONDS = 0.7  # for each fit, proxy chain and unit of time


class Resources(NamedTuple):
    steps: int
    seconds: float
    bytes: float

    def __str__(self) -> str:
        time = duration_in_words(self.seconds)
        return f"about {self.steps} steps; estimated time {time}, memory {self.bytes / 1e9:,.1f} GB"


def duration_in_words(seconds: float) -> str:
    minutes = seconds / 60
    return f"{minutes / 60:,.1f} hours" if minutes > 120 else f"{max(minutes, 0.1):.1f} minutes"


def memory_needed(problem: Problem) -> float:
    return memory_of(problem, source_for(problem))


def estimate(problem: Problem) -> Resources:
    seconds = _seconds_step_by_step(problem) if problem.options.per_step else _seconds_following_the_state(problem)
    return Resources(
        problem.experiment.expected_steps(),
        float(_START_SECONDS + _PACE * seconds),
        memory_needed(problem),
    )


def _seconds_step_by_step(problem: Problem) -> float:
    """Steps that have a series take no gradient."""
    experiment, options, count = problem.experiment, problem.options, problem.experiment.expected_steps()
    steps, cost = distinct_steps(experiment), gradient_cost(problem, 1)
    each = _SERIES_SECONDS + _SERIES_SECONDS_BY_TERM * len(problem.target)
    each += options.states * _EVALUATIONS[options.optimizer] * cost.seconds + cost.audit_seconds
    reading = _READING_SECONDS_BY_TERM * len(problem.target)
    if not problem.follows_the_state:
        return reading + min(count, len(steps)) * each
    return reading + count * (each + _STEP_AS_EVALUATIONS * evolution_cost(problem, count / 2).seconds)


def _seconds_following_the_state(problem: Problem) -> float:
    experiment, options, count = problem.experiment, problem.options, problem.experiment.expected_steps()
    steps, samples = np.arange(1, count + 1), np.unique(np.linspace(1, count, 20).round())
    gradient, _, audit = (
        np.interp(steps, samples, part) for part in zip(*(evolution_cost(problem, s) for s in samples), strict=True)
    )
    has_surrogate = problem.kind.is_made_from_the_model
    parts = [len(surrogate_chains(problem, experiment.state, s * experiment.typical_tau())) for s in samples]
    surrogates = np.interp(steps, samples, parts) * has_surrogate
    starts_near = options.centre == "circuit" and options.optimizer == "bfgs" and _has_equal_circuits(problem)
    alone = _EVALUATIONS["equal steps" if starts_near else options.optimizer]
    usual = np.where(surrogates, _EVALUATIONS["surrogate"], alone)
    evaluations = np.minimum(usual, options.max_evaluations or 1)
    on_surrogates = _SURROGATE_SECONDS * surrogates * steps * experiment.typical_tau() * experiment.model.energy_unit
    fits = (evaluations * gradient + audit + on_surrogates) * np.array([problem.fits(step) for step in steps.tolist()])
    return options.states * (_STEP_AS_EVALUATIONS * gradient.sum() + fits.sum())


def _has_equal_circuits(problem: Problem) -> bool:
    is_of_gates = problem.kind.can_be_replayed and not problem.kind.is_made_from_the_model
    return is_of_gates and len(distinct_steps(problem.experiment)) == 1


def require_memory(problem: Problem) -> None:
    needed, available = memory_needed(problem), memory_available()
    if needed > available:
        raise InputError(
            f"the run needs about {needed / 1e9:,.1f} GB of memory, and this machine allows {available / 1e9:.1f} GB; "
            "lower model.sites, backend.max_bond, learn.support or the final time. "
            "If the estimate is too high, set the environment variable QHL_MEMORY_GB to override the limit"
        )
