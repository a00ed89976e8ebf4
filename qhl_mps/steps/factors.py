"""A step as a product of exponentials, exp(-i A_n) ... exp(-i A_1), each A being a sum of strings."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..operators.actions import Action, Evolution, Gates, Layer, Rotation
from ..operators.chain import Chain
from ..operators.pauli import PauliSum, Word, anticommute
from .pauli_vector import PauliVector

# The strings of the series that matter are a few times as long as the step's own. A chain of this many of those
# lengths has a middle that feels neither end, and as a ring it cannot be told from the infinite chain.
_LONG_ENOUGH = 12


class Factor(NamedTuple):
    exponent: PauliVector
    commutes: bool  # its strings all do, so that it is a product of rotations


def is_made_of_strings(actions: Sequence[Action]) -> bool:
    """Whether the step is a known product of exponentials of Pauli strings, so that it has a series."""
    return all(
        isinstance(action, Layer | Evolution) or (isinstance(action, Gates) and action.rotations is not None)
        for action in actions
    )


def exponent_of(action: Action, chain: Chain) -> PauliVector:
    """The sum of its angles times their strings."""
    if isinstance(action, Layer | Evolution):
        return _placed(action.terms, chain).times(action.duration)
    assert isinstance(action, Gates) and action.rotations is not None
    return PauliVector.of(action.rotations)


def factors_of(actions: Sequence[Action], chain: Chain) -> list[Factor]:
    """In order of time."""
    period = chain.length if chain.infinite else 0
    factors = []
    for action in actions:
        if isinstance(action, Layer | Evolution):
            factors.append(Factor(exponent_of(action, chain), isinstance(action, Layer)))
        else:
            assert isinstance(action, Gates) and action.rotations is not None
            factors += [Factor(PauliVector.of(layer), True) for layer in _commuting_layers(action.rotations)]
    return factors or [Factor(PauliVector.of([], period), True)]


@functools.lru_cache(maxsize=32)
def _placed(terms: PauliSum, chain: Chain) -> PauliVector:
    words = ((word, coupling) for term, coupling in terms for word in chain.place(term))
    return PauliVector.of(words, chain.length if chain.infinite else 0)


def _commuting_layers(rotations: Sequence[Rotation]) -> list[list[Rotation]]:
    """Each rotation goes into the first layer after all earlier ones with which it anticommutes."""
    layers: dict[int, list[Rotation]] = defaultdict(list)
    latest_on: dict[int, dict[Word, int]] = defaultdict(dict)  # by site: the last layer of each word that acts there
    for rotation in rotations:
        word = rotation.word
        nearby = {other: layer for site in word.sites for other, layer in latest_on[site].items()}
        layer = 1 + max((layer for other, layer in nearby.items() if anticommute(word, other)), default=-1)
        layers[layer].append(rotation)
        for site in word.sites:
            latest_on[site][word] = layer
    return [layers[layer] for layer in range(len(layers))]


def chain_for_algebra(chain: Chain, cell: int, reach: int, least: int = 0) -> Chain:
    """The cheapest chain that has the same series, for steps that repeat after `cell` sites.

    Their strings are up to `reach` sites long. An open chain keeps at least `least` sites.
    """
    if chain.infinite or (chain.periodic and chain.length >= max(_LONG_ENOUGH * reach, 2 * cell)):
        return Chain(cell, "infinite")
    if chain.periodic:
        return chain
    spare = max(0, chain.length - max(_LONG_ENOUGH * reach, 4 * cell, least))
    return Chain(chain.length - spare // cell * cell, "open")


def sites_alike(chain: Chain, shorter: Chain, cell: int) -> Array:
    """For each site of a chain, the one that stands for it on its `chain_for_algebra`."""
    if shorter.infinite:
        return np.arange(max(chain.length, shorter.length)) % shorter.length
    middle = shorter.length // 2
    left_out = middle + np.arange(chain.length - shorter.length) % cell
    return np.insert(np.arange(shorter.length), middle, left_out)
