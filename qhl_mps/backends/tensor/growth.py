"""How large a bond should be during TDVP, and which directions it should hold.

One-site TDVP cannot leave the span of its bonds. So beside the directions that carry weight, a bond needs those into
which the Hamiltonian is about to move the state.
"""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array
from .kernels import SiteOperator, absorb


def bond_wanted(needed: int) -> int:
    """With a margin to grow into."""
    return needed + max(4, needed // 4)


def channel_strengths(mpo: Sequence[Array], start: int, end: int) -> list[Array]:
    """For the bond after each site, the size of what the rest of the MPO will multiply each channel by.

    Finished terms count for nothing. They act on one side only, which needs no bond, and they grow with the chain:
    a direction chosen for them would take up spurious weight, more per site the longer the chain.
    """
    squares = np.eye(mpo[-1].shape[1])[end]
    strengths = []
    for tensor in reversed(mpo):
        strengths.append(np.sqrt(squares) * (np.arange(len(squares)) != end))
        squares = (np.abs(tensor) ** 2).sum(axis=(2, 3)) / 2 @ squares
        squares[start] = 0
    return strengths[::-1]


def excitation(left: Array, tensor: Array, operator: SiteOperator, strengths: Array) -> Array:
    """What the MPO makes of a centre tensor, as the matrix (left bond, site) by (channel, right bond)."""
    excited = absorb(left, tensor, operator)
    excited *= np.repeat(strengths.astype(excited.dtype), tensor.shape[2])
    return excited


def widen(kept: Array, size: int, excited: Array) -> Array:
    """Extend the isometry `kept` to `size` columns, by the directions that are most excited."""
    rest = np.linalg.qr(kept, mode="complete")[0][:, kept.shape[1] :]
    if size < len(kept):
        outside = rest.conj().T @ excited
        rest = rest @ np.linalg.eigh(outside @ outside.conj().T)[1][:, kept.shape[1] - size :]
    return np.hstack([kept, rest])
