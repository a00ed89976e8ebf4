"""Fit on MPS with starved bonds, and compare `loss_error` and `trusted` with the true error from statevectors."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import expm_multiply

import qhl_mps as qhl
from qhl_mps.common.arrays import Array
from qhl_mps.learning.trust import Auditor, is_trusted
from qhl_mps.operators.ansatz import place_terms
from qhl_mps.protocols.trajectory import record_of
from qhl_mps.study.other_models import OTHER_MODELS, STEPS, TAU, Case

from .common import TILTED, print_table, saved_run, start

TAUS = [0.2, 0.3, 0.25, 0.15, 0.3, 0.2, 0.3, 0.3, 0.25, 0.25]
AT = [2, 4, 6, 8, 10]
WITHIN, WRONGLY_TRUSTED = "true error at most three times loss_error", "badly wrong and trusted"
# sites, boundary, support, bonds
FINITE = [
    (12, "open", 5, (2, 4, 8)),
    (12, "periodic", 3, (4, 12, 32)),
    (14, "open", 3, (6, 24)),
    (16, "open", 3, (4, 12)),
    (16, "periodic", 3, (8,)),
    (18, "open", 4, (24, 48)),
]
INFINITE = [("inf", None, 3, (2, 4, 8, 12, 24)), ("inf", None, 5, (3, 6, 10, 16))]
OTHER_SITES, OTHER_BONDS, OTHER_AT = 16, (8, 16, 32, 64), (1, 3, 5)
_SPARSE_SITES = 16  # up to here the true loss comes from SciPy, and then from the exact backend
RINGS = (18, 20)  # the larger stands for the infinite chain, and the smaller shows how well


class Fit(NamedTuple):
    true_loss: float
    loss: float
    loss_error: float
    trusted: bool


def true_losses(result: qhl.Result) -> list[float]:
    if result.model.chain.length > _SPARSE_SITES:
        return qhl.validate(result, backend=qhl.Exact())["loss"].values[AT].tolist()
    circuit = qhl.evolve(result.model, TILTED, qhl.Schedule(TAUS), backend=qhl.Exact())
    learned = (
        expm_multiply(-1j * circuit.times[step] * result.hamiltonian(step).to_sparse(), circuit.state(0)) for step in AT
    )
    overlaps = (np.vdot(circuit.state(step), state) for step, state in zip(AT, learned, strict=True))
    return [-2 * np.log(abs(overlap)) / result.model.sites for overlap in overlaps]


def losses_on_a_ring(result: qhl.Result) -> Array:
    """NaN where the ring is too small to judge the stated error."""
    smaller, larger = (qhl.validate(result, sites, backend=qhl.Exact())["loss"].values[AT] for sites in RINGS)
    return np.where(abs(larger - smaller) < result["loss_error"].values[AT] / 3, larger, np.nan)


def fits_of(cases: list[Any], precision: str, folder: Path) -> Iterator[Fit]:
    for sites, boundary, support, bonds in cases:
        for bond in bonds:
            overrides = {"model.sites": sites} | ({"model.boundary": boundary} if boundary else {})
            overrides |= {"backend.max_bond": bond, "backend.precision": precision}
            overrides |= {"protocol.kind": "schedule", "protocol.taus": TAUS, "protocol.steps": len(TAUS)}
            overrides |= {"learn.support": support, "learn.at": AT, "learn.max_evaluations": 10}
            name = f"{boundary or 'chain'}-{sites}-support{support}-bond{bond}-{precision}.nc"
            result = saved_run(folder / name, "quickstart", overrides)
            true = losses_on_a_ring(result) if sites == "inf" else true_losses(result)
            yield from map(Fit, true, *(result[key].values[AT] for key in Fit._fields[1:]))


def at_the_targets(precision: str) -> Iterator[Fit]:
    """Other models at their targets, where fits start. The loss is judged as that of a fit is."""
    for build in OTHER_MODELS:
        case = build(OTHER_SITES)
        true = [fit.loss for fit in judged_at_the_target(case, qhl.Exact())]
        for bond in OTHER_BONDS:
            fits = judged_at_the_target(case, qhl.MPS(max_bond=bond, precision=precision))
            yield from (fit._replace(true_loss=loss) for fit, loss in zip(fits, true, strict=True))


def judged_at_the_target(case: Case, backend: qhl.Exact | qhl.MPS) -> Iterator[Fit]:
    _, simulator, steps = record_of(qhl.evolve(case.model, case.state, qhl.Fixed(TAU), STEPS, backend=backend))
    target = place_terms(simulator.chain, case.model.terms)
    auditor = Auditor(simulator, case.state)
    for step in steps[1:]:
        auditor.follow(step.actions)
        if step.index in OTHER_AT:
            evolved = simulator.propagate(steps[0].state, target, step.time)
            loss = simulator.loss(step.state, evolved)
            error = auditor.loss_error(target, step.time, step.state, evolved, loss)
            yield Fit(np.nan, loss, error, step.reliable and is_trusted(loss, error))


def measures(fits: list[Fit]) -> dict[str, float]:
    judged = [fit for fit in fits if not np.isnan(fit.true_loss)]
    true, loss, estimate, trusted = (np.array(column) for column in zip(*judged, strict=True))
    error = abs(loss - true)
    badly_wrong = (error > 0.3 * true) & (error > 3e-6)
    return {
        "fits": len(fits),
        "judged": len(judged),
        WITHIN: (error <= 3 * estimate).sum(),
        "true error over loss_error: median": np.median(error / estimate),
        "true error over loss_error: largest": (error / estimate).max(),
        "the same, among errors over 1e-8": (error / estimate)[error > 1e-8].max(),
        "trusted": trusted.sum(),
        "largest relative error of a trusted loss": (error / true)[trusted].max(),
        "badly wrong (by over 30% and over 3e-6)": badly_wrong.sum(),
        WRONGLY_TRUSTED: (badly_wrong & trusted).sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="calibrate_trust", description=__doc__)
    parser.add_argument("--only", choices=["finite", "infinite", "other"], help="one group of cases; by default all")
    arguments = start(parser, "calibration")
    groups = {
        "finite": lambda precision: fits_of(FINITE, precision, arguments.output),
        "infinite": lambda precision: fits_of(INFINITE, precision, arguments.output),
        "other": at_the_targets,
    }
    columns = {
        f"{name}, {precision}": measures(list(fits(precision)))
        for name, fits in groups.items()
        if arguments.only in (None, name)
        for precision in ("double", "mixed")
    }
    found = list(columns.values())
    print_table(["measure", *columns], ([key, *(column[key] for column in found)] for key in found[0]))
    if any(column[WITHIN] < 0.9 * column["judged"] or column[WRONGLY_TRUSTED] for column in found):
        raise SystemExit("the error estimate is not calibrated")


if __name__ == "__main__":
    main()
