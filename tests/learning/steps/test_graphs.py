"""Step Hamiltonians on any coupling graph, against dense matrices and Qiskit's Pauli algebra."""

import shutil
import warnings

import graphs
import numpy as np
import pytest
import xarray as xr
from cases import DATA
from graphs import as_operator, grid, heavy_hex_127, ising_layers, qubits_of, trotter
from qiskit import QuantumCircuit, qasm2

import qhl_mps as qhl

pytestmark = pytest.mark.filterwarnings("error::qhl_mps.AccuracyWarning")
GRAPHS = {
    "3 by 3": (grid(3, 3), 0.0),
    "two hexagons": (graphs.TWO_HEXAGONS, 0.0),
    "triangular": (graphs.triangular(2, 4), 0.0),
    "star": (graphs.STAR, 0.0),
    "disordered": (graphs.SCATTERED, 0.5),
}


def stepwise(model, tau, order=2, steps=1, **tables):
    protocol = {"kind": "fixed", "tau": tau, "order": order, "steps": steps}
    given = {"model": model.settings(), "state": {"pattern": "0"}, "protocol": protocol, "learn": {"per_step": True}}
    return qhl.run(given | tables)


def model_of(layers, qubits):
    return qhl.model_from_qiskit([as_operator(layer, qubits) for layer in layers])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.medium] * (n[0] in "3t")) for n in GRAPHS])
def test_the_miss_against_a_dense_logarithm(name, order):
    bonds, disorder = GRAPHS[name]
    layers, qubits, tau = ising_layers(bonds, disorder), qubits_of(bonds), 0.1
    step, target = graphs.matrices(layers, qubits, tau, order)
    from_circuit = qhl.learn_circuit(trotter(layers, qubits, tau, order, steps=3), time=3 * tau, per_step=True)
    for result in (from_circuit, stepwise(model_of(layers, qubits), tau, order)):
        missed = graphs.miss_of_logarithm(result.hamiltonian().to_qiskit().to_matrix(), step, target, tau)
        print(f"miss {missed:.4f}, stated {result['step_miss'][-1].item():.4f}")
        assert missed < 0.02 and result["faithful"].all()


@pytest.mark.parametrize(
    ("name", "tau", "order"),
    [
        pytest.param(name, tau, order, marks=[pytest.mark.slow] * ((name, order) != ("disordered", 2) or tau > 0.4))
        for name in GRAPHS
        for tau in (0.25, 0.35, 0.5, 0.8)
        for order in (1, 2)
    ],
)
def test_the_stated_miss_is_within_a_factor_of_two(name, tau, order):
    bonds, disorder = GRAPHS[name]
    layers, qubits = ising_layers(bonds, disorder), qubits_of(bonds)
    with warnings.catch_warnings(action="ignore"):
        result = stepwise(model_of(layers, qubits), tau, order)
    found = result.hamiltonian().to_qiskit().to_matrix()
    true, stated = (
        graphs.miss_of_unitaries(found, *graphs.matrices(layers, qubits, tau, order), tau),
        result["step_miss"],
    )
    print(f"true {true:.4f}, stated over true {stated.item(1) / true:.2f}")
    assert true / 2 < stated[1] < 2 * true
    assert not (result["faithful"][1] and stated[1] > 0.15)


def heavy_hex_series(tau):
    """The target and the second-order error of (outer / 2, inner, outer / 2), by Qiskit's algebra."""
    outer, inner = (as_operator(layer, 127) for layer in ising_layers(heavy_hex_127()))

    def bracket(first, second):
        return (first @ second - second @ first).simplify()

    both = bracket(outer, inner)
    return outer + inner, tau**2 * (bracket(outer, both) / 24 + bracket(inner, both) / 12)


def norm(operator):
    return np.linalg.norm(operator.simplify(atol=1e-14).coeffs)


def test_127_heavy_hex_qubits_against_pauli_algebra():
    layers, (target, error) = ising_layers(heavy_hex_127()), heavy_hex_series(0.02)
    result = qhl.learn_circuit(trotter(layers, 127, 0.02, steps=2), time=0.04)
    assert norm(result.hamiltonian().to_qiskit() - target - error) < 0.02 * norm(error)
    assert result.settings["learn"]["per_step"] and result["faithful"].all()
    assert "a heavy-hex lattice of 127 qubits and 144 bonds" in str(result)
    assert "Y Y on each of 144 bonds" in str(result) and "Y0 Y14" in result["term"]

    predicted = qhl.bch_coefficients(model_of(layers, 127), 0.02)
    terms = [("".join(f[0] for f in k.split()), [int(f[1:]) for f in k.split()], v) for k, v in predicted.items()]
    assert norm(as_operator(terms, 127) - target - error) < 1e-9 * norm(error)


