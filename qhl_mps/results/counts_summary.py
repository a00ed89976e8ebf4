"""The part of a summary that only a fit to counts has: the terms with their error bars, and the fitted noise."""

from typing import Any

import numpy as np
import xarray as xr

from .rendering import Block, Table, column

_LARGEST_TERMS = 8
_CLEAR = 3  # error bars
_CHANNEL_UNITS = {"start": "probability on each qubit"}
_STEP_LEGEND = (
    "for each time below, loss: the misfit of the counts beyond shot noise; loss_error: its numerical error",
    "target_loss: the same misfit for the target; chi_squared: the misfit over shot noise, 1 for a good fit",
    "flip: all the noise at that time, as one probability of a flipped bit",
)


def counts_blocks(dataset: xr.Dataset, step: int, settings: dict[str, Any]) -> list[Block]:
    """What stands between the heading and the table of steps."""
    fit = dataset.isel(step=step)
    return [_terms(fit, settings), _noise(fit), _STEP_LEGEND]


def _terms(fit: xr.Dataset, settings: dict[str, Any]) -> Block:
    difference, errors = (fit["coefficient"] - fit["target_coefficient"]).values, fit["coefficient_error"].values
    # A large difference with a larger error bar is no news, so the terms are ranked in error bars.
    in_bars = np.divide(abs(difference), errors, out=np.zeros_like(errors), where=errors > 0)
    shown = np.argsort(-in_bars, kind="stable")[:_LARGEST_TERMS]
    rows = fit.isel(term=shown)
    digits = ".5f" if 0.01 <= np.abs(fit["coefficient"].values).max() < 1000 else ".5e"
    table: Table = {"term": rows["term"].values.tolist()}
    table |= column("learned", rows["coefficient"].values, digits)
    table |= column("target", rows["target_coefficient"].values, digits)
    table |= column("difference", difference[shown], "+.2e")
    table |= column("error", errors[shown], ".1e")
    title = f"clearest deviations from the target at t = {float(fit['time']):.4g}:"
    legend = ["difference: learned less target; error: one standard error", *_label_legend(table["term"], settings)]
    if not fit["faithful"]:
        return [title, table, *legend, "this H_eff is NOT FAITHFUL, so none of its coefficients counts as pinned"]
    verdicts = np.where(in_bars[shown] > _CLEAR, "differs", "within error")
    table["verdict"] = np.where(rows["pinned"], verdicts, "undetermined").tolist()
    legend += [
        f"verdict: differs by over {_CLEAR} errors; undetermined where the counts leave the size or the sign open",
        f"the counts pin {int(fit['pinned'].sum())} of {len(difference)} coefficients",
    ]
    return [title, table, *legend]


def _label_legend(labels: list[str], settings: dict[str, Any]) -> list[str]:
    """What a label such as ZZ@1 means, by the first one in the table."""
    cell, lines = settings["learn"]["unit_cell"], []
    if example := next((label for label in labels if "@" in label), None):
        letters, _, site = example.partition("@")
        repeats = f", and again every {cell} sites" if cell < settings["model"]["sites"] else ""
        lines.append(f"{example}: {letters} starting on site {site}{repeats}; sites count from 0")
    if settings["learn"]["mirror"] and (example or any(label != label[::-1] for label in labels)):
        lines.append("each term includes its mirror image")
    return lines


def _noise(fit: xr.Dataset) -> Block:
    if not fit.sizes["channel"]:
        return []
    names = fit["channel"].values.tolist()
    values, errors = fit["noise_rate"].values.tolist(), fit["noise_rate_error"].values.tolist()
    meanings = [_CHANNEL_UNITS.get(name, "rate per unit of time") for name in names]
    for misread in fit["misread"].values:
        probabilities = fit["readout_error"].sel(misread=misread).values
        bars = fit["readout_error_bar"].sel(misread=misread).values
        for word, qubit in (("least", probabilities.argmin()), ("most", probabilities.argmax())):
            names.append(f"reads {misread}, {word}")
            values.append(probabilities[qubit])
            errors.append(bars[qubit])
            meanings.append(f"probability on qubit {qubit}")
    digits = ".4f" if max(values) < 1000 else ".4e"
    table: Table = {"noise": names} | column("fitted", np.array(values), digits)
    table |= column("error", np.array(errors), ".1e") | {"what it is": meanings}
    return ["the device's noise, fitted with H_eff:", table]
