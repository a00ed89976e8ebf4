"""The loop over steps: record each one, and fit H_eff to it."""

import functools
import importlib.metadata
import json
import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np
import tomli_w
import xarray as xr

from ..common.errors import warn
from ..common.threads import finished, one_ahead
from ..protocols.experiment import Experiment
from ..protocols.trajectory import Step
from ..results import variables
from ..results.result import Result
from ..results.variables import BY_TERM, INITIAL, NOT_FITTED, SOURCE_DIMENSIONS, STALLED, UNCONVERGED, VARIABLES
from .blame import blame
from .memory import Memory
from .source import Judgement, Row, RowSource

Report = Callable[[int, Row], None]  # told of a step and its row, as work on it proceeds

_LIBRARIES = ("qhl_mps", "quimb", "jax", "optax", "autoray", "numpy", "scipy", "numba", "xarray")
_OF_A_FIT = ("status", "evaluations", "coefficient", "edge_coefficient", "loss", "infidelity", "pinned", "faithful")
# These are kept for the basis's terms, and not for the edges'.
_BY_PARAMETER = ("sensitivity", "pinned", "coefficient_error", "circuit_coefficient", "step_target_coefficient")
_MOST_WAITING = 2  # steps that may wait for their error estimate; a crash loses their fits


@functools.cache
def _versions() -> str:
    return ", ".join(f"{name} {importlib.metadata.version(name)}" for name in _LIBRARIES)


def describe_step(step: int, row: Row) -> str:
    loss = "-" if math.isnan(row["loss"]) else f"{row['loss']:.2e}"
    flags = "" if row["trusted"] else "  UNTRUSTED"
    flags += "" if row["faithful"] or math.isnan(row["evaluations"]) else "  NOT FAITHFUL"
    bond = row["bond_dimension"] or "-"
    return f"step {step}  time {row['time']:.4g}  loss {loss}  bond {bond}  {row['status']}{flags}"


class TryAgain(Exception):
    """A fit was not trusted. The run should go on from the `checkpoint`, with the `tighter` experiment."""

    def __init__(self, words: str, tighter: Experiment, checkpoint: Result) -> None:
        super().__init__(words)
        self.words, self.tighter, self.checkpoint = words, tighter, checkpoint


class _Waiting(NamedTuple):
    steps: Sequence[Step]
    gains: Future[list[Row]]  # for their rows
    judgement: Judgement | None = None  # of a new fit
    memory: Memory | None = None  # likewise


