"""Other people's circuits and states may have nothing to do with the model. That must show."""

import warnings

import dense
import numpy as np
import pytest
from cases import TILTED
from qiskit import QuantumCircuit, qasm2
from scipy.linalg import expm

import qhl_mps as qhl

MISTAKES = [(1, 1, 0), (0.5, 0.25, 0.5), (-1, -1, -1), (2, 2, 2), (1, -1, 1)]
START = qhl.tilted(0.3)
slow = pytest.mark.slow


def scaled(sites, boundary, factors=(1, 1, 1)):
    x, zz, z = factors
    return qhl.Model(sites, boundary, [{"X": 1.1 * x}, {"ZZ": -0.8 * zz, "Z": 0.4 * z}])


def factors_of(result):
    return (result["coefficient"] / result["target_coefficient"]).isel(step=-1).sel(term=["X", "ZZ", "Z"]).values


@pytest.mark.parametrize("factors", MISTAKES, ids=str)
@pytest.mark.parametrize(
    ("sites", "boundary", "backend"),
    [(12, "periodic", qhl.Exact()), pytest.param(32, "open", qhl.MPS(max_bond=32), marks=slow)],
    ids=["exact", "mps"],
)
def test_the_true_coefficients_of_a_mistaken_circuit_are_recovered(factors, sites, boundary, backend):
    made = qhl.evolve(scaled(sites, boundary, factors), START, qhl.Fixed(0.15), steps=10, backend=backend)
    trajectory = qhl.evolve(scaled(sites, boundary), START, qhl.Snapshots([(1.5, made.state())]), backend=backend)
    with pytest.warns(qhl.AccuracyWarning) as caught:
        result = qhl.learn(trajectory, support=4)
    assert "is NOT THE TARGET" in str(caught[0].message)
    assert "is NOT THE TARGET" in str(result)
    np.testing.assert_allclose(factors_of(result), factors, rtol=0.1, atol=0.03)


def trotter_circuit(sites, tau, x=1.1, zz=-0.8, z=0.4):
    """First order, with the terms that leave all-up alone applied first."""
    circuit = QuantumCircuit(sites)
    circuit.rz(2 * z * tau, range(sites))
    circuit.rzz(2 * zz * tau, range(sites - 1), range(1, sites))
    circuit.rx(2 * x * tau, range(sites))
    return circuit


def test_half_angles_in_gates_are_found_on_a_long_mps():
    circuit = trotter_circuit(14, 0.1, 0.55, -0.4, 0.2)
    trajectory = qhl.evolve(scaled(14, "open"), START, qhl.Circuits([(0.1 * k, circuit) for k in range(1, 8)]))
    with pytest.warns(qhl.AccuracyWarning, match="is NOT THE TARGET"):
        result = qhl.learn(trajectory, support=2, at=[7])
    np.testing.assert_allclose(factors_of(result), 0.5, atol=0.05)


@pytest.mark.parametrize("kind", ["gates", "snapshots"])
@pytest.mark.parametrize("state", [qhl.pattern("0"), START], ids=["all up", "tilted"])
@pytest.mark.parametrize(("tau", "steps"), [(0.05, 1), (0.4, 1), (0.2, 3)])
def test_a_sound_circuit_draws_no_warning(tau, steps, state, kind):
    model, circuit = scaled(6, "open"), trotter_circuit(6, tau)
    rule = qhl.Circuits([(tau * (k + 1), circuit) for k in range(steps)])
    trajectory = qhl.evolve(model, state, rule, backend=qhl.Exact())
    if kind == "snapshots":
        rule = qhl.Snapshots([(tau * steps, trajectory.state())])
        trajectory = qhl.evolve(model, state, rule, backend=qhl.Exact())
    with warnings.catch_warnings(action="error", category=qhl.AccuracyWarning):
        result = qhl.learn(trajectory, support=2)
    np.testing.assert_array_equal(result["centre_coefficient"], result["target_coefficient"])


