"""What a fit to counts must say when they do not settle the Hamiltonian, or do not fit it."""

import warnings

import dense
import noisy
import numpy as np
import pytest
from noisy import DEVICES, TIMES, TRUE, Device, fit, measure, nominal, pulls, usual_counts

import qhl_mps as qhl
from qhl_mps.learning.optimise.fit import Fit

UNEVEN = DEVICES["readout"][0]
TERMS = list(TRUE)


def counts_of(couplings, start, seed=0, *, times=TIMES, **options):
    sites = len(start)
    states = noisy.densities(dense.operator(couplings, sites, "open", cell=sites), UNEVEN, start, times)
    return measure(states, times, UNEVEN.readout(sites), seed, **options)


def joined(*parts):
    return qhl.Shots([one for shots in parts for one in shots.measurements])


@pytest.mark.slow
def test_several_start_states_are_one_fit(backend):
    own = counts_of(TRUE, "0101", times=(0.5, 1.0), bases=8)
    other = counts_of(TRUE, "+0-1", 1, times=(1.0, 1.5), bases=8, state="+0-1")
    result = fit(joined(own, other), backend=backend, terms=TERMS)
    assert result["faithful"].all() and abs(pulls(result)).max() < 3
    np.testing.assert_allclose(result["time"], [0, 0.5, 1, 1.5])
    assert 0.6 < ((result["measured"] - result["predicted"]) / result["measured_error"])[1:].std() < 1.4
    last = noisy.densities(dense.operator(TRUE, 4, "open"), Device(), "+0-1", [1.5])[0]
    magnetization = [np.trace(last @ dense.operator({axis: 0.25}, 4, "open")).real for axis in "XYZ"]
    np.testing.assert_allclose(result["learned_magnetization"][-1], magnetization, atol=0.02)


@pytest.mark.parametrize("terms", [None, ["X", "Z", "ZZ"]])
@pytest.mark.slow
def test_mirror_sites_keep_their_own_fields(terms):
    fields = {f"Z@{site}": 0.15 + 0.1 * site for site in range(4)}
    true = fields | {f"X@{site}": 1.05 for site in range(4)} | {f"ZZ@{site}": 0.68 for site in range(3)}
    result = fit(counts_of(true, "0000"), start="0", unit_cell=4, terms=terms and list(true))
    assert not result.basis.mirror and abs(pulls(result, true)).max() < 3.5
    np.testing.assert_allclose(result["coefficient"][-1].sel(term=list(fields)), list(fields.values()), atol=0.04)
    assert "starting on site" in str(result)


def test_a_mirror_is_the_users_to_ask_for():
    shots = counts_of(TRUE, "010", bases=2, shots=5)
    assert {"XY", "YX"} <= set(fit(shots, at=[]).basis.labels)
    assert fit(shots, at=[], mirror=True).basis.mirror


@pytest.mark.parametrize("terms", [None, TERMS])
@pytest.mark.slow
def test_a_sign_that_the_settings_leave_open_is_not_pinned(terms):
    with pytest.warns(qhl.AccuracyWarning, match="sign of X, Z.* is undetermined"):
        result = fit(counts_of(TRUE | {"ZZ": -0.68, "Z": -0.33}, "0101", bases=["ZZZZ"], shots=20000), terms=terms)
    assert result["faithful"].all() and not result["pinned"].sel(term=TERMS).any()
    assert "sign of" in result.dataset.attrs["finding"] and "undetermined" in str(result)


def test_only_the_open_signs_lose_their_pin():
    """Reversing time and Y keeps the states and the axes X and Z, and turns every real term into its negative."""
    true, model = TRUE | {"Y": 0.5}, qhl.Model(4, "open", [{"X": 1.0}, {"ZZ": 0.7, "Z": 0.3}, {"Y": 0.5}])
    with pytest.warns(qhl.AccuracyWarning, match="sign of X, ZZ, Z is"):
        result = fit(counts_of(true, "0101", bases=["ZZZZ", "XXXX", "XZXZ"], shots=3000), model, terms=list(true))
    assert result["pinned"][-1].values.tolist() == [False, False, False, True]


def test_a_sign_can_be_open_in_all_three_bases():
    """XX + YY conserves the parity, so counts in YYYY are the same with every outcome reversed."""
    true, model = {"XX": 0.6, "YY": 0.6}, qhl.Model(4, "open", [{"XX": 0.6}, {"YY": 0.6}])
    shots = measure(
        noisy.densities(dense.operator(true, 4, "open"), Device(), "0101"),
        TIMES,
        np.zeros((4, 2)),
        0,
        bases=["XXXX", "YYYY", "ZZZZ"],
    )
    with pytest.warns(qhl.AccuracyWarning, match="sign of XX, YY is"):
        fit(shots, model, terms=list(true))
    assert fit(counts_of(true, "0101"), model, terms=list(true))["pinned"][-1].all()


def flipping_pairs(probability):
    def spoil(bits, rng):
        pairs = rng.random(bits[..., 1:].shape) < probability
        bits[..., 1:] ^= pairs
        bits[..., :-1] ^= pairs
        return bits

    return spoil


@pytest.mark.parametrize("noise", ["device", "flips"])
@pytest.mark.slow
def test_the_times_are_pooled_by_their_shots(noise):
    def at(time, shots, spoil=None):
        return usual_counts(Device(), 4, 0, (time,), bases=50, shots=shots, spoil=spoil)

    with pytest.warns(qhl.AccuracyWarning, match="not faithful.*widened"):
        result = fit(joined(at(0.5, 2000, flipping_pairs(0.02)), at(1.0, 20)), terms=TERMS, noise=noise)
    assert not result["faithful"][1:].any()
    with pytest.warns(qhl.AccuracyWarning, match="step 1 .* not faithful"):
        result = fit(joined(at(0.5, 10, flipping_pairs(0.2)), at(1.0, 4000)), terms=TERMS, noise=noise)
    assert result["faithful"][1:].values.tolist() == [False, True]


