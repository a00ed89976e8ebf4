"""The core of a forecast, against matrices and closed forms."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
from dense_forecast import layer, line, losses, product, step_of
from hypothesis import given
from hypothesis import strategies as st

from qhl_mps.forecasting.cutting import CircuitArrays
from qhl_mps.forecasting.formula import TrotterCircuit, TrotterStep
from qhl_mps.forecasting.patch_sum import PatchSet, growing_patches, qubit_weights
from qhl_mps.forecasting.settling import settled_losses
from qhl_mps.forecasting.surroundings import mean_spins
from qhl_mps.operators.actions import Rotation
from qhl_mps.operators.pauli import word_on
from qhl_mps.operators.states import pattern, random_product, tilted

WORDS = st.dictionaries(st.integers(0, 3), st.sampled_from("XYZ"), min_size=1, max_size=3).map(
    lambda letter_at: word_on(letter_at, "".join(letter_at.values()))
)
VALUES = st.floats(-0.3, 0.3)
STEPS = st.builds(
    TrotterStep,
    st.lists(st.builds(Rotation, WORDS, VALUES), max_size=8),
    st.dictionaries(WORDS, VALUES.filter(lambda value: abs(value) > 1e-3), min_size=1, max_size=5),
    st.floats(0.1, 1),
)


def forecast(steps, qubits, start, **options):
    return settled_losses(CircuitArrays(TrotterCircuit(steps, qubits, start)), range(1, len(steps) + 1), **options)


def ising(qubits, bonds, field=1.3):
    return [layer("X", range(qubits), field), layer("ZZ", bonds, 1.0)]


@given(st.lists(STEPS, min_size=1, max_size=2))
def test_a_small_circuit_of_any_rotations_and_targets_is_exact(steps):
    steps, start = [*steps, steps[0]], random_product(4, np.random.default_rng(1))
    found = forecast(steps, 4, start)
    assert np.allclose(found.loss[:, 0], losses(steps, 4, product(start.kets)), rtol=1e-7, atol=1e-10)
    assert np.allclose(found.loss[:, 1], losses(steps, 4, np.eye(16)), rtol=1e-7, atol=1e-10)
    assert not found.error.any()


@pytest.mark.parametrize("excess", [1e-2, 1e-7])
def test_a_field_that_turns_too_far_has_the_closed_form_on_many_qubits_however_small(excess):
    fields = layer("X", range(50), 1.0)
    step = TrotterStep([Rotation(word, 0.3 + excess) for word in fields], fields, 0.3)
    expected = -50 * np.log1p(-(np.sin(excess * np.arange(1, 4)) ** 2))
    assert np.allclose(forecast([step] * 3, 50, pattern("01")).loss, expected[:, None], rtol=1e-3, atol=0)


def test_commuting_layers_have_no_loss_and_are_settled():
    found = forecast([step_of([layer("ZZ", line(30), 1.0), layer("Z", range(30), 0.4)], 0.5)] * 3, 30, tilted(0.7))
    assert not found.loss.any() and found.is_settled().all()


def test_patches_give_the_loss_of_a_disordered_graph_with_complex_terms_within_their_error():
    rng = np.random.default_rng(5)
    ring = rng.permutation(13).tolist()
    bonds = [*itertools.pairwise(ring), (ring[0], ring[5]), (ring[3], ring[11])]
    layers = [layer("Y", range(13), rng.uniform(0.5, 2, 13)), layer("ZX", bonds, rng.uniform(-1, 1, 14))]
    steps, start = [step_of(layers, tau) for tau in (0.1, 0.2, 0.15)], random_product(13, rng)
    phases = np.exp(2j * np.pi * rng.random((2**13, 2))) / 2**6.5
    truth = np.column_stack([losses(steps, 13, product(start.kets)), losses(steps, 13, phases)])
    found = forecast(steps, 13, start, largest_patch=10)
    assert found.patch_size == 10
    assert np.allclose(found.loss, truth, rtol=0.05, atol=0)
    assert (abs(found.loss - truth)[:, 0] <= 2 * found.error[:, 0]).all()


def test_an_ordered_start_on_a_large_torus_is_within_its_error():
    """A small torus has no border, and so nearly the same loss per qubit. Bare patches give little over half of it."""

    def steps(rows, columns):
        place = np.arange(rows * columns).reshape(rows, columns)
        bonds = [pair for axis in (0, 1) for pair in zip(place.flat, np.roll(place, 1, axis).flat, strict=True)]
        return [step_of(ising(rows * columns, [(int(i), int(j)) for i, j in bonds], 2.0), 0.1)] * 12

    truth = losses(steps(3, 4), 12, product(pattern("0").on(12)))[-1] * 36 / 12
    found = settled_losses(CircuitArrays(TrotterCircuit(steps(6, 6), 36, pattern("0"))), [12], largest_patch=12)
    assert 0.7 * truth < found.loss[0, 0] < truth < found.loss[0, 0] + 2 * found.error[0, 0]


def test_mean_spins_are_those_over_time_and_only_for_qubits_that_couple_along_one_axis():
    """A nearly free spin has <Z> = cos(2 t), whose mean up to T is sin(2 T) / (2 T)."""
    fields = layer("X", range(4), 1.0)
    step = step_of([fields, layer("ZZ", line(4), 1e-3), layer("YY", [(2, 3)], 1e-3)], 0.4)
    means = mean_spins(CircuitArrays(TrotterCircuit([step], 4, pattern("0100"))))
    expected = round(np.sin(0.8) / 0.8, 1)
    assert means == {(0, "Z"): expected, (1, "Z"): -expected}


def test_the_noise_of_the_average_is_stated():
    steps = [step_of(ising(9, line(9)), 0.2)] * 2
    found = forecast(steps, 9, None)
    assert np.isnan(found.loss[:, 0]).all()
    assert (abs(found.loss[:, 1] - losses(steps, 9, np.eye(512))) < 3 * found.error[:, 1]).all()
    assert (found.error[:, 1] < 0.01 * found.loss[:, 1]).all()


def test_alike_patches_are_run_once_and_a_defect_is_not_taken_for_them():
    def kinds(field, start):
        arrays = CircuitArrays(TrotterCircuit([step_of(ising(200, line(200), field), 0.1)], 200, start))
        return len(PatchSet(arrays, growing_patches(arrays, 6)).kinds)

    assert kinds(1.0, pattern("0")) == 6
    assert kinds(1.0 + 1e-9 * (np.arange(200) == 90), pattern("0")) == 12
    assert kinds(1.0, pattern("01")) == 7


def test_strings_that_fit_in_no_patch_leave_the_error_unknown():
    layers = [layer("X", range(30), 1.0), layer("Z" * 12, [tuple(range(9, 21))], 1.0)]
    found = forecast([step_of(layers, 0.1)], 30, pattern("0"), largest_patch=10)
    assert np.isinf(found.error).all() and not found.is_settled().any()


def test_couplings_of_all_pairs_have_an_error_that_owns_to_what_the_patches_miss():
    """To leading order, one first-order step has the average loss tau^4 sum of (J h)^2, twice for each bond."""
    bonds, tau = list(itertools.combinations(range(30), 2)), 0.01
    found = forecast([step_of(ising(30, bonds, 1.0), tau, order=1)], 30, None, largest_patch=10)
    truth = 2 * len(bonds) * tau**4
    assert found.loss[0, 1] < 0.6 * truth < truth < found.loss[0, 1] + 2 * found.error[0, 1]
    assert not found.is_settled().any()


def test_no_number_is_given_once_the_circuit_has_left_its_target():
    small, large = (step_of(ising(24, line(24)), tau) for tau in (0.1, 1.3))
    undone = TrotterStep(
        [Rotation(word, -angle) for word, angle in large.rotations[::-1]],
        {word: -coupling for word, coupling in large.target.items()},
        large.duration,
    )
    found = forecast([small, large, undone], 24, tilted(0.4))
    assert found.has_left.tolist() == [[False, False], [True, True], [True, True]]
    assert np.array_equal(np.isnan(found.loss), found.has_left)
    assert found.is_settled().tolist() == [True, False, False]


def test_the_numbers_do_not_depend_on_the_threads(monkeypatch):
    steps, found = [step_of(ising(20, line(20), np.linspace(0.5, 2, 20)), 0.1)] * 2, []
    for threads in "13":
        monkeypatch.setenv("QHL_THREADS", threads)
        found.append(forecast(steps, 20, tilted(0.3), largest_patch=10))
    assert np.array_equal(found[0].loss, found[1].loss) and np.array_equal(found[0].error, found[1].error)


@pytest.mark.parametrize("start", [tilted(1.0), None], ids=["own start", "average"])
def test_shares_are_equal_on_a_ring_and_largest_at_a_defect(start):
    def weights(field):
        step = step_of(ising(20, [*line(20), (0, 19)], field), 0.1)
        return qubit_weights(CircuitArrays(TrotterCircuit([step] * 3, 20, start)), lambda share: None)

    assert np.allclose(weights(1.0), 1 / 20, rtol=0.15)
    assert weights(1.0 + 4 * (np.arange(20) == 13)).argmax() == 13


@pytest.mark.medium
def test_the_loops_give_the_same_without_compiling():
    program = (
        "import qhl_mps as qhl;"
        "model = qhl.Model(3, 'open', [{'Y': 1.0}, {'ZZ': 0.7}, {'XX': 0.4}]);"
        "trajectory = qhl.evolve(model, qhl.tilted(0.4), qhl.Fixed(0.3), 2, backend=qhl.Exact());"
        "print(qhl.forecast(trajectory)['loss'].values[-1])"
    )
    printed = [
        subprocess.check_output([sys.executable, "-c", program], env=os.environ | {"NUMBA_DISABLE_JIT": flag})
        for flag in "01"
    ]
    assert float(printed[0]) == pytest.approx(float(printed[1]), rel=1e-9) and float(printed[0]) > 0
