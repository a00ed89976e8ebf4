"""The periods of a diagram as products of rotations about the user's own axes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import scipy.linalg

from ..common.arrays import Array
from ..operators.actions import Gate, Rotation
from ..operators.pauli import PAULI, Word
from . import prices
from .diagram import Coupling, Diagram
from .frames import BETWEEN, NONE_ALLOWED, PREPARING, Ending, Frames, WireRuns, cheapest_frames
from .gate_parts import Turn, bloch_turn, euler_turns
from .repeats import Repeats
from .runs import CLIFFORDS, IDENTITY, INVERSE, PRODUCT, Run, dagger, matrix_of, seen_from


class Period(NamedTuple):
    body: list[Rotation]  # up to the last coupling on each wire
    ends: dict[int, list[Turn]]  # the run that follows it, by wire

    def rotations(self) -> list[Rotation]:
        return self.body + on_wires(self.ends)


def on_wires(turns: dict[int, list[Turn]]) -> list[Rotation]:
    return [Rotation(Word((site,), letter), angle) for site in sorted(turns) for letter, angle in turns[site] if angle]


def wire_frames(diagram: Diagram, repeats: Repeats, ending: Ending, may_prepare: bool) -> dict[int, Frames] | None:
    """For each wire that the steps couple. None if one allows none."""
    count = len(repeats.periods) - 1
    found = {}
    for site, (runs, span, length) in enumerate(zip(diagram.runs, repeats.spans, repeats.lengths, strict=True)):
        if not length:
            continue
        between = runs[span.stop - count * length + 1 : span.stop]
        *inner, boundaries = (frozenset(between[phase::length]) for phase in range(length))
        last_boundary = between[-length] if count > 1 else None
        wire = WireRuns(runs[span.start], tuple(inner), boundaries, last_boundary, runs[span.stop], diagram.rewritten)
        frames = cheapest_frames(wire, ending, may_prepare)
        if frames is None:
            return None
        found[site] = frames
    return found


def split_entry(entry: Run, frame: int, ends: str = "", may_prepare: bool = True) -> tuple[int, list[Turn]]:
    """The first run of a wire as a Clifford gate and then rotations, which lead into the given frame."""
    preparing = PREPARING if may_prepare else NONE_ALLOWED
    opening = PRODUCT[INVERSE[frame]]  # for each C of the run
    # Unlike those of a step, the rotations of a preparation need not be small. So here the Clifford gate weighs more.
    clifford = int((entry.prices + prices.RADIAN / 2 * preparing[opening]).round(9).argmin())
    return int(opening[clifford]), entry.turns(clifford, int(INVERSE[opening[clifford]]), ends=ends)


class Periods:
    """The circuit is `preparation`, the Clifford gates `openings`, the periods 0 to n, and `closings`."""

    def __init__(self, diagram: Diagram, repeats: Repeats, frames: dict[int, Frames], may_prepare: bool) -> None:
        self.diagram, self.repeats, self.frames = diagram, repeats, frames
        self.count = len(repeats.periods) - 1
        self.openings: dict[int, int] = {}
        self._entries: dict[int, list[Turn]] = {}
        self._uncoupled: dict[int, list[list[Turn]]] = {}  # the turns of each step, on a wire without couplings
        for site, span in enumerate(repeats.spans):
            entry = diagram.runs[site][span.start]
            if site in frames:
                letters = self._boundary_letters(site)
                split = split_entry(entry, self._frame(site, span.start), letters, may_prepare)
            else:
                split = split_entry(entry, IDENTITY, "", may_prepare)
            self.openings[site], self._entries[site] = split
            if site not in frames and self.count > 1:
                self._entries[site], self._uncoupled[site] = _spread(self._entries[site], self.count, entry.fused)
        self.periods = [self._period(index) for index in range(self.count + 1)]

    def _frame(self, site: int, position: int) -> int:
        frames = self.frames[site].frames
        return frames[(position - self.repeats.spans[site].stop) % len(frames)]

    def _turns_after(self, site: int, position: int) -> list[Turn]:
        remaining = self.repeats.spans[site].stop - 1 - position
        frames, tail, _ = self.frames[site]
        if not remaining:
            return list(tail)
        frame = self._frame(site, position)
        clifford = int(BETWEEN[frame, self._frame(site, position + 1)])
        begins = tail[0][0] if tail and remaining % len(frames) == 0 else ""
        return self.diagram.runs[site][position + 1].turns(clifford, frame, begins)

    def _boundary_letters(self, site: int) -> str:
        """Those with which a boundary run ends. If the steps have a head, the entry ends with them too."""
        if self.count == 1:
            return ""
        position = self.repeats.spans[site].stop - 1 - self.repeats.lengths[site]
        return "".join(letter for letter, _ in self._turns_after(site, position)[-2:])

    def _walk(self, index: int, ends: dict[int, list[Turn]]) -> Iterator[Rotation | tuple[Coupling, dict[int, int]]]:
        """The rotations of the runs, and each coupling with its frames. The runs that end the period stay in `ends`."""
        ends |= self._entries if index == 0 else {site: turns[index - 1] for site, turns in self._uncoupled.items()}
        for number in self.repeats.periods[index]:
            coupling = self.diagram.couplings[number]
            positions = dict(zip(coupling.sites, self.diagram.positions[number], strict=True))
            yield from on_wires({site: ends[site] for site in positions if site in ends})
            yield coupling, {site: self._frame(site, position) for site, position in positions.items()}
            ends |= {site: self._turns_after(site, position) for site, position in positions.items()}

    def _period(self, index: int) -> Period:
        period = Period([], {})
        for item in self._walk(index, period.ends):
            period.body.extend([item] if isinstance(item, Rotation) else _seen_rotations(*item))
        return period

    @property
    def exact(self) -> bool:
        """Whether the rotations are the gates, and not only their exponents."""
        return all(self.diagram.couplings[number].exact for number in self.repeats.periods[-1])

    def clifford_gates(self) -> float:
        """How many are taken for changes of basis, if those that repeat are counted once."""
        repeated = (self.count - 1) * len(self.repeats.periods[-1]) / max(1, len(self.diagram.couplings))
        return sum(frames.changes() for frames in self.frames.values()) + self.diagram.moved_gates * (1 - repeated)

    def gates(self, index: int) -> list[Gate]:
        """A period, exactly."""
        gates, ends = [], dict[int, list[Turn]]()
        for item in self._walk(index, ends):
            gates += [item.gate()] if isinstance(item, Rotation) else _seen_gates(*item)
        return gates + [rotation.gate() for rotation in on_wires(ends)]

    def preparation(self) -> list[Gate]:
        """Up to period 0."""
        gates = list(self.diagram.start)
        for number in self.repeats.before:
            coupling = self.diagram.couplings[number]
            for site, position in zip(coupling.sites, self.diagram.positions[number], strict=True):
                gates.append(Gate((site,), self.diagram.runs[site][position].matrix))
            gates += coupling.gates()
        return gates + [Gate((site,), CLIFFORDS[clifford]) for site, clifford in self.openings.items()]

    def closings(self) -> dict[int, Array]:
        """On each wire, what the last run does after its tail."""
        closings = {}
        for site, (frames, tail, _) in self.frames.items():
            last = self.diagram.runs[site][self.repeats.spans[site].stop]
            closings[site] = last.matrix @ CLIFFORDS[frames[-1]] @ dagger(matrix_of(tail))
        return closings


def _seen_rotations(coupling: Coupling, frames: dict[int, int]) -> Iterator[Rotation]:
    for (sites, letters), angle in coupling.rotations:
        seen = ""
        for site, letter in zip(sites, letters, strict=True):
            sign, image = seen_from(frames[site], letter)
            seen += image
            angle *= sign
        yield Rotation(Word(sites, seen), angle)


def _seen_gates(coupling: Coupling, frames: dict[int, int]) -> list[Gate]:
    into = [Gate((site,), CLIFFORDS[frame]) for site, frame in frames.items() if frame != IDENTITY]
    return [*into, *coupling.gates(), *(Gate(sites, dagger(matrix)) for sites, matrix in into)]


def _spread(turns: Sequence[Turn], count: int, fused: bool) -> tuple[list[Turn], list[list[Turn]]]:
    """The rotations of a wire without couplings, as those that prepare it and those of each step."""
    if fused:
        # Only their product is known, and each step takes the same root of it.
        x, y, z = bloch_turn(matrix_of(turns)).as_rotvec() / (2 * count)
        root = scipy.linalg.expm(-1j * (x * PAULI[1] + y * PAULI[2] + z * PAULI[3]))
        return [], [euler_turns(root)] * count
    letters = [letter for letter, _ in turns]
    for length in range(len(turns) // count, 0, -1):
        first = len(turns) - count * length
        if letters[first:] == letters[-length:] * count:
            return list(turns[:first]), [list(turns[k : k + length]) for k in range(first, len(turns), length)]
    return list(turns), [[]] * count
