"""Circuits that are easy to misread. Only the reading is checked here, and nothing is fitted."""

import numpy as np
import pytest
import qiskit
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import pauli_twirl_2q_gates
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_statevector
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import CouplingMap
from scipy.linalg import expm

import qhl_mps as qhl
from qhl_mps.circuits.decomposition import Wishes, decomposition_of
from qhl_mps.circuits.rotations import merged, undone
from qhl_mps.formats.circuits import load_circuit
from qhl_mps.operators.actions import Rotation
from qhl_mps.operators.ansatz import Ansatz
from qhl_mps.operators.chain import Chain
from qhl_mps.operators.folding import words_of_model
from qhl_mps.operators.pauli import Word
from qhl_mps.protocols.cut_circuit import CutCircuit
from qhl_mps.protocols.numbering import Numbering
from qhl_mps.study.circuit_reading import read_whole_circuit

pytestmark = pytest.mark.filterwarnings("error::qhl_mps.AccuracyWarning")
QUBITS = range(4)
DEVICE = {"basis_gates": ["cz", "rz", "sx", "x"], "seed_transpiler": 1}


def circuit_of(*gates, qubits=4):
    circuit = QuantumCircuit(qubits)
    for name, *arguments in gates:
        getattr(circuit, name)(*arguments)
    return circuit


def step(zz=0.2, x=0.14):
    return [("rzz", zz, [0, 1, 2], [1, 2, 3]), ("rx", x, QUBITS)]


STEPS = step() * 4


def read(circuit, time=0.4, steps=None, model=None, state=None):
    return read_whole_circuit(circuit, time, steps, model, state)


def by_letters(angles):
    """The angle of each kind of word, which must be the same everywhere."""
    kinds = {}
    for word, angle in angles.items():
        assert kinds.setdefault(word.letters, angle) == pytest.approx(angle), word
    return {letters: angle for letters, angle in kinds.items() if abs(angle) > 1e-9}


def target(found):
    return by_letters(words_of_model(found.model))


def action(found, index):
    return found.rule.actions(found.model, index, 1.0)[0]


def own_angles(gates):
    angles = {}
    for word, angle in gates.rotations:
        angles[word] = angles.get(word, 0) + angle
    return by_letters(angles)


def assert_state(found, steps, circuit):
    state = qhl.evolve(found.model, found.state, found.rule, backend=qhl.Exact()).state(steps)
    assert abs(np.vdot(state, Statevector(circuit).reverse_qargs().data)) == pytest.approx(1, abs=1e-9)


def assert_the_steps(found, preparation):
    assert target(found) == pytest.approx({"ZZ": 1, "X": 0.7})
    assert found.rule.step_count() == 4
    assert_state(found, 0, circuit_of(*preparation))
    assert_state(found, 3, circuit_of(*preparation, *step() * 3))


GIVENS = [("x", [0, 2]), ("cx", [1, 3], [0, 2]), ("cry", 0.4, [0, 2], [1, 3]), ("cx", [1, 3], [0, 2])]
ANSATZ = [("ry", 0.3, [0, 2]), ("ry", 1.1, [1, 3]), ("cx", [0, 1, 2], [1, 2, 3]), ("ry", 0.7, QUBITS)]
VECTOR = [("prepare_state", random_statevector(16, seed=1))]


@pytest.mark.parametrize("barrier", [[], [("barrier",)]])
@pytest.mark.parametrize("preparation", [GIVENS, ANSATZ, ANSATZ * 5, VECTOR])
def test_an_entangling_preparation_is_no_part_of_the_steps(preparation, barrier):
    assert_the_steps(read(circuit_of(*preparation, *barrier, *STEPS)), preparation)


def test_a_barrier_sets_apart_a_preparation_that_looks_like_a_step():
    preparation = [("h", QUBITS), *step(0.35, 0.3)]
    assert_the_steps(read(circuit_of(*preparation, ("barrier",), *STEPS)), preparation)


