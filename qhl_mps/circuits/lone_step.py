"""A circuit that is known to be one whole step, with no preparation and no closing."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..operators.actions import Gate, Rotation
from ..operators.pauli import Word
from . import prices
from .compilers import looks_compiled
from .decomposition import distance
from .diagram import Diagram, without_wide_gates
from .frames import Ending
from .periods import Periods, wire_frames
from .repeats import kinds_of, repeats_of, whole_as_one_step
from .rotations import largest_angle, merged, totals
from .search import diagrams


class LoneStep(NamedTuple):
    rotations: list[Rotation]
    exact: bool  # see GateParts
    is_sure: bool  # they are the rotations that were written, and not just some product that makes the same gates


def read_lone_step(gates: Sequence[Gate], sites: int, target: dict[Word, float]) -> LoneStep | None:
    """The cheapest product of rotations. None if there is none."""
    if without_wide_gates(gates)[0]:
        return None
    compiled = looks_compiled(gates)
    priced = []
    for diagram in diagrams(gates, sites, compiled):
        for periods in _as_one_step(diagram):
            rotations = merged([rotation for period in periods.periods for rotation in period.rotations()])
            off_the_model = prices.OFF_THE_MODEL * distance(totals(rotations), target)
            is_small = largest_angle(rotations) <= prices.SMALL
            is_written = not compiled and not any(coupling.is_bare for coupling in diagram.couplings)
            step = LoneStep(rotations, periods.exact, is_small or is_written or off_the_model < prices.DOUBT)
            if is_small:
                return step
            price = prices.of_steps([rotations], len(rotations), diagram.fused, compiled)
            priced.append(
                (
                    price
                    + diagram.price(compiled)
                    + prices.CLIFFORD_GATE * periods.clifford_gates()
                    + sites * off_the_model,
                    step,
                )
            )
    return min(priced, key=lambda entry: entry[0])[1] if priced else None


def _as_one_step(diagram: Diagram) -> Iterator[Periods]:
    if diagram.start or diagram.swaps:
        return
    repeats = repeats_of(diagram, kinds_of(diagram.couplings), whole_as_one_step(diagram))
    frames = wire_frames(diagram, repeats, Ending.NO_CLOSING, may_prepare=False) if repeats else None
    if repeats and frames is not None:
        periods = Periods(diagram, repeats, frames, may_prepare=False)
        if not any(periods.openings.values()):
            yield periods
