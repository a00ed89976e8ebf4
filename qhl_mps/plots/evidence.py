"""H_eff against the places and the data that test it."""

from collections import defaultdict

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..analysis.statistics import differences, fitted_row, has_own_hamiltonian
from ..common.errors import InputError
from ..protocols.numbering import Numbering
from ..results.result import Result
from .style import BLUE, GREY, RED, axis_or_new, legend_above, mark_doubtful


def deviations_along_chain(result: Result, ax: Axes | None = None, *, step: int | None = None, kinds: int = 6) -> Axes:
    """C - C_target at each site, for the `kinds` of string that stray most; by default at the last fitted step."""
    ax, row, chain, basis = axis_or_new(ax), fitted_row(result, step), result.model.chain, result.basis
    difference, errors = differences(result, row).values, row["coefficient_error"].values
    own = differences(result, row, circuit=True).values
    points: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    for term, *numbers in zip(basis.terms, difference, errors, own, strict=True):
        for image in basis.images(term):
            # A mirror pair has one curve, unless a cell puts the two on different sites.
            if image == term or basis.unit_cell > 1:
                points[image.letters] += [(start, *numbers) for start in chain.starts(image)]
    tables = {letters: np.array(sorted(found)).T for letters, found in points.items() if found}
    ax.axhline(0, color=GREY, linewidth=0.8)
    for letters in sorted(tables, key=lambda letters: -abs(tables[letters][1]).max())[:kinds]:
        starts, values, error, of_circuit = tables[letters]
        look = {"markersize": 3 if chain.length < 60 else 1, "linewidth": 0.8, "elinewidth": 0.6}
        bars = error if np.isfinite(error).any() else None
        line = ax.errorbar(starts, values, bars, fmt="o-", label=letters, **look).lines[0]  # type: ignore[arg-type]
        if has_own_hamiltonian(result):
            ax.plot(starts, of_circuit, "--", color=line.get_color())
    if has_own_hamiltonian(result):
        ax.plot([], [], "--", color=GREY, label="circuit")
    qubits = Numbering.of(result.settings).qubits
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if qubits:
        ax.xaxis.set_major_formatter(lambda site, _: str(qubits[int(site)]) if 0 <= site < len(qubits) else "")
    where = f"first {'qubit' if qubits else 'site'} of the term, at $t = {float(row['time']):.4g}$"
    ax.set(xlabel=where + ("" if row["faithful"] else " (not faithful)"), ylabel=r"$C - C_\mathrm{target}$")
    legend_above(ax, columns=6)
    return ax


def measured_against_predicted(result: Result, ax: Axes | None = None) -> Axes:
    """For shots: one- and two-site observables at every fitted time. A good fit lies on the diagonal."""
    if not result.dataset.sizes["observable"] or not result.fitted_steps:
        raise InputError("this figure needs a result that was fitted to shots")
    ax, data = axis_or_new(ax), result.dataset.isel(step=result.fitted_steps)
    is_pair = np.array([" " in label for label in data["observable"].values])
    for chosen, colour, name in ((~is_pair, BLUE, "one site"), (is_pair, RED, "two sites")):
        predicted, measured, error = (
            data[key].values[:, chosen].ravel() for key in ("predicted", "measured", "measured_error")
        )
        ax.errorbar(
            predicted, measured, error, fmt="o", color=colour, markersize=2, elinewidth=0.5, alpha=0.7, label=name
        )
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8, zorder=0)
    verdict = "" if data["faithful"].all() else " (not faithful)"
    ax.set(xlabel=rf"predicted by $H_\mathrm{{eff}}$ and noise{verdict}", ylabel="measured")
    legend_above(ax)
    return ax


def validation(checked: xr.Dataset, ax: Axes | None = None) -> Axes:
    """What `validate` found, beside the loss where H_eff was fitted, and that of the target."""
    ax, data = axis_or_new(ax), checked.isel(step=np.flatnonzero(np.isfinite(checked["loss"].values))[1:])
    ax.plot(data["time"], data["target_loss"], "s--", color=GREY, markersize=2.5, label="target, here")
    ax.plot(data["time"], data["fitted_loss"], "o-", color=BLUE, markersize=2.5, label=r"$H_\mathrm{eff}$, as fitted")
    errors = np.nan_to_num(data["loss_error"].values, posinf=0)
    ax.errorbar(data["time"], data["loss"], errors, fmt="D-", color=RED, markersize=3, label=r"$H_\mathrm{eff}$, here")
    mark_doubtful(ax, data, data["time"].values, data["loss"].values)
    ax.set(xlabel="time $t$", ylabel=r"loss $-\ln F / L$", yscale="log" if data["loss"].any() else "linear")
    legend_above(ax, columns=3)
    return ax
