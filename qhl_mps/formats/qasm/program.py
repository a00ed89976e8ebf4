"""Run an OpenQASM program's loops and definitions, to list what it does to its qubits.

Qiskit's importer knows neither constants and subroutines nor other tools' gates, and it forgets the line numbers. So
this walks the syntax tree of OpenQASM's reference parser.
"""

import re
from collections.abc import Iterable, Iterator
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from ...common import limits
from ...common.errors import InputError
from ...operators.actions import Gate
from ..events import BEGIN, END, Event, Operation
from .arithmetic import built_in_constants
from .budget import ELEMENT_WORK, STATEMENT_WORK, Budget, Runaway
from .calls import GateCalls
from .expressions import MEASURED, Calculator
from .names import DECLARATIONS, Definition, declare, gate_scope, round_scope, subroutine_scope
from .sizes import SizeCounter
from .text import QasmText
from .values import FAULTS, QasmError, Qubit, Scope, array_of, holds_qubits, is_true, kind_of

_NO_EFFECT = ("DelayInstruction", "CalibrationGrammarDeclaration", "CalibrationStatement", "CalibrationDefinition")
_ACTIVE_PRAGMA = re.compile(r"\s*braket\s+(noise|unitary)\b")


class _Jump(Enum):
    """The statements that cut a block short."""

    BREAK = "BreakStatement"
    CONTINUE = "ContinueStatement"
    RETURN = "ReturnStatement"
    END = "EndStatement"


class _Frame(NamedTuple):
    """Where a statement runs."""

    scope: Scope
    file: Path
    output: list[Operation]

    def within(self, scope: Scope) -> "_Frame":
        return _Frame(scope, self.file, self.output)

    def where(self, line: int) -> str:
        return f"{self.file}, line {line}"


class _FaultInLine(InputError):
    """Its message already has the file and the line."""


