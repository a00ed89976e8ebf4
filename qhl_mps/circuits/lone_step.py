"""A circuit that is known to be one whole step, with no preparation and no closing."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..operators.actions import Gate, Rotation
from ..operators.pauli import Word
from . import doubts
from .compiled import reader as compiled
from .gate_parts import SMALL
from .reading import SAME_DIRECTION, distance
from .rotations import expanded, is_exact, largest_angle, merged, totals
from .written.runs import Wires
from .written.spelling import Item, as_generators, is_bare, looks_compiled, spelled_out, with_stretches_restored
from .written.sweep import Sweep


class LoneStep(NamedTuple):
    rotations: list[Rotation]  # as they come, without merging
    ends: list[int]  # the place where each qubit ends; the rotations follow the swaps that take it there
    is_sure: bool  # they are the rotations that were written, and not just some product that makes the same gates
    is_rebuilt: bool = False  # a compiler has spelled some couplings its own way, and no model confirms them


def read_lone_step(gates: Sequence[Gate], sites: int, target: dict[Word, float] | None) -> LoneStep | None:
    """None if the gates are no product of rotations."""
    found = []
    for step in _attempts(gates, sites, target):
        is_confirmed = target is not None and distance(totals(step.rotations), target) < SAME_DIRECTION
        is_plain = step.is_sure and not doubts.is_cluttered(merged(step.rotations))
        found.append(
            step._replace(is_sure=step.is_sure or is_confirmed, is_rebuilt=step.is_rebuilt and not is_confirmed)
        )
        if is_plain and (is_confirmed or not looks_compiled(gates) or target is None):
            return found[-1]
    return min(found, key=lambda step: (not step.is_sure, len(merged(step.rotations))), default=None)


def step_products(gates: Sequence[Gate], sites: int, target: dict[Word, float]) -> tuple[list[Rotation] | None, bool]:
    """Rotations that have the symmetry of a step, and whether they are the very ones that it was made of."""
    step = read_lone_step(gates, sites, target)
    if step is None or step.ends != list(range(sites)):
        return None, False
    return list(expanded(merged(step.rotations))), step.is_sure and is_exact(step.rotations)


def _attempts(gates: Sequence[Gate], sites: int, target: dict[Word, float] | None) -> Iterator[LoneStep]:
    is_compiled = looks_compiled(gates)
    items = spelled_out(gates)
    yield from _swept(items, sites, is_compiled, is_written=not is_compiled)
    if is_compiled and target and (step := compiled.lone_step(gates, sites, target)):
        yield LoneStep(step, list(range(sites)), True)
    if len(restored := with_stretches_restored(gates)) < len(gates):
        yield from _swept(spelled_out(restored), sites, looks_compiled(restored), is_written=not is_compiled)
    if any(map(is_bare, items)) and not is_compiled:
        yield from _swept(as_generators(gates, keep_bare=False), sites, is_compiled, is_written=False)


def _swept(items: Sequence[Item], sites: int, is_fused: bool, is_written: bool) -> Iterator[LoneStep]:
    wires = Wires(items, sites, is_fused)
    for returns in (False, True):
        sweep = Sweep(wires.items(wires.returning_at_the_end() if returns else {}), sites)
        if not sweep.is_entangled and not any(sweep.openings.values()):
            is_small = largest_angle(sweep.rotations) <= SMALL
            ends = [end or 0 for end in sweep.ends]
            yield LoneStep(sweep.rotations, ends, is_written or is_small, is_fused and sweep.has_loose_couplings)
            return
