"""A model of the counts: a Hamiltonian of any ansatz, with noise that adjusts to it.

The optimiser sees only the coefficients. At each of its points the noise is fitted anew, so that it minimises

    loss(coefficients) = min over the noise of loss(coefficients, noise).

The noise is at a minimum, so its own change adds nothing to the gradient.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Evaluation, Simulator, Window
from ..common.arrays import Array
from ..common.threads import parallel_map
from ..learning.source import Row
from ..operators.ansatz import Ansatz, Hamiltonian
from .batches import Batch, noiseless_states
from .likelihood import Prediction
from .linearised import Linearised
from .responses import accuracy_on, everywhere, responses
from .windows import pauli_sums, pauli_vectors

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

    def fading(self, noise: Array) -> Array:
        """The factor by which the noise would damp each entry of the vectors if there were no H."""
        return np.ones((1, 1, 1))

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
        adjusted = self.adjusted(parameters, pure)

        def vectors_at(shifted: Array) -> Array:
            if fading is not None:
                return fading * self.pure_vectors(shifted)
            return self.noisy_vectors(shifted, adjusted.noise, self.pure_vectors(shifted), self.windows)

        by_noise = self.noise_responses(parameters, adjusted.noise, pure)
        return self.linearised_by(vectors_at, self.ansatz.at(parameters), adjusted, by_noise)

    def linearised_by(
        self, vectors_at: Callable[[Array], Array], hamiltonian: Hamiltonian, adjusted: Adjusted, by_noise: Array
    ) -> Linearised:
        """By the coefficients of any Hamiltonian, given the vectors as a function of them."""
        (noise, vectors), ansatz = adjusted, hamiltonian.ansatz
        time, angle = self.batches[-1].time, accuracy_on(self.simulator)
        by_coefficient = responses(vectors_at, ansatz, hamiltonian.coefficients, self.windows, time, angle)
        both = everywhere(by_noise).joined(by_coefficient, offset=len(noise))
        return Linearised(self.batches, noise, self.readout_index, vectors, both, len(noise) + ansatz.size)

    def slopes(self, adjusted: Adjusted) -> Array:
        """Of the loss by the vectors."""
        slopes = np.zeros_like(adjusted.vectors)
        for number, batch in enumerate(self.batches):
            prediction = Prediction(adjusted.vectors[number], adjusted.noise[self.readout_index[number]])
            slopes[number] = batch.likelihood.normaliser / self.nats * batch.likelihood.slopes(prediction)
        return slopes

    def gradient_of_pure(self, hamiltonian: Hamiltonian, slopes: Array) -> Array:
        """Of sum(slopes x pure vectors) by the coefficients, by the backend's reverse rule."""

        def of_batch(number: int) -> Array:
            batch, operators = self.batches[number], pauli_sums(slopes[number], self.width)
            objective = self.simulator.scored_objective(
                hamiltonian.ansatz, batch.initial, batch.time, self.windows, lambda densities: (0.0, operators)
            )
            return objective(hamiltonian.coefficients).gradient

        later = [number for number, batch in enumerate(self.batches) if batch.time]
        return np.sum(parallel_map(of_batch, later), axis=0)
