"""The Hamiltonian of each step, against the logarithm of its matrix."""

import dense
import logarithm
import numpy as np
import pytest
import xarray as xr
from cases import TILTED, chiral, twisted
from logarithm import CASES, miss, on_open_sites, truth
from qiskit import QuantumCircuit, qasm2

import qhl_mps as qhl
from qhl_mps.backends.tensor.finite.simulator import FiniteSimulator
from qhl_mps.learning.steps import hamiltonians
from qhl_mps.study.from_circuit import pose_circuit

slow = pytest.mark.slow
KICKED = qhl.Model(10, "periodic", [{"X": 0.95 * np.pi / 2}, {"ZZ": 0.25, "Z": 0.1}])


def tables(model, protocol, backend="exact", **learn):
    return {
        "model": model.settings(),
        "state": {"pattern": "0"},
        "protocol": protocol,
        "learn": {"per_step": True} | learn,
        "backend": {"kind": backend},
    }


def fixed(tau, order=2, steps=2):
    return {"kind": "fixed", "tau": tau, "order": order, "steps": steps}


def whole(result, step=-1):
    """H_m with its edge terms, by string."""
    return logarithm.by_string(result.hamiltonian(step).to_sparse().toarray())


def miss_everywhere(result, target, true, step=-1):
    return miss(whole(result, step), target, true, ...)


@pytest.mark.parametrize(
    ("name", "sites", "backend"),
    [
        pytest.param(name, sites, backend, marks=[slow] * ("fourth" in name and backend == "mps"))
        for name in CASES
        for sites, backend in ((10, "exact"), (32, "mps"), ("inf", "mps"))
        if (name, sites) != ("disorder", "inf")
    ],
)
def test_the_miss(name, sites, backend):
    make, tau, order, most = CASES[name]
    result = qhl.run(tables(make(sites, None if sites == "inf" else "open"), fixed(tau, order), backend))
    missed = miss(on_open_sites(result, 8), *truth(make(8, "open"), tau, order))
    print(f"miss {missed:.4f}")
    assert missed <= most
    assert result["faithful"].all() and result["trusted"].all()
    assert result["loss"][-1] < (2 * most) ** 2 * result["target_loss"][-1]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "model",
    [chiral(7, "open"), chiral(5), twisted(6), twisted(7, "open"), qhl.ising(2), qhl.ising(3, "periodic")],
    ids=lambda model: f"{model.sites} {model.boundary}",
)
def test_ends_and_small_rings_are_right_too(model, order, backend):
    result = qhl.learn(qhl.evolve(model, TILTED, qhl.Fixed(0.12, order=order), 1, backend=backend), per_step=True)
    assert miss_everywhere(result, *truth(model, 0.12, order)) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("sites", "boundary", "backend"), [(200, "open", "mps"), ("inf", None, "rings")])
def test_long_chains_and_rings_have_the_same_bulk(sites, boundary, backend):
    result = qhl.run(tables(qhl.ising(sites, boundary), fixed(0.2), backend))
    assert miss(on_open_sites(result, 8), *truth(qhl.ising(8), 0.2)) < 0.02
    assert result["loss"][-1] < 1e-3 * result["target_loss"][-1]


def test_the_state_is_followed_only_for_a_rule_that_needs_it(monkeypatch):
    monkeypatch.setattr(FiniteSimulator, "variance", lambda *arguments: pytest.fail("the state was followed"))
    result = qhl.run(tables(qhl.ising(20), fixed(0.2, steps=500), "mps"))
    assert np.isnan(result["energy_density"]).all() and np.isnan(result["magnetization"]).all()
    assert (result["coefficient"][1:] == result["circuit_coefficient"][-1]).all()

    adaptive = qhl.run(tables(qhl.ising(6), {"kind": "trotter24", "steps": 3}))
    assert np.isfinite(adaptive["energy_density"]).all()
    for step in (1, 3):
        assert miss_everywhere(adaptive, *truth(qhl.ising(6), adaptive["tau"].item(step)), step) < 0.02
    mean = adaptive["coefficient"].weighted(adaptive["tau"]).mean("step")
    np.testing.assert_allclose(adaptive["circuit_coefficient"][-1], mean, atol=1e-12)


def test_without_a_series_the_fit_finds_each_step_and_similar_ones_help_each_other(monkeypatch, backend):
    monkeypatch.setattr(hamiltonians, "is_made_of_strings", lambda actions: False)
    model, rule = twisted(5, "open"), qhl.Schedule([0.1, 0.1, 0.1002], order=1)
    result = qhl.learn(qhl.evolve(model, TILTED, rule, backend=backend), per_step=True)
    assert miss_everywhere(result, *truth(model, 0.1002, 1)) < 0.03
    first, equal, similar = result["evaluations"].values[1:]
    assert (equal, similar < first / 2) == (0, True)


