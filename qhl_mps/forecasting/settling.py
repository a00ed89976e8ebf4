"""The loss of a circuit and its error: patches grow until those of three sizes in a row agree."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.progress import Show
from ..results.forecast_variables import AGREED, LEFT, OUT_OF_SIZES, OUT_OF_TIME, WHOLE
from .coverage import Coverage
from .cutting import CircuitArrays, MeanSpins
from .formula import TrotterCircuit
from .patch_loss import AVERAGE, OWN_START
from .patch_sum import PatchSet, SummedLoss, growing_patches, surrounded_loss, whole_loss
from .surroundings import mean_spins

SECONDS = 60.0
LARGEST_PATCH = 18
_SMALLEST_PATCH = 6
ALWAYS_WHOLE = 16  # qubits, which cost no more than three sizes of patch do
_COMPARED = 3  # sizes
# Sizes can agree by chance at one step. So they are also compared at these shares of its number.
_LOOKING_BACK = (0.8, 0.9, 1.0)

# Errors, as shares of the loss. The patches grow on for the smaller one only while that takes a few seconds.
SETTLED = 0.2
_AIM = 0.05
_CHEAP_PATCH, _CHEAP_WORK = 14, 2e8

# Mean spins stand for a few missing neighbours. If they multiply a patch's f by more than this, the error is theirs:
# a formula that is tuned to its target fails under fields that the target lacks. The bare patches then serve.
_FOREIGN = 2

# A patch's f is no longer additive once its F is under a tenth.
LEFT_THE_TARGET = math.log(10)


class Losses(NamedTuple):
    """Of all counted qubits together. Arrays have the legs (reported step, own start or average)."""

    loss: Array  # -ln F, or NaN where it is not known
    error: Array
    has_left: Array  # the circuit has left its target altogether, at this step or before
    patch_size: int
    ending: str  # why the patches grew no further

    def is_within(self, share: float) -> Array:
        """By step: no loss that is known has a larger error than this share of it."""
        return np.logical_not((self.error > share * self.loss).any(axis=1))

    def is_settled(self) -> Array:
        """By step."""
        is_lost = self.has_left & np.isnan(self.loss)
        return self.is_within(SETTLED) & ~is_lost.any(axis=1)


def show_nothing(share: float, text: str) -> None:
    pass


def settled_losses(
    arrays: CircuitArrays,
    reported: Sequence[int],
    seconds: float = SECONDS,
    show: Show = show_nothing,
    largest_patch: int = LARGEST_PATCH,
    smallest_patch: int = _SMALLEST_PATCH,
) -> Losses:
    """After the `reported` steps, counted from 1. The last decides when to stop, and asking for it alone is quicker.

    The three smallest sizes are always run. No further one is begun that is expected to end after `seconds`.
    """
    began, circuit = time.perf_counter(), arrays.circuit
    qubits = circuit.qubits if circuit.cell is None else math.inf
    if qubits <= min(ALWAYS_WHOLE, largest_patch):
        return _as_one_patch(arrays, reported, show)

    coverage, surroundings = Coverage(arrays), mean_spins(arrays)
    looked_at = np.ceil(np.outer(_LOOKING_BACK, reported)).astype(int)
    steps = np.unique(looked_at).tolist()
    sums: list[SummedLoss] = []
    found, seconds_per_work = None, 0.0
    for size in range(smallest_patch, largest_patch + 1, 2):
        patches = PatchSet(arrays, growing_patches(arrays, size))
        started = time.perf_counter()
        if found and found.ending == AGREED and patches.work() > _CHEAP_WORK:
            break
        # A larger patch has more terms and fits the cache less well, hence the 2.
        if found and started - began + 2 * seconds_per_work * patches.work() > seconds:
            return found._replace(ending=OUT_OF_TIME)
        if qubits <= min(size + 2, largest_patch):
            return _as_one_patch(arrays, reported, show)
        sums.append(_summed(patches, surroundings, steps, show, f"patches of {size} qubits"))
        seconds_per_work = (time.perf_counter() - started) / patches.work()
        if len(sums) < _COMPARED:
            continue
        found = _compared(sums[-_COMPARED:], np.searchsorted(steps, looked_at), coverage.of(patches.patches), size)
        found = _without_the_unknown(found, circuit, found.has_left)
        if found.is_within(SETTLED)[-1]:
            found = found._replace(ending=AGREED if found.is_settled()[-1] else LEFT)
            if found.ending == LEFT or found.is_within(_AIM)[-1] or size >= _CHEAP_PATCH:
                break
    assert found is not None, "the largest patch leaves three sizes to compare"
    return found


def _summed(patches: PatchSet, surroundings: MeanSpins, reported: Sequence[int], show: Show, text: str) -> SummedLoss:
    """Mean spins make up for a patch's border only in part, so half of what they change counts as error."""
    bare = patches.summed(reported, _telling(show, text))
    if not surroundings:
        return bare
    tell = _telling(show, f"{text}, in their surroundings")
    own, worst = surrounded_loss(patches.arrays, patches.patches, surroundings, reported, tell)
    if worst.max() > _FOREIGN * bare.worst_patch.max():
        return bare
    loss, error, worst_patch = (array.copy() for array in bare)
    loss[:, OWN_START], worst_patch[:, OWN_START] = own, worst
    error[:, OWN_START] = abs(own - bare.loss[:, OWN_START]) / 2
    return SummedLoss(loss, error, worst_patch)


def _telling(show: Show, text: str) -> Callable[[float], None]:
    return lambda share: show(share, text)


def _has_left(sums: Sequence[SummedLoss]) -> Array:
    worst = np.max([one.worst_patch for one in sums], axis=0)
    return np.logical_or.accumulate(worst > LEFT_THE_TARGET, axis=0)


def _as_one_patch(arrays: CircuitArrays, reported: Sequence[int], show: Show) -> Losses:
    """Exact, however small F is. Only random states cannot resolve a small F."""
    whole = whole_loss(arrays, reported, _telling(show, "the whole circuit"))
    has_left = _has_left([whole])
    found = Losses(whole.loss, whole.error, has_left, arrays.circuit.qubits, WHOLE)
    return _without_the_unknown(found, arrays.circuit, has_left & (whole.error > 0))


def _compared(sums: Sequence[SummedLoss], rows: Array, coverage: float, size: int) -> Losses:
    """The largest patches give the loss. Its error has three parts, which are added in squares.

    `rows` has the legs (look back, reported step), and says where the sums hold those steps.
    """
    largest, own_rows = sums[-1], rows[-1]
    loss = np.maximum(largest.loss, 0.0)
    spread = np.max([abs(one.loss - loss) for one in sums], axis=0)[rows].max(axis=0)
    unseen = loss[own_rows] * (1 / coverage - 1) if coverage else math.inf
    error = np.sqrt(spread**2 + unseen**2 + largest.error[own_rows] ** 2)
    return Losses(loss[own_rows], error, _has_left(sums)[own_rows], size, OUT_OF_SIZES)


def _without_the_unknown(found: Losses, circuit: TrotterCircuit, is_unknown: Array) -> Losses:
    is_asked = np.ones(2, dtype=bool)
    is_asked[OWN_START] = circuit.start is not None
    is_known = is_asked & ~is_unknown
    loss, error = np.where(is_known, found.loss, np.nan), np.where(is_known, found.error, np.nan)
    return found._replace(loss=loss, error=error, has_left=found.has_left & is_asked)


def leading_column(circuit: TrotterCircuit) -> int:
    """The loss by which a circuit is judged: from its own start, if that is a product state."""
    return AVERAGE if circuit.start is None else OWN_START
