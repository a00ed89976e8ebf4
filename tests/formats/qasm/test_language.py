"""What the interpreter reads agrees with the specification, and the rest is refused by line."""

import ctypes
import math

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate, UGate
from qiskit.quantum_info import Operator
from scipy.linalg import expm

import qhl_mps as qhl
from qhl_mps.formats.circuits import load_circuit

PI = math.pi


@pytest.fixture
def read(saved):
    """A program of version 3 on five qubits. Its own text begins in line 2."""
    return lambda text: load_circuit(saved(f"OPENQASM 3; qubit[5] q;\n{text}\n"))


def angle_of(gate):
    """Of an rx gate, in (-2 pi, 2 pi]."""
    return 2 * math.atan2(-gate.matrix[0, 1].imag, gate.matrix[0, 0].real)


def sites_of(circuit):
    return [site for gate in circuit.gates for site in gate.sites]


def unitary_of(circuit):
    product = Operator(np.eye(2**circuit.width))
    for sites, matrix in circuit.gates:
        product = product.compose(matrix, qargs=list(reversed(sites)))
    return product


def assert_same_gates(circuit, expected):
    assert [gate.sites for gate in circuit.gates] == [gate.sites for gate in expected.gates]
    for gate, other in zip(circuit.gates, expected.gates, strict=True):
        np.testing.assert_allclose(gate.matrix, other.matrix, atol=1e-14)


GRID = "array[float, 2, 2] h = {{0.1, 0.2}, {0.3, 0.4}};"
# The specification's own examples of angles.
ANGLES = "angle[4] a = 7 * (pi / 8); angle[4] b = pi / 8; angle[4] c = 5 * (pi / 4); uint[4] two = 2;"


@pytest.mark.parametrize(
    ("statements", "expression", "expected"),
    [
        ("float T; T = 1; float dt; dt = T / 10;", "dt", 0.1),
        ("int n = 5; n *= 0.5;", "n", 2),
        ("int n = -2.7;", "n", -2),
        ("bool b = 5;", "b", 1),
        ("uint[2] k = 3; k += 1;", "k", 0),
        ("uint[2] k = 0; k -= 1;", "k", 3),
        ("float[16] x = 0.1;", "x", 0.0999755859375),
        ("float[32] x = 0.1;", "x", ctypes.c_float(0.1).value),
        ("angle[8] a = 0.1;", "a", PI / 32),
        (ANGLES, "a + b", PI),
        (ANGLES, "a / two", 3 * PI / 8),
        (ANGLES, "two * c", PI / 2),
        (ANGLES, "b - a == c", 1),
        (ANGLES, "2 * c < c", 1),
        ("angle a = -0.2;", "2 * a", -0.4),
        ("angle a = 0.2;", "0.5 * a + sin(a)", 0.1 + math.sin(0.2)),
        ("", "-3 % 2", -1),
        ("", "-3.5 % 2", -1.5),
        ("int n = -7 / 2;", "n", -3),
        ("", "3 ** 39 % 5", 3**39 % 5),
        ("", "floor(3.5) / 2", 1.5),
        ("const float tau = 0.3;", "tau", 0.3),
        (GRID + "array[float, 2] column = h[0:1, 0];", "column[1]", 0.3),
        (GRID + "h[0:1, 0] = h[0:1, 1];", "h[1][0] + h[0, -1]", 0.6),
        (GRID + "array[float, 2] row = h[0]; row[0] = 1;", "h[0, 0]", 0.1),
        ("array[int, 3] a = {1, 2, 3}; a[1:2] = a[0:1];", "a[2]", 2),
        ("array[float, 4] h; for int j in [0:3] h[j] = 0.1 * j;", "h[3]", 0.3),
        ("array[int, 2, 3] h;", "sizeof(h) + 0.1 * sizeof(h, 1)", 2.3),
        ("array[int, 1] a = {1}; int j = 1;", "j < sizeof(a) && a[j] > 0", 0),
        ('bit[3] c = "011";', "int(c) + 0.1 * c[0] + 0.01 * c[2]", 3.1),
        ("int n = 1; if (true) { int n = 2; n += 1; }", "n", 1),
        ("def f(int n) { n += 1; } int n = 1; f(n);", "n", 1),
        ("def f(mutable array[int, #dim=1] a) { a[0] = 2; } array[int, 2] a = {0, 1}; f(a[1:1]);", "a[1]", 2),
    ],
)
def test_values(statements, expression, expected, read):
    (gate,) = read(f"{statements} rx({expression}) q[0];").gates
    assert angle_of(gate) == pytest.approx(expected, abs=1e-14)


