"""Quantities against time."""

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import CubicSpline

from ..analysis.statistics import fit_quality
from ..common.errors import InputError
from ..results.result import Result
from .style import BLUE, GREY, RED, Runs, axis_or_new, labelled, legend_above, mark_doubtful

_LONGEST_SMOOTHED = 0.5  # for couplings of about 1; across longer steps a spline would invent its shape


def magnetization(result: Result, ax: Axes | None = None, *, axis: str = "z") -> Axes:
    """Of the target evolution, the circuit and H_eff. The target's line is a spline through its values at the steps."""
    ax, data = axis_or_new(ax), result.dataset.sel(axis=axis)
    times, target = data["time"].values, data["target_magnetization"].values
    if len(times) > 3 and data["tau"].max() * result.model.energy_unit <= _LONGEST_SMOOTHED:
        times, target = np.linspace(0, times[-1], 800), CubicSpline(times, target)(np.linspace(0, times[-1], 800))
    source = "measured" if data.sizes["observable"] else "circuit"
    ax.plot(times, target, "k-", linewidth=0.9, label="target")
    ax.plot(data["time"], data["magnetization"], "o", color=BLUE, markersize=4.5, label=source)
    ax.plot(data["time"], data["learned_magnetization"], "x", color=RED, markeredgewidth=0.8, label="learned")
    mark_doubtful(ax, data, data["time"].values, data["magnetization"].values)
    ax.set(xlabel="time $t$", ylabel=rf"magnetization $\langle {axis.upper()} \rangle$")
    legend_above(ax)
    return ax


def _fitted_curves(runs: Runs, ax: Axes, variable: str | None) -> None:
    for name, result in labelled(runs).items():
        data = result.dataset.isel(step=result.fitted_steps)
        values = data[variable or fit_quality(result)].values
        ax.plot(data["time"], values, "o-", markersize=2.5, label=name)
        mark_doubtful(ax, data, data["time"].values, values)
    ax.set_xlabel("time $t$")


def density_matrix_distance(runs: Runs, ax: Axes | None = None) -> Axes:
    """Between the circuit and H_eff on three sites, for one result or a dict of them by label."""
    ax = axis_or_new(ax)
    _fitted_curves(runs, ax, "rdm_distance")
    ax.set_ylabel(r"$\Vert\rho_\mathrm{circuit} - \rho_\mathrm{learned}\Vert_F$")
    legend_above(ax, columns=3)
    return ax


def infidelity(runs: Runs, ax: Axes | None = None) -> Axes:
    """For one result or a dict of them by label. The infinite chain shows the loss per site."""
    ax = axis_or_new(ax)
    quantities = {fit_quality(result) for result in labelled(runs).values()}
    per_site = "loss" in quantities
    _fitted_curves(runs, ax, "loss" if per_site else "infidelity")
    ax.set_ylabel(r"loss $-\ln F / L$" if per_site else "infidelity $1 - F$")
    legend_above(ax, columns=3)
    return ax


def step_sizes(result: Result, ax: Axes | None = None) -> Axes:
    ax, times, taus = axis_or_new(ax), result["time"].values, result["tau"].values
    if len(times) > 1:
        ax.stairs(taus[1:], times, color=BLUE, baseline=None, linewidth=1.2)
    if (relaxed := result["relaxed"].values).any():
        ax.plot(times[relaxed], taus[relaxed], "v", color=RED, markersize=5, label="tolerances not met")
    mark_doubtful(ax, result.dataset, times, taus)
    ax.set(xlabel="time $t$", ylabel=r"step $\tau$", ylim=(0, None))
    legend_above(ax)
    return ax


def conserved_quantity(result: Result, ax: Axes | None = None, *, quantity: str = "energy") -> Axes:
    """The change of the "energy" or "variance" density, inside the tolerance then in force."""
    if quantity not in ("energy", "variance"):
        raise InputError(f'quantity must be "energy" or "variance", not {quantity!r}')
    ax, times = axis_or_new(ax), result["time"].values
    density, tolerance = result[f"{quantity}_density"].values, result[f"{quantity}_tol"].values
    if np.isfinite(tolerance).all():
        ax.fill_between(
            times, -tolerance, tolerance, step="pre", color=GREY, alpha=0.25, linewidth=0, label="tolerance"
        )
    ax.plot(times, density - density[0], "o-", color=BLUE, markersize=2.5, linewidth=0.8, label="circuit")
    mark_doubtful(ax, result.dataset, times, density - density[0])
    ax.set(xlabel="time $t$", ylabel=f"change of {quantity} density")
    legend_above(ax)
    return ax
