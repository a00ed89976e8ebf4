"""Environments, built on the kernels. Work from the right is the same work on the flipped chain."""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array
from ...operators.mpo import Layout
from ...operators.pauli import PAULI
from .kernels import SiteOperator, absorb, sparse_operator

_TRACE_WITH_PAULI = PAULI.transpose(2, 1, 0).reshape(4, 4)  # from a flattened 2 by 2 matrix, for each letter


def flip(tensor: Array) -> Array:
    return np.ascontiguousarray(tensor.transpose(2, 1, 0))


def flip_chain(tensors: Sequence[Array]) -> list[Array]:
    return [flip(tensor) for tensor in reversed(tensors)]


def flip_mpo(tensors: Sequence[Array]) -> list[Array]:
    return [tensor.transpose(1, 0, 2, 3) for tensor in reversed(tensors)]


def as_right(environment: Array) -> Array:
    """A left environment of the flipped chain, as a right environment of the chain itself."""
    return np.ascontiguousarray(environment.transpose(1, 2, 0))


def boundary(channels: int, channel: int, dtype: type = complex) -> Array:
    environment: Array = np.zeros((1, channels, 1), dtype=dtype)
    environment[0, channel, 0] = 1
    return environment


def extend(left: Array, bra: Array, ket: Array, operator: SiteOperator) -> Array:
    """The left environment one site further on."""
    grown = np.conj(bra.reshape(-1, bra.shape[2]), dtype=left.dtype).T @ absorb(left, ket, operator)
    return grown.reshape(bra.shape[2], -1, ket.shape[2])


def transfer(matrix: Array, bra: Array, ket: Array) -> Array:
    """The same without an operator, on a matrix (bra, ket)."""
    return bra.reshape(-1, bra.shape[2]).conj().T @ (matrix @ ket.reshape(len(ket), -1)).reshape(-1, ket.shape[2])


def squared(tensor: Array) -> Array:
    """The MPO tensor of H^2."""
    left, right = tensor.shape[:2]
    return np.einsum("abst,cdtu->acbdsu", tensor, tensor).reshape(left**2, right**2, 2, 2)


class Insertions:
    """Derivatives of <bra|H|ket> / <bra|ket> by the entries of an MPO that carry amplitudes.

    Only beginnings of words lie left of such an entry, and only endings right of it. These halves of the MPO do
    not depend on the amplitudes, and each has the identity as its first channel.
    """

    def __init__(self, layout: Layout, dtype: type) -> None:
        self.dtype = dtype
        self.size = len(layout.words)
        self.reach = layout.longest // 2
        sites = list(zip(layout.tensors(np.ones(self.size)), layout.before, layout.before[1:], strict=False))
        self.beginnings = [sparse_operator(tensor[left][:, right], dtype) for tensor, left, right in sites]
        endings = flip_mpo([tensor[~left][:, ~right] for tensor, left, right in sites])
        self.endings = [sparse_operator(tensor, dtype) for tensor in endings]  # on the flipped chain
        self.entries = []
        for position, (_, left, right) in enumerate(sites):
            entries = np.arange(*layout.starts[position : position + 2])
            entries = entries[layout.words[entries] >= 0]
            rows, columns = np.cumsum(left)[layout.lefts[entries]] - 1, np.cumsum(~right)[layout.rights[entries]] - 1
            self.entries.append((entries, (rows, columns, layout.letters[entries])))

    def insert(self, derivatives: Array, position: int, left: Array, bra: Array, ket: Array, right: Array) -> None:
        """Fill in one site's derivatives, given its environments of beginnings and (flipped) of endings."""
        bra, ket = bra.astype(self.dtype, copy=False), ket.astype(self.dtype, copy=False)
        # Both have the legs (bra on the left, channel and site, ket on the right).
        from_left = (left.reshape(-1, len(ket)) @ ket.reshape(len(ket), -1)).reshape(len(bra), -1, ket.shape[2])
        from_right = bra.conj().reshape(-1, len(right)) @ right.reshape(len(right), -1)
        from_right = from_right.reshape(len(bra), -1, ket.shape[2])
        # Legs: (left channel, site of the ket, site of the bra, right channel).
        pairs = _middle_first(from_left) @ _middle_first(from_right).T
        by_letter = pairs.reshape(left.shape[1], 4, right.shape[1]).transpose(0, 2, 1) @ _TRACE_WITH_PAULI
        entries, where = self.entries[position]
        with np.errstate(divide="ignore", invalid="ignore"):
            derivatives[entries] = by_letter[where] / by_letter[0, 0, 0]


def _middle_first(tensor: Array) -> Array:
    return tensor.transpose(1, 0, 2).reshape(tensor.shape[1], -1)
