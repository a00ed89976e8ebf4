"""Fit on MPS with starved bonds, and compare `loss_error` and `trusted` with the true error from statevectors."""

import argparse

import numpy as np
from scipy.sparse.linalg import expm_multiply

import qhl_mps as qhl

from .common import TILTED, print_table, saved_run, start

TAUS = [0.2, 0.3, 0.25, 0.15, 0.3, 0.2, 0.3, 0.3, 0.25, 0.25]
AT = [2, 4, 6, 8, 10]
# sites, boundary, support, bonds
CASES = [
    (12, "open", 5, (2, 4, 8)),
    (12, "periodic", 3, (4, 12, 32)),
    (14, "open", 3, (6, 24)),
    (16, "open", 3, (4, 12)),
    (16, "periodic", 3, (8,)),
]


def true_losses(result: qhl.Result) -> list[float]:
    circuit = qhl.evolve(result.model, TILTED, qhl.Schedule(TAUS), backend=qhl.Exact())
    learned = (
        expm_multiply(-1j * circuit.times[step] * result.hamiltonian(step).to_sparse(), circuit.state(0)) for step in AT
    )
    overlaps = (np.vdot(circuit.state(step), state) for step, state in zip(AT, learned, strict=True))
    return [-2 * np.log(abs(overlap)) / result.model.sites for overlap in overlaps]


def main() -> None:
    folder = start(argparse.ArgumentParser(prog="calibrate_trust", description=__doc__), "calibration").output
    rows = []
    for sites, boundary, support, bonds in CASES:
        for bond in bonds:
            overrides = {"model.sites": sites, "model.boundary": boundary, "backend.max_bond": bond}
            overrides |= {"protocol.kind": "schedule", "protocol.taus": TAUS, "protocol.steps": len(TAUS)}
            overrides |= {"learn.support": support, "learn.at": AT, "learn.max_evaluations": 10}
            result = saved_run(folder / f"{boundary}-{sites}-bond{bond}.nc", "quickstart", overrides)
            fits = result.dataset.sel(step=AT)
            rows += zip(
                true_losses(result), *(fits[name].values for name in ("loss", "loss_error", "trusted")), strict=True
            )
    true, loss, estimate, trusted = (np.array(column) for column in zip(*rows, strict=True))
    error = abs(loss - true)
    badly_wrong = (error > 0.3 * true) & (error > 3e-6)
    counts = {
        "fits": len(rows),
        "true error at most three times loss_error": (error <= 3 * estimate).sum(),
        "true error over loss_error: median": np.median(error / estimate),
        "true error over loss_error: largest": (error / estimate).max(),
        "trusted": trusted.sum(),
        "largest relative error of a trusted loss": (error / true)[trusted].max(),
        "badly wrong (by over 30% and over 3e-6)": badly_wrong.sum(),
        "badly wrong and trusted": (badly_wrong & trusted).sum(),
    }
    print_table(["measure", "value"], counts.items())
    if (error <= 3 * estimate).mean() < 0.9 or (badly_wrong & trusted).any():
        raise SystemExit("the error estimate is not calibrated")


if __name__ == "__main__":
    main()
