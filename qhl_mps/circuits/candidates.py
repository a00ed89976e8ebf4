"""The decompositions of a diagram into a preparation, steps and a closing, each with its price."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..operators.actions import Gate, Rotation
from . import prices
from .diagram import Diagram
from .frames import CLOSING, PREPARING, Ending, Frames
from .gate_parts import Turn
from .periods import Periods, on_wires, wire_frames
from .repeats import Repeats
from .rotations import distinct_steps, largest_angle, merged, totals, undone
from .runs import CLIFFORDS, IDENTITY, INVERSE, dagger, fused_run, matrix_of
from .steps import Cut, by_wire, cuts

_DEEP = 3  # how often each coupling comes in a single step that is longer than one of second order


@dataclass(frozen=True)
class Context:
    """What is known of the circuit around a diagram."""

    compiled: bool
    measured: bool
    before: Diagram | None = None  # the gates before a barrier that begins the steps
    after: Diagram | None = None  # those after one that ends them
    before_gates: list[Gate] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Candidate:
    context: Context
    periods: Periods
    cut: Cut
    price: float
    closed_qubits: int  # how many have closing gates

    @property
    def steps(self) -> list[list[Rotation]]:
        return self.cut.steps

    @property
    def largest_angle(self) -> float:
        return max(map(largest_angle, distinct_steps(self.steps)))

    @property
    def has_couplings_outside(self) -> bool:
        diagram, repeats = self.periods.diagram, self.periods.repeats
        left_over = any(len(word.sites) > 1 for word, _ in self.cut.preparation)
        return bool(diagram.start or repeats.before or repeats.after or left_over)

    @property
    def repeats_well(self) -> bool:
        """Whether the steps hold all the couplings, and are equal, or enough to show that they change regularly."""
        if len(self.steps) == 1 or self.has_couplings_outside:
            return False
        return len(distinct_steps(self.steps)) == 1 or (len(self.steps) > 3 and prices.is_regular(self.steps))

    def preparation(self) -> list[Gate]:
        left_over = [rotation.gate() for rotation in self.cut.preparation]
        return [*self.context.before_gates, *self.periods.preparation(), *left_over]

    def exact_gates(self, index: int) -> list[Gate]:
        """A step, counted from 0, where its rotations only approximate it."""
        head, next_head = [*self.cut.heads, []][index : index + 2]
        before, after = ([rotation.gate() for rotation in each] for each in (head, undone(next_head)))
        return [*before, *self.periods.gates(index + 1), *after]


def candidates(diagram: Diagram, repeats: Repeats, context: Context) -> Iterator[Candidate]:
    """For each way to end the evolution, each way to cut it into steps."""
    seen: list[dict[int, Frames]] = []
    written = None  # the frames in which the circuit's author stopped repeating
    for ending in _endings(diagram, repeats, context):
        frames = wire_frames(diagram, repeats, ending, may_prepare=True)
        if frames is None or frames in seen:
            continue
        seen.append(frames)
        if ending is Ending.AS_WRITTEN and not context.compiled:
            written = frames
        periods = Periods(diagram, repeats, frames, may_prepare=True)
        fixed = _price_of_frames(periods, context, written)
        is_fused = any(run.fused for wire in diagram.runs for run in wire)
        for cut in cuts(periods.periods, is_fused):
            if not any(cut.steps):
                continue
            pattern = len(merged(periods.periods[-2].rotations()) if periods.count > 1 else cut.steps[0])
            steps = prices.of_steps(cut.steps, pattern, diagram.fused, context.compiled)
            # Steps that change erratically are hardly more alike than any gates, so their spelling is paid for in each.
            spellings = 1 if prices.is_regular(cut.steps) else len(distinct_steps(cut.steps))
            steps += prices.CLIFFORD_GATE * periods.clifford_gates() * spellings
            closing, closed = _price_of_closing(periods, cut, context, frames is written)
            price = fixed + steps + _price_of_preparation(periods, cut, context) + closing
            yield Candidate(context, periods, cut, price, closed)
        if ending is Ending.CLIFFORD and _tails_fit(periods):
            return


def _endings(diagram: Diagram, repeats: Repeats, context: Context) -> list[Ending]:
    if context.after:
        return [Ending.NO_CLOSING]
    if context.compiled:
        hidden = [Ending.AS_WRITTEN, Ending.ANY_GATE] if len(repeats.periods) > 2 else []
        return [Ending.NO_CLOSING, Ending.CLIFFORD, *hidden]
    if diagram.rewritten or diagram.fused:
        return [Ending.NO_CLOSING, Ending.CLIFFORD]
    return [Ending.AS_WRITTEN, Ending.NO_CLOSING]


def _tails_fit(periods: Periods) -> bool:
    """Whether the last runs hold only letters that end the earlier periods too, so that no closing hides in them."""
    earlier, last = (period.ends for period in periods.periods[-2:])
    has_known_letters = all(dict(tail).keys() <= dict(earlier.get(site, [])).keys() for site, tail in last.items())
    return has_known_letters and largest_angle(on_wires(last)) <= prices.SMALL


def runs_backwards(steps: list[list[Rotation]]) -> bool:
    """Whether a step undoes the others, as one stage of a fourth-order formula does. Then they are no steps."""
    whole = totals(itertools.chain.from_iterable(steps))
    for step in distinct_steps(steps):
        own = totals(step)
        overlap = sum(angle * whole[word] for word, angle in own.items())
        if overlap < -0.5 * np.linalg.norm(list(own.values())) * np.linalg.norm(list(whole.values())):
            return True
    return False


def _price_of_frames(periods: Periods, context: Context, written: dict[int, Frames] | None) -> float:
    """The changes of basis, and the liberties that the diagram takes."""
    diagram = periods.diagram
    price = sum(frames.basis_price for frames in periods.frames.values())
    price += diagram.price(context.compiled)
    price += prices.BARRIER * len(diagram.runs) * (bool(context.before) + bool(context.after))
    if written and periods.count > 1:
        # A compiler may have left CX, RZ, CX in a basis of its own. But it does not write RZZ for RXX.
        is_spelled = any(coupling.gate is None for coupling in diagram.couplings)
        overruled = sum(frames != written[site] for site, frames in periods.frames.items())
        price += prices.OVERRULED[is_spelled] * overruled
    return price


def _price_of_preparation(periods: Periods, cut: Cut, context: Context) -> float:
    diagram = periods.diagram
    largest = max(map(largest_angle, distinct_steps(cut.steps)))
    letters = {word.letters for word, _ in cut.steps[0]}
    couplings = [word for word, _ in cut.steps[0] if len(word.sites) > 1]
    # In a short single step, opening rotations about a new letter may well be fields. Otherwise they would come again.
    is_long = periods.count > 1 or len(couplings) >= _DEEP * len(set(couplings)) > 0

    price = _price_of_gates(diagram, periods.repeats.before)
    for word, angle in cut.preparation:
        if len(word.sites) > 1:
            price += prices.like_the_steps(angle)
    left_over = by_wire(cut.preparation)
    for site, clifford in periods.openings.items():
        span = periods.repeats.spans[site]
        is_fused = diagram.runs[site][span.start].fused and periods.count > 1
        clifford_price, turns = _opening(clifford, left_over.get(site, []), is_fused)
        if clifford_price and context.before:  # the barrier should have ended the preparation
            clifford_price = prices.PREPARING[1]
        # After an entangling gate, a Clifford gate may be part of its spelling.
        if span.start == 0 and not diagram.start:
            price += clifford_price
        for letter, angle in turns:
            is_general = is_fused and len(turns) == 3  # then its angles say nothing
            price += prices.outside_the_steps(angle, largest, is_general or (is_long and letter not in letters))
    if context.before:
        price += _price_behind_barrier(context.before, largest, letters if periods.count == 1 else set())
    return price


def _opening(clifford: int, turns: list[Turn], is_fused: bool) -> tuple[float, list[Turn]]:
    """What prepares one qubit, as the price of a Clifford gate and the rotations after it.

    If only their product is known, the rotations are the same in whichever axes it is read.
    """
    whole = fused_run(dagger(matrix_of(turns) @ CLIFFORDS[clifford]))  # as C r, so the product is r^dagger C^dagger
    fewest = whole.counts == whole.counts.min()
    if not is_fused and whole.counts.min() > 0:
        return PREPARING[clifford], turns
    return PREPARING[INVERSE][fewest].min(), whole.turns(int(whole.prices.argmin()), IDENTITY)


def _price_of_closing(periods: Periods, cut: Cut, context: Context, is_written: bool) -> tuple[float, int]:
    """Also the number of qubits that have one."""
    largest = max(map(largest_angle, distinct_steps(cut.steps)))
    # Twice, since of two stretches the later is more likely the evolution.
    price = 2 * _price_of_gates(periods.diagram, periods.repeats.after)
    closed = {site for number in periods.repeats.after for site in periods.diagram.couplings[number].sites}
    factor = 1.0 if context.measured else prices.UNMEASURED
    for site, matrix in periods.closings().items():
        run = fused_run(matrix)
        clifford = int(run.prices.argmin())
        turns = run.turns(clifford, IDENTITY)
        if turns:
            price += sum(prices.outside_the_steps(angle, largest, is_written) for _, angle in turns)
            price += factor * prices.CLOSING[0] + (0.0 if is_written else prices.PREPARING[1])
        elif site not in closed:
            price += factor * (min(CLOSING[clifford], prices.CLOSING[0]) if is_written else CLOSING[clifford])
        if turns or clifford != IDENTITY:
            closed.add(site)
    if context.after:
        letters = {word.letters for word, _ in cut.steps[0]}
        price += _price_behind_barrier(context.after, largest, letters)
        closed |= {site for site, runs in enumerate(context.after.runs) if runs[0].keys}
    return price, len(closed)


def _price_of_gates(diagram: Diagram, numbers: list[int]) -> float:
    """Of some couplings outside the steps, with the runs before them: a little more than they would cost within."""
    price = 0.0
    for number in numbers:
        coupling = diagram.couplings[number]
        price += prices.like_the_steps(largest_angle(coupling.rotations))
        for site, position in zip(coupling.sites, diagram.positions[number], strict=True):
            run = diagram.runs[site][position]
            clifford = run.plainest()
            rotations = sum(angle != 0 for _, angle in run.turns(clifford, IDENTITY))
            if position == 0 or coupling.is_bare:
                price += prices.UNLIKE_THE_STEPS * rotations
            else:
                price += prices.LIKE_THE_STEPS * rotations
            price += prices.CLIFFORD_GATE * (clifford != IDENTITY and position > 0)
    return price


def _price_behind_barrier(diagram: Diagram, largest: float, letters: set[str]) -> float:
    """A barrier sets gates apart, unless they have `letters` of the steps: then it may only part two layers."""
    turns = [turn for wire in diagram.runs for run in wire for turn in run.turns(run.plainest(), IDENTITY) if turn[1]]
    for coupling in diagram.couplings:
        turns += [(word.letters, angle) for word, angle in coupling.rotations if len(word.sites) > 1]
    return sum(prices.outside_the_steps(angle, largest, set_apart=own not in letters) for own, angle in turns)
