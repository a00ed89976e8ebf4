"""Rotations and exact evolution on a patch, for many statevectors at once.

A Pauli string P is two bit masks, and its matrix has one element in each row:

    <row| P |row ^ flips> = (-i)^(number of Y) * (-1)^(bits of row & signs)

`rotate` and `evolved` take states with the legs (row, state). The loops work on bundles of four states, with the legs
(bundle, row, lane), which vector instructions treat as one. A long run stays in that form from `bundled` on.
"""

import functools
import math

import numpy as np
import scipy.special

from ...common.arrays import Array
from ..compiling import compiled
from .lanes import LANES, load, store

_ROUNDING = 1e-15
_CACHE_LINE = 64  # bytes


def _aligned_zeros(bundles: int, rows: int) -> Array:
    """Each row fills one line of the cache. Astride two, it would take twice as long to read."""
    size = bundles * rows * _CACHE_LINE
    memory = np.zeros(size + _CACHE_LINE, dtype=np.uint8)
    first = -memory.ctypes.data % _CACHE_LINE
    return memory[first : first + size].view(complex).reshape(bundles, rows, LANES)


def bundled(states: Array) -> Array:
    """A copy of the states as bundles. Spare lanes hold zeros."""
    bundles = _aligned_zeros(math.ceil(states.shape[1] / LANES), len(states))
    for lane in range(LANES):
        columns = states[:, lane::LANES]
        bundles[: columns.shape[1], :, lane] = columns.T
    return bundles


def _unbundled(bundles: Array, count: int) -> Array:
    return np.ascontiguousarray(bundles.transpose(1, 0, 2).reshape(bundles.shape[1], -1)[:, :count])


@compiled
def _count_bits(bits: int) -> int:
    """The compiler knows this loop, and makes it one instruction."""
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count


@compiled
def _sign(bits: int) -> float:
    return 1.0 - 2.0 * (_count_bits(bits) & 1)


@compiled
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


@compiled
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


@compiled
def _sum_series(bundles: Array, elements: Array, flips: Array, real_slots: int, series: Array, spare: Array) -> None:
    """Replace each state by the sum over k of series[k] T_k(x) state, where `elements` are those of 2 x.

    Clenshaw's rule goes down from the last term:   b_k = series[k] state + 2 x b_(k+1) - b_(k+2).
    The sum is the same expression at k = 0, with x in place of 2 x.
    """
    for bundle in range(len(bundles)):
        states, latest, before = bundles[bundle], spare[0], spare[1]
        for row in range(len(states)):
            store(latest, row, series[-1] * load(states, row))
            store(before, row, 0.0 * load(states, row))
        for k in range(len(series) - 2, -1, -1):
            out, share, coefficient = (before, 1.0, series[k]) if k else (states, 0.5, series[k])
            for row in range(len(states)):
                product = elements[row, 0] * load(latest, row)
                for slot in range(1, real_slots):
                    product = product + elements[row, slot] * load(latest, row ^ flips[slot])
                for slot in range(real_slots, len(flips)):
                    product = product + elements[row, slot] * (-1j * load(latest, row ^ flips[slot]))
                store(out, row, coefficient * load(states, row) + share * product - load(before, row))
            latest, before = before, latest


@functools.lru_cache(maxsize=1024)
def _chebyshev_series(angle: float, tolerance: float) -> Array:
    """exp(-i a x) = J_0(a) + 2 * sum over k of (-i)^k J_k(a) T_k(x), for x from -1 to 1."""
    orders = np.arange(int(1.5 * abs(angle)) + 30)
    series = np.array([2, -2j, -2, 2j])[orders % 4] * scipy.special.jv(orders, angle)
    series[0] /= 2
    return series[: 1 + max(1, np.flatnonzero(abs(series) > tolerance)[-1])]


class PatchHamiltonian:
    """A sum of strings, ready to evolve bundles again and again.

    Strings that flip the same bits, such as XX and YY, share one slot in each row of the matrix. Those with an odd
    number of Y are imaginary, and have slots of their own after the real ones.
    """

    def __init__(self, rows: int, flips: Array, signs: Array, amplitudes: Array) -> None:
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
        self.spare = _aligned_zeros(2, rows)

    def evolve(self, bundles: Array, time: float, tolerance: float = _ROUNDING) -> None:
        """Apply exp(-i time H), in place. `tolerance` is the error that a state of norm 1 may get."""
        series = _chebyshev_series(self.radius * time, tolerance) * np.exp(-1j * self.centre * time)
        _sum_series(bundles, self.elements, self.flips, self.real_slots, series, self.spare)


@compiled
def fill_overlaps(overlaps: Array, misses: Array, bras: Array, kets: Array) -> None:
    """For each pair of unit vectors in two sets of bundles: z = <bra|ket>, and 1 - |z|^2.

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
            overlaps[bundle * LANES + lane], misses[bundle * LANES + lane] = overlap, miss


def rotate(states: Array, flips: Array, signs: Array, angles: Array) -> None:
    """Apply exp(-i angle P) for each string in turn, in place."""
    bundles = bundled(states)
    rotate_bundles(bundles, flips, signs, angles)
    states[:] = _unbundled(bundles, states.shape[1])


def evolved(states: Array, flips: Array, signs: Array, amplitudes: Array, time: float) -> Array:
    """exp(-i time H) states."""
    bundles = bundled(states)
    PatchHamiltonian(len(states), flips, signs, amplitudes).evolve(bundles, time)
    return _unbundled(bundles, states.shape[1])
