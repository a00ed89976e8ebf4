"""A model of the counts: a Hamiltonian of any ansatz, with noise that adjusts to it.

The optimiser sees only the coefficients. At each of its points the noise is fitted anew, so that it minimises

    loss(coefficients) = min over the noise of loss(coefficients, noise).

The noise is at a minimum, so its own change adds nothing to the gradient.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...backends.interface import Evaluation, Simulator, Window
from ...operators.ansatz import Ansatz
from ..source import Row
from .batches import Batch, noiseless_states
from .linearised import Linearised
from .responses import accuracy_on, everywhere, responses
from .windows import pauli_vectors

WIDEST_PROBABILITY = 0.5  # a bit that is wrong more often than this is better read the other way


class Adjusted(NamedTuple):
    """The noise that suits some coefficients best, and the Pauli vectors (batch, window, string) that they give."""

    noise: Array
    vectors: Array


class NoisyModel(ABC):
    """`noise` is a vector of parameters without a unit. `widths` are those of their priors."""

    def __init__(
        self, simulator: Simulator, ansatz: Ansatz, batches: Sequence[Batch], widths: Array, readout_index: Array
    ) -> None:
        self.simulator, self.ansatz, self.batches = simulator, ansatz, batches
        self.readout_index = readout_index  # as in Linearised
        self.windows, self.width = batches[0].likelihood.windows, batches[0].likelihood.width
        self.prior = self.width / widths**2  # a curvature in nats; the windows count each site `width` times
        self.nats = sum(batch.likelihood.normaliser for batch in batches if batch.time)  # in one unit of the loss

    @abstractmethod
    def evaluate(self, parameters: Array) -> Evaluation[Any]:
        """The loss and its gradient by the coefficients, with the noise adjusted."""

    @abstractmethod
    def adjusted(self, parameters: Array, pure: Array) -> Adjusted:
        """`pure` are the vectors that these coefficients give without noise."""

    @abstractmethod
    def steering_curvature(self, parameters: Array) -> Array:
        """That of the loss, as well as the optimiser needs it."""

    @abstractmethod
    def noisy_vectors(self, parameters: Array, noise: Array, pure: Array, windows: Sequence[Window]) -> Array:
        """On any windows, given their `pure` vectors."""

    def error_of_vectors(self, parameters: Array, noise: Array, pure: Array, windows: Sequence[Window]) -> Array:
        """An estimate of what `noisy_vectors` lacks."""
        return np.zeros_like(pure)

    def noise_responses(self, parameters: Array, noise: Array, pure: Array) -> Array:
        """The slopes of the vectors by those first parameters of the noise that change them: (parameter, ...)."""
        return np.zeros((0, *pure.shape))

    def calls_it_noise(self, flips: Array) -> Array:
        """By batch, given which of them need flips of nearly one half: the noise may have hidden a wrong model."""
        return flips

    def variables(self, noise: Array, errors: Array) -> Row:
        """The result's variables that report the noise."""
        return {}

    def vectors_of(self, states: Sequence[Any], windows: Sequence[Window]) -> Array:
        return np.array([pauli_vectors(self.simulator.density_matrices(state, windows)) for state in states])

    def states(self, parameters: Array) -> list[Any]:
        return noiseless_states(self.simulator, self.ansatz.at(parameters), self.batches)

    def pure_vectors(self, parameters: Array) -> Array:
        return self.vectors_of(self.states(parameters), self.windows)

    def linearised(self, parameters: Array, pure: Array, fading: Array | None = None) -> Linearised:
        """At these coefficients and the noise that suits them.

        With a `fading`, the slopes by the coefficients are only those of the pure state times it, which is cheaper.
        """
        noise, vectors = self.adjusted(parameters, pure)

        def vectors_at(shifted: Array) -> Array:
            if fading is not None:
                return fading * self.pure_vectors(shifted)
            return self.noisy_vectors(shifted, noise, self.pure_vectors(shifted), self.windows)

        time, angle = self.batches[-1].time, accuracy_on(self.simulator)
        by_coefficient = responses(vectors_at, self.ansatz, parameters, self.windows, time, angle)
        both = everywhere(self.noise_responses(parameters, noise, pure)).joined(by_coefficient, offset=len(noise))
        return Linearised(self.batches, noise, self.readout_index, vectors, both, len(noise) + self.ansatz.size)
