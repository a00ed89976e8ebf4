"""The normal form of a circuit, which no compiler changes.

Each run of gates on a pair is a block. It is one-qubit gates times exp(-i sum K_ij P_i P_j), with a real 3 by 3 matrix
K. Below pi/4 the smallest K is unique. All one-qubit gates are pushed to one end, and turn each K on the way:

    circuit = swaps, opening, blocks, frames.

Blocks on one pair merge across those that commute with them, and so a block and its inverse cancel.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation as SpatialRotation

from ...common.arrays import Array
from ...operators.actions import Gate
from ...operators.pairs import SWAP, swaps_for
from ...operators.pauli import PAULI
from ..clifford import as_key, from_key, on_sphere
from .cartan import coupling_matrix, split

DROPPED = 1e-4  # Qiskit's levels 2 and 3 drop a coupling that is smaller
_PARALLEL = 1e-8  # the squared angle up to which two axes are the same
_ONE = np.eye(2, dtype=complex)


@dataclass(eq=False)
class PairBlock:
    pair: tuple[int, int]  # in ascending order
    coupling: Array  # K
    places: list[int] = field(default_factory=list)  # of its gates in the circuit

    def axis(self, site: int) -> Array:
        """K K^T with a trace of 1. For a coupling along one axis n of this qubit, that is n n^T."""
        own = self.coupling if site == self.pair[0] else self.coupling.T
        square = (own @ own.T).ravel()
        return square / (square[::4].sum() or 1.0)

    def strengths(self) -> Array:
        return np.linalg.svd(self.coupling, compute_uv=False)

    def rank(self) -> int:
        return int((self.strengths() > DROPPED).sum())

    def is_clifford(self) -> bool:
        strengths = self.strengths()
        return bool((np.minimum(strengths, np.pi / 4 - strengths) < DROPPED).all())


class NormalForm:
    def __init__(self, sites: int) -> None:
        self.swaps: list[Gate] = []
        self.opening = [np.eye(3)] * sites
        self.blocks: dict[PairBlock, None] = {}  # in order of time
        self.frames = [np.eye(3)] * sites  # rotations of the Bloch sphere
        self.sources = list(range(sites))  # the wire that ends on each place; they differ once swaps are taken out
        self.has_found_swaps = False
        self._wires: list[list[PairBlock]] = [[] for _ in range(sites)]

    @classmethod
    def of(cls, gates: Sequence[Gate], sites: int, finds_swaps: bool = False) -> "NormalForm":
        """With all one-qubit gates in the opening, so that the blocks have the axes of the circuit's end.

        It is built from that end, as the inverse, so that the last blocks do not depend on how the circuit begins.
        """
        inverse = cls(sites)
        inverse.undo(gates, finds_swaps)
        form = cls(sites)
        form.has_found_swaps = inverse.has_found_swaps
        form.swaps = list(swaps_for(np.argsort(inverse.sources).tolist()))
        form.opening = [frame.T for frame in inverse.frames]
        form._insert_all(PairBlock(block.pair, -block.coupling, block.places) for block in reversed(inverse.blocks))
        return form

    def copy(self) -> "NormalForm":
        form = NormalForm(len(self.frames))
        form.swaps, form.opening, form.frames = self.swaps, self.opening, list(self.frames)
        form._insert_all(PairBlock(block.pair, block.coupling, block.places) for block in self.blocks)
        return form

    def gates(self) -> list[Gate]:
        blocks = (Gate(block.pair, coupling_matrix(block.coupling)) for block in self.blocks)
        return [*self.swaps, *_as_gates(self.opening), *blocks, *_as_gates(self.frames)]

    def by_pair(self, most: int) -> dict[tuple[int, int], list[Array]]:
        """The last few K of each pair, from the last, in the axes that the qubits have at the end."""
        couplings: dict[tuple[int, int], list[Array]] = defaultdict(list)
        for block in reversed(self.blocks):
            if len(own := couplings[block.pair]) < most:
                own.append(self.frames[block.pair[0]] @ block.coupling @ self.frames[block.pair[1]].T)
        return dict(couplings)

    def undo(self, gates: Sequence[Gate], finds_swaps: bool = False, to_cancel: bool = False) -> None:
        """Append the inverse of gates on one or two qubits."""
        for run in _runs_from_the_end(gates):
            sites = run.sites
            wires = [self.sources[site] for site in sites]
            key = as_key(run.matrix.conj().T)
            if len(sites) == 1:
                self.frames[wires[0]] = _on_sphere(key) @ self.frames[wires[0]]
                continue
            parts = split(key)
            if finds_swaps and parts.is_nearer_to_a_swap:
                parts = split(as_key(SWAP @ from_key(key)))
                self.sources[sites[0]], self.sources[sites[1]] = wires[::-1]
                self.has_found_swaps = True
            first, second = wires
            coupling = self.frames[first].T @ parts.coupling @ self.frames[second]
            self.frames[first] = parts.first @ self.frames[first]
            self.frames[second] = parts.second @ self.frames[second]
            pair, coupling = ((first, second), coupling) if first < second else ((second, first), coupling.T)
            if not _vanishes(coupling):
                self._append(PairBlock(pair, coupling, run.places), to_cancel)

    def _append(self, block: PairBlock, to_cancel: bool) -> None:
        earlier, between = self._earlier_on_its_pair(block)
        if earlier is None:
            return self._insert_all([block])
        old, new = earlier.coupling, block.coupling
        commute = _is_symmetric(old @ new.T) and _is_symmetric(old.T @ new)
        # A compiler may cancel the CX of two couplings across others. That leaves Clifford gates that belong together.
        is_worthwhile = to_cancel or commute or not between or _has_a_clifford_angle(block)
        goes_back = is_worthwhile and _passes(block, between)
        if not goes_back and not (is_worthwhile and _passes(earlier, between)):
            return self._insert_all([block])

        earlier.places = earlier.places + block.places
        earlier.coupling = old + new
        if not commute or np.vdot(earlier.coupling, earlier.coupling) > (np.pi / 4) ** 2:
            parts = split(as_key(coupling_matrix(new) @ coupling_matrix(old)))
            earlier.coupling = parts.coupling
            for site, turn in zip(block.pair, (parts.first, parts.second), strict=True):
                self.frames[site] = self.frames[site] @ turn
                for other in (other for own, other in between if own == site and goes_back):
                    other.coupling = turn.T @ other.coupling if site == other.pair[0] else other.coupling @ turn
        if not goes_back or _vanishes(earlier.coupling):
            self._remove(earlier)
            self._insert_all([] if _vanishes(earlier.coupling) else [earlier])
        return None

    def _earlier_on_its_pair(self, block: PairBlock) -> tuple[PairBlock | None, list[tuple[int, PairBlock]]]:
        """Also the blocks in between, each with the site that it shares."""
        between = []
        for site in block.pair:
            for earlier in reversed(self._wires[site]):
                if earlier.pair == block.pair:
                    break
                between.append((site, earlier))
            else:
                return None, []
        return earlier, between

    def _insert_all(self, blocks: Iterable[PairBlock]) -> None:
        for block in blocks:
            self.blocks[block] = None
            for site in block.pair:
                self._wires[site].append(block)

    def _remove(self, block: PairBlock) -> None:
        del self.blocks[block]
        for site in block.pair:
            wire = self._wires[site]
            del wire[next(place for place in reversed(range(len(wire))) if wire[place] is block)]


def _passes(block: PairBlock, between: Sequence[tuple[int, PairBlock]]) -> bool:
    """Two blocks that share one qubit commute only if both act along the same axis of it."""
    return all(block.axis(site) @ other.axis(site) > 1 - _PARALLEL for site, other in between)


def _is_symmetric(matrix: Array) -> bool:
    skew = matrix - matrix.T
    return bool(np.vdot(skew, skew) <= _PARALLEL * (np.vdot(matrix, matrix) + DROPPED**3))


def _vanishes(coupling: Array) -> bool:
    return bool(np.vdot(coupling, coupling) < DROPPED**2)


def _has_a_clifford_angle(block: PairBlock) -> bool:
    return bool(abs(np.vdot(block.coupling, block.coupling) - (np.pi / 4) ** 2) < DROPPED)


@functools.lru_cache(maxsize=2**14)
def _on_sphere(key: bytes) -> Array:
    return on_sphere(from_key(key))


def _as_gates(frames: Sequence[Array]) -> list[Gate]:
    quaternions = SpatialRotation.from_matrix(np.array(frames)).as_quat(scalar_first=True)
    return [
        Gate((site,), matrix) for site, matrix in enumerate(np.tensordot(quaternions * [1, -1j, -1j, -1j], PAULI, 1))
    ]


@dataclass
class _FusedRun:
    """Of a run of gates on one qubit or on one pair."""

    sites: tuple[int, ...]
    matrix: Array
    places: list[int] = field(default_factory=list)  # of its gates on both


def _runs_from_the_end(gates: Sequence[Gate]) -> list[_FusedRun]:
    runs: list[_FusedRun] = []
    latest: dict[int, _FusedRun] = {}
    fields: dict[int, Array] = {}  # on each wire, the product of the gates since the latest coupling
    for place in reversed(range(len(gates))):
        sites, matrix = gates[place]
        if len(sites) == 1:
            fields[sites[0]] = fields[sites[0]] @ matrix if sites[0] in fields else matrix
            continue
        run = latest.get(sites[0])
        if run is None or run is not latest.get(sites[1]):
            runs += (_FusedRun((site,), fields.pop(site)) for site in sites if site in fields)
            runs.append(_FusedRun(sites, matrix, [place]))
            latest[sites[0]] = latest[sites[1]] = runs[-1]
            continue
        first, second = (fields.pop(site, _ONE) for site in run.sites)
        both = (first[:, None, :, None] * second[:, None]).reshape(4, 4)  # a quick Kronecker product
        run.matrix = run.matrix @ both @ (matrix if sites == run.sites else SWAP @ matrix @ SWAP)
        run.places.append(place)
    return runs + [_FusedRun((site,), matrix) for site, matrix in fields.items()]
