"""Several states, one H_eff for all times, rings, and what each result says of itself."""

import tomllib

import dense
import numpy as np
import pytest
import xarray as xr
from cases import SMALL_RUN, TILTED, brickwork, chiral, disordered, near_target, plain_basis
from scipy.linalg import expm, logm

import qhl_mps as qhl
from qhl_mps.backends.exact.metric import StateMetric
from qhl_mps.learning.options import LearnOptions
from qhl_mps.learning.posing import pose
from qhl_mps.learning.states import curvature, proxies
from qhl_mps.operators.ansatz import basis_ansatz
from qhl_mps.protocols.trajectory import record_of


def problem_of(trajectory, **options):
    return pose(record_of(trajectory).experiment, LearnOptions(**options))


def dense_loss(result, start, step):
    time, sites = result["time"].values[step], result.model.sites
    learned = expm(-1j * time * result.hamiltonian(step).to_sparse().toarray()) @ start
    return (
        -2
        * np.log(abs(np.vdot(dense.circuit(result.model, start, result["tau"].values[1 : step + 1]), learned)))
        / sites
    )


def as_vector(state, sites):
    vector = np.ones(1)
    for ket in state.on(sites):
        vector = np.kron(vector, ket)
    return vector


def test_the_loss_is_the_mean_over_the_states_and_the_held_out_one_is_another(backend):
    trajectory = qhl.evolve(chiral(6, "open"), TILTED, qhl.Fixed(0.25), steps=3, backend=backend)
    options = {"terms": plain_basis(trajectory.model).labels, "states": 3, "seed": 4, "at": [2], "tolerance": 0.2}
    result, problem = qhl.learn(trajectory, **options), problem_of(trajectory, **options)
    losses = [dense_loss(result, as_vector(state, 6), 2) for state in (*problem.starts, problem.random_state(0))]
    assert len(set(np.round(losses, 7))) == 4
    assert result["loss"][2] == pytest.approx(np.mean(losses[:3]), abs=1e-7)
    assert result["held_out_loss"][2] == pytest.approx(losses[3], abs=1e-7)
    assert np.isnan(result["held_out_loss"][[0, 1, 3]]).all()
    assert "on a new product state" in str(result)


def test_four_states_cut_the_loss_on_a_new_one_fifty_fold_and_pin_more():
    trajectory = qhl.evolve(qhl.ising(12, "periodic"), TILTED, qhl.Fixed(0.2), steps=10, backend=qhl.Exact())
    one, four = (qhl.learn(trajectory, support=4, states=count, at=[10], centre="target") for count in (1, 4))
    losses = [qhl.validate(result, state=qhl.tilted(0.2))["loss"][10].item() for result in (one, four)]
    print(
        "loss on a new state:", losses, "held out:", one["held_out_loss"][10].item(), four["held_out_loss"][10].item()
    )
    assert losses[0] > 50 * losses[1]
    assert four["sensitivity"][10].min() > 10 * one["sensitivity"][10].min()