def test_a_given_state_replaces_the_whole_preparation():
    found = read(circuit_of(*GIVENS, *STEPS), state=qhl.pattern("0+"))
    assert_the_steps(found, [("h", [1, 3])])


def test_an_echo_of_the_preparation_sets_the_measurement():
    circuit = circuit_of(*ANSATZ, *STEPS).compose(circuit_of(*ANSATZ).inverse())
    circuit.measure_all()
    assert_the_steps(read(circuit), ANSATZ)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_coupling_that_is_a_clifford_gate(count):
    found = read(circuit_of(*step(-np.pi / 2, 0.3) * count), time=count)
    assert target(found) == pytest.approx({"ZZ": -np.pi / 4, "X": 0.15})
    assert found.rule.step_count() == count
    assert own_angles(action(found, 0)) == pytest.approx({"ZZ": -np.pi / 4, "X": 0.15})
    assert action(found, 0) is action(found, count - 1)


@pytest.mark.parametrize("measured", [[], [("measure_all",)]])
def test_closing_gates_that_change_no_measurement_are_changes_of_basis(measured):
    flipped = [("rzz", 0.2, [0, 1, 2], [1, 2, 3]), ("rx", 0.14, [0, 2]), ("rx", -0.14, [1, 3])]
    found = read(circuit_of(("y", [1, 3]), *flipped * 4, ("z", [1, 3]), *measured))
    assert_the_steps(found, [("x", [1, 3])])


@pytest.mark.parametrize("preparation", [[("ry", np.pi / 2, QUBITS)], [("h", QUBITS)]])
@pytest.mark.parametrize("closing", [("rx", np.pi / 2, QUBITS), ("h", QUBITS), ("ry", 0.6, [0, 1])])
def test_written_closing_gates_are_dropped(preparation, closing):
    found = read(circuit_of(*preparation, *STEPS, closing, ("measure_all",)))
    assert_the_steps(found, preparation)
    assert any("Dropped the closing gates" in line for line in found.lines)


def test_a_rival_is_named_and_a_model_or_a_barrier_settles_it():
    """Once compiled, ZZ + X between two layers of H is the same list of gates as XX + Z."""
    hadamards = ("h", QUBITS)
    circuit = transpile(circuit_of(hadamards, *STEPS, hadamards, ("measure_all",)), optimization_level=1, **DEVICE)
    with pytest.warns(qhl.AccuracyWarning, match=r"XX 0\.1, Z 0\.07.*nearly as likely.*ZZ 0\.1, X 0\.07"):
        read(circuit)
    assert_the_steps(read(circuit, model=qhl.Model(4, "open", [{"ZZ": 1}, {"X": 0.7}])), [hadamards])
    fenced = circuit_of(hadamards, ("barrier",), *STEPS, ("barrier",), hadamards, ("measure_all",))
    assert_the_steps(read(transpile(fenced, optimization_level=1, **DEVICE)), [hadamards])


@pytest.mark.parametrize("level", [None, 1])
@pytest.mark.parametrize("shares", [(np.arange(6) + 0.5) / 6, np.arange(1, 7) / 6])
def test_a_ramp_is_cut_into_steps_with_their_own_targets(shares, level):
    circuit = circuit_of(("h", QUBITS), *(gate for s in shares for gate in step(-0.3 * s, -0.3 * (1 - s))))
    found = read(circuit if level is None else transpile(circuit, optimization_level=level, **DEVICE), time=6)
    assert target(found) == pytest.approx({"ZZ": -0.15 * shares.mean(), "X": -0.15 * (1 - shares.mean())})
    for index, s in enumerate(shares):
        expected = {letters: angle for letters, angle in {"ZZ": -0.15 * s, "X": -0.15 * (1 - s)}.items() if angle}
        assert own_angles(action(found, index)) == pytest.approx(expected)
    assert qhl.evolve(found.model, found.state, found.rule, backend=qhl.Exact()).taus == pytest.approx([1] * 6)
    assert_state(found, 6, circuit)