@given(st.integers(-200, 200), st.integers(-9, 9).filter(bool))
def test_whole_numbers_divide_and_wrap_as_in_c(tmp_path_factory, top, bottom):
    path = tmp_path_factory.mktemp("qasm") / "c.qasm"
    path.write_text(
        f"qubit q; int a = {top} / {bottom}; int b = {top} % {bottom}; uint[8] c = {top};"
        "rx(0.01 * a) q; rx(0.01 * b) q; rx(0.01 * c) q;"
    )
    found = [100 * angle_of(gate) for gate in load_circuit(path).gates]
    assert found == pytest.approx([math.trunc(top / bottom), math.fmod(top, bottom), ctypes.c_uint8(top).value])


def test_a_negative_angle_wraps_where_that_matters(read):
    expected = QuantumCircuit(5)
    expected.crx(2 * PI - 0.2, 0, 1)
    for call in ("crx(a)", "ctrl @ rx(a)", "ctrl @ turn"):
        program = f"const angle a = -0.2; gate turn b {{ rx(a) b; }} {call} q[0], q[1];"
        assert unitary_of(read(program)) == Operator(expected)


@pytest.mark.parametrize(
    ("program", "sites"),
    [
        ("x q[3:-1:0];", [3, 2, 1, 0]),
        ("x q[0:2:5];", [0, 2, 4]),
        ("x q[-2:-1]; x q[{4, 0}]; x q[1:][0];", [3, 4, 4, 0, 1]),
        ("for int j in [3:1] x q[j];", []),
        ('bit[5] start = "00110"; for int j in [0:4] if (start[j]) x q[j];', [1, 2]),
        ("bit b = 1; if (b == 0) x q[0]; else x q[1];", [1]),
        ("def stop() { end; } for int j in [0:4] { x q[j]; if (j == 1) stop(); } x q;", [0, 1]),
        ("def f(qubit a) { x a; return; x a; } f(q[2]); x q[0];", [2, 0]),
        ("for int j in [0:10 ** 9] { if (j == 1) continue; if (j == 3) break; x q[j]; }", [0, 2]),
        ("x q[1]; bit[5] c = measure q; bit parity = c[0] ^ c[1];", [1]),
        ("x q[1];\n#pragma braket result expectation hermitian([[0, 1], [1, 0]]) q[0]", [1]),
        ("for int j in\n{0, 1}\nx q[j];\nfor int j in\n{3, 4}\nx q[j];\nx q[2];", [0, 1, 3, 4, 2]),
        ("x q[4];\nfor int j in {0,\n1}\nx q[4];\nx q[2];", [4, 4, 4, 2]),
    ],
)
def test_which_qubits_are_acted_on(program, sites, read):
    assert sites_of(read(program)) == sites


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("x q[3:1];", "selects nothing"),
        ("x q[-7:-1];", "out of range"),
        ("x q[0:5];", "out of range"),
        ("x q[0.5];", "whole number"),
        ("x q[0, 1];", "2 indices"),
        ("for int j in [0:] x q[0];", "a start and an end"),
        ("qubit[2] q;", "declared twice"),
        ("n = 3;", "not declared"),
        ("measure q[0] -> c[0];", "not declared"),
        ("const int n = 3; n = 4;", "constant"),
        ("q[0] = 1;", "qubit cannot"),
        ("int[4] n = 7; n += 1;", "does not fit"),
        ("uint n = -1;", "does not fit"),
        ("array[float, 3] h = {0.1, 0.2};", "do not fill"),
        ("array[float, 2] h; h[0] = 1; rx(h[1]) q;", "unbound"),
        ("angle a = -0.2; rx(a / 2) q;", "declare it as a float"),
        ("duration t = 5ns; rx(t) q;", "type duration"),
        ("gate g a { x a; } gate g a { y a; }", "defined twice"),
        ("gate g a { cx a, q[0]; } g q[1];", "its own arguments"),
        ("gate box a { x a; }", "cannot read"),
        ("def f(qubit[2] r) { x r; } f(q);", "needs 2 qubits"),
        ("def f(qubit a) -> bit { x a; return 1; } bit b = f(q[0]);", "returns a value"),
        ("cx q[0:0], q[1:2];", "differ in length"),
        ("let r = q ++ q[0:1];", "part of itself"),
        ('bit[2] c = "00"; let d = c[{1}]; c[1] = measure q[0]; if (d[0]) x q[1];', "depends on a measurement"),
        ("#pragma braket unitary([[0, 1], [1, 0]]) q[0]", "pragma"),
        ('include "absent.inc";', "absent.inc"),
        ('include "c.qasm";', "includes itself"),
    ],
)
def test_the_rest_is_refused_by_line(program, cause, read):
    with pytest.raises(qhl.InputError, match=f"c.qasm, line 2: .*{cause}"):
        read(program)


