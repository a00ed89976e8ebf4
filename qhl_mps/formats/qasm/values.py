"""The values of OpenQASM expressions. They come as the reference parser's syntax tree, and never go through eval."""

import functools
import math
import operator
from collections.abc import Callable, MutableMapping
from typing import Any, NamedTuple

from ... import limits

Scope = MutableMapping[str, Any]


class QasmError(Exception):
    """What is wrong with a statement. Whoever runs the statement adds the file and the line."""


class Qubit(NamedTuple):
    number: int


class Unknown(NamedTuple):
    """In place of a value that exists only on the device."""

    reason: str


CONSTANTS = {"pi": math.pi, "\u03c0": math.pi, "tau": math.tau, "\u03c4": math.tau, "euler": math.e, "\u2107": math.e}

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "floor", "pow")},
    **{"arcsin": math.asin, "arccos": math.acos, "arctan": math.atan, "ln": math.log},
    **{"asin": math.asin, "acos": math.acos, "atan": math.atan, "ceiling": math.ceil, "mod": operator.mod},
}
_UNARY: dict[str, Callable[..., Any]] = {"-": operator.neg, "!": operator.not_}
_BINARY: dict[str, Callable[..., Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "%": operator.mod},
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"&&": lambda a, b: bool(a and b), "||": lambda a, b: bool(a or b), "&": operator.and_, "|": operator.or_},
}
_TYPES: dict[str, Callable[..., Any]] = {"IntType": int, "UintType": int, "FloatType": float, "AngleType": float}


def kind_of(node: Any) -> str:
    return type(node).__name__


def as_type(declared: Any, value: Any) -> Any:
    if kind_of(declared) == "ArrayType":
        return [as_type(declared if isinstance(item, list) else declared.base_type, item) for item in value]
    return _TYPES.get(kind_of(declared), lambda same: same)(value)


def is_real(declared: Any) -> bool:
    return _TYPES.get(kind_of(getattr(declared, "base_type", declared))) is float


class Calculator:
    def __init__(self, version: int) -> None:
        self.version = version

    def value(self, node: Any, scope: Scope, real: bool = False) -> Any:
        """A number, a `Qubit` or a list of them. `real` says that a real number is wanted, such as an angle."""
        value = functools.partial(self.value, scope=scope, real=real)
        match kind_of(node):
            case "IntegerLiteral" | "FloatLiteral" | "BooleanLiteral":
                return node.value
            case "Identifier":
                return self._look_up(node.name, scope)
            case "UnaryExpression" if node.op.name in _UNARY:
                return _UNARY[node.op.name](value(node.expression))
            case "BinaryExpression":
                return self.combine(node.op.name, value(node.lhs), value(node.rhs), real)
            case "FunctionCall" if node.name.name in _FUNCTIONS:
                return _FUNCTIONS[node.name.name](*map(value, node.arguments))
            case "Cast":
                return as_type(node.type, self.value(node.argument, scope, is_real(node.type)))
            case "ArrayLiteral" | "DiscreteSet":
                return [value(item) for item in node.values]
            case "Concatenation":
                return [*value(node.lhs), *value(node.rhs)]
            case "RangeDefinition":
                return self._range(node, scope)
            case "IndexExpression":
                return self._select(value(node.collection), node.index, scope)
            case "IndexedIdentifier":
                return functools.reduce(functools.partial(self._select, scope=scope), node.indices, value(node.name))
        raise QasmError(f"cannot work out this expression ({getattr(node, 'name', kind_of(node))!s:.80})")

    def combine(self, symbol: str, left: Any, right: Any, real: bool) -> Any:
        if not isinstance(left, int | float) or not isinstance(right, int | float):
            raise QasmError(f"'{symbol}' needs two numbers")
        whole = isinstance(left, int) and isinstance(right, int)
        if symbol == "/":
            if not whole or self.version == 2:
                return left / right
            if real and left % right:
                raise QasmError(f"OpenQASM 3 rounds {left}/{right} to a whole number; write {left}.0/{right}")
            return int(left / right)
        if symbol == "**":
            return round(math.pow(left, right)) if whole and right >= 0 else math.pow(left, right)
        if symbol not in _BINARY:
            raise QasmError(f"the operator '{symbol}' is not supported")
        result = _BINARY[symbol](left, right)
        if not math.isfinite(result):
            raise QasmError("a number is too large")
        return result

    def _look_up(self, name: str, scope: Scope) -> Any:
        if name.startswith("$"):
            limits.require_at_most("physical qubit", float(name[1:]), limits.SITES)
            return Qubit(int(name[1:]))
        found = scope.get(name, Unknown(f"'{name}' is an unbound parameter, or is not defined"))
        if isinstance(found, Unknown):
            raise QasmError(found.reason)
        return found

    def _range(self, node: Any, scope: Scope, length: int | None = None) -> range:
        """Unlike Python's, it includes its end. In a register of `length`, negative indices count from the back."""
        start, end, step = (
            default if part is None else self.value(part, scope)
            for part, default in ((node.start, 0), (node.end, -1), (node.step, 1))
        )
        if length is not None:
            start, end = (index + length * (index < 0) for index in (start, end))
        return range(start, end + (1 if step > 0 else -1), step)

    def _select(self, items: Any, indices: Any, scope: Scope) -> Any:
        for index in indices if isinstance(indices, list) else [indices]:
            if not isinstance(items, list):
                raise QasmError("only a register or an array has indices")
            is_range = kind_of(index) == "RangeDefinition"
            chosen = self._range(index, scope, len(items)) if is_range else self.value(index, scope)
            items = [items[k] for k in chosen] if isinstance(chosen, list | range) else items[chosen]
        return items