def test_a_ramp_that_starts_from_zero_keeps_its_first_step():
    found = read(
        circuit_of(("h", QUBITS), *(gate for s in np.linspace(0, 1, 5) for gate in step(0.3 * s, 0.3 - 0.3 * s)))
    )
    assert found.rule.step_count() == 5
    assert own_angles(action(found, 0)) == pytest.approx({"X": 0.15})


@pytest.mark.parametrize(("count", "groups"), [(2, 1), (6, 3), (7, 3)])
def test_kicks_are_taken_together(count, groups):
    kicked = [("rx", 0.95 * np.pi, QUBITS), ("rzz", 0.5, [0, 1, 2], [1, 2, 3]), ("rz", 0.2, QUBITS)]
    found = read(circuit_of(("ry", 0.9, QUBITS), *kicked * count), time=count)
    assert found.rule.step_count() == groups
    assert target(found) == pytest.approx({"X": -0.025 * np.pi, "ZZ": 0.25})
    assert max(abs(angle) for _, angle in action(found, 0).rotations) == pytest.approx(0.25)
    assert any("taken together" in line for line in found.lines)
    assert any("are dropped" in line for line in found.lines) == bool(count % 2)
    assert_state(found, groups, circuit_of(("ry", 0.9, QUBITS), *kicked * 2 * groups))


def test_quarter_turns_cancel_over_four_steps_and_draw_a_warning_in_fewer():
    found = read(circuit_of(("x", 1), *step(0.2, np.pi / 2 + 0.04) * 8), time=8)
    assert target(found) == pytest.approx({"ZZ": 0.05, "YY": 0.05, "X": 0.02})
    assert_state(found, 1, circuit_of(("x", 1), *step(0.2, np.pi / 2 + 0.04) * 4))
    with pytest.warns(qhl.AccuracyWarning, match="no local Hamiltonian"):
        read(circuit_of(*step(0.2, np.pi / 2 + 0.04) * 3))


def test_steps_can_be_chosen_wherever_they_exist():
    ramp = [gate for s in range(1, 7) for gate in step(0.04 * s, 0.3)]
    assert_state(read(circuit_of(*GIVENS, *ramp), steps=3), 1, circuit_of(*GIVENS, *ramp[:4]))
    kicks = step(0.2, 3.0) * 4
    assert target(read(circuit_of(*kicks), time=4, steps=4)) == pytest.approx({"ZZ": 0.1, "X": 1.5})
    with pytest.raises(qhl.InputError, match=r"cannot be cut into 2 steps.*it has 5"):
        read(circuit_of(*step() * 5), steps=2)


def test_steps_of_gates_that_are_given_as_matrices_are_cut_exactly():
    bond = expm(-0.1j * SparsePauliOp(["ZX", "IY"], [1.0, 0.5]).to_matrix())
    one = [*(("unitary", bond, [j, j + 1]) for j in (0, 2, 1)), ("rz", 0.1, QUBITS)]
    found = read(circuit_of(("x", 1), *one * 3))
    assert (found.rule.step_count(), action(found, 0).rotations) == (3, None)
    assert_state(found, 2, circuit_of(("x", 1), *one * 2))


@pytest.mark.parametrize("reps", [1, 2])
def test_the_stages_of_a_fourth_order_formula_are_no_steps(reps):
    terms = [("X", [j], 0.7) for j in QUBITS] + [("ZZ", [j, j + 1], 1.0) for j in range(3)]
    gate = PauliEvolutionGate(SparsePauliOp.from_sparse_list(terms, 4), 0.4, synthesis=SuzukiTrotter(4, reps=reps))
    found = read(circuit_of(("x", 1), ("append", gate, QUBITS)))
    assert (target(found), found.rule.step_count()) == (pytest.approx({"ZZ": 1, "X": 0.7}), reps)


