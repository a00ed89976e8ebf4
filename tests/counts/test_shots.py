"""Fits to counts. Unless the sampler itself is under test, the counts are drawn from dense matrices."""

import functools

import dense
import numpy as np
import pytest
import xarray as xr
from cases import disordered, relative
from scipy.linalg import expm

import qhl_mps as qhl
from qhl_mps.counts.batches import split
from qhl_mps.counts.responses import responses
from qhl_mps.counts.source import ShotSource
from qhl_mps.counts.windows import pauli_vectors, windows_on
from qhl_mps.learning.options import LearnOptions
from qhl_mps.learning.posing import pose
from qhl_mps.operators.ansatz import basis_ansatz
from qhl_mps.protocols.trajectory import record_of

TERMS = ["X", "Y", "Z", "XX", "XZ", "ZZ"]
TRUE = np.array([0.95, 0.06, 0.45, -0.04, 0.05, -0.85])
START = qhl.tilted(0.4)
EIGENBRAS = {letter: np.linalg.eigh(dense.PAULIS[letter])[1][:, ::-1].conj().T for letter in "XYZ"}


def nominal(sites, boundary="open", unit=1.0):
    return qhl.Model(sites, boundary, [{"X": 1.0 * unit}, {"ZZ": -0.8 * unit, "Z": 0.4 * unit}])


@functools.cache
def true_states(sites, boundary, couplings, times):
    matrix = dense.operator(dict(zip(TERMS, couplings, strict=True)), sites, boundary)
    return [expm(-1j * time * matrix) @ dense.tilted(0.4, sites) for time in times]


def draw(vector, basis, shots, flip, rng):
    tensor = vector.reshape((2,) * len(basis))
    for letter in basis:
        tensor = np.tensordot(tensor, EIGENBRAS[letter], ([0], [1]))
    numbers = rng.choice(tensor.size, shots, p=abs(tensor.ravel()) ** 2)
    return (numbers[:, None] >> np.arange(len(basis))[::-1] & 1) ^ (rng.random((shots, len(basis))) < flip)


def experiment(
    sites, seed, *, bases=40, shots=100, flip=0.02, boundary="open", couplings=TRUE, times=(0.4, 0.9), unit=1
):
    rng, states = np.random.default_rng(seed), true_states(sites, boundary, tuple(couplings), times)
    if isinstance(bases, int):
        bases = ["".join(rng.choice(list("XYZ"), sites)) for _ in range(bases)]
    outcomes = [[draw(state, basis, shots, flip, rng) for basis in bases] for state in states]
    return qhl.Shots.from_arrays(np.array(times) / unit, outcomes, bases=[bases] * len(times))


def fit(shots, model, backend=None, **options):
    options = {"terms": TERMS, "mirror": False} | options
    return qhl.learn(qhl.evolve(model, START, shots, backend=backend or qhl.Exact()), **options)


def pulls(result, true=TRUE):
    return ((result["coefficient"][-1] - true) / result["coefficient_error"][-1]).values


@pytest.mark.parametrize(("boundary", "noise"), [("open", "flips"), ("periodic", "flips"), ("open", "device")])
def test_the_gradient_matches_finite_differences(boundary, noise, backend):
    record = record_of(qhl.evolve(nominal(6, boundary), START, experiment(6, 0, boundary=boundary), backend=backend))
    options = LearnOptions(terms=TERMS, mirror=False, noise=noise)
    source = ShotSource(pose(record.experiment, options), record.simulator)
    source.follow(record.steps[0])
    evaluate, point = source.landscape(record.steps[1:2]).evaluate, TRUE + 0.1
    evaluate(point)  # the noise settles
    differences = [(evaluate(point + step).loss - evaluate(point - step).loss) / 2e-4 for step in 1e-4 * np.eye(6)]
    on_exact = 1e-6 if noise == "flips" else 1e-3  # the device's noise is fitted only to 1e-4 nats
    assert relative(evaluate(point).gradient, differences) < (on_exact if backend.kind == "exact" else 0.03)


@pytest.mark.slow
def test_both_backends_recover_the_hamiltonian_and_the_flips():
    shots = experiment(7, seed=1, shots=300)
    exact, mps = (fit(shots, nominal(7), backend) for backend in (qhl.Exact(), qhl.MPS()))
    for result in (exact, mps):
        assert abs(pulls(result)).max() < 3.5
        assert result["coefficient_error"][-1].max() < 0.02
        np.testing.assert_allclose(result["flip_probability"][1:], 0.02, atol=0.004)
        np.testing.assert_allclose(result["chi_squared"][1:], 1, atol=0.15)
        assert result["faithful"].all() and result["trusted"].all() and result["pinned"][-1].all()
        assert result["held_out_loss"][-1] < result["target_loss"][-1] / 2
        assert (result["coefficient"][1] == result["coefficient"][2]).all()
        assert 0.7 < ((result["measured"] - result["predicted"]) / result["measured_error"])[1:].std() < 1.3
    assert abs(pulls(mps, exact["coefficient"][-1])).max() < 0.2
    np.testing.assert_allclose(mps["coefficient_error"][-1], exact["coefficient_error"][-1], rtol=0.02)
    assert "error" in str(exact) and "nan" not in str(exact)


