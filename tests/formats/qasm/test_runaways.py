"""A program that is too large, or never ends, is refused after little work. A long one that is not is read."""

import pytest
from qiskit import QuantumCircuit

import qhl_mps as qhl
from qhl_mps.formats.circuits import load_circuit
from qhl_mps.formats.qasm import budget

RESERVE = 10_000
VERSION_2 = 'OPENQASM 2.0; include "qelib1.inc";'


@pytest.fixture(autouse=True)
def small_reserve(monkeypatch):
    monkeypatch.setattr(budget, "RESERVE", RESERVE)


def doubled_gates(levels, innermost="x a;", modifier=""):
    """g<levels> stands for 2^levels times the innermost."""
    outer = (f"gate g{k + 1} a {{ g{k} a; {modifier} g{k} a; }}" for k in range(levels))
    return f"gate g0 a {{ {innermost} }} " + " ".join(outer)


def doubled_subroutines(levels):
    outer = (f"def f{k + 1}(qubit a) {{ f{k}(a); f{k}(a); }}" for k in range(levels))
    return "def f0(qubit a) { x a; } " + " ".join(outer)


RUNAWAYS = {
    "long loop": "for int k in [1:1000000000] rx(0.1 * k) q[0];",
    "empty loop": "for int k in [1:1000000000] {}",
    "nested loops": "for int k in [1:2000] for int j in [1:1000] x q[0];",
    "while": "while (true) {}",
    "while with gates": "int k = 0; while (k >= 0) { k += 1; ms(0.1 * k, 0, 1) q[0], q[1]; }",
    "while in a loop": "for int k in [1:100000] while (true) x q;",
    "while with matrices": "int k = 0; while (true) { k += 1; pow(0.5) @ ctrl(7) @ rx(k) "
    + ", ".join(f"q[{j}]" for j in range(8))
    + "; }",
    "growing range": "int n = 1; for int k in [1:100000] { for int j in [1:n] x q[0]; n += 1; }",
    "gates": doubled_gates(32) + " g32 q[0];",
    "empty gates": doubled_gates(32, "") + " g32 q[0];",
    "inverse": doubled_gates(32, modifier="inv @") + " inv @ g32 q[0];",
    "control": doubled_gates(32) + " ctrl @ g32 q[0], q[1];",
    "subroutines": doubled_subroutines(32) + " f32(q[0]);",
    "recursion": "def f(int n) { if (n > 0) { f(n - 1); f(n - 1); } } f(40);",
    "power": "gate g a { x a; } pow(1e9) @ g q[0];",
    "array": "array[float, 100000, 100000] h;",
    "wide register": "qubit[99990] r; for int k in [1:100] h r;",
    "wide measurement": "qubit[99990] r; while (true) measure r;",
}


@pytest.mark.parametrize("name", RUNAWAYS)
def test_a_runaway_is_refused_by_line(name, saved):
    with pytest.raises(qhl.InputError, match=r"line 2: .*past the limit"):
        load_circuit(saved(f"OPENQASM 3; qubit[8] q;\n{RUNAWAYS[name]}"))


@pytest.mark.parametrize(
    "included",
    [
        "qreg q[1000000];",
        "qreg q[100000];" + "h q;" * 1000,
        "qreg q[100000];" + "barrier q;" * 1000,
        f"qreg q[1]; {doubled_gates(32)} g32 q[0];",
        f"qreg q[1]; {doubled_gates(32, '')} g32 q[0];",
    ],
    ids=range(5),
)
def test_version_2_is_counted_before_qiskit_builds_it(included, saved, monkeypatch):
    monkeypatch.setattr("qiskit.qasm2.loads", lambda *_, **__: pytest.fail("it went to Qiskit"))
    saved(included, "own.inc")
    with pytest.raises(qhl.InputError, match="past the limit"):
        load_circuit(saved(f'{VERSION_2} include "own.inc";'))


def test_includes_that_double(saved):
    saved("x q;", "0.inc")
    for level in range(32):
        saved(2 * f'include "{level}.inc";', f"{level + 1}.inc")
    with pytest.raises(qhl.InputError, match="past the limit"):
        load_circuit(saved('qubit q; include "32.inc";'))


def test_qiskits_loops_are_counted_before_they_run():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(100_000)), circuit.for_loop(range(100_000)):
        circuit.x(0)
    with pytest.raises(qhl.InputError, match="1e\\+10 gates is past the limit"):
        load_circuit(circuit)


@pytest.mark.parametrize(
    ("program", "gates"),
    [
        ("for int k in [1:100] { for int j in [0:6] rzz(0.1 * k) q[j], q[j + 1]; rx(0.1) q; }", 1500),
        ("for int k in [1:50] for int i in [0:6] { int n = i + 1; for int j in [n:7] cz q[i], q[j]; }", 1400),
        ("for int k in [1:20] for int i in [0:7] for int j in [0:7] if (j > i) cz q[i], q[j];", 560),
        ("def f(qubit[8] r, int n) { for int k in [1:n] x r[0]; } f(q, 1); f(q, 2000);", 2001),
        (doubled_gates(10) + " pow(2) @ g10 q[0:1];", 4096),
        ("x q;\n" * 1000, 8000),
    ],
    ids=range(6),
)
def test_a_long_program_of_known_size_needs_no_reserve(program, gates, saved):
    assert len(load_circuit(saved(f"qubit[8] q;\n{program}")).gates) == gates


def test_a_while_loop_draws_on_the_reserve(saved):
    def gates(rounds):
        return load_circuit(saved(f"qubit q; int k = 0; while (k < {rounds}) {{ x q; k += 1; }}")).gates

    assert len(gates(100)) == 100
    with pytest.raises(qhl.InputError, match="with `for`"):
        gates(RESERVE)
