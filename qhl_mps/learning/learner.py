"""The loop over steps: record each one, and fit H_eff to it."""

import functools
import importlib.metadata
import json
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from ..arrays import Array
from ..backends.interface import Simulator
from ..errors import InputError, warn
from ..operators.ansatz import Ansatz, basis_ansatz, place_terms
from ..operators.basis import Basis
from ..protocols.trajectory import DISCARDED_LIMIT, Step, Trajectory
from ..results.result import Result
from ..results.variables import (
    CONVENTIONS,
    FORMAT,
    FORMAT_VERSION,
    INITIAL,
    NOT_FITTED,
    STALLED,
    UNCONVERGED,
    VARIABLES,
)
from ..threads import limited_blas
from .curvature import Curvature, sensitivities
from .fit import Fit
from .problem import LearnOptions, Problem
from .stand_ins import Rehearsal
from .trust import Auditor, is_trusted

_LIBRARIES = ("qhl_mps", "quimb", "jax", "optax", "autoray", "numpy", "scipy", "numba", "xarray")
_LEAST_PENALTY = 1e-10  # stands in for a zero penalty, so that a flat direction still counts as not pinned


@functools.cache
def _versions() -> str:
    return ", ".join(f"{name} {importlib.metadata.version(name)}" for name in _LIBRARIES)


class Learner:
    """Takes the steps in order. Rows of an `earlier` result are kept, and only what they lack is computed."""

    def __init__(self, problem: Problem, simulator: Simulator, earlier: Result | None = None) -> None:
        self.problem, self.simulator = problem, simulator
        self.rows: list[dict[str, Any]] = []
        if earlier is not None:
            columns = [earlier[name].values for name in VARIABLES]
            self.rows = [dict(zip(VARIABLES, row, strict=True)) for row in zip(*columns, strict=True)]
        self.target = place_terms(simulator.chain, problem.experiment.model.terms)
        self.auditor = Auditor(simulator, problem.experiment.state)
        self.rehearsal = Rehearsal(problem)
        self.parameters, self.last_cost = problem.target, 0.0
        self.warned: set[str] = set()

    @functools.cached_property
    def ansatz(self) -> Ansatz:
        return basis_ansatz(self.simulator.chain, self.problem.basis, self.problem.edges)

    @functools.cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.problem, self.ansatz)

    def take(self, step: Step, save: Callable[[], None] = lambda: None) -> None:
        """`save` is called whenever the step's row has gained something."""
        if step.index == 0:
            self.initial = self.ideal = step.state
        else:
            self.ideal = self.simulator.propagate(self.ideal, self.target, step.tau)
            self.auditor.follow(step.actions)
            self.rehearsal.follow(step.actions)
        if step.index == len(self.rows):
            self.rows.append(self._observe(step))
            save()
        row = self.rows[step.index]
        if row["status"] == NOT_FITTED and self.problem.fits(step.index):
            row.update(self._fit(step))
            save()
        if row["status"] != NOT_FITTED:
            self.parameters = np.concatenate([row["coefficient"], row["edge_coefficient"]])
            self.last_cost = row["evaluations"]
            self._report(step, row)

    def _observe(self, step: Step) -> dict[str, Any]:
        sizes = {"axis": 3, "term": len(self.problem.basis), "edge_term": len(self.problem.edges)}
        row: dict[str, Any] = {
            name: np.full([sizes[d] for d in kind.dimensions], kind.missing)[()] for name, kind in VARIABLES.items()
        }
        row |= {
            "time": step.time,
            "tau": step.tau,
            "energy_density": step.energy_density,
            "variance_density": step.variance_density,
            "energy_tol": float(step.memory.get("energy_tol", math.nan)),
            "variance_tol": float(step.memory.get("variance_tol", math.nan)),
            "relaxed": step.relaxed,
            "magnetization": self.simulator.magnetization(step.state),
            "target_magnetization": self.simulator.magnetization(self.ideal),
            "target_loss": self.simulator.loss(step.state, self.ideal) if step.index else 0.0,
            "bond_dimension": step.state.bond,
            "discarded_weight": step.state.discarded,
            "trusted": step.reliable,
            "rule_memory": json.dumps(step.memory, default=float),
        }
        if step.index == 0:
            row |= self._compare(step, self.problem.target, step.state, 0.0)
            row |= {"evaluations": 0.0, "status": INITIAL, "loss_error": 0.0}
        return row

    def _compare(self, step: Step, parameters: Array, learned: Any, loss: float) -> dict[str, Any]:
        simulator, chain = self.simulator, self.simulator.chain
        return {
            "coefficient": parameters[: len(self.problem.basis)],
            "edge_coefficient": parameters[len(self.problem.basis) :],
            "loss": loss,
            "infidelity": math.nan if chain.infinite else -math.expm1(-loss * chain.length),
            "learned_magnetization": simulator.magnetization(learned),
            "rdm_distance": np.linalg.norm(simulator.density_matrix(step.state) - simulator.density_matrix(learned)),
        }

    def _fit(self, step: Step) -> dict[str, Any]:
        problem, bulk = self.problem, slice(len(self.problem.basis))
        evaluate = self.simulator.objective(self.ansatz, self.initial, step.state, step.time)
        fit = Fit(problem, evaluate, self.curvature, step.time)
        best, status = fit.solve(self.parameters, self.rehearsal.objective(step.time), self.last_cost)
        loss, learned = best.found.loss, best.found.state
        error = self.auditor.loss_error(self.ansatz.at(best.parameters), step.time, step.state, learned, loss)
        stiffness = problem.stiffness(step.time, _LEAST_PENALTY)
        sensitivity = sensitivities(self.curvature.at(best.parameters, step.time), stiffness)
        return self._compare(step, best.parameters, learned, loss) | {
            "sensitivity": sensitivity[bulk],
            "pinned": (sensitivity > stiffness)[bulk],
            "evaluations": float(fit.evaluations),
            "status": status,
            "loss_error": error,
            "trusted": is_trusted(loss, error),
        }

    def _report(self, step: Step, row: dict[str, Any]) -> None:
        where = f"step {step.index} (t = {step.time:.4g})"
        if not row["trusted"] and step.reliable:  # an unreliable circuit has had its own warning
            self._warn_once(
                "trust",
                f"the fit at {where} cannot be trusted: its loss of {row['loss']:.1e} has a numerical error of about "
                f"{row['loss_error']:.1e}. Raise max_bond, or lower cutoff or dt; `trusted` marks every such step",
            )
        if row["status"] in UNCONVERGED:
            advice = "a more accurate backend" if row["status"] == STALLED else "more learn.max_evaluations"
            self._warn_once(
                row["status"],
                f"the fit at {where} did not converge ({row['status']}); it needs {advice}. "
                "`status` marks every such step",
            )

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self.warned:
            self.warned.add(topic)
            warn(message)

    def result(self, complete: bool) -> Result:
        problem = self.problem
        if complete and (unreached := [step for step in problem.options.at or () if step >= len(self.rows)]):
            self._warn_once("at", f"learn.at names step {unreached[0]}, but the run ended at step {len(self.rows) - 1}")
        variables: dict[str, Any] = {
            name: (("step", *kind.dimensions), np.array([row[name] for row in self.rows]), {"long_name": kind.meaning})
            for name, kind in VARIABLES.items()
        }
        bulk = problem.target[: len(problem.basis)]
        variables["target_coefficient"] = ("term", bulk, {"long_name": "the target Hamiltonian in the basis"})
        coordinates = {
            "step": np.arange(len(self.rows)),
            "axis": ["x", "y", "z"],
            "term": problem.basis.labels,
            "edge_term": np.array([edge.label for edge in problem.edges], dtype=str),
        }
        attributes = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "complete": int(complete),
            "run_file": tomli_w.dumps(problem.settings()),
            "basis_unit_cell": problem.basis.unit_cell,
            "conventions": CONVENTIONS,
            "versions": _versions(),
        }
        return Result(xr.Dataset(variables, coordinates, attributes))


