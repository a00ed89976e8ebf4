"""The usual ways to order the terms of a Hamiltonian in one step."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ...common.arrays import Array
from ...operators.actions import Rotation
from ...operators.pauli import Word
from ..rotations import layers_from_the_end
from .blocks import NormalForm, PairBlock

Layer = list[tuple[Word, float, int]]  # words that commute, each with its weight and the number of its unknown

_SUZUKI, _FOREST_RUTH = 1 / (4 - 4 ** (1 / 3)), 1 / (2 - 2 ** (1 / 3))
FOURTH_ORDER = [
    [_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI],
    [_FOREST_RUTH, 1 - 2 * _FOREST_RUTH, _FOREST_RUTH],
]
_FEW_LAYERS = 3  # of couplings; a field may stand between them


class Formula(NamedTuple):
    """A step with unknown angles: rotation k is about words[k], by weights[k] * values[unknowns[k]]."""

    words: list[Word]
    weights: Array
    unknowns: Array

    @classmethod
    def of(cls, layers: Sequence[Layer]) -> "Formula":
        words, weights, unknowns = zip(*itertools.chain.from_iterable(layers), strict=True)
        return cls(list(words), np.array(weights), np.array(unknowns))

    def rotations(self, values: Array) -> list[Rotation]:
        return list(map(Rotation, self.words, (self.weights * values[self.unknowns]).tolist()))


def _scaled(layers: Sequence[Layer], factor: float) -> list[Layer]:
    return [[(word, factor * weight, unknown) for word, weight, unknown in layer] for layer in layers]


def halves_of(layers: Sequence[Layer]) -> Iterator[tuple[list[Layer], list[Layer]]]:
    """Those of a second-order step that ends with these layers. The first is a mirror image, or repeats each layer."""
    second = _scaled(layers, 0.5)
    yield [layer[::-1] for layer in second[::-1]], second
    sites = ([site for word, _, _ in layer for site in word.sites] for layer in layers)
    if any(len(set(own)) < len(own) for own in sites):  # or else the two have the same blocks
        yield second[::-1], second


def _in_layers(words: Sequence[Word]) -> list[list[Word]]:
    depths = layers_from_the_end([Rotation(word, 1.0) for word in words])
    layers: list[list[Word]] = [[] for _ in range(1 + max(depths))]
    for word, depth in zip(words, depths, strict=True):
        layers[-1 - depth].append(word)
    return layers


def from_the_last(form: NormalForm) -> list[PairBlock]:
    return sorted(form.blocks, key=lambda block: -max(block.places))


def sweeps(words: Sequence[Word], form: NormalForm) -> Iterator[list[list[Word]]]:
    """The couplings in layers: pair by pair, or kind by kind. The pairs come in the order of their last use."""
    blocks = from_the_last(form)
    age: dict[tuple[int, ...], int] = {
        pair: age for age, pair in enumerate(dict.fromkeys(block.pair for block in blocks))
    }
    by_pair = sorted(words, key=lambda word: -age.get(word.sites, 0))
    yield _in_layers(by_pair)
    # Kind by kind, some block holds only a part of its pair's terms.
    terms = Counter(word.sites for word in words)
    kinds = _by_kind(by_pair)
    if 2 <= len(kinds) <= 3 and any(block.rank() < terms[block.pair] for block in blocks[: len(terms)]):
        yield from map(list, itertools.permutations(kinds))


def _by_kind(words: Sequence[Word]) -> list[list[Word]]:
    """Two couplings are of one kind if they have the same letter on a qubit, whatever a closing has made of it."""
    axes = DisjointSet(axis for word in words for axis in zip(*word, strict=True))
    for word in words:
        axes.merge(*zip(*word, strict=True))
    kinds = defaultdict(list)
    for word in words:
        kinds[axes[word.sites[0], word.letters[0]]].append(word)
    return sorted(kinds.values(), key=lambda kind: kind[0].letters)


def formulas_of_model(form: NormalForm, target: Mapping[Word, float], stages: Sequence[float]) -> Iterator[Formula]:
    """With one unknown factor for each layer.

    Without `stages` the order is the first. Otherwise each stage is a step of second order, of that relative size.
    """
    fields = [[word for word in target if word.letters == letter] for letter in "ZXY"]
    for sweep in sweeps([word for word in target if len(word.sites) == 2], form):
        for order in _with_fields(sweep, [layer for layer in fields if layer]):
            layers = [[(word, target[word], number) for word in layer] for number, layer in enumerate(order)]
            if not stages:
                yield Formula.of(layers)
            for first, second in halves_of(layers) if stages else ():
                yield Formula.of([layer for size in stages for layer in _scaled(first + second, size)])


def _with_fields(couplings: list[list[Word]], fields: list[list[Word]]) -> Iterator[list[list[Word]]]:
    """Each layer of fields after the couplings, before them, or among them."""
    places = [len(couplings), 0, *(range(1, len(couplings)) if len(couplings) <= _FEW_LAYERS else ())]
    for chosen in itertools.product(places, repeat=len(fields)):
        orders = (sorted(order, key=chosen.__getitem__) for order in itertools.permutations(range(len(fields))))
        for order in dict.fromkeys(map(tuple, orders)):
            layers = list(couplings)
            for number in reversed(order):
                layers.insert(chosen[number], fields[number])
            yield layers
