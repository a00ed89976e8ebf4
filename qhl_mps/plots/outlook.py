"""The figure of a forecast."""

import numpy as np
from matplotlib.axes import Axes

from ..forecasting.cutting import CircuitArrays
from ..results.forecast_variables import FROM_THE_START, Measure, measures_of
from ..study.forecast_result import Forecast
from .graph import draw_graph
from .style import BLUE, RED, axis_or_new, legend_above

SIZE = (9.0, 3.8)  # inches


def forecast(outlook: Forecast, ax: Axes | None = None) -> Axes:
    """The infidelity against time, in a band of its error; and the graph, coloured by each qubit's share.

    The axis gives up its right half for the graph. The infinite chain shows the loss, and no graph.
    Steps that have not settled are ringed.
    """
    is_new = ax is None
    ax, data = axis_or_new(ax), outlook.dataset
    is_infinite = bool(data.attrs["is_infinite"])
    for measure in measures_of(data):
        _draw_growth(ax, outlook, measure)
    ax.set(xlabel="time $t$", ylabel=r"loss $-\ln F$ per qubit" if is_infinite else "infidelity $1 - F$")
    ax.set(xlim=(0, 1.03 * data["time"].values[-1]), ylim=(0, None))
    legend_above(ax, columns=2)
    room = ax.get_subplotspec()
    if room is not None and not is_infinite and np.isfinite(data["qubit_loss"]).all():
        if is_new:  # before the colour bar, which takes its room in another way under this layout
            ax.figure.set(size_inches=SIZE, layout_engine="constrained")
        halves = room.subgridspec(1, 2)
        ax.set_subplotspec(halves[0])
        graph, label = CircuitArrays(outlook.formula).graph, r"share of the final $-\ln F$"
        draw_graph(
            ax.figure.add_subplot(halves[1]), graph, data["qubit_loss"].values, data["qubit"].values.tolist(), label
        )
    return ax


def _draw_growth(ax: Axes, outlook: Forecast, measure: Measure) -> None:
    data = outlook.dataset
    times, loss, error = (
        data[name].values for name in ("time", f"{measure.prefix}loss", f"{measure.prefix}loss_error")
    )
    curves = np.array([np.maximum(loss - error, 0), loss, loss + error])
    lower, middle, upper = curves if data.attrs["is_infinite"] else -np.expm1(-data.sizes["qubit"] * curves)
    colour, label = (BLUE, "own start") if measure is FROM_THE_START else (RED, "average")
    ax.plot(times, middle, "o-", color=colour, markersize=2.5, label=label)
    ax.fill_between(times, lower, upper, color=colour, alpha=0.2, linewidth=0)
    if (unsettled := error > data.attrs["settled_within"] * loss).any():
        ax.plot(
            times[unsettled], middle[unsettled], "ko", markersize=7, fillstyle="none", label=f"{label}, not settled"
        )
    if (has_left := data[f"{measure.prefix}left_target"].values).any():
        ax.axvline(times[has_left][0], color=colour, linestyle=":", label=f"{label} leaves the target")
