"""`forecast`, as a user calls it."""

import itertools
import pickle
import warnings

import dense
import dense_forecast
import h5py
import numpy as np
import pytest
import xarray as xr
from cases import DATA
from dense_forecast import layer, line, step_of
from matplotlib.figure import Figure
from qiskit import QuantumCircuit, qasm2
from scipy.linalg import expm

import qhl_mps as qhl

MODEL = qhl.Model(5, "open", [{"X": -1.1}, {"ZZ": 0.8, "ZIZ": 0.3, "Z@1": 0.5}], unit_cell=2)


def evolved(rule, steps=None, model=MODEL, state=None):
    backend = qhl.Exact() if model.sites != "inf" and model.sites < 15 else qhl.MPS(max_bond=16)
    return qhl.evolve(model, qhl.tilted(0.4) if state is None else state, rule, steps, backend=backend)


def true_infidelity(steps, time, model=MODEL):
    start = dense.tilted(0.4, model.sites)
    exact = expm(-1j * time * sum(dense.layers(model))) @ start
    return 1 - abs(np.vdot(exact, dense.circuit(model, start, [time / steps] * steps))) ** 2


def circuit_of(qubits, steps=4, field=0.14):
    circuit = QuantumCircuit(qubits)
    circuit.x(1)
    for _ in range(steps):
        circuit.rzz(0.2, range(qubits - 1), range(1, qubits))
        circuit.rx(field, range(qubits))
    return circuit


@pytest.fixture(scope="module")
def outlook():
    return qhl.forecast(evolved(qhl.Schedule([0.3, 0.1, 0.2, 0.4])))


def test_uneven_steps_of_a_trajectory_against_dense_matrices(outlook):
    start, unitary, time = dense.tilted(0.4, 5), np.eye(32), 0.0
    for step, tau in enumerate([0.3, 0.1, 0.2, 0.4], start=1):
        unitary, time = dense.step(MODEL, tau) @ unitary, time + tau
        error = expm(1j * time * sum(dense.layers(MODEL))) @ unitary
        row = outlook.dataset.sel(step=step)
        assert row["time"] == pytest.approx(time)
        assert row["infidelity"] == pytest.approx(1 - abs(start.conj() @ error @ start) ** 2, rel=1e-6)
        assert row["average_loss"] == pytest.approx(-np.log(abs(np.trace(error) / 32) ** 2) / 5, rel=1e-6)
    assert outlook["loss"][0] == outlook["average_infidelity"][0] == 0
    assert outlook["qubit_loss"].sum() == pytest.approx(5 * outlook["loss"].values[-1])


def test_steps_for_and_best_steps_against_dense_matrices(outlook):
    steps = outlook.steps_for(1e-4)
    assert true_infidelity(steps, 1.0) <= 1e-4 < true_infidelity(steps - 1, 1.0)
    totals = {count: -np.log1p(-true_infidelity(count, 1.0)) + 1e-5 * 7 * count for count in range(3, 15)}
    assert outlook.best_steps(1e-5) == min(totals, key=totals.get)


def test_a_ramp_is_judged_against_each_steps_own_target():
    model = qhl.ising(4)
    found = qhl.forecast(evolved(qhl.Ramp(0.25, [[(0, 1), (1, 0)], lambda time: time]), 4, model))
    coupled = layer("ZZ", line(4), -1.0) | layer("Z", range(4), 0.5)
    steps = [
        step_of([layer("X", range(4), -1.7 * (1 - s)), {word: s * c for word, c in coupled.items()}], 0.25)
        for s in (0.125, 0.375, 0.625, 0.875)
    ]
    assert np.allclose(4 * found["loss"][1:], dense_forecast.losses(steps, 4, dense.tilted(0.4, 4)), rtol=1e-6)
    assert "own rotations" in repr(found)


@pytest.mark.parametrize("hamiltonians", [None, [{"X": 1.0, "ZZ": 1.0}, {"Y": 1.0}]])
def test_the_steps_of_a_drive_are_their_own_targets(hamiltonians):
    found = qhl.forecast(evolved(qhl.Drive("fibonacci", 0.3, hamiltonians=hamiltonians), 5))
    assert not found["loss"].any() and found.steps_for(0.01) == 1


def test_the_infinite_chain_has_the_loss_that_a_long_chain_gains_with_each_cell():
    def total(sites):
        layers = [{"X": 1.0}, {"ZZ@0": 1.0, "ZZ@1": 0.4}]
        model = qhl.Model(sites, None if sites == "inf" else "open", layers, unit_cell=2)
        found = qhl.forecast(evolved(qhl.Fixed(0.2), 3, model, qhl.pattern("0+")))
        return found["loss"].values * found.dataset.sizes["qubit"], found

    per_cell, infinite = total("inf")
    assert np.allclose(per_cell, total(12)[0] - total(10)[0], rtol=0.01)
    assert np.isnan(infinite["infidelity"]).all() and "per qubit" in repr(infinite)


