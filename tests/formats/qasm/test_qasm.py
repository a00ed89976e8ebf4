"""OpenQASM as people and other tools write it."""

import sys

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit.library import PermutationGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector, random_clifford
from scipy.linalg import expm

import qhl_mps as qhl
from qhl_mps.formats.circuits import load_circuit

START = dense.random_vector(3, 1)


def final_state(source):
    rule = qhl.Circuits([(1.0, source)])
    return qhl.evolve(qhl.ising(3), START, rule, backend=qhl.Exact()).state()


def assert_acts_as(source, expected):
    if isinstance(expected, QuantumCircuit):
        vector = Statevector(START).evolve(expected.reverse_bits()).data
    else:
        vector = expected @ START
    assert abs(np.vdot(vector, final_state(source))) == pytest.approx(1, abs=1e-12)


def turn(**angles):
    """exp(-i sum of angle P / 2) on the first two of three qubits."""
    return expm(-0.5j * sum(angle * dense.string(letters, 0, 3) for letters, angle in angles.items()))


C, S = np.cos(0.7), np.sin(0.7)
TWO_QUBIT_NAMES = {
    "xx(0.3)": turn(XX=0.3),
    "yy(0.3)": turn(YY=0.3),
    "RZZ(0.3)": turn(ZZ=0.3),
    "ZZ": turn(ZZ=np.pi / 2),
    "xy(0.3)": turn(XX=-0.15, YY=-0.15),
    "Rxxyyzz(0.1, 0.2, 0.3)": turn(XX=0.1, YY=0.2, ZZ=0.3),
    "ms(0.7, 0, 0.3)": turn(XX=0.3 * C, YX=0.3 * S),
    "cnot": np.kron(np.eye(4)[[0, 1, 3, 2]], np.eye(2)),
    "cphaseshift01(0.3)": np.kron(np.diag([1, np.exp(0.3j), 1, 1]), np.eye(2)),
    "pswap(0.3)": np.kron(np.diag([1, np.exp(0.3j), np.exp(0.3j), 1])[[0, 2, 1, 3]], np.eye(2)),
    "negctrl @ inv @ pow(0.5) @ rx(0.8)": turn(IX=-0.2, ZX=-0.2),
}
ONE_QUBIT_NAMES = {
    "U1q(0.3, 0.7)": turn(X=0.3 * C, Y=0.3 * S),
    "gpi2(0.7)": turn(X=np.pi / 2 * C, Y=np.pi / 2 * S),
    "vi": turn(X=-np.pi / 2),
    "pow(0.5) @ z": turn(Z=np.pi / 2),
    "ctrl @ gphase(0.3)": turn(Z=0.3),
}


@pytest.mark.parametrize(("names", "qubits"), [(TWO_QUBIT_NAMES, "q[0], q[1]"), (ONE_QUBIT_NAMES, "q[0]")])
def test_other_tools_gates_need_no_include(names, qubits, saved):
    for name, matrix in names.items():
        assert_acts_as(saved(f"OPENQASM 3.0;\nqubit[3] q;\n{name} {qubits};"), matrix)


def test_version_2_with_a_vendors_header(saved):
    text = 'OPENQASM 2.0;\ninclude "hqslib1.inc";\nqreg q[3];\nRZZ(1/2*2^-1) q[0],q[1];'
    assert_acts_as(saved(text), turn(ZZ=0.25))


PROGRAM = """OPENQASM 3;  /* Schrödinger's
chain */
include "own.inc";
const int n = 3;
const float dt = π / 10;
qubit[n - 1] a; qubit[1] b; bit[2] c;
let q = a ++ b;
def layer(qubit[3] r, float size) {
    for int j in [0:n - 2] { bond(size * (j + 1)) r[j], r[j + 1]; }
}
reset q;
float field = 0.1;
for int k in {1, 2} {
    layer(q, k * dt);
    barrier q; delay[10ns] b;
    if (k == 2) { ry(field) q[0:1]; } else { rx(field) q[-1]; }
    field += 0.2;
}
c = measure a;
"""


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_constants_loops_subroutines_and_registers(encoding, newline, saved, caplog):
    saved("gate bond(t) x, y { h x; cx x, y; rz(t) y; cx x, y; h x; }", "own.inc")
    expected = QuantumCircuit(3)
    for k in (1, 2):
        for j in (0, 1):
            expected.rzx(k * np.pi / 10 * (j + 1), j + 1, j)
        expected.ry(0.3, [0, 1]) if k == 2 else expected.rx(0.1, 2)
    assert_acts_as(saved(PROGRAM, encoding=encoding, newline=newline), expected)
    assert "leading resets of 3" in caplog.text
    assert "final measurements of 2" in caplog.text


@pytest.mark.parametrize("qubits", [("$0", "$1", "$0"), ("$3", "$7", "$9")])
def test_physical_qubits(qubits, saved):
    assert_acts_as(saved("OPENQASM 3;\nrzx(0.3) {}, {};\nid {};".format(*qubits)), turn(ZX=0.3))


