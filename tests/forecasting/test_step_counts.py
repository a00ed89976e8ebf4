import math

import numpy as np
import pytest
from dense_forecast import layer, line, step_of
from hypothesis import given
from hypothesis import strategies as st

import qhl_mps as qhl
from qhl_mps.forecasting.formula import TrotterCircuit
from qhl_mps.forecasting.step_counts import cheapest_steps, fewest_steps

LAWS = st.tuples(st.floats(1e-3, 1e3), st.sampled_from([2, 4, 8]), st.integers(0, 6))


def bent_law(size, power, lost_up_to):
    """No pure power, and unknown at few steps."""
    return lambda steps: math.inf if steps <= lost_up_to else size / steps**power * (1 + 30 / steps**2)


@given(LAWS, st.integers(1, 300), st.floats(1e-4, 0.5))
def test_the_searches_agree_with_trying_every_number(law, first_try, goal):
    loss_at, counts = bent_law(*law), range(1, 5000)
    assert fewest_steps(loss_at, first_try, goal) == next(steps for steps in counts if loss_at(steps) <= goal)
    best = min(counts, key=lambda steps: loss_at(steps) + goal * steps)
    assert cheapest_steps(loss_at, lambda steps: goal * steps, first_try) == best


def test_a_search_takes_few_forecasts():
    tried = []
    assert fewest_steps(lambda steps: tried.append(steps) or bent_law(50, 2, 0)(steps), 10, 1e-4) == 708
    assert len(tried) <= 6


def test_a_goal_out_of_reach_is_refused_early():
    tried = []
    with pytest.raises(qhl.InputError, match="more than 100,000 steps"):
        fewest_steps(lambda steps: tried.append(steps) or 1 / steps**2, 10, 1e-14)
    with pytest.raises(qhl.InputError, match="do not add up to the model"):
        fewest_steps(lambda steps: tried.append(steps) or 0.02 + 1 / steps**2, 10, 0.01, mismatch_loss=0.03)
    with pytest.raises(qhl.InputError, match="do not add up to the model"):
        cheapest_steps(lambda steps: tried.append(steps) or math.inf, float, 10, mismatch_loss=9.0)
    assert max(tried) <= 80


def test_gates_are_counted_with_half_layers_merged_and_long_strings_as_ladders():
    bonds, fields = layer("ZZ", line(5), 1.0), layer("X", range(5), 1.0)

    def gates(*layers):
        return TrotterCircuit([step_of(layers, 0.1)] * 10, 5, None).two_qubit_gates()

    assert (gates(fields, bonds), gates(bonds, fields)) == (40, 44)
    assert gates(fields, layer("ZYZ", [(0, 2, 3)], 1.0)) == 30


def test_a_linear_ramp_in_other_steps_is_that_ramp():
    def ramp(count):
        shares = (np.arange(count) + 0.5) / count
        return [step_of([layer("X", range(3), 1 - s), layer("ZZ", line(3), 2 * s)], 3 / count) for s in shares]

    for found, expected in zip(TrotterCircuit(ramp(4), 3, None).in_equal_steps(7).steps, ramp(7), strict=True):
        assert found.target == pytest.approx(expected.target)
        assert [angle for _, angle in found.rotations] == pytest.approx([angle for _, angle in expected.rotations])
