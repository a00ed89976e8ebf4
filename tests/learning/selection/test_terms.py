"""Terms that no one named: support = "auto" finds them, and a fixed basis warns of them."""

import functools
import warnings

import dense
import noisy
import numpy as np
import pytest
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st
from logarithm import miss, on_open_sites, truth
from noisy import DEVICES, TIMES, TRUE

import qhl_mps as qhl
from qhl_mps.learning.selection.minimum import Parabola
from qhl_mps.learning.selection.stepwise import Stepwise

NOMINAL = {"X": -1.7, "ZZ": -1.0, "Z": 0.5}
PLANTED = {"XY": 0.04, "ZIIX": -0.03}
START = qhl.tilted(np.pi / 3)
UNEVEN = DEVICES["readout"][0]
strictly = lambda: warnings.catch_warnings(action="error", category=qhl.AccuracyWarning)  # noqa: E731


def snapshot(planted, sites, boundary, time=1.0, backend=None, unit=1.0):
    """The state comes from SciPy. The planted strings have no mirror images."""
    matrix = 0
    for letters, value in (NOMINAL | planted).items():
        for first in range(sites if boundary == "periodic" else sites - len(letters) + 1):
            rotated = np.roll(list(letters.ljust(sites, "I")), first)
            matrix += value * functools.reduce(scipy.sparse.kron, (dense.PAULIS[letter] for letter in rotated))
    state = scipy.sparse.linalg.expm_multiply(-1j * time * matrix.tocsr(), dense.tilted(np.pi / 3, sites))
    model = qhl.Model(sites, boundary, [{"X": -1.7 * unit}, {"ZZ": -unit, "Z": 0.5 * unit}])
    return qhl.evolve(model, START, qhl.Snapshots([(time / unit, state)]), backend=backend or qhl.Exact())


def assert_found(result, planted, unit=1.0):
    found = result["coefficient"][-1].to_series() / unit
    assert set(found.index) == set(NOMINAL | planted)
    np.testing.assert_allclose(found[list(planted)], list(planted.values()), rtol=0.1)
    assert result["faithful"].all() and result["trusted"].all()


@pytest.mark.slow
def test_two_planted_terms_are_found_on_a_ring():
    with strictly():
        result = qhl.learn(snapshot(PLANTED, 12, "periodic"), support="auto")
    assert_found(result, PLANTED)
    assert "added XY = 0.04, ZIIX = -0.03" in str(result) and "would have gone unseen" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_on_an_open_chain_in_any_unit(backend, unit):
    backend = backend if unit == 1 else qhl.Exact()
    assert_found(qhl.learn(snapshot(PLANTED, 7, "open", 1.0, backend, unit), support="AUTO"), PLANTED, unit)


@pytest.mark.slow
def test_on_forty_sites():
    layers = [*qhl.ising(40).layers, *({f"{label}@{k}": value} for label, value in PLANTED.items() for k in (0, 1))]
    fine = qhl.evolve(qhl.Model(40, "open", layers, unit_cell=2), START, qhl.Fixed(0.04, order=4), steps=25)
    trajectory = qhl.evolve(qhl.ising(40), START, qhl.Snapshots([(1.0, fine.state())]))
    assert_found(qhl.learn(trajectory, support="auto"), PLANTED)


@pytest.mark.slow
def test_a_pair_is_found_at_any_distance():
    planted = {"ZIIIIIIX": 0.05}
    assert_found(qhl.learn(snapshot(planted, 10, "open"), support="auto"), planted)


def test_where_nothing_is_planted_nothing_is_added():
    with strictly():
        result = qhl.learn(snapshot({}, 6, "open"), support="auto")
    assert_found(result, {})
    assert "added no term" in str(result)


def test_a_term_just_above_the_stated_size_is_seen():
    words = qhl.learn(snapshot({"XY": 0.04}, 8, "periodic"), support="auto").dataset.attrs["selection"]
    planted = {"XY": 0.04, "YIZ": 3 * float(words.partition("below about ")[2].split()[0])}
    assert planted["YIZ"] < 0.002
    assert "YIZ" in qhl.learn(snapshot(planted, 8, "periodic"), support="auto")["term"]


@pytest.mark.parametrize("options", [{}, {"per_step": True}, {"centre": "target"}, None], ids=str)
@pytest.mark.slow
def test_equal_steps_give_their_floquet_hamiltonian(options):
    model = qhl.ising(12, "periodic")
    trajectory = qhl.evolve(model, START, qhl.Fixed(0.15), steps=10, backend=qhl.Exact())
    if options is None:
        trajectory = qhl.evolve(model, START, qhl.Snapshots([(1.5, trajectory.state())]), backend=qhl.Exact())
    with strictly():
        result = qhl.learn(trajectory, support="auto", at=[len(trajectory.taus)], **options or {})
    assert len(result.basis) < 35 and miss(on_open_sites(result, 8), *truth(qhl.ising(8), 0.15)) < 0.05


@pytest.mark.slow
def test_under_uneven_steps_nothing_sparse_fits():
    rule = qhl.Schedule([0.05, 0.45, 0.1, 0.4, 0.05, 0.5, 0.2])
    trajectory = qhl.evolve(qhl.ising(10, "periodic"), START, rule, backend=qhl.Exact())
    with pytest.warns(qhl.AccuracyWarning, match="NOTHING SPARSE FITS"):
        assert "NOTHING SPARSE FITS" in str(qhl.learn(trajectory, support="auto", at=[7]))


