"""From the actions of one step to its target and its Trotter error, as sums of strings."""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ..common.options import round_off
from .actions import Action, Evolution, Gates, Layer, Rotation
from .chain import Chain
from .commutators import Series
from .pauli import PauliSum, Word, anticommute
from .pauli_vector import WIDEST, PauliVector, added

# The strings of the series that matter are a few times as long as the step's own. A chain of this many of those
# lengths has a middle that feels neither end, and as a ring it cannot be told from the infinite chain.
_LONG_ENOUGH = 12


def chain_for_algebra(chain: Chain, cell: int, reach: int, least: int = 0) -> Chain:
    """The cheapest chain that has the same series, for steps that repeat after `cell` sites.

    Their strings are up to `reach` sites long. An open chain keeps at least `least` sites.
    """
    if chain.infinite or (chain.periodic and chain.length >= min(_LONG_ENOUGH * reach, WIDEST + 1)):
        return Chain(cell, "infinite")
    if chain.periodic:
        return chain
    spare = max(0, chain.length - max(_LONG_ENOUGH * reach, 4 * cell, least))
    return Chain(chain.length - spare // cell * cell, "open")


class StepSeries(NamedTuple):
    """The step is exp(-i tau (target + error))."""

    target: PauliVector
    error: PauliVector
    remainder: float  # how much of the error may still be missing, as a share of it


def is_made_of_strings(actions: Sequence[Action]) -> bool:
    """Whether the step is a known product of exponentials of Pauli strings, so that it has a series."""
    return all(
        isinstance(action, Layer | Evolution) or (isinstance(action, Gates) and action.rotations is not None)
        for action in actions
    )


def step_series(actions: Sequence[Action], tau: float, chain: Chain, scale: float = 1.0) -> StepSeries:
    """On a chain from `chain_for_algebra`. With a `scale`, it is for the step made shorter by that factor."""
    series, size = _series(actions, chain)
    error, remainder = series.summed(scale * size)
    return StepSeries(series.order(1).times(size / tau), error.times(1 / (scale * tau)), remainder)


def step_target(actions: Sequence[Action], tau: float, chain: Chain) -> PauliVector:
    """The target alone, which takes no commutators."""
    return added(_layers(actions, chain)).times(1 / tau)


def _series(actions: Sequence[Action], chain: Chain) -> tuple[Series, float]:
    """A series, and the factor from its angles to the step's. Steps that differ a little in size share one series."""
    layers = [action for action in actions if isinstance(action, Layer | Evolution)]
    if len(layers) < len(actions):
        return _series_of_gates(tuple(actions), chain), 1.0
    angles = [abs(layer.duration * coupling) for layer in layers for _, coupling in layer.terms]
    size = math.frexp(max(angles, default=0))[0] or 1.0  # from 1/2 to 1
    return _series_of_layers(tuple((layer.terms, round_off(layer.duration / size)) for layer in layers), chain), size


@functools.lru_cache(maxsize=8)
def _series_of_layers(layers: tuple[tuple[PauliSum, float], ...], chain: Chain) -> Series:
    return Series(_layers([Layer(*layer) for layer in layers], chain), chain.length)


@functools.lru_cache(maxsize=2)
def _series_of_gates(actions: tuple[Action, ...], chain: Chain) -> Series:
    return Series(_layers(actions, chain), chain.length)


def _layers(actions: Sequence[Action], chain: Chain) -> list[PauliVector]:
    """The exponents of the step's factors, in order of time."""
    period = chain.length if chain.infinite else 0
    layers = []
    for action in actions:
        if isinstance(action, Layer | Evolution):
            layers.append(_placed(action.terms, chain).times(action.duration))
            continue
        assert isinstance(action, Gates) and action.rotations is not None
        for rotations in _commuting_layers(action.rotations):
            layers.append(PauliVector.of(((_unrolled(word, period), angle) for word, angle in rotations), period))
    return layers or [PauliVector.of([], period)]


@functools.lru_cache(maxsize=32)
def _placed(terms: PauliSum, chain: Chain) -> PauliVector:
    words = ((word, coupling) for term, coupling in terms for word in chain.place(term))
    return PauliVector.of(words, chain.length if chain.infinite else 0)


def _unrolled(word: Word, period: int) -> Word:
    """A long ring is treated as an infinite chain, on which a word that closes the ring runs into the next cell."""
    if not period:
        return word
    letters, start = Chain(period, "periodic").spell(word)
    return Word(tuple(range(start, start + len(letters))), letters)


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