def test_a_large_step_is_fitted_beyond_its_series():
    result = qhl.run(tables(qhl.ising(6), fixed(0.5, steps=1)))
    assert result["evaluations"][1] > 0 and result["faithful"][1]
    assert result["loss"][1] < result["target_loss"][1] / 10


@pytest.mark.parametrize(
    ("model", "protocol", "keys", "cause"),
    [
        (qhl.ising(8), fixed(1.0), {}, "too large"),
        (KICKED, fixed(1.0, order=1), {}, "a kick, a turn by 0.95 pi about X"),
        (logarithm.xxz(8, "open"), fixed(0.1), {"support": 2}, r"the basis lacks \d+%"),
    ],
    ids=["large", "kick", "small basis"],
)
def test_a_step_that_is_not_described_says_why(model, protocol, keys, cause, recwarn):
    with pytest.warns(qhl.AccuracyWarning, match=f"not faithful.*{cause}"):
        result = qhl.run(tables(model, protocol, max_evaluations=5, states=2, **keys))
    assert not result["faithful"][1:].any() and not result["pinned"][1:].any()
    assert "NOT FAITHFUL" in str(result) and "differs from" not in str(result)


@pytest.mark.parametrize(("tau", "is_large"), [(0.05, False), (0.3, True)])
def test_a_faithful_step_far_from_its_target_is_called_large(tau, is_large):
    result = qhl.run(tables(qhl.ising(6), fixed(tau, order=1, steps=1)))
    assert result["faithful"].all()
    assert ("steps are LARGE" in str(result)) == is_large


def test_commuting_layers_are_faithful_without_any_error(backend):
    model = qhl.Model(6, "open", [{"ZZ": 0.7}, {"Z": 0.3}])
    result = qhl.learn(qhl.evolve(model, TILTED, qhl.Fixed(0.9), 1, backend=backend), per_step=True)
    assert result["faithful"].all()
    assert result["coefficient"][1].to_series().to_dict() == {"Z": 0.3, "ZZ": 0.7}


RAMP = {"kind": "ramp", "tau": 0.15, "order": 1, "envelopes": [[[0, 1], [0.9, 0.1]], [[0, 0], [0.9, 1]]]}


def test_each_step_of_a_ramp_has_its_own_target(backend):
    ramp = qhl.Ramp(0.15, [RAMP["envelopes"][0], lambda time: time / 0.9], order=1)
    result = qhl.learn(qhl.evolve(qhl.ising(6), TILTED, ramp, 6, backend=backend), per_step=True)
    for step in (1, 4, 6):
        share = (step - 0.5) / 6
        then = qhl.ising(6, hx=-1.7 * (1 - 0.9 * share), jz=-share, hz=0.5 * share)
        np.testing.assert_allclose(result["step_target_coefficient"][step], result.basis.target_coefficients(then))
        assert miss_everywhere(result, *truth(then, 0.15, 1), step) < 0.02
    assert qhl.deviation(result).sel(term="X") < 0.03 < qhl.deviation(result).sel(term="YZ")
    lines = qhl.plots.step_hamiltonians(result, terms=["X"]).get_lines()
    np.testing.assert_array_equal(lines[1].get_ydata(), result["step_target_coefficient"].sel(term="X")[1:])


def test_the_steps_of_a_drive_are_its_two_hamiltonians():
    drive = qhl.Drive("thue-morse", 0.3, hamiltonians=[{"X": 1.0, "ZZ": 0.4}, {"YIY": 0.5}])
    result = qhl.learn(qhl.evolve(qhl.ising(5), TILTED, drive, 4, backend=qhl.Exact()), per_step=True)
    assert result["coefficient"].sel(term="YIY").values.tolist() == pytest.approx([0, 0, 0.5, 0.5, 0])
    assert result["circuit_coefficient"][-1].sel(term=["X", "YIY"]).values == pytest.approx([0.5, 0.25])
    assert qhl.deviation(result).max() < 1e-12


@pytest.mark.parametrize(
    ("envelopes", "message"),
    [
        ([1.0], "has 2 layers"),
        ([1.0, [(1, 0), (0, 1)]], "must increase"),
        ([1.0, "linear"], "a number, a list"),
        ([1.0, [0, 1]], "a number, a list"),
        ([1.0, lambda time: np.nan], "not a finite number"),
    ],
)
def test_a_bad_envelope_is_refused(envelopes, message):
    with pytest.raises(qhl.InputError, match=message):
        qhl.evolve(qhl.ising(3), TILTED, qhl.Ramp(0.1, envelopes), 2)


def test_what_has_no_steps_is_refused():
    snapshots = qhl.evolve(qhl.ising(2), TILTED, qhl.Snapshots([(0.1, dense.bits("01"))]))
    with pytest.raises(qhl.InputError, match="per_step: snapshots hold no circuit"):
        qhl.learn(snapshots, per_step=True)
    with pytest.raises(qhl.InputError, match="give only one"):
        qhl.run(tables(qhl.ising(2), fixed(0.1), static=True))


