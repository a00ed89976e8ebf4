"""A run: the one-qubit gates that stand on a wire between two of its couplings.

    0 --run--[coupling]--run-------------------
    1 --run--[        ]--run--[coupling]--run--
    2 --run-------------------[        ]--run--

A run mixes fields with Clifford gates that only change the basis. It is C r, first the fields r and then the Clifford
gate C, for any of the 24. A wire's frame F is the product of these C so far. Changes of basis cancel within a step, so
the frames return, and a Clifford gate that does not cancel is a field. Of the frames that return, the Viterbi algorithm
finds those that leave the weakest fields.
"""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array
from ...operators.actions import Gate, Rotation
from ...operators.pauli import Word
from ..axes import CLOSING_LENGTH, LENGTH
from ..clifford import (
    CLIFFORDS,
    IDENTITY,
    INVERSE,
    PRODUCT,
    ROUNDING,
    as_key,
    dagger,
    from_key,
    image_of,
    nearest_clifford,
    on_each,
    sizes_after,
)
from ..gate_parts import Turn, euler_turns, gate_parts, is_general
from .periods import Kind, repeats
from .spelling import Item, is_bare, product_of, sites_of

_Run = tuple[bytes, ...]
_BETWEEN = PRODUCT[:, INVERSE].T  # [F, G] is the C that takes the frame F to G
_NEAR_CLIFFORDS = 4  # that are tried, to leave fewer rotations than the nearest does
_TIE = 10 * ROUNDING  # fields that differ by less are equally weak, and then the shorter changes of basis win

Choices = dict[tuple[int, int], int]  # C, by a run's wire and its number on that wire