def test_equal_steps_that_are_spelled_differently():
    plain = circuit_of(("x", 1), *STEPS)
    twirled = pauli_twirl_2q_gates(transpile(plain, basis_gates=["cx", "rz", "sx", "x"], optimization_level=1), seed=1)
    ecr = {"basis_gates": ["ecr", "rz", "sx", "x"], "coupling_map": CouplingMap([[0, 1], [2, 1], [2, 3]])}
    reversed_cx = transpile(plain, optimization_level=1, initial_layout=list(QUBITS), **ecr)
    level = 1 if qiskit.__version__.startswith("2.4.") else 2  # that one's level 2 rebuilds every block
    for circuit in (twirled, reversed_cx, transpile(plain, optimization_level=level, **DEVICE)):
        assert_the_steps(read(circuit), [("x", 1)])


def test_a_long_turn_is_read_as_written_and_a_wrapped_one_is_not():
    found = read(circuit_of(*[*step(), ("rz", -4, QUBITS)] * 3), time=3)
    assert target(found)["Z"] == pytest.approx(-2)
    found = read(circuit_of(*[*step(), ("rz", 2 * np.pi - 0.1, QUBITS)] * 3), time=3)
    assert target(found)["Z"] == pytest.approx(-0.05)


def test_idle_qubits_are_left_out(tmp_path):
    qasm2.dump(circuit_of(("x", [4, 5, 6]), *STEPS, ("x", [4, 5, 6]), qubits=7), tmp_path / "c.qasm")
    found = read(tmp_path / "c.qasm")
    assert (found.model.sites, found.rule.qubits) == (4, (0, 1, 2, 3))
    assert_the_steps(found, [])
    assert CutCircuit.from_settings(found.rule.settings(), found.model).settings() == found.rule.settings()
    assert read(tmp_path / "c.qasm", model=found.model).rule.qubits == (0, 1, 2, 3)


def test_the_users_qubits_are_named_everywhere():
    one = [("rzz", 0.2, 4, 1), ("rxx", 0.4, 1, 3), ("rzz", 0.2, 4, 5), ("ry", 0.1, [1, 3, 4, 5])]
    found = read(circuit_of(*one * 2, qubits=6), time=0.2)
    assert {"  ZZ 1 on qubits 1-4, 4-5", "  XX 2 on qubits 1-3"} <= set(found.lines)
    numbering = Numbering(found.rule.qubits)
    assert numbering.qubits == (3, 1, 4, 5)
    assert [numbering.term_name("XIY@0", 4), numbering.term_name("XZ", 1)] == ["X3 Y4", "X3 Z1, ..."]
    ansatz = numbering.ansatz_on_qubits(Ansatz(Chain(4, "open"), [[(Word((0, 1), "XZ"), 1.0)]]))
    assert (ansatz.words, ansatz.chain.length) == ((Word((1, 3), "ZX"),), 6)


def test_the_hamiltonian_of_a_result_acts_on_the_users_qubits():
    circuit = circuit_of(*[("rzz", 0.02, [1, 3], [3, 4]), ("rx", 0.01, [1, 3, 4])] * 2, qubits=5)
    result = qhl.learn_circuit(circuit, time=0.02, at=[2])
    learned = expm(-0.02j * result.hamiltonian().to_qiskit().to_matrix())
    assert abs(np.vdot(learned, Operator(circuit).data)) / 32 == pytest.approx(1, abs=1e-7)


def xxz_step():
    bonds = [
        (name, angle, [j], [j + 1])
        for j in (0, 2, 4, 1, 3)
        for name, angle in [("rxx", 0.2), ("ryy", 0.2), ("rzz", 0.1)]
    ]
    return circuit_of(*bonds, ("rx", 0.14, range(6)), qubits=6)


XXZ = qhl.Model(6, "open", [{"XX": 1}, {"YY": 1}, {"ZZ": 0.5}, {"X": 0.7}])


