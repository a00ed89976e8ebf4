"""A list of rotations whose angles can be tuned by a few numbers x, which all qubits share.

    angle = start + rate * (x[0, knob] + crowding * x[1, knob] + strength * x[2, knob])

The rate is the string's mean angle. Rotations share a knob if their strings are of one kind, and if each is its
string's k-th. At x = 0 the angles are the start's.

Two traits tell the strings of one kind apart, each relative to that kind's mean. The strength of a string P is its
squared coupling. Its crowding is the sum of the squared couplings that anticommute with it. That is the weight of P
itself in [H, [H, P]], so it tells a border from the bulk, and a strong neighbourhood from a weak one.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..circuits.rotations import anticommuting_words, layers_from_the_end
from ..common.arrays import Array
from ..forecasting.formula import gates_for
from ..operators.actions import Rotation
from ..operators.pauli import Word
from .layers import layer_sequence

# Counted in stages. A deep circuit has knobs of its own at both ends, and between them a block that repeats.
_FREE_END, _LONGEST_BLOCK = 6, 12
TRAITS = 3
_DIGITS = 6  # of a trait, so that a file's rounding makes no disorder


class LayeredTarget:
    """The strings that may be used, in commuting layers, each with the angle that it should turn by in all."""

    def __init__(self, layers: Sequence[Sequence[Word]], totals: Mapping[Word, float]) -> None:
        self.words = [word for layer in layers for word in layer]
        self.number_of = {word: number for number, word in enumerate(self.words)}
        self.layers = [np.array([self.number_of[word] for word in layer]) for layer in layers]
        self.costs = [sum(gates_for(word.sites) for word in layer) for layer in layers]
        self.totals = np.array([totals[word] for word in self.words])
        kinds: dict[tuple[int, str], int] = {}
        labels = ((place, word.letters) for place, layer in enumerate(layers) for word in layer)
        self.kinds = np.array([kinds.setdefault(label, len(kinds)) for label in labels])
        self.crowding = self._crowding(np.arange(len(self.words)))
        self._mean_traits = np.array([self._mean_by_kind(trait) for trait in (self.crowding, self.totals**2)])

    def _mean_by_kind(self, values: Array) -> Array:
        return np.asarray(np.bincount(self.kinds, values) / np.bincount(self.kinds))

    def _crowding(self, numbers: Array) -> Array:
        anticommuting = anticommuting_words(tuple(self.words[number] for number in numbers))
        squares = {self.words[number]: self.totals[number] ** 2 for number in numbers}
        return np.array([sum(map(squares.__getitem__, others)) for others in anticommuting.values()], dtype=float)

    def traits(self, numbers: Array) -> Array:
        """1, the crowding and the strength, with the legs (trait, string).

        The strings are taken among themselves: a patch is a small system of its own, with a border of its own.
        """
        own = np.array([self._crowding(numbers), self.totals[numbers] ** 2])
        mean = self._mean_traits[:, self.kinds[numbers]]
        relative = (own - mean) / np.where(mean > 0, mean, 1.0)
        return np.vstack([np.ones(len(numbers)), relative.round(_DIGITS)])


class Template(NamedTuple):
    """The arrays have one entry for each rotation, in order of time."""

    name: str
    numbers: Array  # of the strings, in a `LayeredTarget`
    start: Array
    rates: Array
    knobs: Array

    @property
    def knob_count(self) -> int:
        return int(self.knobs.max()) + 1

    def angles(self, x: Array, places: Array, traits: Array) -> Array:
        """Of the rotations at these places. `x` has the legs (trait, knob), and `traits` (trait, place)."""
        return np.asarray(self.start[places] + self.rates[places] * (traits * x[:, self.knobs[places]]).sum(axis=0))

    def rotations(self, target: LayeredTarget, x: Array) -> list[Rotation]:
        traits = target.traits(np.arange(len(target.words)))[:, self.numbers]
        angles = self.angles(x, np.arange(len(self.numbers)), traits)
        return list(map(Rotation, map(target.words.__getitem__, self.numbers.tolist()), angles.tolist()))


def swept(name: str, target: LayeredTarget, order: Sequence[int], shares: Array, block: int) -> Template:
    """Sweeps through the layers in this order, and back. Their shares of the time repeat after `block` stages."""
    inner = len(order) - 1
    durations = np.zeros(1 + len(shares) * inner)
    for sweep, share in enumerate(shares):
        durations[sweep * inner : (sweep + 1) * inner + 1] += share
    layers = [target.layers[layer] for layer in layer_sequence(order, len(shares))]
    numbers = np.concatenate(layers)
    start = target.totals[numbers] * np.repeat(durations, [len(layer) for layer in layers])
    return _with_knobs(name, target, numbers, start, len(shares) // 2, block)


def as_written(name: str, target: LayeredTarget, rotations: Sequence[Rotation]) -> Template:
    """The user's own rotations. Those that commute are brought together."""
    kept = [rotation for rotation in rotations if rotation.word in target.number_of]
    order = np.argsort(-np.array(layers_from_the_end(kept)), kind="stable")
    numbers = np.array([target.number_of[word] for word, _ in kept])[order]
    angles = np.array([angle for _, angle in kept])[order]
    stages = np.bincount(numbers)[target.crowding > 0].min()
    return _with_knobs(name, target, numbers, angles, int(stages), 1)


def _with_knobs(name: str, target: LayeredTarget, numbers: Array, start: Array, stages: int, block: int) -> Template:
    counts = np.bincount(numbers)
    turns = np.empty_like(numbers)  # each rotation is its string's k-th
    turns[np.argsort(numbers, kind="stable")] = np.arange(len(numbers)) - np.repeat(counts.cumsum() - counts, counts)
    if stages > 2 * _FREE_END + _LONGEST_BLOCK:
        per_stage = np.maximum(np.rint(counts[numbers] / stages).astype(int), 1)
        end, period = _FREE_END * per_stage, block * (_LONGEST_BLOCK // block) * per_stage
        from_the_end = turns - counts[numbers]
        turns = np.select([turns < end, from_the_end >= -end], [turns, from_the_end], end + turns % period)
    _, knobs = np.unique(turns * (target.kinds.max() + 1) + target.kinds[numbers], return_inverse=True)
    return Template(name, numbers, start, (target.totals / counts)[numbers], knobs)
