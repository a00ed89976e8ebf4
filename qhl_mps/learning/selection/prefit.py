"""Before the real fits: the centre, the symmetry and the terms that the evidence calls for."""

import contextlib
import functools
from dataclasses import replace

import numpy as np

from ...backends.interface import Simulator
from ...common.errors import ComputationError, quietly, warn
from ..problem import Problem
from ..source import RowSource
from ..steps.targets import step_targets
from .factors import compared_with_gates, with_true_centre
from .symmetry import with_true_symmetry
from .terms import missing_from_basis, with_terms_chosen


def prefit(problem: Problem, source: type[RowSource], simulator: Simulator) -> Problem:
    if problem.options.at == ():
        return problem
    with quietly():  # the run itself warns of truncation
        if not problem.kind.is_made_from_the_model:
            problem = _checked_against_target(problem, source, simulator)
        if problem.given.finds_terms:
            problem = with_terms_chosen(problem, source.evidence_for_terms(problem, simulator))
        elif _has_only_states(problem) and problem.selection is None and not _is_unexplained(problem):
            with contextlib.suppress(ComputationError):  # orthogonal states, of which the fit will speak
                missing = missing_from_basis(problem, source.evidence_for_terms(problem, simulator))
                problem = replace(problem, finding=f"{problem.finding}\n{missing}".strip())
    _, *doubts = (problem.selection or "\n").splitlines()
    for finding in [*problem.finding.splitlines(), *doubts]:
        warn(finding)
    return problem


def _has_only_states(problem: Problem) -> bool:
    """No gates say what to expect. Counts look for missing terms too, but after their fit."""
    return problem.kind.holds_states and not problem.kind.can_be_replayed


def _is_unexplained(problem: Problem) -> bool:
    """It is not the target, and nothing was found to start from instead."""
    return bool(problem.finding) and np.array_equal(problem.centre, problem.target)


def _checked_against_target(problem: Problem, source: type[RowSource], simulator: Simulator) -> Problem:
    if (known := step_targets(problem)) is not None:
        return compared_with_gates(problem, np.average(known[0], axis=0, weights=known[1]))
    early = source.early_evidence(problem, simulator, careful=False)
    if problem.target.any():
        problem = with_true_centre(problem, early, functools.partial(source.early_evidence, problem, simulator, True))
    if problem.request.leaves_symmetry and _has_only_states(problem):
        with contextlib.suppress(ComputationError):
            problem = with_true_symmetry(problem, early)
    return problem