def test_rebuilt_steps_are_not_given_the_models_symmetry():
    rebuilt = transpile(xxz_step(), basis_gates=["cx", "u"], optimization_level=2, seed_transpiler=1)
    assert qhl.Circuits([(0.1, rebuilt)]).bound_to(XXZ).symmetry(XXZ).unit_cell in (2, 6)


@pytest.mark.parametrize("level", [None, 1])
def test_the_steps_of_a_circuits_rule_carry_their_rotations(level):
    circuit = xxz_step() if level is None else transpile(xxz_step(), optimization_level=level, **DEVICE)
    rule = qhl.Circuits([(0.1, circuit), (0.2, circuit)]).bound_to(XXZ)
    first, second = (rule.actions(XXZ, index, 0.1)[0] for index in (0, 1))
    assert first is second
    assert own_angles(first) == pytest.approx({"XX": 0.1, "YY": 0.1, "ZZ": 0.05, "X": 0.07})
    product = circuit_of(
        *(("unitary", turn.gate().matrix, turn.word.sites[::-1]) for turn in first.rotations), qubits=6
    )
    assert Operator(product).equiv(Operator(circuit))


def test_a_compiled_pauli_evolution_gate_keeps_its_steps():
    """Qiskit weaves these terms into a network of Clifford gates, if the device couples all its qubits."""
    bonds = [*range(0, 19, 2), *range(1, 19, 2)]
    terms = [(letters, [j, j + 1], value) for j in bonds for letters, value in {"XX": 1, "YY": 1, "ZZ": 0.5}.items()]
    gate = PauliEvolutionGate(SparsePauliOp.from_sparse_list(terms, 20), 0.5, synthesis=SuzukiTrotter(2, reps=5))
    circuit = transpile(circuit_of(("x", range(0, 20, 2)), ("append", gate, range(20)), qubits=20), **DEVICE)
    model = qhl.Model(20, "open", [{"XX": 1}, {"YY": 1}, {"ZZ": 0.5}])
    for found in (read(circuit, 0.5), read(circuit, 0.5, 5, model, qhl.pattern("10"))):
        assert (found.rule.step_count(), found.state.settings) == (5, {"pattern": "10"})
        assert own_angles(action(found, 0)) == pytest.approx({"XX": 0.1, "YY": 0.1, "ZZ": 0.05})


def angles_of(found, letters):
    return [own_angles(action(found, index)).get(letters, 0) for index in range(found.rule.step_count())]


@pytest.mark.parametrize("steps", [None, 8])
@pytest.mark.parametrize("level", [None, 1])
def test_a_drive_that_starts_at_zero_is_cut_at_its_barriers(steps, level):
    drive = 0.1 * np.sin(np.pi * np.arange(8) / 8) ** 2
    circuit = circuit_of(*(gate for x in drive for gate in [*step(0.2, 2 * x), ("barrier",)]))
    found = read(circuit if level is None else transpile(circuit, optimization_level=level, **DEVICE), steps=steps)
    assert angles_of(found, "X") == pytest.approx(drive)


@pytest.mark.parametrize("level", [None, 1, 2])
@pytest.mark.parametrize("fields", [[0.07] * 4, [0.02, 0.04, 0.06, 0.08]])
def test_the_outer_marked_steps_may_hold_the_preparation_and_the_closing(level, fields):
    parts = [gate for x in fields for gate in [("barrier",), *step(0.2, 2 * x)]]
    circuit = circuit_of(("x", [0, 2]), *parts[1:], ("rx", np.pi / 2, QUBITS), ("measure_all",))
    found = read(circuit if level is None else transpile(circuit, optimization_level=level, **DEVICE))
    assert angles_of(found, "X") == pytest.approx(fields)
    if level == 2:  # the closing is fused with the last block
        assert any("names of the axes" in line for line in found.lines)
    else:
        assert_state(found, 0, circuit_of(("x", [0, 2])))


