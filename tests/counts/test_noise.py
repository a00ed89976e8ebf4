"""The fit of a device's noise, against the devices of `noisy`."""

import dense
import noisy
import numpy as np
import pytest
from cases import relative
from hypothesis import given, settings
from hypothesis import strategies as st
from noisy import DEVICES, TIMES, TRUE, Device, fit, nominal, pulls, usual_counts

import qhl_mps as qhl
from qhl_mps.counts.error_bars import SandwichEstimator
from qhl_mps.counts.models import noisy_model
from qhl_mps.counts.patches import Patches, frequency_of
from qhl_mps.counts.source import ShotSource
from qhl_mps.counts.windows import pauli_vectors
from qhl_mps.learning.options import LearnOptions
from qhl_mps.learning.posing import pose
from qhl_mps.operators.ansatz import basis_ansatz
from qhl_mps.protocols.trajectory import record_of

ALL_FOUR = DEVICES["all four"][0]
LOPSIDED = {"X": 0.9, "Y": -0.3, "Z": 0.4, "ZZ": 0.7, "XY": 0.25, "ZIX": -0.2}


def source_of(shots, model, terms, start="01"):
    record = record_of(qhl.evolve(model, qhl.pattern(start), shots, backend=qhl.Exact()))
    return ShotSource(pose(record.experiment, LearnOptions(terms=terms)), record.simulator), record.steps[1:]


def model_of(source, steps, ansatz, typical):
    batches = [batch for step in steps for batch in source.batches.at(step.index, step.time)]
    return noisy_model(source.problem, source.simulator, ansatz, batches, typical)


def score_of(source, steps, ansatz, parameters):
    model = model_of(source, steps, ansatz, parameters)
    return SandwichEstimator(model, model.linearised(parameters, model.pure_vectors(parameters))).score()


def patches_and_truth(sites, boundary, device, size):
    """The patches, the lopsided Hamiltonian, and the windows' Pauli vectors without and with the noise."""
    start, times = ("+01" * 3)[:sites], (0.4, 1.2)
    shots = qhl.Shots.from_arrays(times, np.zeros((2, sites), int), bases="Z" * sites)
    source, steps = source_of(shots, nominal(sites, boundary), list(LOPSIDED), start)
    parameters = np.array(list(LOPSIDED.values()))
    model = model_of(source, steps, source.ansatz, parameters)

    def on_window(density, window):
        order = [*window, *(site for site in range(sites) if site not in window)]
        tensor = density.reshape((2,) * 2 * sites).transpose(*order, *(sites + site for site in order))
        return np.einsum("aibi->ab", tensor.reshape((2 ** len(window), 2 ** (sites - len(window))) * 2))

    states = noisy.densities(dense.operator(LOPSIDED, sites, boundary), device, start, times, boundary)
    truth = np.array([pauli_vectors(np.array([on_window(one, w) for w in model.windows])) for one in states])
    patches = Patches(source.simulator, source.ansatz, model.batches, model.windows, size)
    return patches, source.ansatz.at(parameters), model.pure_vectors(parameters), truth


@settings(max_examples=8)
@given(st.integers(3, 5), st.sampled_from(["open", "periodic"]), st.integers(0, 4), st.floats(0.01, 0.15))
def test_each_channel_follows_lindblads_equation(sites, boundary, channel, strength):
    strengths = strength * (np.eye(5)[channel] + 0.1)
    patches, hamiltonian, pure, truth = patches_and_truth(sites, boundary, Device(*strengths), size=6)
    (found,) = patches.vectors(hamiltonian, pure, [strengths], frequency_of(hamiltonian))
    assert relative(found - pure, truth - pure) < 5e-3


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_patch_gives_the_effect_of_the_noise_and_its_gradient(boundary):
    patches, hamiltonian, pure, truth = patches_and_truth(7, boundary, ALL_FOUR, size=6)
    strengths, frequency = np.array(ALL_FOUR[:5]), frequency_of(hamiltonian)

    def vectors(shift):
        return patches.vectors(hamiltonian.ansatz.at(hamiltonian.coefficients + shift), pure, [strengths], frequency)[0]

    assert 1e-3 < relative(vectors(0) - pure, truth - pure) < 0.08
    slopes, direction = np.random.default_rng(0).normal(size=pure.shape), np.cos(np.arange(6))
    expected = np.sum(slopes * (vectors(1e-5 * direction) - vectors(-1e-5 * direction))) / 2e-5
    assert patches.gradient(hamiltonian, strengths, frequency, slopes) @ direction == pytest.approx(expected, 1e-5)


@pytest.mark.slow
def test_the_noise_is_found_with_its_error_bars(backend):
    result = fit(usual_counts(ALL_FOUR, 4, 0, (0, 0.5, 1.0, 2.0), shots=3000), backend=backend, terms=list(TRUE))
    last = result.dataset.isel(step=-1)
    assert result["faithful"].all() and last["pinned"].all() and abs(pulls(result)).max() < 3
    true_rates = [getattr(ALL_FOUR, name) for name in result["channel"].values]
    assert abs((last["noise_rate"] - true_rates) / last["noise_rate_error"]).max() < 3
    assert abs((last["readout_error"] - ALL_FOUR.readout(4)) / last["readout_error_bar"]).max() < 3.5
    assert last["readout_error_bar"].max() < 0.005 and last["noise_rate_error"].sel(channel="decay") < 0.01
    assert "bond_depolarising" in str(result) and "reads 1 as 0" in str(result)


