"""Run an OpenQASM program's loops and definitions, to list what it does to its qubits.

Qiskit's importer knows neither constants and subroutines nor other tools' gates, and it forgets the line numbers. So
this walks the syntax tree of OpenQASM's reference parser.
"""

import math
from collections import ChainMap
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import limits
from ...errors import InputError
from ...operators.actions import Gate
from .gates import LIBRARIES, known_gates, modified, product_of
from .text import QasmText
from .values import CONSTANTS, Calculator, QasmError, Qubit, Scope, Unknown, as_type, is_real, kind_of

_MOST_STATEMENTS = 4 * limits.GATES
_WIDEST_MODIFIED = 8  # qubits of a gate under ctrl, inv or pow, which is held as a matrix
_MEASURED = Unknown("an if_else, loop or angle that depends on a measurement in mid-circuit cannot be simulated")
_NO_EFFECT = ("DelayInstruction", "CalibrationGrammarDeclaration", "CalibrationStatement", "CalibrationDefinition")


class Event(NamedTuple):
    """Something in a circuit that is not a gate."""

    name: str  # "measure", "reset" or "barrier"
    sites: tuple[int, ...]
    where: str


# Yields what happens, and returns "BreakStatement" or the like if it was cut short by one.
_Run = Generator[Gate | Event, None, str | None]


