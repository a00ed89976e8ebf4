"""From a circuit alone to its H_eff."""

import functools
import inspect
import tomllib

import dense
import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from scipy.linalg import expm, logm

import qhl_mps as qhl
from qhl_mps.learning.options import LearnOptions
from qhl_mps.protocols.cut_circuit import CutCircuit
from qhl_mps.study.from_circuit import pose_circuit
from qhl_mps.study.learn_circuit import learn_circuit

pytestmark = pytest.mark.filterwarnings("error::qhl_mps.AccuracyWarning")
DEVICE = {"basis_gates": ["cz", "rz", "sx", "x"], "seed_transpiler": 1}


def ising(sites, ring=False):
    bonds = [("ZZ", [j, (j + 1) % sites], -1.0) for j in range(sites - 1 + ring)]
    return [*(("X", [j], -1.7) for j in range(sites)), *bonds, *(("Z", [j], 0.5) for j in range(sites))]


def disordered(sites, seed=1):
    rng = np.random.default_rng(seed)
    bonds = [*range(0, sites - 1, 2), *range(1, sites - 1, 2)]
    terms = [(letters, [j, j + 1], rng.uniform(0.5, 1.1)) for j in bonds for letters in ("XX", "YY", "ZZ")]
    return terms + [(letter, [j], rng.uniform(-1, 1)) for letter in "ZX" for j in range(sites)]


def trotter(terms, taus, order=1, start=None):
    """A circuit of standard gates. `start` lists the preparation's gates, each as a name and its arguments."""
    circuit = QuantumCircuit(1 + max(max(qubits) for _, qubits, _ in terms))
    for name, *arguments in [("x", 1)] if start is None else start:
        getattr(circuit, name)(*arguments)
    for tau in taus:
        for letters, qubits, coupling in terms if order == 1 else [*terms, *reversed(terms)]:
            getattr(circuit, "r" + letters.lower())(2 * tau * coupling / order, *qubits)
    return circuit


def matrix_of(terms, sites):
    return SparsePauliOp.from_sparse_list(
        [(p, [sites - 1 - q for q in on], c) for p, on, c in terms], sites
    ).to_matrix()


def target_of(problem):
    return sum(dense.layers(problem.experiment.model))


def states_of(problem):
    experiment = problem.experiment
    trajectory = qhl.evolve(experiment.model, experiment.state, experiment.rule, backend=qhl.Exact())
    return [trajectory.state(step) for step in range(len(trajectory.times))]


def assert_same_state(vector, circuit):
    assert abs(np.vdot(vector, Statevector(circuit).reverse_qargs().data)) == pytest.approx(1, abs=1e-9)


STARTS = [
    [],
    [("x", [1, 3])],
    [("h", range(4))],
    [("ry", 0.9, range(4))],
    [("rx", 0.5, 0), ("ry", 2.0, 2), ("h", 3)],
    [("h", 0), ("cx", 0, 1), ("cx", 1, 2), ("x", 3)],
]


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize(("terms", "order"), [(ising(4), 1), (ising(4), 2), (disordered(4)[::-1], 2)])
@pytest.mark.parametrize("level", [None, 1])
def test_state_target_and_steps_are_found(start, terms, order, level):
    circuit = trotter(terms, [0.1] * 3, order, start)
    circuit = circuit if level is None else transpile(circuit, optimization_level=level, **DEVICE)
    problem, _ = pose_circuit(circuit, time=0.3)
    np.testing.assert_allclose(target_of(problem), matrix_of(terms, 4), atol=1e-5)
    states = states_of(problem)
    assert len(states) == 4
    for steps, state in enumerate(states):
        assert_same_state(state, trotter(terms, [0.1] * steps, order, start))


@pytest.mark.slow
@given(st.integers(0, 999), st.integers(1, 4), st.sampled_from([1, 2]), st.sampled_from([0.01, 0.2, 0.7]))
def test_any_order_of_plain_gates_gives_the_target(seed, steps, order, tau):
    terms = disordered(4, seed)
    terms = [terms[k] for k in np.random.default_rng(seed).permutation(len(terms))]
    circuit = trotter(terms, [tau] * steps, order)
    problem, _ = pose_circuit(circuit, time=tau * steps)
    np.testing.assert_allclose(target_of(problem), matrix_of(terms, 4), atol=1e-5)
    assert problem.experiment.rule.step_count() == steps
    assert_same_state(states_of(problem)[-1], circuit)


