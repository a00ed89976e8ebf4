"""A result in a screenful of text."""

from typing import Any

import numpy as np
import xarray as xr

from .variables import UNCONVERGED

_TABLE_ROWS = 8
_LARGEST_TERMS = 8


def summarise(dataset: xr.Dataset, settings: dict[str, Any], fitted: list[int]) -> str:
    model, last = settings["model"], dataset.isel(step=-1)
    chain = "infinite chain" if model["sites"] == "inf" else f"{model['sites']} sites, {model['boundary']}"
    edges = f" + {dataset.sizes['edge_term']} edge terms" if dataset.sizes["edge_term"] else ""
    lines = [
        f"{chain}; {settings['backend']['kind']} backend; {dataset.sizes['term']} terms{edges}",
        f"{settings['protocol']['kind']} protocol: {int(last['step'])} steps to t = {float(last['time']):.4g}, "
        f"{len(fitted)} fitted" + ("" if dataset.attrs["complete"] else " (unfinished)"),
    ]
    if fitted:
        lines += ["", *_step_table(dataset, fitted), "", *_term_table(dataset.isel(step=fitted[-1]))]
    remarks = notes(dataset)
    return "\n".join([*lines, "", *remarks] if remarks else lines)


def _step_table(dataset: xr.Dataset, fitted: list[int]) -> list[str]:
    lines = ["step    time      loss  loss_error  target_loss  infidelity  bond  trusted  status"]
    for position in np.unique(np.linspace(0, len(fitted) - 1, _TABLE_ROWS).round().astype(int)):
        row = {name: data.values for name, data in dataset.isel(step=fitted[position]).items()}
        lines.append(
            f"{fitted[position]:4d} {row['time']:7.3f} {row['loss']:9.2e} {row['loss_error']:11.1e} "
            f"{row['target_loss']:12.2e} {row['infidelity']:11.2e} {int(row['bond_dimension']) or '-':>5} "
            f"{'yes' if row['trusted'] else 'NO':>8}  {row['status']}"
        )
    return lines


def _term_table(step: xr.Dataset) -> list[str]:
    learned, target, sensitivity = (step[name].values for name in ("coefficient", "target_coefficient", "sensitivity"))
    known = not np.isnan(sensitivity).all()
    lines = [
        f"largest deviations at t = {float(step['time']):.4g}:",
        "term        learned     target  sensitivity  held by",
    ]
    for term in np.argsort(-np.abs(learned - target), kind="stable")[:_LARGEST_TERMS]:
        holder = ("state" if step["pinned"].values[term] else "penalty") if known else "unknown"
        label = step["term"].values[term]
        lines.append(f"{label:9s} {learned[term]:9.5f} {target[term]:10.5f} {sensitivity[term]:12.2e}  {holder}")
    if known:
        pinned = int(step["pinned"].sum())
        lines.append(f"the state pins {pinned} of {len(learned)} coefficients; the penalty holds the others")
    return lines


def notes(dataset: xr.Dataset) -> list[str]:
    """One line for each kind of thing that went less than well."""
    findings = {
        "UNTRUSTED, from truncation or the time step": ~dataset["trusted"].values,
        "fit not converged": np.isin(dataset["status"].values, UNCONVERGED),
        "tolerances not met, so tau_min was taken": dataset["relaxed"].values,
    }
    return [
        f"{finding}: {len(steps)} step{'s' * (len(steps) > 1)}, "
        f"first at step {steps[0]} (t = {dataset['time'].values[steps[0]]:.4g})"
        for finding, where in findings.items()
        if len(steps := np.flatnonzero(where))
    ]
