"""What all figures share."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes

from ..arrays import Array
from ..results.result import Result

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
    return rf"$C_{{{label}}}$" if label.replace("@", "").isalnum() else literal(label)


def labelled(runs: Runs) -> dict[str, Result]:
    if isinstance(runs, Result):
        return {f"$N = {runs.dataset.sizes['term']}$": runs}
    return {literal(name): run for name, run in runs.items()}


def mark_untrusted(ax: Axes, trusted: Array, *coordinates: Array) -> None:
    """Ring the points of untrusted steps."""
    if not trusted.all():
        label = None if "untrusted" in ax.get_legend_handles_labels()[1] else "untrusted"
        points = (np.asarray(values)[~trusted] for values in coordinates)
        ax.plot(
            *points, "o", markersize=7, markerfacecolor="none", markeredgecolor="k", markeredgewidth=0.7, label=label
        )


def legend_above(ax: Axes, columns: int = 4) -> None:
    """Outside the frame, where it cannot hide data."""
    if ax.get_legend_handles_labels()[1]:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, columnspacing=1.2, handletextpad=0.4)
