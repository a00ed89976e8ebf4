"""Read random circuits, and compare each reading with what the circuit was made from. The tests draw them."""

import argparse
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qhl_mps.circuits.decomposition import Wishes, decomposition_of
from qhl_mps.formats.circuits import load_circuit

from .common import print_table

sys.path.append(str(Path(__file__).parents[2] / "tests"))
import random_circuits

# The circuits, Qiskit's levels, and whether the model is given.
ROWS = [("varied", [0, 1], False)]
ROWS += [(name, [2, 3], with_model) for name in ("varied", "common") for with_model in (True, False)]
VERDICTS = ["exact", "exact, warned", "frame", "frame, warned", "deleted layer named", "wrong, warned", "unread"]
VERDICTS += ["wrong in silence"]


def tallies(rows: list[int], seeds: range) -> Iterator[list[Any]]:
    for name, levels, with_model in (ROWS[row] for row in rows):
        verdicts = random_circuits.tally(getattr(random_circuits, f"draw_{name}"), seeds, levels, with_model)
        yield [name, levels, with_model, *(verdicts[verdict] for verdict in VERDICTS)]


def times(sites: int = 100, steps: int = 40) -> Iterator[list[Any]]:
    """Second-order steps of an XXZ chain in a random field, at level 2."""
    circuit, target = random_circuits.long_chain(sites, steps)
    began = time.process_time()
    transpiled = random_circuits.transpile(circuit, basis_gates=random_circuits.GATE_SETS[0], seed_transpiler=1)
    yield ["Qiskit transpiles it", time.process_time() - began, steps]
    for name, model in (("read without the model", None), ("read with it", target)):
        began = time.process_time()
        found = decomposition_of(load_circuit(transpiled), range(sites), Wishes(None, model))
        yield [name, time.process_time() - began, len(found.steps)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=20_000, help="the first seed")
    parser.add_argument("--count", type=int, default=200, help="circuits in each row")
    parser.add_argument("--rows", type=int, nargs="*", default=range(len(ROWS)), choices=range(len(ROWS)))
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    print_table(["circuits", "levels", "model", *VERDICTS], tallies(arguments.rows, seeds))
    print_table(["100 qubits and 40 steps", "seconds", "steps"], times())