@pytest.mark.parametrize(("ring", "boundary"), [(True, "periodic"), (False, "open")])
def test_the_chain_and_its_symmetry_are_found(ring, boundary):
    problem, lines = pose_circuit(trotter(ising(6, ring), [0.1] * 2, start=[("x", [1, 3, 5])]), time=0.2)
    model = problem.experiment.model
    assert (model.boundary, model.unit_cell, problem.basis.unit_cell, problem.basis.mirror) == (boundary, 1, 1, True)
    assert "State: the pattern 01, as the circuit prepares it." in lines


def test_even_and_odd_bonds_get_their_own_terms():
    terms = [(letters, [j, (j + 1) % 6], 1.0) for j in (0, 2, 4, 1, 3, 5) for letters in ("XX", "YY", "ZZ")]
    problem, _ = pose_circuit(trotter(terms, [0.1] * 2), time=0.2)
    assert (problem.experiment.model.unit_cell, problem.basis.unit_cell) == (1, 2)
    assert problem.basis.index("XZY@0") != problem.basis.index("XZY@1")


def test_a_long_range_and_strings_of_three_are_in_the_basis():
    terms = [("ZZ", [i, j], 1 / (j - i)) for j in range(7) for i in range(j)] + [("XZY", [1, 2, 4], 0.3)]
    circuit = QuantumCircuit(7)
    circuit.append(PauliEvolutionGate(SparsePauliOp.from_sparse_list(terms, 7), 0.1), range(7))
    problem, _ = pose_circuit(circuit, time=0.1, learn={"support": 1})
    assert problem.experiment.model.boundary == "open"
    assert {"ZIIIIIZ@0", "XZIY@1", "Y@0"} <= set(problem.basis.labels)
    np.testing.assert_allclose(target_of(problem), matrix_of(terms, 7), atol=1e-9)


def test_a_line_under_another_numbering_is_put_in_order_and_the_rule_is_stored(tmp_path):
    qubits, terms = [2, 6, 0, 3], disordered(4)
    circuit = QuantumCircuit(8).compose(trotter(terms, [0.1] * 2), qubits)
    (tmp_path / "c.qasm").write_text(qasm2.dumps(circuit))
    problem, _ = pose_circuit(tmp_path / "c.qasm", time=0.2, state=qhl.pattern("01+0"))
    settings = tomllib.loads(tomli_w.dumps(problem.settings()))
    assert (settings["protocol"]["qubits"], settings["state"]) == (qubits, {"pattern": "100+"})
    np.testing.assert_allclose(target_of(problem), matrix_of(terms, 4), atol=1e-6)

    model = problem.experiment.model
    again = CutCircuit.from_settings(settings["protocol"], model)
    assert again.settings() == problem.experiment.rule.settings()
    assert_same_state(
        qhl.evolve(model, again.prepared_state(), again, backend=qhl.Exact()).state(), trotter(terms, [0.1] * 2)
    )
    circuit.rx(0.1, 0)
    (tmp_path / "c.qasm").write_text(qasm2.dumps(circuit))
    with pytest.raises(qhl.InputError, match="has changed"):
        CutCircuit.from_settings(settings["protocol"], model)


def grid(side):
    pairs = [(j, j + 1) for j in range(side**2) if (j + 1) % side] + [(j, j + side) for j in range(side**2 - side)]
    return trotter([("ZZ", pair, 1.0) for pair in pairs] + [("X", [j], 1.0) for j in range(side**2)], [0.1])


def test_the_backend_suits_the_couplings():
    assert pose_circuit(grid(4))[0].experiment.backend == qhl.Exact()
    assert pose_circuit(trotter(ising(30), [0.1]))[0].experiment.backend.kind == "mps"
    with pytest.raises(qhl.InputError, match="do not form a chain"):
        pose_circuit(grid(5), learn={"per_step": False})


