"""From a circuit alone to a problem: the state, the target, the steps, a basis and a backend."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.exact.simulator import Exact
from ..backends.interface import Backend
from ..backends.tensor.options import MPS
from ..common import limits
from ..common.errors import InputError
from ..learning.costs import gradient_cost, has_series
from ..learning.options import LearnOptions
from ..learning.posing import pose
from ..learning.problem import Problem, Request
from ..learning.steps.targets import step_targets
from ..operators.chain import Symmetry
from ..operators.folding import is_lattice, is_off_a_chain
from ..operators.pauli import names_qubits
from ..protocols.experiment import Experiment, Stop
from .circuit_reading import WholeCircuit, on_the_users_qubits, read_whole_circuit
from .resources import duration_in_words, estimate

_ALWAYS_EXACT = 14  # sites
_PATIENCE_SECONDS = 120
_SAME_TARGET = 1e-3  # of the largest coupling; files round their angles


def pose_circuit(
    source: Any,
    *,
    time: float = 1.0,
    steps: int | None = None,
    model: Any = None,
    state: Any = None,
    backend: Backend | None = None,
    learn: Mapping[str, Any] | None = None,
) -> tuple[Problem, list[str]]:
    """The problem that `learn_circuit` solves, and lines that say what was found. `learn` holds keys of [learn]."""
    options = LearnOptions(**(learn or {}))
    if backend is not None and not isinstance(backend, Backend):
        raise InputError(f"backend must be a Backend, not {backend!r:.60}")
    found = read_whole_circuit(source, time, steps, model, state)
    if _is_past_all_backends(found) and (options.static or _is_given_as_false(options)):
        raise InputError(
            f"the couplings of {found.name} do not form a chain, and its {found.model.sites} qubits are more than the "
            f"{limits.EXACT_SITES} of the exact backend, so its state cannot be followed; leave out per_step and static"
        )
    lines, chosen = list(found.lines), options
    is_left_open = backend is None and not options.model_fields_set & {"per_step", "static", "states"}
    problem, reason = None, ""
    if _is_past_all_backends(found):
        reason = "" if options.per_step else "no backend can follow a state on this graph"
    elif is_left_open:
        problem = _posed(found, backend, options, options)
        reason = _reason_to_go_step_by_step(problem)
    if reason:
        problem, chosen = None, options.model_copy(update={"per_step": True})
        instead = " To follow the state instead, give per_step=False, or --set learn.per_step=false."
        lines.append(
            f"Fitting step by step, since {reason}. Each H_eff is what that one step applies to any state."
            + ("" if _is_past_all_backends(found) else instead)
        )
    problem = problem or _posed(found, backend, options, chosen)
    return problem, [*lines, _basis_line(problem)]


def _is_given_as_false(options: LearnOptions) -> bool:
    return "per_step" in options.model_fields_set and not options.per_step


def _is_past_all_backends(found: WholeCircuit) -> bool:
    return found.model.chain.length > limits.EXACT_SITES and found.model.is_on_a_graph and not found.is_chain


def _posed(
    found: WholeCircuit, backend: Backend | None, given: LearnOptions, chosen: LearnOptions, along_chain: bool = False
) -> Problem:
    """`chosen` adds the package's choice to the `given` options. A resumed run may take that choice back.

    A lattice has no cell, and step by step its terms name their qubits. Keys that speak of a chain keep it on one.
    """
    as_read, model = found, found.model
    along_chain = (along_chain or _speaks_of_a_chain(given)) and not model.is_on_a_graph
    if not along_chain and chosen.per_step and is_off_a_chain(model):
        found = on_the_users_qubits(found)
    elif not along_chain and is_lattice(model):
        found = found._replace(symmetry=Symmetry(model.chain.length, mirror=False))
    backends = [backend] if backend else _able_backends(found)
    request = Request(chosen, found.symmetry, leaves_backend=backend is None)
    problems = [pose(Experiment(found.model, found.state, found.rule, Stop(), each), request) for each in backends]
    problem = min(problems, key=_seconds_of_a_gradient) if len(problems) > 1 else problems[0]

    def in_form(on_graph: bool) -> Problem:
        options = given.model_copy(update={"per_step": True}) if on_graph else chosen
        return _posed(as_read, backend, given, options, along_chain=not on_graph)

    return replace(problem, request=problem.request._replace(options=given, in_form=in_form))


def _speaks_of_a_chain(options: LearnOptions) -> bool:
    has_chain_labels = not all(map(names_qubits, options.terms or ()))
    return (
        has_chain_labels
        or options.gaps
        or any([options.fixed_support, options.mirror, options.unit_cell, options.edge_support])
    )


def _basis_line(problem: Problem) -> str:
    basis, backend = problem.basis, f" Backend: {problem.experiment.backend.kind}."
    if is_lattice(problem.experiment.model):
        line = f"Basis: {len(basis)} terms."
    else:
        line = f"Basis: {len(basis)} terms on up to {basis.support} sites."
    if not problem.options.per_step:
        return f"{line} States fitted: {problem.options.states}.{backend}"
    return line if has_series(problem.experiment) else line + backend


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
