"""Qiskit, OpenQASM and OpenFermion, in and out."""

import csv

import dense
import numpy as np
import pytest
from cases import TILTED, brickwork, chiral, disordered
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp, Statevector, state_fidelity
from qiskit.synthesis import SuzukiTrotter
from scipy.linalg import expm

import qhl_mps as qhl


def exported(model):
    trajectory = qhl.evolve(model, TILTED, qhl.Fixed(0.1), steps=1, backend=qhl.Exact())
    return qhl.learn(trajectory, support=4, gaps=True, at=[]).hamiltonian()


@pytest.mark.parametrize("writer", [qasm2, qasm3])
def test_a_qiskit_trotter_circuit_is_learned_and_its_export_gives_our_infidelity(writer, backend, tmp_path):
    sites, tau = 5, 0.3
    terms = [("XZ", [j, j + 1], 0.8) for j in range(sites - 1)] + [("Y", [j], 0.5) for j in range(sites)]
    operator = SparsePauliOp.from_sparse_list([*terms, *(("Z", [j], -0.9) for j in range(sites))], sites)
    circuit = QuantumCircuit(sites)
    circuit.append(PauliEvolutionGate(operator, tau, synthesis=SuzukiTrotter(order=2)), range(sites))
    (tmp_path / "step.qasm").write_text(writer.dumps(circuit))
    rule = qhl.Circuits([(tau * step, tmp_path / "step.qasm") for step in (1, 2, 3)])
    trajectory = qhl.evolve(qhl.model_from_qiskit(operator), qhl.pattern("01001"), rule, backend=backend)
    result = qhl.learn(trajectory, support=2, edge_support=1, at=[3])

    start = Statevector.from_label("01001"[::-1])
    gates = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
    learned = expm(-3j * tau * result.hamiltonian().to_qiskit().to_matrix()) @ start.data
    infidelity = 1 - state_fidelity(start.evolve(gates).evolve(gates).evolve(gates), Statevector(learned))
    assert {"XZ@0", "ZX@0"} <= set(result.basis.labels)
    assert result["infidelity"][3] == pytest.approx(infidelity, abs=1e-7)
    assert 0 < result["loss"][3] < result["target_loss"][3] / 3


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_any_circuit_gives_qiskits_state(backend, boundary):
    circuit = random_circuit(7, 4, max_operands=3, seed=3)
    rule = qhl.Circuits([(1.0, circuit), (2.0, circuit)], from_start=True)
    trajectory = qhl.evolve(qhl.ising(7, boundary), qhl.pattern("0"), rule, backend=backend)
    assert abs(np.vdot(Statevector(circuit).reverse_qargs().data, dense.vector_of(trajectory))) == pytest.approx(1)


@pytest.mark.parametrize(
    ("body", "name"),
    [
        ("creg c[1]; measure q[0] -> c[0]; x q[0];", "measure"),
        ("reset q[0];", "reset"),
        ("opaque mystery a; mystery q[0];", "mystery"),
        ("creg c[1]; if (c==1) x q[0];", "if_else"),
        ("frobnicate q[0];", "frobnicate"),
        ("qreg r[1];", "3 qubits"),
        ("qreg r[99999999999];", "limit"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(body, name, tmp_path):
    (tmp_path / "c.qasm").write_text(f'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\nh q[0];\n{body}\n')
    with pytest.raises(qhl.InputError, match=name):
        qhl.evolve(qhl.ising(2), TILTED, qhl.Circuits([(0.1, tmp_path / "c.qasm")]))


def test_an_unbound_parameter_is_refused():
    circuit = QuantumCircuit(2)
    circuit.rx(Parameter("angle"), 0)
    with pytest.raises(qhl.InputError, match="angle"):
        qhl.evolve(qhl.ising(2), TILTED, qhl.Circuits([(0.1, circuit)]))


@pytest.mark.parametrize("model", [qhl.ising(6), chiral(6), brickwork(6, "periodic"), disordered(5)])
def test_a_model_survives_both_round_trips(model):
    hamiltonian = exported(model)
    for back in (
        qhl.model_from_qiskit(hamiltonian.to_qiskit()),
        qhl.model_from_openfermion(hamiltonian.to_openfermion()),
    ):
        assert (back.sites, back.boundary) == (model.sites, model.boundary)
        np.testing.assert_allclose(sum(dense.layers(back)), sum(dense.layers(model)), atol=1e-13)


def test_openfermion_text_as_that_library_prints_it():
    model = qhl.model_from_openfermion(["(0.5+0j) [X0 Z1] +\n-2 []", "1e-1 [Y2] - 3.0 [Z0]"])
    first, second = dense.layers(model)
    np.testing.assert_allclose(first, 0.5 * dense.string("XZ", 0, 3))
    np.testing.assert_allclose(second, 0.1 * dense.string("Y", 2, 3) - 3 * dense.string("Z", 0, 3))


@pytest.mark.parametrize("text", ["1j [X0]", "0.5 [X0 Y0]", "0.5 [0^ 1]", "exit() [X0]", "0.5 [X0] 7", "nan [X0]"])
def test_bad_openfermion_text_is_refused(text):
    with pytest.raises(qhl.InputError):
        qhl.model_from_openfermion(text)


def test_exports_include_the_edge_terms(tmp_path):
    model = qhl.ising(6)
    result = qhl.learn(qhl.evolve(model, TILTED, qhl.Fixed(0.3), steps=2, backend=qhl.Exact()), support=2)
    assert abs(result["edge_coefficient"][2]).max() > 1e-3
    matrix = result.hamiltonian().to_sparse().toarray()
    start = dense.tilted(np.pi / 3, 6)
    overlap = np.vdot(dense.circuit(model, start, [0.3, 0.3]), expm(-0.6j * matrix) @ start)
    assert result["infidelity"][2] == pytest.approx(1 - abs(overlap) ** 2, abs=1e-12)
    np.testing.assert_allclose(result.hamiltonian().to_mpo().to_dense(), matrix, atol=1e-12)
    result.to_csv(tmp_path / "c.csv")
    rows = list(csv.DictReader((tmp_path / "c.csv").read_text().splitlines()))
    assert float(rows[2]["ZZ"]) == result["coefficient"].sel(step=2, term="ZZ")
    assert float(rows[2]["both:X@0"]) == result["edge_coefficient"].sel(step=2, edge_term="both:X@0")
