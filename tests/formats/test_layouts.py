"""A transpiled circuit acts on the user's own qubits, wherever the transpiler has put them."""

import dense
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap

import qhl_mps as qhl


def final_state(circuit, sites, start, backend):
    return dense.vector_of(qhl.evolve(qhl.ising(sites), start, qhl.Circuits([(1.0, circuit)]), backend=backend))


@pytest.mark.parametrize(("layout", "width"), [([2, 0, 1], 3), ([4, 0, 2], 6)])
def test_the_initial_layout_is_undone(layout, width, backend):
    circuit = QuantumCircuit(3)
    circuit.x(0)
    placed = transpile(circuit, initial_layout=layout, coupling_map=CouplingMap.from_line(width))
    assert abs(final_state(placed, 3, qhl.pattern("0"), backend)) == pytest.approx(dense.bits("100").real)


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize(("layout", "width", "gate"), [([2, 0, 3, 1], 4, "cx"), ([7, 0, 4, 2], 9, "ecr")])
def test_routing_is_undone_even_through_ancillas(level, layout, width, gate):
    circuit = random_circuit(4, 5, max_operands=2, seed=level)
    circuit.swap(0, 2)
    device = {"coupling_map": CouplingMap.from_line(width), "basis_gates": [gate, "rz", "sx", "x"]}
    routed = transpile(circuit, initial_layout=layout, optimization_level=level, seed_transpiler=1, **device)
    start = dense.random_vector(4, 5)
    expected = Statevector(start).evolve(circuit.reverse_bits()).data
    assert abs(np.vdot(expected, final_state(routed, 4, start, qhl.Exact()))) == pytest.approx(1)


def test_an_entangled_ancilla_is_refused():
    placed = transpile(QuantumCircuit(2), initial_layout=[0, 1], coupling_map=CouplingMap.from_line(3))
    placed.cx(1, 2)
    with pytest.raises(qhl.InputError, match="ancilla"):
        final_state(placed, 2, qhl.pattern("+"), qhl.Exact())
