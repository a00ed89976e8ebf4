"""The channels of an MPO in the order of their weight, so that rough work can leave out the last ones.

A channel's weight is the root of the summed squares of the amplitudes of all words that pass through it. A learned
Hamiltonian has a few heavy channels, those of the target, and many light ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....common.arrays import Array
from ....operators.mpo import FINISHED, NOT_STARTED
from ..environments import flip_mpo
from ..growth import channel_strengths


class RankedMPO(NamedTuple):
    tensors: list[Array]
    tails: list[Array]  # [bond][k]: the weight of its last k + 1 channels together. Bond n precedes site n.

    def flipped(self) -> "RankedMPO":
        return RankedMPO(flip_mpo(self.tensors), self.tails[::-1])


def ranked(mpo: Sequence[Array]) -> RankedMPO:
    """The same operator, without the channels of no weight. NOT_STARTED and FINISHED stay first, and in no tail."""
    to_the_right = channel_strengths(mpo, NOT_STARTED, FINISHED)[:-1]
    to_the_left = channel_strengths(flip_mpo(mpo), FINISHED, NOT_STARTED)[:-1][::-1]
    at_an_end = np.zeros(2)
    orders, tails = [], []
    for weights in (at_an_end, *map(np.multiply, to_the_left, to_the_right), at_an_end):
        heaviest_first = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        orders.append([NOT_STARTED, FINISHED, *heaviest_first])
        tails.append(np.sqrt(np.cumsum(weights[heaviest_first[::-1]] ** 2)))
    tensors = [tensor[left][:, right] for tensor, left, right in zip(mpo, orders, orders[1:], strict=False)]
    return RankedMPO(tensors, tails)