@pytest.mark.slow
def test_a_run_keeps_the_terms_that_it_found(in_tmp):
    for time in (0.5, 1.0):
        np.save(f"{time}.npy", snapshot(PLANTED, 6, "open", time).state())
    tables = {"model": qhl.ising(6).settings(), "state": START.settings, "backend": {"kind": "exact"}}
    tables["protocol"] = {"kind": "snapshots", "times": [0.5, 1.0], "files": ["0.5.npy", "1.0.npy"]}
    first = qhl.run(tables, "run.nc", overrides={"learn.support": "auto", "protocol.steps": 1})
    resumed = qhl.run(tables, "run.nc", overrides={"learn.support": "auto"}, resume=True)
    assert_found(resumed, PLANTED)
    assert resumed.dataset.attrs["selection"] == first.dataset.attrs["selection"] != ""
    np.testing.assert_allclose(qhl.run(resumed.settings)["coefficient"], resumed["coefficient"], atol=1e-12)


@pytest.mark.parametrize("keys", [{"gaps": True}, {"terms": ["X", "Z", "ZZ"]}, {"support": "automatic"}], ids=str)
def test_keys_that_contradict_it_are_refused(keys):
    with pytest.raises(qhl.InputError, match=f"learn.{next(iter(keys))}"):
        qhl.learn(snapshot({}, 4, "open"), **{"support": "auto"} | keys)


@pytest.mark.parametrize("support", [2, 4])
def test_a_snapshot_names_the_term_that_its_basis_lacks(support):
    with pytest.warns(qhl.AccuracyWarning, match="LACKS TERMS.* XIX = 0.05"):
        assert "LACKS TERMS" in str(qhl.learn(snapshot({"XIX": 0.05}, 8, "periodic"), support=support))
    with strictly():
        qhl.learn(snapshot({"XX": 0.05}, 8, "periodic"), support=support)


def counts(true, sites, seed, **options):
    states = noisy.densities(dense.operator(true, sites, "open"), UNEVEN, "01" * (sites // 2))
    return noisy.measure(states, TIMES, UNEVEN.readout(sites), seed, **options)


def outcome(true, sites, seed):
    """The terms that were added, how many bars off the worst coefficient is, and whether the target was doubted."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = noisy.fit(counts(true, sites, seed), support="auto")
    is_doubted = any("THE TARGET" in str(warning.message) for warning in caught)
    return set(result["term"].values) - set(TRUE), abs(noisy.pulls(result, true)).max(), is_doubted


@pytest.mark.slow
def test_counts_show_a_planted_term_and_no_other():
    added, worst, is_doubted = outcome(TRUE | {"ZIZ": 0.07}, 6, 0)
    assert added == {"ZIZ"} and worst < 3 and not is_doubted
    assert outcome(TRUE, 4, 0)[0] == set()


@pytest.mark.slow
def test_how_often_counts_show_a_planted_term():
    outcomes = [outcome(TRUE | {"ZIZ": 0.07}, 8, seed) for seed in range(20)]
    found = sum("ZIZ" in added and worst < 3 for added, worst, _ in outcomes)
    print(f"found and covered in {found} of 20; other terms in {sum(added > {'ZIZ'} for added, _, _ in outcomes)}")
    assert found >= 18


@pytest.mark.slow
def test_how_often_counts_show_a_term_that_is_not_there():
    added, _, doubted = zip(*(outcome(TRUE, 8, seed) for seed in range(20)), strict=True)
    print(f"a term was added in {sum(map(bool, added))} of 20, and the target doubted in {sum(doubted)}")
    assert sum(map(bool, added)) <= 2 and sum(doubted) <= 1


def test_counts_of_first_order_steps_name_their_error():
    model = qhl.Model(6, "open", [{"X": 1.05}, {"ZZ": 0.68, "Z": 0.33}])
    made = qhl.evolve(model, qhl.pattern("01"), qhl.Fixed(0.1, order=1), steps=20, backend=qhl.Exact())
    with pytest.warns(qhl.AccuracyWarning) as caught:
        result = noisy.fit(made.sample(20, 800, at=[5, 10, 15, 20]), terms=list(TRUE))
    (lacking,) = (str(warning.message) for warning in caught if "LACKS TERMS" in str(warning.message))
    assert all(f" {label} = " in lacking for label in ("YZ", "ZY")) and lacking in str(result)


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 12), marks=pytest.mark.slow)], ids=["few", "more"])
@pytest.mark.slow
def test_an_uneven_readout_is_not_taken_for_a_wrong_hamiltonian(seeds):
    for seed in seeds:
        with warnings.catch_warnings(action="ignore"):  # of the signs, which Z alone leaves open
            result = noisy.fit(counts({"X": 1.0, "ZZ": 0.7, "Z": 0.3}, 6, seed, bases=["Z" * 6], shots=16000))
        assert "TARGET" not in str(result) and "LACKS" not in str(result)


@given(st.integers(0, 1000))
def test_stepwise_regression_recovers_a_sparse_linear_model(seed):
    rng = np.random.default_rng(seed)
    design, true = rng.normal(size=(60, 25)), np.zeros(25)
    planted = rng.choice(np.arange(2, 25), 3, replace=False)
    true[[0, 1, *planted]] = rng.uniform(0.5, 1, 5) * rng.choice([-1, 1], 5)
    start = np.zeros(25)
    start[[0, 1, wrong := min(set(range(2, 25)) - set(planted))]] = rng.normal(size=3) / 10
    residual = design @ (start - true)
    parabola = Parabola(design.T @ residual, design.T @ design)
    stepwise = Stepwise(parabola, start, residual @ residual / 2, [0, 1], lambda left, count: count * left / 10)
    added = stepwise.pruned(stepwise.grown([wrong], np.ones(25)))
    assert set(added) == set(planted)
    np.testing.assert_allclose(stepwise.values(added), true, atol=1e-10)
