"""The ways in which a name gets its meaning: a declaration, a round of a loop, and a call."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .expressions import Calculator
from .values import QasmError, QasmVariable, Qubit, Scope, Type, elements, first_element, holds_qubits, kind_of

DECLARATIONS = ("ClassicalDeclaration", "ConstantDeclaration", "IODeclaration", "AliasStatement")


class Definition(NamedTuple):
    """A user's `gate` or `def`."""

    node: Any
    file: Path


def declare(node: Any, scope: Scope, calculator: Calculator) -> None:
    if kind_of(node) == "AliasStatement":
        scope.declare(node.target.name, calculator.locate(node.value, scope))
        return
    name = node.identifier.name
    initial = getattr(node, "init_expression", None)
    if kind_of(initial) == "QuantumMeasurement":
        initial = None  # whoever runs the statement measures
    created = calculator.new(node.type, scope, name, initial)
    if kind_of(node) == "ConstantDeclaration":
        for variable in elements(created):
            variable.constant = True
    scope.declare(name, created)


def round_scope(loop: Any, value: Any, outer: Scope, calculator: Calculator) -> Scope:
    """The scope of the round in which a `for` loop's variable has this value."""
    variable = calculator.new(loop.type, outer, loop.identifier.name)
    calculator.store(variable, value)
    scope = Scope(outer)
    scope.declare(loop.identifier.name, variable)
    return scope


def gate_scope(gate: Any, angles: list[Any], outer: Scope) -> Scope:
    """The scope of a gate's body, in which its qubits are numbered 0, 1, ..."""
    scope = Scope(outer, in_gate=True)
    for argument, angle in zip(gate.arguments, angles, strict=True):
        scope.declare(argument.name, QasmVariable(Type("float"), angle, constant=True))
    for number, qubit in enumerate(gate.qubits):
        scope.declare(qubit.name, Qubit(number))
    return scope


def subroutine_scope(subroutine: Any, call: Any, caller: Scope, outer: Scope, calculator: Calculator) -> Scope:
    """The scope of a subroutine's body. Qubits and arrays are shared with the caller, and all else is copied."""
    if len(subroutine.arguments) != len(call.arguments):
        raise QasmError(f"'{call.name.name}' takes {len(subroutine.arguments)} arguments, not {len(call.arguments)}")
    scope = Scope(outer)
    for wanted, given in zip(subroutine.arguments, call.arguments, strict=True):
        name = wanted.name.name
        if kind_of(wanted) == "QuantumArgument":
            size = None if wanted.size is None else calculator.length(wanted.size, scope)
            meaning = _qubit_argument(name, size, calculator.locate(given, caller))
        elif kind_of(wanted.type) == "ArrayReferenceType":
            element = first_element(calculator.new(wanted.type.base_type, scope, name))
            meaning = _array_argument(name, element.type, calculator.locate(given, caller))
        else:
            meaning = calculator.new(wanted.type, scope, name)
            calculator.assign(meaning, given, caller)
        scope.declare(name, meaning)
    return scope


def _qubit_argument(name: str, size: int | None, given: Any) -> Any:
    if not holds_qubits(given) or np.size(given) != (size or 1):
        raise QasmError(f"the argument '{name}' needs {size or 1} qubits")
    return first_element(given) if size is None else np.atleast_1d(given)


def _array_argument(name: str, element_type: Type, given: Any) -> Any:
    if not isinstance(given, np.ndarray) or holds_qubits(given) or first_element(given).type.name != element_type.name:
        raise QasmError(f"the argument '{name}' needs an array of {element_type.name}")
    return given
