"""The algebra of Pauli strings and Clifford gates, against Qiskit's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, quantum_info
from qiskit.circuit.random import random_clifford_circuit

from qhl_mps.circuits.clifford import Clifford, as_key, conjugation_table, one_qubit_cliffords
from qhl_mps.formats.circuits import load_circuit
from qhl_mps.operators.pauli import Word, anticommute, multiply, rotation_matrix

STRINGS = st.text("IXYZ", min_size=4, max_size=4)
SITES = (0, 1, 2, 3)


def in_qiskit(word, phase=1):
    letter_at = dict(zip(*word, strict=True))
    return complex(phase) * quantum_info.Pauli("".join(letter_at.get(site, "I") for site in reversed(SITES)))


@given(STRINGS, STRINGS)
def test_products_of_strings(first, second):
    first, second = Word(SITES, first), Word(SITES, second)
    phase, product = multiply(first, second)
    assert in_qiskit(product, phase) == in_qiskit(first).dot(in_qiskit(second))
    assert anticommute(first, second) == in_qiskit(first).anticommutes(in_qiskit(second))


@given(st.integers(0, 10**6), STRINGS)
def test_a_random_clifford_circuit_moves_a_string(seed, letters):
    circuit, ours = random_clifford_circuit(4, 25, seed=seed), Clifford()
    for gate in reversed(load_circuit(circuit).gates):
        ours.prepend(gate)
    sign, image = ours.image(SITES, letters)
    assert in_qiskit(image, sign) == in_qiskit(Word(SITES, letters)).evolve(circuit, frame="s")


def test_the_24_gates_on_one_qubit_are_distinct_cliffords():
    found = {str(quantum_info.Clifford.from_matrix(matrix).tableau) for matrix in one_qubit_cliffords()}
    assert len(found) == len(one_qubit_cliffords()) == 24


def test_only_clifford_gates_have_a_table():
    t_gate = QuantumCircuit(1)
    t_gate.t(0)
    assert conjugation_table(as_key(quantum_info.Operator(t_gate).data)) is None
    assert conjugation_table(as_key(rotation_matrix("ZZ", np.pi / 4)))[0, "X"] == (1, "YZ")
