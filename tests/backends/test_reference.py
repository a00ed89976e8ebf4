"""Every backend against independently computed values."""

import numpy as np
import pytest
from cases import REFERENCE, TILTED, near_target, relative

import qhl_mps as qhl
from qhl_mps.learning.trust import Auditor
from qhl_mps.operators.ansatz import basis_ansatz

RING_16, OPEN_12 = REFERENCE["ada_cases"]
CASES = {case["sites"]: case for case in REFERENCE["loss_cases"]}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("case", "backend"),
    [
        (RING_16, qhl.Exact()),
        (OPEN_12, qhl.Exact()),
        (OPEN_12, qhl.MPS()),
        pytest.param(RING_16, qhl.MPS(max_bond=256), marks=slow),
    ],
)
@pytest.mark.medium
def test_ada_schedule(case, backend):
    model = qhl.ising(case["sites"], case["boundary"])
    rule = qhl.AdaTrotter(case["energy_tol"], case["variance_tol"])
    with pytest.warns(qhl.AccuracyWarning, match="tau_min"):
        trajectory = qhl.evolve(model, TILTED, rule, steps=len(case["taus"]), backend=backend)
    assert trajectory.taus.tolist() == case["taus"]
    assert np.flatnonzero(trajectory.relaxed).tolist() == case["relaxed_at_steps"]


def compare(case, model, backend):
    basis = qhl.pauli_basis(case["support"])
    assert basis.labels == list(case["coefficients"])
    trajectory = qhl.evolve(model, TILTED, qhl.Schedule(case["taus"]), backend=backend)
    loss, gradient = qhl.loss_and_gradient(trajectory, basis, list(case["coefficients"].values()))
    return trajectory, loss - case["loss"], gradient, np.array(list(case["gradient"].values()))


@pytest.mark.parametrize("sites", CASES)
def test_exact_loss_and_gradient(sites):
    case = CASES[sites]
    trajectory, error, gradient, expected = compare(case, qhl.ising(sites, case["boundary"]), qhl.Exact())
    assert abs(error) < 1e-10
    np.testing.assert_allclose(gradient, expected, atol=1e-6, rtol=0)
    assert trajectory.energy_density[-1] == pytest.approx(case["energy_density"], abs=1e-11)
    assert trajectory.variance_density[-1] == pytest.approx(case["variance_density"], abs=1e-11)
    np.testing.assert_allclose(trajectory.magnetization[-1], case["magnetization"], atol=1e-11)


@pytest.mark.parametrize(
    ("sites", "model", "backend"),
    [
        (10, qhl.ising(10, "periodic"), qhl.MPS()),
        (12, qhl.ising(12, "open"), qhl.MPS()),
        (20, qhl.ising("inf"), qhl.MPS()),
        pytest.param(16, qhl.ising(16, "periodic"), qhl.MPS(max_bond=96), marks=slow),
    ],
)
def test_mps_loss_and_gradient(sites, model, backend):
    case = CASES[sites]
    trajectory, error, gradient, expected = compare(case, model, backend)
    print(f"loss error {error:.1e}, gradient error {relative(gradient, expected):.1e}")
    assert abs(error) < 1e-6
    assert relative(gradient, expected) < 1e-3
    assert trajectory.energy_density[-1] == pytest.approx(case["energy_density"], abs=1e-5)
    assert trajectory.variance_density[-1] == pytest.approx(case["variance_density"], abs=1e-4)
    np.testing.assert_allclose(trajectory.magnetization[-1], case["magnetization"], atol=1e-5)


def loss_gradient_and_stated_error(sites):
    basis, rule = qhl.pauli_basis(5), qhl.Schedule(CASES[12]["taus"])
    coefficients = near_target(qhl.ising("inf"), basis, spread=0.002)
    trajectory = qhl.evolve(qhl.ising(sites), TILTED, rule, backend=qhl.MPS(max_bond=48, dt=0.1, precision="mixed"))
    simulator, (first, *steps) = trajectory._simulator, trajectory._steps
    ansatz, last = basis_ansatz(simulator.chain, basis), steps[-1]
    assert last.time == pytest.approx(2)
    auditor = Auditor(simulator, TILTED)
    for step in steps:
        auditor.follow(step.actions)
    found = simulator.objective(ansatz, first.state, last.state, last.time)(coefficients)
    error = auditor.loss_error(ansatz.at(coefficients), last.time, last.state, found.state, found.loss)
    return found.loss, found.gradient, error


@slow
def test_the_infinite_chain_is_the_bulk_of_long_open_chains():
    short, long, (loss, gradient, error) = map(loss_gradient_and_stated_error, (24, 32, "inf"))
    bulk_loss, bulk_gradient = ((32 * long[part] - 24 * short[part]) / 8 for part in (0, 1))
    stated = error + (32 * long[2] + 24 * short[2]) / 8
    print(f"{loss:.8f} against {bulk_loss:.8f} +- {stated:.1e}; gradient error {relative(gradient, bulk_gradient):.1e}")
    assert abs(loss - bulk_loss) < min(stated, 1e-6)
    assert relative(gradient, bulk_gradient) < 1e-3
