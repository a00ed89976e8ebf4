"""Compiled loops of the exact backend.

A sparse matrix has equally long rows: its element (row, columns[row, k]) is values[kinds[row, k]], times the ratio
of `roots` of the row and the column. A symmetric chain has few distinct values, so they stay in the fastest cache.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ...common.arrays import Array
from ..compiling import compiled, compiled_or, inner

ROW_MULTIPLE = 4  # rows are padded to this, so that independent sums hide the latency of multiply-add
_SMALL_PRODUCT = 2**18  # multiplications in one matrix product, whose operands then stay in the fastest cache


@intrinsic
def _row_sums(typing_context: Any, values: Any, kinds: Any, columns: Any, pair: Any) -> Any:
    """Sums over a row of (re, im, re, im) * x and (im, re, im, re) * x, for the four doubles x of pair[column].

    Written as vector instructions, which the compiler does not find. With a plain compiled loop, a gradient in double
    precision takes 1.6 times as long, and the `paper` preset 1.3 times.
    """
    result = numba.types.UniTuple(numba.float64, 8)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, choices, indices, x = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        four, lane = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)
        index = indices.nitems.type
        two = ir.VectorType(ir.DoubleType(), 2)
        numbers = builder.bitcast(table.data, two.as_pointer())
        quads = builder.bitcast(x.data, four.as_pointer())
        sums = [[cgutils.alloca_once_value(builder, four([0.0] * 4)) for _ in range(ROW_MULTIPLE)] for _ in range(2)]
        with cgutils.for_range_slice(builder, index(0), indices.nitems, index(ROW_MULTIPLE)) as (first, _):
            for shift in range(ROW_MULTIPLE):
                entry = builder.add(first, index(shift))
                column = builder.zext(builder.load(builder.gep(indices.data, [entry])), index)
                kind = builder.zext(builder.load(builder.gep(choices.data, [entry])), index)
                quad = builder.load(builder.gep(quads, [column]), typ=four, align=8)
                halves = builder.load(builder.gep(numbers, [kind]), typ=two, align=8)
                value = builder.shuffle_vector(halves, halves, ir.VectorType(lane, 4)([0, 1, 0, 1]))
                swapped = builder.shuffle_vector(value, value, ir.VectorType(lane, 4)([1, 0, 3, 2]))
                for factor, totals in zip((value, swapped), sums, strict=True):
                    product = builder.fmul(factor, quad, flags=["contract"])
                    builder.store(builder.fadd(builder.load(totals[shift]), product, flags=["contract"]), totals[shift])
        lanes = []
        for partial_sums in sums:
            total = builder.load(partial_sums[0])
            for other in partial_sums[1:]:
                total = builder.fadd(total, builder.load(other))
            lanes += [builder.extract_element(total, lane(position)) for position in range(4)]
        return context.make_tuple(builder, result, lanes)

    return result(values, kinds, columns, pair), generate


def multiply_plainly(values: Array, kinds: Array, columns: Array, roots: Array, vectors: Array, out: Array) -> None:
    """out[k] = H vectors[k]."""
    for vector, image in zip(vectors, out, strict=True):
        image[:] = roots * (values[kinds] * (vector / roots)[columns]).sum(axis=1)


@compiled_or(multiply_plainly)
def multiply_pair(values: Array, kinds: Array, columns: Array, roots: Array, vectors: Array, out: Array) -> None:
    """The same for one or two vectors, in one pass over the matrix."""
    pair = np.empty((len(roots), 2), dtype=np.complex128)
    for row in range(len(roots)):
        pair[row, 0], pair[row, 1] = vectors[0, row] * (1 / roots[row]), vectors[-1, row] * (1 / roots[row])
    for row in range(len(roots)):
        sums: Any = _row_sums(values, kinds[row], columns[row], pair)  # type: ignore[call-arg]
        out[0, row] = roots[row] * complex(sums[0] - sums[1], sums[4] + sums[5])
        out[-1, row] = roots[row] * complex(sums[2] - sums[3], sums[6] + sums[7])


@compiled
def add_transitions(totals: Array, kinds: Array, columns: Array, bras: Array, kets: Array) -> None:
    """Add conj(bras[row]) . kets[column] to the total of each element's kind. Legs: (row, real or imaginary, n)."""
    for row in range(len(bras)):
        for slot in range(columns.shape[1]):
            column = columns[row, slot]
            real = imaginary = 0.0
            for n in range(bras.shape[2]):
                real += bras[row, 0, n] * kets[column, 0, n] + bras[row, 1, n] * kets[column, 1, n]
                imaginary += bras[row, 0, n] * kets[column, 1, n] - bras[row, 1, n] * kets[column, 0, n]
            totals[kinds[row, slot]] += complex(real, imaginary)