class Learner:
    """Rows of an `earlier` result are kept, and only what they lack is computed.

    `save` is called whenever a row has gained something, and `report` when it has all that it will get. With
    `may_retry`, a fit that a tighter backend could make trustworthy raises `TryAgain`.
    """

    def __init__(
        self,
        source: RowSource,
        earlier: Result | None = None,
        *,
        save: Callable[["Learner"], None] = lambda learner: None,
        report: Report = lambda step, row: None,
        may_retry: bool = False,
    ) -> None:
        self.source = source
        self.problem = problem = source.problem
        self.save, self.report, self.may_retry = save, report, may_retry
        self.selection, self.refinement = problem.selection or "", []
        self.stored_memory = ""  # of the last fit that has entered the rows
        self.sizes = {"axis": 3, "term": len(problem.basis), "edge_term": len(problem.edges)}
        self.sizes |= {name: len(self.source.labels.get(name, ())) for name in SOURCE_DIMENSIONS}
        self.rows: list[Row] = []
        if earlier is not None:
            self.selection = self.selection or earlier.dataset.attrs["selection"]
            self.refinement = earlier.dataset.attrs["refinement"].splitlines()
            self.stored_memory = earlier.dataset.attrs["optimiser_memory"]
            columns = [self._column_of(earlier, name) for name in VARIABLES]
            self.rows = [dict(zip(VARIABLES, row, strict=True)) for row in zip(*columns, strict=True)]
            if not np.allclose(earlier["centre_coefficient"], problem.centre[: len(problem.basis)], 1e-3, 0):
                self._forget_fits()  # they were held near a Hamiltonian that has turned out to be the wrong one
        self.source.recall(self.rows)
        self.parameters = self.centre = problem.centre  # of the last fit
        self.memory, self.held_out = Memory(), ""
        self.warned: set[str] = set()
        self.background = source.background
        self.waiting: deque[_Waiting] = deque()

    def _column_of(self, earlier: Result, name: str) -> Any:
        """A variable that an earlier format lacked may be empty there, and gets its missing values here."""
        stored = earlier[name].values
        return stored if stored.size else variables.blank(name, self.sizes, (len(stored),))

    def _forget_fits(self) -> None:
        for row in self.rows[1:]:
            row |= {name: variables.blank(name, self.sizes) for name in _OF_A_FIT}

    def run(self, steps: Iterable[Step]) -> Result:
        static = self.problem.options.static
        fitted: list[Step] = []  # only the last is kept, unless all are needed at the end
        with self.background, one_ahead(steps) as coming:
            for step in coming:
                self.source.follow(step)
                if step.index == len(self.rows):
                    self.rows.append(self._observe(step))
                    self.save(self)
                if self.problem.fits(step.index):
                    fitted = [*fitted, step] if static else [step]
                self._take(step, needs_fit=self.problem.fits(step.index) and not static)
                self._settle(most_waiting=_MOST_WAITING)
            if static and fitted:
                self._fit_statically(fitted)
            held_out = self.source.held_out(fitted[-1], self.parameters) if fitted else None
            self._settle(most_waiting=0)
        if held_out is not None:
            self._record_held_out(fitted[-1], *held_out)
        return self.result(complete=True)

    def _take(self, step: Step, needs_fit: bool) -> None:
        row = self.rows[step.index]
        if needs_fit and row["status"] == NOT_FITTED:
            self._fit([step], lambda count, loss: self._settle(most_waiting=_MOST_WAITING))
            return
        if needs_fit:  # an earlier run made it
            self.parameters = np.concatenate([row["coefficient"], row["edge_coefficient"]])
            self.centre = self.source.centre([step])
            self.memory = Memory.from_text(self.stored_memory, step.index, row["evaluations"], len(self.parameters))
        self.waiting.append(_Waiting([step], finished([{}])))

    def _observe(self, step: Step) -> Row:
        row = {name: variables.blank(name, self.sizes) for name in VARIABLES} | {
            "time": step.time,
            "tau": step.tau,
            "energy_density": step.energy_density,
            "variance_density": step.variance_density,
            "energy_tol": float(step.memory.get("energy_tol", math.nan)),
            "variance_tol": float(step.memory.get("variance_tol", math.nan)),
            "relaxed": step.relaxed,
            "step_target_coefficient": self.problem.target,
            "trusted": step.reliable,
            "rule_memory": json.dumps(step.memory, default=float),
        }
        if step.state is None:
            row["discarded_weight"] = math.nan
        else:
            row |= {"bond_dimension": step.state.bond, "discarded_weight": step.state.discarded}
        if step.index == 0:
            row |= self._coefficients(self.problem.target)
            row |= {"evaluations": 0.0, "status": INITIAL, "loss": 0.0, "loss_error": 0.0, "faithful": True}
        return self._without_edges(row | self.source.observe(step))

    def _coefficients(self, parameters: Any) -> Row:
        bulk = len(self.problem.basis)
        return {"coefficient": parameters[:bulk], "edge_coefficient": parameters[bulk:]}

    def _fit(self, steps: Sequence[Step], on_evaluation: Callable[[int, float], None]) -> None:
        """The next fit needs only the coefficients, so it starts while this one's error is still being estimated."""
        centre = self.source.centre(steps)
        # As far from its centre as the last fit ended from its own.
        start = centre if np.array_equal(self.parameters, self.centre) else self.parameters + (centre - self.centre)
        outcome = self.source.fit(steps, start, self.memory.for_step(steps[0].index), on_evaluation)
        self.parameters, self.centre = outcome.parameters, centre
        self.memory = Memory(steps[-1].index, outcome.evaluations, outcome.lessons)
        common = {"evaluations": float(outcome.evaluations), "status": outcome.status}
        common |= self._coefficients(outcome.parameters)

        def gains() -> list[Row]:
            verdicts = (row | {"pinned": row["pinned"] & row["faithful"]} for row in outcome.judgement.verdicts())
            return [self._without_edges(verdict) | common for verdict in verdicts]

        self.waiting.append(_Waiting(steps, self.background.submit(gains), outcome.judgement, self.memory))

    def _without_edges(self, row: Row) -> Row:
        return row | {name: row[name][: len(self.problem.basis)] for name in _BY_PARAMETER if name in row}

    def _settle(self, most_waiting: int) -> None:
        """Enter finished work into the rows, in order. A row holds a fit whole or not at all."""
        while self.waiting and (self.waiting[0].gains.done() or len(self.waiting) > most_waiting):
            steps, future, judgement, memory = self.waiting.popleft()
            gains = self.background.wait_for(future)
            if judgement is not None and not all(gained["trusted"] for gained in gains):
                self._look_into_distrust(steps, gains, judgement)
            for step, gained in zip(steps, gains, strict=True):
                self.rows[step.index].update(gained)
            if memory is not None:
                self.stored_memory = memory.as_text()
            if any(gains):
                self.save(self)
            for step in steps:
                self._warn_of_faults(step)
            self.report(steps[-1].index, self.rows[steps[-1].index])

    def _look_into_distrust(self, steps: Sequence[Step], verdicts: Sequence[Row], judgement: Judgement) -> None:
        """Only for the first such fit. Once one has had to stand, the later ones would fare no better."""
        earlier_fits = [row for row in self.rows[1 : steps[0].index] if row["status"] != NOT_FITTED]
        if not self.problem.experiment.backend.accuracy_keys or not all(row["trusted"] for row in earlier_fits):
            return
        words, tighter = blame(self.source, steps[-1], verdicts, judgement)
        if tighter is not None and not self.may_retry:
            return
        self.refinement = list(dict.fromkeys([*self.refinement, words]))
        if tighter is not None:
            kept = self.result(complete=False).dataset.isel(step=slice(steps[0].index))
            raise TryAgain(words, tighter, Result(kept))

    def _fit_statically(self, steps: Sequence[Step]) -> None:
        last = steps[-1]

        def on_evaluation(count: int, loss: float) -> None:
            pending = {"loss": loss, "evaluations": math.nan, "status": f"one H_eff for all steps, gradient {count}"}
            self.report(last.index, self.rows[last.index] | pending)

        self._fit(steps, on_evaluation)

    def _warn_of_faults(self, step: Step) -> None:
        row, where = self.rows[step.index], f"step {step.index} (t = {step.time:.4g})"
        if row["status"] in (INITIAL, NOT_FITTED):
            return
        if not row["faithful"]:
            why = self.source.why_unfaithful_at(step, row)
            self._warn_once("faith", f"the fit at {where} is not faithful: {why}. `faithful` marks every such step")
        # An unreliable state has had its own warning, but a step alone does not depend on it.
        if not row["trusted"] and (step.reliable or self.problem.options.per_step):
            advice = self.refinement[-1] if self.refinement else self.problem.experiment.backend.advice
            self._warn_once(
                "trust",
                f"the fit at {where} cannot be trusted: its loss of {row['loss']:.1e} has a numerical error of about "
                f"{row['loss_error']:.1e}. {advice}; `trusted` marks every such step",
            )
        if row["status"] in UNCONVERGED:
            advice = "more learn.max_evaluations"
            if row["status"] == STALLED:  # so the loss or its gradient is too noisy for the tolerance
                advice = "a larger learn.tolerance" if self.source.simulator.is_exact else "a more accurate backend"
            self._warn_once(
                row["status"],
                f"the fit at {where} did not converge ({row['status']}); it needs {advice}. "
                "`status` marks every such step",
            )

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self.warned:
            self.warned.add(topic)
            warn(message)

    def _record_held_out(self, last: Step, losses: Row | None, what: str) -> None:
        self.held_out = what
        if losses is not None:
            for row in self.rows:  # a run that is extended has another last step than before
                row |= losses if row is self.rows[last.index] else dict.fromkeys(losses, math.nan)

    def result(self, complete: bool) -> Result:
        problem, bulk = self.problem, slice(len(self.problem.basis))
        if complete and (unreached := [step for step in problem.options.at or () if step >= len(self.rows)]):
            self._warn_once("at", f"learn.at names step {unreached[0]}, but the run ended at step {len(self.rows) - 1}")
        data: dict[str, Any] = {
            name: (("step", *kind.dimensions), np.array([row[name] for row in self.rows]), {"long_name": kind.meaning})
            for name, kind in VARIABLES.items()
        }
        for name, values in (("target_coefficient", problem.target), ("centre_coefficient", problem.centre)):
            data[name] = ("term", values[bulk], {"long_name": BY_TERM[name]})
        coordinates = {
            "step": np.arange(len(self.rows)),
            "axis": ["x", "y", "z"],
            "term": problem.basis.labels,
            "edge_term": np.array([edge.label for edge in problem.edges], dtype=str),
        }
        for name, label_type in SOURCE_DIMENSIONS.items():
            coordinates[name] = np.array(self.source.labels.get(name, ()), dtype=label_type)
        attributes = {
            "format": variables.FORMAT,
            "format_version": variables.FORMAT_VERSION,
            "complete": int(complete),
            "run_file": tomli_w.dumps(problem.settings()),
            "basis_unit_cell": problem.basis.unit_cell,
            "conventions": variables.CONVENTIONS,
            "versions": _versions(),
            "held_out": self.held_out,
            "finding": "\n".join(filter(None, [problem.finding, *self.source.findings])),
            "selection": self.selection,
            "optimiser_memory": self.stored_memory,
            "refinement": "\n".join(self.refinement),
        }
        return Result(xr.Dataset(data, coordinates, attributes), problem.experiment)