class Wires:
    """With `is_fused`, a compiler has multiplied up each run. Otherwise each rotation keeps its place and its angle."""

    def __init__(self, items: Sequence[Item], sites: int, is_fused: bool) -> None:
        self.is_fused = is_fused
        self.couplings: list[Item] = []
        self.numbers: list[dict[int, int]] = []  # for each coupling, that of the run before it on each of its wires
        keys: list[list[list[bytes]]] = [[[]] for _ in range(sites)]
        for item in items:
            own = sites_of(item)
            if len(own) == 1:
                keys[own[0]][-1].append(as_key((item if isinstance(item, Gate) else item.gate()).matrix))
                continue
            self.couplings.append(item)
            self.numbers.append({site: len(keys[site]) - 1 for site in own})
            for site in own:
                keys[site].append([])
        self.runs = [list(map(tuple, wire)) for wire in keys]
        self._has_one_gate_in_each_run = all(len(run) <= 1 for wire in keys for run in wire)  # as a compiler's may
        self._has_ladders = any(map(is_bare, self.couplings))

    def has_cliffords(self, site: int) -> bool:
        return any(self.fuses(run) or _as_written(run, True)[1] != IDENTITY for run in set(self.runs[site]))

    def fuses(self, run: _Run) -> bool:
        return self.is_fused or _is_fused(run)

    def returning_in_each_period(self) -> Choices:
        """Where the couplings do not repeat, only this is known: nobody changes the basis by a turn about Z."""
        kinds: list[Kind] = [
            (item.sites, as_key(item.matrix)) if isinstance(item, Gate) else item.word[:2] for item in self.couplings
        ]
        periods = next(repeats(kinds), None)
        if periods is None:
            runs = ((site, number, run) for site, own in enumerate(self.runs) for number, run in enumerate(own))
            return {
                (site, number): IDENTITY
                for site, number, run in runs
                if number and self.is_fused and _is_a_large_z_field(run)
            }
        choices: Choices = {}
        on_wire = defaultdict(list)
        for kind in kinds:
            for site in kind[0]:
                on_wire[site].append(kind)
        for site, length in Counter(site for place in periods[0] for site in self.numbers[place]).items():
            *inner, last = self.runs[site]
            first = len(inner) - length * len(periods)
            while first and on_wire[site][first - 1] == on_wire[site][first - 1 + length]:
                first -= 1  # the pattern goes on, as in the first of the merged half steps
            numbers = range(first + 1, len(inner))
            if self._returns_as_written([inner[number] for number in numbers], length):
                continue
            sizes = np.array([_sizes(inner[number]) for number in numbers])
            phases = [(phase + 1 + len(numbers)) % length for phase in range(length)]  # so that the boundary is last
            frames = _weakest_frames([sizes[phase::length].mean(axis=0) for phase in phases], LENGTH)
            cliffords = _BETWEEN[frames, np.roll(frames, -1)].tolist()
            choices |= {(site, number): cliffords[(number - len(inner) - 1) % length] for number in numbers}
            choices[site, len(inner)] = _last_clifford(last, inner[-length], cliffords[-1], frames[-1])
        return choices

    def _returns_as_written(self, runs: Sequence[_Run], length: int) -> bool:
        if any(map(self.fuses, runs)):
            return False
        cliffords = [_as_written(run, True)[1] for run in runs]
        product = functools.reduce(lambda done, clifford: PRODUCT[clifford, done], cliffords[:length], IDENTITY)
        return product == IDENTITY and cliffords[length:] == cliffords[:-length]

    def returning_at_the_end(self) -> Choices:
        """For one whole step, which begins and ends in the user's own frame."""
        choices: Choices = {}
        own_frame = np.where(np.arange(24) == IDENTITY, 0, np.inf)
        for site, runs in enumerate(self.runs):
            if self.has_cliffords(site):
                frames = _weakest_frames(list(map(_sizes, runs)), own_frame)
                cliffords = _BETWEEN[frames, np.roll(frames, -1)].tolist()
                choices |= {(site, number): clifford for number, clifford in enumerate(cliffords)}
        return choices

    def items(self, choices: Choices) -> list[Item]:
        """The circuit as rotations and Clifford gates. Without a choice, C is as written or else the nearest."""
        letters = [""] * len(self.runs)  # with which three fused fields had better begin
        tails = {site: self._parted(site, len(runs) - 1, choices, "") for site, runs in enumerate(self.runs)}
        items: list[Item] = []
        for coupling, numbers in zip(self.couplings, self.numbers, strict=True):
            for site, number in numbers.items():
                tail = [item.word.letters for item in tails[site] if isinstance(item, Rotation)]
                items += self._parted(site, number, choices, tail[0] if len(tail) > 1 else letters[site])
            items.append(coupling)
            if isinstance(coupling, Rotation):
                for site, letter in zip(*coupling.word, strict=True):
                    letters[site] = letter
        return items + [item for tail in tails.values() for item in tail]

    def _parted(self, site: int, number: int, choices: Choices, begins: str) -> list[Item]:
        run, choice = self.runs[site][number], choices.get((site, number))
        if number == 0 and choice is None and self.fuses(run):
            opening, turns = _opening_and_turns(run)
            return [*on_each([(site, opening)]), *_on(site, turns)]
        turns, clifford = _turns_and_clifford(run, choice, self.fuses(run), begins)
        return [*_on(site, turns), *on_each([(site, clifford)])]

    def possible_closings(self, site: int, has_one_frame: bool) -> list[int]:
        """The Clifford gates that may set a wire's measurement. As written, they end it, and end no earlier step."""
        *earlier, last = self.runs[site]
        if self.fuses(last) or self._has_one_gate_in_each_run:
            return list(range(24))
        # Where the basis changes within a step, its closing may look like any such change.
        boundaries = set(earlier[1:]) if has_one_frame and not self._has_ladders else ()
        shared = max((_shared_gates(run, last) for run in boundaries), default=0)
        closings = [IDENTITY]
        for key in itertools.takewhile(lambda key: gate_parts(key).is_clifford, reversed(last[shared:])):
            closings.append(int(PRODUCT[closings[-1], nearest_clifford(from_key(key))]))
        return closings


