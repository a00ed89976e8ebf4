"""The Hamiltonian of each of the 200 steps of an annealing ramp, on the infinite chain."""

import argparse
import time

import qhl_mps as qhl

from .common import panels, print_table, save, start

TAU, STEPS = 0.2, 200
RUN = {
    "model": {"sites": "inf", "layers": [{"X": -1.0}, {"ZZ": -1.0, "Z": -0.3}]},
    "state": {"pattern": "+"},
    "protocol": {
        "kind": "ramp",
        "tau": TAU,
        "envelopes": [[(0, 1), (TAU * STEPS, 0)], [(0, 0), (TAU * STEPS, 1)]],
        "steps": STEPS,
    },
    "learn": {"per_step": True},
}


def main() -> None:
    folder = start(argparse.ArgumentParser(prog="annealing_ramp", description=__doc__), "annealing").output
    began = time.perf_counter()
    result = qhl.run(RUN, folder / "ramp.nc", resume=True)
    print(f"{time.perf_counter() - began:.0f} s")
    figure, (whole, errors) = panels(2)
    qhl.plots.step_hamiltonians(result, whole, terms=["X", "ZZ", "Z"])
    qhl.plots.coefficient_traces(result, errors, terms=["X", "ZZ", "YY", "ZXZ", "XZ"])
    save(figure, folder / "annealing.png")
    steps = result.dataset.isel(step=result.fitted_steps)
    counts = [int(steps[name].sum()) for name in ("trusted", "faithful")]
    largest = [steps[name].max().item() for name in ("loss", "target_loss")]
    print_table(["terms", "trusted", "faithful", "largest loss", "target's"], [[len(result.basis), *counts, *largest]])


if __name__ == "__main__":
    main()
