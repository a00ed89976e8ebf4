import dense
import numpy as np
import pytest
import quimb.tensor as qtn
from cases import TILTED, disordered, near_target
from scipy.linalg import expm

import qhl_mps as qhl
from qhl_mps.backends.exact.metric import StateMetric
from qhl_mps.operators.ansatz import basis_ansatz

BCH_TERMS = ["X", "Z", "ZZ", "YY", "XZ", "ZXZ"]


def circuit(sites=6, boundary="periodic", taus=(0.3, 0.2, 0.3), backend=None):
    return qhl.evolve(qhl.ising(sites, boundary), TILTED, qhl.Schedule(taus), backend=backend or qhl.Exact())


def test_every_variable_of_a_fit_matches_dense_matrices(backend):
    trajectory = circuit(backend=backend)
    model, basis, start = trajectory.model, qhl.pauli_basis(3), dense.tilted(np.pi / 3, 6)
    row = qhl.learn(trajectory, basis, at=[3]).dataset.sel(step=3)
    final = dense.circuit(model, start, trajectory.taus)
    learned, ideal = (
        expm(-0.8j * np.tensordot(row[name].values, dense.generators(model, basis), 1)) @ start
        for name in ("coefficient", "target_coefficient")
    )
    first, second = (np.einsum("asb,atb->st", v.reshape(2, 8, 4), v.conj().reshape(2, 8, 4)) for v in (final, learned))
    expected = {
        "infidelity": 1 - abs(np.vdot(final, learned)) ** 2,
        "loss": -np.log(abs(np.vdot(final, learned)) ** 2) / 6,
        "target_loss": -np.log(abs(np.vdot(final, ideal)) ** 2) / 6,
        "learned_magnetization": dense.magnetization(learned),
        "target_magnetization": dense.magnetization(ideal),
        "rdm_distance": np.linalg.norm(first - second),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(row[name], value, atol=1e-6, err_msg=name)
    assert row["loss"] < row["target_loss"] / 20
    assert row["trusted"]


@pytest.mark.parametrize("centre", ["target", "circuit"])
def test_the_fit_ends_where_the_penalty_balances_the_loss(centre):
    trajectory, basis = circuit(), qhl.pauli_basis(2)
    result = qhl.learn(trajectory, basis, penalty=0.05, tolerance=1e-8, centre=centre)
    learned = result["coefficient"].values[-1]
    pull = (
        2
        * 0.05
        * 0.8**2
        * (
            learned
            - (result["circuit_coefficient"][-1] if centre == "circuit" else result["target_coefficient"]).values
        )
    )
    np.testing.assert_allclose(qhl.loss_and_gradient(trajectory, basis, learned)[1], -pull, atol=1e-5)
    assert np.abs(pull).max() > 1e-3
    assert result["status"][-1] == "converged"


def test_small_fixed_steps_recover_the_six_bch_coefficients():
    trajectory = circuit(10, taus=[0.04] * 50)
    result = qhl.learn(trajectory, qhl.pauli_basis(3), at=[50], penalty=0, loss_target=0)
    predicted = qhl.bch_coefficients(trajectory.model, 0.04)
    last = result.dataset.sel(step=50, term=BCH_TERMS)
    ratios = (last["coefficient"] - last["target_coefficient"]) / (
        [predicted[t] for t in BCH_TERMS] - last["target_coefficient"]
    )
    print("learned over predicted corrections:", ratios.values)
    np.testing.assert_allclose(ratios, 1, rtol=0.02)


def plant(model, basis, start, times):
    planted = near_target(model, basis)
    matrix = np.tensordot(planted, dense.generators(model, basis), 1)
    return planted, qhl.Snapshots([(time, expm(-1j * time * matrix) @ start) for time in times])


def test_a_planted_hamiltonian_is_recovered(backend):
    model, basis = qhl.ising(7, "open"), qhl.pauli_basis(2)
    planted, snapshots = plant(model, basis, dense.tilted(np.pi / 3, 7), [0.7, 1.4])
    trajectory = qhl.evolve(model, TILTED, snapshots, backend=backend)
    result = qhl.learn(trajectory, basis, penalty=1e-9, loss_target=1e-13, edge_support=0)
    assert qhl.identifiability(result)["pinned"].all()
    np.testing.assert_allclose(result["coefficient"][-1], planted, atol=1e-5)


def test_what_the_state_cannot_see_is_reported_and_left_at_the_target():
    # The all-up state is an eigenstate of every string of Z, and the X field is too weak to change that.
    model, basis = qhl.Model(6, "periodic", [{"X": 1e-3}, {"ZZ": 0.2}]), qhl.pauli_basis(terms=["X", "Y", "ZZ", "ZZZ"])
    planted, snapshots = plant(model, basis, dense.bits("0" * 6), [0.5])
    result = qhl.learn(qhl.evolve(model, qhl.pattern("0"), snapshots, backend=qhl.Exact()), basis, loss_target=0)
    found = qhl.identifiability(result)
    assert found["pinned"].values.tolist() == [True, True, False, False]
    np.testing.assert_allclose(found["coefficient"][:2], planted[:2], atol=2e-3)
    np.testing.assert_allclose(found["coefficient"][2:], [0.2, 0], atol=2e-3)
    assert "pins 2 of 4" in str(result)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_the_curvature_is_the_hessian_at_a_perfect_fit(boundary):
    model, basis = qhl.ising(6, boundary), qhl.pauli_basis(3)
    planted, snapshots = plant(model, basis, dense.tilted(np.pi / 3, 6), [1.3])
    trajectory = qhl.evolve(model, TILTED, snapshots, backend=qhl.Exact())
    step = 1e-6 * np.random.default_rng(0).normal(size=len(basis))
    curvature = StateMetric(basis_ansatz(model.chain, basis), TILTED).at(planted, 1.3) / 6
    np.testing.assert_allclose(curvature @ step, qhl.loss_and_gradient(trajectory, basis, planted + step)[1], atol=1e-9)


def test_adam_follows_the_papers_recipe():
    trajectory, basis = circuit(taus=[0.3]), qhl.pauli_basis(2)
    with pytest.warns(qhl.AccuracyWarning, match="out of evaluations"):
        result = qhl.learn(trajectory, basis, optimizer="adam", penalty=0, max_evaluations=6, centre="target")
    point, mean, square = basis.target_coefficients(trajectory.model), 0, 0
    for epoch in range(1, 6):
        gradient = qhl.loss_and_gradient(trajectory, basis, point)[1]
        mean, square = 0.9 * mean + 0.1 * gradient, 0.99 * square + 0.01 * gradient**2
        point = point - 1e-5 * mean / (1 - 0.9**epoch) / (np.sqrt(square / (1 - 0.99**epoch)) + 1e-8)
    np.testing.assert_allclose(result["coefficient"][1], point, atol=1e-14, rtol=0)
    assert result["evaluations"][1] == 6
    assert "not converged" in str(result)


def test_the_mps_gradient_comes_through_quimbs_optimizer_and_no_statevector_is_formed(monkeypatch):
    calls, original = [], qtn.TNOptimizer.vectorized_value_and_grad

    def spy(optimizer, vector):
        calls.append(optimizer._autodiff_backend)
        return original(optimizer, vector)

    monkeypatch.setattr(qtn.TNOptimizer, "vectorized_value_and_grad", spy)
    result = qhl.learn(qhl.evolve(qhl.ising(70), TILTED, qhl.Fixed(0.2), steps=1), support=2)
    assert calls and calls == ["jax"] * int(result["evaluations"][1])
    assert result["loss"][1] < result["target_loss"][1] / 10


def test_edge_terms_keep_the_ends_from_biasing_the_bulk():
    def bulk(sites, boundary, **options):
        trajectory = circuit(sites, boundary, [0.1] * 15)
        return qhl.learn(trajectory, qhl.pauli_basis(3), at=[15], loss_target=0, **options)["coefficient"].values[-1]

    ring = bulk(14, "periodic")
    assert np.linalg.norm(bulk(10, "open") - ring) < np.linalg.norm(bulk(10, "open", edge_support=0) - ring) / 3


def test_a_long_cell_is_learned_without_a_small_proxy_chain():
    result = qhl.learn(qhl.evolve(disordered(10), TILTED, qhl.Fixed(0.3), steps=2, backend=qhl.Exact()), support=2)
    assert result["loss"][-1] < result["target_loss"][-1] / 5
    assert np.isfinite(result["sensitivity"][1:]).all()


def test_steps_that_are_not_fitted_hold_nan():
    result = qhl.learn(circuit(), support=2, at=[2])
    assert result["status"].values.tolist() == ["initial", "not fitted", "converged", "not fitted"]
    for name in ("coefficient", "loss", "infidelity", "learned_magnetization", "evaluations", "loss_error"):
        assert np.isnan(result[name][[1, 3]]).all()
        assert np.isfinite(result[name][[0, 2]]).all()
    np.testing.assert_array_equal(result["coefficient"][0], result["target_coefficient"])


@pytest.mark.parametrize("max_bond", [1, 2, 4, 32])
def test_loss_error_covers_the_true_error_and_starved_fits_are_not_trusted(max_bond, recwarn):
    taus, basis = [0.3] * 5, qhl.pauli_basis(3)
    result = qhl.learn(circuit(10, "open", taus, qhl.MPS(max_bond)), basis, at=[5], edge_support=0, max_evaluations=8)
    row = result.dataset.sel(step=5)
    true = qhl.loss_and_gradient(circuit(10, "open", taus), basis, row["coefficient"].values)[0]
    assert abs(true - row["loss"]) < 3 * row["loss_error"]
    assert bool(row["trusted"]) == (max_bond == 32) == ("UNTRUSTED" not in str(result))
    assert sum("max_bond" in str(warning.message) for warning in recwarn) == (max_bond < 32)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": [9]}, "learn.at"),
        ({"edge_support": 2}, "only an open chain"),
        ({"penalty": -1}, "learn.penalty"),
        ({"optimiser": "adam"}, "did you mean 'optimizer'"),
        ({"basis": qhl.pauli_basis(2), "support": 3}, "no effect"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(qhl.InputError, match=message):
        qhl.learn(circuit(), **options)
