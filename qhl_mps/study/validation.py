"""A stored H_eff on a chain, state or backend that it was not fitted to."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from ..backends.exact.simulator import Exact
from ..backends.interface import Backend
from ..backends.tensor.options import MPS
from ..common import limits
from ..common.arrays import Array
from ..common.errors import InputError, remark, warn
from ..common.progress import Show, progress_bar
from ..common.threads import limited_blas
from ..formats.states import read_state
from ..learning.options import LearnOptions
from ..learning.posing import pose
from ..learning.problem import Problem
from ..learning.steps.trials import StepTrial, Testbed
from ..learning.trust import Auditor, is_trusted
from ..operators.ansatz import place_terms
from ..operators.model import Model
from ..operators.states import ProductState
from ..protocols.experiment import Experiment, Stop
from ..protocols.fixed import Schedule
from ..protocols.numbering import Numbering
from ..protocols.one_step import one_step
from ..protocols.run_file_keys import RULES, stored_rule
from ..protocols.trajectory import time_loop
from ..results.result import Result, edges_of, parameters_of
from ..results.validations import FORMAT, MEANINGS
from ..results.variables import FORMAT_VERSION
from .resources import require_memory
from .runfile import backend_from, experiment_from, override, state_from

_Checked = tuple[int, float, float, float]  # a step's number, its loss, the error of that, and the target's loss


def validate(
    result: Result,
    sites: int | str | None = None,
    state: Any = None,
    backend: Backend | None = None,
    *,
    boundary: str | None = None,
    at: Sequence[int] | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """The loss of a result's H_eff on another chain, state or backend, which takes the recorded steps again.

    For a result that was fitted `per_step`, each step is taken by itself from the initial state.

    Args:
        result: From `learn`, `run` or `load`.
        sites: Another number of sites, or "inf". H_eff of the infinite chain goes on a ring.
        state: Another initial state, in any form that `evolve` takes.
        backend: By default the result's own, if that can hold the chain.
        boundary: "open" or "periodic". Without ends, the edge terms are left out.
        at: The steps to check; by default all the fitted ones.
        progress: Show a bar during long work, in a terminal or a notebook.

    Returns:
        A dataset by step, with `time`, `loss`, `loss_error`, `trusted`, `target_loss` and `fitted_loss`. Losses are
        NaN at steps that were not checked.

    Examples:
        >>> trajectory = qhl.evolve(qhl.ising(8, "periodic"), qhl.tilted(1.0), qhl.Fixed(0.2), 2, backend=qhl.Exact())
        >>> checked = qhl.validate(qhl.learn(trajectory, support=3), sites=11)
        >>> bool(checked["loss"][2] < checked["target_loss"][2] / 10)
        True
    """
    problem = _carried_over(result, _original(result), sites, boundary, state, backend)
    with progress_bar(progress) as show:
        return _losses(result, problem, at, show)


def validate_with(result: Result, overrides: Mapping[str, Any]) -> xr.Dataset:
    """The same, with the changes given as keys of a run file."""
    keys = {key.strip().lower(): value for key, value in overrides.items()}
    for key in keys:
        if key not in ("model.sites", "model.boundary", "learn.at") and not key.startswith(("state.", "backend.")):
            raise InputError(
                f"{key} cannot be changed here; only model.sites, model.boundary, state, backend and learn.at"
            )
    tables, changed = override(result.settings, keys), {key.partition(".")[0] for key in keys}
    model = _model_for(result.model, keys.get("model.sites"), keys.get("model.boundary"))
    state = state_from(tables["state"], model) if "state" in changed else None
    backend = backend_from(tables["backend"]) if "backend" in changed else None
    at = LearnOptions(at=keys.get("learn.at")).at
    return validate(result, model.sites, state, backend, boundary=model.boundary, at=at)


def _original(result: Result) -> Experiment:
    if not isinstance(result, Result):
        raise InputError(f"result must come from learn, run or load, not {result!r:.60}")
    settings = result.settings
    kind = stored_rule(settings).input_kind
    if not kind.holds_states:
        raise InputError(f"{kind.noun} hold no circuit that could be run again; see the result's held_out_loss")
    if result.model.is_on_a_graph and result.model.chain.length > limits.EXACT_SITES and settings["learn"]["per_step"]:
        raise InputError("no backend can follow a state on so large a graph; the result's step_miss is its test")
    if not result.fitted_steps:
        raise InputError("no step of this result was fitted")
    if result.origin is not None:
        return result.origin
    protocol = settings["protocol"]
    if protocol["kind"] not in RULES:  # a user's own rule is not stored, but its steps are
        taus = result["tau"].values[1:].tolist()
        settings["protocol"] = Schedule(taus, order=protocol["order"]).settings()
    elif "sha256" in protocol and not {"file", "files"} & set(protocol):
        raise InputError("these steps were Python objects, which the file does not hold; validate before saving")
    if set(settings["state"]) == {"sha256"}:  # only its fingerprint was stored, so another state must be given
        settings["state"] = {"pattern": "0"}
    return experiment_from(settings)


def _model_for(model: Model, sites: int | str | None, boundary: str | None) -> Model:
    sites = model.sites if sites is None else sites
    if str(sites).strip().lower() != "inf":
        boundary = boundary or model.boundary or "periodic"
    cell, first = model.unit_cell, next((term.label for term, _ in model.terms if term.period > 1), None)
    if first and _is_disorder(cell, model) and str(sites) != str(model.sites):
        raise _cannot_carry(first, "belongs to one place on the fitted chain")
    return model.model_copy(update={"sites": sites, "boundary": boundary})


def _is_disorder(cell: int, model: Model) -> bool:
    """Whether the chain is too short for the cell to repeat."""
    return cell > 1 and model.sites != "inf" and 2 * cell > model.sites


def _cannot_carry(label: str, why: str) -> InputError:
    return InputError(f"the coefficient of {label} {why}, so it cannot be carried over to this chain")


def _carried_over(
    result: Result, old: Experiment, sites: int | str | None, boundary: str | None, state: Any, backend: Backend | None
) -> Problem:
    basis, model = result.basis, _model_for(old.model, sites, boundary)
    chain, is_moved = model.chain, model.chain != old.model.chain
    learn, edges = result.settings["learn"], edges_of(result) if chain.boundary == "open" else ()
    if is_moved:
        if _is_disorder(basis.unit_cell, old.model):
            raise _cannot_carry(basis.labels[0], "belongs to one place on the fitted chain")
        if edges and (chain.length - old.model.chain.length) % basis.unit_cell:
            raise _cannot_carry(result["edge_term"].values[-1], "needs the chain to end at the same place in the cell")
        if too_long := [edge.label for edge in edges if edge.reach > chain.length]:
            raise _cannot_carry(too_long[0], "needs more sites")
        if result.dataset.sizes["edge_term"] and not edges:
            remark("this chain has no ends, so the edge terms are left out")
    kind = old.rule.input_kind
    if not kind.can_be_replayed and (is_moved or state is not None):
        raise InputError(f"{kind.noun} hold no circuit that could be run on another chain or state")
    if is_moved and not kind.is_made_from_the_model:
        raise InputError(f"the circuit's gates act on {old.model.sites} qubits; only the state or backend can change")
    if state is None:
        if old.state.settings != result.settings["state"] or (is_moved and not isinstance(old.state, ProductState)):
            raise InputError("state: the result's own initial state is not available on this chain; give one")
        state = old.state
    else:
        state = Numbering.of(result.settings).state_along_chain(read_state(state, chain))
    if backend is not None and not isinstance(backend, Backend):
        raise InputError(f"backend must be a Backend, not {backend!r:.60}")
    state, stop = read_state(state, chain), Stop(steps=result.fitted_steps[-1])
    backend = backend or _able_backend(old, model, state)
    experiment = old.changed(model=model, state=state, stop=stop, backend=backend, tightened_keys=())
    options = LearnOptions(edge_support=learn["edge_support"] if edges else 0, per_step=learn["per_step"])
    problem = replace(pose(experiment, options, basis), edges=edges)
    require_memory(problem)
    return problem


def _able_backend(old: Experiment, model: Model, state: Any) -> Backend:
    try:
        old.backend.simulator(model, state)
    except InputError:
        return MPS() if model.sites == "inf" or model.sites > limits.EXACT_SITES else Exact()
    return old.backend_in_use


def _from_the_start(result: Result, problem: Problem, experiment: Experiment, wanted: set[int]) -> Iterator[_Checked]:
    simulator = experiment.simulator()
    ansatz = problem.ansatz_on(simulator.chain)
    target, auditor = place_terms(simulator.chain, experiment.model.terms), Auditor(simulator, experiment.state)
    steps = time_loop(experiment, simulator, [(tau, {}) for tau in result["tau"].values[1:].tolist()])
    initial = ideal = next(steps).state
    for step in steps:
        auditor.follow(step.actions)
        ideal = simulator.propagate(ideal, target, step.tau)
        if step.index in wanted:
            hamiltonian = ansatz.at(parameters_of(result, step.index)[: ansatz.size])
            learned = simulator.propagate(initial, hamiltonian, step.time)
            loss = simulator.loss(step.state, learned)
            error = auditor.loss_error(hamiltonian, step.time, step.state, learned, loss)
            yield step.index, loss, error, simulator.loss(step.state, ideal)


def _each_step_alone(result: Result, problem: Problem, experiment: Experiment, wanted: set[int]) -> Iterator[_Checked]:
    simulator = experiment.simulator()
    testbed = Testbed(simulator, problem.ansatz_on(simulator.chain), 1.0)
    for index in sorted(wanted):
        step = one_step(experiment, index, float(result["tau"].values[index]))
        trial = StepTrial(testbed, step, experiment.state)
        target = np.pad(result["step_target_coefficient"].values[index], (0, len(problem.edges)))
        yield index, *trial.loss_and_error(parameters_of(result, index)), trial.loss(target)


def _losses(result: Result, problem: Problem, at: Sequence[int] | None, show: Show) -> xr.Dataset:
    wanted = set(result.fitted_steps if at is None else at)
    if not wanted or not wanted <= set(result.fitted_steps):
        raise InputError(f"at must name some of the fitted steps, {result.fitted_steps!s:.100}")
    experiment, times = problem.experiment.changed(stop=Stop(steps=max(wanted))), result["time"].values
    columns: dict[str, Array] = {name: np.full(len(times), math.nan) for name in ("loss", "loss_error", "target_loss")}
    check = _each_step_alone if problem.options.per_step else _from_the_start
    with limited_blas():
        for index, *found in itertools.chain([(0, 0.0, 0.0, 0.0)], check(result, problem, experiment, wanted)):
            for column, value in zip(columns.values(), found, strict=True):
                column[int(index)] = value
            show(index / max(wanted), f"step {index}  loss {found[0]:.2e}")
    trusted = np.array(list(map(is_trusted, columns["loss"], columns["loss_error"])))
    if doubtful := sorted(step for step in wanted if not trusted[step]):
        warn(f"the loss at step {doubtful[0]} cannot be trusted. {experiment.backend.advice}; `trusted` marks each")
    columns |= {"time": times, "trusted": trusted, "fitted_loss": result["loss"].values}
    settings = {name: table for name, table in experiment.settings().items() if name != "protocol"}
    return xr.Dataset(
        {name: ("step", columns[name], {"long_name": meaning}) for name, meaning in MEANINGS.items()},
        {"step": np.arange(len(times))},
        {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "checked_on": tomli_w.dumps(settings),
            "run_file": result.dataset.attrs["run_file"],
        },
    )