@pytest.mark.parametrize("noise", ["device", "flips"])
def test_a_start_that_fails_its_test_is_reported(noise):
    later = usual_counts(Device(), 4, 0, (0.5, 1.0))
    wrong = measure(noisy.densities(np.zeros((16, 16)), Device(), "01+1", [0]) * 2, (0, 9), np.zeros((4, 2)), 0)
    with pytest.warns(qhl.AccuracyWarning) as caught:
        result = fit(qhl.Shots([wrong.at_start, *later.measurements]), terms=TERMS, noise=noise)
    assert sum("counts at t = 0 do not fit" in str(warning.message) for warning in caught) == 1
    assert result["chi_squared"][0] > 10 and not result["faithful"].any() and "t = 0 do not fit" in str(result)


def drifting(term, change, sites):
    pairs = zip(TIMES, np.linspace(-change, change, len(TIMES)), strict=True)
    hamiltonians = ((dense.operator(TRUE | {term: TRUE[term] + shift}, sites, "open"), time) for time, shift in pairs)
    return [noisy.densities(matrix, UNEVEN, "01" * (sites // 2), [time])[0] for matrix, time in hamiltonians]


def jittering(term, change, sites):
    hamiltonians = (dense.operator(TRUE | {term: TRUE[term] + shift}, sites, "open") for shift in (-change, change))
    return np.mean([noisy.densities(matrix, UNEVEN, "01" * (sites // 2)) for matrix in hamiltonians], axis=0)


def unmodelled(fault, size, sites, seed):
    if fault == "pairs":
        return usual_counts(UNEVEN, sites, seed, spoil=flipping_pairs(size))
    kind, term = fault.split()
    states = {"drift": drifting, "jitter": jittering}[kind](term, size, sites)
    return measure(states, TIMES, UNEVEN.readout(sites), seed)


@pytest.mark.parametrize(("fault", "size"), [("drift Z", 0.06), ("jitter X", 0.1), ("pairs", 0.04)])
@pytest.mark.slow
def test_noise_outside_the_model_is_flagged_and_the_bars_widened(fault, size):
    with pytest.warns(qhl.AccuracyWarning, match="not faithful"):
        result = fit(unmodelled(fault, size, 4, 0), terms=TERMS)
    assert not result["faithful"][1:].any() and abs(pulls(result)).max() < 3


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(fault, marks=pytest.mark.medium if fault == "drift X" else pytest.mark.slow)
        for fault in ("drift X", "drift Z", "drift ZZ", "jitter X", "pairs")
    ],
)
def test_noise_outside_the_model_is_flagged_or_within_three_bars(fault):
    verdicts = []
    for seed, size in [*enumerate([0.01, 0.02, 0.03, 0.05, 0.1]), (5, 1e-4)]:
        with warnings.catch_warnings(action="ignore"):
            result = fit(unmodelled(fault, size, 6, seed), terms=TERMS)
        is_faithful, worst = bool(result["faithful"].all()), abs(pulls(result)).max()
        print(f"{fault} of {size}: {'faithful' if is_faithful else 'flagged'}, {worst:.1f} bars off")
        assert worst < 3 or not is_faithful
        verdicts.append(is_faithful)
    assert verdicts[-1], "a fault too small to matter must pass, or else flagging every fit would satisfy this test"


def test_the_summary_does_not_claim_what_is_within_its_error():
    result = fit(usual_counts(Device(), 3, 0, shots=2000), terms=[*TERMS, "Y"])
    lines = {line.split()[0]: line for line in str(result).splitlines() if line}
    assert lines["X"].endswith("differs") and lines["Y"].endswith("within error")
    assert "penalty" not in str(result) and "held by" not in str(result)


def test_a_stalled_fit_on_the_exact_backend_does_not_ask_for_a_better_one(monkeypatch):
    solve = Fit.solve
    monkeypatch.setattr(Fit, "solve", lambda *given: (solve(*given)[0], "stalled"))
    with pytest.warns(qhl.AccuracyWarning, match="stalled.*learn.tolerance"):
        fit(usual_counts(Device(), 2, 0, (0.5,)), terms=TERMS)


@pytest.mark.medium
def test_a_run_resumes_with_the_noise_and_the_mirror_that_it_began_with(in_tmp):
    usual_counts(Device(), 3, 0, (0.5, 1.0)).to_csv("counts.csv")
    tables = {"model": nominal(3).settings(), "state": {"pattern": "01"}, "backend": {"kind": "exact"}}
    tables["protocol"] = {"kind": "shots", "file": "counts.csv"}
    qhl.run(tables, "run.nc", overrides={"protocol.steps": 1, "learn.noise": "flips", "learn.mirror": True})
    resumed = qhl.run(tables, "run.nc", resume=True)
    assert (resumed.fitted_steps, resumed.settings["learn"]["noise"], resumed.basis.mirror) == ([1, 2], "flips", True)


def test_matrices_that_cannot_fit_into_memory_are_refused_at_once(in_tmp, monkeypatch):
    qhl.Shots.from_arrays(0.5, np.zeros((1, 100), int), bases="Z" * 100).to_csv("counts.csv")
    tables = {"model": nominal(100).settings(), "state": {"pattern": "01"}, "learn": {"unit_cell": 100, "support": 5}}
    monkeypatch.setenv("QHL_MEMORY_GB", "8")
    with pytest.raises(qhl.InputError, match="GB of memory"):
        qhl.run(tables | {"protocol": {"kind": "shots", "file": "counts.csv"}})