@pytest.mark.medium
def test_the_error_bars_are_as_wide_as_the_scatter():
    found = np.array([pulls(fit(experiment(4, seed, bases=20), nominal(4))) for seed in range(16)])
    assert 0.55 < (abs(found) < 1).mean() < 0.82
    assert 0.8 < found.std() < 1.25


@pytest.mark.slow
def test_two_thirds_of_the_coefficients_lie_within_one_error_bar():
    """These counts have only flips. The device's noise would rest on its bounds here, which widens the bars."""
    fits = (fit(experiment(8 + seed % 3, seed), nominal(8 + seed % 3), noise="flips") for seed in range(40))
    found = np.array([pulls(one) for one in fits])
    print(f"within one error bar: {(abs(found) < 1).mean():.1%}; spread {found.std():.3f}")
    assert 0.60 < (abs(found) < 1).mean() < 0.76


@pytest.mark.slow
def test_errors_fall_as_the_root_of_the_shots_and_scale_with_the_unit():
    few = fit(experiment(5, 2, shots=50), nominal(5))
    many = fit(experiment(5, 2, shots=800, unit=1e6), nominal(5, unit=1e6))
    np.testing.assert_allclose(few["coefficient_error"][-1] / many["coefficient_error"][-1] * 1e6, 4, rtol=0.1)


def test_what_the_bases_cannot_see_is_not_pinned(backend):
    # Z commutes with XX + YY, so it changes no probability in the Z basis.
    model = qhl.Model(4, "open", [{"XX": 0.6}, {"YY": 0.6}])
    state = expm(-0.5j * sum(dense.layers(model))) @ dense.bits("0101")
    shots = qhl.Shots.from_arrays(0.5, draw(state, "ZZZZ", 20000, 0.01, np.random.default_rng(0)), bases="ZZZZ")
    result = qhl.learn(
        qhl.evolve(model, qhl.pattern("01"), shots, backend=backend), terms=["XX", "YY", "Z", "ZZZ"], window=3
    )
    assert not result["pinned"][1].sel(term="Z")
    assert result["coefficient_error"][1].sel(term="Z") > 0.2
    assert (result["coefficient"][1].sel(term=["XX", "YY"]).sum()).item() == pytest.approx(1.2, abs=0.03)
    assert np.isnan(result["measured"][1].sel(observable="X0"))


def test_one_fit_for_each_time():
    result = fit(experiment(5, 3), nominal(5), static=False)
    assert (result["coefficient"][1] != result["coefficient"][2]).all()
    assert abs(pulls(result)).max() < 3.5


@pytest.mark.slow
def test_a_device_far_from_the_model_is_recovered():
    far = TRUE * [0.5, 1, 0, 1, 1, -1]
    with pytest.warns(qhl.AccuracyWarning, match="is NOT THE TARGET"):
        result = fit(experiment(6, 4, couplings=far, times=(0.8, 1.6)), nominal(6))
    assert abs(pulls(result, far)).max() < 3.5


@pytest.mark.parametrize(("fault", "noise"), [("decay", "flips"), ("noise", "flips"), ("noise", "device")])
@pytest.mark.slow
def test_counts_that_no_hamiltonian_explains_are_flagged(fault, noise):
    rng, (state,) = np.random.default_rng(0), true_states(5, "open", tuple(TRUE), (0.6,))
    bases = ["".join(rng.choice(list("XYZ"), 5)) for _ in range(30)]
    outcomes = np.array([draw(state, basis, 1000, 0.5 * (fault == "noise"), rng) for basis in bases])
    outcomes &= rng.random(outcomes.shape) > 0.15 * (fault == "decay")
    with pytest.warns(qhl.AccuracyWarning) as caught:
        result = fit(qhl.Shots.from_arrays(0.6, outcomes, bases=bases), nominal(5), noise=noise)
    assert any("no Hamiltonian" in str(warning.message) for warning in caught)
    assert not result["faithful"][1] and not result["pinned"].any()


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_sampled_shots_follow_the_dense_probabilities(boundary, backend):
    model = qhl.Model(5, boundary, [{"Y": 0.7}, {"ZZ": -0.9, "Z": 0.3}])
    trajectory = qhl.evolve(model, qhl.pattern("0+1"), qhl.Fixed(0.5), steps=2, backend=backend)
    shots, again = (trajectory.sample(["XYZZY"], 40000, at=[2], flip=0.05, seed=1) for _ in range(2))
    (found,), powers = shots.measurements, 2 ** np.arange(5)[::-1]
    expected = draw(dense.vector_of(trajectory), "XYZZY", 400000, 0.05, np.random.default_rng(0)) @ powers
    frequencies = np.bincount(found.outcomes @ powers, found.counts, 32) / 40000
    np.testing.assert_allclose(frequencies, np.bincount(expected, minlength=32) / 400000, atol=0.007)
    assert (found.time, found.sha256) == (1.0, again.measurements[0].sha256)


