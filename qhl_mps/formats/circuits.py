"""Qiskit circuits, OpenQASM files, QPY files and pytket's JSON as lists of gates."""

import bisect
import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common import limits
from ..common.errors import InputError, remark
from ..operators.actions import Gate
from ..operators.states import digest
from .events import NotUnitary, Operation
from .late_imports import import_qiskit
from .layout import on_own_qubits
from .pytket_circuits import is_json, pytket_operations, read_json
from .qasm.program import Program
from .qasm.text import QasmText
from .qasm.version2 import as_qiskit_circuit
from .qiskit_circuits import operations_of
from .qpy import is_qpy, read_qpy


@dataclass
class LoadedCircuit:
    """The unitary part of a user's circuit."""

    name: str
    file: Path | None = None
    width: int = 0
    gates: list[Gate] = field(default_factory=list)
    barriers: list[int] = field(default_factory=list)  # the number of gates before each
    parts: list[range] = field(default_factory=list)  # the gates of each round of a loop, and of each defined gate
    physical: bool = False  # it is written on a device's qubits, $0, $1, ..., and does not say how many there are
    measured: bool = False  # at its end
    notes: list[str] = field(default_factory=list)  # what was left out or assumed

    @property
    def marks(self) -> list[int]:
        """Where the author has parted the gates: at barriers, and around repeated parts that couple all the qubits."""
        coupled = _coupled_qubits(self.gates)
        long_enough = (part for part in set(self.parts) if 2 * len(part) >= len(coupled) > 0)
        whole = [part for part in long_enough if _coupled_qubits(self.gates[part.start : part.stop]) == coupled]
        is_repeated = bool(whole) and min(part.stop for part in whole) <= max(part.start for part in whole)
        return sorted({*self.barriers, *(end for part in whole for end in (part.start, part.stop) if is_repeated)})

    def with_gates(self, placed: Iterable[tuple[int, Gate]]) -> "LoadedCircuit":
        """Other gates, each with the place in the present list that it stands for. The marks follow."""
        entries = list(placed)
        moved = functools.partial(bisect.bisect_left, [place for place, _ in entries])
        return replace(
            self,
            gates=[gate for _, gate in entries],
            barriers=list(map(moved, self.barriers)),
            parts=[range(moved(part.start), moved(part.stop)) for part in self.parts],
        )

    @property
    def used_qubits(self) -> list[int]:
        return sorted({site for gate in self.gates for site in gate.sites})

    def gates_on(self, qubits: Sequence[int]) -> list[Gate]:
        """The gates, with qubits[j] as site j."""
        site_of = {qubit: site for site, qubit in enumerate(qubits)}
        return [Gate(tuple(site_of[qubit] for qubit in gate.sites), gate.matrix) for gate in self.gates]

    def qubits_for(self, sites: int) -> list[int]:
        """The qubits that stand for a model's sites: all of them or, on a wider device, those in use."""
        if self.width == sites or (self.physical and self.width < sites):
            return list(range(sites))
        if len(self.used_qubits) == sites:
            return self.used_qubits
        raise InputError(f"{self.name} has {self.width} qubits, but the model has {sites} sites")


def _coupled_qubits(gates: Iterable[Gate]) -> set[int]:
    return {site for gate in gates if len(gate.sites) > 1 for site in gate.sites}


def gates_digest(gates: Iterable[Gate]) -> str:
    return digest(*(part for gate in gates for part in (np.array(gate.sites), gate.matrix)))


def read_circuit(source: Any, sites: int) -> list[Gate]:
    """The gates on a chain of `sites`. What was left out is remarked on."""
    circuit = load_circuit(source)
    qubits = circuit.qubits_for(sites)
    for note in circuit.notes:
        remark(f"{circuit.name}: {note}")
    if circuit.width > sites:
        remark(f"{circuit.name}: the qubits in use, {qubits!s:.200}, are taken as the sites in that order.")
    return circuit.gates_on(qubits)