@compiled
def add_each_transition(totals: Array, kinds: Array, columns: Array, bras: Array, kets: Array) -> None:
    """The same without the sum over n. `totals` has legs (kind, real or imaginary, n)."""
    for row in range(len(bras)):
        for slot in range(columns.shape[1]):
            total, bra, ket = totals[kinds[row, slot]], bras[row], kets[columns[row, slot]]
            for n in range(bras.shape[2]):
                total[0, n] += bra[0, n] * ket[0, n] + bra[1, n] * ket[1, n]
            for n in range(bras.shape[2]):
                total[1, n] += bra[0, n] * ket[1, n] - bra[1, n] * ket[0, n]


@compiled
def lanczos_step(vectors: Array, alphas: Array, betas: Array, step: int) -> None:
    """Turn vectors[step + 1], which holds H vectors[step], into the next Lanczos vectors.

    Legs: (step, state, real and imaginary part of each row). Both precisions share it. With NumPy's calls in its place
    in double precision alone, the `paper` preset takes a tenth longer.
    """
    for state in range(vectors.shape[1]):
        new, current = vectors[step + 1, state], vectors[step, state]
        previous = vectors[max(step - 1, 0), state]
        coupling = betas[step - 1, state] if step else 0.0
        alpha = norm = 0.0
        for row in range(len(new)):
            new[row] -= coupling * previous[row]
            alpha += current[row] * new[row]
        for row in range(len(new)):
            new[row] -= alpha * current[row]
            norm += new[row] * new[row]
        beta = np.sqrt(norm)
        scale = 1 / beta if beta > 1e-14 * (abs(alpha) + coupling) else 0.0
        for row in range(len(new)):
            new[row] *= scale
        alphas[step, state], betas[step, state] = alpha, beta if scale else 0.0


@inner
def _sums_and_differences(rows: Array, pairs: int) -> None:
    """The first so many rows become their sums with the last so many, and those become the differences."""
    for pair in range(pairs):
        first, last = rows[pair], rows[len(rows) - pairs + pair]
        for n in range(len(first)):
            first[n], last[n] = first[n] + last[n], first[n] - last[n]


@inner
def _add_product(places: Array, rows: slice, even: Array, odd: Array, amplitudes: Array, image: Array) -> None:
    """For some rows of one sheet. Each bit string of the window has a line of real parts and one of imaginary parts."""
    count = rows.stop - rows.start
    gathered = np.empty((2 * len(places), count), dtype=np.float32)
    moved = np.empty_like(gathered)
    for string in range(len(places)):
        here = places[string, rows]
        for n in range(count):
            amplitude = amplitudes[here[n]]
            gathered[2 * string, n], gathered[2 * string + 1, n] = amplitude.real, amplitude.imag
    _sums_and_differences(gathered, len(odd))
    np.dot(even, gathered[: len(even)], moved[: len(even)])
    if len(odd):
        np.dot(odd, gathered[len(even) :], moved[len(even) :])
    _sums_and_differences(moved, len(odd))
    for string in range(len(places)):
        here = places[string, rows]
        for n in range(count):
            image[here[n]] += np.complex64(complex(moved[2 * string, n], moved[2 * string + 1, n]))


@compiled
def lanczos_on_windows(
    places: Array, starts: Array, scales: Array, factors: Any, basis: Array, alphas: Array, betas: Array, first: int
) -> None:
    """The Lanczos steps from `first` to the end of `alphas`, for the arrays of a `Windows` and one state.

    Without it the `paper` preset takes 1.3 times as long, and with the loop over steps in Python 1.08 times.
    """
    even, odd = factors
    batch = _SMALL_PRODUCT // (2 * len(places)) ** 2
    amplitudes = np.empty(len(scales), dtype=np.complex64)
    for step in range(first, len(alphas)):
        vector, image = basis[step, 0].view(np.complex64), basis[step + 1, 0].view(np.complex64)
        for row in range(len(scales)):
            amplitudes[row], image[row] = vector[row] * scales[row], 0
        for sheet in range(len(even)):
            for row in range(starts[sheet], starts[sheet + 1], batch):
                rows = slice(row, min(row + batch, starts[sheet + 1]))
                _add_product(places, rows, even[sheet], odd[sheet], amplitudes, image)
        for row in range(len(scales)):
            image[row] *= scales[row]
        lanczos_step(basis, alphas, betas, step)
