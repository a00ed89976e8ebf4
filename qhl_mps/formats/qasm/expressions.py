"""Expressions, declarations and assignments. They come as the parser's syntax tree, and never go through eval."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common import limits
from . import arithmetic
from .budget import ELEMENT_WORK, Budget
from .values import (
    NotKnown,
    QasmError,
    QasmVariable,
    Qubit,
    Scope,
    Type,
    Unknown,
    array_of,
    as_integer,
    bit_register,
    elements,
    first_element,
    holds_qubits,
    is_true,
    kind_of,
    store,
)

MEASURED = Unknown(
    "an if_else, loop or angle that depends on a measurement in mid-circuit, or on a bit that was never set, "
    "cannot be simulated"
)
_WIDEST_NUMBER = 1000  # bits; 2^1024 is past the largest float


class Calculator:
    def __init__(self, version: int, budget: Budget) -> None:
        self.version = version
        self.budget = budget
        self.met_physical_qubit = False

    def value(self, node: Any, scope: Scope, real: bool = False) -> Any:
        """A number, an `Angle`, a `Qubit` or an array. `real` says that a real number is wanted, as by a gate."""
        self.budget.spend(1)
        match kind_of(node):
            case "IntegerLiteral" | "FloatLiteral" | "BooleanLiteral":
                return node.value
            case "Identifier" | "IndexedIdentifier" | "IndexExpression" | "Concatenation":
                return self._read(self.locate(node, scope))
            case "BinaryExpression":
                return self._combine(node.op.name, self.value(node.lhs, scope, real), node.rhs, scope, real)
            case "UnaryExpression":
                return arithmetic.unary(node.op.name, self.value(node.expression, scope, real))
            case "FunctionCall":
                function = arithmetic.function(node.name.name)
                return function(*(self.value(argument, scope, real) for argument in node.arguments))
            case "Cast":
                return self._read(self.new(node.type, scope, "a cast", node.argument))
            case "BitstringLiteral":
                self.budget.spend(node.width)
                return bit_register(node.value, node.width)
            case "SizeOf":
                shape = np.shape(self.locate(node.target, scope))
                axis = 0 if node.index is None else self.integer(node.index, scope)
                if not 0 <= axis < len(shape):
                    raise QasmError(f"sizeof needs an array with a dimension {axis}")
                return shape[axis]
        raise QasmError(f"this kind of expression ({kind_of(node)}) is not supported")

    def integer(self, node: Any, scope: Scope) -> int:
        return as_integer(self.value(node, scope))

    def length(self, node: Any, scope: Scope) -> int:
        """The size or width in a declaration."""
        length = self.integer(node, scope)
        if length < 1:
            raise QasmError(f"a size must be positive, not {length}")
        return length

    def _read(self, found: Any) -> Any:
        if isinstance(found, np.ndarray):
            self.budget.spend(ELEMENT_WORK * found.size)  # for whoever goes through it
        return found.read() if isinstance(found, QasmVariable) else found

    def _combine(self, symbol: str, left: Any, right_node: Any, scope: Scope, real: bool) -> Any:
        if symbol == "&&":
            return is_true(left) and is_true(self.value(right_node, scope))
        if symbol == "||":
            return is_true(left) or is_true(self.value(right_node, scope))
        right = self.value(right_node, scope, real)
        if symbol == "/" and isinstance(left, int) and isinstance(right, int):
            if self.version == 2:  # which has only real numbers
                return left / right
            if real and left % right:
                raise QasmError(f"OpenQASM 3 rounds {left}/{right} to a whole number; write {left}.0/{right}")
        return arithmetic.binary(symbol, left, right)

    # Names and indices

    def locate(self, node: Any, scope: Scope) -> Any:
        """The qubit, variable or array that an expression names. Reading and writing both go through here."""
        self.budget.spend(1)
        match kind_of(node):
            case "Identifier" if node.name.startswith("$"):
                return self._physical_qubit(node.name, scope)
            case "Identifier":
                return scope.find(node.name)
            case "IndexExpression":
                return self._select(self.locate(node.collection, scope), node.index, scope)
            case "IndexedIdentifier":
                found = self.locate(node.name, scope)
                for bracket in node.indices:
                    found = self._select(found, bracket, scope)
                return found
            case "Concatenation":
                return self._joined(self.locate(node.lhs, scope), self.locate(node.rhs, scope))
        raise QasmError("the name of a qubit, a variable or an array is needed here")

    def _physical_qubit(self, name: str, scope: Scope) -> Qubit:
        if scope.in_gate:
            raise QasmError(f"a gate can act only on its own arguments, not on '{name}'")
        limits.require_at_most("physical qubit", float(name[1:]), limits.SITES)
        self.met_physical_qubit = True
        return Qubit(int(name[1:]))

    def _joined(self, left: Any, right: Any) -> Any:
        if holds_qubits(left) != holds_qubits(right):
            raise QasmError("qubits can be joined only with qubits")
        self.budget.spend(ELEMENT_WORK * (np.size(left) + np.size(right)))
        if holds_qubits(left) and not set(elements(left)).isdisjoint(elements(right)):
            raise QasmError("a register cannot be joined with a part of itself")
        return np.concatenate([np.atleast_1d(left), np.atleast_1d(right)])

    def _select(self, array: Any, bracket: Any, scope: Scope) -> Any:
        """One pair of brackets holds a set, or else an index or a range for each of the first dimensions."""
        indices = bracket if isinstance(bracket, list) else [bracket]
        if not isinstance(array, np.ndarray):
            raise QasmError("only a register or an array has indices")
        if len(indices) > array.ndim:
            raise QasmError(f"an array of shape {list(array.shape)} cannot take {len(indices)} indices")
        places = [self._places(index, length, scope) for index, length in zip(indices, array.shape, strict=False)]
        return array[tuple(places)]

    def _places(self, index: Any, length: int, scope: Scope) -> int | slice | list[int]:
        """An index along one dimension, as NumPy takes it."""
        match kind_of(index):
            case "DiscreteSet":
                return [_place(self.integer(item, scope), length) for item in index.values]
            case "RangeDefinition":
                places = self._range(index, scope, length)
                if not places:
                    raise QasmError("this range selects nothing; to go backwards, write start:-1:end")
                if not (0 <= places[0] < length and 0 <= places[-1] < length):
                    raise QasmError(f"this range goes out of range for a length of {length}")
                return slice(places.start, places.stop if places.stop >= 0 else None, places.step)
        return _place(self.integer(index, scope), length)

    def _range(self, node: Any, scope: Scope, length: int | None = None) -> range:
        """Unlike Python's, it includes its end. In an array of `length`, negative numbers count from the back."""
        if length is None and (node.start is None or node.end is None):
            raise QasmError("the range of a loop needs a start and an end")
        start = 0 if node.start is None else self.integer(node.start, scope)
        end = -1 if node.end is None else self.integer(node.end, scope)
        step = 1 if node.step is None else self.integer(node.step, scope)
        if step == 0:
            raise QasmError("the step of a range cannot be zero")
        if length is not None:
            start, end = (place + length if place < 0 else place for place in (start, end))
        return range(start, end + (1 if step > 0 else -1), step)

    def loop_values(self, loop: Any, scope: Scope) -> Sequence[Any]:
        values = loop.set_declaration
        if kind_of(values) == "RangeDefinition":
            return self._range(values, scope)
        if kind_of(values) == "DiscreteSet":
            return [self.value(item, scope) for item in values.values]
        array = self.value(values, scope)
        if not isinstance(array, np.ndarray) or array.ndim != 1 or holds_qubits(array):
            raise QasmError("a loop runs over a range, a set, or an array of one dimension")
        return [variable.value for variable in array]

    # Variables

    def new(self, declared: Any, scope: Scope, name: str, initial: Any = None) -> Any:
        """A variable of a declared type, or an array of them, set to the expression `initial` if there is one."""
        element_type, shape = self._type_and_shape(declared, scope)
        if not element_type.is_supported:
            unset = Unknown(f"'{name}' has the type {element_type.name}, which is not supported")
        elif element_type.name == "bit":
            unset = MEASURED
        else:
            unset = Unknown(f"'{name}' is an unbound parameter")
        count = math.prod(shape)
        self.budget.spend(1 + ELEMENT_WORK * count)
        created: Any = QasmVariable(element_type, unset)
        if shape:
            created = array_of(QasmVariable(element_type, unset) for _ in range(count)).reshape(shape)
        if initial is not None:
            self.assign(created, initial, scope)
        return created

    def _type_and_shape(self, declared: Any, scope: Scope) -> tuple[Type, list[int]]:
        if kind_of(declared) == "ArrayType":
            element_type, inner_shape = self._type_and_shape(declared.base_type, scope)
            return element_type, [self.length(size, scope) for size in declared.dimensions] + inner_shape
        name = kind_of(declared).removesuffix("Type").lower()
        if getattr(declared, "size", None) is None:
            return Type(name), []
        size = self.length(declared.size, scope)
        if name == "bit":
            limits.require_at_most("register", size, limits.SITES, " bits")
            return Type(name), [size]
        limits.require_at_most(f"width of {name}", size, _WIDEST_NUMBER, " bits")
        return Type(name, size), []

    def assign(self, target: Any, node: Any, scope: Scope, symbol: str = "=") -> None:
        """`target = node`, or `target += node` and the like. What is computed from an unknown value is unknown."""
        if holds_qubits(target):
            raise QasmError("a qubit cannot be given a value")
        target_type = first_element(target).type
        if not target_type.is_supported:
            return
        if kind_of(node) == "ArrayLiteral":
            if np.shape(target)[:1] != (len(node.values),):
                raise QasmError(f"{len(node.values)} values do not fill an array of shape {list(np.shape(target))}")
            for part, item in zip(target, node.values, strict=True):
                self.assign(part, item, scope)
            return
        try:
            if symbol == "=":
                value = self.value(node, scope, target_type.is_real)
            else:
                value = self._combine(symbol.removesuffix("="), self._read(target), node, scope, target_type.is_real)
            self.store(target, value)
        except NotKnown as error:
            self.store(target, Unknown(str(error)))

    def store(self, target: Any, value: Any) -> None:
        self.budget.spend(2 * target.size if isinstance(target, np.ndarray) else 2)
        store(target, value)


def _place(index: int, length: int) -> int:
    if not -length <= index < length:
        raise QasmError(f"the index {index} is out of range for a length of {length}")
    return index
