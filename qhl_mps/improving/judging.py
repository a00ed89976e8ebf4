"""Whether a tuned circuit is better, by a forecast on larger patches and other states than it was tuned on."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.exact.patch import Patch, WordIndex
from ..common.arrays import Array
from ..common.progress import Show
from ..forecasting.cutting import CircuitArrays
from ..forecasting.formula import TrotterCircuit, TrotterStep
from ..forecasting.patch_loss import AVERAGE
from ..forecasting.settling import ALWAYS_WHOLE, LEFT_THE_TARGET, Losses, settled_losses
from .template import LayeredTarget, Template

# Three sizes are compared, so the patches that give the answer have 12 or 14 qubits.
_SMALLEST_PATCH, _LARGEST_PATCH = 8, 14
ERRORS = 2  # the truth is expected within so many of a forecast's errors
_ROUNDING = 1e-14  # of -ln F


class Judged(NamedTuple):
    arrays: CircuitArrays
    losses: Losses

    @property
    def circuit(self) -> TrotterCircuit:
        return self.arrays.circuit

    def least(self, column: int = AVERAGE) -> float:
        """The final -ln F is no less than this."""
        loss, error = self.losses.loss[-1, column], self.losses.error[-1, column]
        if math.isnan(loss):
            return LEFT_THE_TARGET if self.losses.has_left[-1, column] else 0.0
        return float(loss - ERRORS * error)

    def most(self, column: int = AVERAGE) -> float:
        """The final -ln F is no more than this. What has left its target is not bounded."""
        most = float(self.losses.loss[-1, column] + ERRORS * self.losses.error[-1, column])
        return math.inf if math.isnan(most) or self.losses.has_left[-1, column] else most + _ROUNDING

    def is_better_than(self, other: "Judged", column: int = AVERAGE) -> bool:
        return self.most(column) < other.least(column)

    def worst_loss(self) -> float:
        """The larger of the final losses, from the own start and on average, with one error added."""
        if self.losses.has_left[-1].any():
            return math.inf
        return float(np.nanmax(self.losses.loss[-1] + self.losses.error[-1]))


class TunedArrays(CircuitArrays):
    """A tuned circuit, as one step: it is meant to be right only at its end.

    Its angles suit each qubit's neighbours. Cut off from those, they would make errors at a patch's border that are far
    larger than the circuit's own. So a patch gets the angles that the same knobs give it as a system of its own.
    """

    def __init__(self, old: TrotterCircuit, target: LayeredTarget, template: Template, x: Array) -> None:
        step = TrotterStep(template.rotations(target, x), old.steps[0].target, float(old.times[-1]))
        super().__init__(replace(old, steps=[step]))
        self.target, self.template, self.x, self.index = target, template, x, WordIndex(target.words)

    def _angles_in_isolation(self, patch: Patch, rotations: Array) -> Array:
        numbers = np.array(self.index.numbers_within(patch), dtype=int)
        traits = self.target.traits(numbers)[:, np.searchsorted(numbers, self.template.numbers[rotations])]
        return self.template.angles(self.x, rotations, traits)


def judged(arrays: CircuitArrays, show: Show) -> Judged:
    """Sizes end the forecast, and not seconds, so that the verdict does not depend on the machine."""
    circuit = arrays.circuit
    largest = ALWAYS_WHOLE if circuit.qubits <= ALWAYS_WHOLE else _LARGEST_PATCH
    steps = range(1, len(circuit.steps) + 1)
    smallest = {"smallest_patch": _SMALLEST_PATCH} if len(steps) == 1 else {}
    return Judged(arrays, settled_losses(arrays, steps, math.inf, show, largest, **smallest))
