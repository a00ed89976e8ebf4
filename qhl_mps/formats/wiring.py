"""What stands around a circuit's gates: its registers, its leading resets and its final measurements.

`load_circuit` drops these, since they are not simulated. A circuit that is written in its place needs them again.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..common.errors import InputError
from .circuits import LoadedCircuit
from .events import Event
from .late_imports import import_qiskit
from .pytket_circuits import is_json, pytket_operations, read_json
from .qasm.program import Program
from .qasm.text import QasmText
from .qasm.values import Scope, elements, first_element, holds_qubits
from .qasm.version2 import as_qiskit_circuit
from .qpy import is_qpy, read_qpy


class RegisterWiring(NamedTuple):
    """Qubits and bits are counted as in `empty`."""

    empty: Any  # a QuantumCircuit with the user's registers, and no instructions
    places: Sequence[int]  # for each qubit of the loaded circuit, which may have been laid out on a device
    resets: list[int]
    measurements: list[tuple[int, int]]  # a qubit, and its bit
    original: Any = None  # the user's circuit, if Qiskit has read it


def wiring_of(source: Any, loaded: LoadedCircuit) -> RegisterWiring:
    """Of a source that `load_circuit` has accepted."""
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if is_json(path):
            source = read_json(path)
        elif is_qpy(path):
            source = read_qpy(path)
        elif (source := as_qiskit_circuit(text := QasmText(path))) is None:
            return _RecordedProgram(text).wiring(loaded)
    return _of_pytket(source, loaded) if isinstance(source, Mapping) else _of_qiskit(source, loaded)


def _of_qiskit(circuit: Any, loaded: LoadedCircuit) -> RegisterWiring:
    places: Sequence[int] = range(circuit.num_qubits)
    if circuit.layout:
        places = circuit.layout.initial_index_layout(filter_ancillas=True)
        if places != circuit.layout.final_index_layout():
            raise InputError(f"{loaded.name} has been routed. Improve the circuit first, and transpile it afterwards")
    found = list(_events(circuit, range(circuit.num_qubits), range(circuit.num_clbits), loaded.name))
    resets = [qubit for qubit, bit in found if bit is None]
    measurements = [(qubit, bit) for qubit, bit in found if bit is not None]
    return RegisterWiring(circuit.copy_empty_like(), places, resets, measurements, circuit)


def _events(circuit: Any, qubits: Sequence[int], bits: Sequence[int], name: str) -> Iterator[tuple[int, int | None]]:
    """Each measurement with its bit, and each reset with None."""
    gate = import_qiskit("circuit").Gate
    for instruction in circuit.data:
        if instruction.is_standard_gate() or isinstance(operation := instruction.operation, gate):
            continue
        own_qubits = [qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        own_bits = [bits[circuit.find_bit(bit).index] for bit in instruction.clbits]
        if operation.name in ("measure", "reset"):
            yield own_qubits[0], own_bits[0] if own_bits else None
        for body in getattr(operation, "blocks", None) or [getattr(operation, "definition", None)]:
            if body is not None:
                yield from _events(body, own_qubits, own_bits, name)


def _with_registers(qubit_sizes: Mapping[str, int], bit_sizes: Mapping[str, int]) -> Any:
    qiskit = import_qiskit("circuit")
    return qiskit.QuantumCircuit(
        *(qiskit.QuantumRegister(size, name) for name, size in qubit_sizes.items()),
        *(qiskit.ClassicalRegister(size, name) for name, size in bit_sizes.items()),
    )


def _of_pytket(document: Mapping[str, Any], loaded: LoadedCircuit) -> RegisterWiring:
    """pytket counts by register, and then by index."""

    def numbered(units: Any) -> tuple[dict[Any, int], dict[str, int]]:
        ordered = sorted({(register, tuple(index)) for register, index in units})
        registers = [register for register, _ in ordered]
        sizes = {register: registers.count(register) for register in dict.fromkeys(registers)}
        return {unit: number for number, unit in enumerate(ordered)}, sizes

    (qubit_number, qubit_sizes), (bit_number, bit_sizes) = map(numbered, (document["qubits"], document.get("bits", ())))
    pairs = (command["args"] for command in document["commands"] if command["op"]["type"] == "Measure")
    measurements = [(qubit_number[q[0], tuple(q[1])], bit_number[b[0], tuple(b[1])]) for q, b in pairs]
    events = [event for event in pytket_operations(document, loaded.name)[1] if isinstance(event, Event)]
    if sum(event.name == "measure" for event in events) > len(measurements):
        raise InputError(f"{loaded.name} measures within a box; DecomposeBoxes in pytket writes it out")
    resets = [site for event in events if event.name == "reset" for site in event.sites]
    return RegisterWiring(_with_registers(qubit_sizes, bit_sizes), range(loaded.width), resets, measurements)


class _RecordedProgram(Program):
    """It notes what the interpreter has no use for."""

    def __init__(self, source: QasmText) -> None:
        super().__init__(source)
        self.qubit_sizes: dict[str, int] = {}
        self.measured: list[tuple[int, Any]] = []  # a qubit, and the variable that takes its outcome

    def _declare_qubits(self, node: Any, scope: Scope) -> None:
        before = self.declared
        super()._declare_qubits(node, scope)
        self.qubit_sizes[node.qubit.name] = self.declared - before

    def _measure(self, measurement: Any, target: Any, line: int, frame: Any) -> None:
        super()._measure(measurement, target, line, frame)
        qubits = self._sites(measurement.qubit, frame.scope)
        bits = [None] * len(qubits) if target is None else elements(self.calculator.locate(target, frame.scope))
        self.measured += zip(qubits, bits, strict=False)

    def wiring(self, loaded: LoadedCircuit) -> RegisterWiring:
        events = [event for event in self.run() if isinstance(event, Event)]
        bit_sizes: dict[str, int] = {}
        number_of: dict[int, int] = {}  # by the variable's id
        for name, meaning in self.globals.names.items():
            first = first_element(meaning)
            is_bit = not holds_qubits(meaning) and getattr(getattr(first, "type", None), "name", "") == "bit"
            if is_bit and id(first) not in number_of:  # or else it is an alias
                bit_sizes[name] = len(elements(meaning))
                number_of |= {id(bit): number for number, bit in enumerate(elements(meaning), len(number_of))}

        # Qiskit needs a bit for each measurement, so those that have no lasting one get a register of their own.
        declared, measurements = len(number_of), []
        spare = declared
        for qubit, bit in self.measured:
            measurements.append((qubit, number_of.get(id(bit), spare)))
            spare += id(bit) not in number_of
        if spare > declared:
            bit_sizes[self._unused("outcome")] = spare - declared
        width = max([loaded.width, *(1 + site for event in events for site in event.sites)])
        empty = _with_registers(self.qubit_sizes or {self._unused("q"): width}, bit_sizes)
        resets = [site for event in events if event.name == "reset" for site in event.sites]
        return RegisterWiring(empty, range(width), resets, measurements)

    def _unused(self, name: str) -> str:
        return self._unused(name + "_") if name in self.globals.names else name