def test_no_string_is_dropped_for_its_width():
    bonds = [*grid(1, 100), (10, 50), (50, 90)]
    layers = [[("X", [q], 0.7) for q in range(100)], [("ZZ", list(bond), 1.0) for bond in bonds]]
    for model in (model_of(layers, 100), qhl.Model(100, "open", [{"X": 0.7}, along_a_chain(bonds)], unit_cell=100)):
        found = stepwise(model, 0.1)["coefficient"][1]
        assert found.sel(term="Z10 X50 Z90") == pytest.approx(-2 * 0.7 * 0.1**2 / 3, rel=0.02)


def along_a_chain(bonds):
    return {f"Z{'I' * (second - first - 1)}Z@{first}": 1.0 for first, second in bonds}


def test_a_chain_with_one_impurity_is_not_tiled():
    fields = [("X", [q], 2.0 if q == 3 else 1.0) for q in range(20)]
    model = model_of([fields, [("ZZ", list(bond), 1.0) for bond in grid(1, 20)]], 20)
    predicted = qhl.bch_coefficients(model, 0.1)
    assert predicted["X@19"] == pytest.approx(1 - 0.1**2 / 3) and predicted["X@9"] == pytest.approx(1 - 2 * 0.1**2 / 3)


@pytest.mark.parametrize("per_step", [True, pytest.param(None, marks=pytest.mark.medium)])
def test_a_small_lattice_is_shown_as_one(per_step):
    result = qhl.learn_circuit(trotter(ising_layers(grid(3, 4)), 12, 0.1, steps=2), time=0.2, per_step=per_step)
    text = str(result)
    assert "a 3 by 4 square lattice of 12 qubits" in text and "Y Y on each of 17 bonds" in text
    assert not result.dataset.sizes["edge_term"] and "<th>terms</th>" in result._repr_html_()
    assert ("Y1 Y5" if per_step else "YIIIY@1") in result["term"]
    assert result.basis.labels == result["term"].values.tolist() and result.basis.index("Y1 Y5")


def test_keys_that_speak_of_a_chain_keep_a_lattice_on_one():
    circuit = trotter(ising_layers(grid(3, 4)), 12, 0.05, steps=2)
    assert "YIIIY@1" in qhl.learn_circuit(circuit, time=0.1, per_step=True, unit_cell=12)["term"]


def test_idle_and_shuffled_qubits_keep_their_numbers(in_tmp):
    place = np.random.default_rng(1).permutation(40)[:25].tolist()
    bonds = [(place[first], place[second]) for first, second in grid(5, 5)]
    layers = ising_layers(bonds, 0.3)
    circuit = QuantumCircuit(40)
    circuit.h(place[0])
    circuit.cx(place[0], place[24])
    circuit.barrier()
    qasm2.dump(circuit.compose(trotter(layers, 40, 0.05, steps=3)), "lattice.qasm")
    result = qhl.learn_circuit("lattice.qasm", time=0.15, output="lattice.nc")
    for _, (first, second), coupling in layers[1][:40]:
        assert result["target_coefficient"].sel(term=f"Z{min(first, second)} Z{max(first, second)}") == pytest.approx(
            coupling
        )
    assert "a 5 by 5 square lattice" in str(result)
    for again in (
        qhl.run(result.settings),
        qhl.learn_circuit("lattice.qasm", time=0.15, output="lattice.nc", resume=True),
    ):
        xr.testing.assert_allclose(again["coefficient"], result["coefficient"], atol=1e-12)
    dots = qhl.plots.errors_on_graph(result).collections[1]
    difference = (result["coefficient"] - result["step_target_coefficient"])[-1]
    assert len(dots.get_array()) == 25 and np.linalg.norm(dots.get_array()) == pytest.approx(np.linalg.norm(difference))
    with pytest.raises(qhl.InputError, match="no backend can follow"):
        qhl.validate(result)


def test_an_operator_serves_as_the_model_of_a_circuit():
    layers = ising_layers(grid(5, 5), 0.2)
    operator, circuit = as_operator(layers[0] + layers[1], 25), trotter(layers, 25, 0.1, steps=2)
    text = " +\n".join(
        f"{c} [{' '.join(f'{p}{q}' for p, q in zip(s, on, strict=True))}]" for s, on, c in layers[0] + layers[1]
    )
    alone = qhl.learn_circuit(circuit, time=0.2)["coefficient"]
    for model in (operator, text):
        xr.testing.assert_allclose(qhl.learn_circuit(circuit, time=0.2, model=model)["coefficient"], alone, atol=1e-9)


def test_a_run_file_and_a_sweep_on_a_graph_go_step_by_step(command, in_tmp):
    (in_tmp / "h.txt").write_text(
        " + ".join([*(f"0.7 [X{q}]" for q in range(25)), *(f"[Z{a} Z{b}]" for a, b in grid(5, 5))])
    )
    (in_tmp / "job.toml").write_text(
        '[model]\nfile = "h.txt"\n[state]\npattern = "0"\n[protocol]\nkind = "fixed"\nsteps = 2\n'
        '[sweep]\n"protocol.tau" = [0.02, 0.04]\n'
    )
    assert command("sweep", "job.toml", "-o", "scan", "--serial")[0] == 0
    error = qhl.load_sweep("scan")["coefficient"].sel(step=1, term="Y1 Y6").values
    assert error == pytest.approx([-(0.7**2) * tau**2 / 3 for tau in (0.02, 0.04)], rel=0.01)


