import numpy as np
import pytest
from cases import TILTED, brickwork, chiral, near_target, plain_basis, relative

import qhl_mps as qhl
from qhl_mps.backends.tensor.uniform import fixed_points


@pytest.mark.parametrize(
    ("make", "state"),
    [(brickwork, qhl.pattern("01")), (chiral, qhl.tilted(0.4)), (qhl.ising, qhl.pattern("0+1"))],
    ids=["brickwork", "chiral", "pattern of three"],
)
@pytest.mark.slow
def test_matches_a_ring_inside_the_light_cone(make, state):
    found = []
    for model, backend in ((make("inf", None), qhl.MPS(dt=0.1, cutoff=1e-12)), (make(18, "periodic"), qhl.Exact())):
        basis = plain_basis(model)
        trajectory = qhl.evolve(model, state, qhl.Schedule([0.1, 0.2]), backend=backend)
        observables = [trajectory.energy_density[-1], trajectory.variance_density[-1], *trajectory.magnetization[-1]]
        found.append((observables, *qhl.loss_and_gradient(trajectory, basis, near_target(model, basis))))
    uniform, ring = found
    np.testing.assert_allclose(uniform[0], ring[0], atol=1e-5)
    assert uniform[1] == pytest.approx(ring[1], abs=1e-7)
    assert relative(uniform[2], ring[2]) < 1e-3


@pytest.mark.slow
def test_a_whole_run_matches_a_ring():
    with pytest.warns(qhl.AccuracyWarning, match="tau_min"):
        uniform, ring = (
            qhl.learn(qhl.evolve(model, TILTED, qhl.AdaTrotter(), steps=11, backend=backend), support=3, at=[11])
            for model, backend in ((qhl.ising("inf"), qhl.MPS()), (qhl.ising(16, "periodic"), qhl.Exact()))
        )
    np.testing.assert_array_equal(uniform["tau"], ring["tau"])
    np.testing.assert_allclose(uniform["target_magnetization"], ring["target_magnetization"], atol=1e-4)
    assert np.isnan(uniform["infidelity"]).all()
    assert uniform["trusted"].all()
    assert uniform["loss"][11] < uniform["target_loss"][11] / 10
    assert uniform["rdm_distance"][11] == pytest.approx(ring["rdm_distance"][11].item(), abs=2e-3)


@pytest.mark.parametrize("bond", [2, 12])
def test_a_degenerate_transfer_matrix_is_reported(bond):
    rng = np.random.default_rng(0)
    block = np.linalg.qr(rng.normal(size=(bond, bond // 2)))[0].reshape(bond // 2, 2, -1)
    cat = np.einsum("ab,lsr->alsbr", np.diag([1, 0.999]), block).reshape(bond, 2, bond).astype(complex)
    reports = []
    assert fixed_points.leading_modulus([cat], [cat], reports.append) == pytest.approx(1)
    assert "degenerate" in reports[0]


def test_a_solver_that_gives_up_warns_and_is_not_trusted(monkeypatch):
    trajectory = qhl.evolve(qhl.ising("inf"), TILTED, qhl.Fixed(0.3), steps=1)
    monkeypatch.setattr(fixed_points, "MOST_ITERATIONS", 1)
    with pytest.warns(qhl.AccuracyWarning) as caught:
        result = qhl.learn(trajectory, support=2, max_evaluations=1)
    assert any("did not converge, so numbers" in str(warning.message) for warning in caught)
    assert not result["trusted"][1]
