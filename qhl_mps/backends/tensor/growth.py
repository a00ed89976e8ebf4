"""How large a bond should be during TDVP, and which directions to add to it.

One-site TDVP cannot leave the span of its bonds. So each bond keeps a margin of directions beyond those that
carry weight, and new ones are taken from where the Hamiltonian is about to move the state.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from .kernels import SiteOperator, absorb

EMPTY = 1e-13  # a direction with a smaller Schmidt value is noise, and is chosen anew


def bond_wanted(needed: int) -> int:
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


def widen(kept: Array, size: int, left: Array, tensor: Array, operator: SiteOperator, strengths: Array) -> Array:
    """Extend the isometry `kept` to `size` columns, by the directions most excited when the MPO acts on `tensor`."""
    rest = np.linalg.qr(kept, mode="complete")[0][:, kept.shape[1] :]
    if size < len(kept):
        excited = rest.conj().T @ absorb(left, tensor, operator)
        excited *= np.repeat(strengths, tensor.shape[2])
        rest = rest @ np.linalg.eigh(excited @ excited.conj().T)[1][:, kept.shape[1] - size :]
    return np.hstack([kept, rest])
