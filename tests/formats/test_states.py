"""Each library's order of sites."""

import dense
import numpy as np
import pytest
import quimb.tensor as qtn
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Statevector

import qhl_mps as qhl


def as_start(model, state, backend):
    return qhl.evolve(model, state, qhl.Fixed(0.1), steps=1, backend=backend)


def test_a_qiskit_statevector_has_qubit_zero_last(backend):
    model, state = qhl.Model(3, "open", [{"Z@0": 1.0}], unit_cell=3), Statevector.from_label("001")
    assert as_start(model, state, backend).energy_density[0] == pytest.approx(-1 / 3)
    snapshot = qhl.evolve(model, qhl.pattern("0"), qhl.Snapshots([(1.0, state)]), backend=backend)
    assert snapshot.energy_density[1] == pytest.approx(-1 / 3)


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize("sites", [6, 7])
def test_a_rings_exported_mps_means_the_same_state_when_fed_back(sites, boundary, backend):
    ring = as_start(qhl.ising(sites, "periodic"), qhl.pattern("01+1"), qhl.MPS(cutoff=1e-16))
    again = as_start(qhl.ising(sites, boundary), ring.state().copy(), backend)
    assert abs(np.vdot(dense.vector_of(ring), dense.vector_of(again, 0))) == pytest.approx(1)


def test_the_energy_of_a_folded_ring(backend):
    model = qhl.ising(6, "periodic")
    exported = as_start(model, qhl.pattern("01"), qhl.MPS()).state()
    assert as_start(model, exported, backend).energy_density[0] == pytest.approx(1.004, abs=1e-3)


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_quimbs_permuted_circuit_state(boundary, backend):
    circuit = qtn.CircuitPermMPS(5)
    for gate in (("RY", 0.7, 0), ("CX", 0, 3), ("RX", 0.4, 4), ("CX", 3, 1), ("CZ", 4, 0), ("X", 2)):
        circuit.apply_gate(*gate)
    expected = circuit.psi.to_dense([f"k{site}" for site in range(5)], optimize="greedy").ravel()
    for state in (circuit.psi, circuit):
        found = dense.vector_of(as_start(qhl.ising(5, boundary), state, backend), 0)
        assert abs(np.vdot(expected, found)) == pytest.approx(1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: qtn.MPS_rand_state(4, 2, cyclic=True),
        lambda: qtn.MPS_rand_state(5, 2),
        lambda: qtn.MPO_identity(4),
        lambda: qtn.PEPS.rand(2, 2, 2),
        lambda: qtn.rand_tensor((2,) * 4, "abcd"),
        lambda: QuantumCircuit(4),
        lambda: DensityMatrix.from_label("00"),
        lambda: [[1, 0], [1]],
        lambda: {"0000": 1},
        lambda: b"0000",
        lambda: None,
    ],
)
def test_what_is_no_state_of_the_chain_is_refused_by_name(make):
    with pytest.raises(qhl.InputError, match="state"):
        as_start(qhl.ising(4), make(), qhl.Exact())
