"""A noisy device of a few sites, as a density matrix.

    d rho / dt = -i [H, rho] + noise(rho)

    channel              what it does at the rate g              a Pauli string fades at g times its number of
    site_depolarising    replaces a site by a random one         Pauli operators
    bond_depolarising    the same for two neighbours at once     bonds that it touches
    dephasing            g = 1 / T_phi                           X and Y
    decay                turns 1 into 0; g = 1 / T_1             Z, and half that of X and Y. It also feeds Z from I.

The channel `start` is no rate, but the probability that a site begins in the opposite state.

H is applied exactly, and the noise in doses at the Gauss-Legendre times of each interval, each lasting for its Gauss
weight. To first order in the noise that is Gauss quadrature, so a few doses are enough (J. Laskar and P. Robutel call
this splitting SABA).
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..backends.interface import gauss_nodes
from ..common.arrays import Array
from ..common.options import round_off

CHANNELS = ("start", "site_depolarising", "bond_depolarising", "dephasing", "decay")


class Leg(NamedTuple):
    """Evolution under H, and then a dose of noise. Both are durations."""

    free: float
    dose: float


def legs_of(interval: float, frequency: float | None) -> list[Leg]:
    """`frequency` is the highest at which H turns the noise's operators. None leaves out the noise."""
    if not interval:
        return []
    if frequency is None:
        return [Leg(round_off(interval), 0.0)]
    # Gauss quadrature needs a point for every four radians, and a few to spare.
    times, weights = gauss_nodes(0, interval, math.ceil(frequency * interval / 3 + 1))
    gaps = np.diff([0, *times, interval])
    # Rounded, so that equal durations share their matrices.
    return [Leg(round_off(gap), round_off(weight)) for gap, weight in zip(gaps, [*weights, 0.0], strict=True)]


def fading_numbers(flips: Array, signs: Array, bonds: Sequence[int]) -> Array:
    """The last column of the table above, (rate, ...). Strings and bonds are masks of bits, as in `Word.masks`."""
    acting = flips | signs
    bonds_touched = sum((acting & bond > 0 for bond in bonds), np.zeros(acting.shape))
    x_or_y = np.broadcast_to(np.bitwise_count(flips), acting.shape)
    z = np.bitwise_count(signs & ~flips)
    return np.array([np.bitwise_count(acting), bonds_touched, x_or_y, z + x_or_y / 2])


@functools.lru_cache(maxsize=16)
def _fading_of_all_strings(sites: int, bonds: tuple[int, ...]) -> Array:
    masks = np.arange(2**sites)
    return fading_numbers(masks, masks[:, None], bonds)


@functools.cache
def _diagonals(sites: int) -> Array:
    """Where rho[x, x ^ f] lies in the flattened matrix, by (x, f). Taking these twice gives rho again."""
    rows = np.arange(2**sites)[:, None]
    return (rows << sites) + (rows ^ rows.T)


_hadamard = functools.cache(lambda sites: scipy.linalg.hadamard(2**sites) / math.sqrt(2**sites))