def learn(trajectory: Trajectory, basis: Basis | None = None, **options: Any) -> Result:
    """Fit H_eff at each step, each fit starting from the last.

    `options` are the keys of a run file's `[learn]` section. Without a `basis` they also define it.
    """
    if basis is not None and not isinstance(basis, Basis):
        raise InputError(f"basis must come from pauli_basis(...), not {basis!r:.60}")
    problem = Problem.pose(trajectory._experiment, LearnOptions(**options), basis)
    learner = Learner(problem, trajectory._simulator)
    with limited_blas():
        for step in trajectory._steps:
            learner.take(step)
    return learner.result(complete=True)


def loss_and_gradient(
    trajectory: Trajectory, basis: Basis, coefficients: Sequence[float] | Array, step: int = -1
) -> tuple[float, Array]:
    """The loss of H = sum of coefficients * terms at a step, and its gradient. No penalty, and no edge terms."""
    basis.require_fit(trajectory.model)
    values = np.asarray(coefficients)
    if values.shape != (len(basis),) or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"coefficients must be {len(basis)} finite real numbers, in the order of basis.labels")
    simulator, steps = trajectory._simulator, trajectory._steps
    if not -len(steps) <= step < len(steps):
        raise InputError(f"step {step} is not among the {len(steps) - 1} steps of the trajectory")
    with limited_blas():
        ansatz = basis_ansatz(simulator.chain, basis)
        found = simulator.objective(ansatz, steps[0].state, steps[step].state, steps[step].time)(values.astype(float))
    if not (math.isfinite(found.loss) and np.isfinite(found.gradient).all()):
        warn("the two states are orthogonal, so the loss is infinite and has no gradient")
    elif found.state.discarded > DISCARDED_LIMIT * simulator.chain.length:
        warn(f"truncation removed a weight of about {found.state.discarded:.1e} under H; raise max_bond")
    return found.loss, found.gradient
