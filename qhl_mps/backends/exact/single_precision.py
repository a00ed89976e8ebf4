"""The evolution that steers a fit: in single precision, with the two states on two threads."""

import math

import numpy as np

from ...arrays import Array
from ...errors import ComputationError
from ...operators.ansatz import Hamiltonian
from ...threads import parallel_map, stop_if_abandoned
from .evolution import Expansion, Propagator, diagonalise, krylov_capacity, norm_bound, reach_of
from .kernels import lanczos_on_windows
from .spaces import Sector, Space
from .windows import Windows

_TOLERANCE = 2e-6  # of a state, as is its rounding
_MOST_STEPS = 64  # between two chances to be interrupted
# A term changes the energy by about that of its own sites, and of this many more.
_NEIGHBOURS = 3


class SinglePrecisionPropagator(Propagator):
    def __init__(self, space: Space, hamiltonian: Hamiltonian, windows: Windows) -> None:
        self.space, self.hamiltonian, self.windows = space, hamiltonian, windows
        self.capacity = krylov_capacity(space.dimension)
        matrices = windows.matrices(hamiltonian)
        self.norm = norm_bound(matrices)
        self.reach = reach_of(self.norm, self.capacity)
        self.integrated_overlap = 0j
        self.arrays = windows.places, windows.starts, windows.scales, windows.real_factors(matrices)

    def _highest_frequency(self, kets: Expansion, bras: Expansion) -> float:
        """On a uniform ring the energy is spread evenly, so a short term reaches only its share of the spectrum."""
        sites = self.space.sites
        width = max(len(word.sites) for word in self.hamiltonian.ansatz.words)
        share = (width + _NEIGHBOURS) / sites if isinstance(self.space, Sector) else 1.0
        return min(share * 2 * self.norm, super()._highest_frequency(kets, bras))

    def overlap_derivative(self, initial: Array, final: Array, time: float) -> tuple[Array, Array]:
        """Rounding lets the phase between the two states drift, which would turn large mean values into gradients.

        The integral of <phi(s)|psi(s)> drifts in the same way, and must come to `time` times the overlap.
        """
        self.integrated_overlap = 0j
        evolved, derivative = super().overlap_derivative(initial, final, time)
        return evolved, derivative * (time * np.vdot(final, evolved) / (self.integrated_overlap or 1))

    def _transitions(self, bras: Array, kets: Array) -> Array:
        self.integrated_overlap += (bras.conj() * kets).sum(dtype=complex)
        return self.windows.transitions(bras, kets)

    def _expand(self, vectors: list[Array], time: float) -> list[Expansion]:
        return parallel_map(lambda vector: self._expand_one(vector, time), vectors)

    def _expand_one(self, vector: Array, time: float) -> Expansion:
        basis = np.empty((self.capacity + 1, 1, self.space.dimension), dtype=np.complex64)
        alphas, betas = np.zeros((2, self.capacity, 1))
        basis[0], size, steps = vector, 0, 4
        while size < self.capacity:
            stop_if_abandoned()
            first, size = size, min(size + steps, self.capacity)
            lanczos_on_windows(*self.arrays, basis.view(np.float32), alphas[:size], betas[:size], first)
            steps = min(_steps_left(betas[:size, 0], time), _MOST_STEPS)
            if steps <= 0 or size == self.capacity:
                expansion, error = diagonalise(alphas[:size, 0], betas[:size, 0], basis[:size, 0], time)
                if error < _TOLERANCE:
                    return expansion
                steps = 4
        raise ComputationError(f"the Lanczos expansion did not converge in {self.capacity} steps")


def _steps_left(betas: Array, time: float) -> int:
    """The state runs along the Lanczos chain at speed 2 beta, and fades within a margin past its wave front."""
    if not betas.all():
        return 0
    arrivals = np.cumsum(1 / (2 * betas))
    front = np.searchsorted(arrivals, time) + max(0.0, time - arrivals[-1]) * 2 * betas[-1]
    return math.ceil(front + 4.5 * (front + 1) ** (1 / 3)) - len(betas)
