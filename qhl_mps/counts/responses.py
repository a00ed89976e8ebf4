"""How the windows' Pauli vectors respond to each coefficient, by finite differences.

On a long chain, a coefficient that acts in one place is felt only nearby. Coefficients that are far apart are
therefore shifted together, so that the number of evolutions does not grow with the length.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..backends.interface import Simulator, Window
from ..common.arrays import Array
from ..common.threads import parallel_map
from ..operators.ansatz import Ansatz
from ..operators.chain import Chain

_SHORT_CHAIN = 16
_FAINT = 0.02  # of the largest response; what is weaker counts as out of reach
# The shift of a coefficient, times the time. On MPS it must stand out from truncation.
_EXACT_ANGLE, _TRUNCATED_ANGLE = 1e-6, 1e-2
_PROBING_ANGLE = 0.1  # larger still, since far from the shift there is nothing but that noise


class Responses(NamedTuple):
    """The slopes of the Pauli vectors by some parameters."""

    felt: list[Array]  # by window: the parameters within reach
    slopes: list[Array]  # by window: (batch, one of those parameters, string)

    def joined(self, later: "Responses", offset: int) -> "Responses":
        """With more parameters, whose numbers start at `offset`."""
        felt = [np.concatenate([own, offset + more]) for own, more in zip(self.felt, later.felt, strict=True)]
        return Responses(felt, [np.concatenate(pair, axis=1) for pair in zip(self.slopes, later.slopes, strict=True)])


def everywhere(slopes: Array) -> Responses:
    """From (parameter, batch, window, string), for parameters that every window feels."""
    by_window = list(slopes.transpose(2, 1, 0, 3))
    return Responses([np.arange(len(slopes))] * len(by_window), by_window)


def accuracy_on(simulator: Simulator) -> float:
    """Of a slope, relative to the largest."""
    return _EXACT_ANGLE if simulator.is_exact else _TRUNCATED_ANGLE


def responses(
    vectors_at: Callable[[Array], Array],
    ansatz: Ansatz,
    parameters: Array,
    windows: Sequence[Window],
    time: float,
    angle: float,
) -> Responses:
    """`vectors_at` gives (batch, window, string) for any parameters. Each is shifted by `angle` / `time`."""
    base, distances = vectors_at(parameters), _distances(ansatz, windows)

    def change_by(angles: Array) -> Array:
        return vectors_at(parameters + angles / time) - base

    is_within_reach = distances <= _reach(change_by, distances, ansatz.chain)
    colour_of = _colours(is_within_reach)
    changes = parallel_map(lambda colour: change_by(angle * (colour_of == colour)), range(colour_of.max() + 1))
    by_colour = np.stack(changes, axis=2) * (time / angle)  # (batch, window, colour, string)
    felt = [np.flatnonzero(column) for column in is_within_reach.T]
    return Responses(felt, [by_colour[:, window, colour_of[near]] for window, near in enumerate(felt)])


def _reach(change_by: Callable[[Array], Array], distances: Array, chain: Chain) -> int:
    """How many sites away a coefficient is felt, as seen by shifting those in the middle of the chain."""
    is_probed = _in_the_middle(distances)
    if chain.length <= _SHORT_CHAIN or not is_probed.any():
        return chain.length
    uneven = np.cos(np.arange(len(is_probed)))  # so that the shifts cannot cancel
    change = np.linalg.norm(change_by(_PROBING_ANGLE * uneven * is_probed), axis=(0, 2))
    distance_to_probe = distances[is_probed].min(axis=0)
    return int(distance_to_probe[change >= _FAINT * change.max()].max())


def _distances(ansatz: Ansatz, windows: Sequence[Window]) -> Array:
    """In sites, with legs (parameter, window)."""
    chain, distances = ansatz.chain, []
    for generator in ansatz.generators():
        sites = np.unique([site for word, _ in generator for site in word.sites])
        gaps = abs(np.subtract.outer(np.arange(chain.length), sites))
        if chain.periodic:
            gaps = np.minimum(gaps, chain.length - gaps)
        by_site = gaps.min(axis=1, initial=chain.length)
        distances.append(by_site[np.array(windows)].min(axis=1))
    return np.array(distances)


def _in_the_middle(distances: Array) -> Array:
    """The parameters that act on the middle window, and not all along the chain."""
    acts_on, windows = distances == 0, distances.shape[1]
    return acts_on[:, windows // 2] & (acts_on.sum(axis=1) < windows / 2)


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
