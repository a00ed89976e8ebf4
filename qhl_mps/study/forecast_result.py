"""What a forecast found, and the questions that can be put to it."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from ..common.arrays import Array
from ..common.errors import InputError, warn
from ..common.options import NotBool, Options, Positive
from ..common.progress import progress_bar
from ..common.storage import refuse_existing, require_writable, write_atomically
from ..forecasting.cutting import CircuitArrays
from ..forecasting.formula import TrotterCircuit
from ..forecasting.patch_loss import AVERAGE, OWN_START
from ..forecasting.settling import SETTLED, Losses, leading_column, settled_losses
from ..forecasting.step_counts import LossAt, cheapest_steps, fewest_steps
from ..operators.graph import CouplingGraph
from ..operators.graph_names import describe
from ..results import forecast_variables
from ..results.forecast_summary import summarise_forecast
from ..results.forecast_variables import BY_QUBIT, BY_STEP, FROM_THE_START, ON_AVERAGE, OUT_OF_TIME
from ..results.rendering import as_html, as_text
from ..results.variables import FORMAT_VERSION
from .forecast_file import encode_forecast

_Probability = Annotated[Positive, Field(lt=1)]


class ForecastWishes(Options):
    """For checking the numbers that are given, before any work. The defaults only stand in for the others."""

    section: ClassVar[str] = "forecast"
    seconds: Annotated[float, Field(ge=0), NotBool] = 0.0
    infidelity: _Probability = 0.5
    gate_error: _Probability = 0.5


def require_goals(infidelity: float | None, gate_error: float | None) -> None:
    """Of a command, so that a bad one is refused before the forecast."""
    given = {"infidelity": infidelity, "gate_error": gate_error}
    ForecastWishes(**{name: value for name, value in given.items() if value is not None})


class ForecastSubject(NamedTuple):
    """A circuit, with what the user is to be told of it."""

    circuit: TrotterCircuit
    name: str
    qubits: Sequence[int]  # the user's number for each counted qubit
    notes: Sequence[str] = ()


class Forecast:
    """What `forecast` found. It prints as a short summary, and shows as a table in a notebook.

    Args:
        dataset: The variables by step and by qubit, as an xarray dataset. `outlook["loss"]` is short for
            `outlook.dataset["loss"]`.
        formula: The steps that were judged, from which other numbers of steps are forecast.

    Examples:
        >>> outlook = qhl.forecast(qhl.evolve(qhl.ising(6), qhl.tilted(1.0), qhl.Fixed(0.2), steps=5))
        >>> outlook.steps_for(1e-4), outlook.best_steps(1e-3)
        (11, 4)
    """

    def __init__(self, dataset: xr.Dataset, formula: TrotterCircuit) -> None:
        self.dataset, self.formula = dataset, formula

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.dataset[name]

    def __repr__(self) -> str:
        return as_text(summarise_forecast(self.dataset))

    def _repr_html_(self) -> str:
        return as_html(summarise_forecast(self.dataset))

    def steps_for(self, infidelity: float, *, progress: bool = True) -> int:
        """The fewest equal steps of this formula that reach an infidelity, at the same final time.

        The formula is forecast again at that number and at the one below. On the infinite chain, the infidelity is
        that of one qubit's share, 1 - exp(-loss).
        """
        ForecastWishes(infidelity=infidelity)
        goal = -math.log1p(-float(infidelity)) * (1 if self.formula.cell is None else len(self.formula.cell))
        with self._searching(progress) as (loss_at, found):
            steps = fewest_steps(loss_at, len(self.formula.steps), goal, self.formula.mismatch() ** 2)
        self._warn_if_doubtful(steps, found)
        return steps

    def best_steps(self, gate_error: float, *, progress: bool = True) -> int:
        """The number of equal steps with the least total -ln F, if each two-qubit gate adds `gate_error` to it."""
        ForecastWishes(gate_error=gate_error)
        if not self.formula.two_qubit_gates() and self.dataset["average_loss"][-1] != 0:
            raise InputError("gate_error: the circuit has no two-qubit gates, so more steps are always better")

        def gate_loss_at(steps: int) -> float:
            return float(gate_error) * self.formula.in_equal_steps(steps).two_qubit_gates()

        with self._searching(progress) as (loss_at, found):
            steps = cheapest_steps(loss_at, gate_loss_at, len(self.formula.steps), self.formula.mismatch() ** 2)
        self._warn_if_doubtful(steps, found)
        return steps

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write a NetCDF file that `load` opens. An existing file is replaced only with `force`."""
        require_writable(Path(path))
        if not force:
            refuse_existing(Path(path), "pass force=True to replace it")
        write_atomically(Path(path), encode_forecast(self.dataset, self.formula))

    @contextmanager
    def _searching(self, progress: bool) -> Iterator[tuple[LossAt, dict[int, Losses]]]:
        """The final -ln F by the number of steps, and the forecasts that it has made."""
        found: dict[int, Losses] = {}
        with progress_bar(progress) as show:

            def loss_at(steps: int) -> float:
                arrays = CircuitArrays(self.formula.in_equal_steps(steps))
                seconds = self.dataset.attrs["seconds"]
                found[steps] = settled_losses(
                    arrays, [steps], seconds, lambda s, text: show(s, f"{steps} steps, {text}")
                )
                loss = float(found[steps].loss[-1, leading_column(self.formula)])
                return math.inf if math.isnan(loss) else loss

            yield loss_at, found

    def _warn_if_doubtful(self, steps: int, found: dict[int, Losses]) -> None:
        losses, column = found[steps], leading_column(self.formula)
        if losses.error[-1, column] > SETTLED * losses.loss[-1, column]:
            warn(
                f"the forecast for {steps} steps has not settled: its -ln F is {losses.loss[-1, column]:.2g} "
                f"+- {losses.error[-1, column]:.2g}, so that number of steps is rough"
            )
        elif losses.ending == OUT_OF_TIME:
            warn(f"the limit of time stopped the forecast for {steps} steps, at patches of {losses.patch_size} qubits")
        if steps - 1 in found and np.isnan(found[steps - 1].loss[-1, column]):
            warn(f"with fewer than {steps} steps the circuit leaves its target altogether, so those were not judged")


