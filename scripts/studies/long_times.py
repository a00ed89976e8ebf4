"""Do the loss per site and the coefficients stay bounded as the chain grows, at times that no MPS reaches?

Everything takes the 100 steps that ADA-Trotter chooses on the mean over rings, so that only the chain differs.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import qhl_mps as qhl
from qhl_mps.plots.style import mark_doubtful

from .common import TILTED, distance, own_distance, panels, print_table, save, saved_run, start

STEPS = 100
EARLY, LATE = (1.0, 2.0, 3.0, 3.8), (6.0, 10.0, 14.0, np.inf)  # the last step up to each is fitted
SINGLE_RINGS = (12, 14, 16)
HELD_OUT_RINGS = (20, 21)
MEAN = "mean of 13 to 17"


def held_out(path: Path, result: qhl.Result, sites: int, at: list[int]) -> xr.Dataset:
    if not path.exists():
        qhl.validate(result, sites=sites, backend=qhl.Exact(), at=at).to_netcdf(path, engine="h5netcdf")
    return xr.load_dataset(path, engine="h5netcdf").sel(step=at)


def draw(fits: dict[str, xr.Dataset], checks: dict[tuple[str, int], xr.Dataset], path: Path) -> None:
    figure, (own, carried, strayed) = panels(3)
    colours = {name: f"C{number}" for number, name in enumerate(fits)}
    for name, rows in fits.items():
        look = {"color": colours[name], "linewidth": 2 if name == MEAN else 0.9}
        own.errorbar(rows["time"], rows["loss"], rows["loss_error"], fmt="o-", label=name, **look)
        mark_doubtful(own, rows, rows["time"].values, rows["loss"].values)
        strayed.plot(rows["time"], distance(rows), "o-", **look)
    strayed.plot(fits[MEAN]["time"], own_distance(fits[MEAN]), "k:", label="circuit's own")
    strayed.legend()
    for (name, sites), rows in checks.items():
        marker = "s" if sites == HELD_OUT_RINGS[0] else "^"
        carried.plot(rows["time"], rows["loss"] / rows["fitted_loss"], f"{marker}-", color=colours[name])
    for sites, marker in zip(HELD_OUT_RINGS, "s^", strict=True):
        carried.plot([], [], f"k{marker}", label=f"on {sites} sites")
    carried.axhline(1, color="0.55", linewidth=0.8)
    carried.legend()
    own.set(xlabel="time $t$", ylabel=r"loss $-\ln F / L$ as fitted", yscale="log")
    carried.set(xlabel="time $t$", ylabel="held-out loss over fitted loss", ylim=(0, None))
    strayed.set(xlabel="time $t$", ylabel=r"distance $\Vert C - C_\mathrm{target} \Vert$", ylim=(0, None))
    figure.legend(*own.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    save(figure, path)


def main() -> None:
    folder = start(argparse.ArgumentParser(prog="long_times", description=__doc__), "long").output
    steps = qhl.evolve(qhl.ising("inf"), TILTED, qhl.AdaTrotter(), steps=STEPS, backend=qhl.Rings())
    early, late = ((np.searchsorted(steps.times, times, side="right") - 1).tolist() for times in (EARLY, LATE))
    common: dict[str, Any] = {"protocol.kind": "schedule", "protocol.taus": steps.taus.tolist()}
    whole = common | {"protocol.steps": STEPS, "learn.at": early + late}
    runs = {MEAN: saved_run(folder / "rings.nc", "long", whole)}
    for sites in SINGLE_RINGS:
        ring = {"model.sites": sites, "model.boundary": "periodic", "backend.kind": "exact"}
        runs[f"{sites} sites"] = saved_run(folder / f"ring-{sites}.nc", "long", whole | ring)
    uniform = {"backend.kind": "mps", "backend.max_bond": 64, "backend.dt": 0.4, "backend.precision": "mixed"}
    runs["uniform MPS"] = saved_run(
        folder / "uniform.nc", "long", common | uniform | {"protocol.steps": early[-1], "learn.at": early}
    )
    checks = {
        (name, sites): held_out(
            folder / f"{name}-on-{sites}.nc".replace(" ", "-"), runs[name], sites, early[-1:] + late
        )
        for name in (MEAN, f"{SINGLE_RINGS[-1]} sites")
        for sites in HELD_OUT_RINGS
    }
    fits = {name: run.dataset.sel(step=run.fitted_steps) for name, run in runs.items()}
    draw(fits, checks, folder / "long_times.png")
    print_table(
        ["fitted on", "t", "loss", "loss error", "distance", "circuit's own", *(f"on {n}" for n in HELD_OUT_RINGS)],
        (
            [name, *(row[key].item() for key in ("time", "loss", "loss_error")), distance(row).item(),
             own_distance(row).item(), *(_loss_at(checks.get((name, n)), row["step"].item()) for n in HELD_OUT_RINGS)]
            for name, rows in fits.items()
            for row in (rows.sel(step=step) for step in rows["step"].values)
        ),
    )  # fmt: skip


def _loss_at(checked: xr.Dataset | None, step: int) -> float | str:
    return checked["loss"].sel(step=step).item() if checked is not None and step in checked["step"] else ""


if __name__ == "__main__":
    main()
