"""The learned coefficients."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ..analysis import statistics
from ..analysis.prediction import predicted
from ..common.errors import InputError
from ..results.result import Result
from .style import BLUE, COLOURS, GREY, RED, Runs, axis_or_new, labelled, legend_above, literal, mark_doubtful, symbol


def leading_terms(result: Result, count: int) -> list[str]:
    """The target's terms, then those that strayed furthest: in the circuit's own Hamiltonian, where that is known."""
    target = result["target_coefficient"].values
    of_circuit = statistics.has_own_hamiltonian(result)
    strayed = abs(statistics.differences(result, result.dataset, of_circuit)).mean("step").values
    return result["term"].values[np.lexsort((-strayed, target == 0))[:count]].tolist()


def _columns(result: Result, terms: Sequence[str]) -> Any:
    basis = result.basis
    return result.dataset.isel(step=[0, *result.fitted_steps], term=[basis.index(term) for term in terms])


def _label_terms(ax: Axes, labels: Iterable[str], highlighted: Iterable[bool]) -> None:
    names = [literal(label) for label in labels]
    ax.set_xticks(range(len(names)), names, rotation=90, fontsize=8)
    for text, is_special in zip(ax.get_xticklabels(), highlighted, strict=True):
        text.set_color(RED if is_special else "k")
    ax.tick_params(top=False)
    ax.set_xlim(-0.7, len(names) - 0.3)


def coefficient_trajectory(runs: Runs, ax: Any = None, *, terms: Sequence[str] | None = None) -> Axes:
    """Three coefficients as a path in space, with the target and the BCH predictions. `ax` must be a 3D axis."""
    ax, named = axis_or_new(ax, projection="3d"), labelled(runs)
    terms = terms or sorted(leading_terms(next(iter(named.values())), 3), key=lambda label: (len(label), label))
    if len(terms) != 3:
        raise InputError("a trajectory needs exactly three terms")
    for position, (name, result) in enumerate(named.items()):
        data, colour = _columns(result, terms), COLOURS[position % len(COLOURS)]
        ax.plot(*data["coefficient"].values.T, "o-", color=colour, markersize=2, linewidth=0.5, label=name)
        mark_doubtful(ax, data, *data["coefficient"].values.T)
        if statistics.has_own_hamiltonian(result):
            own = data["circuit_coefficient"].values[-1, :, None]
            ax.plot(
                *own, "P", color=colour, markeredgecolor="k", markersize=7, label=None if position else "circuit's own"
            )
        for weighting, marker, text in (("mean", "D", "BCH, mean step"), ("cubic", "s", r"BCH, $\tau^3$-weighted")):
            if prediction := predicted(result, weighting):
                point = ([prediction.get(term, 0.0)] for term in data["term"].values)
                face = RED if len(named) == 1 else colour
                ax.plot(
                    *point,
                    marker,
                    color=face,
                    markeredgecolor="k",
                    markersize=6,
                    label=None if position else text,
                    zorder=5,
                )
    ax.plot(*data["target_coefficient"].values[:, None], "k*", markersize=11, label="target", zorder=5)
    for spatial, term in zip((ax.xaxis, ax.yaxis, ax.zaxis), terms, strict=True):
        spatial.set_label_text(symbol(term))
        spatial.set_major_locator(MaxNLocator(3))
        spatial.set_pane_color((1, 1, 1, 0))
    ax.tick_params(labelsize=8, pad=0)
    ax.set_box_aspect(None, zoom=0.88)
    legend_above(ax, columns=3 if len(named) > 1 else 2)
    return ax


def coefficient_traces(result: Result, ax: Axes | None = None, *, terms: Sequence[str] | None = None) -> Axes:
    """Each coefficient's distance from its target value, against time. Dashes show the circuit's own Hamiltonian."""
    ax, data = axis_or_new(ax), _columns(result, terms or leading_terms(result, 5))
    ax.axhline(0, color=GREY, linewidth=0.8)
    for term in (data.isel(term=position) for position in range(data.sizes["term"])):
        values = statistics.differences(result, term).values
        (line,) = ax.plot(data["time"], values, "o-", markersize=2, linewidth=0.9, label=symbol(term["term"].item()))
        if np.isfinite(term["coefficient_error"]).any():
            ax.errorbar(data["time"], values, term["coefficient_error"], fmt="none", color=line.get_color(), capsize=2)
        if statistics.has_own_hamiltonian(result):
            own = statistics.differences(result, term, circuit=True)
            ax.plot(data["time"][1:], own[1:], "--", color=line.get_color(), linewidth=0.9)
        mark_doubtful(ax, data, data["time"].values, values)
    if statistics.has_own_hamiltonian(result):
        ax.plot([], [], "o-", color=GREY, markersize=2, linewidth=0.9, label="this state")
        ax.plot([], [], "--", color=GREY, linewidth=0.9, label="circuit")
    ax.set(xlabel="time $t$", ylabel=r"$C - C_\mathrm{target}$")
    legend_above(ax, columns=4 if statistics.has_own_hamiltonian(result) else 5)
    return ax


def step_hamiltonians(result: Result, ax: Axes | None = None, *, terms: Sequence[str] | None = None) -> Axes:
    """For a result that was fitted `per_step`: each step's coefficients beside those of its target, against time."""
    if not statistics.is_per_step(result) or not result.fitted_steps:
        raise InputError("this figure needs a result that was fitted with per_step")
    ax, data = axis_or_new(ax), _columns(result, terms or leading_terms(result, 5)).isel(step=slice(1, None))
    middles = (data["time"] - data["tau"] / 2).values
    dots = {"marker": "o", "markersize": 2} if len(middles) < 60 else {}
    for term in (data.isel(term=position) for position in range(data.sizes["term"])):
        (line,) = ax.plot(middles, term["coefficient"], label=symbol(term["term"].item()), **dots)  # type: ignore[arg-type]
        if term["step_target_coefficient"].any():
            ax.plot(middles, term["step_target_coefficient"], "--", color=line.get_color(), linewidth=0.8)
        mark_doubtful(ax, data, middles, term["coefficient"].values)
    ax.plot([], [], "--", color=GREY, linewidth=0.8, label="target")
    ax.set(xlabel="time $t$ at the middle of the step", ylabel="coefficient in $H_m$")
    legend_above(ax, columns=3)
    return ax


