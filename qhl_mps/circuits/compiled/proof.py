"""The proof of a reading: undo its closing and its steps, and see blocks vanish. The rest is the preparation."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...operators.actions import Gate, Rotation
from .. import axes
from ..clifford import on_each
from ..reading import SMOOTH, Steps, Stretch, are_all_equal, for_each_step, roughness
from .blocks import NormalForm
from .fitting import gates_of


class Proof(NamedTuple):
    left: NormalForm  # when the closings and the steps are undone
    steps: Steps
    closings: list[int]

    def leaves_couplings(self) -> bool:
        """Other than Clifford gates, which are a preparation."""
        return not all(block.is_clifford() for block in self.left.blocks)

    def may_have_lost_a_step(self, stretch: Stretch) -> bool:
        """A preparation's blocks can absorb the first step, unless a barrier has kept them apart."""
        return bool(self.left.blocks) and not stretch.is_prepared

    def has_usual_closings(self) -> bool:
        return bool(max(axes.CLOSING_LENGTH[self.closings]) < 2)

    def faults(self) -> tuple[float, ...]:
        closing = round(axes.CLOSING_LENGTH[self.closings].sum())
        return len(self.left.blocks), not are_all_equal(self.steps), roughness(self.steps), closing

    def is_plain(self) -> bool:
        """So that no other formula need be tried."""
        is_whole = are_all_equal(self.steps) and not self.left.blocks
        is_long = len(self.steps) > 2 and roughness(self.steps) < SMOOTH and not self.leaves_couplings()
        return (is_whole or is_long) and self.has_usual_closings()


def best_of(attempts: Iterator[Proof]) -> Proof | None:
    found = []
    for attempt in attempts:
        found.append(attempt)
        if attempt.is_plain():
            break
    return min(found, key=Proof.faults, default=None)


def closed(form: NormalForm, closings: Sequence[int]) -> NormalForm:
    left = form.copy()
    left.undo(on_each(enumerate(closings)))
    return left


def cancels(left: NormalForm, step: Sequence[Gate]) -> bool:
    """Undo a step, and say whether blocks have gone."""
    before = len(left.blocks)
    left.undo(step, to_cancel=True)
    return len(left.blocks) < before


def proof_of(form: NormalForm, steps: Steps, closings: list[int]) -> Proof | None:
    left = closed(form, closings)
    is_cancelled = all(cancels(left, gates) for gates in reversed(for_each_step(gates_of, steps)))
    return Proof(left, steps, closings) if steps and is_cancelled else None


def proof_of_repeats(form: NormalForm, step: list[Rotation], closings: list[int]) -> Proof | None:
    """Of as many equal steps as cancel."""
    left, gates, count = closed(form, closings), gates_of(step), 0
    while cancels(left, gates):
        count += 1
        if not left.blocks:
            return Proof(left, [step] * count, closings)
    return proof_of(form, [step] * count, closings)  # without the last attempt, which has added blocks