def test_a_term_that_the_state_cannot_feel_stays_at_the_target():
    # A uniform Z field commutes with XX + YY, and the Neel state is its eigenstate.
    bricks = [{f"XX@{k}": 1.0, f"YY@{k}": 1.0} for k in (0, 1)]
    model = qhl.Model(6, "periodic", [*bricks, {"Z": 0.7}], unit_cell=2)
    state = expm(-0.3j * sum(dense.layers(model))) @ dense.bits("010101")
    trajectory = qhl.evolve(model, qhl.pattern("01"), qhl.Snapshots([(0.6, state)]), backend=qhl.Exact())
    with pytest.warns(qhl.AccuracyWarning, match="Z@0 times 1.00, Z@1 times 1.00"):
        centre = qhl.learn(trajectory, support=2)["centre_coefficient"]
    assert (centre.sel(term="XX@0") + centre.sel(term="YY@0")).item() == pytest.approx(1, abs=0.05)


def test_a_poor_fit_is_not_faithful_pins_nothing_and_is_left_out():
    model = qhl.ising(8, "open")
    good = dense.circuit(model, dense.tilted(np.pi / 3, 8), [0.1] * 5)
    snapshots = qhl.Snapshots([(0.5, good), (1.0, dense.random_vector(8, seed=0))])
    trajectory = qhl.evolve(model, TILTED, snapshots, backend=qhl.Exact())
    with pytest.warns(qhl.AccuracyWarning, match=r"step 2 .* not faithful.*try"):
        result = qhl.learn(trajectory, support=2, tolerance=0.2)
    assert result["faithful"].values.tolist() == [True, True, False]
    assert result["trusted"].all()
    assert result["pinned"][1].any()
    assert not result["pinned"][2].any()
    assert "NOT FAITHFUL" in str(result)
    with pytest.warns(qhl.AccuracyWarning, match="1 unfaithful"):
        np.testing.assert_allclose(qhl.deviation(result), abs(result["coefficient"][1] - result["target_coefficient"]))
    assert "not faithful" in qhl.plots.infidelity(result).get_legend_handles_labels()[1]
    assert qhl.learn(trajectory, support=2, tolerance=0.2, loss_limit=5)["faithful"].all()


@pytest.mark.slow
def test_a_random_vector_is_not_faithful(backend):
    snapshots = qhl.Snapshots([(1.0, dense.random_vector(6, seed=1))])
    with pytest.warns(qhl.AccuracyWarning) as caught:
        result = qhl.learn(qhl.evolve(qhl.ising(6), TILTED, snapshots, backend=backend), support=2, max_evaluations=3)
    assert any("not faithful" in str(warning.message) for warning in caught)
    assert not result["faithful"][1]


@pytest.mark.parametrize("kind", ["gates", "snapshots"])
def test_the_basis_sees_what_an_even_odd_circuit_adds(kind):
    model, circuit = qhl.Model(8, "periodic", [{"XX": 1.0}, {"YY": 1.0}, {"ZZ": 1.0}]), QuantumCircuit(8)
    for site in (*range(0, 8, 2), *range(1, 8, 2)):
        for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
            gate(0.2, site, (site + 1) % 8)
    rule = qhl.Circuits([(0.1 * k, circuit) for k in (1, 2, 3, 4)])
    trajectory = qhl.evolve(model, qhl.pattern("01"), rule, backend=qhl.Exact())
    if kind == "snapshots":
        rule = qhl.Snapshots([(0.1 * k, trajectory.state(k)) for k in (1, 2, 3, 4)])
        trajectory = qhl.evolve(model, qhl.pattern("01"), rule, backend=qhl.Exact())
    last = qhl.learn(trajectory, support=3).dataset.isel(step=-1)
    assert last["loss"] < 1e-4 < 5e-3 < last["target_loss"]
    np.testing.assert_allclose(last["coefficient"].sel(term=["XZY@0", "XZY@1"]), [-0.09, 0.09], atol=0.02)


@pytest.mark.parametrize("sites", [6, 60])
def test_gates_that_never_repeat_get_short_terms_on_every_site(sites):
    circuit = trotter_circuit(sites, 0.1)
    for site in range(sites):
        circuit.rx(0.01 * np.cos(site**2), site)
    trajectory = qhl.evolve(scaled(sites, "open"), START, qhl.Circuits([(0.1, circuit)]))
    basis = qhl.learn(trajectory, at=[], centre="target").basis
    assert (basis.unit_cell, basis.support) == (sites, 2)
    if sites == 60:
        with pytest.warns(qhl.AccuracyWarning, match="mean along the chain"):
            assert qhl.learn(trajectory, support=5, at=[]).basis.unit_cell == 1