@pytest.mark.parametrize("start", STARTS[2:4])
def test_the_steps_of_an_adaptive_circuit_are_found_with_their_sizes(start):
    problem, _ = pose_circuit(trotter(ising(4), [0.05, 0.15, 0.1], 2, start), time=0.3)
    assert_same_state(states_of(problem)[2], trotter(ising(4), [0.05, 0.15], 2, start))
    times = qhl.evolve(problem.experiment.model, qhl.pattern("0"), problem.experiment.rule, backend=qhl.Exact()).times
    assert times == pytest.approx([0, 0.05, 0.2, 0.3])


def test_a_change_of_basis_for_the_measurements_does_not_relabel_the_target():
    circuit = trotter(ising(4), [0.1] * 2)
    circuit.sdg(0)
    circuit.h([0, 1])
    circuit.measure_all()
    problem, lines = pose_circuit(circuit, time=0.2)
    np.testing.assert_allclose(target_of(problem), matrix_of(ising(4), 4), atol=1e-6)
    assert problem.experiment.state.settings == {"pattern": "0100"}
    assert any("change of basis" in line for line in lines)


def test_steps_can_be_chosen():
    circuit = trotter(ising(4), [0.1] * 4)
    assert_same_state(states_of(pose_circuit(circuit, steps=2)[0])[1], trotter(ising(4), [0.1] * 2))
    with pytest.raises(qhl.InputError, match=r"cannot be cut into 3 steps.*it has 4"):
        pose_circuit(circuit, steps=3)


@pytest.mark.parametrize(("start", "prepares"), [([], False), ([("barrier",)], True)])
def test_in_a_single_step_a_barrier_settles_what_prepares(start, prepares):
    problem, lines = pose_circuit(trotter(ising(4), [0.1], start=[("ry", 0.3, range(4)), *start]))
    assert any(term.letters == "Y" for term, _ in problem.experiment.model.terms) != prepares
    assert any("put a barrier after them" in line for line in lines) != prepares


def test_a_rotation_spelled_out_with_general_gates_is_recognised():
    circuit = QuantumCircuit(3)
    for pair in [(0, 1), (1, 2)] * 2:
        circuit.compose(
            transpile(trotter([("XX", [0, 1], 0.7)], [0.1], start=[]), basis_gates=["u", "cx"]), pair, inplace=True
        )
        circuit.u(0.3, 0.4, 1.1, pair[1])
        circuit.u(-0.3, -1.1, -0.4, pair[1])
        circuit.rz(0.1, pair[0])
    expected = [("XX", [0, 1], 0.7), ("XX", [1, 2], 0.7), ("Z", [0], 0.5), ("Z", [1], 0.5)]
    np.testing.assert_allclose(target_of(pose_circuit(circuit, time=0.2)[0]), matrix_of(expected, 3), atol=1e-5)


@pytest.mark.parametrize(
    ("terms", "taus"),
    [
        ([(letters, [j, j + 1], 1.0) for j in range(3) for letters in ("XX", "YY", "ZZ")], [0.6]),
        (ising(4)[:7], [0.3] * 8),
    ],
)
def test_large_compiled_angles_draw_a_warning(terms, taus):
    with pytest.warns(qhl.AccuracyWarning, match="misread"):
        pose_circuit(transpile(trotter(terms, taus), optimization_level=1, **DEVICE))


def test_gates_given_as_matrices_are_read():
    bond = [("XZ", [0, 1], 0.8), ("Y", [0], 0.5)]
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.unitary(expm(-0.2j * matrix_of(bond, 2)), [1, 0])
    problem, _ = pose_circuit(circuit, time=0.2)
    np.testing.assert_allclose(target_of(problem), matrix_of(bond, 2), atol=1e-6)
    assert problem.experiment.state.settings == {"pattern": "10"}
    assert_same_state(states_of(problem)[-1], circuit)