def forecast_of(
    subject: ForecastSubject, graph: CouplingGraph, losses: Losses, weights: Array, seconds: float
) -> Forecast:
    """`losses` are for every step from 1 on, and `weights` say how the last is shared among the qubits."""
    circuit, qubits = subject.circuit, len(subject.qubits)
    at_the_start = np.array([0.0, 0.0]) if circuit.start is not None else np.array([np.nan, 0.0])
    loss, error = np.vstack([at_the_start, losses.loss]), np.vstack([at_the_start, losses.error])
    has_left = np.vstack([[False, False], losses.has_left])
    by_step = {"time": circuit.times, "settled": np.append(True, losses.is_settled())}
    for column, measure in ((OWN_START, FROM_THE_START), (AVERAGE, ON_AVERAGE)):
        infidelity = -np.expm1(-loss[:, column]) if circuit.cell is None else np.full(len(loss), np.nan)
        by_step[measure.prefix + "loss"] = loss[:, column] / qubits
        by_step[measure.prefix + "loss_error"] = error[:, column] / qubits
        by_step[measure.prefix + "infidelity"] = infidelity
        by_step[measure.prefix + "left_target"] = has_left[:, column]
    by_qubit = {"qubit_loss": weights * loss[-1, leading_column(circuit)]}

    variables = {name: ("step", by_step[name], {"long_name": meaning}) for name, meaning in BY_STEP.items()}
    variables |= {name: ("qubit", by_qubit[name], {"long_name": meaning}) for name, meaning in BY_QUBIT.items()}
    attributes = {
        "format": forecast_variables.FORMAT,
        "format_version": FORMAT_VERSION,
        "source": subject.name,
        "system": describe(graph) if circuit.cell is None and graph.in_use else _without_a_graph(circuit),
        "notes": "\n".join(subject.notes),
        "is_infinite": int(circuit.cell is not None),
        "has_product_start": int(circuit.start is not None),
        "two_qubit_gates": circuit.two_qubit_gates(),
        "patch_size": losses.patch_size,
        "ending": losses.ending,
        "settled_within": SETTLED,
        "seconds": float(seconds),
    }
    coordinates = {"step": np.arange(len(loss)), "qubit": np.array(subject.qubits)}
    return Forecast(xr.Dataset(variables, coordinates, attributes), circuit)


def _without_a_graph(circuit: TrotterCircuit) -> str:
    return f"{circuit.qubits} qubits" if circuit.cell is None else "the infinite chain"