def test_a_poor_hamiltonian_states_its_miss_and_is_flagged(recwarn):
    with pytest.warns(qhl.AccuracyWarning, match=r"not faithful: it leaves \d\d% of the step's Trotter error"):
        result = stepwise(qhl.ising(6, "periodic"), 0.6, learn={"per_step": True, "max_evaluations": 20})
    assert 0.2 < result["step_miss"][1] < 0.6 and not result["faithful"][1]
    assert "step_miss" in str(result) and result["step_fault"].item(1) in str(result)


@pytest.mark.parametrize("sites", [8, 300])
def test_one_bad_site_is_named(sites, recwarn):
    fields = {f"X@{site}": 31.0 if site == 3 else 1.0 for site in range(sites)}
    with pytest.warns(qhl.AccuracyWarning, match=r"not faithful.*around qubits? 3\b"):
        model = qhl.Model(sites, "open", [fields, {"ZZ": 1.0}], unit_cell=sites)
        assert not stepwise(model, 0.1, learn={"per_step": True, "max_evaluations": 5})["faithful"][1]


def test_a_bad_neighbourhood_does_not_hide_in_a_good_mean():
    """The basis lacks the Trotter error's terms around one qubit alone."""
    model = model_of(ising_layers(grid(8, 8)), 64)
    labels = [label for label in stepwise(model, 0.02).basis.labels if not (label.count(" ") == 2 and "X27" in label)]
    with pytest.warns(qhl.AccuracyWarning, match=r"around qubits 27\b.*the basis lacks"):
        result = stepwise(model, 0.02, learn={"per_step": True, "terms": labels})
    assert result["step_miss"][1] < 0.15 and not result["faithful"][1]


def test_an_exact_step_on_a_graph_is_faithful():
    result = stepwise(model_of(ising_layers(grid(5, 5), 0.4)[1:], 25), 2.0)
    assert result["faithful"].all() and result["step_miss"][1] == 0


def test_large_steps_get_what_can_be_said():
    layers = [[(2 * letter, list(bond), 1.0) for letter in "XYZ"] for bond in grid(5, 6)]
    with pytest.warns(qhl.AccuracyWarning, match="too large"):
        result = stepwise(qhl.model_from_qiskit(as_operator(sum(layers, []), 30)), 0.5, order=1)  # noqa: RUF017
    assert 0.15 < result["step_miss"][1] <= 1.01
    assert abs(result["coefficient"][1] - result["target_coefficient"]).max() < 2


def test_the_summary_tells_of_a_low_fidelity_that_the_loss_per_site_hides():
    trajectory = qhl.evolve(qhl.ising(12), qhl.tilted(1.0), qhl.Fixed(0.35), 8, backend=qhl.Exact())
    result = qhl.learn(trajectory, terms=["X", "Z", "ZZ"], edge_support=0, at=[8], loss_target=1, loss_limit=0.05)
    assert result["faithful"][8] and result["infidelity"][8] > 0.1
    assert "FIDELITY of the whole state is under 0.9" in str(result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((4, None, [{"Z1 Z4": 1}]), "names qubit 4"),
        ((4, None, [{"Z1 X1": 1}]), "a qubit twice"),
        ((4, "periodic", [{"Z0 Z3": 1}]), "leave out boundary"),
        (("inf", None, [{"Z0 Z3": 1}]), "finite"),
        ((4, None, [{"Z0 Z3": 1, "X3": 1}]), "Z0 Z3 and X3 do not"),
        ((4, None, [{"Z0 Z3": 1, "z3 z0": 1}]), "the same term"),
    ],
)
def test_a_bad_model_on_a_graph_is_refused(arguments, message):
    with pytest.raises(qhl.InputError, match=message):
        qhl.Model(*arguments)


def test_a_lattice_that_was_stored_along_a_chain_resumes_there(in_tmp):
    shutil.copy(DATA / "lattice-v3.nc", "run.nc")
    stored = qhl.load("run.nc")
    circuit = trotter(ising_layers(grid(3, 4)), 12, 0.05, steps=2)
    resumed = qhl.learn_circuit(circuit, time=0.1, per_step=True, output="run.nc", resume=True)
    assert not stored.complete and resumed.complete and resumed.basis == stored.basis and resumed.basis.unit_cell == 4
    np.testing.assert_allclose(resumed["coefficient"][2], stored["coefficient"][1], atol=1e-6)
    assert np.isnan(resumed["step_miss"][1]) and resumed["step_miss"][2] < 0.05


def test_a_result_of_format_version_4_opens_whole():
    result = qhl.load(DATA / "graph-v4.nc")
    with xr.open_dataset(DATA / "graph-v4.nc", engine="h5netcdf") as stored:
        for name in stored.variables:
            np.testing.assert_array_equal(result[name], stored[name])
    assert "Y Y on each of 17 bonds" in str(result) and result.hamiltonian().to_qiskit().num_qubits == 12