@pytest.mark.slow
def test_rates_are_in_the_models_unit():
    states, readout = noisy.usual_densities(ALL_FOUR, 3), ALL_FOUR.readout(3)
    slow = fit(noisy.measure(states, TIMES, readout, 0), terms=list(TRUE))
    model = qhl.Model(3, "open", [{"X": 1e6}, {"ZZ": 0.7e6, "Z": 0.3e6}])
    fast = fit(noisy.measure(states, np.array(TIMES) / 1e6, readout, 0), model, terms=list(TRUE))
    for name in ("noise_rate", "noise_rate_error"):
        np.testing.assert_allclose(fast[name][-1] / [1, *[1e6] * 4], slow[name][-1], rtol=0.02, atol=1e-4)


@pytest.mark.slow
def test_counts_at_time_0_help_to_pin_the_noise():
    both = usual_counts(ALL_FOUR, 3, 0, (0, 0.5, 1.0))
    with_start, without = (fit(shots, terms=list(TRUE)) for shots in (both, qhl.Shots(both.measurements)))
    assert (with_start["readout_error_bar"][-1] < without["readout_error_bar"][-1]).all()
    assert with_start["coefficient_error"][-1, 0] < 0.8 * without["coefficient_error"][-1, 0]


def test_flips_alone_do_not_pass_for_an_uneven_readout():
    with pytest.warns(qhl.AccuracyWarning, match='noise = "device"'):
        result = fit(usual_counts(DEVICES["readout"][0], 4, 0), terms=list(TRUE), noise="flips")
    assert not result["faithful"][1:].any() and not result.dataset.sizes["channel"]
    assert abs(pulls(result)).max() < 3  # the bars were widened


@pytest.mark.slow
def test_without_noise_the_bars_are_at_most_twice_those_of_flips():
    shots = usual_counts(Device(), 6, 0)
    device, flips = (fit(shots, terms=list(TRUE), noise=noise) for noise in ("device", "flips"))
    ratios = device["coefficient_error"][-1] / flips["coefficient_error"][-1]
    assert ((ratios > 1) & (ratios < 2)).all()
    np.testing.assert_allclose(device["flip_probability"][1:], flips["flip_probability"][1:], atol=1e-3)


@pytest.mark.slow
def test_the_bars_hold_the_error_of_the_patches():
    device, times = Device(bond_depolarising=0.1), (1.0, 2.0)
    few = usual_counts(device, 7, 0, times, bases=12, shots=20000)
    with pytest.warns(qhl.AccuracyWarning, match="patches"):
        result = fit(few, terms=list(TRUE))
    assert result["faithful"].all() and abs(pulls(result)).max() < 3


@pytest.mark.slow
def test_a_field_too_fast_for_the_kicks_to_follow():
    true, device, times = TRUE | {"Z@0": 400.0}, Device(dephasing=0.1, decay=0.1), (0.5, 1.0)
    states = noisy.densities(dense.operator(true, 3, "open", cell=3), device, "010", times, dt=2e-4)
    model = qhl.Model(3, "open", [{"X": 1.05}, {"ZZ": 0.68, "Z": 0.33, "Z@0": 400.0}], unit_cell=3)
    result = fit(noisy.measure(states, times, device.readout(3), 0, shots=5000), model, terms=list(TRUE))
    differences = (result["coefficient"][-1] - result["target_coefficient"]) / result["coefficient_error"][-1]
    assert result["faithful"].all() and abs(differences).max() < 3.5


def test_the_score_of_any_ansatz_is_chi_squared():
    """It is taken at the truth, for twelve terms of which the source's own basis has three."""
    basis, found = qhl.pauli_basis(2, mirror=False), []
    true = np.array([TRUE.get(label, 0.0) for label in basis.labels])
    for seed in range(8):
        source, steps = source_of(usual_counts(ALL_FOUR, 5, seed, (0.5, 1.5), shots=300), nominal(5), list(TRUE))
        ansatz = basis_ansatz(source.simulator.chain, basis)
        found.append(score_of(source, steps, ansatz, true).chi_squared())
    assert {one.freedom for one in found} == {12}
    assert 8.5 < np.mean([one.value for one in found]) < 15.5
    score, information = score_of(source, steps, ansatz, true - 0.1 * (np.array(basis.labels) == "XZ"))
    assert np.linalg.solve(information, score)[basis.index("XZ")] == pytest.approx(0.1, abs=0.045)


def coverage(name, sites, seeds):
    device, shots = DEVICES[name]
    results = [fit(usual_counts(device, sites, seed, shots=shots)) for seed in range(seeds)]
    faithful, found = sum(bool(one["faithful"].all()) for one in results), np.array([pulls(one) for one in results])
    within, of_target = abs(found) < 1, np.isin(results[0]["term"], list(TRUE))
    print(
        f"{name}, {sites} sites: {faithful} of {seeds} faithful; {within.mean():.0%} within one bar "
        f"({within[:, of_target].mean():.0%} of the target's terms); the worst is {abs(found).max():.1f} bars off"
    )
    assert faithful >= 0.9 * seeds
    assert 0.55 <= within.mean() <= 0.85
    assert abs(found).max() < 4.5


@pytest.mark.medium
def test_the_bars_cover_a_noisy_device():
    coverage("all four", sites=4, seeds=4)


@pytest.mark.slow
@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize("sites", [6, 10])
def test_the_bars_cover_each_noisy_device(name, sites):
    coverage(name, sites, seeds=10)
