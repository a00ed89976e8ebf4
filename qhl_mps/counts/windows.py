"""Windows of neighbouring sites, and their density matrices as Pauli vectors.

The Pauli vector of a window is r_P = tr(density P), for each of its 4^width strings P. The strings are in the order
II, IX, IY, IZ, XI, ..., so the first site is the highest digit.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ..backends.interface import Window
from ..common.arrays import Array
from ..operators.chain import Chain
from ..operators.pauli import PAULI


def windows_on(chain: Chain, width: int) -> list[Window]:
    width = min(width, chain.length)
    wraps_around = chain.periodic and width < chain.length
    count = chain.length if wraps_around else chain.length - width + 1
    return [tuple((first + offset) % chain.length for offset in range(width)) for first in range(count)]


@functools.cache
def pauli_letters(width: int) -> Array:
    """Each string's letters as positions in "IXYZ", with legs (string, site)."""
    return np.indices((4,) * width).reshape(width, -1).T


@functools.cache
def pauli_weights(width: int) -> Array:
    """How many sites each Pauli string acts on."""
    return (pauli_letters(width) > 0).sum(axis=1)


def _on_each_site(matrix: Array, array: Array, width: int) -> Array:
    """Apply a 4 x 4 matrix to each of the legs (window, site, site, ...)."""
    for _ in range(width):
        array = np.tensordot(array, matrix, ([1], [1]))
    return array


def pauli_vectors(densities: Array) -> Array:
    """From (window, row, column) to (window, string)."""
    width = densities.shape[1].bit_length() - 1
    by_bit = densities.reshape(-1, *(2,) * 2 * width)
    # Put each site's bit of the row beside its bit of the column, and join the two into one leg.
    paired = [1 + leg for site in range(width) for leg in (site, width + site)]
    by_site = by_bit.transpose(0, *paired).reshape(-1, *(4,) * width)
    traces = _on_each_site(PAULI.conj().reshape(4, 4), by_site, width)
    return traces.real.reshape(len(densities), -1)


def pauli_sums(coefficients: Array, width: int) -> Array:
    """The matrices sum_P coefficient_P P: from (window, string) to (window, row, column)."""
    by_site = _on_each_site(PAULI.reshape(4, 4).T, coefficients.reshape(-1, *(4,) * width), width)
    by_bit = by_site.reshape(-1, *(2,) * 2 * width)
    rows_first = [*range(1, 2 * width + 1, 2), *range(2, 2 * width + 1, 2)]
    return by_bit.transpose(0, *rows_first).reshape(-1, 2**width, 2**width)


def most_central(wide: Sequence[Window], narrow: Sequence[Window]) -> list[int]:
    """For each narrow window, the number of the wide one that holds it nearest to its middle."""
    holders: dict[int, list[int]] = {}
    for number, window in enumerate(wide):
        for site in window:
            holders.setdefault(site, []).append(number)

    def off_centre(number: int, window: Window) -> float:
        if not set(window).issubset(wide[number]):
            return np.inf
        middle = sum(map(wide[number].index, window)) / len(window)
        return abs(middle - (len(wide[number]) - 1) / 2)

    return [min(holders[window[0]], key=functools.partial(off_centre, window=window)) for window in narrow]


def marginals(vectors: Array, wide: Sequence[Window], narrow: Sequence[Window]) -> Array:
    """The Pauli vectors of narrower windows: the entries whose strings have the identity on all other sites."""
    found = []
    for window, number in zip(narrow, most_central(wide, narrow), strict=True):
        digits = [len(wide[number]) - 1 - wide[number].index(site) for site in window]
        strings = pauli_letters(len(window)) @ 4 ** np.array(digits)
        found.append(vectors[number, strings])
    return np.array(found)
