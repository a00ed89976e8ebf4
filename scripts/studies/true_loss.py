"""Rank ADA-Trotter, Trotter24 and fixed steps by their loss to the exact evolution, on the infinite chain.

Each adaptive run is set beside as many equal steps to the same time, which have the same number of gates.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import qhl_mps as qhl

from .common import TILTED, print_table, start

CHAIN = qhl.ising("inf")
RULES = {
    "ADA-Trotter, default": qhl.AdaTrotter(),
    "ADA-Trotter, energy_tol 0.005": qhl.AdaTrotter(energy_tol=0.005),
    "ADA-Trotter, energy_tol 0.001": qhl.AdaTrotter(energy_tol=0.001),
    "ADA-Trotter, variance_tol 0.05": qhl.AdaTrotter(variance_tol=0.05),
    "Trotter24, tolerance 0.002": qhl.Trotter24(0.002, per_site=True),
    "Trotter24, tolerance 0.02": qhl.Trotter24(0.02, per_site=True),
}


def chosen_steps(rule: qhl.StepRule, t_max: float, path: Path) -> Any:
    if not path.exists():
        np.savetxt(path, qhl.evolve(CHAIN, TILTED, rule, t_max=t_max, backend=qhl.MPS(max_bond=40)).taus)
    return np.loadtxt(path)


def final_losses(taus: Any) -> list[tuple[float, float]]:
    """From the paper's state, and on average; each with its error. A forecast needs the steps, and not their states."""
    trajectory = qhl.evolve(CHAIN, TILTED, qhl.Schedule(list(taus)), backend=qhl.MPS(max_bond=2))
    last = qhl.forecast(trajectory).dataset.isel(step=-1)
    return [(float(last[name]), float(last[f"{name}_error"])) for name in ("loss", "average_loss")]


def rows(times: list[float], folder: Path) -> Iterator[list[Any]]:
    for name, rule in RULES.items():
        all_taus = chosen_steps(rule, max(times), folder / f"{name} to {max(times):g}.txt")
        for time in times:
            taus = all_taus[: 1 + np.searchsorted(all_taus.cumsum(), time)]
            cells: list[Any] = []
            for adaptive, fixed in zip(final_losses(taus), final_losses(np.full_like(taus, taus.mean())), strict=True):
                cells += [f"{loss:.2e} +- {error:.0e}" for loss, error in (adaptive, fixed)] + [adaptive[0] / fixed[0]]
            yield [name, len(taus), taus.sum(), *cells]


def main() -> None:
    parser = argparse.ArgumentParser(prog="rank_by_loss", description=__doc__)
    parser.add_argument("--times", type=float, nargs="+", default=[1.0, 2.0, 3.0])
    arguments = start(parser, "true_loss")
    header = ["rule", "steps", "time", "own state", "fixed", "ratio", "average", "fixed", "ratio"]
    print_table(header, rows(arguments.times, arguments.output))


if __name__ == "__main__":
    main()