VERSION_2 = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2];\n'


@pytest.mark.parametrize(("slip", "cause"), [("rx(tau) q[0];", "'tau' is an unbound"), ("qreg q[3];", "twice")])
def test_slips_in_version_2(slip, cause, saved):
    with pytest.raises(qhl.InputError, match=f"line 2: .*{cause}"):
        load_circuit(saved(VERSION_2 + slip))


def test_a_fault_in_an_included_gate_names_that_file(read, saved):
    saved("\n\ngate g a { rx(t) a; }", "own.inc")
    with pytest.raises(qhl.InputError, match=r"own\.inc, line 3"):
        read('include "own.inc"; g q[0];')


@pytest.mark.parametrize("name", ["sx", "box", "for_loop", "clifford", "permutation", "annotated"])
@pytest.mark.parametrize("header", [VERSION_2, VERSION_2.replace("qelib1", "hqslib1")], ids=["qiskit", "interpreter"])
def test_the_users_own_gate_may_have_any_name(name, header, saved):
    saved(f"gate {name} a {{ rx(0.3) a; }}", f"{name}.inc")
    (gate,) = load_circuit(saved(f'{header}include "{name}.inc";\n{name} q[1];')).gates
    assert gate.sites == (1,)
    np.testing.assert_allclose(gate.matrix, RXGate(0.3).to_matrix())


STEP = "gate step(t) a, b { rzz(t) a, b; barrier a; rx(0.14) b; }"
FORWARD = "rzz(0.2) q[3], q[1]; barrier q; rx(0.14) q[1];"
BACKWARD = "rx(-0.14) q[1]; barrier q; rzz(-0.2) q[3], q[1];"


@pytest.mark.parametrize(
    ("modifiers", "written_out"),
    [
        ("pow(4)", 4 * FORWARD),
        ("inv", BACKWARD),
        ("pow(-2.0)", 2 * BACKWARD),
        ("inv @ pow(2) @ inv", 2 * FORWARD),
        ("pow(0)", ""),
    ],
    ids=range(5),
)
def test_pow_and_inv_of_a_users_gate_are_written_out(modifiers, written_out, read):
    circuit = read(f"{STEP} {modifiers} @ step(0.2) q[3], q[1];")
    expected = read(written_out)
    assert_same_gates(circuit, expected)
    assert circuit.barriers == expected.barriers
    assert not circuit.notes


def test_a_fractional_power_is_one_gate_and_says_so(read):
    circuit = read(f"{STEP} pow(0.5) @ step(0.2) q[3], q[1];")
    assert unitary_of(circuit).power(2) == unitary_of(read(FORWARD))
    assert "fractional power of 'step'" in circuit.notes[0]


@pytest.mark.parametrize("letters", ["Z", "Y", "XX", "ZZ"])
@pytest.mark.parametrize("call", ["{}(-4)", "inv @ {}(4)", "pow(2) @ {}(-2)", "inv @ own(4)"])
def test_a_rotation_keeps_its_phase(letters, call, read):
    name = f"r{letters.lower()}"
    own, qubits = ("a", "q[0]") if len(letters) == 1 else ("a, b", "q[0], q[1]")
    (gate,) = read(f"gate own(t) {own} {{ {name}(t) {own}; }} {call.format(name)} {qubits};").gates
    np.testing.assert_allclose(gate.matrix, expm(2j * dense.string(letters, 0, len(letters))), atol=1e-14)


def test_u_has_qiskits_phase_under_a_control(read):
    expected = QuantumCircuit(5)
    expected.append(UGate(0.3, 0.5, 0.7).control(annotated=False), [2, 0])
    assert unitary_of(read("ctrl @ U(0.3, 0.5, 0.7) q[2], q[0];")) == Operator(expected)


@pytest.mark.parametrize("call", ["gpi(0.25) q[0];", "gpi2(0.25) q;", "inv @ ms(0, 0, 0.25) q[0], q[1];"])
def test_the_unit_of_ionqs_angles_is_named(call, read):
    (note,) = read(call * 2).notes
    assert "read in radians" in note
    assert not read("gate gpi(t) a { rx(2 * pi * t) a; } gpi(0.25) q[0];").notes
