"""What is forecast: steps of rotations, each meant to be exp(-i duration H) for its own target H."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..circuits.rotations import merged
from ..common.arrays import Array
from ..operators.actions import Rotation
from ..operators.pauli import Word
from ..operators.states import ProductState

_ROUNDING = 1e-4  # of the angles in a file


def gates_for(sites: Sequence[int]) -> int:
    """A string of w qubits takes one rotation of a pair, and w - 2 CNOT gates on either side."""
    return max(2 * len(sites) - 3, 0)


@dataclass(frozen=True, eq=False)
class TrotterStep:
    """Words hold no identities. Equal steps, and equal targets, cost less if they are one and the same object."""

    rotations: Sequence[Rotation]  # in order of time
    target: Mapping[Word, float]
    duration: float

    def lasting(self, duration: float) -> "TrotterStep":
        """The same formula for a step of another size."""
        factor = duration / self.duration
        return TrotterStep([Rotation(word, angle * factor) for word, angle in self.rotations], self.target, duration)


@dataclass(frozen=True, eq=False)
class TrotterCircuit:
    """With a `cell`, the qubits are a stretch of an infinite chain, which repeats those of that cell."""

    steps: Sequence[TrotterStep]
    qubits: int
    start: ProductState | None  # None if it is no product state
    cell: range | None = None

    @property
    def counted(self) -> range:
        """The qubits whose shares of the loss are summed."""
        return range(self.qubits) if self.cell is None else self.cell

    @property
    def times(self) -> Array:
        """From step 0 on."""
        return np.cumsum([0.0, *(step.duration for step in self.steps)])

    def total_angles(self) -> tuple[dict[Word, float], dict[Word, float]]:
        """About each string: as the rotations turn, and as the targets mean them to."""
        turned: dict[Word, float] = defaultdict(float)
        meant: dict[Word, float] = defaultdict(float)
        for step, repeats in Counter(self.steps).items():
            for word, angle in step.rotations:
                turned[word] += repeats * angle
            for word, coupling in step.target.items():
                meant[word] += repeats * step.duration * coupling
        return dict(turned), dict(meant)

    def mismatch(self) -> float:
        """The sum of their differences. Its square bounds the infidelity that no number of steps removes."""
        turned, meant = self.total_angles()
        return math.fsum(abs(turned.get(word, 0.0) - meant.get(word, 0.0)) for word in turned | meant)

    def in_equal_steps(self, count: int) -> "TrotterCircuit":
        """The same formula to the same time. A ramp is read off at the middle of each new step."""
        duration = math.fsum(step.duration for step in self.steps) / count
        if all(_same_formula(*pair) for pair in set(itertools.pairwise(self.steps))):
            return replace(self, steps=[self.steps[0].lasting(duration)] * count)
        times = self.times
        middles = (times[:-1] + times[1:]) / 2
        steps = []
        for time in (np.arange(count) + 0.5) * duration:
            later = int(np.clip(np.searchsorted(middles, time), 1, len(middles) - 1))
            weight = (time - middles[later - 1]) / (middles[later] - middles[later - 1])
            steps.append(_between(self.steps[later - 1].lasting(duration), self.steps[later].lasting(duration), weight))
        return replace(self, steps=steps)

    def two_qubit_gates(self) -> int:
        """Of the counted qubits, once rotations about one string are merged where they meet, as half layers do."""
        counted = self.counted

        def gates(*steps: TrotterStep) -> int:
            words = (word for word, _ in merged([rotation for step in steps for rotation in step.rotations]))
            return sum(gates_for(word.sites) for word in words if word.sites[0] in counted)

        # Steps with the same strings in the same order have as many gates.
        alike: dict[tuple[Word, ...], TrotterStep] = {}
        kind_of = {step: alike.setdefault(_strings(step), step) for step in dict.fromkeys(self.steps)}
        kinds = [kind_of[step] for step in self.steps]
        pairs = Counter(itertools.pairwise(kinds))
        return gates(kinds[0]) + sum(times * (gates(a, b) - gates(a)) for (a, b), times in pairs.items())


def are_close(first: Mapping[Word, float], second: Mapping[Word, float], share: float) -> bool:
    """Whether two sums of strings agree to this share of their largest value."""
    largest = max(map(abs, [*first.values(), *second.values()]), default=0.0)
    return all(abs(first.get(word, 0.0) - second.get(word, 0.0)) <= share * largest for word in {**first, **second})


def _strings(step: TrotterStep) -> tuple[Word, ...]:
    return tuple(word for word, angle in step.rotations if angle)


def _same_formula(first: TrotterStep, second: TrotterStep) -> bool:
    """Whether two steps differ only in size, to the digits that a file keeps."""
    if _strings(first) != _strings(second) or not are_close(first.target, second.target, _ROUNDING):
        return False
    rates, other_rates = ([angle / step.duration for _, angle in step.rotations if angle] for step in (first, second))
    return bool(np.allclose(rates, other_rates, rtol=_ROUNDING, atol=0))


def _between(first: TrotterStep, second: TrotterStep, weight: float) -> TrotterStep:
    """On the straight line from `first` at 0 to `second` at 1. If their gates differ, the nearer of the two."""
    if [word for word, _ in first.rotations] != [word for word, _ in second.rotations]:
        return first if weight < 0.5 else second

    def mixed(early: float, late: float) -> float:
        return early + weight * (late - early)

    pairs = zip(first.rotations, second.rotations, strict=True)
    rotations = [Rotation(early.word, mixed(early.angle, late.angle)) for early, late in pairs]
    words = {**first.target, **second.target}
    target = {word: mixed(first.target.get(word, 0.0), second.target.get(word, 0.0)) for word in words}
    return TrotterStep(rotations, target, first.duration)