def _walsh_transform(matrix: Array, sites: int) -> Array:
    """Of each column; it is its own inverse. The sites are taken in two halves, which is far cheaper than at once."""
    first, second = _hadamard(sites // 2), _hadamard(sites - sites // 2)
    half_done = second @ matrix.view(float).reshape(len(first), len(second), -1)
    return (first @ half_done.reshape(len(first), -1)).reshape(len(matrix), -1).view(complex)


class Dissipator:
    """The channels at given strengths. They act on rho's Pauli strings, laid out by the masks (signs, flips)."""

    def __init__(self, sites: int, bonds: tuple[int, ...], strengths: Array) -> None:
        self.sites, self.wrong_start, self.decay = sites, strengths[0], strengths[-1]
        numbers = _fading_of_all_strings(sites, bonds)
        self.weights = numbers[0].astype(int)
        rates = np.tensordot(strengths[1:], numbers, 1)
        self._faded_for = functools.cache(lambda duration: np.exp(-duration * rates))

    def _to_strings(self, density: Array) -> Array:
        return _walsh_transform(density.take(_diagonals(self.sites)), self.sites)

    def _to_matrix(self, strings: Array) -> Array:
        return _walsh_transform(strings, self.sites).take(_diagonals(self.sites))

    def prepared(self, density: Array) -> Array:
        """Wrong starts shorten each site's Bloch vector."""
        contrasts = (1 - 2 * self.wrong_start) ** np.arange(self.sites + 1)
        return self._to_matrix(self._to_strings(density) * contrasts[self.weights])

    def dose(self, matrix: Array, duration: float, backwards: bool = False) -> Array:
        """Of a density matrix or, `backwards`, of an observable."""
        if not duration:
            return matrix
        strings = self._to_strings(matrix)
        strings *= self._faded_for(duration / 2)
        for site in range(self.sites if self.decay else 0):
            before, after = 2**site, 2 ** (self.sites - 1 - site)
            by_letter = strings.reshape(before, 2, after * before, 2, after)
            identity, z = by_letter[:, 0, :, 0], by_letter[:, 1, :, 0]
            source, sink = (z, identity) if backwards else (identity, z)
            sink += self.decay * duration * source
        strings *= self._faded_for(duration / 2)
        return self._to_matrix(strings)


class Unitaries:
    """U = exp(-i H duration), for any duration."""

    def __init__(self, hamiltonian: Array) -> None:
        self.hamiltonian = hamiltonian
        self._known: dict[float, tuple[Array, Array]] = {}

    @functools.cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        is_real = not self.hamiltonian.imag.any()  # then it is three times as quick
        return np.linalg.eigh(self.hamiltonian.real if is_real else self.hamiltonian)

    def with_inverse(self, duration: float) -> tuple[Array, Array]:
        if duration not in self._known:
            energies, states = self._spectrum
            unitary = (states * np.exp(-1j * duration * energies)) @ states.conj().T
            self._known[duration] = unitary, unitary.conj().T
        return self._known[duration]

    def pull_back(self, by_unitary: dict[float, Array]) -> Array:
        """The G for which tr(G dH) is the sum of tr(C dU), given a matrix C for each duration.

        Between eigenstates, dU_ab = dH_ab (exp(-i t E_a) - exp(-i t E_b)) / (E_a - E_b).
        """
        energies, states = self._spectrum
        gaps = np.subtract.outer(energies, energies)
        total = np.zeros(gaps.shape, dtype=complex)
        for duration, matrix in by_unitary.items():
            phases = np.exp(-0.5j * duration * energies)
            quotients = -1j * duration * np.outer(phases, phases) * np.sinc(duration * gaps / (2 * np.pi))
            total += quotients * (states.conj().T @ matrix @ states)
        return states @ total @ states.conj().T


class NoisyEvolution(NamedTuple):
    """From the start through some intervals, each of which ends in a measurement."""

    unitaries: Unitaries
    noise: Dissipator
    intervals: Sequence[Sequence[Leg]]

    def _forward(self, density: Array, leg: Leg) -> Array:
        unitary, inverse = self.unitaries.with_inverse(leg.free)
        return self.noise.dose(unitary @ density @ inverse, leg.dose)

    def densities(self, start: Array) -> Iterator[Array]:
        """At the end of each interval."""
        density = self.noise.prepared(start)
        for legs in self.intervals:
            density = functools.reduce(self._forward, legs, density)
            yield density

    def add_derivative(self, start: Array, observables: Sequence[Array], by_unitary: dict[float, Array]) -> None:
        """Of the sum of tr(O rho), with one O for each interval: it changes by 2 Re tr(C dU), summed over `by_unitary`.

        The observables are carried back in time, and meet the density matrix that went into each leg.
        """
        inputs = [self.noise.prepared(start)]
        for leg in [leg for legs in self.intervals for leg in legs][:-1]:
            inputs.append(self._forward(inputs[-1], leg))
        carried = np.zeros_like(inputs[0])
        for legs, observable in zip(self.intervals[::-1], observables[::-1], strict=True):
            carried = carried + observable
            for leg in legs[::-1]:
                unitary, inverse = self.unitaries.with_inverse(leg.free)
                half_carried = inverse @ self.noise.dose(carried, leg.dose, backwards=True)
                by_unitary[leg.free] = by_unitary.get(leg.free, 0) + inputs.pop() @ half_carried
                carried = half_carried @ unitary
