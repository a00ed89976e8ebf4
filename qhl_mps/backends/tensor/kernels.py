"""Compiled contractions and the Krylov exponential, shared by the finite and the infinite chain.

Legs: a site tensor is (left, site, right), a left environment (bra, channel, ket) and a right environment
(channel, ket, bra). With these orders each contraction is one matrix product, without transposes.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ...arrays import Array
from ..compiling import compiled

_CHUNK = 8  # complex numbers that one pass holds in registers
_KRYLOV_SIZE = 48


class SiteOperator(NamedTuple):
    """An MPO tensor as a sparse matrix from (left channel, site in) to (site out, right channel)."""

    starts: Array
    sources: Array
    weights: Array


def sparse_operator(tensor: Array, dtype: type = complex) -> SiteOperator:
    """From legs (left, right, out, in)."""
    matrix = tensor.transpose(2, 1, 0, 3).reshape(2 * tensor.shape[1], -1)
    rows, sources = np.nonzero(matrix)
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
    return SiteOperator(starts, np.ascontiguousarray(sources), matrix[rows, sources].astype(dtype))


# A bond has no site. An empty operator keeps the types the same, so that one compiled loop serves both.
NO_SITE = {dtype: sparse_operator(np.zeros((1, 1, 2, 2)), dtype) for dtype in (np.complex64, np.complex128)}


@intrinsic
def _weighted_sum(
    typing_context: Any, out: Any, to: Any, x: Any, at: Any, width: Any, operator: Any, first: Any, last: Any
) -> Any:
    """out.flat[to:][:8] = sum of weights[e] * x.flat[at + sources[e] * width:][:8] for first <= e < last.

    Written as vector instructions because the compiler does not keep such sums in registers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def data(kind: Any, value: Any) -> Any:
            return context.make_array(kind)(context, builder, value).data

        out, to, x, at, width, operator, first, last = arguments
        sources, weights = (data(signature.args[5][k], builder.extract_value(operator, k)) for k in (1, 2))
        size = 2 * _CHUNK
        real_type = context.get_value_type(signature.args[0].dtype.underlying_float)
        vector, lane = ir.VectorType(real_type, size), ir.IntType(32)
        lanes = ir.VectorType(lane, size)
        sums = [cgutils.alloca_once_value(builder, vector([0.0] * size)) for _ in range(2)]
        with cgutils.for_range_slice(builder, first, last, first.type(1)) as (entry, _):
            offset = builder.add(at, builder.mul(width, builder.load(builder.gep(sources, [entry]))))
            address = builder.bitcast(builder.gep(data(signature.args[2], x), [offset]), vector.as_pointer())
            chunk, weight = builder.load(address, typ=vector, align=4), builder.load(builder.gep(weights, [entry]))
            for part, total in enumerate(sums):
                single = builder.insert_element(vector(None), builder.extract_value(weight, part), lane(0))
                product = builder.fmul(
                    builder.shuffle_vector(single, single, lanes([0] * size)), chunk, flags=["contract"]
                )
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        real, imaginary = map(builder.load, sums)
        swapped = builder.shuffle_vector(imaginary, imaginary, lanes([k ^ 1 for k in range(size)]))
        result = builder.fadd(real, builder.fmul(swapped, vector([-1.0, 1.0] * _CHUNK)))
        target = builder.bitcast(builder.gep(data(signature.args[0], out), [to]), vector.as_pointer())
        builder.store(result, target, align=4)
        return context.get_dummy_value()

    return numba.void(out, to, x, at, width, operator, first, last), generate


@compiled
def absorb(left: Array, tensor: Array, operator: SiteOperator) -> Array:
    """The left environment, a ket tensor and an MPO tensor, as the matrix (bra, site) by (channel, ket)."""
    bras, channels, kets = left.shape
    width, rows = tensor.shape[2], len(operator.starts) - 1
    ket = tensor.astype(left.dtype).reshape(kets, 2 * width)
    joined = np.dot(left.reshape(bras * channels, kets), ket).reshape(bras, -1, width)
    out = np.empty((bras, rows, width), dtype=left.dtype)
    for bra in range(bras):
        for row in range(rows):
            first, last = operator.starts[row], operator.starts[row + 1]
            if width >= _CHUNK:
                for column in range(0, width, _CHUNK):
                    start = min(column, width - _CHUNK)  # the last chunk overlaps the one before
                    to, at = (bra * rows + row) * width + start, bra * 2 * channels * width + start
                    _weighted_sum(out, to, joined, at, width, operator, first, last)  # type: ignore[call-arg]
            else:
                for column in range(width):
                    total = 0j
                    for entry in range(first, last):
                        total += operator.weights[entry] * joined[bra, operator.sources[entry], column]
                    out[bra, row, column] = total
    return out.reshape(2 * bras, -1)


