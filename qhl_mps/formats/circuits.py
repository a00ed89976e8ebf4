"""Qiskit circuits and OpenQASM files as lists of gates."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, remark
from ..operators.actions import Gate
from ..operators.states import digest
from .layout import on_own_qubits
from .qasm.program import Event, Program
from .qasm.text import QasmText
from .qiskit_extra import import_qiskit

_IDLE = ("barrier", "delay", "global_phase")


@dataclass
class Circuit:
    """The unitary part of a user's circuit."""

    name: str
    file: Path | None = None
    width: int = 0
    gates: list[Gate] = field(default_factory=list)
    barriers: list[int] = field(default_factory=list)  # the number of gates before each
    physical: bool = False  # it is written on a device's qubits, $0, $1, ..., and does not say how many there are
    measured: bool = False  # at its end
    notes: list[str] = field(default_factory=list)  # what was left out

    @property
    def first_barrier(self) -> int:
        """The number of gates before the first barrier that follows any; 0 without one."""
        return next(filter(None, self.barriers), 0)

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


def load_circuit(source: Any) -> Circuit:
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source))
    if not isinstance(source, import_qiskit("circuit").QuantumCircuit):
        raise InputError(f"protocol: expected a Qiskit circuit or the path of an OpenQASM file, not {source!r:.60}")
    return _from_qiskit(source, f"circuit {source.name!r}")


def _from_file(path: Path) -> Circuit:
    if str(path).lstrip().startswith("OPENQASM "):
        raise InputError("this is the text of an OpenQASM program; save it to a file, and give the path")
    text = QasmText(path)
    if (parsed := text.as_qiskit_circuit()) is not None:
        try:
            return replace(_from_qiskit(parsed, str(path)), file=path)
        except _NotUnitary:
            pass  # Qiskit has forgotten the lines, so the fault is found again below
    program = Program(text)
    circuit = _unitary_part(program.operations(), str(path))
    circuit.file, circuit.physical = path, not program.declared
    circuit.width = program.declared or 1 + max(circuit.used_qubits, default=-1)
    if not circuit.width:
        raise InputError(f"{path} has no qubits; is it an OpenQASM file?")
    return circuit


def _from_qiskit(source: Any, name: str) -> Circuit:
    if source.parameters:
        raise InputError(f"{name} has an unbound parameter, {source.parameters[0].name}")
    try:
        circuit = _unitary_part(_unroll(source, range(source.num_qubits), name), name)
    except InputError:
        raise
    except (RecursionError, ArithmeticError, ValueError, import_qiskit("exceptions").QiskitError) as error:
        raise _NotUnitary(f"{name}: a gate's definition cannot be worked out ({error!s:.200})") from None
    circuit.width = source.num_qubits
    if source.layout:
        starts = source.layout.initial_index_layout(filter_ancillas=True)
        circuit.gates = list(on_own_qubits(circuit.gates, starts, source.layout.final_index_layout(), name))
        circuit.width = len(starts)
    return circuit


class _NotUnitary(InputError):
    """A circuit holds something that cannot be simulated."""


def _unroll(circuit: Any, site_of: Sequence[int], name: str, within: str = "") -> Iterator[Gate | Event]:
    """Composite gates are followed into their definitions: a PauliEvolutionGate is its Trotter circuit."""
    unitary = import_qiskit("circuit.library").UnitaryGate
    for number, instruction in enumerate(circuit.data):
        operation, where = instruction.operation, within or f"{name}, instruction {number}"
        sites = tuple(site_of[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        if operation.name in ("measure", "reset", "barrier"):
            yield Event(operation.name, sites, where)
        elif (operation.name in _IDLE and getattr(operation, "definition", None) is None) or not sites:
            continue
        elif (instruction.is_standard_gate() and len(sites) <= 3) or isinstance(operation, unitary):
            matrix = operation.to_matrix()
            if not np.isfinite(matrix).all():
                raise _NotUnitary(f"{where}: an angle of '{operation.name}' is not finite")
            yield Gate(sites[::-1], matrix)  # Qiskit's first qubit is its lowest bit
        elif not (bodies := _bodies(operation)):
            raise _NotUnitary(f"{where}: cannot simulate '{operation.name}' on qubits {list(sites)}; it is not unitary")
        else:
            for body in bodies:
                yield from _unroll(body, sites, name, where)


def _bodies(operation: Any) -> Iterable[Any]:
    """The circuits that an operation stands for, in order."""
    if operation.name == "box":
        return operation.blocks
    if operation.name == "for_loop":
        values, variable, body = operation.params
        limits.require_at_most("for_loop", len(values), limits.GATES, " rounds")
        return (body.assign_parameters({variable: value}) if body.parameters else body for value in values)
    if operation.name in ("clifford", "permutation", "annotated"):
        circuit = import_qiskit("circuit").QuantumCircuit(operation.num_qubits)
        circuit.append(operation, circuit.qubits)
        synthesis = import_qiskit("transpiler.passes").HighLevelSynthesis(qubits_initially_zero=False)
        return [synthesis(circuit)]
    return [] if getattr(operation, "definition", None) is None else [operation.definition]


def _unitary_part(operations: Iterable[Gate | Event], name: str) -> Circuit:
    """Resets before a qubit's first gate and measurements after its last are dropped. Others are refused."""
    circuit = Circuit(name)
    used: set[int] = set()
    reset: set[int] = set()
    measured: dict[int, str] = {}  # where
    for operation in operations:
        if isinstance(operation, Gate):
            if where := next((measured[site] for site in operation.sites if site in measured), None):
                raise _NotUnitary(f"{where}: cannot simulate a measurement in mid-circuit; gates follow on its qubit")
            if operation.sites:
                used.update(operation.sites)
                circuit.gates.append(operation)
                limits.require_at_most(name, len(circuit.gates), limits.GATES, " gates")
        elif operation.name == "measure":
            measured |= {site: operation.where for site in operation.sites if site not in measured}
        elif operation.name == "reset":
            if not used.isdisjoint(operation.sites):
                raise _NotUnitary(f"{operation.where}: cannot simulate a reset in mid-circuit")
            reset.update(operation.sites)
        else:
            circuit.barriers.append(len(circuit.gates))
    circuit.measured = bool(measured)
    for what, qubits in (("leading resets", reset), ("final measurements", measured)):
        if qubits:
            circuit.notes.append(f"Dropped the {what} of {len(qubits)} qubit{'s' * (len(qubits) > 1)}.")
    return circuit
