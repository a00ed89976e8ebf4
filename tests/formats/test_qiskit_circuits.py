"""Qiskit's circuits, as objects and as QPY files."""

import io

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, RXGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap

import qhl_mps as qhl
from qhl_mps.formats.circuits import gates_digest, load_circuit


def as_qpy(circuits, **options):
    stream = io.BytesIO()
    qpy.dump(circuits, stream, **options)
    return stream.getvalue()


def steps(count=2):
    circuit = QuantumCircuit(3)
    circuit.x(0)
    for _ in range(count):
        circuit.rzz(0.2, [0, 1], [1, 2])
        circuit.rx(0.14, range(3))
    return circuit


@pytest.mark.parametrize("name", ["clifford", "permutation", "annotated", "box", "for_loop", "barrier", "reset"])
def test_a_sub_circuit_may_have_any_name(name):
    inner = QuantumCircuit(1, name=name)
    inner.rx(0.3, 0)
    circuit = QuantumCircuit(2)
    circuit.append(inner.to_gate(), [1])
    (gate,) = load_circuit(circuit).gates
    assert gate.sites == (1,)
    np.testing.assert_allclose(gate.matrix, RXGate(0.3).to_matrix())


@pytest.mark.parametrize(("name", "version"), [("c.qpy", qpy.QPY_VERSION), ("c.bin", qpy.QPY_COMPATIBILITY_VERSION)])
def test_a_qpy_file_reads_as_its_circuit(name, version, tmp_path):
    circuit = steps()
    circuit.append(PauliEvolutionGate(SparsePauliOp(["IXZ", "YYI"], [0.3, 0.7]), 0.1), range(3))
    circuit.append(steps(1).to_gate(), [2, 0, 1])
    circuit.measure_all()
    routed = transpile(circuit, coupling_map=CouplingMap.from_line(5), initial_layout=[4, 0, 2], seed_transpiler=1)
    for source in (circuit, routed):
        (tmp_path / name).write_bytes(as_qpy(source, version=version))
        loaded = load_circuit(tmp_path / name)
        assert (loaded.width, loaded.file, loaded.measured) == (3, tmp_path / name, True)
        assert gates_digest(loaded.gates) == gates_digest(load_circuit(source).gates)


def with_a_parameter():
    circuit = steps()
    circuit.rx(Parameter("theta"), 0)
    return circuit


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: as_qpy([steps(), steps()]), "holds 2 circuits"),
        (lambda: b"QISKIT\xc8" + as_qpy(steps())[7:], "version 200.*upgrade Qiskit"),
        (lambda: as_qpy(steps())[:200], "damaged"),
        (lambda: as_qpy(steps())[:9], "damaged"),
        (lambda: b"", "not a QPY file"),
        (lambda: b"OPENQASM 3;", "not a QPY file"),
        (lambda: as_qpy(with_a_parameter()), "unbound parameter, theta"),
    ],
)
def test_a_qpy_file_that_cannot_be_used_says_why(content, cause, tmp_path):
    (tmp_path / "c.qpy").write_bytes(content())
    with pytest.raises(qhl.InputError, match=rf"c\.qpy .*{cause}"):
        load_circuit(tmp_path / "c.qpy")


def test_commands_and_run_files_read_qpy(command, in_tmp):
    (in_tmp / "c.qpy").write_bytes(as_qpy(steps()))
    (in_tmp / "run.toml").write_text(
        'model = { sites = 3, boundary = "open", layers = [{ ZZ = 1.0 }, { X = 0.7 }] }\n'
        'state = { pattern = "0" }\n'
        'protocol = { kind = "circuits", times = [0.2], files = ["c.qpy"] }\nlearn = { support = 2 }\n'
    )
    status, _, error = command("run", "run.toml", "--dry-run")
    assert status == 0, error
    assert command("learn", "c.qpy", "--time", 0.2, "--dry-run")[0] == 0
    (in_tmp / "c.qpy").write_bytes(as_qpy([steps(), steps()]))
    assert "holds 2 circuits" in command("run", "run.toml", "--dry-run")[2]