@pytest.mark.slow
def test_a_run_whose_basis_followed_its_gates_resumes(in_tmp):
    circuit = trotter_circuit(5, 0.1)
    circuit.rx(0.02, 1)
    qasm2.dump(circuit, "step.qasm")
    tables = {
        "model": scaled(5, "open").settings(),
        "state": {"theta_y": 0.3},
        "protocol": {"kind": "circuits", "times": [0.1, 0.2], "files": ["step.qasm"] * 2},
        "backend": {"kind": "exact"},
    }
    qhl.run(tables, "run.nc", overrides={"protocol.steps": 1})
    resumed = qhl.run(tables, "run.nc", resume=True)
    assert resumed.basis.unit_cell == 5
    np.testing.assert_array_equal(resumed["coefficient"], qhl.run(tables)["coefficient"])


@pytest.mark.parametrize("factor", [2 * np.pi, 3.0])
def test_a_wrong_unit_is_recovered(factor):
    made = qhl.evolve(scaled(6, "open", [factor] * 3), START, qhl.Fixed(0.02), steps=40, backend=qhl.Exact())
    trajectory = qhl.evolve(scaled(6, "open"), START, qhl.Snapshots([(0.8, made.state())]), backend=qhl.Exact())
    with pytest.warns(qhl.AccuracyWarning, match="is NOT THE TARGET"):
        np.testing.assert_allclose(factors_of(qhl.learn(trajectory, support=2)), factor, rtol=0.05)


def test_a_state_that_only_a_large_basis_can_imitate_draws_a_warning():
    other = expm(-1j * dense.operator({"Y": 0.9, "XY": 0.7, "YZ": -0.6}, 6, "periodic")) @ dense.tilted(0.3, 6)
    trajectory = qhl.evolve(scaled(6, "periodic"), START, qhl.Snapshots([(1.0, other)]), backend=qhl.Exact())
    with pytest.warns(qhl.AccuracyWarning, match="MAY NOT BE THE TARGET.*no multiples"):
        assert qhl.learn(trajectory, support=4)["faithful"][1]


@pytest.mark.slow
def test_a_resumed_run_fits_again_once_its_states_show_the_mistake(in_tmp):
    made = qhl.evolve(scaled(4, "open", (1, 1, -1)), qhl.pattern("0"), qhl.Fixed(0.02), 25, backend=qhl.Exact())
    for step in (1, 25):
        np.save(f"{step}.npy", made.state(step))
    tables = {
        "model": scaled(4, "open").settings(),
        "state": {"pattern": "0"},
        "protocol": {"kind": "snapshots", "times": [0.02, 0.5], "files": ["1.npy", "25.npy"]},
        "learn": {"support": 2, "at": [1], "centre": "target"},
        "backend": {"kind": "exact"},
    }
    assert qhl.run(tables, "run.nc", overrides={"protocol.steps": 1})["coefficient"][1].sel(term="Z") > 0.3
    with pytest.warns(qhl.AccuracyWarning, match="is NOT THE TARGET"):
        assert qhl.run(tables, "run.nc", resume=True)["coefficient"][1].sel(term="Z") < -0.3


@pytest.mark.parametrize("steps", [1, 3])
def test_a_sound_circuit_may_take_its_terms_in_any_sequence(steps):
    """From all up, X and then Z look like one step with twice the field."""
    own = qhl.Model(5, "open", [{"ZZ": -0.8}, {"X": 1.1}, {"Z": 0.4}])
    state = qhl.evolve(own, qhl.pattern("0"), qhl.Fixed(0.2, order=1), steps, backend=qhl.Exact()).state()
    trajectory = qhl.evolve(
        scaled(5, "open"), qhl.pattern("0"), qhl.Snapshots([(0.2 * steps, state)]), backend=qhl.Exact()
    )
    with warnings.catch_warnings(action="error", category=qhl.AccuracyWarning):
        assert not qhl.learn(trajectory, support=3).dataset.attrs["finding"]