def test_a_circuit_is_read_with_its_preparation_in_any_unit_of_time():
    steps = [step_of([layer("ZZ", line(5), 1.0), layer("X", range(5), 0.7)], 0.1, order=1)] * 4
    expected = dense_forecast.losses(steps, 5, dense.bits("01000"))
    for time in (0.4, 4e-7):
        found = qhl.forecast(circuit_of(5), time=time)
        assert np.allclose(5 * found["loss"][1:], expected, rtol=1e-6)
        assert found["time"][-1] == pytest.approx(time)
    other = qhl.forecast(circuit_of(5), state=dense.bits("00110"))
    assert np.allclose(5 * other["loss"][1:], dense_forecast.losses(steps, 5, dense.bits("00110")), rtol=1e-6)


def test_the_users_own_numbering_of_a_shuffled_line_with_an_idle_qubit():
    order, fields = [3, 0, 6, 1, 4, 2], {0: 0.5, 1: 0.7, 2: 0.6, 3: 0.4, 4: 5.0, 6: 0.8}
    circuit = QuantumCircuit(7)
    circuit.x(0), circuit.h(4), circuit.barrier()
    for _ in range(3):
        circuit.rzz(0.2, order[:-1], order[1:])
        for qubit, field in fields.items():
            circuit.rx(0.2 * field, qubit)
    found = qhl.forecast(circuit, time=0.3)
    layers = [layer("ZZ", list(itertools.pairwise(order)), 1.0), layer("X", list(fields), list(fields.values()))]
    start = dense_forecast.product(qhl.pattern("1000+00").kets)
    expected = dense_forecast.losses([step_of(layers, 0.1, order=1)] * 3, 7, start)
    assert np.allclose(found["infidelity"][1:], -np.expm1(-expected), rtol=1e-6)
    assert found["qubit"].values.tolist() == sorted(order) and found["qubit_loss"].idxmax() == 4


def test_the_command_answers_saves_shows_and_plots(command, in_tmp):
    qasm2.dump(circuit_of(5), "line.qasm")
    expected = qhl.forecast("line.qasm", time=0.4, state=qhl.pattern("+0"))
    given = ["forecast", "line.qasm", "--time", 0.4, "--set", "state.pattern=+0", "-o", "outlook.nc"]
    status, output, _ = command(*given, "--infidelity", 1e-3, "--gate-error", 1e-4)
    assert status == 0 and repr(expected) in output
    assert f"takes {expected.steps_for(1e-3)} equal steps" in output
    assert f"the best is {expected.best_steps(1e-4)} equal steps" in output
    assert command("show", "outlook.nc")[1].strip() == repr(expected)
    assert command("plot", "outlook.nc", "-o", "figures")[:2] == (0, "figures/forecast.png\n")
    for more, message in (
        ([], "--force"),
        (["--infidelity", 2], "infidelity"),
        (["--force", "--set", "learn.states=2"], "only"),
    ):
        status, output, error = command(*given, *more)
        assert (status, output) == (2, "") and message in error


def test_a_model_is_the_target_and_a_wrong_time_is_named():
    model = qhl.Model(5, "open", [{"ZZ": 1.0}, {"X": 0.7}])
    right = qhl.forecast(circuit_of(5), model=model, time=0.4)
    with pytest.warns(qhl.AccuracyWarning, match=r"They would at a time of 0\.4;"):
        wrong = qhl.forecast(circuit_of(5), model=model, time=0.6)
    assert wrong["infidelity"][-1] > 5 * right["infidelity"][-1]
    with pytest.raises(qhl.InputError, match="more steps do not help"):
        wrong.steps_for(1e-3)
    with warnings.catch_warnings(action="ignore"), pytest.raises(qhl.InputError, match="inverse unit"):
        qhl.forecast(circuit_of(5), model=model, time=4e8)


def test_an_entangled_start_has_only_the_average():
    found = qhl.forecast(evolved(qhl.Fixed(0.25), 4, state=dense.random_vector(5, 0)))
    assert np.isnan(found["loss"]).all() and "no product state" in repr(found)
    steps = found.steps_for(1e-3)
    again = [
        qhl.forecast(evolved(qhl.Fixed(1 / count), count))["average_infidelity"][-1] for count in (steps, steps - 1)
    ]
    assert again[0] <= 1e-3 < again[1]


def test_an_entangled_start_on_a_large_lattice_is_never_simulated(monkeypatch):
    monkeypatch.delattr(qhl.MPS, "simulator")
    bonds = [(q, q + 1) for q in range(30) if q % 6 < 5] + [(q, q + 6) for q in range(24)]
    circuit = QuantumCircuit(30)
    circuit.h(circuit.qubits)
    circuit.cz(*zip(*bonds, strict=True))
    circuit.barrier()
    for _ in range(3):
        circuit.rx(0.02, circuit.qubits)
        circuit.rzz(0.02, *zip(*bonds, strict=True))
    found = qhl.forecast(circuit)
    assert np.isnan(found["loss"]).all() and found["average_loss"][-1] > 0


