"""Rotations and exact evolution on a patch, for a batch of statevectors with the legs (row, state).

A Pauli string P is two bit masks, and its matrix has one element in each row:

    <row| P |row ^ flips> = (-i)^(number of Y) * (-1)^(bits of row & signs)
"""

import math

import numpy as np
import scipy.special

from ...common.arrays import Array
from ..compiling import compiled

_ROUNDING = 1e-15


@compiled
def _parity(bits: int) -> int:
    for shift in (16, 8, 4, 2, 1):
        bits ^= bits >> shift
    return bits & 1


@compiled
def _phase_of_ys(flips: int, signs: int) -> complex:
    phase, ys = 1.0 + 0j, flips & signs
    while ys:
        phase, ys = -1j * phase, ys & (ys - 1)
    return phase


@compiled
def rotate(states: Array, flips: Array, signs: Array, angles: Array) -> None:
    """Apply exp(-i angle P) = cos(angle) - i sin(angle) P for each string in turn, in place."""
    for k in range(len(angles)):
        cosine, sine = math.cos(angles[k]), -1j * math.sin(angles[k]) * _phase_of_ys(flips[k], signs[k])
        for row in range(len(states)):
            partner = row ^ flips[k]
            if partner < row:
                continue
            to_row = sine * (1 - 2 * _parity(row & signs[k]))
            to_partner = sine * (1 - 2 * _parity(partner & signs[k]))
            for n in range(states.shape[1]):
                here, there = states[row, n], states[partner, n]
                states[row, n] = cosine * here + to_row * there
                states[partner, n] = cosine * there + to_partner * here


@compiled
def _add_product(flips: Array, signs: Array, amplitudes: Array, states: Array, out: Array) -> None:
    for k in range(len(amplitudes)):
        factor = amplitudes[k] * _phase_of_ys(flips[k], signs[k])
        for row in range(len(states)):
            element, column = factor * (1 - 2 * _parity(row & signs[k])), row ^ flips[k]
            for n in range(states.shape[1]):
                out[row, n] += element * states[column, n]


def evolved(states: Array, flips: Array, signs: Array, amplitudes: Array, time: float) -> Array:
    """exp(-i time H) states, by the Chebyshev series in x = H / bound:

    exp(-i a x) = J_0(a) + 2 * sum over k of (-i)^k J_k(a) T_k(x),        T_(k+1) = 2 x T_k - T_(k-1)
    """
    bound = float(abs(amplitudes).sum())
    if not bound:
        return states.copy()
    angle = bound * time
    bessel = scipy.special.jv(np.arange(int(1.5 * abs(angle)) + 30), angle)
    before, latest = states, np.zeros_like(states)
    _add_product(flips, signs, amplitudes / bound, before, latest)
    total = bessel[0] * before
    for k in range(1, np.flatnonzero(abs(bessel) > _ROUNDING)[-1] + 1):
        total += 2 * (-1j) ** k * bessel[k] * latest
        before, latest = latest, -before
        _add_product(flips, signs, 2 * amplitudes / bound, before, latest)
    return total
