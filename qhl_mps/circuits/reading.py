"""A reading of a circuit, and how two readings compare."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..operators.actions import Gate, Rotation
from ..operators.pauli import Word
from .clifford import ROUNDING
from .rotations import distinct_steps, relative_sizes, totals

# Bounds on the `roughness` of steps that change.
SMOOTH = 0.1  # up to here they are evidence of where the steps are
ERRATIC = 0.5  # from here on they may as well be the stages of one step

OUTSIZED = 2.0  # times the largest angle of the steps; a larger rotation beside them is none of theirs

SAME_DIRECTION = 1e-4  # the `distance` within which a target is the user's model
OTHER_DIRECTION = 1e-2  # and that from which on it is another, and not the same with fewer digits

Steps = list[list[Rotation]]  # equal steps are one and the same list
_Result = TypeVar("_Result")


class Wishes(NamedTuple):
    """The user's overrides."""

    steps: int | None = None
    target: dict[Word, float] | None = None


class Stretch(NamedTuple):
    """Gates that may hold the steps."""

    gates: Sequence[Gate]
    sites: int
    is_measured: bool = False  # so the last gates may set the basis of a measurement
    is_prepared: bool = False  # the author has marked its start, so its first gates do not prepare the state


@dataclass(eq=False)
class Reading:
    """The gates are `preparation`, `steps` and `closing`, up to a phase. Cancelling them has proved that."""

    preparation: list[Gate]
    steps: Steps
    closing: list[Gate]
    notes: list[str] = field(default_factory=list)  # what the gates cannot settle
    doubts: list[str] = field(default_factory=list)  # why this may not be what was meant
    leaves_couplings: bool = False  # some that look like those of the steps are outside them
    leaves_fields: bool = False  # likewise
    is_cluttered: bool = False  # a step has rotations that partly undo each other, as a compiler's own do
    is_rebuilt: bool = False  # a compiler has spelled some couplings its own way, and they were taken as they stand
    is_marked: bool = False  # the author has said where the steps are
    is_partial: bool = False  # a mark has set couplings apart from the steps
    directions: list[int] | None = None  # 1 for each step, or -1 if it runs backwards; None if all run forwards

    @cached_property
    def roughness(self) -> float:
        return 0.0 if self.is_marked else roughness(self.steps)

    def repeats_well(self) -> bool:
        """Whether the steps are evidence of themselves: equal, or enough to show that they change smoothly."""
        count = len(self.steps)
        return (count > 1 and are_all_equal(self.steps)) or (count > 2 and self.roughness < SMOOTH)

    def misses(self, target: dict[Word, float] | None) -> int:
        return miss(total_of(self.steps, self.directions), target) if target else 0


def miss(found: dict[Word, float], target: dict[Word, float]) -> int:
    """0 for the user's model, 1 for nearly that, and 2 for another Hamiltonian."""
    apart = distance(found, target)
    return (apart > SAME_DIRECTION) + (apart > OTHER_DIRECTION)


def total_of(steps: Steps, signs: Sequence[int] | None = None) -> dict[Word, float]:
    """The sum of the angles about each word, over all the steps."""
    weights: dict[int, int] = {}
    for step, sign in zip(steps, signs or itertools.repeat(1), strict=False):
        weights[id(step)] = weights.get(id(step), 0) + sign
    different = {id(step): step for step in steps}
    return totals(Rotation(word, weights[key] * angle) for key, step in different.items() for word, angle in step)


def for_each_step(function: Callable[[list[Rotation]], _Result], steps: Steps) -> list[_Result]:
    """Worked out once for equal steps, which then have one and the same result."""
    results = {key: function(step) for key, step in {id(step): step for step in steps}.items()}
    return [results[id(step)] for step in steps]


def distance(first: dict[Word, float], second: dict[Word, float]) -> float:
    """Between the directions of two Hamiltonians, relative to their largest term."""
    words = list(first | second)
    vectors = np.array([[each.get(word, 0.0) for word in words] for each in (first, second)])
    directions = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    return float(abs(directions[0] - directions[1]).max(initial=0.0) / abs(directions).max(initial=1e-300))


def are_all_equal(steps: Steps) -> bool:
    return len(distinct_steps(steps)) == 1


def roughness(steps: Steps) -> float:
    """The largest second difference of a word's angle from step to step, over its largest angle.

    It is 0 for equal steps, for a linear ramp, and for steps that differ only in size.
    """
    if relative_sizes(distinct_steps(steps)) is not None:
        return 0.0
    by_step = [totals(step) for step in steps]
    words = list(dict.fromkeys(itertools.chain.from_iterable(by_step)))
    angles = np.array([[step.get(word, 0.0) for word in words] for step in by_step])
    bends = abs(np.diff(angles, n=2, axis=0)).max(axis=0, initial=0.0)
    return round(float((bends / np.maximum(abs(angles).max(axis=0), ROUNDING)).max(initial=0.0)), 3)
