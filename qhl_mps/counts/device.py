"""`noise = "device"`: the channels of `lindblad`, and two readout errors for each site, all shared by all batches.

    noise = [ the strengths of the 5 channels | 0 as 1, 1 as 0 on site 0 | the same on site 1 | ... ]

Rates are kept in the model's unit of energy.

The noise is fitted in rounds. Each round takes the slopes of the Pauli vectors by the strengths, assumes that they
stay as they are, and finds the likeliest noise. The next evaluation starts from there, so near the end of a fit
one round is enough.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backends.interface import Evaluation, Simulator, Window
from ..common.arrays import Array
from ..learning.source import Row
from ..operators.ansatz import Ansatz, Hamiltonian
from .batches import Batch
from .likelihood import LEAST_FLIP
from .lindblad import CHANNELS
from .linearised import Linearised, QuadraticForm
from .newton import minimise_within
from .noise import WIDEST_PROBABILITY, Adjusted, NoisyModel
from .patches import Patches, frequency_of
from .responses import everywhere

_STRENGTHS, _READOUT = slice(len(CHANNELS)), slice(len(CHANNELS), None)
_FIRST_READOUT = 0.01  # where the fit starts
_MOST_ROUNDS = 12
_SHIFT = 1e-6  # of a strength, for its slope
_SETTLED = 0.005  # the last round moves no entry by more than this. It leaves an error of about the square

# Two more sites cost about 15 times as much, and cut the error of a patch to about a third.
SMALLEST_PATCH, SMALL_PATCH, LARGE_PATCH = 4, 6, 8
_EARLY = 1.5  # the coupling across a bond, times the time, up to which small patches give the noise's effect to 6%
# Past this many radians, which take about 300 doses, the fastest oscillations are only sampled.
_MOST_PHASE = 1000


def _patch_size(hamiltonian: Hamiltonian, time: float) -> int:
    chain = hamiltonian.ansatz.chain
    spans = np.array([chain.extent(word)[1] - 1 for word in hamiltonian.ansatz.words])
    coupling = np.sqrt(spans @ hamiltonian.amplitudes**2 / chain.length)  # root mean square over the bonds
    return LARGE_PATCH if coupling * time > _EARLY else SMALL_PATCH


class DeviceModel(NoisyModel):
    """`typical` are coefficients of about the right size, and `unit` is the model's unit of energy."""

    def __init__(
        self, simulator: Simulator, ansatz: Ansatz, batches: Sequence[Batch], typical: Array, unit: float
    ) -> None:
        sites, rates = simulator.chain.length, len(CHANNELS) - 1
        self.is_rate = np.array([False] + [True] * rates + [False] * 2 * sites)
        widths = np.where(self.is_rate, 1.0, WIDEST_PROBABILITY)
        readout_index = np.arange(len(widths))[_READOUT].reshape(sites, 2)
        super().__init__(simulator, ansatz, batches, widths, np.broadcast_to(readout_index, (len(batches), sites, 2)))
        self.units = np.where(self.is_rate, unit, 1.0)[_STRENGTHS]
        self.time = batches[-1].time
        self.highest_frequency = _MOST_PHASE / self.time if self.time else 0.0
        self.least = np.concatenate([np.zeros(len(CHANNELS)), np.full(2 * sites, LEAST_FLIP)])
        self.patch_size = _patch_size(ansatz.at(typical), self.time)
        self.patches = Patches(simulator, ansatz, batches, self.windows, self.patch_size)
        # What the evaluations so far have found:
        self._noise = np.concatenate([np.zeros(len(CHANNELS)), np.full(2 * sites, _FIRST_READOUT)])
        self._frequency = 0.0  # it only grows, so that the doses do not move back and forth

    def _vectors(self, patches: Patches, parameters: Array, pure: Array, strengths: Sequence[Array]) -> Array:
        with_units = [one * self.units for one in strengths]
        return patches.vectors(self.ansatz.at(parameters), pure, with_units, self._frequency)

    def _with_slopes(self, parameters: Array, pure: Array, strengths: Array) -> tuple[Array, Array]:
        """The vectors, and their slopes (strength, batch, window, string)."""
        shifted = strengths + _SHIFT * np.eye(len(strengths))
        vectors = self._vectors(self.patches, parameters, pure, [strengths, *shifted])
        return vectors[0], (vectors[1:] - vectors[0]) / _SHIFT

    def _round(self, start: Array, vectors: Array, slopes: Array) -> tuple[Adjusted, float]:
        """The likeliest noise if the vectors are linear in the strengths, and its nats."""
        responses = everywhere(slopes)

        def vectors_at(noise: Array) -> Array:
            return vectors + np.tensordot((noise - start)[_STRENGTHS], slopes, 1)

        def expand(noise: Array) -> QuadraticForm:
            linearised = Linearised(self.batches, noise, self.readout_index, vectors_at(noise), responses, len(noise))
            value, gradient, curvature = linearised.expansion()
            pull = self.prior * noise
            return QuadraticForm(value + pull @ noise / 2, gradient + pull, curvature + np.diag(self.prior))

        most = np.where(self.is_rate, np.inf, WIDEST_PROBABILITY - _SHIFT)
        noise, nats = minimise_within(expand, start, self.least, most)
        return Adjusted(noise, vectors_at(noise)), nats

    def _fit_noise(self, parameters: Array, pure: Array) -> tuple[Adjusted, float]:
        needed = frequency_of(self.ansatz.at(parameters))
        self._frequency = min(max(self._frequency, needed), self.highest_frequency)
        for _ in range(_MOST_ROUNDS):
            vectors, slopes = self._with_slopes(parameters, pure, self._noise[_STRENGTHS])
            found, nats = self._round(self._noise, vectors, slopes)
            self._noise = found.noise
            if abs(found.vectors - vectors).max() < _SETTLED:
                break
        return found, nats

    def adjusted(self, parameters: Array, pure: Array) -> Adjusted:
        return self._fit_noise(parameters, pure)[0]

    def evaluate(self, parameters: Array) -> Evaluation[Any]:
        states = self.states(parameters)
        adjusted, nats = self._fit_noise(parameters, self.vectors_of(states, self.windows))
        hamiltonian, slopes = self.ansatz.at(parameters), self.slopes(adjusted)
        strengths = adjusted.noise[_STRENGTHS] * self.units
        through_patches = self.patches.gradient(hamiltonian, strengths, self._frequency, slopes)
        through_chain = self.gradient_of_pure(hamiltonian, slopes * self.fading(adjusted.noise))
        return Evaluation(nats / self.nats, through_patches + through_chain, states)

    def fading(self, noise: Array) -> Array:
        return self.patches.fading(noise[_STRENGTHS] * self.units)

    def steering_curvature(self, parameters: Array) -> Array:
        linearised = self.linearised(parameters, self.pure_vectors(parameters), self.fading(self._noise))
        curvature, coefficients = linearised.expansion().curvature, slice(len(self.prior), None)
        # Noise that rests on its lower bound cannot follow the coefficients.
        free = np.flatnonzero(linearised.noise > self.least)
        of_noise = curvature[np.ix_(free, free)] + np.diag(self.prior[free])
        mixed = curvature[free, coefficients]
        return (curvature[coefficients, coefficients] - mixed.T @ np.linalg.solve(of_noise, mixed)) / self.nats

    def noise_responses(self, parameters: Array, noise: Array, pure: Array) -> Array:
        return self._with_slopes(parameters, pure, noise[_STRENGTHS])[1]

    def _on_patches(self, size: int, parameters: Array, noise: Array, pure: Array, windows: Sequence[Window]) -> Array:
        is_usual = size == self.patch_size and windows == self.windows
        patches = self.patches if is_usual else Patches(self.simulator, self.ansatz, self.batches, windows, size)
        return self._vectors(patches, parameters, pure, [noise[_STRENGTHS]])[0]

    def noisy_vectors(self, parameters: Array, noise: Array, pure: Array, windows: Sequence[Window]) -> Array:
        return self._on_patches(self.patch_size, parameters, noise, pure, windows)

    def error_of_vectors(self, parameters: Array, noise: Array, pure: Array, windows: Sequence[Window]) -> Array:
        arguments = parameters, noise, pure, windows
        return self._error_of_size(*arguments) + self._error_of_doses(*arguments)

    def _error_of_doses(self, parameters: Array, noise: Array, pure: Array, windows: Sequence[Window]) -> Array:
        """Where there are too few of them, from twice as many."""
        if self._frequency < self.highest_frequency or not self.time:
            return np.zeros_like(pure)
        patches = Patches(self.simulator, self.ansatz, self.batches, windows, self.patch_size)
        hamiltonian, strengths = self.ansatz.at(parameters), [noise[_STRENGTHS] * self.units]
        usual, finer = (patches.vectors(hamiltonian, pure, strengths, times * self._frequency)[0] for times in (1, 2))
        return finer - usual

    def _error_of_size(self, parameters: Array, noise: Array, pure: Array, windows: Sequence[Window]) -> Array:
        """From patches of 4, 6 and 8 sites. Two more would change the vectors by less again, in the same ratio."""
        if self.simulator.chain.length <= self.patch_size or not self.time:
            return np.zeros_like(pure)
        sizes = SMALLEST_PATCH, SMALL_PATCH, LARGE_PATCH
        smallest, small, large = (self._on_patches(size, parameters, noise, pure, windows) for size in sizes)
        if self.patch_size == SMALL_PATCH:
            return large - small
        earlier = np.linalg.norm(small - smallest, axis=(1, 2), keepdims=True)
        last = np.linalg.norm(large - small, axis=(1, 2), keepdims=True)
        ratio = np.divide(last, earlier, out=np.ones_like(last), where=earlier > last)
        return ratio * (large - small)

    def calls_it_noise(self, flips: Array) -> Array:
        """The noise is shared, so it may well have drowned the last times, as long as it left an earlier one."""
        is_later = np.array([batch.time > 0 for batch in self.batches])
        return np.where(is_later, flips[is_later].all(), flips)

    def variables(self, noise: Array, errors: Array) -> Row:
        return {
            "noise_rate": noise[_STRENGTHS] * self.units,
            "noise_rate_error": errors[_STRENGTHS] * self.units,
            "readout_error": noise[_READOUT].reshape(-1, 2),
            "readout_error_bar": errors[_READOUT].reshape(-1, 2),
        }
