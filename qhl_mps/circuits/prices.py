"""The one criterion that chooses between decompositions: the length of the description that each gives of a circuit.

Many decompositions make exactly the same gates. The one that was meant is taken to be the one that is quickest to
write down. So everything that a description must state has a price, and the cheapest description wins. The prices have
no unit. They rank what people and compilers write, and tests/circuits/test_random_circuits.py checks that ranking.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..operators.actions import Rotation
from ..operators.pauli import Word
from .clifford import ROUNDING
from .rotations import angles_by_word, distinct_steps, largest_angle, relative_sizes, totals

# The steps. What repeats is paid for once.
TERM = 3.0  # each word of the target
KIND = 0.5  # each kind of coupling, such as ZZ, for each qubit
RAMP = 2.5  # steps that change, for each qubit
PLACE = 2.5  # each rotation in the pattern of a step
ANGLE = 2.0  # each angle, again whenever it changes
RADIAN = 6.0  # the size of each angle, since Trotter steps are small
KINK = 1.5  # a ramp that bends by as much as its largest angle

# A rotation before or after the steps.
UNLIKE_THE_STEPS = 2.5  # it is outsized, or a barrier sets it apart
LIKE_THE_STEPS = 9.0  # more than it would cost within them

# A Clifford gate on one qubit, as (one that textbooks use there, any other).
PREPARING = (1.0, 3.0)
CHANGING_BASIS = (1.5, 8.5)  # for the couplings of a qubit, on average
CHANGING_BASIS_TWICE = 5.0  # H S^dagger, which textbooks use and compilers do not
CLOSING = (1.0, 9.0)  # so a closing gate that no textbook has is rather put down to the changes of basis
UNMEASURED = 6.0  # a factor on CLOSING, if no measurement follows

# Departures from the gates as they stand.
CLIFFORD_GATE = 6.0  # each one in a step that is taken for a change of basis
REWRITTEN = (10.0, 3.0)  # each qubit whose steps are taken to be spelled differently: by a person, and by a compiler
FUSED = 0.25  # each qubit whose gates are multiplied up and taken apart again
OVERRULED = (4.0, 1.0)  # each qubit whose evolution does not end where it was written to: beside RZZ, and beside CX
BARRIER = -1.0  # each qubit at a barrier that begins or ends the steps
OFF_THE_MODEL = 20.0  # each qubit, times the distance between the directions of the target and the user's model

DOUBT = 1.2  # a rival that costs less than this more, for each qubit on which it differs, is nearly as good

SMOOTH = 0.1  # the kinks of a ramp that leave no question about where its steps are
OUTSIZED = 2.0  # times the largest angle of the steps
SMALL = math.pi / 8 + ROUNDING  # up to this angle, the Clifford gate nearest to a rotation is the identity


def of_rotations(count: Any, size: Any) -> Any:
    """The price of `count` rotations in a step, whose angles have the total size `size`. Both may be arrays."""
    return (PLACE + ANGLE) * count + RADIAN * size


def outside_the_steps(angle: float, largest: float, set_apart: bool) -> float:
    """The price of a rotation that prepares or closes, if the steps' angles are up to `largest`."""
    if set_apart or abs(angle) > OUTSIZED * largest:
        return UNLIKE_THE_STEPS
    return like_the_steps(angle)


def like_the_steps(angle: float) -> float:
    return LIKE_THE_STEPS + RADIAN * abs(angle)


def of_steps(steps: Sequence[list[Rotation]], pattern: int, fused: bool, compiled: bool) -> float:
    """The price of steps that repeat a pattern of so many rotations.

    `fused` says that one-qubit gates were multiplied up and taken apart again, and `compiled` that this is expected.
    """
    different = distinct_steps(steps)
    words = {word for step in different for word, _ in step}
    qubits = len({site for word in words for site in word.sites})
    kinds = len({word.letters for word in words if len(word.sites) > 1})
    price = TERM * len(words) + KIND * kinds * qubits + PLACE * pattern
    if relative_sizes(different) is None:
        bends = kinks(steps)
        price += RAMP * qubits + KINK * bends.sum()
        if bends.max() < SMOOTH:
            different = [different[0], different[-1]]  # a smooth ramp is told by its ends
    else:
        different = [min(different, key=largest_angle)]
    before: dict[Word, list[float]] = {word: [] for word in words}
    for step in different:
        now = angles_by_word(step)
        changed = [now.get(word, [0.0]) for word in now.keys() | before.keys() if now.get(word) != before.get(word)]
        sizes = _sizes(np.array(list(itertools.chain.from_iterable(changed))), fused, compiled)
        price += ANGLE * sum(len(set(angles)) for angles in changed) + RADIAN * sizes.sum()
        before = now
    return price


def _sizes(angles: Array, fused: bool, compiled: bool) -> Array:
    if compiled:
        return abs(angles)
    if fused:
        return 2 * abs(angles)  # fusing always makes angles smaller, which is then no evidence
    return abs(angles - math.pi * np.round(angles / math.pi))  # someone may well write a turn the long way round


def is_regular(steps: Sequence[list[Rotation]]) -> bool:
    """Whether the steps are equal, or differ only in size, or change smoothly."""
    return relative_sizes(distinct_steps(steps)) is not None or kinks(steps).max() < SMOOTH


def kinks(steps: Sequence[list[Rotation]]) -> Array:
    """For each word, the largest second difference of its angle from step to step, over the largest angle."""
    by_step = [totals(step) for step in steps]
    words = list(dict.fromkeys(itertools.chain.from_iterable(by_step)))
    angles = np.array([[step.get(word, 0.0) for word in words] for step in by_step])
    bends = abs(np.diff(angles, n=2, axis=0)).max(axis=0, initial=0.0)
    return bends / np.maximum(abs(angles).max(axis=0), ROUNDING)
