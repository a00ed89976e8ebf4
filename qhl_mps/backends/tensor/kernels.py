"""The compiled loops that the finite and the infinite chain share. From the top down:

1. exp(-i t H) on the centre of an MPS, by the Lanczos method;
2. a rough H, which serves for the last and lightest Krylov vectors;
3. H applied to the centre;
4. the innermost sum of that product, in vector instructions. Its plain twin says what it does.

They are in one file because numba compiles a function anew only when that function's own file has changed.

Legs: a site tensor is (left, site, right), a left environment (bra, channel, ket) and a right environment
(channel, ket, bra). With these orders each contraction is one matrix product, without transposes.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ...common.arrays import Array
from ..compiling import compiled, compiled_or, inner

_KRYLOV_SIZE = 48
# A rough H serves for a Krylov vector whose weight is at most this many tolerances. It is in single precision, whose
# rounding of 1e-7 then adds a ten-thousandth of the tolerance, and it lacks the lightest channels.
_LIGHT = 1e3
_LEFT_OUT = 0.1  # the error that those channels may cause, in tolerances; at 0.3 it biases a large loss by 1e-4 of it
_COSTLY_WORK = 1.5e6  # from here on, arithmetic takes nearly all the time
_NO_TAILS = np.zeros(0)  # so that every channel is kept
_CHUNK, _BRAS = 8, 4  # one pass holds this many complex numbers in registers, for each of this many bras
_CACHED = 2**14  # numbers of an intermediate result that are made at a time, so that they stay in the cache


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


class LocalHamiltonian(NamedTuple):
    """H as the centre of an MPS feels it: the environments on its two sides, and the MPO tensor of its site."""

    left: Array
    operator: SiteOperator
    right: Array
    left_tails: Array = _NO_TAILS  # [k]: the weight of the last k + 1 channels together
    right_tails: Array = _NO_TAILS

    @classmethod
    def on_bond(cls, left: Array, right: Array, tails: Array = _NO_TAILS) -> "LocalHamiltonian":
        return cls(left, NO_SITE[left.dtype.type], right, tails, tails)

    def evolve(self, centre: Array, time: float, tolerance: float) -> Array:
        return exponentiate(self, centre, time, tolerance, 0.0)[0]

    def evolve_and_predict(self, centre: Array, time: float, tolerance: float, beyond: float) -> Array:
        """The centre after `time`, and roughly after `time + beyond`."""
        return exponentiate(self, centre, time, tolerance, beyond)


# 1. The exponential


@compiled
def exponentiate(hamiltonian: LocalHamiltonian, tensor: Array, time: float, tolerance: float, beyond: float) -> Array:
    """exp(-i time H) on a unit tensor. The weight of Krylov vector m is at most prod(beta_k) |time|^m / m!.

    The result is a stack. If `beyond` is not zero, it also holds what the same Krylov space gives that much later,
    with no such bound. With this loop in NumPy, a gradient takes 6% to 14% more work, and holds up other threads.
    """
    basis = np.empty((_KRYLOV_SIZE, tensor.size), dtype=np.complex128)
    alphas, betas = np.zeros(_KRYLOV_SIZE), np.zeros(_KRYLOV_SIZE + 1)  # betas[k] joins vectors k - 1 and k
    in_single_precision = _in_single_precision(hamiltonian)
    left_out = _LEFT_OUT * tolerance * cost_share(hamiltonian.left.size * tensor.shape[2])
    vector = later = tensor.reshape(-1)
    while abs(time) > 0:  # false for NaN too, which must not loop for ever
        for n in range(len(vector)):
            basis[0, n] = vector[n]
        weight, size = 1.0, 1
        while size < _KRYLOV_SIZE and weight > tolerance:
            latest = basis[size - 1].reshape(tensor.shape)
            if size > 1 and weight < _LIGHT * tolerance:
                rough = _without_light_channels(in_single_precision, left_out * size / (weight * abs(time)))
                image = _apply(rough, latest)
            else:
                image = _apply(hamiltonian, latest)
            _add_krylov_vector(image, basis, alphas, betas, size)
            weight *= betas[size] * abs(time) / size
            size += 1
        # A basis that is full covers what time it can, and the next starts from there.
        covered = time if weight <= tolerance else time * (tolerance / weight) ** (1 / (size - 1))
        vector = later = _combine(basis[:size], alphas, betas, covered)
        if beyond:
            later = _combine(basis[:size], alphas, betas, covered + beyond)
        time -= covered
    stack = np.concatenate((vector, later)) if beyond else vector
    return stack.reshape((-1, *tensor.shape))


@inner
def _add_krylov_vector(image: Array, basis: Array, alphas: Array, betas: Array, k: int) -> None:
    """beta_k v_k = H v_(k-1) - alpha_(k-1) v_(k-1) - beta_(k-1) v_(k-2), where `image` is H v_(k-1)."""
    real_basis, new = basis.view(np.float64), image.reshape(-1).view(np.float64)  # alpha and beta are real
    current, previous = real_basis[k - 1], real_basis[max(k - 2, 0)]
    alpha = norm = 0.0
    for n in range(len(new)):
        new[n] -= betas[k - 1] * previous[n]
        alpha += current[n] * new[n]
    for n in range(len(new)):
        new[n] -= alpha * current[n]
        norm += new[n] * new[n]
    beta = np.sqrt(norm)
    for n in range(len(new)):
        real_basis[k, n] = new[n] * (1 / beta if beta > 0 else 0.0)
    alphas[k - 1], betas[k] = alpha, beta
    alphas[k] = alpha  # a guess, so that the newest vector can be used too; that gains an order for free


@inner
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


# 2. The rough Hamiltonian


@inner
def cost_share(work: Any) -> Any:
    """How far rough work pays, from 0 to 1. `work` is the channels times the cube of the bond."""
    return np.minimum(1.0, work / _COSTLY_WORK)


@inner
def _in_single_precision(hamiltonian: LocalHamiltonian) -> LocalHamiltonian:
    left, (starts, sources, weights), right, left_tails, right_tails = hamiltonian
    operator = SiteOperator(starts, sources, np.asarray(weights, np.complex64))
    return LocalHamiltonian(
        np.asarray(left, np.complex64), operator, np.asarray(right, np.complex64), left_tails, right_tails
    )


@inner
def _without_light_channels(hamiltonian: LocalHamiltonian, allowed: float) -> LocalHamiltonian:
    """The last channels are left out, up to a weight of `allowed` on each side."""
    left, operator, right, left_tails, right_tails = hamiltonian
    on_left = left.shape[1] - int(np.searchsorted(left_tails, allowed))
    on_right = len(right) - int(np.searchsorted(right_tails, allowed))
    narrowed = _leading_part(operator, on_left, on_right)
    return LocalHamiltonian(
        _leading_channels(left, on_left), narrowed, right[:on_right], left_tails[:0], right_tails[:0]
    )


@inner
def _leading_channels(left: Array, count: int) -> Array:
    """left[:, :count], in one piece of memory."""
    if count == left.shape[1]:
        return left
    rows = left.reshape(len(left), -1)
    out = np.empty((len(left), count * left.shape[2]), dtype=left.dtype)
    for bra in range(len(left)):
        for n in range(out.shape[1]):
            out[bra, n] = rows[bra, n]
    return out.reshape(len(left), count, -1)


@inner
def _leading_part(operator: SiteOperator, left_channels: int, right_channels: int) -> SiteOperator:
    """Between the first so many channels of each side."""
    rows = len(operator.starts) - 1
    starts, sources = np.zeros_like(operator.starts), np.empty_like(operator.sources)
    weights = np.empty_like(operator.weights)
    kept_rows = kept = 0
    for row in range(rows):
        if row % (rows // 2) < right_channels:
            for entry in range(operator.starts[row], operator.starts[row + 1]):
                if operator.sources[entry] < 2 * left_channels:
                    sources[kept], weights[kept] = operator.sources[entry], operator.weights[entry]
                    kept += 1
            kept_rows += 1
            starts[kept_rows] = kept
    return SiteOperator(starts[: kept_rows + 1], sources[:kept], weights[:kept])


# 3. H on the centre


@inner
def _apply(hamiltonian: LocalHamiltonian, tensor: Array) -> Array:
    """On a site tensor, or on a bond matrix (left, 1, right)."""
    left, operator, right, _, _ = hamiltonian
    if tensor.shape[1] == 2:
        half = absorb(left, tensor, operator)
    else:
        ket = tensor.astype(left.dtype).reshape(len(tensor), -1)
        half = np.dot(left.reshape(-1, len(tensor)), ket).reshape(len(left), -1)
    return np.dot(half, right.reshape(-1, right.shape[2])).astype(np.complex128).reshape(len(left), tensor.shape[1], -1)


@compiled
def absorb(left: Array, tensor: Array, operator: SiteOperator) -> Array:
    """The left environment, a ket tensor and an MPO tensor, as the matrix (bra, site) by (channel, ket)."""
    bras, channels, kets = left.shape
    width = tensor.shape[2]
    ket = tensor.astype(left.dtype).reshape(kets, 2 * width)
    out = np.empty((bras, (len(operator.starts) - 1) * width), dtype=left.dtype)
    batch = _BRAS * (1 + _CACHED // (_BRAS * channels * 2 * width))
    for next_first in range(0, bras, batch):
        first = max(0, min(next_first, bras - _BRAS))
        joined = np.dot(left[first : first + batch].reshape(-1, kets), ket)
        apply_operator(operator, joined.reshape(-1, channels * 2 * width), width, out[first:])
    return out.reshape(2 * bras, -1)


# 4. The MPO tensor's product


def apply_operator_plainly(operator: SiteOperator, joined: Array, width: int, out: Array) -> None:
    """From the matrix bra by (channel, site, ket) to the matrix bra by (site, channel, ket). Kets number `width`."""
    bras, rows = len(joined), len(operator.starts) - 1
    matrix = np.zeros((rows, joined.shape[1] // width), dtype=joined.dtype)
    row_of_entry = np.repeat(np.arange(rows), np.diff(operator.starts))
    matrix[row_of_entry, operator.sources] = operator.weights
    out[:bras] = (matrix @ joined.reshape(bras, -1, width)).reshape(bras, -1)


@compiled_or(apply_operator_plainly)
def apply_operator(operator: SiteOperator, joined: Array, width: int, out: Array) -> None:
    """The same, in vector instructions where the bonds are large enough for them."""
    bras, rows = len(joined), len(operator.starts) - 1
    if width < _CHUNK or bras < _BRAS:
        for bra in range(bras):
            for row in range(rows):
                for column in range(width):
                    total = 0j
                    for entry in range(operator.starts[row], operator.starts[row + 1]):
                        total += operator.weights[entry] * joined[bra, operator.sources[entry] * width + column]
                    out[bra, row * width + column] = total
        return
    for next_bra in range(0, bras, _BRAS):
        bra = min(next_bra, bras - _BRAS)  # the last group overlaps the one before, as does the last chunk
        given, wanted = joined[bra:], out[bra:]
        for next_column in range(0, width, _CHUNK):
            at = min(next_column, width - _CHUNK)
            for row in range(rows):
                first, last = operator.starts[row], operator.starts[row + 1]
                _weighted_sums(wanted, row * width + at, given, at, width, operator, first, last)  # type: ignore[call-arg]


@intrinsic
def _weighted_sums(
    typing_context: Any, out: Any, to: Any, x: Any, at: Any, width: Any, operator: Any, first: Any, last: Any
) -> Any:
    """out[b].flat[to:][:8] = sum of weights[e] * x[b].flat[at + sources[e] * width:][:8] for first <= e < last.

    `out` and `x` are matrices with one row b for each bra, of which this takes the first `_BRAS`. It is written as
    vector instructions because the compiler does not keep such sums in registers. With a plain compiled loop, a
    gradient takes 1.15 to 1.6 times the work.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def array(kind: Any, value: Any) -> Any:
            return context.make_array(kind)(context, builder, value)

        def chunks(matrix: Any, offset: Any) -> list[Any]:
            """The address of the chunk in each bra's row."""
            row = builder.extract_value(matrix.shape, 1)
            offsets = (builder.add(offset, builder.mul(row, row.type(bra))) for bra in range(_BRAS))
            return [builder.bitcast(builder.gep(matrix.data, [place]), vector.as_pointer()) for place in offsets]

        out, to, x, at, width, operator, first, last = arguments
        out, x = array(signature.args[0], out), array(signature.args[2], x)
        sources, weights = (array(signature.args[5][k], builder.extract_value(operator, k)).data for k in (1, 2))
        size = 2 * _CHUNK
        real_type = context.get_value_type(signature.args[0].dtype.underlying_float)
        vector, lane = ir.VectorType(real_type, size), ir.IntType(32)
        lanes = ir.VectorType(lane, size)
        sums = [[cgutils.alloca_once_value(builder, vector([0.0] * size)) for _ in range(2)] for _ in range(_BRAS)]
        with cgutils.for_range_slice(builder, first, last, first.type(1)) as (entry, _):
            offset = builder.add(at, builder.mul(width, builder.load(builder.gep(sources, [entry]))))
            weight = builder.load(builder.gep(weights, [entry]))
            parts = (builder.insert_element(vector(None), builder.extract_value(weight, k), lane(0)) for k in (0, 1))
            factors = [builder.shuffle_vector(part, part, lanes([0] * size)) for part in parts]
            for address, totals in zip(chunks(x, offset), sums, strict=True):
                chunk = builder.load(address, typ=vector, align=4)
                for factor, total in zip(factors, totals, strict=True):
                    product = builder.fmul(factor, chunk, flags=["contract"])
                    builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for address, totals in zip(chunks(out, to), sums, strict=True):
            real, imaginary = map(builder.load, totals)
            swapped = builder.shuffle_vector(imaginary, imaginary, lanes([k ^ 1 for k in range(size)]))
            turned = builder.fmul(swapped, vector([-1.0, 1.0] * _CHUNK), flags=["contract"])
            builder.store(builder.fadd(real, turned, flags=["contract"]), address, align=4)
        return context.get_dummy_value()

    return numba.void(out, to, x, at, width, operator, first, last), generate
