"""The unit cell and the mirror symmetry of a circuit's gates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import SuzukiTrotter

import qhl_mps as qhl


def symmetry(circuit, boundary):
    model = qhl.Model(circuit.num_qubits, boundary, [{"XX": 1}, {"YY": 1}, {"ZZ": 1}])
    return qhl.Circuits([(0.1, circuit), (0.2, circuit)]).bound_to(model).symmetry(model)


def heisenberg(sites, bonds):
    circuit = QuantumCircuit(sites)
    for bond in bonds:
        for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
            gate(0.2, bond, (bond + 1) % sites)
    return circuit


def ising(bonds, fields):
    circuit = QuantumCircuit(len(fields))
    for bond in bonds:
        circuit.cx(bond, (bond + 1) % len(fields))
        circuit.rz(0.3, (bond + 1) % len(fields))
        circuit.cx(bond, (bond + 1) % len(fields))
    for site, field in enumerate(fields):
        circuit.rx(field, site)
    return circuit


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    ("circuit", "boundary", "expected"),
    [
        (heisenberg(8, [0, 2, 4, 6, 1, 3, 5, 7]), "periodic", (2, True)),
        (heisenberg(8, [0, 2, 4, 6, 1, 3, 5]), "open", (2, True)),
        (heisenberg(7, [0, 2, 4, 1, 3, 5]), "open", (2, False)),
        (heisenberg(4, [0, 2, 1]), "open", (2, True)),
        (heisenberg(9, [0, 3, 6, 1, 4, 7, 2, 5, 8]), "periodic", (3, False)),
        (heisenberg(8, range(7)), "open", (1, False)),
        (heisenberg(8, [*range(7), *reversed(range(7))]), "open", (1, False)),
        (heisenberg(8, range(8)), "periodic", (8, False)),
        (ising(range(7), [0.5, *[0.2] * 6, 0.5]), "open", (1, True)),
        (ising(range(7), [0.5, *[0.2] * 7]), "open", (1, False)),
        (ising(range(7), [0.2, 0.2, 0.2, 0.3, 0.2, 0.2, 0.2, 0.2]), "open", (8, False)),
        (ising(range(3), [0.1, 0.2, 0.3, 0.4]), "open", (4, False)),
    ],
)
def test_the_cell_and_mirror_of_the_gates(circuit, boundary, expected, compiled):
    if compiled:
        circuit = transpile(circuit, basis_gates=["cz", "rz", "sx", "x"], optimization_level=1)
    assert symmetry(circuit, boundary) == expected


@given(st.permutations(range(6)), st.sampled_from([0.2, 1.3, 2.9]))
def test_commuting_gates_in_any_order_keep_the_models_symmetry(bonds, field):
    assert symmetry(ising(bonds, [field] * 6), "periodic") == (1, True)


def test_qiskits_second_order_formula_keeps_the_models_symmetry():
    terms = [("X", [j], 0.7) for j in range(6)] + [("ZZ", [j, (j + 1) % 6], 1.0) for j in range(6)]
    circuit = QuantumCircuit(6)
    formula = SuzukiTrotter(order=2, reps=2)
    circuit.append(PauliEvolutionGate(SparsePauliOp.from_sparse_list(terms, 6), 0.3, synthesis=formula), range(6))
    assert symmetry(circuit, "periodic") == (1, True)


def test_gates_that_are_not_rotations_have_no_symmetry():
    circuit = ising(range(5), np.linspace(0.1, 0.6, 6))
    circuit.cx(0, 3)
    assert symmetry(circuit, "open") == (6, False)
