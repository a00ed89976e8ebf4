"""What noise does to the windows of a long chain, from density matrices on a patch around each.

    chain    o o o o o o o o o o o o o o       a pure state, on the backend
    patch          o o o o o o o o             a density matrix, with and without noise
    window             o o o o

    r = r(patch, noisy) + fading x [r(chain, pure) - r(patch, pure)]

The bracket is what the patch misses of the chain. It is damped as each string would be if it stood still. So r is
exact without noise, and also where the patch is the whole chain.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends.exact.patch import Patch, WordIndex
from ..backends.interface import Simulator, Window
from ..common.arrays import Array
from ..common.threads import parallel_map
from ..operators.ansatz import Ansatz, Hamiltonian
from ..operators.chain import Chain
from .batches import Batch, by_start
from .lindblad import CHANNELS, Dissipator, Leg, NoisyEvolution, Unitaries, fading_numbers, legs_of
from .windows import most_central, pauli_letters, pauli_sums, pauli_vectors, windows_on

_NO_NOISE = np.zeros(len(CHANNELS))


def frequency_of(hamiltonian: Hamiltonian) -> float:
    """A field h turns a Pauli operator at 2h, and a channel holds that operator twice."""
    squares = np.zeros(hamiltonian.ansatz.chain.length)
    for word, amplitude in zip(hamiltonian.ansatz.words, hamiltonian.amplitudes, strict=True):
        squares[list(word.acting().sites)] += amplitude**2
    return 4 * float(np.sqrt(squares.max()))


def _bonds_of(sites: Window, chain: Chain) -> tuple[int, ...]:
    """The bonds that touch these sites, as masks of them. One that leads outside keeps only its inner site."""
    bit_of = {site: 1 << (len(sites) - 1 - place) for place, site in enumerate(sites)}
    masks = []
    for left in {(site - shift) % chain.length for site in sites for shift in (0, 1)}:
        right = (left + 1) % chain.length
        if right or (chain.periodic and chain.length > 2):
            masks.append(bit_of.get(left, 0) | bit_of.get(right, 0))
    return tuple(sorted(masks))


class _ServingPatch:
    """A patch, with the words of H that lie on it, and the windows that it serves."""

    def __init__(self, patch: Patch, index: WordIndex, chain: Chain, windows: Sequence[Window]) -> None:
        self.sites, self.width, self.bonds = patch.sites, len(windows[0]), _bonds_of(patch.sites, chain)
        inside = index.within(patch)
        self.words, self.to_matrix = inside.numbers, inside.to_matrix()
        self.entries = [self._entries_of(window) for window in windows]

    def _entries_of(self, window: Window) -> tuple[Array, Array]:
        """The rows and columns that a partial trace adds up: (window's row, window's column, other sites)."""
        labels = np.arange(2 ** len(self.sites)).reshape((2,) * len(self.sites))
        window_first = np.moveaxis(labels, [self.sites.index(site) for site in window], range(len(window)))
        rows = window_first.reshape(2 ** len(window), -1)
        return rows[:, None], rows[None]

    def unitaries(self, hamiltonian: Hamiltonian) -> Unitaries:
        flat = self.to_matrix @ hamiltonian.amplitudes[self.words]
        return Unitaries(flat.reshape(2 ** len(self.sites), -1))

    def noise(self, strengths: Array) -> Dissipator:
        return Dissipator(len(self.sites), self.bonds, strengths)

    def on_windows(self, density: Array) -> Array:
        """(window, row, column)."""
        return np.array([density[entries].sum(axis=2) for entries in self.entries])

    def observable(self, coefficients: Array) -> Array:
        """The matrix that has these coefficients (window, string) of the windows' Pauli strings."""
        matrix = np.zeros((2 ** len(self.sites),) * 2, dtype=complex)
        for entries, operator in zip(self.entries, pauli_sums(coefficients, self.width), strict=True):
            matrix[entries] += operator[..., None]
        return matrix


class _Start(NamedTuple):
    """The batches of one start."""

    numbers: list[int]
    intervals: Array  # from each time to the next
    densities: Array  # at the start, on each patch

    def legs(self, frequency: float | None) -> list[list[Leg]]:
        return [legs_of(interval, frequency) for interval in self.intervals]


