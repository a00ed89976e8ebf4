"""One number from each run, against a setting that differs between the runs."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..analysis.statistics import deviation, growth_rate
from ..common.errors import InputError
from ..results.result import Result
from .coefficients import leading_terms
from .style import axis_or_new, label_log_ticks, legend_above, literal, symbol

BASIS_SIZE = "N"
_NAMES = {
    BASIS_SIZE: "basis size $N$",
    "protocol.energy_tol": "energy tolerance",
    "protocol.variance_tol": "variance tolerance",
    "protocol.tau": r"step $\tau$",
    "model.sites": "sites $L$",
}


def setting_of(result: Result, setting: str) -> Any:
    section, _, key = setting.partition(".")
    return result.dataset.sizes["term"] if setting == BASIS_SIZE else result.settings.get(section, {}).get(key)


def _along(results: Iterable[Result], setting: str, ax: Axes) -> tuple[list[float], list[Result]]:
    """The setting's values in order, with their runs, on an axis prepared for them."""
    pairs = [(setting_of(result, setting), result) for result in results]
    if not pairs or not all(isinstance(value, int | float) for value, _ in pairs):
        raise InputError(f'{setting} is not a number in every result; name a key such as "protocol.energy_tol", or "N"')
    pairs.sort(key=lambda pair: pair[0])
    values = [value for value, _ in pairs]
    is_wide = setting != BASIS_SIZE and values[0] > 0 and values[-1] >= 10 * values[0]
    ax.set(xlabel=_NAMES.get(setting, literal(setting)), xscale="log" if is_wide else "linear")
    if is_wide and len(set(values)) <= 6:
        label_log_ticks(ax, values)
    return values, [result for _, result in pairs]


def deviation_against(
    results: Iterable[Result], setting: str, ax: Axes | None = None, *, terms: Sequence[str] | None = None
) -> Axes:
    """The time-averaged deviation of some terms against a run-file key, such as "protocol.energy_tol"."""
    ax = axis_or_new(ax)
    values, runs = _along(results, setting, ax)
    deviations = [deviation(run).to_series() for run in runs]
    for term, marker in zip(terms or leading_terms(runs[0], 4), "os^vDP<>" * 100, strict=False):
        label = runs[0].basis.labels[runs[0].basis.index(term)]
        ax.plot(
            values, [found.get(label, np.nan) for found in deviations], f"{marker}-", markersize=4.5, label=symbol(term)
        )
    ax.set(ylabel=r"mean $|C - C_\mathrm{target}|$", ylim=(0, None))
    legend_above(ax, columns=5)
    return ax


def gamma_against(results: Iterable[Result], setting: str, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The growth rate of the infidelity against a run-file key, or against the basis size "N"."""
    ax = axis_or_new(ax)
    values, runs = _along(results, setting, ax)
    rates = [growth_rate(run) for run in runs]
    gammas, errors = [rate.gamma for rate in rates], [rate.error for rate in rates]
    ax.errorbar(values, gammas, errors, fmt="o-", markersize=4.5, capsize=2, label=label and literal(label))
    is_positive = min(gammas) > 0 and ax.dataLim.y0 > 0
    ax.set(ylabel=rf"growth rate $\gamma$ of the {rates[0].quantity}", yscale="log" if is_positive else "linear")
    legend_above(ax)
    return ax
