"""From an experiment and the user's options to a checked problem, with every default filled in."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..operators.ansatz import EdgeTerm, edge_terms
from ..operators.basis import Basis, BasisOptions
from ..operators.chain import Chain, Symmetry
from ..protocols.experiment import Experiment
from .default_basis import basis_for
from .error_basis import edge_support_for
from .options import LearnOptions, states_for_a_step, with_defaults
from .problem import Problem, Request
from .steps.product_states import step_simulator


def pose(experiment: Experiment, given: LearnOptions | Request, basis: Basis | None = None) -> Problem:
    request = given if isinstance(given, Request) else Request(given)
    given, model = request.options, experiment.model
    _refuse_what_cannot_apply(experiment, given)
    leaves_symmetry = basis is None and not given.terms and None in (given.mirror, given.unit_cell)

    options = with_defaults(given, experiment, request.gate_symmetry)
    if basis is None:
        basis, keys = basis_for(experiment, options, request.gate_symmetry)
    elif clash := sorted(options.model_fields_set & set(BasisOptions.model_fields)):
        raise InputError(f"learn.{clash[0]} has no effect when a basis is given")
    else:
        keys = {"terms": basis.labels}
    options = options.model_copy(update=keys | {"mirror": basis.mirror, "unit_cell": basis.unit_cell})
    bulk = basis.target_coefficients(model)
    experiment.simulator().require_room(basis.support)

    edge_support = edge_support_for(model.chain, basis.support, basis.unit_cell, options.edge_support)
    filled: dict[str, Any] = {"edge_support": edge_support}
    if options.per_step and "states" not in given.model_fields_set:
        filled["states"] = states_for_a_step(basis, step_simulator(experiment, basis).chain)
    options = options.model_copy(update=filled)
    edges = _edges(options, model.chain, basis)
    target = np.pad(bulk, (0, len(edges)))
    leaves_symmetry &= not experiment.rule.input_kind.is_made_from_the_model
    return Problem(request._replace(leaves_symmetry=leaves_symmetry), experiment, options, basis, edges, target, target)


def posed_with(problem: Problem, keys: dict[str, Any]) -> Problem:
    """As if the user had given these keys of [learn] too."""
    return pose(problem.experiment, problem.request._replace(options=problem.given.model_copy(update=keys)))


def with_symmetry(problem: Problem, symmetry: Symmetry) -> Problem:
    """With this cell and mirror, as far as the user left them open."""
    if not problem.request.leaves_symmetry:
        return problem
    if symmetry == (problem.basis.unit_cell, problem.basis.mirror):
        return replace(problem, request=problem.request._replace(leaves_symmetry=False))
    left_open = {key: value for key, value in symmetry._asdict().items() if getattr(problem.given, key) is None}
    return posed_with(problem, left_open)


def with_terms_found(problem: Problem, labels: Sequence[str], selection: str) -> Problem:
    """In place of support = "auto", and with the defaults that were chosen for that."""
    kept = ("mirror", "unit_cell", "edge_support", "loss_target", "states", "per_step")
    keys = {"terms": labels, "support": None} | {key: getattr(problem.options, key) for key in kept}
    return replace(posed_with(problem, keys), finding=problem.finding, selection=selection)


def _refuse_what_cannot_apply(experiment: Experiment, options: LearnOptions) -> None:
    kind = experiment.rule.input_kind
    for key, is_asked in (("per_step", options.per_step), ("states", options.states > 1)):
        if is_asked and not kind.can_be_replayed:
            raise InputError(f"learn.{key}: {kind.noun} hold no circuit that could be run on another state")
    if options.finds_terms and options.gaps:
        raise InputError('learn.gaps has no effect with support = "auto", whose candidates have gaps; leave it out')
    if options.per_step and options.static:
        raise InputError("learn.static asks for one H_eff, and learn.per_step for one for each step; give only one")
    for key in ("window", "noise"):
        if kind.holds_states and getattr(options, key) is not None:
            raise InputError(f"learn.{key} has no effect without shots; leave it out")
    if not kind.holds_states and "loss_target" in options.model_fields_set and options.loss_target:
        raise InputError("learn.loss_target has no effect with shots, whose fit goes on to the likeliest H_eff")
    last = experiment.stop.steps or experiment.rule.step_count()
    if last and max(options.at or [0]) > last:
        raise InputError(f"learn.at: step {max(options.at or [0])} is past the last step, {last}")


def _edges(options: LearnOptions, chain: Chain, basis: Basis) -> tuple[EdgeTerm, ...]:
    for edge in options.listed_edges():
        if chain.boundary != "open" or edge.reach > chain.length:
            raise InputError(
                f"learn.terms: the edge term {edge.label} needs an open chain of {edge.reach} sites or more"
            )
    return tuple(dict.fromkeys([*edge_terms(options.edge_support or 0, basis.mirror), *options.listed_edges()]))
