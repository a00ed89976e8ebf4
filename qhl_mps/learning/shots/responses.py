"""How the windows' Pauli vectors respond to each coefficient, by finite differences.

On a long chain, a coefficient that acts in one place is felt only nearby. Coefficients that are far apart are
therefore shifted together, so that the number of evolutions does not grow with the length.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...backends.interface import Simulator, Window
from ...operators.ansatz import Ansatz
from ...threads import parallel_map
from .likelihood import pauli_vectors

_SHORT_CHAIN = 16
_FAINT = 0.02  # of the largest response; what is weaker counts as out of reach
# The shift of a coefficient, times the time. On MPS it must stand out from truncation.
_EXACT_ANGLE, _TRUNCATED_ANGLE = 1e-6, 1e-2
_PROBING_ANGLE = 0.1  # larger still, since far from the shift there is nothing but that noise


class Responses(NamedTuple):
    parameters: Array  # at which they were taken
    vectors: Array  # (time, window, string)
    felt: list[Array]  # by window: the parameters within reach
    slopes: list[Array]  # by window: (time, one of those parameters, string)
    accuracy: float  # of a slope, relative to the largest


def responses(
    simulator: Simulator, ansatz: Ansatz, initial: Any, parameters: Array, times: Sequence[float], windows: list[Window]
) -> Responses:
    angle = _EXACT_ANGLE if simulator.is_exact else _TRUNCATED_ANGLE

    def vectors_at(shifts: Array) -> Array:
        hamiltonian, state, found = ansatz.at(parameters + shifts * angle / times[-1]), initial, []
        for interval in np.diff([0, *times]):
            state = simulator.propagate(state, hamiltonian, interval)
            found.append(pauli_vectors(simulator.density_matrices(state, windows)))
        return np.array(found)

    base, distances = vectors_at(np.zeros(ansatz.size)), _distances(ansatz, windows)
    reach = ansatz.chain.length
    if ansatz.chain.length > _SHORT_CHAIN and (probe := _in_the_middle(distances)).any():
        shifts = probe * np.cos(np.arange(ansatz.size)) * _PROBING_ANGLE / angle
        change = np.linalg.norm(vectors_at(shifts) - base, axis=(0, 2))
        reach = distances[probe].min(axis=0)[change >= _FAINT * change.max()].max()
    within_reach = distances <= reach
    colour_of = _colours(within_reach)
    shifted = parallel_map(lambda colour: vectors_at(colour_of == colour), range(colour_of.max() + 1))
    felt = [np.flatnonzero(column) for column in within_reach.T]
    slopes = [
        np.stack([shifted[colour][:, number] - base[:, number] for colour in colour_of[near]] or [base[:, 0]], axis=1)
        for number, near in enumerate(felt)
    ]
    scaled = [slope[:, : len(near)] * (times[-1] / angle) for slope, near in zip(slopes, felt, strict=True)]
    return Responses(parameters, base, felt, scaled, accuracy=angle)


def _distances(ansatz: Ansatz, windows: list[Window]) -> Array:
    """In sites, with legs (parameter, window)."""
    chain, distances = ansatz.chain, []
    for generator in ansatz.generators():
        sites = np.unique([site for word, _ in generator for site in word.sites])
        gaps = abs(np.subtract.outer(np.arange(chain.length), sites))
        by_site = (np.minimum(gaps, chain.length - gaps) if chain.periodic else gaps).min(axis=1, initial=chain.length)
        distances.append(by_site[np.array(windows)].min(axis=1))
    return np.array(distances)


def _in_the_middle(distances: Array) -> Array:
    """The parameters that act on the middle window, and not all along the chain."""
    windows = distances.shape[1]
    return (distances[:, windows // 2] == 0) & ((distances == 0).sum(axis=1) < windows / 2)


def _colours(within_reach: Array) -> Array:
    """Parameters of one colour have no window in common."""
    taken: list[Array] = []
    colour_of = []
    for windows in within_reach:
        colour = next((colour for colour, used in enumerate(taken) if not (used & windows).any()), len(taken))
        if colour == len(taken):
            taken.append(np.zeros_like(windows))
        taken[colour] |= windows
        colour_of.append(colour)
    return np.array(colour_of)