def load_circuit(source: Any) -> LoadedCircuit:
    if isinstance(source, str | os.PathLike):
        return replace(_from_file(Path(source)), file=Path(source))
    if isinstance(source, Mapping):
        return _from_pytket(source, f"circuit {source.get('name', 'from pytket')!r:.60}")
    if not isinstance(source, import_qiskit("circuit").QuantumCircuit):
        raise InputError(
            "protocol: expected a Qiskit circuit or the path of an OpenQASM file, a QPY file or pytket's JSON, or the "
            f"dict of pytket's Circuit.to_dict(), not {source!r:.60}"
        )
    return _from_qiskit(source, f"circuit {source.name!r}")


def _from_file(path: Path) -> LoadedCircuit:
    if str(path).lstrip().startswith("OPENQASM "):
        raise InputError("this is the text of an OpenQASM program; save it to a file, and give the path")
    if is_json(path):
        return _from_pytket(read_json(path), str(path))
    if is_qpy(path):
        return _from_qiskit(read_qpy(path), str(path))
    text = QasmText(path)
    if (parsed := as_qiskit_circuit(text)) is not None:
        try:
            return _from_qiskit(parsed, str(path))
        except NotUnitary:
            pass  # Qiskit has forgotten the lines, so the interpreter finds the fault again
    return _from_program(Program(text), str(path))


def _from_program(program: Program, name: str) -> LoadedCircuit:
    circuit = _unitary_part(program.run(), name)
    circuit.notes += program.notes
    circuit.physical = not program.declared
    circuit.width = program.declared or 1 + max(circuit.used_qubits, default=-1)
    if not circuit.width:
        raise InputError(f"{name} has no qubits; is it an OpenQASM file?")
    return circuit


def _from_pytket(document: Any, name: str) -> LoadedCircuit:
    width, operations = pytket_operations(document, name)
    if not width:
        raise InputError(f"{name} has no qubits")
    return replace(_unitary_part(operations, name), width=width)


def _from_qiskit(source: Any, name: str) -> LoadedCircuit:
    if source.parameters:
        raise InputError(f"{name} has an unbound parameter, {source.parameters[0].name}")
    try:
        circuit = _unitary_part(operations_of(source, name), name)
    except InputError:
        raise
    except (RecursionError, ArithmeticError, ValueError, import_qiskit("exceptions").QiskitError) as error:
        raise NotUnitary(f"{name}: a gate's definition cannot be worked out ({error!s:.200})") from None
    circuit.width = source.num_qubits
    if source.layout:
        starts = source.layout.initial_index_layout(filter_ancillas=True)
        ends = source.layout.final_index_layout()
        circuit = circuit.with_gates(on_own_qubits(circuit.gates, starts, ends, name))
        circuit.width = len(starts)
    return circuit


def _unitary_part(operations: Iterable[Operation], name: str) -> LoadedCircuit:
    """Resets before a qubit's first gate and measurements after its last are dropped. Others are refused."""
    circuit = LoadedCircuit(name)
    used: set[int] = set()
    reset: set[int] = set()
    measured: dict[int, str] = {}  # where each qubit is first measured
    begun: list[int] = []  # the parts that have not ended yet
    for operation in operations:
        if isinstance(operation, Gate):
            for site in operation.sites:
                if site in measured:
                    raise NotUnitary(
                        f"{measured[site]}: cannot simulate a measurement in mid-circuit; gates follow on its qubit"
                    )
            if operation.sites:  # or else it is a global phase
                used.update(operation.sites)
                circuit.gates.append(operation)
                limits.require_at_most(name, len(circuit.gates), limits.GATES, " gates")
        elif operation.name == "measure":
            for site in operation.sites:
                measured.setdefault(site, operation.where)
        elif operation.name == "reset":
            if not used.isdisjoint(operation.sites):
                raise NotUnitary(f"{operation.where}: cannot simulate a reset in mid-circuit")
            reset.update(operation.sites)
        elif operation.name == "begin":
            begun.append(len(circuit.gates))
        elif operation.name == "end":
            circuit.parts.append(range(begun.pop(), len(circuit.gates)))
        else:
            circuit.barriers.append(len(circuit.gates))
    circuit.measured = bool(measured)
    for what, qubits in (("leading resets", reset), ("final measurements", measured)):
        if qubits:
            noun = "qubit" if len(qubits) == 1 else "qubits"
            circuit.notes.append(f"Dropped the {what} of {len(qubits)} {noun}.")
    return circuit
