"""`qhl-mps learn`, and the run file that its result stores."""

import numpy as np
import pytest
import xarray as xr
from cases import SMALL_RUN
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import Statevector
from scipy.linalg import expm

import qhl_mps as qhl
from qhl_mps.study.circuit_reading import read_whole_circuit

LINE = [2, 0, 3, 1]  # a chain under another numbering
OPERATOR = "0.9 [Z0 Z1] + 0.9 [Z1 Z2] + 0.9 [Z2 Z3] + 0.6 [X0] + 0.6 [X1] + 0.6 [X2] + 0.6 [X3]"


def test_the_printed_pattern_is_in_the_users_numbering():
    circuit, line = QuantumCircuit(5), [2, 0, 3, 1, 4]
    circuit.x([0, 1])
    for _ in range(3):
        circuit.rzz(0.2, line[:-1], line[1:])
        circuit.rx(0.14, range(5))
    found, given = (read_whole_circuit(circuit, 0.3, None, None, state) for state in (None, qhl.pattern("11000")))
    assert all("the pattern 11000," in "".join(each.lines) for each in (found, given))
    np.testing.assert_array_equal(found.state.kets, given.state.kets)


def write(order, preparation=0.9):
    circuit, steps = QuantumCircuit(4), QuantumCircuit(4)
    circuit.ry(preparation, range(4))
    for _ in range(3):
        steps.rzz(0.2, order[0], order[1])
        steps.rzz(0.14, order[1], order[2])
        steps.rzz(0.26, order[2], order[3])
        steps.rx(0.12, range(4))
    qasm2.dump(circuit.compose(steps), "trotter.qasm")
    return Statevector(circuit), steps


@pytest.mark.slow
def test_a_file_alone_gives_a_result_in_the_users_numbering_that_repeats_and_resumes(command, in_tmp):
    start, steps = write(LINE)
    status, output, _ = command("learn", "trotter.qasm", "--time", 0.3, "--set", "learn.states=2")
    assert status == 0
    assert output.index("Target, from the gates") < output.index("largest deviations") < output.index("target_loss")
    result = qhl.load("trotter.nc")
    assert result.fitted_steps == [1, 2, 3]
    learned = expm(-0.3j * result.hamiltonian().to_qiskit().to_matrix()) @ start.data
    assert 1 - abs(np.vdot(start.evolve(steps).data, learned)) ** 2 < 1e-6 < result["target_loss"][3]
    assert "@" not in str(result)
    xr.testing.assert_identical(qhl.run(result.settings).dataset, result.dataset)
    assert command("learn", "trotter.qasm", "--time", 0.3, "--set", "learn.states=2", "--resume")[0] == 0
    assert "learn.states was 2" in command("learn", "trotter.qasm", "--time", 0.3, "--resume")[2]
    assert "deviations.png" in command("plot", "trotter.nc", "-o", "figures")[1]

    other = Statevector.from_label("0+01")
    learned = expm(-0.3j * result.hamiltonian().to_qiskit().to_matrix()) @ other.data
    expected = -np.log(abs(np.vdot(other.evolve(steps).data, learned))) / 2
    assert qhl.validate(result, state=other)["loss"][3] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_what_was_found_can_be_overridden(command, in_tmp):
    write(range(4))
    (in_tmp / "target.txt").write_text(OPERATOR)
    changes = ["--set", "state.pattern=01", "--set", "learn.states=1", "--set", "backend.max_bond=4"]
    assert command("learn", "trotter.qasm", "--time", 0.3, "--steps", 1, "--model", "target.txt", *changes)[0] == 0
    result = qhl.load("trotter.nc")
    assert result.model.layers == ({"ZZ": 0.9}, {"X": 0.6})
    assert (result.fitted_steps, result.settings["state"]) == ([1], {"pattern": "01"})
    assert result.settings["backend"]["max_bond"] == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.qasm"], "absent.qasm"),
        (["trotter.qasm", "--time", "-1"], "time"),
        (["trotter.qasm", "--set", "protocol.steps=2"], "--steps"),
        (["trotter.qasm", "--set", "model.sites=5"], "--model"),
        (["trotter.qasm", "--set", "learn.suport=2"], "did you mean"),
    ],
)
def test_bad_input_exits_2(arguments, message, command):
    write(range(4))
    status, output, error = command("learn", *arguments)
    assert (status, output) == (2, "")
    assert message in error


def test_a_run_file_takes_its_model_from_an_operator_file_beside_it(in_tmp):
    (in_tmp / "job").mkdir()
    (in_tmp / "job" / "target.txt").write_text(OPERATOR)
    (in_tmp / "job" / "run.toml").write_text('[model]\nfile = "target.txt"\n' + SMALL_RUN[SMALL_RUN.index("[state]") :])
    result = qhl.run("job/run.toml", overrides={"learn.at": [], "protocol.steps": 1})
    assert result.model == qhl.Model(4, "open", [{"ZZ": 0.9}, {"X": 0.6}])