@pytest.mark.parametrize(
    "protocol", [RAMP, {"kind": "schedule", "taus": [0.1, 0.5, 0.2, 0.5, 0.52, 0.1]}], ids=["ramp", "fitted"]
)
def test_it_resumes_repeats_and_validates(protocol, tmp_path):
    given = tables(qhl.ising(5), protocol | {"steps": 6})
    whole = qhl.run(given)
    for steps in (2, 6):
        qhl.run(given, tmp_path / "run.nc", overrides={"protocol.steps": steps}, resume=True)
    stored = qhl.load(tmp_path / "run.nc")
    xr.testing.assert_identical(stored.dataset, whole.dataset)
    xr.testing.assert_identical(qhl.run(stored.settings).dataset, whole.dataset)
    checked = qhl.validate(stored, sites=7, state=TILTED, at=[1, 3, 6])
    assert (checked["loss"] < checked["target_loss"] / 100)[[1, 3, 6]].all()


@pytest.mark.slow
def test_the_commands(command, in_tmp):
    (in_tmp / "ramp.toml").write_text(
        '[model]\nsites = "inf"\nlayers = [{ X = 1.0 }, { ZZ = 1.0 }]\n[state]\npattern = "+"\n'
        "[learn]\nper_step = true\n"
        '[protocol]\nkind = "ramp"\ntau = 0.1\nsteps = 2\nenvelopes = [1, [[0, 0], [1, 1]]]\n'
    )
    assert "0.1 minutes" in command("run", "ramp.toml", "--dry-run")[1]
    _, output, progress = command("run", "ramp.toml")
    assert "step by step" in output and "step 2  time 0.2" in progress
    assert "step_hamiltonians.png" in command("plot", "ramp.nc", "-o", "figures")[1]
    assert command("sweep", "ramp.toml", "-o", "scan", "--serial", "--set", "sweep.protocol.tau=[0.1, 0.2]")[0] == 0
    error = qhl.load_sweep("scan")["coefficient"].sel(step=1, term="YY").values
    assert error[1] / error[0] == pytest.approx(8, rel=0.1)  # tau^2, times an envelope that has doubled


def ising_circuit(qubits, steps, angle=0.2, field=lambda step: 0.14):
    circuit = QuantumCircuit(qubits)
    for step in range(steps):
        circuit.rzz(angle, range(qubits - 1), range(1, qubits))
        circuit.rx(field(step), range(qubits))
    return circuit


@pytest.mark.parametrize(
    ("circuit", "given", "reason"),
    [
        (ising_circuit(30, 50), {}, "would outgrow a bond of 64"),
        (ising_circuit(14, 300), {}, "would take about"),
        (ising_circuit(6, 4), {}, None),
        (ising_circuit(30, 50), {"learn": {"per_step": False}}, None),
        (ising_circuit(30, 50), {"learn": {"states": 1}}, None),
        (ising_circuit(30, 50), {"learn": {"static": True}}, None),
        (ising_circuit(30, 50), {"backend": qhl.MPS(16)}, None),
    ],
)
def test_a_circuit_goes_step_by_step_where_it_must_unless_the_user_has_spoken(circuit, given, reason):
    problem, lines = pose_circuit(circuit, **given)
    assert problem.options.per_step == bool(reason)
    assert (
        any(reason in line and "per_step=False" in line for line in lines)
        if reason
        else "step by step" not in str(lines)
    )


@pytest.mark.slow
def test_a_deep_and_wide_file_gives_its_step_and_resumes(in_tmp):
    qasm2.dump(ising_circuit(40, 50), "deep.qasm")
    result = qhl.learn_circuit("deep.qasm", time=5, output="deep.nc")
    step = qhl.Model(8, "open", [{"ZZ": 1.0}, {"X": 0.7}])
    assert miss(on_open_sites(result, 8), *truth(step, 0.1, 1)) < 0.02
    assert result["faithful"].all()
    xr.testing.assert_identical(
        qhl.learn_circuit("deep.qasm", time=5, output="deep.nc", resume=True).dataset, result.dataset
    )


@pytest.mark.parametrize("from_start", [False, True])
def test_circuits_that_are_listed_give_their_steps(from_start):
    model = qhl.Model(5, "open", [{"ZZ": 1.0}, {"X": 0.7}])
    circuits = [(0.1 * step, ising_circuit(5, step if from_start else 1)) for step in (1, 2, 3)]
    trajectory = qhl.evolve(model, TILTED, qhl.Circuits(circuits, from_start=from_start), backend=qhl.Exact())
    assert miss_everywhere(qhl.learn(trajectory, per_step=True), *truth(model, 0.1, 1)) < 0.03