def test_distant_coefficients_are_shifted_together():
    model = disordered(20)
    simulator, basis = qhl.MPS().simulator(model, START), qhl.pauli_basis(terms=["X", "Z", "ZZ"], unit_cell=20)
    ansatz, target = basis_ansatz(model.chain, basis), basis.target_coefficients(model)
    calls, windows = [], windows_on(model.chain, 2)

    def vectors_at(parameters):
        calls.append(1)
        state = simulator.propagate(simulator.prepare(START), ansatz.at(parameters), 0.1)
        return pauli_vectors(simulator.density_matrices(state, windows))[None]

    found = responses(vectors_at, ansatz, target, windows, time=0.1, angle=0.01)
    assert len(calls) < len(basis) / 2
    index = basis.index("X@9")
    change = vectors_at(target + 0.01 * np.eye(len(basis))[index]) - vectors_at(target)
    slope = found.slopes[9][0, found.felt[9].tolist().index(index)]
    assert relative(slope, change[0, 9] / 0.01) < 0.02


@pytest.mark.slow
def test_a_run_file_with_counts_resumes_and_plots(command, in_tmp):
    experiment(4, 5).to_csv("counts.csv")
    tables = {
        "model": nominal(4).settings(),
        "state": {"theta_y": 0.4},
        "protocol": {"kind": "shots", "file": "counts.csv"},
        "backend": {"kind": "exact"},
    }
    qhl.run(tables, "run.nc", overrides={"protocol.steps": 1})
    resumed = qhl.run(tables, "run.nc", resume=True)
    xr.testing.assert_identical(qhl.load("run.nc").dataset, qhl.run(resumed.settings).dataset)
    assert resumed.settings["learn"]["static"]
    status, output, error = command("plot", "run.nc", "-o", "figures")
    assert (status, error) == (0, "")
    assert "observables.png" in output and "deviations.png" in output


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda on: qhl.learn(on, states=2), "learn.states"),
        (lambda on: qhl.learn(on, window=9), "learn.window"),
        (lambda on: qhl.loss_and_gradient(on, qhl.pauli_basis(1), [0, 0, 0]), "only counts"),
        (lambda on: on.sample(["XX"]), "each of the 3 sites"),
        (lambda on: on.sample(flip=0.7), "flip"),
        (lambda on: qhl.learn(qhl.evolve(on.model, START, qhl.Fixed(0.1), 1), window=3), "without shots"),
        (lambda on: qhl.evolve(qhl.ising("inf"), START, qhl.Fixed(0.1), 1).sample(), "finite chain"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(qhl.InputError, match=message):
        call(qhl.evolve(nominal(3), START, experiment(3, 0, bases=2, shots=5), backend=qhl.Exact()))


@pytest.mark.slow
def test_the_sandwich_does_not_count_a_shot_once_for_each_window():
    """Wider windows hold at least as much, but the whole chain's likelihood is the best that there is."""
    shots = experiment(6, 6, bases=30, shots=300)
    windows, whole = (fit(shots, nominal(6), window=width, noise="flips")["coefficient_error"][-1] for width in (3, 6))
    assert ((whole < windows) & (windows < 1.6 * whole)).all()


@pytest.mark.parametrize("bases", [3, 30])
def test_what_is_held_out_is_not_fitted(bases):
    measurements = experiment(4, 7, bases=bases).measurements[0]
    fitted, held = split(measurements, [0])
    np.testing.assert_array_equal(fitted.counts + held.counts, measurements.counts)
    assert 0.04 < held.shots / measurements.shots < 0.16
    shared = set(measurements.setting[fitted.counts > 0]) & set(measurements.setting[held.counts > 0])
    assert bool(shared) == (bases == 3)


def test_the_default_basis_holds_short_strings_and_the_models_longer_ones():
    model = qhl.Model(4, "open", [{"X": 1.0}, {"ZIZ": 0.3}])
    result = qhl.learn(qhl.evolve(model, START, experiment(4, 0, bases=2, shots=5), backend=qhl.Exact()), at=[])
    assert result.basis.labels == [*qhl.pauli_basis(2, mirror=False).labels, "ZIZ"]
