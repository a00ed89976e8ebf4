"""Rotations and exact evolution on a patch, for many statevectors at once.

A Pauli string P is two bit masks, and its matrix has one element in each row:

    <row| P |row ^ flips> = (-i)^(number of Y) * (-1)^(bits of row & signs)

`rotate` and `evolved` take states with the legs (row, state). The loops work on bundles of four states, with the legs
(bundle, row, lane), which vector instructions treat as one. A long run stays in that form from `bundled` on.
"""

import cmath
import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.special

from ...common.arrays import Array
from ..compiling import compiled, inner
from .lanes import LANES, load, store

_ROUNDING = 1e-15
_CACHE_LINE = 64  # bytes


def _aligned_zeros(*shape: int) -> Array:
    """With the lanes as a further leg. Each row fills one line of the cache. Astride two, it is slower to read."""
    size = math.prod(shape) * _CACHE_LINE
    memory = np.zeros(size + _CACHE_LINE, dtype=np.uint8)
    first = -memory.ctypes.data % _CACHE_LINE
    return memory[first : first + size].view(complex).reshape(*shape, LANES)


def bundled(states: Array) -> Array:
    """A copy of the states as bundles. Spare lanes hold zeros."""
    bundles = _aligned_zeros(math.ceil(states.shape[1] / LANES), len(states))
    for lane in range(LANES):
        columns = states[:, lane::LANES]
        bundles[: columns.shape[1], :, lane] = columns.T
    return bundles


def _unbundled(bundles: Array, count: int) -> Array:
    return np.ascontiguousarray(bundles.transpose(1, 0, 2).reshape(bundles.shape[1], -1)[:, :count])


@inner
def _count_bits(bits: int) -> int:
    """The compiler knows this loop, and makes it one instruction."""
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count


@inner
def _sign(bits: int) -> float:
    return 1.0 - 2.0 * (_count_bits(bits) & 1)


@inner
def _fill_phases(phases: Array, signs: Array, angles: Array) -> None:
    """The diagonal of a product of rotations about strings of Z.

    It is built up bit by bit. A string joins as soon as its highest bit has, so most touch only a short table.
    """
    phases[0], filled = 1.0, 1
    while filled < len(phases):
        for row in range(filled):
            phases[filled + row] = phases[row]
        for k in range(len(angles)):
            if filled <= signs[k] < 2 * filled:
                cosine, sine = math.cos(angles[k]), math.sin(angles[k])
                for row in range(2 * filled):
                    phases[row] *= complex(cosine, -sine * _sign(row & signs[k]))
        filled *= 2


