"""Measure each claim of the paper, and draw its figures. An interrupted study continues where it stopped."""

import argparse
from pathlib import Path

import numpy as np

import qhl_mps as qhl
from qhl_mps import plots

from .common import distance, last_fit, panels, print_table, save, start
from .paper_runs import SCALES, Study, run_study

BCH_TERMS = ("X", "Z", "ZZ", "YY", "XZ", "ZXZ")
SCANNED_TERMS = ("X", "ZZ", "ZXZ")


def tolerances(result: qhl.Result) -> str:
    protocol = result.settings["protocol"]
    return f"({protocol['energy_tol']:g}, {protocol['variance_tol']:g})"


def draw(study: Study, folder: Path) -> None:
    main, by_size = study.main[207], {f"N = {size}": run for size, run in study.main.items()}
    figure, axes = panels(3)
    plots.magnetization(main, axes[0])
    plots.density_matrix_distance(by_size, axes[1])
    plots.infidelity(by_size, axes[2])
    save(figure, folder / "paper_reconstruction.png")

    figure, axes = panels(3)
    plots.step_sizes(main, axes[0])
    plots.conserved_quantity(main, axes[1], quantity="energy")
    plots.conserved_quantity(main, axes[2], quantity="variance")
    save(figure, folder / "paper_steps.png")

    figure, axes = panels(2, subplot_kw={"projection": "3d"})
    figure.set_size_inches(10, 4.8)
    plots.coefficient_trajectory({tolerances(run): run for run in study.energy_scan[1:]}, axes[0])
    plots.coefficient_trajectory(study.long, axes[1])
    save(figure, folder / "paper_trajectories.png")

    figure, axes = panels(2, 2)
    plots.coefficient_traces(main, axes[0], terms=["X", "ZZ", "ZYZ"])
    plots.identifiability(main, axes[1])
    plots.violins(study.energy_scan[-1], axes[2])
    plots.violins(main, axes[3])
    save(figure, folder / "paper_coefficients.png")

    figure, axes = panels(2, 2)
    for column, (runs, key) in enumerate(((study.variance_scan, "variance_tol"), (study.energy_scan, "energy_tol"))):
        plots.deviation_against(runs, f"protocol.{key}", axes[column], terms=SCANNED_TERMS)
        plots.gamma_against(runs, f"protocol.{key}", axes[2 + column])
    save(figure, folder / "paper_tolerances.png")

    figure, axes = panels(2)
    plots.ranking(study.ranking, axes[0])
    for runs in (study.small, study.main):
        plots.gamma_against(runs.values(), "N", axes[1], label=f"{runs[207].model.sites} sites")
    save(figure, folder / "paper_basis.png")


def tabulate(study: Study) -> None:
    main = study.main[207]
    runs = {f"N = {size}": run for size, run in study.main.items()} | {"gaps": study.gapped} | study.searches
    runs |= {f"10 sites, N = {size}": run for size, run in study.small.items()} | {"long": study.long}
    print_table(
        ["run", "steps", "t", "relaxations", "infidelity", "rdm distance", "gamma", "its error"],
        (
            [name, end["step"].item(), f"{end['time'].item():.2f}", run["relaxed"].values.sum(),
             end["infidelity"].item(), end["rdm_distance"].item(), *qhl.growth_rate(run)[:2]]
            for name, run in runs.items()
            for end in [last_fit(run)]
        ),
    )  # fmt: skip
    print_table(
        ["tolerances", "t", "mean step", "relaxations", *SCANNED_TERMS, "largest five-site term", "gamma"],
        (
            [tolerances(run), run["time"].values[-1], run["tau"].values[1:].mean(), run["relaxed"].values.sum(),
             *found.sel(term=list(SCANNED_TERMS)).values, found[found["term"].str.len() == 5].max().item(),
             qhl.growth_rate(run).gamma]
            for run in (*study.energy_scan, *study.variance_scan)
            for found in [qhl.deviation(run)]
        ),
    )  # fmt: skip
    print_table(
        ["optimiser", "t", "gradients", "infidelity", "distance from target", "unconverged fits"],
        (
            [name, end["time"].item(), int(run["evaluations"].sum()), end["infidelity"].item(), distance(end).item(),
             np.isin(run["status"], ["stalled", "out of evaluations"]).sum()]
            for name, run in study.optimizers.items()
            for end in [last_fit(run)]
        ),
    )  # fmt: skip
    long = study.long.dataset
    late = long.sel(term=list(BCH_TERMS)).isel(step=slice(long.sizes["step"] // 2, None))
    series = [qhl.bch_coefficients(main.model, long["tau"].values[1:], weighting=kind) for kind in ("mean", "cubic")]
    print_table(
        ["term", "target", "learned, second half of the long run", "BCH, mean step", "BCH, cubic"],
        ([term, *(f"{value:.4f}" for value in (late["target_coefficient"].sel(term=term).item(),
          late["coefficient"].sel(term=term).mean().item(), series[0][term], series[1][term]))] for term in BCH_TERMS),
    )  # fmt: skip
    print(
        f"\nlong run: mean step {long['tau'][1:].mean():.3f}; largest distance from the target by quarter of its steps:"
    )
    print(" ", [round(float(np.nanmax(part)), 3) for part in np.array_split(distance(long).values[1:], 4)])
    for name, run in (("main run", main), ("loosest energy tolerance", study.energy_scan[-1])):
        order = qhl.deviation(run, skip=10).to_series().sort_values(ascending=False).index.tolist()
        print(f"ranks of the BCH terms, {name}:", {term: order.index(term) + 1 for term in BCH_TERMS})
    print("top of the ranking:", qhl.ranking(study.ranking)["term"].values[:16].tolist())
    print("mean deviations, main run:", qhl.deviation(main).sel(term=["X", "XXZXX"]).to_series().round(4).to_dict())
    for name in ("learned", "target"):
        gap = abs(main[f"{name}_magnetization"] - main["magnetization"]).sel(axis="z")
        print(f"largest |Z({name}) - Z(circuit)|: {gap.max():.4f}; before t = 8: {gap[main['time'] < 8].max():.4f}")
    print(f"pinned at the end: {last_fit(main)['pinned'].values.sum()} of 207")


def main() -> None:
    parser = argparse.ArgumentParser(prog="reproduce_paper", description=__doc__)
    parser.add_argument("--scale", choices=SCALES, default="quick", help="quick: 10 sites; full: 16 sites")
    arguments = start(parser, "paper-{scale}")
    study = run_study(SCALES[arguments.scale], arguments.output)
    draw(study, arguments.output)
    tabulate(study)


if __name__ == "__main__":
    main()
