"""`improve` as a user meets it. The truth is from Qiskit's matrices of the file that was written."""

import warnings

import numpy as np
import pytest
import scipy.linalg
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qpy, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit.transpiler import CouplingMap

import qhl_mps as qhl
from qhl_mps.improving import goals, judging, search


@pytest.fixture(autouse=True)
def few_starts(monkeypatch):
    first, *later = search._ROUNDS
    rounds = [first._replace(entrants=8), *(rules._replace(entrants=1, iterations=6) for rules in later)]
    monkeypatch.setattr(search, "_ROUNDS", rounds)


def operator(terms):
    return SparsePauliOp.from_sparse_list(terms, 1 + max(max(sites) for _, sites, _ in terms))


def ising(bonds, scale=1.0):
    fields = [("X", [qubit], scale * (1.1 + 0.1 * (qubit % 3))) for qubit in range(1 + np.max(bonds))]
    return operator(fields + [("ZZ", bond, scale * (1 - 0.15 * (k % 4))) for k, bond in enumerate(bonds)])


ISING = ising([(0, 1), (1, 2), (1, 3), (3, 4), (2, 4)])
UNEVEN = operator(
    [("X", [q], field) for q, field in enumerate([1.0, 3.1, 2.0, 0.8, 2.7, 1.5])]
    + [("ZZ", [q, (q + 1) % 6], 1.0) for q in range(6)]
)
XXZ = operator(
    [(p, [q, q + 1], c + 0.1 * q) for q in (0, 2, 1) for p, c in (("XX", 0.6), ("YY", 0.6), ("ZZ", 1.0))]
    + [("Z", [q], 0.4 * q - 0.5) for q in range(4)]
)
STRINGS = operator(
    [("XZY", [0, 1, 2], 0.7), ("XZY", [1, 2, 3], -0.5), ("ZX", [2, 3], 0.4), *(("Z", [q], 1.0) for q in range(4))]
)


def trotter(model, time, steps, order=2):
    formula = LieTrotter(reps=steps) if order == 1 else SuzukiTrotter(order, reps=steps)
    return formula.synthesize(PauliEvolutionGate(model, time))


def unitary(circuit):
    return Operator(circuit.remove_final_measurements(inplace=False)).data


def average_loss(circuit, model, time, before=None, after=None):
    exact = scipy.linalg.expm(-1j * time * model.to_matrix())
    exact = exact if before is None else exact @ unitary(before)
    exact = exact if after is None else unitary(after) @ exact
    return -np.log(abs(np.vdot(exact, unitary(circuit)) / len(exact)) ** 2)


def pairs(circuit):
    wide = (instruction for instruction in circuit.data if instruction.name != "barrier")
    return [frozenset(circuit.find_bit(q).index for q in one.qubits) for one in wide if len(one.qubits) == 2]


def depth(circuit):
    return circuit.depth(lambda instruction: len(instruction.qubits) == 2 and instruction.name != "barrier")


def measurements(circuit):
    def named(bit):
        ((register, index),) = circuit.find_bit(bit).registers
        return register.name, index

    return [(named(one.qubits[0]), named(one.clbits[0])) for one in circuit.data if one.name == "measure"]


def written(better, folder):
    better.save(folder / "better.qasm", force=True)
    return qasm2.load(folder / "better.qasm")  # it knows no more than the original qelib1.inc


@pytest.mark.filterwarnings("ignore:From your own start")
@pytest.mark.parametrize(
    ("model", "time", "steps", "order", "gain"),
    [
        pytest.param(ISING, 0.7, 7, 2, 50, id="a prime number of steps"),
        pytest.param(ISING, 0.5, 5, 1, 1000, id="first order"),
        pytest.param(ISING, 1.0, 2, 4, 5, id="fourth order"),
        pytest.param(UNEVEN, 0.8, 8, 2, 800, id="strong disorder"),
        pytest.param(XXZ, 0.6, 4, 2, 2, id="three layers"),
        pytest.param(STRINGS, 0.8, 4, 2, 2, id="long strings"),
        pytest.param(ISING * 1e6, 0.4e-6, 4, 2, 10, id="another unit"),
        pytest.param(ising([(0, 1), (1, 2)]), 5.0, 31, 2, 50, id="a repeated block"),
    ],
)
def test_the_written_file_is_as_much_better_as_is_claimed(model, time, steps, order, gain, tmp_path):
    old = trotter(model, time, steps, order)
    better = qhl.improve(old, time=time)
    new = written(better, tmp_path)
    for outlook, circuit in ((better.before, old), (better.after, new)):
        claimed = float(outlook["average_loss"][-1]) * model.num_qubits
        assert claimed == pytest.approx(average_loss(circuit, model, time), rel=1e-3, abs=1e-13)
    assert average_loss(new, model, time) < average_loss(old, model, time) / gain
    assert set(pairs(new)) <= set(pairs(old))
    assert len(pairs(new)) <= len(pairs(old))
    assert depth(new) <= depth(old)
    assert "not at the times between" in repr(better)


