import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qhl_mps.backends.interface import gauss_nodes
from qhl_mps.backends.tensor.pacing import stops


@settings(max_examples=60, deadline=None, derandomize=True)
@given(duration=st.floats(1e-3, 300), way=st.sampled_from([1, -1]), frequency=st.floats(0.5, 10))
def test_the_stops_integrate_an_oscillation(duration, way, frequency):
    times, weights = stops(way * duration, 0.1)
    expected = (np.exp(1j * frequency * way * duration) - 1) / (1j * frequency)
    assert abs(weights @ np.exp(1j * frequency * times) - expected) < 2e-6 * duration


@pytest.mark.parametrize("duration", [2.0, 3.0, 10.0])
def test_fewer_stops_err_no_more_than_gauss_times(duration):
    def error(times):
        return (np.diff([0, *times, duration]) ** 3).sum()

    evened, gauss = stops(duration, 0.1)[0], gauss_nodes(0, duration, round(duration / 0.1) + 2)[0]
    assert len(evened) < 0.9 * len(gauss)
    assert error(evened) < 1.07 * error(gauss)
