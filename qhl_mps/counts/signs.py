"""Signs that the settings leave open.

Conjugating with a Pauli operator on a site reverses two of its three axes. Reversing time reverses all three on every
site, and H as well. If such a map keeps the start states and all that was measured, then the image of H gives the
very same counts. From a pattern of 0 and 1, for one, counts in Z alone tell neither X from -X, nor Z and ZZ from -Z
and -ZZ.

A map is a list of bits: whether it reverses time, and for each site whether it reverses X and whether Z. The sign that
it gives to a string is the parity of some of these bits, which we write as a mask. A string keeps its sign under every
allowed map exactly if its mask is a sum, modulo 2, of the masks of strings that must keep theirs.
"""

import functools
import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from ..backends.interface import Window
from ..common.arrays import Array
from ..operators.pauli import LETTERS, Word
from .batches import by_start
from .noise import NoisyModel
from .windows import pauli_weights

_TIME_REVERSAL = 1
_CHANCE = 25  # in chi-squared: five sigma


def _letter_masks(site: int) -> list[int]:
    """Of I, X, Y and Z. As Y = iXZ, it follows from the other two, and from whether i is reversed."""
    x, z = 2 << 2 * site, 4 << 2 * site
    return [0, x, x ^ z ^ _TIME_REVERSAL, z]


def _string_masks(window: Window) -> list[int]:
    masks = [0]
    for site in window:
        masks = [mask ^ letter for mask in masks for letter in _letter_masks(site)]
    return masks


def _mask_in_hamiltonian(word: Word) -> int:
    letters = (_letter_masks(site)[LETTERS.index(letter)] for site, letter in zip(*word, strict=True))
    return functools.reduce(operator.xor, letters, _TIME_REVERSAL)


class _Span:
    """All sums of some masks, by Gaussian elimination modulo 2."""

    def __init__(self, masks: Iterable[int]) -> None:
        self.by_highest_bit: dict[int, int] = {}
        for mask in masks:
            if rest := self._remainder(mask):
                self.by_highest_bit[rest.bit_length()] = rest

    def _remainder(self, mask: int) -> int:
        while mask.bit_length() in self.by_highest_bit:
            mask ^= self.by_highest_bit[mask.bit_length()]
        return mask

    def __contains__(self, mask: int) -> bool:
        return not self._remainder(mask)


def _of_starts(model: NoisyModel) -> Iterator[int]:
    """The strings whose expectation at the start is large enough for the shots to notice."""
    starts = [model.batches[numbers[0]].initial for numbers in by_start(model.batches)]
    shots = sum(batch.measurements.shots for batch in model.batches)
    is_noticed = (shots * model.vectors_of(starts, model.windows) ** 2 > 1).any(axis=0)
    for window, noticed in zip(model.windows, is_noticed, strict=True):
        yield from (mask for mask, counts in zip(_string_masks(window), noticed, strict=True) if counts)


def _of_measurements(model: NoisyModel, pure: Array, flips: Array) -> list[int]:
    """The strings that were seen to differ from zero. N shots of a string tell r from 0 by a chi-squared of N r^2."""
    seen = pure * (1 - 2 * flips[:, None, None]) ** pauli_weights(model.width)
    shots = np.array([[table.shots_by_string() for table in batch.likelihood.tables] for batch in model.batches])
    chi_squared: dict[int, float] = defaultdict(float)
    for window, by_string in zip(model.windows, (shots * seen**2).sum(axis=0), strict=True):
        for mask, value in zip(_string_masks(window), by_string.tolist(), strict=True):
            chi_squared[mask] = max(chi_squared[mask], value)
    # The weakest are dropped as long as chance could have made them all. Each fitted coefficient adds about 1.
    masks = sorted(chi_squared, key=chi_squared.__getitem__)
    totals = np.cumsum([chi_squared[mask] for mask in masks])
    return masks[np.searchsorted(totals, _CHANCE + 2 * model.ansatz.size) :]


def open_signs(model: NoisyModel, pure: Array, flips: Array, is_present: Array) -> Array:
    """Which coefficients could have the other sign, among those that clearly differ from zero."""
    masks = [[_mask_in_hamiltonian(word) for word, _ in generator] for generator in model.ansatz.generators()]
    present = np.flatnonzero(is_present)
    # The words that share a coefficient can only change their sign together.
    ties = [mask ^ masks[number][0] for number in present for mask in masks[number]]
    kept = _Span({*_of_starts(model), *_of_measurements(model, pure, flips), *ties})
    is_open = np.zeros(len(masks), dtype=bool)
    is_open[present] = [any(mask not in kept for mask in masks[number]) for number in present]
    return is_open
