"""A circuit as arrays, from which the part within a patch is cut at a cost that does not grow with the system."""

import functools
import hashlib
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..backends.exact.patch import Patch, PatchWords, WordIndex
from ..circuits.rotations import layers_from_the_end
from ..common.arrays import Array
from ..common.errors import InputError
from ..operators.actions import Rotation
from ..operators.graph import CouplingGraph
from ..operators.pauli import Word
from ..operators.states import pattern
from .formula import TrotterCircuit

MeanSpins = Mapping[tuple[int, str], float]  # by qubit and letter

_LARGEST_TURN = 1000.0  # the cost of exact evolution grows with it


class Strings(NamedTuple):
    """Pauli strings on a patch, as bit masks, each with an angle or a coupling."""

    flips: Array
    signs: Array
    values: Array


class PatchCircuit(NamedTuple):
    """What lies within a patch: the rotations of each distinct step, and the terms of each distinct target."""

    rotations: list[Strings]
    targets: list[Strings]
    kets: Array  # of the start, by qubit

    @property
    def rows(self) -> int:
        return int(2 ** len(self.kets))

    def start(self) -> Array:
        """As a statevector."""
        return functools.reduce(np.outer, self.kets).ravel()

    def fingerprint(self) -> bytes:
        """The same for patches that are alike."""
        digest = hashlib.sha256(self.kets.tobytes())
        for array in itertools.chain(*self.rotations, *self.targets):
            digest.update(len(array).to_bytes(8) + array.tobytes())
        return digest.digest()


class StepEntry(NamedTuple):
    """A step, by its places in the lists of a `PatchCircuit`."""

    rotations: int
    target: int
    duration: float