def test_the_seed_decides_the_states():
    trajectory = qhl.evolve(qhl.ising(5), TILTED, qhl.Fixed(0.3), steps=1, backend=qhl.Exact())
    first, again, other = (qhl.learn(trajectory, support=2, states=2, seed=seed)["loss"][1] for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("sites", [8, pytest.param(12, marks=pytest.mark.slow)])
def test_a_static_fit_approaches_the_floquet_hamiltonian(sites):
    model, basis = qhl.ising(sites, "periodic"), qhl.pauli_basis(4)
    # The logarithm of one step is free of folding only on a short ring, and its local terms do not depend on the size.
    short = qhl.ising(7, "periodic")
    floquet = 1j * logm(dense.step(short, 0.2)) / 0.2
    true = [np.vdot(term, floquet).real / np.vdot(term, term).real for term in dense.generators(short, basis)]
    trajectory = qhl.evolve(model, TILTED, qhl.Fixed(0.2), steps=10, backend=qhl.Exact())
    result = qhl.learn(trajectory, basis, states=4, static=True, at=None if sites == 12 else [2, 6, 10])
    fitted = result["coefficient"].values[result.fitted_steps]
    print("distance from the Floquet Hamiltonian:", np.linalg.norm(fitted[0] - true), abs(fitted[0] - true).max())
    assert (fitted == fitted[0]).all()
    assert np.linalg.norm(fitted[0] - true) < 0.005 < 0.05 < np.linalg.norm(result["target_coefficient"].values - true)


def test_a_static_fit_gives_each_step_its_own_loss(backend):
    trajectory = qhl.evolve(qhl.ising(5), TILTED, qhl.Schedule([0.2, 0.4, 0.3]), backend=backend)
    result = qhl.learn(trajectory, support=2, static=True, at=[1, 3], tolerance=0.2)
    for step in (1, 3):
        assert result["loss"][step] == pytest.approx(dense_loss(result, dense.tilted(np.pi / 3, 5), step), abs=1e-7)


def test_several_states_on_the_infinite_chain_match_rings():
    uniform, rings = (
        qhl.learn(qhl.evolve(qhl.ising("inf"), TILTED, qhl.Fixed(0.2), 2, backend=backend), support=2, states=2, at=[2])
        for backend in (qhl.MPS(max_bond=16), qhl.Rings([10, 11]))
    )
    np.testing.assert_allclose(uniform["coefficient"][2], rings["coefficient"][2], atol=3e-3)
    assert uniform["loss"][2] == pytest.approx(rings["loss"][2].item(), rel=0.03)


@pytest.mark.filterwarnings("ignore::qhl_mps.AccuracyWarning")
@pytest.mark.parametrize(
    "changes",
    [
        {"learn.states": 2},
        {"learn.static": True},
        {"model.sites": "inf", "backend.kind": "rings", "backend.sizes": [5, 6]},
    ],
    ids=["states", "static", "rings"],
)
@pytest.mark.slow
def test_a_resumed_run_equals_an_uninterrupted_one(changes, tmp_path):
    tables = tomllib.loads(SMALL_RUN)
    for steps in (3, 6):
        resumed = qhl.run(tables, tmp_path / "run.nc", overrides=changes | {"protocol.steps": steps}, resume=True)
    xr.testing.assert_identical(resumed.dataset, qhl.run(tables, overrides=changes | {"protocol.steps": 6}).dataset)


@pytest.mark.parametrize(
    ("make", "state", "sizes"), [(chiral, qhl.tilted(0.4), [5, 7]), (brickwork, qhl.pattern("01"), [4, 6])]
)
def test_rings_give_the_mean_over_dense_rings(make, state, sizes):
    model, taus = make("inf", None), [0.3, 0.5, 0.4]
    basis = plain_basis(model)
    coefficients, expected = near_target(model, basis), []
    for size in sizes:
        ring, start = make(size, "periodic"), as_vector(state, size)
        expected.append(
            dense.loss_and_gradient(ring, basis, coefficients, start, dense.circuit(ring, start, taus), 1.2)
        )
    trajectory = qhl.evolve(model, state, qhl.Schedule(taus), backend=qhl.Rings(sizes))
    loss, gradient = qhl.loss_and_gradient(trajectory, basis, coefficients)
    assert loss == pytest.approx((expected[0][0] + expected[1][0]) / 2)
    np.testing.assert_allclose(gradient, (expected[0][1] + expected[1][1]) / 2, atol=1e-8)


@pytest.mark.filterwarnings("ignore:no step met")
@pytest.mark.parametrize(
    "rule", [qhl.AdaTrotter(), qhl.Trotter24(0.003, per_site=True), qhl.Drive("fibonacci", 0.05)], ids=lambda r: r.kind
)
def test_rings_take_the_steps_of_the_infinite_chain_at_early_times(rule):
    rings, uniform = (
        qhl.evolve(qhl.ising("inf"), TILTED, rule, steps=3, backend=on) for on in (qhl.Rings([11, 12]), qhl.MPS())
    )
    np.testing.assert_allclose(rings.taus, uniform.taus, rtol=1e-3)
    np.testing.assert_allclose(rings.magnetization, uniform.magnetization, atol=1e-3)


def test_the_error_of_rings_is_the_shift_to_larger_ones():
    trajectory = qhl.evolve(qhl.ising("inf"), TILTED, qhl.Fixed(0.3), steps=10, backend=qhl.Rings([4, 5]))
    with pytest.warns(qhl.AccuracyWarning, match=r"backend\.sizes"):
        result = qhl.learn(trajectory, support=3, at=[10])
    larger = np.array([qhl.validate(result, sites=size)["loss"][10] for size in (6, 7)])
    assert result["loss_error"][10] == pytest.approx(abs(larger - result["loss"][10].item()).max())
    assert not result["trusted"][10]


@pytest.mark.parametrize(
    ("model", "backend", "message"),
    [
        (qhl.ising(8), qhl.Rings(), "infinite chain"),
        (brickwork("inf"), qhl.Rings([7]), "multiple of the cell"),
        (qhl.ising("inf"), qhl.Rings([24]), "stop at 24"),
        (qhl.ising("inf"), qhl.Rings([4]), "cannot hold"),
    ],
)
def test_rings_that_cannot_serve_are_refused(model, backend, message):
    with pytest.raises(qhl.InputError, match=message):
        qhl.learn(qhl.evolve(model, TILTED, qhl.Fixed(0.1), steps=1, backend=backend))


def test_late_surrogates_use_several_rings():
    problem = problem_of(qhl.evolve(qhl.ising("inf"), TILTED, qhl.Fixed(0.1), steps=1), support=2)
    early, late = (proxies.surrogate_chains(problem, TILTED, time) for time in (1, 4))
    assert [part.ansatz.chain.length for part in early + late] == [16, 13, 14, 15, 16, 17]
    assert sum(part.weight for part in late) == pytest.approx(1)


@pytest.mark.slow
def test_sensitivities_from_patches_agree_with_the_exact_ones():
    state = qhl.pattern("0+1-0")
    trajectory = qhl.evolve(disordered(10), state, qhl.Fixed(0.25), steps=4, backend=qhl.Exact())
    result = qhl.learn(trajectory, support=2, at=[4])
    metric = StateMetric(basis_ansatz(result.model.chain, result.basis), state).at(result["coefficient"][4].values, 1)
    exact = 1 / np.diag(np.linalg.inv(metric / 10 + 2e-4 * np.eye(len(metric)))) - 2e-4
    ratios = result["sensitivity"][4].values / exact
    print("patches over exact:", ratios.min(), ratios.max())
    assert 0.5 < ratios.min() < ratios.max() < 2


def test_the_sparse_curvature_gives_the_dense_ones_fit(monkeypatch):
    fields = {f"X@{site}": 1 + 0.3 * np.cos(site**2) for site in range(10)}
    model = qhl.Model(10, "periodic", [fields, {"ZZ": 0.7}], unit_cell=10)
    trajectory = qhl.evolve(model, TILTED, qhl.Fixed(0.3), steps=2, backend=qhl.Exact())
    plain = qhl.learn(trajectory, support=2, at=[2])
    monkeypatch.setattr(curvature, "LEAST_SPARSE_TERMS", 1)
    monkeypatch.setattr(curvature, "_CHUNK", 25)
    sparse = qhl.learn(trajectory, support=2, at=[2])
    assert sparse["evaluations"][2] <= plain["evaluations"][2] + 1
    np.testing.assert_allclose(sparse["coefficient"][2], plain["coefficient"][2], atol=3e-3)
    np.testing.assert_allclose(sparse["sensitivity"][2], plain["sensitivity"][2], rtol=0.1)


@pytest.mark.slow
def test_a_long_disordered_chain_takes_few_gradients():
    result = qhl.learn(qhl.evolve(disordered(40), TILTED, qhl.Fixed(0.2), steps=5), support=2, at=[5])
    print(result["evaluations"][5].item(), "gradients")
    assert result["evaluations"][5] <= 10
    assert result["status"][5] in ("converged", "target reached")
    assert np.isfinite(result["sensitivity"][5]).all()
