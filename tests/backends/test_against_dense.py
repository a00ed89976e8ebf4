"""The finite backends against dense matrices, on inputs without symmetry."""

import dense
import numpy as np
import pytest
import quimb.tensor as qtn
from cases import TILTED, brickwork, chiral, disordered, near_target, plain_basis, relative, twisted
from hypothesis import given
from hypothesis import strategies as st

import qhl_mps as qhl

TAUS = [0.2, 0.35, 0.15]
PRECISE = qhl.MPS(cutoff=1e-16, dt=0.05)


def check(model, state, vector, basis, backend, tolerance=1e-7):
    trajectory = qhl.evolve(model, state, qhl.Schedule(TAUS), backend=backend)
    final, target = dense.circuit(model, vector, TAUS), sum(dense.layers(model))
    np.testing.assert_allclose(dense.vector_of(trajectory), final, atol=1e-7)
    np.testing.assert_allclose(trajectory.magnetization[-1], dense.magnetization(final), atol=1e-7)
    energy = np.vdot(final, target @ final).real
    assert trajectory.energy_density[-1] * model.sites == pytest.approx(energy, abs=1e-7)
    assert trajectory.variance_density[-1] * model.sites == pytest.approx(
        np.linalg.norm(target @ final) ** 2 - energy**2
    )
    coefficients = near_target(model, basis)
    loss, gradient = qhl.loss_and_gradient(trajectory, basis, coefficients)
    expected = dense.loss_and_gradient(model, basis, coefficients, vector, final, sum(TAUS))
    assert loss == pytest.approx(expected[0], abs=tolerance)
    assert relative(gradient, expected[1]) < 1e-4


@pytest.mark.parametrize(
    ("model", "state", "vector"),
    [
        (brickwork(8, "open"), qhl.pattern("01"), dense.bits("01" * 4)),
        (brickwork(8, "periodic"), qhl.pattern("01"), dense.bits("01" * 4)),
        (chiral(8), qhl.tilted(0.4), dense.tilted(0.4, 8)),
        (twisted(8), qhl.tilted(0.4), dense.tilted(0.4, 8)),
        (chiral(7), qhl.pattern("001"), dense.bits("0010010")),
        (disordered(8), qhl.tilted(0.4), dense.tilted(0.4, 8)),
    ],
    ids=["brickwork", "brickwork ring", "chiral ring", "twisted ring", "odd chiral ring", "disorder"],
)
def test_other_models(model, state, vector, backend):
    check(model, state, vector, plain_basis(model), backend)


@pytest.mark.parametrize("sites", [2, 3, 4])
@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_the_shortest_chains(sites, boundary, backend):
    model = qhl.Model(sites, boundary, [{"Y": 0.8}, {"ZZ": -0.7, "Z": 0.2}, {"YY": 0.4}])
    vector = dense.random_vector(sites, seed=sites)
    check(model, vector, vector, qhl.pauli_basis(min(sites, 3), mirror=False, gaps=True), backend)


@pytest.mark.parametrize("sites", [5, 6])
def test_the_closing_gate_of_a_ring_has_the_right_direction(sites, backend):
    layers = [{f"XZ@{site}": 0.9 for site in group} for group in ([0, 2], [1, 3, 5][: sites - 3], [4])]
    model = qhl.Model(sites, "periodic", layers, unit_cell=sites)
    check(model, qhl.tilted(0.3), dense.tilted(0.3, sites), qhl.pauli_basis(terms=["XZ", "Y"], mirror=False), backend)


def test_a_basis_with_less_symmetry_than_the_circuit_leaves_its_sector():
    basis = qhl.pauli_basis(2, mirror=False, unit_cell=2)
    check(qhl.ising(8, "periodic"), TILTED, dense.tilted(np.pi / 3, 8), basis, qhl.Exact(), tolerance=1e-12)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_users_unnormalised_mps_as_the_initial_state(boundary, backend):
    mps = 3 * qtn.MPS_rand_state(6, 3, dtype="complex128", seed=2)
    vector = np.asarray(mps.to_dense()).ravel() / 3
    check(chiral(6, boundary), mps, vector, plain_basis(chiral(6)), backend, tolerance=1e-6)
    np.testing.assert_allclose(np.asarray(mps.to_dense()).ravel(), 3 * vector)


def test_a_long_string_in_a_layer(backend):
    model = qhl.Model(7, "periodic", [{"Y": 0.6}, {"XIIIX": 0.5}, {"ZZ": 1.0}])
    basis = qhl.pauli_basis(terms=["Y", "XIIIX", "ZZ", "YIZ"], mirror=False)
    check(model, qhl.tilted(0.3), dense.tilted(0.3, 7), basis, backend)


@given(st.integers(3, 6), st.sampled_from(["open", "periodic"]), st.integers(0, 1000))
def test_backends_agree_on_random_problems(sites, boundary, seed):
    couplings = np.random.default_rng(seed).normal(size=4)
    model = qhl.Model(
        sites, boundary, [{label: c} for label, c in zip(["Y", "ZZ", "X", "XIX"], couplings, strict=True)]
    )
    basis, vector = qhl.pauli_basis(3, mirror=False, gaps=True), dense.random_vector(sites, seed)
    exact, mps = (
        qhl.loss_and_gradient(
            qhl.evolve(model, vector, qhl.Fixed(0.3), steps=1, backend=backend), basis, near_target(model, basis)
        )
        for backend in (qhl.Exact(), PRECISE)
    )
    assert mps[0] == pytest.approx(exact[0], abs=1e-9)
    assert relative(mps[1], exact[1]) < 1e-5


def test_density_matrix_of_the_middle_sites(backend):
    vector = dense.random_vector(7, seed=0)
    trajectory = qhl.evolve(chiral(7), vector, qhl.Fixed(0.1), steps=1, backend=backend)
    middle = vector.reshape(4, 8, 4)
    found = trajectory._simulator.density_matrix(trajectory._steps[0].state)
    np.testing.assert_allclose(found, np.einsum("asb,atb->st", middle, middle.conj()), atol=1e-10)