@compiled
def apply_effective(left: Array, operator: SiteOperator, right: Array, tensor: Array) -> Array:
    """The effective Hamiltonian on a site tensor, or on a bond matrix (left, 1, right) with `NO_SITE`."""
    if tensor.shape[1] == 2:
        half = absorb(left, tensor, operator)
    else:
        ket = tensor.astype(left.dtype).reshape(len(tensor), -1)
        half = np.dot(left.reshape(-1, len(tensor)), ket).reshape(len(left), -1)
    return np.dot(half, right.reshape(-1, right.shape[2])).astype(np.complex128).reshape(len(left), tensor.shape[1], -1)


@compiled
def _combine(basis: Array, alphas: Array, betas: Array, time: float) -> Array:
    """The basis weighted by the first column of exp(-i time T), for the tridiagonal T, by Taylor steps."""
    size, norm = len(basis), 0.0
    for k in range(size):
        norm = max(norm, abs(alphas[k] - alphas[0]) + betas[k] + betas[k + 1])
    steps = int(norm * abs(time) / 2) + 1
    total = np.zeros(size + 2, dtype=np.complex128)  # one zero of padding at each end
    term = np.zeros(size + 2, dtype=np.complex128)
    total[1] = np.exp(-1j * time * alphas[0])
    for _ in range(steps):
        for k in range(size + 2):
            term[k] = total[k]
        for power in range(1, 25):
            below = 0j
            for k in range(size):
                image = betas[k] * below + (alphas[k] - alphas[0]) * term[k + 1] + betas[k + 1] * term[k + 2]
                below, term[k + 1] = term[k + 1], image * (-1j * time / (steps * power))
                total[k + 1] += term[k + 1]
    return np.dot(total[1:-1].reshape(1, -1), basis).reshape(-1)


@compiled
def exponentiate(
    left: Array, operator: SiteOperator, right: Array, tensor: Array, time: float, tolerance: float, beyond: float
) -> Array:
    """exp(-i time H) on a unit tensor by Lanczos, to within the bound prod(beta_k) |time|^m / m!.

    The result is a stack. If `beyond` is not zero, it also holds what the same Krylov space gives that much later,
    with no such bound.
    """
    basis = np.empty((_KRYLOV_SIZE, tensor.size), dtype=np.complex128)
    parts = basis.view(np.float64)
    alphas, betas = np.zeros(_KRYLOV_SIZE), np.zeros(_KRYLOV_SIZE + 1)  # betas[k] joins vectors k - 1 and k
    vector = later = tensor.reshape(-1)
    while abs(time) > 0:  # false for NaN too, which must not loop for ever
        for n in range(len(vector)):
            basis[0, n] = vector[n]
        bound, size = 1.0, 1
        while size < _KRYLOV_SIZE and bound > tolerance:
            image = apply_effective(left, operator, right, basis[size - 1].reshape(tensor.shape))
            new, current, previous = image.reshape(-1).view(np.float64), parts[size - 1], parts[max(size - 2, 0)]
            alpha = norm = 0.0
            for n in range(len(new)):
                new[n] -= betas[size - 1] * previous[n]
                alpha += current[n] * new[n]
            for n in range(len(new)):
                new[n] -= alpha * current[n]
                norm += new[n] * new[n]
            beta = np.sqrt(norm)
            for n in range(len(new)):
                parts[size, n] = new[n] * (1 / beta if beta > 0 else 0.0)
            # The newest vector is kept with a guessed diagonal element, which gains an order for free.
            alphas[size - 1] = alphas[size] = alpha
            betas[size] = beta
            bound *= beta * abs(time) / size
            size += 1
        covered = time if bound <= tolerance else time * (tolerance / bound) ** (1 / (size - 1))
        vector = later = _combine(basis[:size], alphas, betas, covered)
        if beyond:
            later = _combine(basis[:size], alphas, betas, covered + beyond)
        time -= covered
    stack = np.concatenate((vector, later)) if beyond else vector
    return stack.reshape((-1, *tensor.shape))


class LocalHamiltonian(NamedTuple):
    """H as the centre of an MPS feels it: the environments on its two sides, and the MPO tensor of its site."""

    left: Array
    operator: SiteOperator
    right: Array

    @classmethod
    def on_bond(cls, left: Array, right: Array) -> "LocalHamiltonian":
        return cls(left, NO_SITE[left.dtype.type], right)

    def evolve(self, centre: Array, time: float, tolerance: float) -> Array:
        return exponentiate(*self, centre, time, tolerance, 0.0)[0]

    def evolve_and_predict(self, centre: Array, time: float, tolerance: float, beyond: float) -> Array:
        """The centre after `time`, and roughly after `time + beyond`."""
        return exponentiate(*self, centre, time, tolerance, beyond)
