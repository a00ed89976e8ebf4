"""Four complex numbers that compiled code treats as one, in the processor's vector instructions.

`rows[k]` of a complex array with four columns is such a value, and `load` and `store` move it. It can be added,
subtracted, and multiplied from the left by a number. The compiler does not find these instructions by itself: with
them, a rotation of 12 qubits is five times as fast as in plain loops.

Without compiling, the same code runs on NumPy's rows, so a loop that is written with these needs no plain twin.
After a change here, delete `__pycache__`, since numba's cache does not watch this file.
"""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, models, overload, register_model

from ...common.arrays import Array

LANES = 4

_instruction: Any = intrinsic  # its functions are called without their first argument
_DOUBLES = ir.VectorType(ir.DoubleType(), 2 * LANES)  # real, imaginary, real, imaginary, ...
_PLACES = ir.VectorType(ir.IntType(32), 2 * LANES)
_MAY_FUSE = ["contract"]  # a product and a sum may become one instruction


class _LanesType(numba.types.Type):
    pass


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def load(rows: Array, row: int) -> Any:
    return rows[row].copy()


def store(rows: Array, row: int, value: Any) -> None:
    rows[row] = value


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    rows = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(rows.data, _DOUBLES.as_pointer()), [arguments[1]], source_etype=_DOUBLES)


@_instruction
def _load(typing_context: Any, rows: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), typ=_DOUBLES, align=8)

    return _lanes(rows, numba.intp), generate


@_instruction
def _store(typing_context: Any, rows: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return numba.void(rows, numba.intp, _lanes), generate


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_DOUBLES(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _PLACES([0] * 2 * LANES))


@_instruction
def _sum(typing_context: Any, first: Any, second: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda context, builder, signature, pair: builder.fadd(*pair, flags=_MAY_FUSE)


@_instruction
def _times_real(typing_context: Any, factor: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(_repeated(builder, arguments[0]), arguments[1], flags=_MAY_FUSE)

    return _lanes(numba.float64, _lanes), generate


@_instruction
def _times_i(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = builder.shuffle_vector(arguments[0], arguments[0], _PLACES([k ^ 1 for k in range(2 * LANES)]))
        return builder.fmul(swapped, _DOUBLES([-1.0, 1.0] * LANES))

    return _lanes(_lanes), generate


def _are_rows(rows: Any) -> bool:
    return bool(rows.dtype == numba.complex128 and rows.ndim == 2 and rows.layout == "C")


# numba calls these with the arguments' types, and compiles what they return. It refuses annotations here.
overload(load)(lambda rows, row: (lambda rows, row: _load(rows, row)) if _are_rows(rows) else None)
overload(store)(
    lambda rows, row, value: (lambda rows, row, value: _store(rows, row, value)) if _are_rows(rows) else None
)
overload(operator.add)(lambda a, b: (lambda a, b: _sum(a, b)) if a == b == _lanes else None)
overload(operator.sub)(lambda a, b: (lambda a, b: _sum(a, _times_real(-1.0, b))) if a == b == _lanes else None)
overload(operator.mul)(lambda a, b: (lambda a, b: _times_real(a, b)) if (a, b) == (numba.float64, _lanes) else None)
overload(operator.mul)(
    lambda a, b: (lambda a, b: a.real * b + a.imag * _times_i(b)) if (a, b) == (numba.complex128, _lanes) else None
)