class Patches:
    """Patches of `size` sites for these windows. Vectors have the legs (batch, window, string)."""

    def __init__(
        self, simulator: Simulator, ansatz: Ansatz, batches: Sequence[Batch], windows: Sequence[Window], size: int
    ) -> None:
        chain, width = simulator.chain, len(windows[0])
        candidates = windows_on(chain, max(size, width))
        homes = np.array(most_central(candidates, windows))
        used = [candidates[home] for home in np.unique(homes)]
        self.served = [np.flatnonzero(homes == home) for home in np.unique(homes)]  # each patch's windows
        words = WordIndex(ansatz.words)
        self.patches = [
            _ServingPatch(Patch(sites), words, chain, [windows[number] for number in numbers.tolist()])
            for sites, numbers in zip(used, self.served, strict=True)
        ]
        self.times = np.array([batch.time for batch in batches])
        self.runs = []
        for numbers in by_start(batches):
            densities = simulator.density_matrices(batches[numbers[0]].initial, used)
            self.runs.append(_Start(numbers, np.diff(self.times[numbers], prepend=0), densities))
        letters, bits = pauli_letters(width), 2 ** np.arange(width)[::-1]
        flips, signs = np.isin(letters, (1, 2)) @ bits, np.isin(letters, (2, 3)) @ bits
        self.fading_numbers = np.stack([fading_numbers(flips, signs, _bonds_of(w, chain)) for w in windows], axis=1)

    def fading(self, strengths: Array) -> Array:
        """The factor by which the noise would damp each string if there were no H."""
        weights = self.fading_numbers[0]
        rates = np.tensordot(strengths[1:], self.fading_numbers, 1)
        return (1 - 2 * strengths[0]) ** weights * np.exp(-self.times[:, None, None] * rates)

    def vectors(self, hamiltonian: Hamiltonian, pure: Array, strengths: Sequence[Array], frequency: float) -> Array:
        """r for each set of strengths, given the `pure` vectors of the chain."""
        cases = [(_NO_NOISE, None), *((one, frequency) for one in strengths)]
        on_patches = np.empty((len(cases), *pure.shape))

        def fill(index: int) -> None:
            patch, served = self.patches[index], self.served[index]
            unitaries = patch.unitaries(hamiltonian)
            for vectors, (of_noise, of_doses) in zip(on_patches, cases, strict=True):
                noise = patch.noise(of_noise)
                for run in self.runs:
                    densities = NoisyEvolution(unitaries, noise, run.legs(of_doses)).densities(run.densities[index])
                    for number, density in zip(run.numbers, densities, strict=True):
                        vectors[number, served] = pauli_vectors(patch.on_windows(density))

        parallel_map(fill, range(len(self.patches)))
        missed = pure - on_patches[0]
        return on_patches[1:] + np.array([self.fading(one) * missed for one in strengths])

    def gradient(self, hamiltonian: Hamiltonian, strengths: Array, frequency: float, slopes: Array) -> Array:
        """Of sum(slopes x r) by the coefficients, at fixed `pure` vectors."""
        cases = [(strengths, frequency, slopes), (_NO_NOISE, None, -self.fading(strengths) * slopes)]

        def by_word(index: int) -> Array:
            patch, served = self.patches[index], self.served[index]
            unitaries = patch.unitaries(hamiltonian)
            by_unitary: dict[float, Array] = {}
            for of_noise, of_doses, factors in cases:
                noise = patch.noise(of_noise)
                for run in self.runs:
                    observables = [patch.observable(factors[number, served]) for number in run.numbers]
                    evolution = NoisyEvolution(unitaries, noise, run.legs(of_doses))
                    evolution.add_derivative(run.densities[index], observables, by_unitary)
            return 2 * (patch.to_matrix.T @ unitaries.pull_back(by_unitary).T.ravel()).real

        total = np.zeros(len(hamiltonian.ansatz.words))
        for patch, part in zip(self.patches, parallel_map(by_word, range(len(self.patches))), strict=True):
            total[patch.words] += part
        return hamiltonian.ansatz.mixing.T @ total
