"""How far the coefficients stray on the infinite chain up to t = 2, against each of the two tolerances."""

import argparse

import qhl_mps as qhl

from .common import panels, print_table, save, saved_run, start

SCANS = {"variance_tol": (0.002, 0.005, 0.01, 0.02, 0.05), "energy_tol": (0.001, 0.002, 0.005, 0.02, 0.1)}
TERMS = ("X", "ZZ", "ZXZ", "XXZXX")


def main() -> None:
    folder = start(argparse.ArgumentParser(prog="infinite_tolerances", description=__doc__), "tolerances").output
    figure, axes = panels(2, sharey=True)
    rows = []
    for ax, (key, values) in zip(axes, SCANS.items(), strict=True):
        runs = []
        for value in values:
            tolerances = {"energy_tol": 0.02, "variance_tol": 0.01, key: value}
            overrides = {f"protocol.{name}": tolerance for name, tolerance in tolerances.items()}
            overrides |= {"protocol.t_max": 2.0, "backend.max_bond": 32}
            runs.append(
                run := saved_run(folder / "{energy_tol}-{variance_tol}.nc".format(**tolerances), "infinite", overrides)
            )
            counts = len(run.fitted_steps), run["relaxed"].values.sum(), (~run["trusted"].values).sum()
            rows.append([*tolerances.values(), *counts, *qhl.deviation(run).sel(term=list(TERMS)).values])
        qhl.plots.deviation_against(runs, f"protocol.{key}", ax, terms=TERMS)
    axes[0].set_ylim(0, 1.08 * max(max(row[-len(TERMS) :]) for row in rows))
    save(figure, folder / "infinite_tolerances.png")
    print_table(["energy tolerance", "variance tolerance", "steps", "relaxations", "untrusted", *TERMS], rows)


if __name__ == "__main__":
    main()
