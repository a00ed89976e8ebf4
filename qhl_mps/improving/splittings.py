"""Published splittings of exp(-i t (A + B + ...)), for any number of layers.

A sweep runs through the layers once, forwards and backwards in turn, and lasts a share of the time. Two sweeps make a
stage, which has the gates of one second-order step. A splitting that was published for two layers,

    exp(a_1 A) exp(b_1 B) exp(a_2 A) ...,

has sweeps of the shares c_1 = a_1, c_2 = b_1 - c_1, c_3 = a_2 - c_2, ... In that form it keeps its order for any number
of layers (J. Ostmeyer, arXiv:2211.02691).
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array


class Splitting(NamedTuple):
    name: str
    order: int
    stages: int
    leading: tuple[float, ...]  # a_1, b_1, a_2, ...; the rest follows from the symmetry in time and from the sum

    def shares(self) -> Array:
        """Of its sweeps."""
        half = [0.0]
        for coefficient in self.leading:
            half.append(coefficient - half[-1])
        half = [*half[1:], 0.5 - sum(half)]
        return np.array(half + half[::-1])


_TRIPLE = 1 / (2 - 2 ** (1 / 3))
_FIVEFOLD = 1 / (4 - 4 ** (1 / 3))

SPLITTINGS = (
    # G. Strang, SIAM J. Numer. Anal. 5, 506 (1968)
    Splitting("Strang's second-order steps", 2, 1, ()),
    # I. P. Omelyan, I. M. Mryglod and R. Folk, Comput. Phys. Commun. 146, 188 (2002), and 151, 272 (2003)
    Splitting("Omelyan's two stages", 2, 2, (0.1931833275037836,)),
    Splitting("Omelyan's four stages", 4, 4, (0.1786178958448091, 0.7123418310626056, -0.06626458266981843)),
    Splitting(
        "Omelyan's five stages", 4, 5, (0.2750081212332419, -0.0844296195070715, -0.1347950099106792, 0.354900057157426)
    ),
    # E. Forest and R. D. Ruth, Physica D 43, 105 (1990)
    Splitting("Forest and Ruth's three stages", 4, 3, (_TRIPLE / 2, _TRIPLE)),
    # M. Suzuki, Phys. Lett. A 146, 319 (1990)
    Splitting("Suzuki's five stages", 4, 5, (_FIVEFOLD / 2, _FIVEFOLD, _FIVEFOLD, _FIVEFOLD)),
    # S. Blanes and P. C. Moan, J. Comput. Appl. Math. 142, 313 (2002)
    Splitting(
        "Blanes and Moan's six stages",
        4,
        6,
        (0.0792036964311957, 0.209515106613362, 0.353172906049774, -0.143851773179818, -0.0420650803577195),
    ),
    Splitting(
        "Blanes and Moan's ten stages",
        6,
        10,
        (
            *(0.0502627644003922, 0.148816447901042, 0.413514300428344, -0.132385865767784, 0.0450798897943977),
            *(0.067307604692185, -0.188054853819569, 0.432666402578175, 0.54196067845078),
        ),
    ),
)


def filled(splitting: Splitting, sweeps: int) -> Array:
    """The shares of so many sweeps: as many blocks of this splitting as fit, and then shorter splittings.

    Each block lasts in proportion to its stages. An odd sweep at the end has no share until it is tuned.
    """
    stages = sweeps // 2
    blocks = [splitting] * (stages // splitting.stages)
    while left := stages - sum(block.stages for block in blocks):
        # Forest and Ruth's has large errors, so it is no filling.
        fitting = (other for other in SPLITTINGS if other.stages <= left and other.stages != 3)
        blocks.append(max(fitting, key=lambda other: other.stages))
    return np.concatenate([*(block.shares() * block.stages / stages for block in blocks), np.zeros(sweeps % 2)])