def test_leaving_the_target_is_said_with_its_step():
    with warnings.catch_warnings(action="ignore"):
        trajectory = evolved(qhl.Schedule([0.1, 0.1, 1.2, 0.1]), model=qhl.ising(18))
    with pytest.warns(qhl.AccuracyWarning, match="LEFT ITS TARGET.*from step 3"):
        found = qhl.forecast(trajectory)
    assert np.isnan(found["infidelity"]).values.tolist() == [False, False, False, True, True]
    assert found["settled"].values.tolist() == [True, True, True, False, False]
    assert "NOT KNOWN" in repr(found) and np.isnan(found["qubit_loss"]).all()
    assert (
        "average leaves the target" in qhl.plots.forecast(found, Figure().add_subplot()).get_legend_handles_labels()[1]
    )


def test_a_forecast_that_time_cuts_short_says_so():
    circuit = QuantumCircuit(22)
    for _ in range(2):
        for pair in itertools.combinations(range(22), 2):
            circuit.rzz(0.02, *pair)
        circuit.rx(0.1, range(22))
    with pytest.warns(qhl.AccuracyWarning, match="NOT SETTLED.*More seconds"):
        found = qhl.forecast(circuit, seconds=0)
    assert not found["settled"][-1] and "The limit of 0 s stopped" in repr(found)
    assert "errs by at most" not in repr(found)


def test_the_summary_gives_the_bound_and_the_gate_error(outlook):
    infidelity, text = outlook["infidelity"].values[-1], repr(outlook)
    assert f"infidelity of {infidelity:.3g}" in text and f"= {2 * infidelity**0.5:.2g}" in text
    assert f"An error of {-np.log1p(-infidelity) / 28:.2g} in each two-qubit gate" in text


def test_the_figure_shows_the_growth_and_each_qubits_share(outlook):
    ax = qhl.plots.forecast(outlook, Figure().add_subplot())
    curves = {curve.get_label(): curve.get_ydata() for curve in ax.get_lines()}
    assert np.allclose(curves["own start"], outlook["infidelity"])
    assert np.allclose(curves["average"], outlook["average_infidelity"])
    assert np.array_equal(ax.figure.axes[1].collections[-1].get_array(), outlook["qubit_loss"])


def test_in_a_new_figure_the_graph_has_room(outlook):
    figure = qhl.plots.forecast(outlook).figure
    figure.draw_without_rendering()
    assert figure.axes[1].get_position().width > 0.3


def test_the_summary_of_learn_points_here():
    assert "use forecast" in repr(qhl.load(DATA / "result-v1.nc"))


def test_a_name_stays_text_in_a_notebook():
    circuit = circuit_of(3)
    circuit.name = "<script>"
    page = qhl.forecast(circuit)._repr_html_()
    assert "<table>" in page and "&lt;script&gt;" in page and "<script>" not in page


@pytest.mark.parametrize(
    ("model", "rule"), [(MODEL, qhl.Ramp(0.2, [1.0, [(0, 0), (1, 1)]])), (qhl.ising("inf"), qhl.Fixed(0.2))]
)
def test_a_saved_forecast_opens_whole_and_answers_as_before(in_tmp, model, rule):
    found = qhl.forecast(evolved(rule, 2, model))
    found.save("outlook.nc")
    for opened in (qhl.load("outlook.nc"), pickle.loads(pickle.dumps(found))):
        xr.testing.assert_identical(opened.dataset, found.dataset)
    assert qhl.load("outlook.nc").steps_for(1e-6) == found.steps_for(1e-6) > 2
    with pytest.raises(qhl.InputError, match="force=True"):
        found.save("outlook.nc")


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("format_version", 99, "upgrade"), ("formula_qubits", 2, "damaged"), ("ending", "", "damaged")],
)
def test_a_changed_file_is_refused(outlook, in_tmp, name, value, message):
    outlook.save("outlook.nc")
    with h5py.File("outlook.nc", "r+") as file:
        file.attrs[name] = value
    with pytest.raises(qhl.InputError, match=message):
        qhl.load("outlook.nc")


@pytest.mark.parametrize("value", [0, 1, -0.1, float("nan"), "small", True, None])
def test_bad_goals_are_named(outlook, value):
    with pytest.raises(qhl.InputError, match="infidelity"):
        outlook.steps_for(value)
    with pytest.raises(qhl.InputError, match="gate_error"):
        outlook.best_steps(value)


def test_what_cannot_be_forecast_is_refused_with_the_cause():
    with pytest.raises(qhl.InputError, match="time: a trajectory has its own"):
        qhl.forecast(evolved(qhl.Fixed(0.1), 1), time=2.0)
    with pytest.raises(qhl.InputError, match="seconds"):
        qhl.forecast(evolved(qhl.Fixed(0.1), 1), seconds=float("nan"))
    with pytest.raises(qhl.InputError, match="not known as rotations"):
        qhl.forecast(evolved(qhl.Snapshots([(0.1, dense.random_vector(5, 1))])))
    clifford = QuantumCircuit(5)
    for qubit in (0, 2, 1):
        clifford.h(qubit), clifford.cx(qubit, qubit + 2), clifford.cz(qubit + 1, qubit)
    with pytest.raises(qhl.InputError, match=r"not proved.*steps="):
        qhl.forecast(clifford, model=MODEL)