@inner
def _rotate_pairs(states: Array, flips: int, signs: int, angle: float) -> None:
    """exp(-i angle P) = cos(angle) - i sin(angle) P, for a string that flips something. It mixes rows in pairs."""
    ys = _count_bits(flips & signs)
    cosine = math.cos(angle)
    to_row = math.sin(angle) * (-1j, -1 + 0j, 1j, 1 + 0j)[ys % 4]
    to_partner = -to_row.conjugate()
    flipped_bit = flips & -flips
    for pair in range(len(states) // 2):
        row = pair + (pair & -flipped_bit)  # the bits of `pair`, with a 0 put in at the flipped bit
        here, there, sign = load(states, row), load(states, row ^ flips), _sign(row & signs)
        store(states, row, cosine * here + sign * (to_row * there))
        store(states, row ^ flips, cosine * there + sign * (to_partner * here))


@compiled
def rotate_bundles(bundles: Array, flips: Array, signs: Array, angles: Array) -> None:
    """Apply exp(-i angle P) for each string in turn, in place. Diagonal ones in a row are applied as one."""
    phases = np.empty(bundles.shape[1], dtype=np.complex128)
    first = 0
    while first < len(angles):
        last = first + 1
        if flips[first]:
            for bundle in range(len(bundles)):
                _rotate_pairs(bundles[bundle], flips[first], signs[first], angles[first])
        else:
            while last < len(angles) and not flips[last]:
                last += 1
            _fill_phases(phases, signs[first:last], angles[first:last])
            for bundle in range(len(bundles)):
                states = bundles[bundle]
                for row in range(len(phases)):
                    store(states, row, phases[row] * load(states, row))
        first = last


@compiled
def _fill_elements(elements: Array, slots: Array, signs: Array, amplitudes: Array) -> None:
    for row in range(len(elements)):
        for k in range(len(slots)):
            elements[row, slots[k]] += amplitudes[k] * _sign(row & signs[k])


@compiled
def _fill_range(ends: Array, elements: Array) -> None:
    """Gershgorin's bounds on the lowest and the highest eigenvalue. The first slot holds the diagonal."""
    ends[0], ends[1] = np.inf, -np.inf
    for row in range(len(elements)):
        radius = 0.0
        for slot in range(1, elements.shape[1]):
            radius += abs(elements[row, slot])
        ends[0], ends[1] = min(ends[0], elements[row, 0] - radius), max(ends[1], elements[row, 0] + radius)


@inner
def _next_term(elements: Array, flips: Array, real_slots: int, latest: Array, before: Array) -> None:
    """T_(k+1) = 2 x T_k - T_(k-1), written over the last of these. `elements` are those of 2 x.

    It takes two rows at once, so that the processor has work while it waits for a sum.
    """
    for row in range(0, len(latest), 2):
        first = elements[row, 0] * load(latest, row) - load(before, row)
        second = elements[row + 1, 0] * load(latest, row + 1) - load(before, row + 1)
        for slot in range(1, real_slots):
            column = row ^ flips[slot]
            first = first + elements[row, slot] * load(latest, column)
            second = second + elements[row + 1, slot] * load(latest, column ^ 1)
        for slot in range(real_slots, len(flips)):
            column = row ^ flips[slot]
            first = first + elements[row, slot] * (-1j * load(latest, column))
            second = second + elements[row + 1, slot] * (-1j * load(latest, column ^ 1))
        store(before, row, first)
        store(before, row + 1, second)


@inner
def _scale(out: Array, factor: float, states: Array) -> None:
    for row in range(len(states)):
        store(out, row, factor * load(states, row))


@compiled
def _sum_series(
    sums: Array, series: Array, elements: Array, flips: Array, real_slots: int, bundles: Array, terms: Array
) -> None:
    """Add to sums[n] the sum over k of series[n, k] T_k(x) bundles. `terms` is room for two bundles.

    The terms cost far more than their sums, so one set of them serves for several times n.
    """
    even, odd = terms[0], terms[1]
    for bundle in range(len(bundles)):
        _scale(even, 1.0, bundles[bundle])
        _scale(odd, 0.0, even)
        _next_term(elements, flips, real_slots, even, odd)
        _scale(odd, 0.5, odd)  # T_1 = x T_0
        for k in range(0, series.shape[1], 2):
            if k:
                _next_term(elements, flips, real_slots, odd, even)
                _next_term(elements, flips, real_slots, even, odd)
            for n in range(len(series)):
                total, of_even, of_odd = sums[n, bundle], series[n, k], series[n, k + 1]
                if of_even or of_odd:
                    for row in range(len(total)):
                        store(total, row, load(total, row) + of_even * load(even, row) + of_odd * load(odd, row))


@functools.lru_cache(maxsize=1024)
def _chebyshev_series(angle: float, tolerance: float) -> Array:
    """exp(-i a x) = J_0(a) + 2 * sum over k of (-i)^k J_k(a) T_k(x), for x from -1 to 1."""
    orders = np.arange(2 * int(0.75 * abs(angle)) + 30)
    series = np.array([2, -2j, -2, 2j])[orders % 4] * scipy.special.jv(orders, angle)
    series[0] /= 2
    last = np.flatnonzero(abs(series) > tolerance)[-1]
    return series[: 2 * (last // 2 + 1)]  # the terms are made in pairs


class PatchHamiltonian:
    """A sum of strings, ready to evolve bundles again and again.

    Strings that flip the same bits, such as XX and YY, share one slot in each row of the matrix. Those with an odd
    number of Y are imaginary, and have slots of their own after the real ones.
    """

    def __init__(self, rows: int, flips: Array, signs: Array, amplitudes: Array) -> None:
        assert rows >= 2, "the loops take two rows at once"
        ys = np.bitwise_count(flips & signs).astype(np.int64)
        keys = flips + rows * (ys % 2)
        slot_keys = np.union1d(keys, [0])
        self.flips = slot_keys % rows
        self.real_slots = int(np.searchsorted(slot_keys, rows))
        self.elements = np.zeros((rows, len(slot_keys)))
        _fill_elements(self.elements, np.searchsorted(slot_keys, keys), signs, amplitudes * (-1.0) ** (ys // 2))
        # H = centre + radius x, so that the eigenvalues of x lie between -1 and 1.
        ends = np.empty(2)
        _fill_range(ends, self.elements)
        self.centre, self.radius = float(ends.mean()), float(ends[1] - ends[0]) / 2
        self.elements[:, 0] -= self.centre
        self.elements *= 2 / (self.radius or 1.0)

    def evolved(self, bundles: Array, times: Sequence[float], tolerance: float = _ROUNDING) -> Array:
        """exp(-i time H) bundles, with the legs (time, bundle, row, lane). A state of norm 1 errs by `tolerance`."""
        each = [_chebyshev_series(self.radius * time, tolerance) for time in times]
        series = np.zeros((len(times), max(map(len, each))), dtype=complex)
        for coefficients, one, time in zip(series, each, times, strict=True):
            coefficients[: len(one)] = one * cmath.exp(-1j * self.centre * time)
        sums = _aligned_zeros(len(times), *bundles.shape[:2])
        terms = _aligned_zeros(2, bundles.shape[1])
        _sum_series(sums, series, self.elements, self.flips, self.real_slots, bundles, terms)
        return sums


@compiled
def fill_overlaps(overlaps: Array, misses: Array, bras: Array, kets: Array) -> None:
    """For each pair of unit vectors in two sets of bundles: z = <bra|ket>, and 1 - |z|^2. Legs: (bundle, lane).

    The latter is summed as |ket - z bra|^2, which keeps its digits when it is tiny.
    """
    for bundle in range(len(bras)):
        for lane in range(LANES):
            overlap, miss = 0j, 0.0
            for row in range(bras.shape[1]):
                overlap += bras[bundle, row, lane].conjugate() * kets[bundle, row, lane]
            for row in range(bras.shape[1]):
                rest = kets[bundle, row, lane] - overlap * bras[bundle, row, lane]
                miss += rest.real**2 + rest.imag**2
            overlaps[bundle, lane], misses[bundle, lane] = overlap, miss


def rotate(states: Array, flips: Array, signs: Array, angles: Array) -> None:
    """Apply exp(-i angle P) for each string in turn, in place."""
    bundles = bundled(states)
    rotate_bundles(bundles, flips, signs, angles)
    states[:] = _unbundled(bundles, states.shape[1])


def evolved(states: Array, flips: Array, signs: Array, amplitudes: Array, time: float) -> Array:
    """exp(-i time H) states."""
    (bundles,) = PatchHamiltonian(len(states), flips, signs, amplitudes).evolved(bundled(states), [time])
    return _unbundled(bundles, states.shape[1])
