import dense
import numpy as np
import pytest
from cases import DATA, brickwork, chiral, twisted
from scipy.linalg import expm, logm

import qhl_mps as qhl
from qhl_mps.operators.actions import trotter_step


def test_the_six_bch_coefficients_of_the_ising_chain():
    j, hx, hz, square = -1.0, -1.7, 0.5, 0.1**2
    expected = {
        "X": hx - square * hx * (2 * j**2 + hz**2) / 3,
        "Z": hz + square * hx**2 * hz / 6,
        "ZZ": j + square * j * hx**2 / 3,
        "YY": -square * j * hx**2 / 3,
        "XZ": -2 * square * j * hx * hz / 3,
        "ZX": -2 * square * j * hx * hz / 3,
        "ZXZ": -2 * square * j**2 * hx / 3,
    }
    assert qhl.bch_coefficients(qhl.ising("inf"), 0.1) == pytest.approx(expected)


@pytest.mark.parametrize("model", [qhl.ising(6, "periodic"), brickwork(6, "periodic"), twisted(6), chiral(7)])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_bch_matches_the_matrix_logarithm_through_second_order(model, order):
    matrices = dict(zip(model.layer_terms, dense.layers(model), strict=True))
    errors = []
    for tau in (0.02, 0.01):
        unitary = np.eye(2**model.sites)
        for layer in trotter_step(model, tau, order):
            unitary = expm(-1j * layer.duration * matrices[layer.terms]) @ unitary
        series = dense.operator(qhl.bch_coefficients(model, tau, order=order), model.sites, "periodic", model.unit_cell)
        errors.append(np.linalg.norm(1j * logm(unitary) / tau - series))
    assert np.log2(errors[0] / errors[1]) > 2.8


def test_cubic_weighting():
    model = qhl.ising("inf")
    equivalent = np.sqrt((0.1**3 + 0.3**3) / 0.4)
    assert qhl.bch_coefficients(model, [0.1, 0.3], weighting="cubic") == pytest.approx(
        qhl.bch_coefficients(model, equivalent)
    )
    assert qhl.bch_coefficients(model, [0.1, 0.3]) == pytest.approx(qhl.bch_coefficients(model, 0.2))


def with_offsets(**offsets):
    """The stored result, with coefficients that are off the target by the given amount times the step number."""
    dataset = qhl.load(DATA / "result-v1.nc").dataset.copy(deep=True)
    dataset["coefficient"][:] = dataset["target_coefficient"].values
    for term, offset in offsets.items():
        dataset["coefficient"].loc[{"term": term}] += offset * dataset["step"]
    return qhl.Result(dataset)


def test_deviation():
    result = with_offsets(XY=-0.1)
    steps, taus = result["step"].values, result["tau"].values
    assert qhl.deviation(result).sel(term="XY") == pytest.approx(0.1 * steps[1:].mean())
    assert qhl.deviation(result, skip=3).sel(term="XY") == pytest.approx(0.1 * steps[4:].mean())
    assert qhl.deviation(result, weighted=True).sel(term="XY") == pytest.approx(0.1 * steps @ taus / taus.sum())
    result.dataset["trusted"][-1] = False
    with pytest.warns(qhl.AccuracyWarning, match="untrusted"):
        assert qhl.deviation(result).sel(term="XY") == pytest.approx(0.1 * steps[1:-1].mean())


def test_growth_rate_ignores_the_first_five_steps():
    result = with_offsets()
    times = result["time"].values
    result.dataset["infidelity"][:] = np.where(result["step"] > 5, 0.003 * times + 1e-4 * np.cos(40 * times), 9)
    (slope, _), covariance = np.polyfit(times[6:], result["infidelity"][6:], 1, cov=True)
    assert qhl.growth_rate(result)[:2] == pytest.approx((slope, np.sqrt(covariance[0, 0])))
    with pytest.raises(qhl.InputError, match="at least 3"):
        qhl.growth_rate(result, skip=len(times) - 2)


def test_ranking_and_the_basis_cut_to_its_top():
    runs = [with_offsets(XY=0.3, YY=0.1, X=0.01), with_offsets(YY=0.4, XX=0.1)]
    ranked = qhl.ranking(runs)
    assert ranked["term"].values[:4].tolist() == ["YY", "XY", "XX", "X"]
    assert ranked["std"][0] / ranked["mean"][0] == pytest.approx(0.15 / 0.25)
    terms = qhl.top_terms(runs, 4)
    assert set(terms) == {"YY", "X", "Z", "ZZ"}
    assert qhl.run(runs[0].settings, overrides={"learn.terms": terms, "protocol.steps": 1}).basis.labels == terms