ERRATIC = [0.03, 0.2, 0.0, 0.11, 0.02]


def test_the_rounds_of_a_loop_are_the_steps(in_tmp):
    program = f"""OPENQASM 3; qubit[4] q; h q;
        for float x in {{{", ".join(map(str, ERRATIC))}}} {{
            for int j in [0:2] {{ rzz(0.2) q[j], q[j + 1]; }}
            rx(2 * x) q;
        }}"""
    (in_tmp / "c.qasm").write_text(program)
    found = read("c.qasm", model=qhl.Model(4, "open", [{"ZZ": 1}, {"X": 0.72}]))
    assert angles_of(found, "X") == pytest.approx(ERRATIC)
    assert_state(found, 0, circuit_of(("h", QUBITS)))


def test_the_calls_of_a_gate_are_the_steps():
    calls = [("append", circuit_of(*step(0.2, 2 * x)[::-1]).to_gate(), QUBITS) for x in ERRATIC]
    found = read(circuit_of(("rx", 0.1, QUBITS), *calls))
    assert angles_of(found, "X") == pytest.approx(ERRATIC)
    assert_state(found, 0, circuit_of(("rx", 0.1, QUBITS)))


@pytest.mark.parametrize("steps", [None, 6])
@pytest.mark.parametrize("between", [[], [("barrier",)]])
def test_a_ramp_keeps_its_ends_when_their_zero_angles_are_left_out(steps, between):
    shares = np.linspace(0, 1, 6)
    gates = (gate for s in shares for gate in [*step(0.2 * s, 0.2 * (1 - s)), *between] if gate[1:2] != (0,))
    found = read(circuit_of(*gates), steps=steps)
    assert angles_of(found, "ZZ") == pytest.approx(0.1 * shares)
    assert angles_of(found, "X") == pytest.approx(0.1 * (1 - shares))


def test_there_and_back():
    there = circuit_of(*step() * 3)
    found = read(circuit_of(("x", 1)).compose(there).compose(circuit_of(("barrier",))).compose(there.inverse()), 0.6)
    assert angles_of(found, "ZZ") == pytest.approx([0.1] * 3 + [-0.1] * 3)
    assert target(found) == pytest.approx({"ZZ": 1, "X": 0.7})
    assert_state(found, 6, circuit_of(("x", 1)))


def test_an_echo_of_clifford_couplings_is_refused_with_the_cause():
    layers = [[("rx", 1.2, QUBITS), ("rz", 0.8, QUBITS), ("cz", *bonds)] for bonds in [([0, 2], [1, 3]), (1, 2)]]
    there = circuit_of(*(gate for layer in layers * 5 for gate in [*layer, ("barrier",)]))
    with pytest.raises(qhl.InputError, match=r"as in an echo.*neither cancel nor repeat"):
        read(there.compose(circuit_of(("rx", 0.3, 1))).compose(there.inverse()))


def test_hopping_with_a_phase():
    def hop(j):
        turns = [("rz", np.pi / 4, j), ("rz", -np.pi / 4, j + 1)]
        return [*turns, ("rxx", -0.15, j, j + 1), ("ryy", -0.15, j, j + 1), *((g, -a, q) for g, a, q in turns)]

    one = [gate for j in (0, 2, 1) for gate in hop(j)]
    found = read(circuit_of(("x", 1), *one * 4))
    assert target(found) == pytest.approx({"XY": -0.75, "YX": 0.75})
    assert_state(found, 3, circuit_of(("x", 1), *one * 3))


CONTROLLED = {((j, j + 1), "ZZ"): 0.5 for j in (1, 2)} | {((0, j, j + 1), "ZZZ"): -0.5 for j in (1, 2)}
CONTROLLED |= {((j,), "X"): 0.35 for j in (1, 2, 3)} | {((0, j), "ZX"): -0.35 for j in (1, 2, 3)}


