"""The runs behind each claim of the paper. Every one is saved, and resumed if it was interrupted."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import qhl_mps as qhl

from .common import TILTED, saved_run

Tolerances = tuple[float, float]  # energy, variance
CENTRE: Tolerances = (0.02, 0.01)
PAPER_GRID = sorted(
    {(energy, variance) for energy in (0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0001) for variance in (0.02, 0.03)}
    | {(energy, variance) for energy in (0.01, 0.02) for variance in (0.05, 0.04, 0.03, 0.02, 0.01, 0.005)}
)
ENERGY_TOLS = (0.001, 0.005, 0.02, 0.5)
VARIANCE_TOLS = (0.002, 0.01, 0.05, 0.25)
SEARCHES: dict[str, dict[str, Any]] = {
    "bisection": {"search": "bisection"},
    "bisection, tau_min 0.1": {"search": "bisection", "tau_min": 0.1},
    "scan, tau_min 0.05": {"tau_min": 0.05},
    "scan, tau_max 0.3": {"tau_max": 0.3},
}


@dataclass(frozen=True)
class Scale:
    sites: int
    t_max: float
    long_steps: int  # of the ranking, and of the one long run
    scan_steps: int
    adam_steps: int
    gapped_every: int  # steps between the tightly converged fits with gaps
    ranking_grid: list[Tolerances]


SCALES = {
    "quick": Scale(10, 4.0, 30, 20, 12, 5, [(0.02, 0.01), (0.01, 0.03), (0.005, 0.02)]),
    "full": Scale(16, 10.0, 100, 50, 30, 12, PAPER_GRID),
}


class Runs:
    def __init__(self, scale: Scale, folder: Path) -> None:
        self.scale, self.folder = scale, folder

    def run(self, name: str, overrides: dict[str, Any]) -> qhl.Result:
        settings = {"model.sites": self.scale.sites} | overrides
        if "protocol.steps" not in settings:
            settings["protocol.t_max"] = self.scale.t_max
        return saved_run(self.folder / f"{name}.nc", "paper", settings)

    def ranking(self) -> list[qhl.Result]:
        common = {"model.sites": 10, "protocol.steps": self.scale.long_steps}
        return [
            self.run(f"ranking-{pair[0]}-{pair[1]}", common | _tolerances(pair)) for pair in self.scale.ranking_grid
        ]

    def by_basis_size(self, sites: int, bases: dict[int, list[str]]) -> dict[int, qhl.Result]:
        cut = {
            size: self.run(f"L{sites}-N{size}", {"model.sites": sites, "learn.terms": terms})
            for size, terms in bases.items()
        }
        return cut | {207: self.run(f"L{sites}-N207", {"model.sites": sites})}

    def at_tolerances(self, pair: Tolerances, terms: list[str], steps: int) -> qhl.Result:
        overrides = _tolerances(pair) | {"protocol.steps": steps, "learn.terms": terms}
        return self.run(f"scan-{pair[0]}-{pair[1]}-M{steps}", overrides)

    def thinned(self, name: str, rule: Any, overrides: dict[str, Any], steps: int = 0, every: int = 3) -> qhl.Result:
        """Fits only at some steps, counted back from the last."""
        model = qhl.ising(self.scale.sites, "periodic")
        steps = steps or len(qhl.evolve(model, TILTED, rule, t_max=self.scale.t_max, backend=qhl.Exact()).taus)
        protocol = {f"protocol.{key}": value for key, value in rule.settings().items()}
        extent = {"protocol.steps": steps, "learn.at": list(range(steps, 0, -every))[::-1]}
        return self.run(name.replace(",", "").replace(" ", "-"), protocol | extent | overrides)

    def optimizers(self) -> dict[str, qhl.Result]:
        common = {"model.sites": 10, "protocol.steps": self.scale.adam_steps, "learn.loss_target": 1e-5}
        return {
            "default": self.run("optimizer-default", common),
            "default, no penalty": self.run("optimizer-free", common | {"learn.penalty": 0}),
            "Adam, no penalty": self.run("optimizer-adam", common | {"learn.penalty": 0, "learn.optimizer": "adam"}),
        }


def _tolerances(pair: Tolerances) -> dict[str, float]:
    return {"protocol.energy_tol": pair[0], "protocol.variance_tol": pair[1]}


@dataclass(frozen=True)
class Study:
    ranking: list[qhl.Result]
    small: dict[int, qhl.Result]  # by basis size, on 10 sites
    main: dict[int, qhl.Result]  # by basis size
    energy_scan: list[qhl.Result]
    variance_scan: list[qhl.Result]
    gapped: qhl.Result
    searches: dict[str, qhl.Result]
    optimizers: dict[str, qhl.Result]
    long: qhl.Result


def run_study(scale: Scale, folder: Path) -> Study:
    runs = Runs(scale, folder)
    ranking = runs.ranking()
    bases = {size: qhl.top_terms(ranking, size) for size in (16, 40, 70, 106)}
    rules: dict[str, Any] = {name: qhl.AdaTrotter(**keys) for name, keys in SEARCHES.items()}
    return Study(
        ranking,
        runs.by_basis_size(10, bases),
        runs.by_basis_size(scale.sites, {size: bases[size] for size in (16, 106)}),
        [runs.at_tolerances((tol, CENTRE[1]), bases[106], scale.scan_steps) for tol in ENERGY_TOLS],
        [runs.at_tolerances((CENTRE[0], tol), bases[106], scale.scan_steps) for tol in VARIANCE_TOLS],
        runs.thinned(
            "gapped", qhl.AdaTrotter(), {"learn.gaps": True, "learn.tolerance": 0.002}, every=scale.gapped_every
        ),
        {name: runs.thinned(name, rule, {}) for name, rule in (rules | {"fixed 0.2": qhl.Fixed(0.2)}).items()},
        runs.optimizers(),
        runs.thinned("long", qhl.AdaTrotter(), {"learn.terms": bases[106]}, scale.long_steps, every=4),
    )
