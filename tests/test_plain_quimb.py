"""The textbook script shares no code with the package, so each checks the other."""

import importlib
from pathlib import Path

import jax
import numpy as np
import pytest

import qhl_mps as qhl

SITES = 5


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts")
    with jax.enable_x64(True):
        yield importlib.import_module("plain_quimb")


@pytest.mark.medium
def test_its_loss_and_gradient_are_ours(script):
    coefficients = np.array([-1.6, -1.1, 0.4, 0.1, -0.05, 0.08, 0.15])
    loss, gradient = script.make_optimizer(SITES, slices=80).vectorized_value_and_grad(coefficients)
    basis = qhl.pauli_basis(terms=script.TERMS, mirror=False)
    for backend, tolerance in ((qhl.Exact(), 1e-7), (qhl.MPS(cutoff=1e-16, dt=0.05), 1e-5)):
        rule = qhl.Fixed(script.TAU)
        trajectory = qhl.evolve(qhl.ising(SITES), qhl.tilted(script.TILT), rule, script.STEPS, backend=backend)
        our_loss, our_gradient = qhl.loss_and_gradient(trajectory, basis, coefficients)
        assert loss == pytest.approx(our_loss, rel=tolerance)
        np.testing.assert_allclose(gradient, our_gradient, atol=tolerance * np.abs(our_gradient).max(), rtol=0)


@pytest.mark.medium
def test_its_fit_finds_the_trotter_error(script):
    learned, losses = script.fit(SITES, iterations=100)
    assert losses[-1] < losses[0] / 5
    series = 2 * script.TAU**2 * 1.7 / 3  # of ZXZ, to second order in the step
    assert learned[script.TERMS.index("ZXZ")] == pytest.approx(series, rel=0.3)
