"""From a circuit alone to a problem: the state, the target, the steps, a basis and a backend."""

import os
from collections.abc import Mapping
from typing import Any

from .. import limits
from ..backends.exact.simulator import Exact
from ..backends.interface import Backend
from ..backends.tensor.options import MPS
from ..errors import InputError
from ..learning.input_kinds.circuits import LoneCircuitInput
from ..learning.options import LearnOptions
from ..learning.problem import Problem
from ..operators.basis import Basis, BasisOptions
from ..operators.model import Model
from ..protocols.experiment import Experiment, Stop
from .circuit_reading import Found, read_whole_circuit

_ALWAYS_EXACT = 14  # sites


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
    options, kind = LearnOptions(**(learn or {})), LoneCircuitInput()
    if backend is not None and not isinstance(backend, Backend):
        raise InputError(f"backend must be a Backend, not {backend!r:.60}")
    found = read_whole_circuit(source, time, steps, model, state)
    basis = kind.basis_of_gates(found.rule, found.model, options, found.symmetry)
    chosen = options.model_dump(include=options.model_fields_set - set(BasisOptions.model_fields))
    experiment = Experiment(found.model, found.state, found.rule, Stop(), backend or _backend(found, basis))
    problem = Problem.pose(experiment, LearnOptions(**chosen), basis, kind)
    plan = (
        f"Basis: {len(problem.basis)} terms on up to {problem.basis.support} sites. "
        f"States fitted: {problem.options.states}. Backend: {problem.experiment.backend.kind}."
    )
    return problem, [*found.lines, plan]


def _backend(found: Found, basis: Basis) -> Backend:
    sites = found.model.chain.length
    if sites > limits.EXACT_SITES:
        return MPS()
    if sites <= _ALWAYS_EXACT or not found.is_chain:
        return Exact()
    return min(
        (Exact(), MPS()), key=lambda backend: backend.cost(found.model, found.state, basis, found.rule.time).seconds
    )
