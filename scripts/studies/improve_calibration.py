"""Improve circuits, write them to files, and judge the files by whole statevectors from Qiskit Aer and SciPy.

`named` are common models beside the best of Qiskit's formulas and of the published splittings. `drawn` are random.
"""

import argparse
import itertools
import math
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from qiskit_aer import AerSimulator
from scipy.sparse.linalg import expm_multiply

import qhl_mps as qhl
from qhl_mps.circuits.rotations import merged
from qhl_mps.common.errors import quietly
from qhl_mps.forecasting.formula import gates_for
from qhl_mps.improving.splittings import SPLITTINGS, filled
from qhl_mps.operators.actions import Rotation
from qhl_mps.operators.pauli import Word

from .common import print_table, start
from .random_circuits import GRAPHS, MODELS, Bonds, Layers, couplings, fields, hubbard, square, trotter_step

FIRST_SEED = 500  # the method's constants were chosen on the named cases
_AMPLITUDES = 2**17  # of all the random states together, which gives the average to about 1%


class Case(NamedTuple):
    name: str
    layers: Layers
    tau: float
    steps: int = 12
    order: int = 2

    @property
    def qubits(self) -> int:
        return 1 + max(word.sites[-1] for layer in self.layers for word in layer)

    @property
    def time(self) -> float:
        return self.tau * self.steps

    def operator(self) -> SparsePauliOp:
        terms = [(word.letters, word.sites, value) for layer in self.layers for word, value in layer.items()]
        return SparsePauliOp.from_sparse_list(terms, self.qubits)

    def rotations(self) -> list[Rotation]:
        return merged(list(trotter_step(self.layers, self.tau, self.order).rotations) * self.steps)


