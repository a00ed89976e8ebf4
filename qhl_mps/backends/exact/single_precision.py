"""The evolution that steers a fit: in single precision, with the two states on two threads."""

import math

import numpy as np

from ...common.arrays import Array
from ...common.threads import parallel_map
from ...operators.ansatz import Hamiltonian
from .evolution import Propagator, krylov_capacity
from .kernels import lanczos_on_windows
from .lanczos import FIRST_STEPS, EigenExpansion, Lanczos, arrival_times, norm_bound, reach_of
from .spaces import Sector, Space
from .windows import Windows

# A term changes the energy by about that of its own sites, and of this many more.
_NEIGHBOURS = 3


class SinglePrecisionPropagator(Propagator):
    def __init__(self, space: Space, hamiltonian: Hamiltonian, windows: Windows) -> None:
        matrices = windows.matrices(hamiltonian)
        self.norm = norm_bound(matrices)
        capacity = krylov_capacity(space.dimension)
        super().__init__(space, hamiltonian, capacity, reach_of(self.norm, capacity))
        self.windows = windows
        self.lanczos = _LanczosOnWindows(windows, matrices)

    def _expand(self, vectors: list[Array], time: float) -> list[EigenExpansion]:
        return parallel_map(lambda vector: self.lanczos.expand([vector], time, self.capacity)[0], vectors)

    def _highest_frequency(self, kets: EigenExpansion, bras: EigenExpansion) -> float:
        """On a uniform ring the energy is spread evenly, so a short term reaches only its share of the spectrum."""
        is_uniform = isinstance(self.space, Sector)
        share = (self.windows.widest_word + _NEIGHBOURS) / self.space.sites if is_uniform else 1.0
        return min(share * 2 * self.norm, super()._highest_frequency(kets, bras))

    def overlap_derivative(self, initial: Array, final: Array, time: float) -> tuple[Array, Array]:
        """Rounding lets the phase between the two states drift, which would turn large mean values into gradients.

        The integral of <phi(s)|psi(s)> drifts in the same way, and must come to `time` times the overlap.
        """
        evolved, integrals = self._evolve_and_integrate(self._transitions_and_overlap, initial, final, time)
        derivative, integrated_overlap = -1j * integrals[:-1], integrals[-1]
        correction = time * np.vdot(final, evolved) / (integrated_overlap or 1)
        return evolved, derivative * correction

    def _transitions_and_overlap(self, bras: Array, kets: Array) -> Array:
        overlap = (bras.conj() * kets).sum(dtype=complex)
        return np.append(self.windows.transitions(bras, kets), overlap)


class _LanczosOnWindows(Lanczos):
    dtype = np.complex64
    tolerance = 2e-6  # about the rounding of a state

    def __init__(self, windows: Windows, matrices: Array) -> None:
        super().__init__()
        self.arrays = windows.places, windows.starts, windows.scales, windows.real_factors(matrices)

    def _take_steps(self, basis: Array, alphas: Array, betas: Array, first: int) -> None:
        lanczos_on_windows(*self.arrays, basis.view(np.float32), alphas, betas, first)

    def _steps_left(self, betas: Array, time: float) -> int:
        arrivals = arrival_times(betas)
        time_left = max(0.0, time - arrivals[-1])
        front = np.searchsorted(arrivals, time) + time_left * 2 * betas[-1]
        margin = 4.5 * (front + 1) ** (1 / 3)  # as in double precision, but for half as many digits
        return math.ceil(front + margin) - len(betas)

    def _steps_between_tests(self, size: int) -> int:
        return FIRST_STEPS
