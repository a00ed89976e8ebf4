"""A result in a screenful."""

from typing import Any

import numpy as np
import xarray as xr

from ..common.arrays import Array
from ..operators.graph_names import describe
from .counts_summary import counts_blocks
from .lattice_table import LatticeTerms
from .rendering import Block, Table, column
from .term_table import term_blocks
from .variables import INITIAL, NOT_FITTED, UNCONVERGED

_IN_WORDS = ("finding", "selection", "refinement")  # attributes
_NO_RANKING = (
    "Do not rank circuits by their distance from the target: much of it is a change of frame, which does not grow "
    "with time. For how wrong the final state is, and how many steps it needs, use forecast."
)
_TABLE_ROWS = 8
_LEAST_FIDELITY = 0.9
_STEP_COLUMNS = {
    "time": ".4g",
    "loss": ".2e",
    "loss_error": ".1e",
    "target_loss": ".2e",
    "step_miss": ".2g",
    "infidelity": ".2e",
    "chi_squared": ".2f",
    "flip_probability": ".3f",
}


def summarise(dataset: xr.Dataset, settings: dict[str, Any], fitted: list[int]) -> list[Block]:
    model, learn, last = settings["model"], settings["learn"], dataset.isel(step=-1)
    chain = "infinite chain" if model["sites"] == "inf" else f"{model['sites']} sites, {model['boundary']}"
    if lattice := LatticeTerms.of(dataset["term"].values.tolist(), settings):
        chain = describe(lattice.graph)
    backend = "" if lattice and learn["per_step"] else f"{settings['backend']['kind']} backend; "
    edges = f" + {dataset.sizes['edge_term']} edge terms" if dataset.sizes["edge_term"] else ""
    heading = [
        f"{chain}; {backend}{dataset.sizes['term']} terms{edges}",
        f"{settings['protocol']['kind']} protocol: {int(last['step'])} steps to t = {float(last['time']):.4g}, "
        f"{len(fitted)} fitted"
        + (" by one H_eff" if learn["static"] else "")
        + (" step by step" if learn["per_step"] else f" on {learn['states']} states" if learn["states"] > 1 else "")
        + ("" if dataset.attrs["complete"] else " (unfinished)"),
    ]
    if not fitted:
        return [heading, notes(dataset)]
    if dataset.sizes["observable"]:
        terms = [*counts_blocks(dataset, fitted[-1], settings), _held_out(dataset.isel(step=fitted[-1]))]
    else:
        terms = [*term_blocks(dataset, fitted[-1], settings, lattice), [_NO_RANKING]]
    steps: Block = [
        _step_table(dataset, fitted),
        *([] if dataset.sizes["observable"] else [_legend(learn["per_step"])]),
    ]
    findings, selection, refinement = (dataset.attrs[name].splitlines() for name in _IN_WORDS)
    return [
        heading,
        findings,
        selection,
        *terms,
        steps,
        [*refinement, *_faults(dataset), *_first_step_fault(dataset, findings)],
    ]


def _first_step_fault(dataset: xr.Dataset, findings: list[str]) -> list[str]:
    faults = dataset["step_fault"].values.tolist()
    step = next((step for step, fault in enumerate(faults) if fault), None)
    if step is None or any(faults[step] in finding for finding in findings):
        return []
    return [f"The Hamiltonian of step {step} falls short: {faults[step]}."]


def _legend(per_step: bool) -> str:
    when = "after the one step, on average over all states" if per_step else "at that time"
    return (
        f"loss: -ln F / sites between the circuit's state and that of H_eff, {when}; target_loss: the same for the "
        "target. step_miss: the share of the step's Trotter error that the step's own Hamiltonian leaves. "
        "trusted: loss_error, the numerical error, is small. faithful: H_eff does describe the circuit."
    )


def _step_table(dataset: xr.Dataset, fitted: list[int]) -> Table:
    shown = [fitted[k] for k in np.unique(np.linspace(0, len(fitted) - 1, _TABLE_ROWS).round().astype(int))]
    rows = dataset.isel(step=shown)
    table = {"step": list(map(str, shown))}
    for name, layout in _STEP_COLUMNS.items():
        table |= column(name.removesuffix("_probability"), rows[name].values, layout)
    if rows["bond_dimension"].any():
        table["bond"] = [str(int(bond)) for bond in rows["bond_dimension"].values]
    for flag in ("trusted", "faithful"):
        table[flag] = ["yes" if value else "NO" for value in rows[flag].values]
    return table | {"status": rows["status"].values.tolist()}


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
    return dataset.attrs["finding"].splitlines() + _faults(dataset)


def _faults(dataset: xr.Dataset) -> list[str]:
    is_of_one_step = dataset["step_loss"].values == dataset["loss"].values  # as with per_step, which has a sharper test
    is_far = (dataset["infidelity"].values > 1 - _LEAST_FIDELITY) & dataset["faithful"].values & ~is_of_one_step
    findings = {
        "NOT FAITHFUL, as H_eff does not describe what it was fitted to": unfaithful(dataset),
        f"faithful per site, but the FIDELITY of the whole state is under {_LEAST_FIDELITY}": is_far,
        "UNTRUSTED, from truncation, the time step or the size of the rings": ~dataset["trusted"].values,
        "fit not converged": np.isin(dataset["status"].values, UNCONVERGED),
        "tolerances not met, so tau_min was taken": dataset["relaxed"].values,
    }
    return [
        f"{finding}: {len(steps)} step{'s' * (len(steps) > 1)}, "
        f"first at step {steps[0]} (t = {dataset['time'].values[steps[0]]:.4g})"
        for finding, where in findings.items()
        if len(steps := np.flatnonzero(where))
    ]
