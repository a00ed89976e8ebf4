"""What a name can stand for: a qubit, a variable with a declared type, or a NumPy array of either.

Each element of an array is a `QasmVariable` of its own. So a slice, an alias and a subroutine's argument all share
their elements with the array that they came from, as the specification asks.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array

_MACHINE_BITS = 64  # of an int or uint that is declared without a width


class QasmError(Exception):
    """What is wrong with a statement. Whoever runs the statement adds the file and the line."""


class NotKnown(QasmError):
    """A value was needed that exists only on the device."""


# What the evaluation of a faulty statement can raise.
FAULTS = (QasmError, ArithmeticError, ValueError, TypeError)


def kind_of(node: Any) -> str:
    """The kind of a node in the reference parser's syntax tree, such as "ForInLoop"."""
    return type(node).__name__


@dataclass(frozen=True, slots=True)
class Qubit:
    number: int


class Unknown(NamedTuple):
    """In place of a value that exists only on the device."""

    reason: str


class Angle(NamedTuple):
    """A point on the circle. With n bits, it is a multiple of 2 pi / 2^n."""

    written: float  # which may lie outside [0, 2 pi)
    bits: int | None

    @classmethod
    def nearest(cls, radians: float, bits: int | None) -> "Angle":
        if bits is None:
            return cls(radians, None)
        spacing = math.tau / 2**bits
        return cls(math.fmod(round(radians / spacing), 2**bits) * spacing, bits)

    @property
    def radians(self) -> float:
        """Its value by the specification, in [0, 2 pi)."""
        if 0 <= self.written < math.tau:
            return self.written
        return Angle.nearest(self.written % math.tau, self.bits).written


class Type(NamedTuple):
    name: str  # "int", "uint", "float", "angle", "bool", "bit", or one that is not computed with, such as "duration"
    bits: int | None = None

    @property
    def is_real(self) -> bool:
        return self.name in ("float", "angle")

    @property
    def is_supported(self) -> bool:
        return self.name in ("int", "uint", "float", "angle", "bool", "bit")


class QasmVariable:
    __slots__ = ("constant", "type", "value")

    def __init__(self, declared: Type, value: Any, constant: bool = False) -> None:
        self.type = declared
        self.value = value
        self.constant = constant

    def read(self) -> Any:
        if isinstance(self.value, Unknown):
            raise NotKnown(self.value.reason)
        return self.value

    def write(self, value: Any) -> None:
        if self.constant:
            raise QasmError("a constant cannot be changed")
        self.value = value if isinstance(value, Unknown) else _converted(value, self.type)


def array_of(items: Iterable[Qubit | QasmVariable]) -> Array:
    return np.fromiter(items, dtype=object)


def elements(found: Any) -> list[Any]:
    """All the elements of an array, or else the one qubit or variable."""
    return found.ravel().tolist() if isinstance(found, np.ndarray) else [found]


def first_element(found: Any) -> Any:
    """It shows what an array holds, since no array is empty or mixed."""
    return found.flat[0] if isinstance(found, np.ndarray) else found


def holds_qubits(found: Any) -> bool:
    return isinstance(first_element(found), Qubit)


def bit_register(number: int, length: int) -> Array:
    """Element 0 is the lowest bit."""
    if number < 0 or number.bit_length() > length:
        raise QasmError(f"{number} does not fit into {length} bits")
    return array_of(QasmVariable(Type("bit"), (number >> place) & 1) for place in range(length))


def _is_bit_register(value: Any) -> bool:
    if not isinstance(value, np.ndarray) or holds_qubits(value):
        return False
    return value.ndim == 1 and value[0].type.name == "bit"


def as_number(value: Any) -> int | float:
    if isinstance(value, int | float):
        return value
    if isinstance(value, Angle):
        if not 0 <= value.written < math.tau:
            raise QasmError(f"as an angle, {value.written:.6g} is {value.radians:.6g}; declare it as a float")
        return value.written
    if _is_bit_register(value):
        return int("".join(str(bit.read()) for bit in value[::-1]), base=2)
    raise QasmError("a number is needed here")


def as_integer(value: Any) -> int:
    number = as_number(value)
    if number != int(number):
        raise QasmError(f"a whole number is needed here, not {number}")
    return int(number)


def is_true(value: Any) -> bool:
    return bool(value.radians if isinstance(value, Angle) else as_number(value))


def store(target: Any, value: Any) -> None:
    """Copy a value into a variable, or into an array of them."""
    if isinstance(value, Unknown) or isinstance(target, QasmVariable):
        for variable in elements(target):
            variable.write(value)
        return
    if _is_bit_register(target) and isinstance(value, int):
        value = bit_register(value, len(target))
    if not isinstance(value, np.ndarray) or holds_qubits(value) or value.shape != target.shape:
        raise QasmError(f"an array of shape {list(target.shape)} is needed here")
    copies = [variable.value for variable in value.flat]  # all are read first, since the two may overlap
    for variable, copy in zip(target.flat, copies, strict=True):
        variable.write(copy)


def _converted(value: Any, wanted: Type) -> Any:
    """The specification's casts, which follow C."""
    if wanted.is_real and isinstance(value, np.ndarray):
        raise QasmError(f"a register or an array cannot be turned into the type {wanted.name}")
    match wanted.name:
        case "angle":
            radians = value.written if isinstance(value, Angle) else float(as_number(value))
            return Angle.nearest(radians, wanted.bits)
        case "float":
            return _rounded(float(as_number(value)), wanted.bits)
        case "bool":
            return is_true(value)
    return _fitted(int(as_number(value)), wanted)


def _rounded(number: float, bits: int | None) -> float:
    if bits is None or bits >= 64:
        return number
    if bits not in (16, 32):
        raise QasmError(f"float[{bits}] is not supported")
    with np.errstate(over="raise"):
        return float(np.float32(number) if bits == 32 else np.float16(number))


def _fitted(number: int, wanted: Type) -> int:
    """A uint[n] wraps around. Any other overflow depends on the machine, and is refused."""
    if wanted.name == "uint" and wanted.bits:
        return number % 2**wanted.bits
    bits = 1 if wanted.name == "bit" else wanted.bits or _MACHINE_BITS
    lowest = -(2 ** (bits - 1)) if wanted.name == "int" else 0
    if not lowest <= number < lowest + 2**bits:
        raise QasmError(f"{number!s:.40} does not fit into the type {wanted.name} of width {bits}")
    return number


class Scope:
    """The names that are declared in one block, and the way out to the blocks around it."""

    def __init__(self, outer: "Scope | None" = None, *, in_gate: bool = False) -> None:
        self.names: dict[str, Any] = {}
        self.outer = outer
        self.in_gate: bool = in_gate or (outer is not None and outer.in_gate)

    def declare(self, name: str, meaning: Any) -> None:
        if name in self.names:
            raise QasmError(f"'{name}' is declared twice")
        self.names[name] = meaning

    def find(self, name: str) -> Any:
        scope = self
        while name not in scope.names:
            if scope.outer is None:
                raise QasmError(f"'{name}' is an unbound parameter, or is not declared")
            scope = scope.outer
        found = scope.names[name]
        if self.in_gate and not scope.in_gate and holds_qubits(found):
            raise QasmError(f"a gate can act only on its own arguments, not on '{name}'")
        return found
