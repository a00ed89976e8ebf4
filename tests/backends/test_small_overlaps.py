"""Noise in the spare directions of a bond must not outweigh an overlap that is exponentially small."""

import dense
import numpy as np
import pytest
from cases import TILTED

import qhl_mps as qhl


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize("sites", [200, "inf", pytest.param(2000, marks=pytest.mark.slow)])
def test_a_product_state(sites, precision):
    model = qhl.Model(sites, None if sites == "inf" else "open", [{"X": 1.0}])
    backend = qhl.MPS(precision=precision)
    trajectory = qhl.evolve(model, qhl.pattern("1"), qhl.Fixed(np.pi / 3), steps=1, backend=backend)
    loss, gradient = qhl.loss_and_gradient(trajectory, qhl.pauli_basis(terms=["X"]), [0.3])
    angle = 0.7 * np.pi / 3
    assert loss == pytest.approx(-2 * np.log(np.cos(angle)), rel=3e-6)
    assert gradient[0] == pytest.approx(-2 * np.pi / 3 * np.tan(angle), rel=1e-5)


@pytest.mark.parametrize("sites", [160, "inf"])
def test_a_chain_of_separate_pairs(sites):
    def pairs(count):
        return qhl.Model(count, None if count == "inf" else "open", [{"XY@0": 1.0}, {"Z@1": 0.4}], unit_cell=2)

    basis, coefficients = qhl.pauli_basis(terms=["XY@0", "Z@1"], unit_cell=2), [-0.2, 0.9]
    start = dense.tilted(0.2, 2)
    expected = dense.loss_and_gradient(pairs(2), basis, coefficients, start, dense.circuit(pairs(2), start, [0.8]), 0.8)
    found = qhl.loss_and_gradient(qhl.evolve(pairs(sites), qhl.tilted(0.2), qhl.Fixed(0.8), 1), basis, coefficients)
    assert expected[0] > 0.4
    assert found[0] == pytest.approx(expected[0], rel=1e-3)
    np.testing.assert_allclose(found[1], expected[1], rtol=3e-3)


@pytest.mark.parametrize(
    ("sites", "backend"), [(6, qhl.Exact()), (6, qhl.MPS()), ("inf", qhl.MPS()), ("inf", qhl.Rings([6]))]
)
def test_step_zero_has_no_loss(sites, backend):
    trajectory = qhl.evolve(qhl.ising(sites), TILTED, qhl.Fixed(0.1), steps=1, backend=backend)
    loss, gradient = qhl.loss_and_gradient(trajectory, qhl.pauli_basis(1), [0.1, 0.2, 0.3], step=0)
    assert (loss, gradient.tolist()) == (0, [0, 0, 0])
