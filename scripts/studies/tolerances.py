"""How far ADA-Trotter, Trotter24 and fixed steps really are from the target, on the infinite chain up to t = 2.

The measure is the circuit's own Hamiltonian: the mean of what its steps apply to any state.
"""

import argparse
import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import qhl_mps as qhl
from qhl_mps.plots.style import label_log_ticks

from .common import TILTED, last_fit, own_distance, panels, print_table, save, start

T_MAX = 2.0
ADA, TROTTER24, FIXED = "ADA-Trotter", "Trotter24", "fixed"
SCANS = {
    (ADA, "variance_tol"): (0.002, 0.005, 0.01, 0.02, 0.05),
    (ADA, "energy_tol"): (0.001, 0.002, 0.005, 0.02, 0.1),
    (TROTTER24, "tolerance"): (0.0005, 0.002, 0.005, 0.02, 0.05),
    (FIXED, "tau"): (0.05, 0.1, 0.15, 0.2, 0.3),
}
RULES: dict[str, Any] = {
    ADA: qhl.AdaTrotter,
    TROTTER24: functools.partial(qhl.Trotter24, per_site=True),
    FIXED: qhl.Fixed,
}


class Outcome(NamedTuple):
    steps_per_time: float
    longest_step: float
    distance: float
    step_loss: float  # of the longest step, whose Hamiltonian is the least certain
    is_sound: bool


def outcome(rule: qhl.StepRule, path: Path) -> Outcome:
    if not path.exists():
        trajectory = qhl.evolve(qhl.ising("inf"), TILTED, rule, t_max=T_MAX, backend=qhl.MPS(max_bond=32))
        tested = sorted({1 + int(trajectory.taus.argmax()), len(trajectory.taus)})
        qhl.learn(trajectory, per_step=True, at=tested).save(path)
    result = qhl.load(path)
    last, tested = last_fit(result), result.dataset.isel(step=result.fitted_steps)
    return Outcome(
        steps_per_time=(last["step"] / last["time"]).item(),
        longest_step=result["tau"].max().item(),
        distance=own_distance(last).item(),
        step_loss=tested["step_loss"].max().item(),
        is_sound=bool((tested["trusted"] & tested["faithful"]).all()),
    )


def main() -> None:
    folder = start(argparse.ArgumentParser(prog="infinite_tolerances", description=__doc__), "tolerances").output
    figure, (of_ada, of_trotter24, at_equal_cost) = panels(3, sharey=True)
    rows = []
    for number, ((name, key), values) in enumerate(SCANS.items()):
        found = [outcome(RULES[name](**{key: value}), folder / f"{key}-{value}.nc") for value in values]
        rows += [[name, key, value, *one] for value, one in zip(values, found, strict=True)]
        distances, look = [one.distance for one in found], {"color": f"C{number}", "marker": "osD^"[number]}
        if name != FIXED:
            (of_ada if name == ADA else of_trotter24).loglog(values, distances, **look)
        costs, label = [one.steps_per_time for one in found], f"{name}, by {key}"
        at_equal_cost.loglog(costs, distances, linestyle="-" if name == FIXED else "", label=label, **look)
    of_ada.set(xlabel="tolerance of ADA-Trotter", ylabel="distance from the target")
    of_trotter24.set(xlabel="tolerance of Trotter24")
    at_equal_cost.set(xlabel="steps per unit of time")
    label_log_ticks(at_equal_cost, np.array([3, 5, 10, 20]).tolist())
    figure.legend(*at_equal_cost.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    save(figure, folder / "infinite_tolerances.png")
    print_table(["rule", "key", "value", *Outcome._fields], rows)


if __name__ == "__main__":
    main()
