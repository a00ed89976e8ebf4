"""Gates, gauge moves and truncation on a finite MPS."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ....common.arrays import Array
from ....common.errors import InputError
from ....operators.actions import Gate
from ....operators.ansatz import Hamiltonian
from ....operators.pauli import rotation_matrix
from ....operators.states import mps_tensors
from ...compiling import quimb_tensor
from ..accuracy import Accuracy
from ..linalg import truncated_split

if TYPE_CHECKING:
    import quimb.tensor as qtn

_WIDEST_WINDOW = 4  # positions that a gate may span and still be contracted in one piece


def to_quimb(tensors: Sequence[Array]) -> "qtn.MatrixProductState":
    arrays = list(tensors)
    arrays[-1] = arrays[-1][..., 0]
    arrays[0] = arrays[0][0]
    return quimb_tensor().MatrixProductState(arrays, shape="lpr")


def layer_gates(hamiltonian: Hamiltonian, duration: float) -> list[Gate]:
    """exp(-i duration H) for commuting words, as one gate on each set of sites."""
    angles: dict[tuple[int, ...], list[tuple[str, float]]] = defaultdict(list)
    for word, amplitude in zip(hamiltonian.ansatz.words, hamiltonian.amplitudes.tolist(), strict=True):
        sites, letters = word.acting()
        angles[sites].append((letters, amplitude * duration))
    return [Gate(sites, _rotation(tuple(strings))) for sites, strings in angles.items()]


@functools.lru_cache(maxsize=64)
def _rotation(strings: tuple[tuple[str, float], ...]) -> Array:
    factors = (rotation_matrix(letters, angle) for letters, angle in strings)
    return functools.reduce(np.matmul, factors)


class Workpiece:
    """An MPS being changed: left-canonical before `centre`, right-canonical after it, and of norm 1."""

    def __init__(self, tensors: Iterable[Array], centre: int, discarded: float) -> None:
        self.tensors, self.centre, self.discarded = list(tensors), centre, discarded

    @classmethod
    def from_any_gauge(cls, tensors: Sequence[Array]) -> "Workpiece":
        work = cls(tensors, len(tensors) - 1, 0.0)
        work.move_centre(0)
        work.tensors[0] = _normalised(work.tensors[0])
        return work

    def move_centre(self, position: int) -> None:
        tensors = self.tensors
        for site in range(self.centre, position):
            isometry, rest = np.linalg.qr(tensors[site].reshape(-1, tensors[site].shape[2]))
            tensors[site] = isometry.reshape(len(tensors[site]), 2, -1)
            tensors[site + 1] = _join(rest, tensors[site + 1])
        for site in range(self.centre, position, -1):
            isometry, rest = np.linalg.qr(tensors[site].reshape(len(tensors[site]), -1).T)
            tensors[site] = isometry.T.reshape(-1, 2, tensors[site].shape[2])
            tensors[site - 1] = _join(tensors[site - 1], _normalised(rest.T))
        self.centre = position

    def window(self, positions: Sequence[int]) -> Array:
        """The sites from the first to the last of `positions` in one tensor, which holds the centre."""
        first, last = min(positions), max(positions)
        self.move_centre(min(max(self.centre, first), last))
        return functools.reduce(_join, self.tensors[first : last + 1])

    def apply(self, positions: Sequence[int], matrix: Array, accuracy: Accuracy) -> None:
        first, last = min(positions), max(positions)
        if first == last:
            self.tensors[first] = matrix @ self.tensors[first]
        elif last - first < _WIDEST_WINDOW:
            legs, front = [1 + position - first for position in positions], range(len(positions))
            window = np.moveaxis(self.window(positions), legs, front)
            rest = np.moveaxis((matrix @ window.reshape(len(matrix), -1)).reshape(window.shape), front, legs)
            for site in range(first, last):
                rest = self._split_off(site, rest.reshape(2 * len(rest), -1), accuracy)
            self.tensors[last], self.centre = rest.reshape(len(rest), 2, -1), last
        else:
            self._apply_far(positions, matrix, accuracy)

    def _split_off(self, site: int, matrix: Array, accuracy: Accuracy) -> Array:
        """Make a site's tensor from the rows of `matrix`, and return what remains. A full bond needs no SVD."""
        bond = self.tensors[site].shape[2]
        if len(matrix) <= bond:
            left, rest = np.eye(len(matrix), dtype=complex), matrix
        elif matrix.shape[1] <= bond:
            left, rest = np.linalg.qr(matrix)
        else:
            left, values, right, discarded = truncated_split(matrix, accuracy)
            rest, self.discarded = values[:, None] * right, self.discarded + discarded
        self.tensors[site] = left.reshape(len(matrix) // 2, 2, -1)
        return rest

    def _apply_far(self, positions: Sequence[int], matrix: Array, accuracy: Accuracy) -> None:
        """Apply the gate as an MPO, exactly, and then truncate the stretch that it spans."""
        first, last = min(positions), max(positions)
        self.move_centre(first)
        order = np.argsort(positions)
        ordered = matrix.reshape((2,) * 2 * len(order)).transpose(*order, *(order + len(order)))
        gate = quimb_tensor().MatrixProductOperator.from_dense(ordered, dims=2, cutoff=1e-14, cutoff_mode="rel")
        bond = 1
        factors = dict(zip(sorted(positions), _mpo_tensors(gate), strict=True))
        for site in range(first, last + 1):
            factor = factors.get(site, np.einsum("ab,st->abst", np.eye(bond), np.eye(2)))
            bond = factor.shape[1]
            product = np.einsum("abst,ltr->lasrb", factor, self.tensors[site])
            self.tensors[site] = product.reshape(-1, 2, bond * self.tensors[site].shape[2])
        self.move_centre(last)
        self._truncate_back_to(first, accuracy)

    def truncate(self, accuracy: Accuracy) -> None:
        self.move_centre(len(self.tensors) - 1)
        self._truncate_back_to(0, accuracy)

    def _truncate_back_to(self, position: int, accuracy: Accuracy) -> None:
        tensors = self.tensors
        for site in range(self.centre, position, -1):
            left, values, right, discarded = truncated_split(tensors[site].reshape(len(tensors[site]), -1), accuracy)
            tensors[site], tensors[site - 1] = (
                right.reshape(len(values), 2, -1),
                _join(tensors[site - 1], left * values),
            )
            self.discarded += discarded
        self.centre = position

    def reorder(self, position_of: Sequence[int], accuracy: Accuracy) -> None:
        """Move each site to its position by swapping neighbours."""
        swap = np.eye(4, dtype=complex)[[0, 2, 1, 3]]
        bound_for = list(position_of)
        while bound_for != sorted(bound_for):
            for site in range(len(bound_for) - 1):
                if bound_for[site] > bound_for[site + 1]:
                    self.apply((site, site + 1), swap, accuracy)
                    bound_for[site : site + 2] = bound_for[site + 1], bound_for[site]


def from_vector(vector: Array, site_at: Sequence[int]) -> Workpiece:
    if len(site_at) == 1:
        return Workpiece.from_any_gauge([vector.reshape(1, 2, 1)])
    ordered = vector.reshape((2,) * len(site_at)).transpose(site_at).ravel()
    mps = quimb_tensor().MatrixProductState.from_dense(ordered, dims=2, cutoff=1e-15, cutoff_mode="rel")
    return Workpiece.from_any_gauge(mps_tensors(mps))


def _mpo_tensors(mpo: "qtn.MatrixProductOperator") -> list[Array]:
    mpo.permute_arrays("lrud")
    arrays = list(mpo.arrays)
    return [arrays[0][None], *arrays[1:-1], arrays[-1][:, None]]


def _join(left: Array, right: Array) -> Array:
    product = left.reshape(-1, len(right)) @ right.reshape(len(right), -1)
    return product.reshape(*left.shape[:-1], *right.shape[1:])


def _normalised(array: Array) -> Array:
    norm = np.linalg.norm(array)
    if not norm:
        raise InputError("state: the MPS has norm zero")
    return array / norm