def test_without_a_readable_target_a_model_is_asked_for(tmp_path):
    circuit = random_circuit(4, 8, max_operands=2, seed=2)
    with pytest.raises(qhl.InputError, match="--model"):
        pose_circuit(circuit)
    (tmp_path / "h.txt").write_text("1.0 [Z0 Z1] + 0.5 [X1] + 0.2 [Y3]")
    with pytest.warns(qhl.AccuracyWarning, match="all of them count as evolution"):
        problem, _ = pose_circuit(circuit, model=tmp_path / "h.txt")
    assert_same_state(states_of(problem)[-1], circuit)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"time": 0}, "time"),
        ({"steps": 0}, "steps"),
        ({"model": qhl.ising(5)}, "4 qubits"),
        ({"model": 3}, "model"),
        ({"backend": "exact"}, "backend"),
        ({"support": 0}, "support"),
        ({"resume": True}, "output"),
    ],
)
def test_bad_arguments_are_refused(given, cause):
    with pytest.raises(qhl.InputError, match=cause):
        learn_circuit(trotter(ising(4), [0.1]), **given)


@pytest.mark.parametrize("level", [2, 3])
@pytest.mark.slow
def test_rebuilt_blocks_give_the_state_the_steps_and_the_target(level):
    terms, device = (
        disordered(5),
        DEVICE
        | {"basis_gates": ["cx", "u"], "coupling_map": CouplingMap.from_line(7), "initial_layout": [6, 5, 3, 2, 1]},
    )
    circuit = trotter(terms, [0.1] * 4)
    problem, _ = pose_circuit(transpile(circuit, optimization_level=level, **device), time=0.4)
    assert problem.experiment.state.settings == {"pattern": "01000"}
    assert problem.experiment.rule.step_count() == 4
    np.testing.assert_allclose(target_of(problem), matrix_of(terms, 5), atol=1e-5)
    assert_same_state(states_of(problem)[-1], circuit)


def test_rebuilt_blocks_give_the_same_h_eff():
    circuit = trotter(disordered(4), [0.1] * 3)
    plain = learn_circuit(circuit, time=0.3, at=[3]).hamiltonian().to_qiskit()
    rebuilt = learn_circuit(transpile(circuit, basis_gates=["cx", "u"], optimization_level=3), time=0.3)
    assert abs((plain - rebuilt.hamiltonian().to_qiskit()).simplify().coeffs).max() < 1e-4


def test_learn_circuit_names_every_key_of_learn():
    assert set(LearnOptions.model_fields) <= set(inspect.signature(learn_circuit).parameters)


@pytest.mark.slow
def test_the_errors_of_a_fine_circuit_are_resolved(tmp_path):
    terms, path = ising(6, ring=True), tmp_path / "c.qasm"
    path.write_text(qasm3.dumps(trotter(terms, [0.05] * 10, order=2, start=[("ry", 1.0, range(6))])))
    step = Operator(trotter(terms, [0.05], order=2, start=[])).reverse_qargs().data
    floquet = 1j * logm(step) / 0.05
    learn = functools.partial(learn_circuit, path, time=0.5, at=[10], output=tmp_path / "out.nc")
    result = learn()
    error = (result["coefficient"] - result["target_coefficient"]).sel(step=10)
    for label in ("ZXZ", "YY", "ZZ"):
        expected = np.vdot(dense.string(label, 0, 6), floquet - matrix_of(terms, 6)).real / 2**6
        assert float(error.sel(term=label)) == pytest.approx(expected, rel=0.1)
    assert learn(resume=True).dataset["loss"][10] == result["loss"][10]


@pytest.mark.slow
def test_a_run_resumes_whatever_the_order_of_its_layers(tmp_path):
    circuit, path = trotter(ising(4), [0.1] * 3), tmp_path / "run.nc"
    model = learn_circuit(circuit, time=0.3, at=[]).model
    learn_circuit(circuit, time=0.3, at=[1], model=model.model_copy(update={"layers": model.layers[::-1]}), output=path)
    assert learn_circuit(circuit, time=0.3, at=[1, 3], output=path, resume=True).fitted_steps == [1, 3]


def test_a_hopeless_width_is_refused_before_the_steps_are_sought(tmp_path):
    (tmp_path / "wide.qasm").write_text("OPENQASM 3; qubit[100000] q; rx(0.1) q;")
    with pytest.raises(qhl.InputError, match="100,000 qubits in use"):
        learn_circuit(tmp_path / "wide.qasm")