@given(st.integers(0, 1000), st.sampled_from([qasm2, qasm3]))
def test_whatever_qiskit_writes_is_read(tmp_path_factory, seed, writer):
    circuit = random_circuit(3, 3, max_operands=3, seed=seed)
    path = tmp_path_factory.mktemp("qasm") / "c.qasm"
    path.write_text(writer.dumps(circuit))
    assert_acts_as(path, circuit)


def test_qiskits_abstract_gates_and_loops():
    circuit, expected = QuantumCircuit(3), QuantumCircuit(3)
    for each in (circuit, expected):
        each.append(PermutationGate([2, 0, 1]), range(3))
    circuit.append(random_clifford(2, seed=1), [2, 0])
    expected.unitary(random_clifford(2, seed=1).to_matrix(), [2, 0])
    with circuit.for_loop([1, 2]) as k:
        circuit.rx(0.1 * k, 1)
    expected.rx(0.3, 1)
    circuit.measure_all()
    assert_acts_as(circuit, expected)


@pytest.mark.parametrize(
    ("version", "fault", "cause"),
    [
        (2, "measure q[0] -> c[0];\nx q[0];", "measurement in mid-circuit"),
        (2, "reset q[0];", "reset"),
        (2, "rx(theta) q[0];", "'theta' is an unbound parameter"),
        (2, "rx(1e999) q[0];", "finite"),
        (2, "cx q[0] q[1];", "cannot read 'cx q.0. q.1.;'"),
        (3, "c[0] = measure q[0];\nx q[0];", "measurement in mid-circuit"),
        (3, "if (c[0]) x q[1];", "depends on a measurement"),
        (3, "input float theta; rx(2 * theta) q[0];", "'theta' is an unbound parameter"),
        (3, "rx(1/2) q[0];", "1.0/2"),
        (3, "x q[3];", "out of range"),
        (3, "cx q[1], q[1];", "twice"),
        (3, "rx q[0];", "takes 1 angles"),
        (3, "x $0;", "mixed"),
        (3, "gate g a { g a; } g q[0];", "themselves"),
        (3, "rx(9 ** 9 ** 9) q[0];", "range"),
        (3, "#pragma braket noise bit_flip(0.1) q[0]", "pragma"),
        (3, "x q[0]; `", "cannot read"),
    ],
)
def test_a_fault_is_named_with_its_line(version, fault, cause, saved):
    start = {2: 'include "qelib1.inc"; qreg q[3]; creg c[3];', 3: "qubit[3] q; bit[3] c;"}[version]
    with pytest.raises(qhl.InputError, match=f"line 5: .*{cause}"):
        final_state(saved(f"OPENQASM {version}.0;\n{start}\n// measure\nh q[0];\n{fault}\n"))


def test_repeated_lines_keep_their_place_and_their_number(saved):
    lines = ["qubit[3] q;", "zz(0.1) q[0], q[1];", "for int k in {1, 2}", "zz(0.1) q[0], q[1];", "rx(0.2) q[0];"]
    lines += ["if (false) {", "rx(0.2) q[0];", "}", "zz(0.1) q[0], q[1];", "measure q[2];"]
    assert_acts_as(saved("\n".join(lines)), turn(ZZ=0.1) @ turn(X=0.2) @ turn(ZZ=0.3))
    with pytest.raises(qhl.InputError, match=r"line 12: .*reset"):
        final_state(saved("\n".join(["qubit[3] q;", "reset q[0];", *lines[1:], "reset q[0];"])))


def test_a_missing_parser_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "openqasm3.parser", None)
    with pytest.raises(qhl.InputError, match=r"openqasm3.*install"):
        final_state(saved("qubit[3] q;"))


@pytest.mark.parametrize(
    ("writer", "recorded"),
    [
        (qasm2, "fbd7f2529901a0bcd19fdac35f61d668a787c9add30cecd04cf4239e8413fd18"),
        (qasm3, "fbd7f2529901a0bcd19fdac35f61d668a787c9add30cecd04cf4239e8413fd18"),
    ],
)
def test_the_fingerprint_in_stored_runs_still_matches(writer, recorded, saved):
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.cx(0, 2)
    circuit.barrier()
    circuit.swap(2, 1)
    circuit.s(1)
    rule = qhl.Circuits([(1.0, saved(writer.dumps(circuit)))]).bound_to(qhl.ising(3))
    assert rule.settings()["sha256"] == [recorded]


@pytest.mark.parametrize("header", ['OPENQASM 2.0; include "qelib1.inc"; qreg q[2];', "OPENQASM 3; qubit[2] q;"])
def test_reading_is_linear_in_the_gates(header, saved, count_calls):
    def calls(steps):
        path = saved(header + "\ncx q[0], q[1];\nrz(0.1) q[1];" * steps)
        return count_calls(lambda: load_circuit(path))

    calls(1)
    assert calls(100) < 12 * calls(10)
