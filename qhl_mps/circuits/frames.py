"""Which axes a wire has at each of its couplings, and where its evolution ends.

A wire's frame F is the Clifford gate that has changed its basis by that point: a coupling written along P acts along
F^dagger P F. Each run is C r, and takes the frame from F to C F:

    entry --[F1]-- C r --[F2]-- C r --[F1]-- C r --[F2]-- tail, closing
                          boundary

The frames are the same in every step. So the changes of basis cancel within one, and a Clifford gate that does not
cancel stays among the rotations r. The cheapest frames are found by the Viterbi algorithm.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..operators.pauli import PAULI, rotation_matrix
from . import prices
from .clifford import from_key
from .compilers import HADAMARD
from .gate_parts import Turn, gate_parts
from .runs import (
    IDENTITY,
    INVERSE,
    KEEPS_Z,
    PRODUCT,
    Run,
    counts_and_sizes,
    dagger,
    nearest_clifford,
    run_of,
)


def _price_list(textbook: Sequence[Array], price: tuple[float, float]) -> Array:
    listed = np.full(24, price[1])
    listed[nearest_clifford(np.array(textbook))] = price[0]
    listed[IDENTITY] = 0.0
    return listed


_RX, _RY = ([rotation_matrix(letter, sign * math.pi / 4) for sign in (1, -1)] for letter in "XY")
_Y_ONTO_Z = HADAMARD @ np.diag([1, -1j])
_ONTO_Z = [HADAMARD, _Y_ONTO_Z, *_RX, *_RY]
PREPARING = _price_list([PAULI[1], HADAMARD, HADAMARD @ PAULI[1], *_RY], prices.PREPARING)
CLOSING = _price_list(_ONTO_Z, prices.CLOSING)
_CHANGING_BASIS = _price_list(_ONTO_Z, prices.CHANGING_BASIS)
_CHANGING_BASIS[nearest_clifford(_Y_ONTO_Z)] = prices.CHANGING_BASIS_TWICE
NONE_ALLOWED = np.where(np.arange(24) == IDENTITY, 0.0, np.inf)

BETWEEN = PRODUCT[:, INVERSE].T  # [F, G] is the C that takes the frame F to G


class Ending(Enum):
    """Which part of the last run belongs to the last step, as its tail. The rest is the closing."""

    NO_CLOSING = auto()  # all of it
    AS_WRITTEN = auto()  # the gates that the earlier steps have there too
    CLIFFORD = auto()  # all but a Clifford gate, which may be fused with the tail
    ANY_GATE = auto()  # the closing hides the tail, which is taken to be a whole boundary run


class Frames(NamedTuple):
    frames: tuple[int, ...]  # at each coupling of a period
    tail: tuple[Turn, ...]
    basis_price: float

    def changes(self) -> int:
        return sum(frame != earlier for earlier, frame in itertools.pairwise(self.frames))


class WireRuns(NamedTuple):
    entry: Run
    inner: tuple[frozenset[Run], ...]  # after each coupling of a period but the last, over all the periods
    boundaries: frozenset[Run]  # between the periods
    last_boundary: Run | None
    last: Run
    rewritten: bool  # see Diagram


@functools.lru_cache(maxsize=4096)
def cheapest_frames(runs: WireRuns, ending: Ending, may_prepare: bool) -> Frames | None:
    """None if the written gates allow none."""
    last, closing_prices = _tail_and_closing(runs, ending)
    # Where the runs were rewritten, the frames are no longer those of any textbook.
    basis_prices = np.minimum(_CHANGING_BASIS, prices.CHANGING_BASIS[0]) if runs.rewritten else _CHANGING_BASIS
    basis_prices = basis_prices / (len(runs.inner) + 1)

    # total[first frame, present frame], and for each coupling the frames that led there.
    total = np.where(np.eye(24, dtype=bool), basis_prices, np.inf)
    if runs.last_boundary is None:
        # A single step need not return to its first frame, so one row will do.
        total = (basis_prices + _entry_prices(runs.entry, ending, may_prepare))[None]
    came_from = []
    for alike in runs.inner:
        paths = total[:, :, None] + _mean_prices(alike)[BETWEEN]
        came_from.append(paths.argmin(axis=1).astype(np.int8))
        total = paths.min(axis=1) + basis_prices

    # whole[first frame, last frame, the C of the last run]
    whole = total[:, :, None] + closing_prices[PRODUCT.T] + _tail_prices(runs, last)
    first, frame, clifford = map(int, np.unravel_index(whole.round(9).argmin(), whole.shape))
    if not np.isfinite(whole[first, frame, clifford]):
        return None
    frames = [frame]
    for earlier in reversed(came_from):
        frames.append(int(earlier[first, frames[-1]]))
    return Frames(tuple(frames[::-1]), tuple(last.turns(clifford, frame)), float(basis_prices[frames].sum()))


def _mean_prices(runs: frozenset[Run]) -> Array:
    return functools.reduce(np.add, (run.prices for run in runs)) / len(runs)


def _entry_prices(entry: Run, ending: Ending, may_prepare: bool) -> Array:
    """For each first frame. Whether a closing is worth another preparation is left to the circuit as a whole."""
    if ending is not Ending.NO_CLOSING:
        return np.zeros(24)
    preparing = PREPARING if may_prepare else NONE_ALLOWED
    return (entry.prices + preparing[PRODUCT[INVERSE]]).min(axis=1)


def _tail_prices(runs: WireRuns, last: Run) -> Array:
    """A boundary run is the tail of one step and the head of the next. A wrong tail leaves both too large."""
    if runs.last_boundary is None:
        return last.prices
    _, head_sizes = counts_and_sizes(runs.last_boundary.remainders[:, None] @ dagger(last.remainders))
    parted = prices.RADIAN * (last.turned + head_sizes)
    # The boundary's own size is within that of its two parts.
    boundary = _mean_prices(runs.boundaries) - prices.RADIAN * runs.last_boundary.sizes
    return (boundary[:, None] + parted)[BETWEEN.T]


def _tail_and_closing(runs: WireRuns, ending: Ending) -> tuple[Run, Array]:
    """A run that is the tail and then a Clifford gate, and the price of that gate."""
    last, boundary = runs.last, runs.last_boundary
    if ending is Ending.CLIFFORD:
        # The simplest frames win here. Whether they are worth their closing is left to the circuit as a whole.
        return last, np.where(prices.CLOSING[0] < CLOSING, np.inf, CLOSING / 100)
    if ending is Ending.ANY_GATE and boundary:
        return boundary, np.zeros(24)
    if ending is Ending.AS_WRITTEN and boundary:
        return run_of(last.keys[: _shared_gates(last, boundary)], last.fused), NONE_ALLOWED
    if ending is Ending.AS_WRITTEN:
        return last, np.where(_written_closings(last), np.minimum(CLOSING, prices.CLOSING[0]), np.inf)
    return last, NONE_ALLOWED


def _shared_gates(last: Run, boundary: Run) -> int:
    """How many gates of the last run belong to the step."""
    pairs = zip(last.keys, boundary.keys, strict=False)
    shared = sum(1 for _ in itertools.takewhile(lambda pair: _same_kind(*pair), pairs))
    # Clifford gates that keep the Z axis change no measurement. They are left from changes of basis.
    rest = run_of(last.keys[shared:], True)
    return len(last.keys) if KEEPS_Z[rest.counts == 0].any() else shared


def _same_kind(first: bytes, second: bytes) -> bool:
    """The same Clifford gate, or other rotations about the same axis."""
    one, other = gate_parts(first), gate_parts(second)
    if not one.turns or not other.turns:
        return not (one.is_clifford or other.is_clifford)
    if one.is_clifford and other.is_clifford:
        return bool(nearest_clifford(from_key(first)) == nearest_clifford(from_key(second)))
    return one.is_clifford == other.is_clifford and dict(one.turns).keys() == dict(other.turns).keys()


def _written_closings(last: Run) -> Array:
    """Which Clifford gates are the product of the last few gates of a run, and change the measurement."""
    is_written = np.zeros(24, dtype=bool)
    product = IDENTITY
    for key in itertools.takewhile(lambda key: gate_parts(key).is_clifford, reversed(last.keys)):
        product = PRODUCT[product, nearest_clifford(from_key(key))]
        is_written[product] = not KEEPS_Z[product]
    is_written[IDENTITY] = True
    return is_written