def _weakest_frames(sizes: Sequence[Array], first_lengths: Array) -> list[int]:
    """The frame before each run of a ring of runs. `sizes` holds the size of each run's fields, for each C."""
    total = np.where(np.eye(24, dtype=bool), _TIE * first_lengths, np.inf)  # [the first frame, the present one]
    came_from = []
    for own in sizes[:-1]:
        paths = total[:, :, None] + own[_BETWEEN]
        came_from.append(paths.argmin(axis=1).astype(np.int8))
        total = paths.min(axis=1) + _TIE * LENGTH
    first, frame = divmod(int((total + sizes[-1][_BETWEEN.T]).argmin()), 24)
    frames = [frame]
    for earlier in reversed(came_from):
        frames.append(int(earlier[first, frames[-1]]))
    return frames[::-1]


def _last_clifford(last: _Run, boundary: _Run, clifford: int, frame: int) -> int:
    """The run between two steps is the tail of one and the head of the next. A wrong tail leaves both too large."""
    tails = dagger(CLIFFORDS) @ product_of(last)
    heads = dagger(CLIFFORDS[clifford]) @ product_of(boundary) @ dagger(tails)
    sizes = sizes_after(tails)[:, IDENTITY] + sizes_after(heads)[:, IDENTITY]
    return int((sizes + _TIE * CLOSING_LENGTH[PRODUCT[:, frame]]).argmin())


@functools.lru_cache(maxsize=2**14)
def _sizes(run: _Run) -> Array:
    return sizes_after(product_of(run))


@functools.lru_cache(maxsize=2**14)
def _is_fused(run: _Run) -> bool:
    general = sum(map(is_general, run))
    return general > 1 or general == len(run) == 1  # one among others may prepare or close


@functools.lru_cache(maxsize=2**14)
def _turns_and_clifford(run: _Run, clifford: int | None, is_fused: bool, begins: str) -> tuple[list[Turn], int]:
    if not is_fused:
        for moves_all in (True, False):
            written = _as_written(run, moves_all)
            if clifford in (None, written[1]):
                return written
    if clifford is None:
        clifford = int(_sizes(run).argmin())
    return euler_turns(dagger(CLIFFORDS[clifford]) @ product_of(run), begins), clifford


@functools.lru_cache(maxsize=2**14)
def _as_written(run: _Run, moves_all: bool) -> tuple[list[Turn], int]:
    """With the Clifford gates moved to the end: all of them, or only those that are no rotation about an axis."""
    turns, moved = [], IDENTITY
    for key in run:
        own, is_clifford, _ = gate_parts(key)
        clifford = IDENTITY
        if len(own) > 1 or (is_clifford and moves_all):
            clifford = int(nearest_clifford(from_key(key)))
            own = euler_turns(dagger(CLIFFORDS[clifford]) @ from_key(key))
        for letter, angle in own:
            sign, image = image_of(int(INVERSE[moved]), letter)
            turns.append((image, sign * angle))
        moved = int(PRODUCT[clifford, moved])
    return turns, moved


@functools.lru_cache(maxsize=2**14)
def _opening_and_turns(run: _Run) -> tuple[int, list[Turn]]:
    """A wire's first run as a Clifford gate and then the fewest rotations. The last may be a step's first field."""
    remainders = product_of(run) @ dagger(CLIFFORDS)
    nearest = np.argsort(_sizes(run))[:_NEAR_CLIFFORDS].tolist()
    return min(((clifford, euler_turns(remainders[clifford])) for clifford in nearest), key=lambda each: len(each[1]))


@functools.lru_cache(maxsize=2**14)
def _is_a_large_z_field(run: _Run) -> bool:
    sizes = _sizes(run)
    return abs(product_of(run)[0, 1]) < ROUNDING < sizes.min() < sizes[IDENTITY]


def _shared_gates(first: _Run, second: _Run) -> int:
    """For how long two runs have the same Clifford gates, and other rotations about the same axes."""
    kinds = (
        [key if gate_parts(key).is_clifford else dict(gate_parts(key).turns).keys() for key in run]
        for run in (first, second)
    )
    return sum(1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], zip(*kinds, strict=False)))


def _on(site: int, turns: Sequence[Turn]) -> list[Rotation]:
    return [Rotation(Word((site,), letter), angle) for letter, angle in turns]
