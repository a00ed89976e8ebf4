"""A Qiskit circuit as a list of operations. Composite gates are followed into their definitions.

So a PauliEvolutionGate is its Trotter circuit. Operations are told apart by their class, since a user's own gate may
have any name.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..common import limits
from ..operators.actions import Gate
from .controls import controlled
from .events import BEGIN, END, Event, NotUnitary, Operation
from .late_imports import import_qiskit

_WIDEST_STANDARD_GATE = 3  # qubits; wider ones are followed into their definitions too
_WIDEST_CONTROLLED_GATE = 4  # qubits, with the controls; likewise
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
    if within and circuit.global_phase:
        yield Gate((), np.exp([[1j * float(circuit.global_phase)]]))  # which matters under a control
    for number, instruction in enumerate(circuit.data):
        operation = instruction.operation
        where = within or f"{name}, instruction {number}"
        sites = tuple(site_of[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        if not sites:
            if operation.name == "global_phase":
                yield Gate((), operation.to_matrix())
            continue  # or else it is classical
        if (instruction.is_standard_gate() and len(sites) <= _WIDEST_STANDARD_GATE) or isinstance(operation, unitary):
            matrix = operation.to_matrix()
            if not np.isfinite(matrix).all():
                raise NotUnitary(f"{where}: an angle of '{operation.name}' is not finite")
            yield Gate(sites[::-1], matrix)  # Qiskit's first qubit is its lowest bit
        elif (gates := _under_controls(operation, sites, name, where)) is not None:
            yield BEGIN
            yield from gates
            yield END
        elif (bodies := _bodies(operation)) is not None:
            for body in bodies:
                yield BEGIN
                yield from _unroll(body, sites, name, where)
                yield END
        elif operation.name in ("measure", "reset", "barrier"):
            yield Event(operation.name, sites, where)
        elif operation.name != "delay":
            raise NotUnitary(f"{where}: cannot simulate '{operation.name}' on qubits {list(sites)}; it is not unitary")


def _under_controls(operation: Any, sites: Sequence[int], name: str, where: str) -> list[Gate] | None:
    """A controlled rotation or step. Qiskit's own definition spells it with large angles that cancel."""
    qiskit = import_qiskit("circuit")
    if isinstance(operation, qiskit.ControlledGate):
        control, base = operation, operation.base_gate
    elif isinstance(operation, qiskit.AnnotatedOperation) and operation.modifiers:
        *others, control = operation.modifiers
        base = qiskit.AnnotatedOperation(operation.base_op, others) if others else operation.base_op
    else:
        return None
    count = getattr(control, "num_ctrl_qubits", 0)
    if not count or count + base.num_qubits != len(sites):
        return None
    circuit = qiskit.QuantumCircuit(base.num_qubits)
    circuit.append(base, circuit.qubits)
    is_fixed = circuit.data[0].is_standard_gate() and not base.params  # such as X, which has no angle to keep
    if is_fixed or any(body.parameters for body in _written_bodies(base)):
        return None
    gates = [each for each in _unroll(circuit, sites[count:], name, where) if isinstance(each, Gate)]
    if any(count + len(gate.sites) > _WIDEST_CONTROLLED_GATE for gate in gates):
        return None
    return controlled(gates, [(sites[k], control.ctrl_state >> k & 1) for k in range(count)])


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
