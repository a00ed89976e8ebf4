"""The optimiser alone, on functions whose minima are known."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from qhl_mps.learning.optimise.trust_region import _bfgs_correction, _constrained_step, trust_region


def minimise(function, gradient, curvature, start, scale=10.0, most=300, lessons=()):
    """The last state, and every point that was tried."""
    optimizer = trust_region(curvature, lambda value: 0.0, lambda value: 1e-14, scale, lessons)
    points, state = [np.array(start, dtype=float)], optimizer.init(start)
    for _ in range(most):
        change, state = optimizer.update(gradient(points[-1]), state, points[-1], value=function(points[-1]))
        if state.converged or state.stalled:
            break
        points.append(points[-1] + change)
    return state, np.array(points)


def bowl(size=6):
    rng = np.random.default_rng(3)
    root = rng.normal(size=(size, size))
    matrix, bottom = root @ root.T + 0.1 * np.eye(size), 0.1 * rng.normal(size=size)
    return matrix, bottom, (lambda x: (x - bottom) @ matrix @ (x - bottom) / 2), (lambda x: matrix @ (x - bottom))


def test_the_true_curvature_of_a_bowl_leads_to_its_bottom_in_one_step():
    matrix, bottom, function, gradient = bowl()
    state, points = minimise(function, gradient, lambda x: matrix, np.zeros(6))
    assert state.converged
    np.testing.assert_allclose(points[1], bottom, atol=1e-12)


@pytest.mark.parametrize("form", [np.diag, np.asarray, scipy.sparse.diags_array], ids=["dense", "diagonal", "sparse"])
def test_bfgs_makes_up_for_a_poor_curvature(form):
    matrix, bottom, function, gradient = bowl()
    state, points = minimise(function, gradient, lambda x: form(np.diag(matrix)), np.zeros(6))
    assert state.converged
    assert len(points) < 40
    np.testing.assert_allclose(state.best, bottom, atol=1e-5)


@pytest.mark.parametrize("form", [np.diag, np.asarray, scipy.sparse.diags_array], ids=["dense", "diagonal", "sparse"])
def test_the_lessons_of_a_like_bowl_save_steps(form):
    matrix, bottom, function, gradient = bowl()
    problem = function, gradient, lambda x: form(np.diag(matrix))
    lessons = minimise(*problem, 3 * bottom[::-1])[0].lessons
    (_, untaught), (state, taught) = (minimise(*problem, np.zeros(6), lessons=given) for given in ((), lessons))
    assert len(taught) < 0.7 * len(untaught)
    np.testing.assert_allclose(state.best, bottom, atol=1e-5)


def test_misleading_lessons_cost_only_one_step():
    matrix, bottom, function, gradient = bowl()
    too_stiff = [(step, 20 * step) for step in np.eye(6)]
    _, points = minimise(function, gradient, lambda x: matrix, np.zeros(6), lessons=too_stiff)
    assert np.linalg.norm(points[1] - bottom) > 0.05
    np.testing.assert_allclose(points[2], bottom, atol=1e-12)


def test_a_curved_valley_is_followed_in_steps_that_stay_within_the_region():
    state, points = minimise(
        scipy.optimize.rosen, scipy.optimize.rosen_der, lambda x: np.full(2, 200.0), [-1.2, 1.0], 2
    )
    np.testing.assert_allclose(state.best, 1, atol=1e-4)
    assert np.linalg.norm(points[1] - points[0]) <= 0.1 + 1e-9
    assert np.all(np.diff(state.values) <= 0)


def test_a_wrong_gradient_stalls_and_does_not_pass_for_convergence():
    matrix, _, function, gradient = bowl()
    state, _ = minimise(function, lambda x: -gradient(x), lambda x: matrix, np.zeros(6))
    assert (state.stalled, state.converged) == (True, False)
    np.testing.assert_array_equal(state.best, 0)


@given(st.integers(0, 10**6), st.floats(0.01, 3))
def test_no_point_in_the_region_gains_more_than_the_step(seed, radius):
    rng = np.random.default_rng(seed)
    curvatures, slopes = rng.uniform(0.01, 5, 3), rng.normal(size=3)
    step, gain = _constrained_step(curvatures, slopes, radius)
    others = rng.normal(size=(4000, 3))
    others *= radius * rng.random((4000, 1)) ** 0.2 / np.linalg.norm(others, axis=1, keepdims=True)
    assert np.linalg.norm(step) <= radius * (1 + 1e-9)
    assert gain == pytest.approx(-slopes @ step - curvatures @ step**2 / 2)
    assert gain >= (-others @ slopes - others**2 @ curvatures / 2).max()


@given(st.integers(0, 10**6), st.integers(0, 12))
def test_the_pairs_correct_the_curvature_as_scipys_bfgs_does(seed, count):
    rng = np.random.default_rng(seed)
    estimate = bowl()[0] + np.eye(6)
    pairs = [(step, (estimate + np.diag(rng.uniform(-0.9, 9, 6))) @ step) for step in rng.normal(size=(count, 6))]
    peer = scipy.optimize.BFGS("damp_update", init_scale=estimate)
    peer.initialize(6, "hess")
    for pair in pairs:
        peer.update(*pair)
    expected = peer.get_matrix() if pairs else estimate
    np.testing.assert_allclose(estimate + _bfgs_correction(estimate, pairs), expected, atol=1e-9)