def violins(result: Result, ax: Axes | None = None, *, count: int = 20, skip: int = 10) -> Axes:
    """The spread of |C - C_target| over the steps after `skip`, for the largest terms. BCH terms are red."""
    ax, steps = axis_or_new(ax), statistics.usable_steps(result, skip)
    distance = abs(statistics.differences(result, steps))
    largest = distance.sortby(-distance.mean("step")).isel(term=slice(count))
    prediction, target = predicted(result, "mean"), result["target_coefficient"]
    rounding = 1e-12 * result.model.energy_unit
    in_series = [abs(prediction.get(t, target.loc[t]) - target.loc[t]) > rounding for t in largest["term"].values]
    for is_bch, colour, name in (
        (True, RED, "leading BCH terms"),
        (False, BLUE, "other terms" if any(in_series) else None),
    ):
        if positions := [position for position, flag in enumerate(in_series) if bool(flag) == is_bch]:
            parts: Any = ax.violinplot(largest.values[:, positions], positions, widths=0.85, showmeans=True)
            for body in parts["bodies"]:
                body.set(color=colour, alpha=0.35, linewidth=0)
            for lines in ("cbars", "cmins", "cmaxes", "cmeans"):
                parts[lines].set(color=colour, linewidth=1.4 if lines == "cmeans" else 0.6)
            parts["bodies"][0].set_label(name)
    if statistics.has_own_hamiltonian(result):
        own = abs(statistics.differences(result, steps, circuit=True)).mean("step").sel(term=largest["term"])
        ax.plot(own.values, "k_", markersize=7, label="circuit's own")
    _label_terms(ax, largest["term"].values, in_series)
    ax.set(ylabel=r"$|C - C_\mathrm{target}|$", ylim=(0, None))
    legend_above(ax)
    return ax


def ranking(results: Iterable[Result], ax: Axes | None = None, *, count: int = 15) -> Axes:
    """The most important terms over a set of runs, with their standard deviation among the runs."""
    ax, top = axis_or_new(ax), statistics.ranking(results).isel(term=slice(count))
    ax.bar(
        range(top.sizes["term"]),
        top["mean"],
        yerr=top["std"] if top["std"].any() else None,
        color=BLUE,
        error_kw={"linewidth": 0.8, "capsize": 2},
        label="fits to the state" if np.isfinite(top["circuit_mean"]).any() else None,
    )
    if np.isfinite(top["circuit_mean"]).any():
        ax.plot(top["circuit_mean"].values, "D", color=RED, markersize=4, label="circuit's own")
        legend_above(ax)
    _label_terms(ax, top["term"].values, [False] * top.sizes["term"])
    ax.set(ylabel=r"mean $|C - C_\mathrm{target}|$", ylim=(0, None))
    return ax


def identifiability(result: Result, ax: Axes | None = None, *, step: int | None = None) -> Axes:
    """Each coefficient's sensitivity, in falling order, against the curvature of the penalty."""
    ax, found = axis_or_new(ax), statistics.identifiability(result, step)
    if np.isnan(found["sensitivity"]).all():
        raise InputError("this result has no sensitivities, since its model has no small proxy chain")
    found = found.sortby(-found["sensitivity"])
    rank, values, pinned = 1 + np.arange(found.sizes["term"]), found["sensitivity"].values, found["pinned"].values
    for chosen, colour, name in ((pinned, BLUE, "pinned by the state"), (~pinned, RED, "held by the penalty")):
        ax.plot(rank[chosen], values[chosen], "o", color=colour, markersize=2.5, label=f"{name} ({chosen.sum()})")
    time = result["time"].values[found["step"].item()]
    if not result["faithful"].values[found["step"].item()]:
        ax.text(0.98, 0.95, "not faithful", color=RED, ha="right", va="top", transform=ax.transAxes)
    if stiffness := 2 * result.settings["learn"]["penalty"] * time**2:
        ax.axhline(stiffness, color=GREY, linestyle="--", linewidth=0.9)
        ax.annotate(
            "penalty", (0.02, stiffness), xycoords=("axes fraction", "data"), va="bottom", color="0.3", fontsize=9
        )
    ax.set(
        xlabel=f"coefficients by rank, at $t = {time:.4g}$",
        ylabel="sensitivity",
        yscale="log" if values.any() else "linear",
    )
    if values.any():
        ax.yaxis.set(
            major_locator=LogLocator(subs=(1,) if values[0] > 100 * values[-1] else (1, 3)),
            minor_formatter=NullFormatter(),
        )
        ax.yaxis.set_major_formatter("{x:g}")
    legend_above(ax)
    return ax
