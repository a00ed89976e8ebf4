"""From a circuit alone to a problem: the state, the target, the steps, a basis and a backend."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.exact.simulator import Exact
from ..backends.interface import Backend
from ..backends.tensor.options import MPS
from ..common import limits
from ..common.errors import InputError
from ..learning.costs import gradient_cost
from ..learning.options import LearnOptions
from ..learning.posing import pose
from ..learning.problem import Problem, Request
from ..learning.steps.targets import step_targets
from ..operators.model import Model
from ..protocols.experiment import Experiment, Stop
from .circuit_reading import WholeCircuit, read_whole_circuit
from .resources import duration_in_words, estimate

_ALWAYS_EXACT = 14  # sites
_PATIENCE_SECONDS = 600
_SAME_TARGET = 1e-3  # of the largest coupling; files round their angles


def pose_circuit(
    source: Any,
    *,
    time: float = 1.0,
    steps: int | None = None,
    model: Model | str | os.PathLike[str] | None = None,
    state: Any = None,
    backend: Backend | None = None,
    learn: Mapping[str, Any] | None = None,
) -> tuple[Problem, list[str]]:
    """The problem that `learn_circuit` solves, and lines that say what was found. `learn` holds keys of [learn]."""
    options = LearnOptions(**(learn or {}))
    if backend is not None and not isinstance(backend, Backend):
        raise InputError(f"backend must be a Backend, not {backend!r:.60}")
    found = read_whole_circuit(source, time, steps, model, state)
    request = Request(options, found.symmetry, leaves_backend=backend is None)
    backends = [backend] if backend else _able_backends(found)

    def posed(options: LearnOptions) -> Problem:
        experiments = (Experiment(found.model, found.state, found.rule, Stop(), each) for each in backends)
        problems = [pose(experiment, request._replace(options=options)) for experiment in experiments]
        return min(problems, key=_seconds_of_a_gradient) if len(problems) > 1 else problems[0]

    problem, lines = posed(options), list(found.lines)
    is_left_open = backend is None and not options.model_fields_set & {"per_step", "static", "states"}
    if is_left_open and (reason := _reason_to_go_step_by_step(problem)):
        # The choice is not the user's, so a resumed run may take it back.
        problem = posed(options.model_copy(update={"per_step": True}))
        problem = replace(problem, request=problem.request._replace(options=options))
        lines.append(
            f"Fitting step by step, since {reason}. Each H_eff is what that one step applies to any state. To follow "
            "the state instead, give per_step=False, or --set learn.per_step=false."
        )
    fitted = "" if problem.options.per_step else f"States fitted: {problem.options.states}. "
    lines.append(
        f"Basis: {len(problem.basis)} terms on up to {problem.basis.support} sites. "
        f"{fitted}Backend: {problem.experiment.backend.kind}."
    )
    return problem, lines


def _able_backends(found: WholeCircuit) -> list[Backend]:
    sites = found.model.chain.length
    if sites > limits.EXACT_SITES:
        return [MPS()]
    return [Exact()] if sites <= _ALWAYS_EXACT or not found.is_chain else [Exact(), MPS()]


def _seconds_of_a_gradient(problem: Problem) -> float:
    return gradient_cost(problem, problem.experiment.expected_steps()).seconds


def _reason_to_go_step_by_step(problem: Problem) -> str:
    """Empty if the state can be followed."""
    experiment, backend = problem.experiment, problem.experiment.backend
    known = step_targets(problem)
    if known is None and experiment.expected_steps() == 1:  # the one step is the whole circuit, and needs a fit
        return ""
    if known and np.ptp(known[0], axis=0).max() > _SAME_TARGET * abs(known[0]).max():
        return "the target changes from step to step"
    time = experiment.expected_steps() * experiment.typical_tau()
    if isinstance(backend, MPS) and backend.bond_needed(experiment.model, experiment.state, time) > backend.max_bond:
        return f"the state would outgrow a bond of {backend.max_bond}"
    if (seconds := estimate(problem).seconds) > _PATIENCE_SECONDS:
        return f"following the state would take about {duration_in_words(seconds)}"
    return ""
