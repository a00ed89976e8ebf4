"""Coupling graphs, Trotter circuits on them, and what those truly do, by Qiskit and dense matrices."""

import itertools

import logarithm
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp


def grid(rows, columns):
    across = [(q, q + 1) for q in range(rows * columns) if (q + 1) % columns]
    return across + [(q, q + columns) for q in range((rows - 1) * columns)]


def triangular(rows, columns):
    return grid(rows, columns) + [(q, q + columns + 1) for q in range((rows - 1) * columns) if (q + 1) % columns]


def heavy_hex_127():
    """Seven rows, joined by four qubits between each two."""
    numbers, rows, bonds = itertools.count(), [], []
    bridges = {}
    for row in range(7):
        columns = range(1 if row == 6 else 0, 14 if row == 0 else 15)
        rows.append({column: next(numbers) for column in columns})
        bonds += list(itertools.pairwise(rows[-1].values()))
        bonds += [(bridge, rows[-1][column]) for column, bridge in bridges.items()]
        bridges = {column: next(numbers) for column in range(2 * (row % 2), 15, 4)} if row < 6 else {}
        bonds += [(rows[-1][column], bridge) for column, bridge in bridges.items()]
    return bonds


TWO_HEXAGONS = [*itertools.pairwise(range(5)), *itertools.pairwise(range(5, 10)), (0, 5), (2, 7), (4, 9)]
STAR = [(2, other) for other in (0, 1, 3, 4, 5, 6)]
SCATTERED = [(0, 3), (0, 6), (1, 2), (1, 7), (2, 5), (2, 6), (3, 4), (3, 7), (4, 5), (4, 6), (5, 7), (0, 1)]


def qubits_of(bonds):
    return 1 + max(map(max, bonds))


def ising_layers(bonds, disorder=0.0):
    """Each term as (letters, qubits, coupling)."""
    generator, used = np.random.default_rng(3), sorted({qubit for bond in bonds for qubit in bond})

    def about(value):
        return value * (1 + disorder * generator.uniform(-1, 1))

    fields = [("X", [qubit], about(0.9)) for qubit in used]
    return [fields, [("ZZ", list(bond), about(-1.1)) for bond in bonds] + [("Z", [q], about(0.4)) for q in used]]


def as_operator(terms, qubits):
    return SparsePauliOp.from_sparse_list(terms, qubits)


def trotter(layers, qubits, tau, order=2, steps=1):
    circuit = QuantumCircuit(qubits)
    halves = [(layer, 0.5) for layer in layers[:-1]]
    step = [(layer, 1) for layer in layers] if order == 1 else [*halves, (layers[-1], 1), *halves[::-1]]
    for layer, share in step * steps:
        for letters, on, coupling in layer:
            getattr(circuit, f"r{letters.lower()}")(2 * coupling * tau * share, *on)
    return circuit


def matrices(layers, qubits, tau, order):
    """The step and the target, in Qiskit's order of the qubits."""
    target = as_operator([term for layer in layers for term in layer], qubits).to_matrix()
    return Operator(trotter(layers, qubits, tau, order)).data, target


def miss_of_logarithm(found, step, target, tau):
    true = logarithm.logarithm(step, target, tau)
    return np.linalg.norm(found - true) / np.linalg.norm(target - true)


def miss_of_unitaries(found, step, target, tau):
    def distance(hamiltonian):
        energies, states = np.linalg.eigh(hamiltonian)
        unitary = (states * np.exp(-1j * tau * energies)) @ states.conj().T
        return np.linalg.norm(step - unitary * np.exp(1j * np.angle(np.vdot(unitary, step))))

    return distance(found) / distance(target)
