"""The size of a statement, found without running it.

    a block      the sum of its statements
    a branch     the larger of its two sides
    a for loop   its rounds times its middle round, which also suits nested loops over pairs i < j
    a call       the body of its definition, times the length of its registers and any whole power

A `while` loop has no such size, and nor has a range that depends on a variable which a loop around it changes.

This is an estimate. It refuses nothing, and only decides how much work the `Budget` allows.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .budget import STATEMENT_WORK, UNFORESEEABLE, Size
from .expressions import Calculator
from .names import DECLARATIONS, Definition, declare, gate_scope, round_scope, subroutine_scope
from .values import FAULTS, QasmVariable, Scope, Type, Unknown, as_number, kind_of

_ONE_STATEMENT = Size(statements=1)


class SizeCounter:
    def __init__(self, calculator: Calculator, definitions: Mapping[str, Definition], globals_: Scope) -> None:
        self.calculator = calculator
        self.definitions = definitions
        self.globals = globals_
        self.bodies: dict[Any, Size] = {}  # remembered, since nested definitions can double the size at each level

    def size(self, statement: Any) -> Size:
        """Of an outermost statement, with the variables as they are now."""
        try:
            return _ONE_STATEMENT + self._inside(statement, self.globals)
        except (*FAULTS, RecursionError):
            return UNFORESEEABLE  # a true fault is met again when the statement runs

    def _block(self, statements: Iterable[Any], scope: Scope) -> Size:
        total = _ONE_STATEMENT
        for statement in statements:
            self.calculator.budget.spend(STATEMENT_WORK)
            if kind_of(statement) in DECLARATIONS:
                declare(statement, scope, self.calculator)  # a range further down may need it
            total += _ONE_STATEMENT + self._inside(statement, scope)
        return total

    def _inside(self, node: Any, scope: Scope) -> Size:
        match kind_of(node):
            case "QuantumGate":
                return self._gate(node.name.name).times(self._repeats(node, scope))
            case "ExpressionStatement" if kind_of(node.expression) == "FunctionCall":
                return self._subroutine(node.expression, scope)
            case "ForInLoop":
                values = self.calculator.loop_values(node, scope)
                if not values:
                    return Size()
                middle = round_scope(node, values[len(values) // 2], _unsettled(node, scope), self.calculator)
                return self._block(node.block, middle).times(len(values))
            case "WhileLoop":
                return UNFORESEEABLE
            case "BranchingStatement":
                sides = [self._side(block, scope) for block in (node.if_block, node.else_block)]
                return max(sides, key=lambda side: side.statements + side.gates)
            case "Box":
                return self._block(node.body, Scope(scope))
            case "CompoundStatement":
                return self._block(node.statements, Scope(scope))
        return Size()

    def _side(self, block: Iterable[Any], scope: Scope) -> Size:
        try:
            return self._block(block, Scope(scope))
        except FAULTS:
            return Size()  # the condition may be there to keep this round out of it

    def _repeats(self, call: Any, scope: Scope) -> float:
        repeats: float = max((self._length(operand, scope) for operand in call.qubits), default=1)
        for entry in call.modifiers:
            if entry.modifier.name == "pow" and call.name.name in self.definitions:
                repeats *= max(1, abs(as_number(self.calculator.value(entry.argument, scope))))
        return repeats

    def _length(self, operand: Any, scope: Scope) -> int:
        """Of a register. A plain index is not worked out, since it may rest on assignments, which are skipped here."""
        if kind_of(operand) == "IndexedIdentifier":
            bracket = operand.indices[-1]
            if isinstance(bracket, list) and kind_of(bracket[0]) != "RangeDefinition":
                return 1
        found = self.calculator.locate(operand, scope)
        return found.size if isinstance(found, np.ndarray) else 1

    def _gate(self, name: str) -> Size:
        if name not in self.definitions or kind_of(gate := self.definitions[name].node) != "QuantumGateDefinition":
            return Size(gates=1)
        if name not in self.bodies:
            angles = [Unknown("it differs from call to call")] * len(gate.arguments)
            self.bodies[name] = self._block(gate.body, gate_scope(gate, angles, self.globals))
        return self.bodies[name]

    def _subroutine(self, call: Any, caller: Scope) -> Size:
        name = call.name.name
        if name not in self.definitions or kind_of(subroutine := self.definitions[name].node) != "SubroutineDefinition":
            return Size()
        scope = subroutine_scope(subroutine, call, caller, self.globals, self.calculator)
        key = (name, *map(_bearing_on_size, scope.names.values()))
        if key not in self.bodies:
            self.bodies[key] = self._block(subroutine.body, scope)
        return self.bodies[key]


def _unsettled(loop: Any, outer: Scope) -> Scope:
    """A scope that hides the present value of each variable that the loop changes."""
    scope = Scope(outer)
    for name in set(_assigned_names(loop)):
        scope.declare(name, QasmVariable(Type("int"), Unknown("it differs from round to round")))
    return scope


def _assigned_names(statement: Any) -> Iterator[str]:
    if kind_of(statement) == "ClassicalAssignment" and kind_of(statement.lvalue) == "Identifier":
        yield statement.lvalue.name
    for part in ("block", "if_block", "else_block", "body", "statements"):
        for inner in getattr(statement, part, ()):
            yield from _assigned_names(inner)


def _bearing_on_size(argument: Any) -> Any:
    """What a range can depend on: the value of a whole number, or the shape of an array."""
    if isinstance(argument, QasmVariable):
        return argument.value if isinstance(argument.value, int) else None
    return np.shape(argument)