class CircuitArrays:
    def __init__(self, circuit: TrotterCircuit) -> None:
        self.circuit = circuit
        distinct = {step: number for number, step in enumerate(dict.fromkeys(circuit.steps))}
        targets = {id(step.target): step.target for step in distinct}
        target_number = {key: number for number, key in enumerate(targets)}
        self.entries = [
            StepEntry(distinct[step], target_number[id(step.target)], step.duration) for step in circuit.steps
        ]

        rotations = [rotation for step in distinct for rotation in step.rotations]
        self.words = list(dict.fromkeys(itertools.chain((word for word, _ in rotations), *targets.values())))
        self.words_on: list[list[int]] = [[] for _ in range(circuit.qubits)]
        for number, word in enumerate(self.words):
            for site in word.sites:
                self.words_on[site].append(number)
        self.couplings = np.array([[target.get(word, 0.0) for word in self.words] for target in targets.values()])
        largest = abs(self.couplings).max(axis=1, initial=0.0)
        if (angle := max(largest[entry.target] * entry.duration for entry in self.entries)) > _LARGEST_TURN:
            raise InputError(
                f"in one step, the target turns by {angle:.3g} radians, which is past the limit of {_LARGEST_TURN:g}. "
                "Check that the time is in the inverse unit of the couplings"
            )

        # One entry for each rotation of each distinct step.
        word_number = {word: number for number, word in enumerate(self.words)}
        self.word_numbers = np.array([word_number[word] for word, _ in rotations], dtype=np.int64)
        self.angles = np.array([angle for _, angle in rotations], dtype=float)
        self.step_numbers = np.repeat(np.arange(len(distinct)), [len(step.rotations) for step in distinct])
        layers = (_layers(tuple(word for word, _ in step.rotations)) for step in distinct)
        self.layers = np.fromiter(itertools.chain.from_iterable(layers), dtype=np.int64)
        self.repeats = np.bincount([entry.rotations for entry in self.entries])  # of each distinct step
        where = self.word_numbers, np.arange(len(rotations))
        shape = len(self.words), len(rotations)
        self.rotations_by_word = scipy.sparse.csr_array((np.ones(len(rotations), dtype=bool), where), shape=shape)

    @functools.cached_property
    def strengths(self) -> Array:
        """By word: how far the circuit or its target turns about it in all, whichever is more."""
        turned = np.zeros(len(self.words))
        np.add.at(turned, self.word_numbers, abs(self.angles) * self.repeats[self.step_numbers])
        durations = np.bincount([entry.target for entry in self.entries], [entry.duration for entry in self.entries])
        return np.maximum(turned, durations @ abs(self.couplings))

    @functools.cached_property
    def graph(self) -> CouplingGraph:
        return CouplingGraph(self.circuit.qubits, zip(self.words, self.strengths.tolist(), strict=True))

    def cut(self, patch: Patch, surroundings: MeanSpins | None = None) -> PatchCircuit:
        """Strings that cross the border are dropped, unless all their outer factors have a mean in `surroundings`."""
        numbers, masks, factors = self._strings_on(patch, surroundings or {})
        keys = masks.flips << len(patch) | masks.signs

        # Commuting rotations are sorted by their masks. So alike patches come out equal, and diagonal gates meet.
        found = self.rotations_by_word[numbers].tocoo()
        labels = np.array([self.step_numbers[found.col], self.layers[found.col], keys[found.row]])
        angles = self.angles[found.col] if surroundings else self._angles_in_isolation(patch, found.col)
        (steps, _, turned), angles = _added_by_label(labels, angles * factors[found.row])
        flips, signs = np.divmod(turned, 2 ** len(patch))
        bounds = np.searchsorted(steps, np.arange(len(self.repeats) + 1))
        rotations = [Strings(flips[a:b], signs[a:b], angles[a:b]) for a, b in itertools.pairwise(bounds)]

        (terms,), couplings = _added_by_label(keys[None], (self.couplings[:, numbers] * factors).T)
        flips, signs = np.divmod(terms, 2 ** len(patch))
        targets = [Strings(flips, signs, values) for values in np.ascontiguousarray(couplings.T)]
        return PatchCircuit(rotations, targets, patch.state(self.circuit.start or pattern("0")).kets)

    def _angles_in_isolation(self, patch: Patch, rotations: Array) -> Array:
        """Of these rotations, in a patch that feels nothing from outside."""
        return np.asarray(self.angles[rotations])

    def _strings_on(self, patch: Patch, surroundings: MeanSpins) -> tuple[Array, PatchWords, Array]:
        """The numbers of the words that act in a patch, their parts within it, and the means of their other parts."""
        numbers, parts, factors = [], [], []
        for number in sorted({number for site in patch.sites for number in self.words_on[site]}):
            word, factor = self.words[number], 1.0
            if not patch.holds(word):
                letter_at = dict(zip(*word, strict=True))
                outside = [(site, letter_at.pop(site)) for site in word.sites if site not in patch.place_of]
                factor = math.prod(surroundings.get(spin, 0.0) for spin in outside)
                word = Word(tuple(letter_at), "".join(letter_at.values()))
            if factor:
                numbers.append(number)
                parts.append(word)
                factors.append(factor)
        return np.array(numbers, dtype=np.int64), WordIndex(parts).within(patch), np.array(factors)


def alike_patches(
    arrays: CircuitArrays, patches: Sequence[Patch], surroundings: MeanSpins | None = None
) -> list[list[int]]:
    """The kinds of patch, each as a list of places in `patches`."""
    kinds: dict[bytes, list[int]] = defaultdict(list)
    for place, patch in enumerate(patches):
        kinds[arrays.cut(patch, surroundings).fingerprint()].append(place)
    return list(kinds.values())


def _added_by_label(labels: Array, values: Array) -> tuple[Array, Array]:
    """The distinct columns of `labels`, sorted, and the sum of the values of each."""
    order = np.lexsort(labels[::-1])
    labels, values = labels[:, order], values[order]
    firsts = np.flatnonzero(np.diff(labels, prepend=labels[:, :1] - 1).any(axis=0))
    return labels[:, firsts], np.add.reduceat(values, firsts)


@functools.lru_cache(maxsize=8)
def _layers(words: tuple[Word, ...]) -> list[int]:
    """Numbers that rise with time. Rotations with the same number commute."""
    return [-layer for layer in layers_from_the_end([Rotation(word, 0.0) for word in words])]