class Program:
    def __init__(self, source: QasmText) -> None:
        self.source, self.calculator = source, Calculator(source.version)
        self.declared = 0  # qubits; none in a program on physical qubits
        self.definitions: dict[str, Any] = {}
        self.globals: ChainMap[str, Any] = ChainMap(dict(CONSTANTS))
        self.files = [source.path]  # with those being included
        self.statements_run = 0

    def operations(self) -> Iterator[Gate | Event]:
        return self._run(self.source.statements(), self.globals)

    def _run(self, statements: Sequence[Any], scope: ChainMap[str, Any]) -> _Run:
        self.statements_run += 1 + len(statements)
        limits.require_at_most(str(self.source.path), self.statements_run, _MOST_STATEMENTS, " statements run")
        for statement in statements:
            where = f"{self.files[-1]}, line {statement.span.start_line}"
            try:
                if jump := (yield from self._statement(statement, scope, where)):
                    return jump
            except InputError:
                raise
            except RecursionError:
                raise InputError(f"{where}: definitions are nested too deeply, or call themselves") from None
            except (QasmError, ArithmeticError, ValueError, TypeError, IndexError) as error:
                raise InputError(f"{where}: {error}") from None
        return None

    def _statement(self, node: Any, scope: ChainMap[str, Any], where: str) -> _Run:
        value = self.calculator.value
        match kind := kind_of(node):
            case "QuantumGate" | "QuantumPhase":
                yield from self._gate_call(node, scope)
            case "QuantumMeasurementStatement":
                yield Event("measure", self._sites(node.measure.qubit, scope), where)
                if node.target is not None:
                    _assign(scope, getattr(node.target.name, "name", node.target.name), _MEASURED)
            case "QuantumReset":
                yield Event("reset", self._sites(node.qubits, scope), where)
            case "QuantumBarrier":
                yield Event("barrier", (), where)
            case "QuantumGateDefinition" | "SubroutineDefinition":
                self.definitions[node.name.name] = node
            case "QubitDeclaration":
                size = 1 if node.size is None else value(node.size, scope)
                limits.require_at_most(f"{where}: register", self.declared + size, limits.SITES, " qubits")
                qubits = [Qubit(self.declared + offset) for offset in range(size)]
                scope[node.qubit.name] = qubits[0] if node.size is None else qubits
                self.declared += len(qubits)
            case "ClassicalDeclaration" | "ConstantDeclaration" | "IODeclaration":
                yield from self._declare(node, scope, where)
            case "AliasStatement":
                scope[node.target.name] = value(node.value, scope)
            case "ClassicalAssignment" if kind_of(node.lvalue) == "Identifier":
                real = isinstance(scope.get(node.lvalue.name), float)
                new = value(node.rvalue, scope, real)
                if node.op.name != "=":
                    new = self.calculator.combine(node.op.name[:-1], value(node.lvalue, scope), new, real)
                _assign(scope, node.lvalue.name, float(new) if real else new)
            case "ExpressionStatement" if kind_of(node.expression) == "FunctionCall":
                yield from self._subroutine_call(node.expression, scope)
            case "ForInLoop" | "WhileLoop":
                for variables in self._rounds(node, scope):
                    jump = yield from self._run(node.block, scope.new_child(variables))
                    if jump in ("BreakStatement", "ReturnStatement", "EndStatement"):
                        return None if jump == "BreakStatement" else jump
            case "BranchingStatement":
                block = node.if_block if value(node.condition, scope) else node.else_block
                return (yield from self._run(block, scope.new_child()))
            case "Box" | "CompoundStatement":
                return (yield from self._run(node.body if kind == "Box" else node.statements, scope.new_child()))
            case "BreakStatement" | "ContinueStatement" | "ReturnStatement" | "EndStatement":
                if getattr(node, "expression", None) is not None:
                    raise QasmError("a subroutine that returns a value is not supported")
                return kind
            case "Include":
                yield from self._include(node.filename, scope)
            case "Pragma":
                if node.command.split()[:2] in (["braket", "noise"], ["braket", "unitary"]) or "[[" in node.command:
                    raise QasmError("cannot simulate a pragma that acts on the qubits")
            case _ if kind not in _NO_EFFECT:
                raise QasmError(f"this kind of statement ({kind}) is not supported")
        return None

    def _declare(self, node: Any, scope: Scope, where: str) -> Iterator[Event]:
        name = node.identifier.name
        given: Any = getattr(node, "init_expression", None)
        if kind_of(given) == "QuantumMeasurement":
            yield Event("measure", self._sites(given.qubit, scope), where)
        if kind_of(node.type) == "BitType" or kind_of(given) == "QuantumMeasurement":
            scope[name] = _MEASURED
        elif given is None or kind_of(node.type) in ("DurationType", "StretchType"):
            scope[name] = Unknown(f"'{name}' is an unbound parameter")
        else:
            scope[name] = as_type(node.type, self.calculator.value(given, scope, is_real(node.type)))

    def _rounds(self, loop: Any, scope: Scope) -> Iterator[dict[str, Any]]:
        """The loop's own variables in each round."""
        if kind_of(loop) == "ForInLoop":
            for item in self.calculator.value(loop.set_declaration, scope):
                yield {loop.identifier.name: as_type(loop.type, item)}
        else:
            while self.calculator.value(loop.while_condition, scope):
                yield {}

    def _include(self, name: str, scope: ChainMap[str, Any]) -> Iterator[Gate | Event]:
        if name not in LIBRARIES:
            path: Path = self.files[-1].parent / name
            if path in self.files:
                raise QasmError(f"{name} includes itself")
            self.files.append(path)
            yield from self._run(QasmText(path, self.source.version).statements(), scope)
            self.files.pop()

    def _sites(self, operand: Any, scope: Scope) -> tuple[int, ...]:
        if self.declared and kind_of(operand) == "Identifier" and operand.name.startswith("$"):
            raise QasmError("physical qubits such as $0 cannot be mixed with declared ones")
        found = self.calculator.value(operand, scope)
        qubits = found if isinstance(found, list) else [found]
        if not all(isinstance(qubit, Qubit) for qubit in qubits):
            raise QasmError("a qubit is needed here")
        return tuple(qubit.number for qubit in qubits)

    def _subroutine_call(self, call: Any, scope: Scope) -> Iterator[Gate | Event]:
        definition: Any = self.definitions.get(call.name.name)
        if kind_of(definition) != "SubroutineDefinition" or len(definition.arguments) != len(call.arguments):
            raise QasmError(f"there is no subroutine '{call.name.name}' with {len(call.arguments)} arguments")
        variables = {}
        for wanted, given in zip(definition.arguments, call.arguments, strict=True):
            declared = getattr(wanted, "type", None)
            variables[wanted.name.name] = as_type(declared, self.calculator.value(given, scope, is_real(declared)))
        yield from self._run(definition.body, self.globals.new_child(variables))

    def _gate_call(self, node: Any, scope: Scope) -> Iterator[Gate | Event]:
        name, arguments = (node.name.name, node.arguments) if hasattr(node, "name") else ("gphase", [node.argument])
        angles = [float(self.calculator.value(argument, scope, real=True)) for argument in arguments]
        if not all(map(math.isfinite, angles)):
            raise QasmError(f"an angle of '{name}' is not finite")
        modifiers = [
            (entry.modifier.name, 1 if entry.argument is None else self.calculator.value(entry.argument, scope, True))
            for entry in node.modifiers
        ]
        # A gate on whole registers is repeated along them.
        operands = [self._sites(operand, scope) for operand in node.qubits]
        lengths = {len(sites) for sites in operands} - {1}
        if len(lengths) > 1:
            raise QasmError(f"the registers of '{name}' differ in length")
        for k in range(max(lengths, default=1)):
            sites = tuple(operand[k % len(operand)] for operand in operands)
            if len(set(sites)) < len(sites):
                raise QasmError(f"'{name}' names a qubit twice")
            yield from self._modified(name, angles, sites, modifiers) if modifiers else self._gate(name, angles, sites)

    def _gate(self, name: str, angles: list[float], sites: tuple[int, ...]) -> Iterator[Any]:
        definition: Any = self.definitions.get(name)
        if name == "gphase":
            yield Gate((), np.exp(1j * np.array([angles])))  # which matters under a control
        elif kind_of(definition) == "QuantumGateDefinition":
            _require_counts(name, (len(definition.arguments), len(definition.qubits)), angles, sites)
            names = [entry.name for entry in (*definition.arguments, *definition.qubits)]
            variables = dict(zip(names, [*angles, *map(Qubit, sites)], strict=True))
            yield from self._run(definition.body, self.globals.new_child(variables))
        elif known := known_gates().get(name):
            _require_counts(name, (known.angles, known.qubits), angles, sites)
            yield Gate(sites[::-1], known.matrix(*angles))
        else:
            raise QasmError(f"cannot simulate '{name}', which is neither a known gate nor defined in the file")

    def _modified(self, name: str, angles: list[float], sites: tuple[int, ...], modifiers: Any) -> Iterator[Gate]:
        controls = [count for modifier, count in modifiers if modifier.endswith("ctrl")]
        targets = len(sites) - sum(controls)
        if targets < 0 or min(controls, default=1) < 1 or len(sites) > _WIDEST_MODIFIED:
            raise QasmError(f"'{name}' needs a qubit for each control, and at most {_WIDEST_MODIFIED} in all")
        parts = self._gate(name, angles, tuple(range(targets)))
        matrix = product_of((part for part in parts if isinstance(part, Gate)), targets)
        for modifier, argument in reversed(modifiers):
            matrix = modified(matrix, modifier, argument)
        yield Gate(sites[::-1], matrix)


def _assign(scope: ChainMap[str, Any], name: str, value: Any) -> None:
    next((level for level in scope.maps if name in level), scope)[name] = value


def _require_counts(name: str, counts: tuple[int, int], angles: Sequence[float], sites: Sequence[int]) -> None:
    if counts != (len(angles), len(sites)):
        raise QasmError(f"'{name}' takes {counts[0]} angles and {counts[1]} qubits, not {len(angles)} and {len(sites)}")
