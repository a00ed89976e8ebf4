"""exp(-iHt) on statevectors by the Lanczos method, which adapts to the spectrum and needs no bound on it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...arrays import Array
from ...errors import ComputationError
from ...operators.ansatz import Hamiltonian
from ...threads import side_by_side
from ..interface import gauss_nodes
from .blocks import blocks_of
from .kernels import lanczos_step
from .spaces import Space

_TOLERANCE = 1e-12
DENSE_DIMENSION = 128
_KRYLOV_BYTES = 2**29  # for each evolving vector


def krylov_capacity(dimension: int) -> int:
    return int(np.clip(_KRYLOV_BYTES // (16 * dimension), 24, 800))


@dataclass(frozen=True)
class Expansion:
    """A vector over approximate eigenstates, modes.T @ basis, which gives it at any time in a range."""

    energies: Array
    amplitudes: Array
    modes: Array | None
    basis: Array

    def at(self, times: Array | Sequence[float], factors: Array | float = 1.0) -> Array:
        weights = np.exp(-1j * np.outer(times, self.energies)) * (factors * self.amplitudes)
        if self.modes is not None:
            weights = weights.real @ self.modes.T + 1j * (weights.imag @ self.modes.T)
        return weights.astype(self.basis.dtype, copy=False) @ self.basis

    def band(self) -> tuple[float, float]:
        """The energies that carry weight enough to show in a gradient."""
        present = self.energies[np.abs(self.amplitudes) > 1e-9]
        return present.min(), present.max()


class Propagator:
    def __init__(self, space: Space, hamiltonian: Hamiltonian) -> None:
        self.space, self.hamiltonian = space, hamiltonian
        self.capacity = krylov_capacity(space.dimension)
        self.eigen = None
        self.reach = math.inf  # the longest time that one expansion covers
        if space.dimension <= DENSE_DIMENSION:
            self.eigen = np.linalg.eigh(space.matrix(hamiltonian))
            return
        self.multiply = space.multiplier(hamiltonian)
        blocks = blocks_of(hamiltonian.ansatz)
        self.reach = reach_of(norm_bound(blocks.matrices(blocks.to_table @ hamiltonian.amplitudes)), self.capacity)

    def _panels(self, time: float) -> int:
        return max(1, math.ceil(abs(time) / self.reach))

    def evolve(self, vector: Array, time: float) -> Array:
        panels = self._panels(time)
        for _ in range(panels):
            vector = self._expand([vector], abs(time) / panels)[0].at([time / panels])[0]
        return vector

    def overlap_derivative(self, initial: Array, final: Array, time: float) -> tuple[Array, Array]:
        """psi(t) = exp(-iHt) initial, and d<final|psi(t)>/dc = -i * integral of <phi(s)|O|psi(s)> over s.

        phi(s) is `final` evolved back. A time too long for one expansion is walked back panel by panel
        with both states, so memory does not grow with it.
        """
        panels = self._panels(time)
        width = time / panels
        evolved = None if panels == 1 else self.evolve(initial, time)
        ket, bra = initial if evolved is None else evolved, final
        ket_lag = 0.0 if evolved is None else width  # of the panel's start behind the ket
        derivative = np.zeros(self.hamiltonian.ansatz.size, dtype=complex)
        for _ in range(panels):
            kets, bras = self._expand([ket, bra], width)
            derivative += self._integrate(kets, ket_lag, bras, width)
            ket, bra = kets.at([width - 2 * ket_lag])[0], bras.at([-width])[0]
        return ket if evolved is None else evolved, -1j * derivative

    def _integrate(self, kets: Expansion, ket_lag: float, bras: Expansion, width: float) -> Array:
        phase = self._highest_frequency(kets, bras) * width
        times, weights = gauss_nodes(0, width, 8 * math.ceil((phase / 4 + 2 * phase ** (1 / 3) + 2) / 8))
        total = np.zeros(self.hamiltonian.ansatz.size, dtype=complex)
        batch = max(8, self.capacity // 3)
        for first in range(0, len(times), batch):
            now, weight = times[first : first + batch], weights[first : first + batch, None]
            bra_rows, ket_rows = side_by_side(
                lambda now=now, weight=weight: bras.at(now - width, weight),  # type: ignore[misc]
                lambda now=now: kets.at(now - ket_lag),  # type: ignore[misc]
            )
            total += self._transitions(bra_rows, ket_rows)
        return total

    def _highest_frequency(self, kets: Expansion, bras: Expansion) -> float:
        (ket_low, ket_high), (bra_low, bra_high) = kets.band(), bras.band()
        return max(ket_high - bra_low, bra_high - ket_low)

    def _transitions(self, bras: Array, kets: Array) -> Array:
        return self.space.transitions(self.hamiltonian.ansatz, bras, kets)

    def _expand(self, vectors: list[Array], time: float) -> list[Expansion]:
        """Expansions of one or two unit vectors, good from -time to time."""
        if self.eigen is not None:
            energies, states = self.eigen
            return [Expansion(energies, states.conj().T @ vector, None, states.T) for vector in vectors]
        count = len(vectors)
        basis = np.empty((self.capacity + 1, count, self.space.dimension), dtype=complex)
        alphas, betas = np.zeros((2, self.capacity, count))
        basis[0] = vectors
        # The state runs along the Lanczos chain at speed 2 beta, which tells when to first test convergence.
        travelled, next_test = 0.0, 0
        for step in range(self.capacity):
            self.multiply(basis[step], basis[step + 1])
            lanczos_step(basis.view(float), alphas, betas, step)
            size, speed = step + 1, 2 * max(betas[step].tolist())
            travelled += 1 / speed if speed else math.inf
            if not next_test and travelled >= time:
                next_test = size + _margin(size)
            if size in (next_test, self.capacity) or not speed:
                expansions, errors = zip(
                    *(diagonalise(alphas[:size, k], betas[:size, k], basis[:size, k], time) for k in range(count)),
                    strict=True,
                )
                if max(errors) < _TOLERANCE:
                    return list(expansions)
                next_test = size + max(2, _margin(size) // 3)
        raise ComputationError(f"the Lanczos expansion did not converge in {self.capacity} steps")


def norm_bound(matrices: Iterable[Array]) -> float:
    """At least half the width of the spectrum, if H is the sum of these matrices."""
    return sum(np.ptp(np.linalg.eigvalsh(matrix)) / 2 for matrix in matrices)


def reach_of(norm: float, capacity: int) -> float:
    """The longest time that so many Lanczos vectors cover."""
    front = next(size for size in range(capacity, 0, -1) if size + _margin(size) + 4 <= capacity)
    return front / norm if norm > 0 else math.inf


def _margin(size: int) -> int:
    """Steps past the wave front at which its amplitude is down to rounding."""
    return math.ceil(7.5 * size ** (1 / 3))


def diagonalise(alphas: Array, betas: Array, basis: Array, time: float) -> tuple[Expansion, float]:
    """The expansion, and the amplitude that has reached the end of the Lanczos chain."""
    energies, modes = scipy.linalg.eigh_tridiagonal(alphas, betas[:-1], lapack_driver="stevd")
    leaked = abs((modes[-1] * modes[0]) @ np.exp(-1j * time * energies)) * min(1.0, betas[-1] * time)
    return Expansion(energies, modes[0], modes, basis), leaked
