"""A run goes on as it began. What the package chose for it then is taken from its stored run file.

A later release may have other defaults, a longer run may call for another basis, and `refine` may have tightened the
backend. None of that is the user's doing, so none of it may keep a run from being resumed.
"""

from dataclasses import replace
from typing import Any

from ..backends.exact.simulator import Exact
from ..backends.tensor.options import MPS
from ..common.errors import InputError
from ..common.options import Options
from ..operators.chain import Symmetry
from ..operators.folding import as_graph, words_of_model
from ..operators.model import Model
from ..protocols.experiment import Experiment
from .posing import posed_with, with_symmetry, with_terms_found
from .problem import Problem

Settings = dict[str, dict[str, Any]]

_ONCE_DIFFERENT = ("centre", "noise", "per_step")  # keys whose defaults have changed between releases


def as_begun(problem: Problem, settings: Settings) -> Problem:
    model = Model(**settings["model"])
    if problem.request.in_form and model.is_on_a_graph != problem.experiment.model.is_on_a_graph:
        problem = problem.request.in_form(model.is_on_a_graph)
    was_graph = problem.experiment.model.is_on_a_graph
    stored, given, backend = settings["learn"], problem.given, problem.experiment.backend.kind
    experiment = _with_stored_choices(problem, model, settings["backend"]["kind"])
    is_changed = experiment.backend.kind != backend or experiment.model.is_on_a_graph != was_graph
    problem = replace(problem, experiment=_with_plain_defaults(_as_refined(experiment, settings), settings))
    kept = {key: stored.get(key) for key in _ONCE_DIFFERENT if key not in given.model_fields_set}
    try:
        if is_changed or any(getattr(problem.options, key) != kept[key] for key in kept):
            problem = posed_with(problem, kept)
        problem = with_symmetry(problem, Symmetry(stored["unit_cell"], stored["mirror"]))
        if given.finds_terms and "terms" in stored:
            problem = with_terms_found(problem, stored["terms"], selection="")
        elif problem.options.terms and not given.terms:
            problem = _with_stored_basis(problem, stored)
    except InputError:  # so it is another run, as comparing the settings will show
        pass
    return problem


def _with_stored_choices(problem: Problem, stored: Model, backend: str) -> Experiment:
    """The backend and the model's labels, where the package chose them."""
    experiment, model = problem.experiment, problem.experiment.model
    if problem.request.leaves_backend and backend != experiment.backend.kind:
        experiment = experiment.changed(backend=Exact() if backend == Exact.kind else MPS())
    if problem.request.gate_symmetry is not None:  # the order of the layers says nothing of a circuit
        is_same = stored.chain == model.chain and words_of_model(stored) == words_of_model(model)
    else:  # an operator's file, which was once laid along a chain
        is_same = model.is_on_a_graph and stored.sites == model.sites and as_graph(stored) == model
    return experiment.changed(model=stored) if is_same else experiment


def _as_refined(experiment: Experiment, settings: Settings) -> Experiment:
    stored, backend = settings["backend"], experiment.backend
    if stored.get("refine") is False and backend.accuracy_keys and not experiment.is_given("refine"):
        experiment = experiment.changed(backend=backend.model_copy(update={"refine": False}))
    for key in backend.accuracy_keys:
        tighter: Experiment | None = experiment
        while tighter is not None and getattr(tighter.backend_in_use, key) != stored.get(key):
            tighter = tighter.with_tighter(key)
        experiment = tighter or experiment
    return experiment


def _with_plain_defaults(experiment: Experiment, settings: Settings) -> Experiment:
    """Where the earlier run had a default that is now scaled to the model's unit."""
    parts = {}
    for part, options in (("backend", experiment.backend), ("rule", experiment.rule)):
        if isinstance(options, Options):
            stored, fields = settings[options.section], type(options).model_fields
            scaled = (experiment.scaled_keys - set(experiment.tightened_keys)) & fields.keys()
            plain = {key: stored[key] for key in scaled if stored.get(key) == fields[key].default}
            parts[part] = options.model_copy(update=plain)
    return experiment.changed(**parts)


def _with_stored_basis(problem: Problem, stored: dict[str, Any]) -> Problem:
    """For a list of terms that the package made."""
    labels, given = stored.get("terms", ()), problem.given
    if problem.options.terms == tuple(labels) or (given.support and set(labels) != set(problem.options.terms or ())):
        return problem
    left_open = [key for key in ("mirror", "unit_cell", "edge_support") if getattr(given, key) is None]
    return posed_with(problem, {key: stored.get(key) for key in ("terms", "support", "gaps", *left_open)})
