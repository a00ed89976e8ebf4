"""Damaged QPY files. Each is read in a process of limited memory and time, in case the check should fail."""

import io
import struct
import subprocess
import sys

import pytest
from qiskit import QuantumCircuit, qpy

from qhl_mps.formats.qpy import read_qpy

READ_EACH = """
import resource, sys
from pathlib import Path
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
from qhl_mps.common.errors import InputError
from qhl_mps.formats.circuits import load_circuit
for path in sorted(Path(sys.argv[1]).iterdir()):
    try:
        load_circuit(path)
        print("read")
    except InputError as error:
        print(error)
"""
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on memory")


def as_qpy(version):
    """Three circuits: one of 5 qubits and 7 bits, with a gate of 3 qubits and a loop over 2."""
    gate, body, circuit = QuantumCircuit(3), QuantumCircuit(2), QuantumCircuit(5, 7, global_phase=0.3)
    gate.rzz(0.2, 0, 2)
    body.rzz(0.1, 0, 1)
    circuit.append(gate.to_gate(), [0, 1, 2])
    circuit.for_loop(range(2), None, body, [3, 4], [])
    circuit.metadata = {"run": 1}
    stream = io.BytesIO()
    qpy.dump(circuit, stream, version=version)
    return stream.getvalue()


def outcomes(contents, folder):
    for number, content in enumerate(contents):
        (folder / f"{number:04}.qpy").write_bytes(content)
    run = subprocess.run([sys.executable, "-c", READ_EACH, folder], capture_output=True, text=True, timeout=30)
    assert (run.returncode, run.stderr) == (0, "")
    lines = run.stdout.removesuffix("\n").split("\n")
    assert len(lines) == len(contents)
    return lines


def with_byte(content, position, byte):
    return content[:position] + bytes([byte]) + content[position + 1 :]


def test_millions_of_qubits_or_bits_are_refused_at_any_depth(tmp_path):
    damaged, claims = [], []
    for content in map(as_qpy, range(qpy.QPY_COMPATIBILITY_VERSION, qpy.QPY_VERSION + 1)):
        for qubits, bits in ((5, 7), (3, 0), (2, 0)):
            position = content.index(struct.pack("!HII", 8, qubits, bits)) + 2  # after the size of the phase
            damaged += [with_byte(content, position + 1, 0x80), with_byte(content, position + 5, 0x80)]
            claims += [f"claims {2**23 + qubits:,} qubits", f"claims {2**23 + bits:,} classical bits"]
    for claim, line in zip(claims, outcomes(damaged, tmp_path), strict=True):
        assert claim in line


def test_any_changed_byte_gives_one_plain_line(tmp_path):
    content = as_qpy(qpy.QPY_VERSION)
    lines = outcomes([with_byte(content, position, byte ^ 0x1B) for position, byte in enumerate(content)], tmp_path)
    assert [line for line in lines if not line.isprintable() or "[1m" in line] == []
    assert sum("damaged" in line for line in lines) > len(content) / 4


def test_a_wide_circuit_is_not_taken_for_a_damaged_one(tmp_path):
    circuit = QuantumCircuit(20_000, 20_000)
    circuit.rzz(0.2, range(19_999), range(1, 20_000))
    with (tmp_path / "wide.qpy").open("wb") as file:
        qpy.dump(circuit, file)
    assert read_qpy(tmp_path / "wide.qpy").num_qubits == 20_000
