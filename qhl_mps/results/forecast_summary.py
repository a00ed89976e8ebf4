"""A forecast in a screenful."""

import math

import numpy as np
import xarray as xr

from .forecast_variables import (
    AGREED,
    FROM_THE_START,
    LEFT,
    ON_AVERAGE,
    OUT_OF_SIZES,
    OUT_OF_TIME,
    WHOLE,
    Measure,
    measures_of,
)
from .rendering import Block, Table, column

_TABLE_ROWS = 6
_NAMED_QUBITS = 3
_STANDS_OUT = 1.5  # times the mean share


def summarise_forecast(dataset: xr.Dataset) -> list[Block]:
    return [
        [_heading(dataset), *dataset.attrs["notes"].splitlines()],
        _verdict(dataset),
        [_step_table(dataset), "loss: -ln F / qubits, with F the fidelity to the target's exact evolution."],
        [_method(dataset), *forecast_faults(dataset)],
    ]


def _heading(dataset: xr.Dataset) -> str:
    steps, qubits, gates = dataset.sizes["step"] - 1, dataset.sizes["qubit"], int(dataset.attrs["two_qubit_gates"])
    is_infinite = dataset.attrs["is_infinite"]
    parts = [
        dataset.attrs["system"],
        f"{steps} step{'s' * (steps > 1)} to t = {dataset['time'].values[-1]:.4g}",
    ]
    if gates:
        parts.append(f"{gates / qubits:g} two-qubit gates per qubit" if is_infinite else f"{gates:,} two-qubit gates")
    return f"{dataset.attrs['source']}: {'; '.join(parts)}."


def _verdict(dataset: xr.Dataset) -> list[str]:
    on_average = f"On average over all states, the circuit has {_final_error(dataset, ON_AVERAGE)}."
    details = [*_consequences(dataset), *_largest_shares(dataset)]
    if dataset.attrs["has_product_start"]:
        return [f"The final state has {_final_error(dataset, FROM_THE_START)}.", *details, on_average]
    return [
        on_average,
        "The start is no product state, so all that follows, and steps_for, use this average.",
        *details,
    ]


def _final_error(dataset: xr.Dataset, measure: Measure) -> str:
    loss, error = (float(dataset[measure.prefix + name][-1]) for name in ("loss", "loss_error"))
    if math.isnan(loss):
        return "left the target altogether, so its error is NOT KNOWN"
    if math.isinf(error):
        return "an error that is NOT KNOWN, since its strings fit in no patch"
    if dataset.attrs["is_infinite"]:
        return f"a loss of {_with_error(loss, error)} per qubit"
    qubits = dataset.sizes["qubit"]
    fidelity = math.exp(-qubits * loss)
    if fidelity < 0.5:  # the infidelity and its error would then say little
        return f"an infidelity of {1 - fidelity:.3g}, from -ln F = {_with_error(qubits * loss, qubits * error)}"
    return f"an infidelity of {_with_error(-math.expm1(-qubits * loss), qubits * error * fidelity)}"


def _with_error(value: float, error: float) -> str:
    return f"{value:.3g} +- {error:.2g}" if error else f"{value:.3g}"


def _consequences(dataset: xr.Dataset) -> list[str]:
    measure = measures_of(dataset)[0]
    total = float(dataset[measure.prefix + "loss"][-1]) * dataset.sizes["qubit"]
    error = float(dataset[measure.prefix + "loss_error"][-1]) * dataset.sizes["qubit"]
    if not total > 0 or error > dataset.attrs["settled_within"] * total:  # a rough loss bounds nothing
        return []
    lines = []
    if not dataset.attrs["is_infinite"]:
        bound = 2 * math.sqrt(-math.expm1(-total))
        state = "" if measure is FROM_THE_START else " in a typical state"
        lines.append(
            f"So an observable of norm 1, such as a Pauli string, errs by at most 2 sqrt(1 - F) = {bound:.2g}{state}."
        )
    if gates := int(dataset.attrs["two_qubit_gates"]):
        lines.append(
            f"An error of {total / gates:.2g} in each two-qubit gate would do as much harm. For your gates' error, "
            "best_steps or --gate-error gives the best number of steps."
        )
    return lines


def _largest_shares(dataset: xr.Dataset) -> list[str]:
    shares = dataset["qubit_loss"].values
    if dataset.attrs["is_infinite"] or not shares.sum() > 0:
        return []
    largest = [k for k in np.argsort(-shares, kind="stable")[:_NAMED_QUBITS] if shares[k] > _STANDS_OUT * shares.mean()]
    if not largest:
        return ["No qubit stands out as its source."]
    named = (f"qubit {dataset['qubit'].values[k]} ({shares[k] / shares.sum():.1%})" for k in largest)
    return [f"The largest shares of the error: {', '.join(named)}."]


def _step_table(dataset: xr.Dataset) -> Table:
    last = dataset.sizes["step"] - 1
    shown = np.unique(np.ceil(np.arange(1, _TABLE_ROWS + 1) * last / _TABLE_ROWS).astype(int))
    rows = dataset.isel(step=shown)
    table = {"step": list(map(str, shown))} | column("time", rows["time"].values, ".4g")
    for measure in measures_of(dataset):
        for name, layout in (("infidelity", ".2e"), ("loss", ".2e"), ("loss_error", ".1e")):
            table |= column(measure.prefix + name, rows[measure.prefix + name].values, layout)
    return table


def _method(dataset: xr.Dataset) -> str:
    patches = f"patches of {int(dataset.attrs['patch_size'])} qubits"
    return {
        WHOLE: "The circuit is small, so it was run whole, as one patch.",
        AGREED: f"The forecast has settled, on {patches}.",
        LEFT: f"The forecast is from {patches}.",
        OUT_OF_TIME: f"The limit of {dataset.attrs['seconds']:g} s stopped the forecast at {patches}.",
        OUT_OF_SIZES: f"The forecast went on to the largest {patches}.",
    }[dataset.attrs["ending"]]


def forecast_faults(dataset: xr.Dataset) -> list[str]:
    """One line for each thing that the user must not overlook."""
    lines, departures, errors = [], [], []
    for measure in measures_of(dataset):
        left = np.flatnonzero(dataset[measure.prefix + "left_target"].values)
        loss, error = (float(dataset[measure.prefix + name][-1]) for name in ("loss", "loss_error"))
        if len(left):
            departures.append(f"{measure.words} from step {left[0]} (t = {dataset['time'].values[left[0]]:.4g})")
        if error > dataset.attrs["settled_within"] * loss:
            errors.append(f"{error / loss:.0%} {measure.words}" if loss else f"more than the loss {measure.words}")
    if departures:
        lines.append(
            f"The circuit has LEFT ITS TARGET altogether: {', and '.join(departures)}. Unless its large steps are "
            "meant, check the time and the model, or take more steps."
        )
    if errors:
        advice = " More seconds would allow larger patches." * (dataset.attrs["ending"] == OUT_OF_TIME)
        lines.append(f"The forecast has NOT SETTLED: its own error at the end is {' and '.join(errors)}.{advice}")
    return lines