@pytest.mark.parametrize("annotated", [False, True])
def test_a_controlled_step_has_the_controlled_terms(annotated):
    gate = circuit_of(("rzz", 0.2, [0, 1], [1, 2]), ("rx", 0.14, range(3)), qubits=3).to_gate()
    circuit = circuit_of(("h", 0), *[("barrier",), ("append", gate.control(annotated=annotated), QUBITS)] * 3)
    found = read(
        circuit,
        0.3,
        model=qhl.model_from_qiskit(SparsePauliOp.from_sparse_list([(p, q, c) for (q, p), c in CONTROLLED.items()], 4)),
    )
    assert found.rule.step_count() == 3
    assert {
        (word.sites, word.letters): round(10 * angle, 6) for word, angle in action(found, 0).rotations
    } == CONTROLLED
    assert_state(found, 3, circuit)


def test_a_controlled_step_in_openqasm(in_tmp):
    program = """OPENQASM 3; include "stdgates.inc"; qubit[4] q;
        gate step a, b, c {
            cx a, b; rz(0.2) b; cx a, b; cx b, c; rz(0.2) c; cx b, c;
            rx(0.14) a; rx(0.14) b; rx(0.14) c;
        }
        h q[0];
        for int m in [1:3] { ctrl @ step q[0], q[1], q[2], q[3]; }"""
    (in_tmp / "c.qasm").write_text(program)
    found = decomposition_of(load_circuit("c.qasm"), QUBITS, Wishes())
    assert len(found.steps) == 3
    assert {tuple(word): round(angle / 0.3, 6) for word, angle in found.angles.items()} == CONTROLLED


def test_barriers_follow_their_gates_through_routing():
    circuit = circuit_of(*step(0.7, 0.6), ("barrier",), *step(), ("barrier",))
    device = {"coupling_map": CouplingMap.from_line(7), "initial_layout": [0, 2, 4, 6]}
    found = read(transpile(circuit, optimization_level=1, **device, **DEVICE), 0.1)
    assert (target(found), found.rule.step_count()) == (pytest.approx({"ZZ": 1, "X": 0.7}), 1)
    assert_state(found, 0, circuit_of(*step(0.7, 0.6)))


def with_z_ejected(keeps_the_last):
    """As Cirq's eject_z leaves the steps with a Z field: each X turns about an axis that the Z rotations have moved."""
    gates = [gate for m in range(4) for gate in [step()[0], ("r", 0.14, -0.1 * m, QUBITS)]]
    return circuit_of(*gates, *[("rz", 0.4, QUBITS)] * keeps_the_last, ("measure_all",))


def test_z_rotations_that_were_pushed_to_the_end():
    assert target(read(with_z_ejected(True))) == pytest.approx({"ZZ": 1, "X": 0.7, "Z": 0.5})
    with pytest.warns(qhl.AccuracyWarning, match="eject_z"):
        read(with_z_ejected(False))


@pytest.mark.parametrize("seed", range(6))
def test_any_rotations_about_the_models_terms_are_one_proved_step(seed):
    rng = np.random.default_rng(seed)
    layers = [[Word((j, j + 1), "ZZ") for j in range(3)], [Word((j,), "X") for j in QUBITS]][:: (-1) ** seed]
    factors = rng.uniform(-0.3, 0.5, 9 + seed // 2)
    rotations = [Rotation(word, factor) for k, factor in enumerate(factors) for word in layers[k % 2]]
    gates = [("r" + word.letters.lower(), 2 * angle, *word.sites) for word, angle in rotations]
    model = {word: 1.0 for layer in layers for word in layer}
    circuit = load_circuit(circuit_of(("x", 1), ("ry", 0.9, 2), *gates, ("h", 0), ("measure_all",)))
    found = decomposition_of(circuit, QUBITS, Wishes(None, model))
    assert (len(found.steps), found.is_proved, found.doubts) == (1, True, [])
    assert not merged(undone(rotations) + list(found.steps[0].rotations))
