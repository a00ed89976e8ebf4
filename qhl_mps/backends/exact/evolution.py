"""exp(-iHt) on statevectors, and the derivative of an overlap by the coefficients of H.

With psi(s) evolved forward from the initial state, and phi(s) evolved back from the final one,

    d <final|psi(t)> / dc_k = -i * integral from 0 to t of <phi(s)|O_k|psi(s)> ds.

A time too long for one Lanczos expansion is cut into equal panels, so that memory does not grow with it.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.threads import side_by_side, stop_if_abandoned
from ...operators.ansatz import Hamiltonian
from ..interface import gauss_nodes
from .blocks import blocks_of
from .kernels import lanczos_step
from .lanczos import EigenExpansion, Lanczos, arrival_times, margin, norm_bound, reach_of
from .spaces import Multiply, Space

DENSE_DIMENSION = 128  # up to here, H is simply diagonalised
_KRYLOV_BYTES = 2**29  # for each evolving vector

Integrand = Callable[[Array, Array], Array]  # of bras and kets as rows, summed over the rows


def krylov_capacity(dimension: int) -> int:
    return int(np.clip(_KRYLOV_BYTES // (16 * dimension), 24, 800))


class Propagator(ABC):
    """Evolves vectors of one space under one H. A subclass says how a vector is expanded over eigenstates."""

    def __init__(self, space: Space, hamiltonian: Hamiltonian, capacity: int, reach: float) -> None:
        self.space, self.hamiltonian = space, hamiltonian
        self.capacity = capacity  # the most vectors in one expansion
        self.reach = reach  # the longest time that one expansion covers

    @abstractmethod
    def _expand(self, vectors: list[Array], time: float) -> list[EigenExpansion]:
        """Expansions of one or two unit vectors, good from -time to time."""

    def _panels(self, time: float) -> int:
        return max(1, math.ceil(abs(time) / self.reach))

    def evolve(self, vector: Array, time: float) -> Array:
        panels = self._panels(time)
        for _ in range(panels):
            (expansion,) = self._expand([vector], abs(time) / panels)
            vector = expansion.at([time / panels])[0]
        return vector

    def overlap_derivative(self, initial: Array, final: Array, time: float) -> tuple[Array, Array]:
        """psi(t), and d <final|psi(t)> / dc."""
        transitions = functools.partial(self.space.transitions, self.hamiltonian.ansatz)
        evolved, integral = self._evolve_and_integrate(transitions, initial, final, time)
        return evolved, -1j * integral

    def _evolve_and_integrate(
        self, integrand: Integrand, initial: Array, final: Array, time: float
    ) -> tuple[Array, Array]:
        """psi(t), and the integral over s of integrand(phi(s), psi(s))."""
        panels = self._panels(time)
        if panels == 1:
            kets, bras = self._expand([initial, final], time)
            return kets.at([time])[0], self._integrate_panel(integrand, bras, kets, time, ket_time=0.0)

        # Evolve the ket to the end, and then walk back with both states, panel by panel.
        width = time / panels
        evolved = self.evolve(initial, time)
        ket, bra = evolved, final
        integral: Any = 0
        for _ in range(panels):
            kets, bras = self._expand([ket, bra], width)
            integral += self._integrate_panel(integrand, bras, kets, width, ket_time=width)
            ket, bra = kets.at([-width])[0], bras.at([-width])[0]
        return evolved, integral

    def _integrate_panel(
        self, integrand: Integrand, bras: EigenExpansion, kets: EigenExpansion, width: float, ket_time: float
    ) -> Array:
        """From 0 to `width`. The bra was expanded at the panel's end, and the ket at `ket_time`."""
        # Gauss quadrature needs a node for every four radians of the fastest oscillation, and a margin.
        phase = self._highest_frequency(kets, bras) * width
        needed = phase / 4 + 2 * phase ** (1 / 3) + 2
        times, weights = gauss_nodes(0, width, 8 * math.ceil(needed / 8))

        batch = max(8, self.capacity // 3)
        total: Any = 0
        for first in range(0, len(times), batch):
            now, weight = times[first : first + batch], weights[first : first + batch, None]
            weighted_bras = functools.partial(bras.at, now - width, weight)
            plain_kets = functools.partial(kets.at, now - ket_time)
            total += integrand(*side_by_side(weighted_bras, plain_kets))
        return total

    def _highest_frequency(self, kets: EigenExpansion, bras: EigenExpansion) -> float:
        (ket_low, ket_high), (bra_low, bra_high) = kets.band(), bras.band()
        return max(ket_high - bra_low, bra_high - ket_low)


def propagator_for(space: Space, hamiltonian: Hamiltonian) -> Propagator:
    """One that is exact to rounding."""
    kind = _DensePropagator if space.dimension <= DENSE_DIMENSION else _LanczosPropagator
    return kind(space, hamiltonian)


class _DensePropagator(Propagator):
    def __init__(self, space: Space, hamiltonian: Hamiltonian) -> None:
        super().__init__(space, hamiltonian, krylov_capacity(space.dimension), reach=math.inf)
        self.energies, self.eigenstates = np.linalg.eigh(space.matrix(hamiltonian))

    def _expand(self, vectors: list[Array], time: float) -> list[EigenExpansion]:
        states = self.eigenstates
        return [EigenExpansion(self.energies, states.conj().T @ vector, None, states.T) for vector in vectors]


class _LanczosPropagator(Propagator):
    def __init__(self, space: Space, hamiltonian: Hamiltonian) -> None:
        blocks = blocks_of(hamiltonian.ansatz)
        norm = norm_bound(blocks.matrices(blocks.to_table @ hamiltonian.amplitudes))
        capacity = krylov_capacity(space.dimension)
        super().__init__(space, hamiltonian, capacity, reach_of(norm, capacity))
        self.lanczos = _DoublePrecisionLanczos(space.multiplier(hamiltonian))

    def _expand(self, vectors: list[Array], time: float) -> list[EigenExpansion]:
        return self.lanczos.expand(vectors, time, self.capacity)  # together, as one pass over H serves both


class _DoublePrecisionLanczos(Lanczos):
    dtype = np.complex128
    tolerance = 1e-12

    def __init__(self, multiply: Multiply) -> None:
        super().__init__()
        self.multiply = multiply

    def _take_steps(self, basis: Array, alphas: Array, betas: Array, first: int) -> None:
        for step in range(first, len(alphas)):
            stop_if_abandoned()
            self.multiply(basis[step], basis[step + 1])
            lanczos_step(basis.view(float), alphas, betas, step)

    def _steps_left(self, betas: Array, time: float) -> int:
        front = int(np.searchsorted(arrival_times(betas), time)) + 1  # or further, if no step so far is past it
        return front + margin(front) - len(betas)

    def _steps_between_tests(self, size: int) -> int:
        return max(2, margin(size) // 3)
