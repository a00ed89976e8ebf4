"""pytket's JSON. The stored circuit has every known gate, and its unitary is the one that pytket itself gave."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import Operator

import qhl_mps as qhl
from qhl_mps.formats.circuits import load_circuit
from qhl_mps.formats.pytket_gates import GATES

STORED = json.loads(Path(__file__).with_name("pytket_unitary.json").read_text())


def command(kind, qubits, *angles):
    return {"op": {"type": kind, "params": list(map(str, angles))}, "args": [["q", [qubit]] for qubit in qubits]}


def circuit_of(*commands):
    return {"qubits": [["q", [qubit]] for qubit in range(3)], "bits": [["c", [0]]], "commands": list(commands)}


def test_the_gates_make_the_unitary_that_pytket_gives():
    assert {each["op"]["type"] for each in STORED["circuit"]["commands"]} >= GATES.keys() - {"SWAP", "noop"}
    product = Operator(np.eye(8))
    for sites, matrix in load_circuit(STORED["circuit"]).gates:
        product = product.compose(matrix, qargs=[2 - site for site in reversed(sites)])
    assert product.equiv(np.array(STORED["unitary"]) @ [1, 1j])


def test_a_file_is_learned_from_with_its_angles_in_half_turns(saved):
    step = [command("ZZPhase", [j, j + 1], 0.2 / math.pi) for j in range(2)]
    step += [command("Rx", [j], 0.14 / math.pi) for j in range(3)]
    measure = {"op": {"type": "Measure"}, "args": [["q", [0]], ["c", [0]]]}
    path = saved(json.dumps(circuit_of(command("X", [0]), *step, *step, measure)), "c.json")
    assert qhl.learn_circuit(path, time=0.2).model.layers == ({"ZZ": 1.0}, {"X": 0.7})


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (circuit_of(command("ToffoliBox", [0])), "command 0: the gate 'ToffoliBox' is not known"),
        (circuit_of(command("Conditional", [0])), "depends on a classical bit"),
        (circuit_of(command("Rx", [0], "2*a")), "'2\\*a' is not a number"),
        (circuit_of(command("Rx", [0], "nan")), "not finite"),
        (circuit_of(command("Rx", [0])), "does not take 0 angles"),
        (circuit_of(command("H", [0], 0.5)), "does not take 1 angles"),
        (circuit_of(command("CX", [0])), "does not act on 1 qubits"),
        (circuit_of(command("CX", [0, 0])), "names a qubit twice"),
        (circuit_of(command("H", [7])), "does not have"),
        (circuit_of(command("H", [0]), command("Reset", [0])), "command 1: cannot simulate a reset"),
        (circuit_of({"args": []}), "not a circuit as pytket writes it"),
        ([1, 2], "not a pytket circuit"),
    ],
)
def test_a_fault_is_named(saved, document, cause):
    with pytest.raises(qhl.InputError, match=cause):
        load_circuit(saved(json.dumps(document), "c.json"))


def test_a_file_that_is_cut_short_is_refused(saved):
    with pytest.raises(qhl.InputError, match="not valid JSON"):
        load_circuit(saved(json.dumps(circuit_of())[:-5], "c.json"))
