"""A short form of `scripts/calibrate_forecast`."""

from pathlib import Path

import dense_forecast
import numpy as np
import pytest


@pytest.fixture(autouse=True)
def scripts(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")


def test_the_truth_of_the_calibration_is_that_of_scipy():
    from studies.random_circuits import draw, true_losses

    _, circuit = draw(23, 8)
    start = dense_forecast.product(circuit.start.on(8))
    expected = [dense_forecast.losses(circuit.steps, 8, states)[-1] for states in (start, np.eye(256))]
    assert true_losses(circuit).tolist() == [pytest.approx(expected[0], rel=1e-6), pytest.approx(expected[1], rel=0.2)]


@pytest.mark.medium
def test_forecasts_of_every_kind_of_model_against_whole_statevectors():
    from studies.forecast_calibration import compare, scores

    cases = [compare(seed, 16) for seed in range(100, 110)]
    for column in (0, 1):
        found = scores(cases, column)
        assert found["within 20%"] >= 9 and found["within twice the stated error"] >= 9
        assert found["off by a factor of 2, unwarned"] == 0
