"""Local density matrices of a finite MPS, and shots drawn from it."""

from collections.abc import Sequence

import numpy as np

from ....common.arrays import Array
from .tebd import Workpiece

_NUDGE = 0.01  # the most that one window's gate moves the state: first order holds, and TDVP still resolves it
_SHOTS_AT_ONCE = 2**14


def density_matrix(work: Workpiece, positions: Sequence[int]) -> Array:
    """Of the given positions, the first of which is the highest bit."""
    first, last = min(positions), max(positions)
    work.move_centre(first)
    # Legs: (positions kept so far, what is traced out, bond). The left of the centre is an isometry, as is its right.
    block = np.eye(len(work.tensors[first]), dtype=complex)[None]
    for position in range(first, last + 1):
        kept, traced = block.shape[:2]
        block = np.tensordot(block, work.tensors[position], 1)
        if position in positions:
            block = block.transpose(0, 2, 1, 3).reshape(2 * kept, traced, -1)
        else:
            block = _squeezed(block.reshape(kept, 2 * traced, -1))
    rows = block.reshape((2,) * len(positions) + (-1,))
    rows = rows.transpose(*np.argsort(np.argsort(positions)), len(positions)).reshape(2 ** len(positions), -1)
    return rows @ rows.conj().T


def _squeezed(block: Array) -> Array:
    """The traced leg need not be larger than the other two together."""
    kept, traced, bond = block.shape
    if traced <= kept * bond:
        return block
    triangle = np.asarray(np.linalg.qr(block.transpose(1, 0, 2).reshape(traced, -1), mode="r"))
    return triangle.reshape(-1, kept, bond).transpose(1, 0, 2)


def nudges(densities: Array, operators: Array) -> tuple[float, Array]:
    """A small eps, and the matrix 1 + eps (O - <O>) for each window."""
    identity = np.eye(operators.shape[1])
    centred = operators - np.einsum("wab,wba->w", densities, operators).real[:, None, None] * identity
    spread = np.sqrt(abs(np.einsum("wab,wba->w", densities @ centred, centred)).max())
    # The second bound is for operators that are large where the state has no weight.
    eps = _NUDGE / (max(spread, _NUDGE * np.linalg.norm(centred, 2, axis=(1, 2)).max()) or 1.0)
    return eps, identity + eps * centred


def sample(work: Workpiece, rotations: Array, shots: int, generator: np.random.Generator) -> Array:
    """Bits (setting, shot, position). Each position is drawn in turn, given the ones before it."""
    work.move_centre(0)
    settings = np.repeat(np.arange(len(rotations)), shots)
    bits = np.empty((len(settings), len(work.tensors)), dtype=np.uint8)
    for first in range(0, len(settings), _SHOTS_AT_ONCE):
        batch = slice(first, first + _SHOTS_AT_ONCE)
        each = np.arange(len(settings[batch]))
        left = np.ones((len(each), 1), dtype=complex)  # (shot, bond)
        for position, tensor in enumerate(work.tensors):
            branches = rotations[settings[batch], position] @ np.tensordot(left, tensor, 1)  # (shot, outcome, bond)
            weights = (abs(branches) ** 2).sum(axis=2)
            outcome = (generator.random(len(each)) * weights.sum(axis=1) < weights[:, 1]).astype(np.uint8)
            left = branches[each, outcome] / np.sqrt(weights[each, outcome])[:, None]
            bits[batch, position] = outcome
    return bits.reshape(len(rotations), shots, -1)
