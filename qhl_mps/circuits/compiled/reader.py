"""From rebuilt blocks to a reading."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...operators.actions import Gate, Rotation
from ...operators.pauli import Word
from .. import axes, doubts
from ..clifford import on_each
from ..gate_parts import SMALL
from ..reading import Reading, Stretch, Wishes, for_each_step
from ..rotations import merged, totals
from . import with_model, without_model
from .blocks import DROPPED, NormalForm
from .proof import best_of, closed


def readings(stretch: Stretch, wishes: Wishes) -> Iterator[Reading]:
    wide, gates = _without_wide_gates(stretch.gates)
    for form in _normal_forms(gates, stretch.sites):
        reading = _with_the_model(form, wishes.target, stretch) if wishes.target else None
        if reading := reading or _without_a_model(form, stretch):
            reading.preparation[:0] = wide
            reading.notes += [doubts.SWAPPED] * bool(form.swaps)
            reading.doubts += [doubts.NOT_THE_MODEL] * bool(reading.misses(wishes.target))
            yield reading


def _with_the_model(form: NormalForm, target: Mapping[Word, float], stretch: Stretch) -> Reading | None:
    proof = best_of(with_model.proofs(form, target)) if with_model.has_its_pairs(target, form) else None
    if proof is None:
        return None
    reading = Reading(proof.left.gates(), for_each_step(merged, proof.steps), on_each(enumerate(proof.closings)))
    reading.leaves_couplings = proof.leaves_couplings()
    reading.doubts += [doubts.UNPARTED] * proof.may_have_lost_a_step(stretch)
    reading.doubts += [doubts.ODD_CLOSING] * (not proof.has_usual_closings())
    axes.settle_symmetry(reading, proof.closings, stretch)
    doubts.about_fitted_steps(reading, has_model=True, is_measured=stretch.is_measured)
    return reading


def _without_a_model(form: NormalForm, stretch: Stretch) -> Reading | None:
    proof = best_of(without_model.proofs(form))
    if proof is None:
        return None
    step = without_model.with_fewest_fields(proof.steps[0])
    closings = axes.closings_for_like_letters(totals(step), stretch.sites) if stretch.is_measured else proof.closings
    steps = [axes.renamed(step, closings)] * len(proof.steps)
    reading = Reading(closed(proof.left, closings).gates(), steps, on_each(enumerate(closings)))
    reading.leaves_couplings, reading.is_cluttered = proof.leaves_couplings(), doubts.is_cluttered(step)
    reading.doubts += [doubts.UNPARTED] * proof.may_have_lost_a_step(stretch)
    doubts.about_fitted_steps(reading, has_model=False, is_measured=stretch.is_measured)
    return reading


def lone_step(gates: Sequence[Gate], sites: int, target: Mapping[Word, float]) -> list[Rotation] | None:
    """The model's rotations, if they are all the gates."""
    wide, narrow = _without_wide_gates(gates)
    form = NormalForm.of(narrow, sites)
    return with_model.one_whole_step(form, target) if not wide and with_model.has_its_pairs(target, form) else None


def rough_target(gates: Sequence[Gate], sites: int) -> dict[Word, float]:
    """The sum of all the blocks, if they are small. It has the axes of the circuit's end, and no fields."""
    blocks = NormalForm.of(_without_wide_gates(gates)[1], sites, finds_swaps=True).blocks
    small = [block for block in blocks if block.strengths()[0] <= SMALL]
    terms = (
        Rotation(Word(block.pair, "XYZ"[i] + "XYZ"[j]), float(angle))
        for block in (small if 2 * len(small) > len(blocks) else ())
        for (i, j), angle in np.ndenumerate(block.coupling)
    )
    return {word: angle for word, angle in totals(terms).items() if abs(angle) > DROPPED}


def _without_wide_gates(gates: Sequence[Gate]) -> tuple[list[Gate], list[Gate]]:
    """Those on more than two qubits, with all that must come before them; and the rest."""
    blocked: set[int] = set()
    early, late = [], []
    for gate in reversed(gates):
        if len(gate.sites) > 2 or not blocked.isdisjoint(gate.sites):
            blocked.update(gate.sites)
            early.append(gate)
        else:
            late.append(gate)
    return early[::-1], late[::-1]


def _normal_forms(gates: Sequence[Gate], sites: int) -> Iterator[NormalForm]:
    """A block that is nearly a swap is taken for routing at first, and then for a large coupling."""
    routed = NormalForm.of(gates, sites, finds_swaps=True)
    yield from [routed] if routed.blocks else []
    if routed.has_found_swaps:
        yield NormalForm.of(gates, sites)
