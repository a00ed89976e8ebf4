"""OpenQASM's operators, functions and constants. Whole numbers divide as in C, and angles live on the circle."""

import math
import operator
from collections.abc import Callable
from typing import Any

from .values import Angle, QasmError, QasmVariable, Scope, Type, as_number, is_true

_VERSION_2_CONSTANTS = {"pi": math.pi, "\u03c0": math.pi}
_CONSTANTS = {**_VERSION_2_CONSTANTS, "tau": math.tau, "\u03c4": math.tau, "euler": math.e, "\u2107": math.e}


def built_in_constants(version: int) -> Scope:
    """They lie outside the program's own scope, so that it can call its time step `tau`."""
    scope = Scope()
    for name, value in (_VERSION_2_CONSTANTS if version == 2 else _CONSTANTS).items():
        scope.declare(name, QasmVariable(Type("float"), value, constant=True))
    return scope


def _are_whole(left: float, right: float) -> bool:
    return isinstance(left, int) and isinstance(right, int)


def _quotient(left: Any, right: Any) -> float:
    """Whole numbers are rounded towards zero: -3 / 2 is -1."""
    if not _are_whole(left, right):
        return left / right
    size = abs(left) // abs(right)
    return size if (left < 0) == (right < 0) else -size


def _remainder(left: float, right: float) -> float:
    """It has the sign of the left side: -3 % 2 is -1."""
    if not _are_whole(left, right):
        return math.fmod(left, right)
    return left - right * _quotient(left, right)


def _power(base: float, exponent: float) -> float:
    real_power = math.pow(base, exponent)  # it overflows at once, where Python's integers would grow for ever
    return base**exponent if _are_whole(base, exponent) and exponent >= 0 else real_power


_COMPARISONS: dict[str, Callable[..., Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _quotient,
    "%": _remainder,
    "**": _power,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    **_COMPARISONS,
}
_PERIODIC_FUNCTIONS = ("sin", "cos", "tan")
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in (*_PERIODIC_FUNCTIONS, "asin", "acos", "atan", "exp", "log", "sqrt")},
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
    "ln": math.log,
    "floor": lambda number: float(math.floor(number)),
    "ceiling": lambda number: float(math.ceil(number)),
    "mod": _remainder,
    "pow": _power,
}


def function(name: str) -> Callable[..., Any]:
    if name not in _FUNCTIONS:
        raise QasmError(f"'{name}' is no built-in function, and a subroutine that returns a value is not supported")

    def number(argument: Any) -> float:
        is_periodic = name in _PERIODIC_FUNCTIONS and isinstance(argument, Angle)
        return argument.written if is_periodic else as_number(argument)

    return lambda *arguments: _FUNCTIONS[name](*map(number, arguments))


def unary(symbol: str, value: Any) -> Any:
    if symbol == "!":
        return not is_true(value)
    if symbol == "-" and isinstance(value, Angle):
        return Angle(-value.written, value.bits)
    number = as_number(value)
    if symbol != "-":
        raise QasmError(f"the operator '{symbol}' is not supported")
    return -number


def binary(symbol: str, left: Any, right: Any) -> Any:
    if isinstance(left, Angle) or isinstance(right, Angle):
        return _with_an_angle(symbol, left, right)
    left, right = as_number(left), as_number(right)
    if symbol not in _OPERATORS:
        raise QasmError(f"the operator '{symbol}' is not supported")
    result = _OPERATORS[symbol](left, right)
    if not math.isfinite(result):
        raise QasmError("a number is too large")
    return result


def _with_an_angle(symbol: str, left: Any, right: Any) -> Any:
    angle, other = (left, right) if isinstance(left, Angle) else (right, left)
    if symbol in ("+", "-") or symbol in _COMPARISONS:
        left, right = _as_angles(left, right)
        if symbol in _COMPARISONS:
            return _COMPARISONS[symbol](left.radians, right.radians)
        return Angle.nearest(binary(symbol, left.written, right.written), left.bits)
    if symbol == "*" and isinstance(other, int):
        return Angle.nearest(binary("*", angle.written, other), angle.bits)
    if symbol == "/" and isinstance(right, int):
        return _part_of(angle, right)
    if symbol in ("*", "/") and isinstance(other, float):
        return binary(symbol, as_number(left), as_number(right))
    raise QasmError(f"this use of '{symbol}' on an angle is not supported; declare it as a float")


def _as_angles(left: Any, right: Any) -> list[Angle]:
    """Both sides as angles of the greater width."""
    widths = [side.bits for side in (left, right) if isinstance(side, Angle)]
    bits = None if None in widths else max(filter(None, widths))
    written = [side.written if isinstance(side, Angle) else float(as_number(side)) for side in (left, right)]
    return [Angle.nearest(radians, bits) for radians in written]


def _part_of(angle: Angle, divisor: int) -> Angle:
    """An angle of n bits is divided like the uint[n] with the same bits."""
    if angle.bits is None:
        return Angle(as_number(angle) / divisor, None)
    if divisor < 0:
        raise QasmError("an angle cannot be divided by a negative number")
    spacing = math.tau / 2**angle.bits
    return Angle(round(angle.radians / spacing) // divisor * spacing, angle.bits)
