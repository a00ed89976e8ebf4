"""The Lanczos method, which gives exp(-iHt) on one vector without a bound on the spectrum.

From the vector v_0 it builds an orthonormal basis in which H is tridiagonal:

    H v_k = beta_(k-1) v_(k-1) + alpha_k v_k + beta_k v_(k+1).

That is a particle hopping on a chain. It starts on v_0 and runs along the chain at the speed 2 beta, so only the
vectors up to its wave front are needed, and a margin in which its amplitude fades.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...common.arrays import Array
from ...common.errors import ComputationError
from ...common.threads import stop_if_abandoned

FIRST_STEPS = 4  # they show how fast the wave front runs
_MOST_STEPS = 64  # between two chances to be interrupted


@dataclass(frozen=True)
class EigenExpansion:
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


class Lanczos(ABC):
    """The method for one H. A subclass applies H in its own precision, and knows the margin that this calls for.

    Legs: `basis` is (step, vector, amplitude), and `alphas` and `betas` are (step, vector).
    """

    dtype: type
    tolerance: float  # of an evolved vector

    @abstractmethod
    def _take_steps(self, basis: Array, alphas: Array, betas: Array, first: int) -> None:
        """Fill in the steps from `first` to the end of `alphas`."""

    @abstractmethod
    def _steps_left(self, betas: Array, time: float) -> int:
        """How many more steps to take before convergence is worth testing, given the largest beta of each so far."""

    @abstractmethod
    def _steps_between_tests(self, size: int) -> int: ...

    def expand(self, vectors: Sequence[Array], time: float, capacity: int) -> list[EigenExpansion]:
        """Expansions of unit vectors, good from -time to time, in at most `capacity` steps."""
        count = len(vectors)
        basis: Array = np.empty((capacity + 1, count, len(vectors[0])), dtype=self.dtype)
        alphas, betas = np.zeros((2, capacity, count))
        basis[0] = vectors
        size, steps = 0, FIRST_STEPS
        while size < capacity:
            stop_if_abandoned()
            first, size = size, min(size + steps, capacity)
            self._take_steps(basis, alphas[:size], betas[:size], first)

            largest_betas = betas[:size].max(axis=1)
            has_ended = not largest_betas.all()  # the basis spans all that H can reach
            steps = 0 if has_ended else min(self._steps_left(largest_betas, time), _MOST_STEPS)
            if steps > 0 and size < capacity:
                continue

            found = [_diagonalise(alphas[:size, k], betas[:size, k], basis[:size, k], time) for k in range(count)]
            if max(error for _, error in found) < self.tolerance:
                return [expansion for expansion, _ in found]
            steps = self._steps_between_tests(size)
        raise ComputationError(f"the Lanczos expansion did not converge in {capacity} steps")


def _diagonalise(alphas: Array, betas: Array, basis: Array, time: float) -> tuple[EigenExpansion, float]:
    """The expansion, and the amplitude that has reached the end of the Lanczos chain."""
    energies, modes = eigh_tridiagonal(alphas, betas[:-1])
    at_the_end = abs((modes[-1] * modes[0]) @ np.exp(-1j * time * energies))
    leaked = at_the_end * min(1.0, betas[-1] * time)
    return EigenExpansion(energies, modes[0], modes, basis), leaked


def eigh_tridiagonal(diagonal: Array, off_diagonal: Array) -> tuple[Array, Array]:
    """The eigenvalues, from the smallest, and the eigenvectors as columns."""
    if not (np.isfinite(diagonal).all() and np.isfinite(off_diagonal).all()):
        raise ComputationError("the Lanczos expansion met a number that is not finite")
    try:
        return scipy.linalg.eigh_tridiagonal(diagonal, off_diagonal, check_finite=False, lapack_driver="stevd")
    except np.linalg.LinAlgError:
        raise ComputationError("the eigenvalues of a Lanczos matrix did not converge") from None


def arrival_times(betas: Array) -> Array:
    """When the wave front passes each step."""
    return np.cumsum(1 / (2 * betas))


def margin(front: int) -> int:
    """Steps past the wave front at which its amplitude is down to rounding. It fades as an Airy function does."""
    return math.ceil(7.5 * front ** (1 / 3))


def norm_bound(matrices: Iterable[Array]) -> float:
    """At least half the width of the spectrum, if H is the sum of these matrices."""
    return sum(np.ptp(np.linalg.eigvalsh(matrix)) / 2 for matrix in matrices)


def reach_of(norm: float, capacity: int) -> float:
    """The longest time that so many Lanczos vectors cover."""
    front = next(size for size in range(capacity, 0, -1) if size + margin(size) + 4 <= capacity)
    return front / norm if norm > 0 else math.inf