def test_registers_preparation_and_measurements_are_kept(tmp_path):
    left, right, bits = QuantumRegister(2, "left"), QuantumRegister(5, "right"), ClassicalRegister(3, "bits")
    start = QuantumCircuit(left, right)
    start.h(2)
    start.cx(2, 0)
    start.u(0.3, 0.9, -0.4, 5)
    start.ry(0.7, 3)  # it takes no part in the steps, and qubit 4 is idle
    places = [5, 0, 6, 2, 1]
    old = QuantumCircuit(left, right, bits).compose(start)
    old.barrier()
    old.compose(trotter(ISING, 0.4, 4), places, inplace=True)
    old.barrier()
    ending = QuantumCircuit(7)
    ending.h(6)
    old.compose(ending, inplace=True)
    old.measure([6, 3, 0], [1, 2, 0])

    better = qhl.improve(old, time=0.4)
    better.save(tmp_path / "better.qpy")
    with (tmp_path / "better.qpy").open("rb") as stream:
        assert qpy.load(stream) == [better.circuit]
    new, model = written(better, tmp_path), ISING.apply_layout(places, 7)
    assert (new.qregs, new.cregs, measurements(new)) == (old.qregs, old.cregs, measurements(old))
    assert average_loss(new, model, 0.4, start, ending) < average_loss(old, model, 0.4, start, ending) / 10


QASM3 = """OPENQASM 3;
qubit[2] a; qubit b; bit[2] c; bit flag;
reset a;
x b;
for int step in [1:4] { rx(0.2) a; rx(0.3) b; rzz(0.2) a[0], b; rzz(0.25) b, a[1]; }
barrier a, b;
c[1] = measure a[0]; flag = measure b; measure a[1];
"""


def test_the_command_keeps_the_wiring_of_openqasm_3_and_replaces_no_file(command, in_tmp, tmp_path):
    (tmp_path / "old.qasm").write_text(QASM3)
    status, output, _ = command("improve", "old.qasm", "--time", 0.4)
    assert status == 0
    assert all(words in output for words in ("before", "after", "saved to old-improved.qasm"))
    new = qasm2.load(tmp_path / "old-improved.qasm")
    assert measurements(new) == [(("a", 0), ("c", 1)), (("b", 0), ("flag", 0)), (("a", 1), ("outcome", 0))]
    assert new.count_ops()["reset"] == 2
    for arguments, words in [([], "--force"), (["-o", "old.qasm", "--force"], "replace"), (["-o", "x.nc"], ".qpy")]:
        status, output, error = command("improve", "old.qasm", *arguments)
        assert (status, output) == (2, "")
        assert words in error


def test_the_wiring_of_pytket_is_kept():
    def command(kind, *arguments, **more):
        return {"op": {"type": kind, **more}, "args": list(arguments)}

    a, b, c = ["q", [0]], ["q", [1]], ["r", [0]]
    step = [command("Rx", qubit, params=["0.1"]) for qubit in (a, b, c)]
    step += [command("ZZPhase", *pair, params=["0.07"]) for pair in ((a, c), (c, b))]
    document = {"qubits": [c, a, b], "bits": [["m", [0]], ["m", [1]]], "commands": step * 4}
    document["commands"] += [command("Barrier", a, b, c), command("Measure", c, ["m", [1]])]
    new = qhl.improve(document).circuit
    assert measurements(new) == [(("r", 0), ("m", 1))]
    assert set(pairs(new)) == {frozenset({0, 2}), frozenset({1, 2})}


def test_a_laid_out_circuit_stays_on_its_qubits_and_a_routed_one_is_refused():
    chain = trotter(ising([(0, 1), (1, 2)]), 0.4, 4)
    device = {"coupling_map": CouplingMap.from_line(5), "optimization_level": 0, "seed_transpiler": 0}
    new = qhl.improve(transpile(chain, initial_layout=[4, 3, 2], **device)).circuit
    assert set(pairs(new)) == {frozenset({4, 3}), frozenset({3, 2})}
    with pytest.raises(qhl.InputError, match="afterwards"):
        qhl.improve(transpile(chain, initial_layout=[0, 2, 1], **device))


def test_forecast_reads_the_written_file(tmp_path):
    old = QuantumCircuit(5)
    old.x(1)
    old.compose(trotter(ISING, 0.6, 6), inplace=True)
    old.measure_all()
    better = qhl.improve(old, time=0.6)
    better.save(tmp_path / "better.qasm")
    with warnings.catch_warnings(action="error"):
        outlook = qhl.forecast(tmp_path / "better.qasm", model=ISING, time=0.6)
    for name in ("loss", "average_loss"):
        assert float(outlook[name][-1]) == pytest.approx(float(better.after[name][-1]), rel=1e-3)


