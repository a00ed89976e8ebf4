"""Set forecasts beside whole statevectors, on circuits of 16 to 20 qubits that are drawn at random.

`forecast` would run many of these whole, and be exact. Here it may not: a patch has at least four qubits fewer than the
circuit, and at most 14. The method's constants were chosen on other seeds: those under 32, and from 1000 on.
"""

import argparse
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qhl_mps.forecasting.cutting import CircuitArrays
from qhl_mps.forecasting.settling import settled_losses

from .common import print_table, start
from .random_circuits import draw, true_losses

FIRST_SEED = 32
QUBITS = (16, 18, 16, 20, 16, 18, 16, 16, 18)  # by seed, in turn
_ROUNDING = 1e-12  # of a true -ln F


class Comparison(NamedTuple):
    """Each list has -ln F from the circuit's own start, and on average."""

    name: str
    truth: list[float]
    loss: list[float]
    error: list[float]
    patch_size: int
    is_settled: bool


def compare(seed: int, qubits: int, stored_truth: Path | None = None) -> Comparison:
    name, circuit = draw(seed, qubits)
    if stored_truth and stored_truth.exists():
        truth = json.loads(stored_truth.read_text())
    else:
        truth = true_losses(circuit).tolist()
        if stored_truth:
            stored_truth.write_text(json.dumps(truth))
    largest = min(qubits - 4, 14)
    found = settled_losses(CircuitArrays(circuit), [len(circuit.steps)], math.inf, largest_patch=largest)
    loss, error = found.loss[-1].tolist(), found.error[-1].tolist()
    return Comparison(f"{name}, {qubits} qubits", truth, loss, error, found.patch_size, bool(found.is_settled()[-1]))


def scores(cases: Sequence[Comparison], column: int) -> dict[str, int]:
    """Numbers of cases. One that was given no number counts against all but the last."""
    truth, loss, error = (np.array([case[field][column] for case in cases]) for field in (1, 2, 3))
    is_settled = np.array([case.is_settled for case in cases])
    miss = abs(loss - truth) - _ROUNDING
    is_far = (loss > 2 * truth + _ROUNDING) | (2 * loss < truth - _ROUNDING)
    return {
        "within 20%": int((miss <= 0.2 * truth).sum()),
        "within 5%": int((miss <= 0.05 * truth).sum()),
        "within twice the stated error": int((miss <= 2 * error).sum()),
        "off by a factor of 2, unwarned": int((is_far & is_settled).sum()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="calibrate_forecast", description=__doc__)
    parser.add_argument("--cases", type=int, default=64)
    arguments = start(parser, "forecast")
    cases: list[Comparison] = []

    def rows() -> Iterator[list[object]]:
        for seed in range(FIRST_SEED, FIRST_SEED + arguments.cases):
            case = compare(seed, QUBITS[seed % len(QUBITS)], arguments.output / f"truth-{seed}.json")
            cases.append(case)
            triples = zip(case.truth, case.loss, case.error, strict=True)
            cells = [f"{truth:.2e}: {loss:.2e} +- {error:.0e}" for truth, loss, error in triples]
            yield [seed, case.name, *cells, case.patch_size, "yes" if case.is_settled else "NO"]

    print_table(["seed", "circuit", "own start, true: forecast", "average", "patch", "settled"], rows())
    own, average = scores(cases, 0), scores(cases, 1)
    print_table([f"of {len(cases)}", "own start", "average"], ([name, own[name], average[name]] for name in own))
    print(f"\n{sum(not case.is_settled for case in cases)} were not settled, and would draw a warning")


if __name__ == "__main__":
    main()
