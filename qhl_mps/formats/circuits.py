"""Qiskit circuits and OpenQASM files as lists of gates."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError
from ..inputs import read_text
from ..operators.actions import Gate
from .layout import on_own_qubits
from .qiskit_extra import import_qiskit

_IDLE = ("barrier", "delay", "global_phase")


def read_circuit(source: Any, sites: int) -> list[Gate]:
    is_file = isinstance(source, str | os.PathLike)
    circuit = _parse(Path(source)) if is_file else source
    if not isinstance(circuit, import_qiskit("circuit").QuantumCircuit):
        raise InputError(f"protocol: expected a Qiskit circuit or the path of an OpenQASM file, not {source!r:.60}")
    name = str(source) if is_file else f"circuit {circuit.name!r}"
    layout = circuit.layout
    starts = layout.initial_index_layout(filter_ancillas=True) if layout else range(circuit.num_qubits)
    if len(starts) != sites:
        raise InputError(f"{name} has {len(starts)} qubits, but the model has {sites} sites")
    if circuit.parameters:
        raise InputError(f"{name} has an unbound parameter, {circuit.parameters[0].name}")
    gates = []
    for gate in _unroll(circuit, range(circuit.num_qubits), name):
        gates.append(gate)
        limits.require_at_most(name, len(gates), limits.GATES, " gates")
    return list(on_own_qubits(gates, starts, layout.final_index_layout(), name)) if layout else gates


def _parse(path: Path) -> Any:
    text = read_text(path)
    qasm2, qasm3 = import_qiskit("qasm2"), import_qiskit("qasm3")
    code = re.sub(r"//.*", "", text)
    # The parsers allocate a register as soon as they meet it.
    for size in re.findall(r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[\s*(\d+)", code):
        limits.require_at_most(f"{path}: register", float(size), limits.SITES, " bits")
    try:
        if re.search(r"OPENQASM\s+2|qelib1\.inc", code):
            # Qiskit writes gates such as rzz as if qelib1.inc held them. A file's own definitions stand.
            defined = set(re.findall(r"\b(?:gate|opaque)\s+(\w+)", code))
            extra = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in {*defined, "delay"}]
            return qasm2.loads(text, include_path=(path.parent,), custom_instructions=extra)
        return qasm3.loads(text)
    except Exception as error:  # each parser has exception types of its own
        raise InputError(f"{path} is not OpenQASM that Qiskit can read: {str(error) or 'syntax error':.300}") from None


def _unroll(circuit: Any, site_of: Sequence[int], name: str) -> Iterator[Gate]:
    """Composite gates are followed into their definitions: a PauliEvolutionGate is its Trotter circuit."""
    unitary = import_qiskit("circuit.library").UnitaryGate
    for instruction in circuit.data:
        operation = instruction.operation
        sites = [site_of[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        if (operation.name in _IDLE and getattr(operation, "definition", None) is None) or not sites:
            continue
        if (instruction.is_standard_gate() and len(sites) <= 3) or isinstance(operation, unitary):
            yield Gate(tuple(reversed(sites)), operation.to_matrix())  # Qiskit's first qubit is its lowest bit
        elif getattr(operation, "definition", None) is not None:
            yield from _unroll(operation.definition, sites, name)
        else:
            raise InputError(f"{name}: cannot simulate '{operation.name}' on qubits {sites}; only unitary gates can be")