def as_circuit(rotations: Sequence[Rotation], qubits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    for (sites, letters), angle in rotations:
        if len(sites) <= 2:
            getattr(circuit, f"r{letters.lower()}")(2 * angle, *sites)
        else:
            circuit.append(PauliEvolutionGate(SparsePauliOp(letters[::-1]), angle), sites)
    return circuit


def two_qubit_gates(rotations: Sequence[Rotation]) -> int:
    return sum(gates_for(word.sites) for word, _ in rotations)


class Judge:
    """-ln F on average over all states, by none of the package's own code."""

    def __init__(self, case: Case) -> None:
        rows = 2**case.qubits
        phases = np.exp(2j * np.pi * np.random.default_rng(7).random((rows, max(2, min(_AMPLITUDES // rows, 8)))))
        self.states = phases / math.sqrt(rows)
        self.exact = expm_multiply(-1j * case.time * case.operator().to_matrix(sparse=True), self.states)

    def loss(self, circuit: QuantumCircuit) -> float:
        simulator = AerSimulator(max_parallel_threads=1)
        plain, overlaps = transpile(circuit, simulator, optimization_level=0), []
        for state, exact in zip(self.states.T, self.exact.T, strict=True):
            run = QuantumCircuit(circuit.num_qubits)
            run.set_statevector(state.copy())
            run.compose(plain, inplace=True)
            run.save_statevector()
            overlaps.append(np.vdot(exact, np.asarray(simulator.run(run).result().get_statevector())))
        return -math.log(abs(np.mean(overlaps)) ** 2)


def improved_file(case: Case) -> tuple[QuantumCircuit, float, float]:
    """The circuit as Qiskit loads it from the file, its claimed -ln F, and the seconds that `improve` took."""
    began = time.perf_counter()
    with quietly():
        better = qhl.improve(as_circuit(case.rotations(), case.qubits), time=case.time, progress=False)
    seconds = time.perf_counter() - began
    with tempfile.TemporaryDirectory() as folder:
        better.save(path := Path(folder, "better.qasm"))
        loaded = qasm2.load(path, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    return loaded, case.qubits * float(better.after["average_loss"][-1]), seconds


def qiskits_fourth_order(case: Case) -> list[Rotation] | None:
    """With as many steps as fit within the case's gates, once rotations that meet are merged."""
    found = None
    for count in itertools.count(1):
        expansion = SuzukiTrotter(order=4, reps=count).expand(PauliEvolutionGate(case.operator(), case.time))
        rotations = merged([Rotation(Word(tuple(sites), letters), angle / 2) for letters, sites, angle in expansion])
        if two_qubit_gates(rotations) > two_qubit_gates(case.rotations()):
            break
        found = rotations
    return found


def published_splittings(case: Case) -> Iterator[list[Rotation]]:
    """Each with one stage for each of the case's steps, and with the layers in their order and in reverse."""
    for splitting, layers in itertools.product(SPLITTINGS, (case.layers, case.layers[::-1])):
        sweeps = zip(filled(splitting, 2 * case.steps) * case.time, itertools.cycle([layers, layers[::-1]]))
        rotations = [Rotation(word, share * c) for share, order in sweeps for each in order for word, c in each.items()]
        yield merged(rotations)


def _ising(bonds: Bonds, field: float, strengths: Sequence[float] | None = None) -> Layers:
    return [fields("X", [field] * (1 + max(map(max, bonds)))), couplings("ZZ", bonds, strengths or [1.0] * len(bonds))]


def named_cases() -> list[Case]:
    rng, lattice, line = np.random.default_rng(0), square(3, 4), square(1, 12)
    hexagons = [(q, (q + 1) % 10) for q in range(10)] + [(0, 5)]
    pairs = list(itertools.combinations(range(12), 2))
    of_the_paper = [fields("X", [-1.7] * 12), couplings("ZZ", line, [-1.0] * 11) | fields("Z", [0.5] * 12)]
    exchange = {"XX": 1.0, "YY": 1.0, "ZZ": 0.5}
    xxz = [
        {Word(bond, letters): value for bond in line[first::2] for letters, value in exchange.items()}
        for first in (0, 1)
    ]
    disordered = [fields("X", rng.uniform(1, 3, 12)), couplings("ZZ", lattice, rng.uniform(0.5, 1.5, 17))]
    return [
        *(Case("ZZ + 2 X on 3 by 4", _ising(lattice, 2), tau) for tau in (0.05, 0.1, 0.2, 0.3)),
        Case("the same in 48 steps", _ising(lattice, 2), 0.1, steps=48),
        Case("the same with disorder", disordered, 0.1),
        Case("ZZ + 8 X on 3 by 4", _ising(lattice, 8), 0.1),
        Case("XX + ZZ on 3 by 4", [couplings(letters, lattice, [1.0] * 17) for letters in ("XX", "ZZ")], 0.1),
        *(Case("ZZ + 1.5 X on two hexagons", _ising(hexagons, 1.5), tau) for tau in (0.1, 0.3)),
        Case("ZZ + 2 X on a triangular 3 by 4", _ising(GRAPHS["triangular"](12, rng), 2), 0.06),
        *(Case("the paper's chain", of_the_paper, tau) for tau in (0.1, 0.2)),
        *(Case("an XXZ chain", xxz, tau) for tau in (0.1, 0.2)),
        Case("ZZ / r^1.5 + X", _ising(pairs, 1, [(j - i) ** -1.5 for i, j in pairs]), 0.1),
        Case("a Hubbard chain, U = 4", hubbard(12, 4.0, interleaved=False), 0.1),
    ]


def named_rows(chosen: Sequence[int] | None) -> Iterator[list[Any]]:
    cases = named_cases()
    for case in map(cases.__getitem__, chosen or range(len(cases))):
        judge, budget = Judge(case), two_qubit_gates(case.rotations())
        own = judge.loss(as_circuit(case.rotations(), case.qubits))
        peers = [[qiskits_fourth_order(case)], published_splittings(case)]
        gains = [
            max(
                (own / judge.loss(as_circuit(one, case.qubits)) for one in each if two_qubit_gates(one) <= budget),
                default=math.nan,
            )
            for each in peers
        ]
        circuit, _, seconds = improved_file(case)
        yield [case.name, case.tau, own, *gains, f"{own / judge.loss(circuit):,.1f}", seconds]


def draw(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    qubits = (14, 16, 18, 18, 18)[seed % 5]
    name, layers = MODELS[seed % len(MODELS)](qubits, rng)
    order = int(rng.choice([1, 2, 2, 4]))
    tau = {1: 0.05, 2: 0.1, 4: 0.2}[order] * rng.uniform(0.6, 1.8)
    steps = int(rng.integers(2, 5) if order == 4 else rng.integers(5, 14))
    return Case(f"{name}, {qubits} qubits, order {order}", layers, tau, steps, order)


def drawn_rows(seeds: Sequence[int]) -> Iterator[list[Any]]:
    for seed in seeds:
        case = draw(seed)
        judge, (circuit, claimed, seconds) = Judge(case), improved_file(case)
        own, new = judge.loss(as_circuit(case.rotations(), case.qubits)), judge.loss(circuit)
        yield [seed, case.name, case.steps, case.tau, own, new, own / new, claimed / new, seconds]


def main() -> None:
    parser = argparse.ArgumentParser(prog="calibrate_improve", description=__doc__)
    parser.add_argument("part", choices=["named", "drawn"])
    parser.add_argument("cases", type=int, nargs="*", help="rows or seeds; by default all the named, or 30 drawn")
    arguments = start(parser, "improve")
    if arguments.part == "named":
        header = ["model", "step", "-ln F", "gain of Qiskit's fourth order", "of the best splitting", "ours", "seconds"]
        print_table(header, named_rows(arguments.cases))
    else:
        header = ["seed", "circuit", "steps", "step", "-ln F before", "after", "gain", "claimed / true", "seconds"]
        print_table(header, drawn_rows(arguments.cases or range(FIRST_SEED, FIRST_SEED + 30)))


if __name__ == "__main__":
    main()