class Program:
    def __init__(self, source: QasmText) -> None:
        self.source = source
        self.declared = 0  # qubits; none in a program on physical qubits
        self.definitions: dict[str, Definition] = {}
        self.globals = Scope(built_in_constants(source.version))
        self.budget = Budget()
        self.calculator = Calculator(source.version, self.budget)
        self.size_counter = SizeCounter(self.calculator, self.definitions, self.globals)
        self.gate_calls = GateCalls(self.calculator, self.definitions, self._gate_body)

    @property
    def notes(self) -> list[str]:
        """What was assumed in running it."""
        return sorted(self.gate_calls.notes)

    def run(self) -> list[Operation]:
        operations: list[Operation] = []
        gates = 0
        for file, line, statement in self.source.statements():
            frame = _Frame(self.globals, file, [])
            try:
                self.budget.begin_statement()
                self.budget.allow(self.size_counter.size(statement))
                jump = self._run(statement, line, frame)
            except Runaway as error:
                raise InputError(f"{frame.where(line)}: {error}") from None
            operations += frame.output
            gates += sum(1 for operation in frame.output if isinstance(operation, Gate) and operation.sites)
            limits.require_at_most(frame.where(line), gates, limits.GATES, " gates")
            if self.declared and self.calculator.met_physical_qubit:
                raise InputError(f"{frame.where(line)}: physical qubits such as $0 cannot be mixed with declared ones")
            if jump is _Jump.END:
                break
        return operations

    def _block(self, statements: Iterable[Any], frame: _Frame) -> _Jump | None:
        self.budget.spend(STATEMENT_WORK)
        for statement in statements:
            if jump := self._run(statement, statement.span.start_line, frame):
                return jump
        return None

    def _run(self, statement: Any, line: int, frame: _Frame) -> _Jump | None:
        """Run one statement, and give any fault its line."""
        self.budget.spend(STATEMENT_WORK)
        try:
            return self._dispatch(statement, line, frame)
        except _FaultInLine:
            raise
        except RecursionError:
            raise _FaultInLine(f"{frame.where(line)}: definitions are nested too deeply, or call themselves") from None
        except FAULTS as error:
            raise _FaultInLine(f"{frame.where(line)}: {error}") from None

    def _dispatch(self, node: Any, line: int, frame: _Frame) -> _Jump | None:
        scope = frame.scope
        match kind := kind_of(node):
            case "QuantumGate" | "QuantumPhase":
                frame.output.extend(self.gate_calls.operations(node, scope))
            case "ClassicalAssignment":
                self.calculator.assign(self.calculator.locate(node.lvalue, scope), node.rvalue, scope, node.op.name)
            case "ForInLoop" | "WhileLoop":
                return self._loop(node, frame)
            case "BranchingStatement":
                holds = is_true(self.calculator.value(node.condition, scope))
                return self._block(node.if_block if holds else node.else_block, frame.within(Scope(scope)))
            case "Box" | "CompoundStatement":
                return self._block(node.body if kind == "Box" else node.statements, frame.within(Scope(scope)))
            case "ExpressionStatement" if kind_of(node.expression) == "FunctionCall":
                return self._subroutine_call(node.expression, frame)
            case "BreakStatement" | "ContinueStatement" | "ReturnStatement" | "EndStatement":
                if getattr(node, "expression", None) is not None:
                    raise QasmError("a subroutine that returns a value is not supported")
                return _Jump(kind)
            case "QuantumMeasurementStatement":
                self._measure(node.measure, node.target, line, frame)
            case "QuantumReset":
                frame.output.append(Event("reset", self._sites(node.qubits, scope), frame.where(line)))
            case "QuantumBarrier":
                frame.output.append(Event("barrier", (), frame.where(line)))
            case "QuantumGateDefinition" | "SubroutineDefinition":
                self._define(node, frame.file)
            case "QubitDeclaration":
                self._declare_qubits(node, scope)
            case _ if kind in DECLARATIONS:
                declare(node, scope, self.calculator)
                if kind_of(initial := getattr(node, "init_expression", None)) == "QuantumMeasurement":
                    self._measure(initial, node.identifier, line, frame)
            case "Pragma":
                if _ACTIVE_PRAGMA.match(node.command):
                    raise QasmError("cannot simulate a pragma that acts on the qubits")
            case _ if kind not in _NO_EFFECT:
                raise QasmError(f"this kind of statement ({kind}) is not supported")
        return None

    def _define(self, node: Any, file: Path) -> None:
        """The very same definition may come twice, as from a header that two files include."""
        name = node.name.name
        if name in self.definitions and self.definitions[name].node != node:
            raise QasmError(f"'{name}' is defined twice")
        self.definitions[name] = Definition(node, file)

    def _declare_qubits(self, node: Any, scope: Scope) -> None:
        first = self.declared
        self.declared += 1 if node.size is None else self.calculator.length(node.size, scope)
        limits.require_at_most("register", self.declared, limits.SITES, " qubits")
        qubits = array_of(map(Qubit, range(first, self.declared)))
        scope.declare(node.qubit.name, qubits[0] if node.size is None else qubits)

    def _sites(self, operand: Any, scope: Scope) -> tuple[int, ...]:
        qubits = self.gate_calls.qubits(operand, scope)
        sites = tuple(qubits) if isinstance(qubits, list) else (qubits,)
        self.budget.spend(ELEMENT_WORK * len(sites))
        return sites

    def _measure(self, measurement: Any, target: Any, line: int, frame: _Frame) -> None:
        if kind_of(measurement) != "QuantumMeasurement":
            raise QasmError("a call that returns a value is not supported")
        frame.output.append(Event("measure", self._sites(measurement.qubit, frame.scope), frame.where(line)))
        if target is not None:
            bits = self.calculator.locate(target, frame.scope)
            if holds_qubits(bits):
                raise QasmError("a measurement cannot be stored in a qubit")
            self.calculator.store(bits, MEASURED)

    def _loop(self, loop: Any, frame: _Frame) -> _Jump | None:
        for scope in self._rounds(loop, frame.scope):
            start = len(frame.output)
            jump = self._block(loop.block, frame.within(scope))
            if len(frame.output) > start + 1:
                frame.output.insert(start, BEGIN)
                frame.output.append(END)
            if jump is _Jump.BREAK:
                break
            if jump in (_Jump.RETURN, _Jump.END):
                return jump
        return None

    def _rounds(self, loop: Any, outer: Scope) -> Iterator[Scope]:
        if kind_of(loop) == "ForInLoop":
            for value in self.calculator.loop_values(loop, outer):
                yield round_scope(loop, value, outer, self.calculator)
        else:
            while is_true(self.calculator.value(loop.while_condition, outer)):
                yield Scope(outer)

    def _subroutine_call(self, call: Any, caller: _Frame) -> _Jump | None:
        definition = self.definitions.get(call.name.name)
        if definition is None or kind_of(definition.node) != "SubroutineDefinition":
            raise QasmError(f"there is no subroutine '{call.name.name}'")
        if caller.scope.in_gate:
            raise QasmError("a gate cannot call a subroutine")
        scope = subroutine_scope(definition.node, call, caller.scope, self.globals, self.calculator)
        jump = self._block(definition.node.body, _Frame(scope, definition.file, caller.output))
        return jump if jump is _Jump.END else None

    def _gate_body(self, definition: Definition, angles: list[float]) -> list[Operation]:
        frame = _Frame(gate_scope(definition.node, angles, self.globals), definition.file, [])
        if self._block(definition.node.body, frame):
            raise QasmError("a gate cannot end the program")
        return frame.output