def test_an_infidelity_is_reached_with_fewer_gates_than_equal_steps_need(tmp_path):
    old = trotter(ISING, 0.8, 8)
    counts = []
    for infidelity in (1e-2, 1e-6):
        better = qhl.improve(old, time=0.8, infidelity=infidelity)
        new = written(better, tmp_path)
        assert average_loss(new, ISING, 0.8) < infidelity
        counts.append(len(pairs(new)))
    assert counts[0] < len(pairs(old))
    assert counts[0] < counts[1] < 5 * better.before.steps_for(1e-6) / 2


def test_an_infidelity_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(goals, "MOST_TIMES_THE_GATES", 2)
    with pytest.raises(qhl.InputError, match="cannot be reached within 20 two-qubit gates"):
        qhl.improve(trotter(ISING, 0.8, 2), time=0.8, infidelity=1e-11)
    for bad in (0, 1, 1e-20, float("nan")):
        with pytest.raises(qhl.InputError, match="infidelity"):
            qhl.improve("no such file.qasm", infidelity=bad)


def test_a_gain_that_the_forecast_does_not_confirm_is_not_claimed(monkeypatch):
    def spoiled(target, templates, show):
        return search.Entrant(templates[0], np.full((3, templates[0].knob_count), 0.05), loss=0.0)

    monkeypatch.setattr(goals, "best_tuned", spoiled)
    old = trotter(ISING, 0.4, 4)
    with pytest.warns(qhl.AccuracyWarning, match="UNCHANGED"):
        better = qhl.improve(old, time=0.4)
    assert better.circuit == old
    assert better.after is better.before
    assert "UNCHANGED" in better._repr_html_()


def test_a_loss_within_its_own_error_is_given_as_a_bound(monkeypatch):
    def blurred(arrays, show):
        verdict = judging.judged(arrays, show)
        return verdict._replace(losses=verdict.losses._replace(error=3 * verdict.losses.loss))

    monkeypatch.setattr(goals, "judged", blurred)
    with pytest.warns(qhl.AccuracyWarning, match="NOT SETTLED"):
        better = qhl.improve(trotter(ISING, 0.7, 7), time=0.7)
    assert "under " in repr(better) and "a factor of at least" in repr(better)


def test_it_says_when_the_own_start_does_worse():
    """0000 is an eigenstate of the couplings, and so the user's formula is exact on it."""
    old = trotter(XXZ, 0.9, 3)
    with pytest.warns(qhl.AccuracyWarning, match="WORSE"):
        better = qhl.improve(old, time=0.9)
    assert better.after["loss"][-1] > better.before["loss"][-1]


def test_large_steps_may_be_meant():
    with pytest.warns(qhl.AccuracyWarning) as caught:
        qhl.improve(trotter(ISING, 8.4, 12), time=8.4)
    assert any("large steps may be meant" in str(warning.message) for warning in caught)


def test_ramps_echoes_and_other_models_are_refused():
    ramp = QuantumCircuit(5)
    for step in range(5):
        ramp.compose(trotter(ISING[:5] * (1 - 0.1 * step) + ISING[5:], 0.1, 1, order=1), inplace=True)
    forward = trotter(ISING, 0.3, 3)
    echo = forward.copy()
    echo.barrier()
    for circuit in (ramp, echo.compose(forward.inverse())):
        with pytest.raises(qhl.InputError, match=r"ramp|echo"):
            qhl.improve(circuit)
    with pytest.raises(qhl.InputError, match="add up"), pytest.warns(qhl.AccuracyWarning, match="time of 0.3"):
        qhl.improve(forward, model=ISING, time=0.6)


@pytest.mark.medium
def test_a_wide_circuit_is_judged_on_larger_patches_and_is_the_same_on_any_threads(monkeypatch):
    model = operator([("X", [q], 1.3) for q in range(22)] + [("ZZ", [q, q + 1], 1.0) for q in range(21)])
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("QHL_THREADS", threads)
        found.append(qhl.improve(trotter(model, 0.6, 6), time=0.6))
    first, second = ([one.params for one in better.circuit.data] for better in found)
    assert first == second
    before, after = found[0].before, found[0].after
    assert after.dataset.attrs["patch_size"] > search.LARGEST_TUNED_PATCH
    for name in ("loss", "average_loss"):
        assert 0 < after[name][-1] + 2 * after[name + "_error"][-1] < before[name][-1] / 10
        assert after[name + "_error"][-1] < after[name][-1] / 5
