"""A Qiskit circuit as a list of operations. Composite gates are followed into their definitions.

So a PauliEvolutionGate is its Trotter circuit. Operations are told apart by their class, since a user's own gate may
have any name.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..common import limits
from ..operators.actions import Gate
from .events import Event, NotUnitary, Operation
from .qiskit_extra import import_qiskit

_WIDEST_STANDARD_GATE = 3  # qubits; wider ones are followed into their definitions too
_MOST_INSTRUCTIONS = 4 * limits.GATES  # with barriers, calls and the rounds of loops


def operations_of(circuit: Any, name: str) -> Iterator[Operation]:
    gates, instructions = _size(circuit, {})
    limits.require_at_most(name, gates, limits.GATES, " gates")
    limits.require_at_most(name, instructions, _MOST_INSTRUCTIONS, " instructions")
    return _unroll(circuit, range(circuit.num_qubits), name)


def _size(circuit: Any, known: dict[int, tuple[Any, Any]]) -> tuple[float, float]:
    """The standard gates and all the instructions that a circuit stands for, counted without writing it out.

    `known` holds the size of each definition by its id, and the definition itself, so that the id stays its own.
    """
    qiskit = import_qiskit("circuit")
    gates, instructions = 0.0, 1.0
    for instruction in circuit.data:
        instructions += 1
        if instruction.is_standard_gate():
            gates += bool(instruction.qubits)
            continue
        operation = instruction.operation
        repeats = len(operation.params[0]) if isinstance(operation, qiskit.ForLoopOp) else 1
        while isinstance(operation, qiskit.AnnotatedOperation):
            for modifier in operation.modifiers:
                repeats *= max(1, abs(getattr(modifier, "power", 1)))
            operation = operation.base_op
        for body in _written_bodies(operation):
            if id(body) not in known:
                known[id(body)] = _size(body, known), body
            (inner_gates, inner_instructions), _ = known[id(body)]
            gates += repeats * inner_gates
            instructions += repeats * inner_instructions
        if gates > limits.GATES or instructions > _MOST_INSTRUCTIONS:
            break
    return gates, instructions


def _unroll(circuit: Any, site_of: Sequence[int], name: str, within: str = "") -> Iterator[Operation]:
    unitary = import_qiskit("circuit.library").UnitaryGate
    for number, instruction in enumerate(circuit.data):
        operation = instruction.operation
        where = within or f"{name}, instruction {number}"
        sites = tuple(site_of[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        if not sites:
            continue  # a global phase, or something classical
        if (instruction.is_standard_gate() and len(sites) <= _WIDEST_STANDARD_GATE) or isinstance(operation, unitary):
            matrix = operation.to_matrix()
            if not np.isfinite(matrix).all():
                raise NotUnitary(f"{where}: an angle of '{operation.name}' is not finite")
            yield Gate(sites[::-1], matrix)  # Qiskit's first qubit is its lowest bit
        elif (bodies := _bodies(operation)) is not None:
            for body in bodies:
                yield from _unroll(body, sites, name, where)
        elif operation.name in ("measure", "reset", "barrier"):
            yield Event(operation.name, sites, where)
        elif operation.name != "delay":
            raise NotUnitary(f"{where}: cannot simulate '{operation.name}' on qubits {list(sites)}; it is not unitary")


def _bodies(operation: Any) -> Iterable[Any] | None:
    """The circuits that an operation stands for, in order. None if it is not made of others."""
    qiskit = import_qiskit("circuit")
    if isinstance(operation, qiskit.ForLoopOp):
        values, variable, body = operation.params
        return (body.assign_parameters({variable: value}) if body.parameters else body for value in values)
    permutation = import_qiskit("circuit.library").PermutationGate
    clifford = import_qiskit("quantum_info").Clifford
    if isinstance(operation, (qiskit.AnnotatedOperation, permutation, clifford)):
        circuit = qiskit.QuantumCircuit(operation.num_qubits)
        circuit.append(operation, circuit.qubits)
        synthesis = import_qiskit("transpiler.passes").HighLevelSynthesis(qubits_initially_zero=False)
        return [synthesis(circuit)]
    return _written_bodies(operation) or None


def _written_bodies(operation: Any) -> list[Any]:
    """The circuits that an operation holds as they stand: its block or its definition."""
    qiskit = import_qiskit("circuit")
    if isinstance(operation, qiskit.BoxOp | qiskit.ForLoopOp):
        return list(operation.blocks)
    if isinstance(operation, import_qiskit("circuit.library").UnitaryGate):
        return []  # it is taken as its matrix, and its definition would be synthesised on demand
    definition = getattr(operation, "definition", None)
    return [] if definition is None else [definition]
