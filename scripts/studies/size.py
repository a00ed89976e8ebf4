"""Do the loss per site and the coefficients' deviations stay bounded as the chain grows?

Every chain takes the steps that ADA-Trotter chooses on 64 open sites, so that only the size differs.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import qhl_mps as qhl
from qhl_mps.plots.style import label_log_ticks

from .common import TILTED, distance, own_distance, panels, print_table, save, saved_run, start

OPEN_BOND, RING_BOND = 40, 96
TIMES = (0.6, 0.99, 1.4, 2.0)  # the first step to reach each is fitted


def ring_while_trusted(folder: Path, sites: int, common: dict[str, Any]) -> qhl.Result:
    path, at = folder / f"ring-{sites}.nc", common["learn.at"]
    ring = common | {"model.sites": sites, "model.boundary": "periodic", "backend.max_bond": RING_BOND}
    for count, step in enumerate(at, 1):
        if not (path.exists() and step in (result := qhl.load(path)).fitted_steps):
            result = saved_run(path, "large", ring | {"protocol.steps": step, "learn.at": at[:count]})
        if not result["trusted"][step]:
            break
    return result


def draw(runs: dict[Any, qhl.Result], ring: qhl.Result | None, at: list[int], path: Path) -> None:
    figure, axes = panels(3)
    sizes = [size for size in runs if size != "inf"]
    quantities = {
        r"loss $-\ln F / L$": lambda row: row["loss"],
        r"distance $\Vert C - C_\mathrm{target} \Vert$": distance,
        r"distance $\Vert C - C_\infty \Vert$": lambda row: np.linalg.norm(row["coefficient"] - limit["coefficient"]),
    }
    for number, step in enumerate(at):
        limit, rows = runs["inf"].dataset.sel(step=step), [runs[size].dataset.sel(step=step) for size in sizes]
        for ax, (label, measure) in zip(axes, quantities.items(), strict=True):
            ax.plot(sizes, [measure(row) for row in rows], "o-", color=f"C{number}", label=f"$t = {limit['time']:.2f}$")
            untrusted = [(size, measure(row)) for size, row in zip(sizes, rows, strict=True) if not row["trusted"]]
            if untrusted:
                ax.plot(*zip(*untrusted, strict=True), "ko", markerfacecolor="none", markersize=8)
            if ax is not axes[2]:
                ax.axhline(measure(limit), color=f"C{number}", linestyle="--", linewidth=0.8)
            if ring and step in ring.fitted_steps and ring["trusted"][step]:
                ax.plot(
                    ring.model.sites,
                    measure(ring.dataset.sel(step=step)),
                    "D",
                    color=f"C{number}",
                    markerfacecolor="w",
                    markersize=5,
                )
            ax.set(xscale="log", xlabel="sites $L$", ylabel=label)
            label_log_ticks(ax, sizes)
        axes[1].plot(sizes, [own_distance(row) for row in rows], ":", color=f"C{number}")
    axes[0].set_yscale("log")
    for ax in axes[1:]:
        ax.set_ylim(0, 1.1 * ax.dataLim.y1)
    axes[0].plot([], [], "k--", linewidth=0.8, label="infinite chain")
    axes[0].plot([], [], "k:", label="circuit's own")
    if ring:
        axes[0].plot([], [], "kD", markerfacecolor="w", markersize=5, label="ring")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=8)
    save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scale_with_size", description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[16, 32, 64], help="of the open chains")
    parser.add_argument("--ring", type=int, default=0, help="also fit a ring of this size, which is slow")
    arguments = start(parser, "size")
    folder = arguments.output
    taus = qhl.evolve(qhl.ising(64), TILTED, qhl.AdaTrotter(), t_max=2.0).taus.tolist()
    at = [1 + int(step) for step in np.searchsorted(np.cumsum(taus), TIMES)]
    common = {"protocol.kind": "schedule", "protocol.taus": taus, "protocol.steps": len(taus), "learn.at": at}
    runs = {
        sites: saved_run(
            folder / f"open-{sites}.nc", "large", common | {"model.sites": sites, "backend.max_bond": OPEN_BOND}
        )
        for sites in ("inf", *arguments.sizes)
    }
    ring = ring_while_trusted(folder, arguments.ring, common) if arguments.ring else None
    draw(runs, ring, at, folder / "size_scaling.png")
    print_table(
        ["sites", "t", "loss", "loss error", "target loss", "distance", "circuit's own", "trusted", "status"],
        (
            [name, *(row[key].item() for key in ("time", "loss", "loss_error", "target_loss")), distance(row).item(),
             own_distance(row).item(), row["trusted"].item(), row["status"].item()]
            for name, run in (runs | ({f"{arguments.ring}, ring": ring} if ring else {})).items()
            for row in (run.dataset.sel(step=step) for step in run.fitted_steps)
        ),
    )  # fmt: skip


if __name__ == "__main__":
    main()
