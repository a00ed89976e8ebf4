"""One fit, on bowls whose bottoms are known."""

import numpy as np
import pytest

from qhl_mps.backends.interface import Evaluation
from qhl_mps.learning.optimise.fit import Fit, Landscape
from qhl_mps.learning.options import LearnOptions

CURVATURE, BOTTOM, FLOOR = np.diag([1.0, 0.3, 2.0]), np.array([0.03, -0.02, 0.01]), 1e-4
OPTIONS = LearnOptions(max_evaluations=50)


def bowl(bottom, curvature=CURVATURE):
    return lambda x: Evaluation(FLOOR + (x - bottom) @ curvature @ (x - bottom) / 2, curvature @ (x - bottom), None)


def solve(surrogate, last_cost):
    """Every rough gradient feigns all the gain that it may. Gives the point, the status, and those gains."""
    real, allowed = bowl(BOTTOM), []

    def roughly(gain):
        allowed.append(gain)
        return lambda x: Evaluation(real(x).loss, real(x).gradient + np.sqrt([2 * gain, 0, 0]), None)

    landscape = Landscape(real, lambda x: CURVATURE, np.zeros(3), np.zeros(3), 1.0, 1.0, 1, surrogate, roughly)
    return *Fit(landscape, OPTIONS).solve(np.zeros(3), last_cost), allowed


@pytest.mark.parametrize(("offset", "checks"), [(0.0, 1), (0.01, 2)])
def test_rough_gradients_cost_no_further_round_and_little_of_the_loss(offset, checks):
    point, status, allowed = solve(bowl(BOTTOM + offset), last_cost=1)
    assert (status, len(allowed)) == ("converged", checks)
    assert point.found.loss == pytest.approx(FLOOR, rel=OPTIONS.tolerance)


@pytest.mark.parametrize(("surrogate", "last_cost"), [(None, 1), (bowl(BOTTOM), 40)], ids=["none", "outgrown"])
def test_bfgs_gets_full_gradients(surrogate, last_cost):
    point, status, allowed = solve(surrogate, last_cost)
    assert (status, allowed) == ("converged", [])
    assert point.found.loss == pytest.approx(FLOOR, rel=OPTIONS.tolerance)
