"""A result in a screenful."""

from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Array
from ..protocols.numbering import Numbering
from .rendering import Block, Table
from .variables import INITIAL, NOT_FITTED, UNCONVERGED

_TABLE_ROWS = 8
_LARGEST_TERMS = 8
_STEP_COLUMNS = {
    "time": ".4g",
    "loss": ".2e",
    "loss_error": ".1e",
    "target_loss": ".2e",
    "infidelity": ".2e",
    "chi_squared": ".2f",
    "flip_probability": ".3f",
}


def summarise(dataset: xr.Dataset, settings: dict[str, Any], fitted: list[int]) -> list[Block]:
    model, learn, last = settings["model"], settings["learn"], dataset.isel(step=-1)
    chain = "infinite chain" if model["sites"] == "inf" else f"{model['sites']} sites, {model['boundary']}"
    edges = f" + {dataset.sizes['edge_term']} edge terms" if dataset.sizes["edge_term"] else ""
    heading = [
        f"{chain}; {settings['backend']['kind']} backend; {dataset.sizes['term']} terms{edges}",
        f"{settings['protocol']['kind']} protocol: {int(last['step'])} steps to t = {float(last['time']):.4g}, "
        f"{len(fitted)} fitted"
        + (" by one H_eff" if learn["static"] else "")
        + (f" on {learn['states']} states" if learn["states"] > 1 else "")
        + ("" if dataset.attrs["complete"] else " (unfinished)"),
    ]
    if not fitted:
        return [heading, notes(dataset)]
    final = dataset.isel(step=fitted[-1])
    return [heading, _terms(final, settings), [_step_table(dataset, fitted)], [*_held_out(final), *notes(dataset)]]


def _step_table(dataset: xr.Dataset, fitted: list[int]) -> Table:
    shown = [fitted[k] for k in np.unique(np.linspace(0, len(fitted) - 1, _TABLE_ROWS).round().astype(int))]
    rows = dataset.isel(step=shown)
    table = {"step": list(map(str, shown))}
    for name, layout in _STEP_COLUMNS.items():
        table |= _column(name.removesuffix("_probability"), rows[name].values, layout)
    if rows["bond_dimension"].any():
        table["bond"] = [str(int(bond)) for bond in rows["bond_dimension"].values]
    for flag in ("trusted", "faithful"):
        table[flag] = ["yes" if value else "NO" for value in rows[flag].values]
    return table | {"status": rows["status"].values.tolist()}


def _column(heading: str, values: Array, layout: str) -> Table:
    """Nothing at all if the quantity does not exist for this run."""
    cells = ["-" if np.isnan(value) else format(value, layout) for value in values]
    return {} if np.isnan(values).all() else {heading: cells}


def _terms(step: xr.Dataset, settings: dict[str, Any]) -> Block:
    difference = (step["coefficient"] - step["target_coefficient"]).values
    largest = np.argsort(-np.abs(difference), kind="stable")[:_LARGEST_TERMS]
    rows = step.isel(term=largest)
    digits = ".5f" if 0.01 <= np.abs(step["coefficient"].values).max() < 1000 else ".5e"
    numbering, cell = Numbering.of(settings), settings["learn"]["unit_cell"]
    table: Table = {"term": [numbering.term_name(label, cell) for label in rows["term"].values]}
    table |= _column("learned", rows["coefficient"].values, digits)
    table |= _column("target", rows["target_coefficient"].values, digits)
    table |= _column("difference", difference[largest], "+.2e")
    table |= _column("error", rows["coefficient_error"].values, ".1e")
    table |= _column("sensitivity", rows["sensitivity"].values, ".2e")
    title = f"largest deviations from the target at t = {float(step['time']):.4g}:"
    if not step["faithful"]:
        return [title, table, "this H_eff is NOT FAITHFUL, so none of its coefficients counts as pinned"]
    if np.isnan(step["sensitivity"]).all():
        return [title, table]
    evidence = "counts" if step.sizes["observable"] else "state"
    holders = np.where(rows["pinned"], evidence, np.where(np.isnan(rows["sensitivity"]), "unknown", "penalty"))
    pins = f"the {evidence} pin{'s' * (evidence == 'state')} {int(step['pinned'].sum())} of {len(difference)}"
    return [title, table | {"held by": holders.tolist()}, f"{pins} coefficients; the penalty holds the others"]


def _held_out(step: xr.Dataset) -> list[str]:
    what, loss = step.attrs["held_out"], float(step["held_out_loss"])
    if np.isnan(loss):
        return [f"no held-out loss: {what}"] if what else []
    return [f"held-out loss {loss:.2e} on {what}"]


def unfaithful(dataset: xr.Dataset) -> Array:
    """By step: there is a fit, and it does not describe its evidence."""
    return ~dataset["faithful"].values & ~np.isin(dataset["status"].values, (INITIAL, NOT_FITTED))


def notes(dataset: xr.Dataset) -> list[str]:
    """One line for each kind of thing that went less than well."""
    findings = {
        "NOT FAITHFUL, as H_eff does not describe what it was fitted to": unfaithful(dataset),
        "UNTRUSTED, from truncation, the time step or the size of the rings": ~dataset["trusted"].values,
        "fit not converged": np.isin(dataset["status"].values, UNCONVERGED),
        "tolerances not met, so tau_min was taken": dataset["relaxed"].values,
    }
    return ([dataset.attrs["finding"]] if dataset.attrs["finding"] else []) + [
        f"{finding}: {len(steps)} step{'s' * (len(steps) > 1)}, "
        f"first at step {steps[0]} (t = {dataset['time'].values[steps[0]]:.4g})"
        for finding, where in findings.items()
        if len(steps := np.flatnonzero(where))
    ]
