"""Neither the answer nor its cost may depend on the unit of energy."""

import numpy as np
import pytest
from cases import TILTED
from hypothesis import given
from hypothesis import strategies as st

import qhl_mps as qhl

CHAINS = {
    "exact": (8, "periodic", qhl.Exact()),
    "mps": (6, "open", qhl.MPS()),
    "infinite": ("inf", None, qhl.MPS(max_bond=16, precision="mixed")),
    "rings": ("inf", None, qhl.Rings([6, 7])),
}


def ising(sites, boundary, scale):
    return qhl.ising(sites, boundary, jz=-scale, hx=-1.7 * scale, hz=0.5 * scale)


@pytest.mark.filterwarnings("ignore:.*cannot be trusted")
@pytest.mark.parametrize(("sites", "boundary", "backend"), CHAINS.values(), ids=CHAINS)
def test_a_fit_is_the_same_in_every_unit(sites, boundary, backend):
    def fit(scale):
        trajectory = qhl.evolve(ising(sites, boundary, scale), TILTED, qhl.Fixed(0.2 / scale), 3, backend=backend)
        return qhl.learn(trajectory, support=3, at=None if sites == 8 else [3]).dataset.isel(step=-1)

    plain = fit(1)
    assert plain["coefficient"].sel(term="ZXZ") > 0.02
    for scale in (1e-6, 100, 2e9) if sites == 8 else (1e-6, 2e9):
        found = fit(scale)
        np.testing.assert_allclose(found["coefficient"] / scale, plain["coefficient"], atol=1e-5)
        np.testing.assert_allclose(found["sensitivity"] * scale**2, plain["sensitivity"], rtol=1e-3)
        np.testing.assert_allclose(found["variance_density"] / scale**2, plain["variance_density"], rtol=1e-8)
        np.testing.assert_allclose(found["loss"], plain["loss"], rtol=1e-2)
        assert (found["evaluations"], found["status"]) == (plain["evaluations"], plain["status"])


@pytest.mark.filterwarnings("ignore::qhl_mps.AccuracyWarning")
def test_adam_takes_the_same_steps_in_every_unit():
    def fit(scale):
        trajectory = qhl.evolve(ising(4, "open", scale), TILTED, qhl.Fixed(0.3 / scale), 1, backend=qhl.Exact())
        found = qhl.learn(trajectory, support=2, optimizer="adam", max_evaluations=5)
        return (found["coefficient"][1] - found["target_coefficient"]) / scale

    np.testing.assert_allclose(fit(1e7), fit(1), atol=1e-12)


@pytest.mark.filterwarnings("ignore:no step met")
@given(
    st.sampled_from([qhl.AdaTrotter(), qhl.AdaTrotter(search="bisection"), qhl.Trotter24()]),
    st.floats(0.7, 12),
    st.booleans(),
)
def test_adaptive_rules_take_the_same_steps_in_another_unit(rule, digits, is_small):
    scale = 10 ** (-digits if is_small else digits)
    plain, other = (
        qhl.evolve(ising(4, "open", s), TILTED, rule, t_max=0.3 / s, backend=qhl.Exact()) for s in (1, scale)
    )
    np.testing.assert_allclose(other.taus * scale, plain.taus, rtol=1e-8)


def test_defaults_that_the_user_sets_or_that_suit_the_couplings_stay_as_they_are():
    def stored(scale, rule, backend):
        return qhl.learn(qhl.evolve(ising(3, "open", scale), TILTED, rule, 1, backend=backend), at=[]).settings

    assert stored(2, qhl.Trotter24(), qhl.MPS())["protocol"]["tau_max"] == 0.5
    settings = stored(100, qhl.Trotter24(tau_min=0.002), qhl.MPS(dt=0.003))
    assert (settings["protocol"]["tau_min"], settings["protocol"]["tau_max"]) == (0.002, 0.005)
    assert settings["backend"]["dt"] == 0.003


def test_couplings_and_times_in_different_units_are_refused_and_do_not_hang():
    with pytest.raises(qhl.InputError, match="same unit"):
        qhl.evolve(ising(4, "open", 1e12), TILTED, qhl.Fixed(1e9), steps=1)
    with pytest.warns(qhl.AccuracyWarning, match="same unit"):
        qhl.evolve(ising(4, "open", 1e6), TILTED, qhl.Fixed(0.2), steps=1)
    trajectory = qhl.evolve(qhl.ising(4), TILTED, qhl.Fixed(0.1), steps=1)
    with pytest.raises(qhl.InputError, match="sweeps"):
        qhl.loss_and_gradient(trajectory, qhl.pauli_basis(terms=["X"]), [1e12])
