"""What all figures share."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from cycler import cycler
from matplotlib.axes import Axes

from ..common.arrays import Array
from ..operators.pauli import names_qubits
from ..results.result import Result
from ..results.summary import unfaithful

Runs = Result | Mapping[str, Result]

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
GREY = "0.55"
COLOURS = [BLUE, RED, GREEN, ORANGE, PURPLE, SKY, "k", GREY]

STYLE: dict[str, Any] = {
    "figure.figsize": (4.6, 3.2),
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.prop_cycle": cycler(color=COLOURS),
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "pdf.fonttype": 42,
}


def axis_or_new(ax: Axes | None, **options: Any) -> Axes:
    return plt.figure().add_subplot(**options) if ax is None else ax


def literal(text: object) -> str:
    """Users' text, safe from being typeset as mathematics or hidden from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def symbol(label: str) -> str:
    """The coefficient of a term, typeset."""
    if names_qubits(label):
        return "$" + " ".join(f"{factor[0]}_{{{factor[1:]}}}" for factor in label.split()) + "$"
    return rf"$C_{{{label}}}$" if label.replace("@", "").isalnum() else literal(label)


def labelled(runs: Runs) -> dict[str, Result]:
    if isinstance(runs, Result):
        return {f"$N = {runs.dataset.sizes['term']}$": runs}
    return {literal(name): run for name, run in runs.items()}


def mark_doubtful(ax: Axes, steps: xr.Dataset, *coordinates: Array) -> None:
    """Ring the points of untrusted steps, and put a red square round those whose fit is not faithful."""
    marks = [("untrusted", ~steps["trusted"].values, "o", "k")]
    if "faithful" in steps:
        marks.append(("not faithful", unfaithful(steps), "s", RED))
    for name, where, marker, colour in marks:
        if where.any():
            label = None if name in ax.get_legend_handles_labels()[1] else name
            points = (np.asarray(values)[where] for values in coordinates)
            look = {"markerfacecolor": "none", "markeredgecolor": colour, "markeredgewidth": 0.7}
            ax.plot(*points, marker, markersize=7 + (marker == "s"), label=label, **look)  # type: ignore[arg-type]


def label_log_ticks(ax: Axes, values: Sequence[float]) -> None:
    """Only at the values: a short logarithmic axis would label its minor ticks, which collide."""
    ax.set_xticks(values, [f"{value:g}" for value in values])
    ax.set_xticks([], minor=True)


def legend_above(ax: Axes, columns: int = 4) -> None:
    """Outside the frame, where it cannot hide data."""
    if ax.get_legend_handles_labels()[1]:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, columnspacing=1.2, handletextpad=0.4)
