"""The Hamiltonian behind a circuit whose two-qubit blocks a compiler has rebuilt.

No single gate then means anything. But each block is still one-qubit gates times a small coupling, and carrying all the
one-qubit gates to the end leaves

    circuit = W ... exp(-i K_2) exp(-i K_1),

with one gate W on each qubit. If the qubit was prepared by V and has the field h, then W = exp(-i h) V, and a coupling
J that acts at the fraction t of the run appears as K, turned by exp(-i h t) V. So we try each Clifford gate as V, and
keep those that turn the K of each bond back into one and the same J.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation as SpatialRotation

from ..common.arrays import Array
from ..operators.actions import Gate
from ..operators.pairs import SWAP, nearest_product, on_pair
from ..operators.pauli import Word, word_on
from .clifford import one_qubit_cliffords
from .gate_parts import bloch_turn, exponent

_STRONGEST = 0.6  # of a block's coupling; a bare CX has pi/4
_FIELD_COST = 3e-4  # for each squared radian on the Bloch sphere: enough to break ties, too little to beat evidence
_MOST_SCATTER = 0.1  # the share of a bond's coupling that may fail to add up
_LEAST_SHARE = 0.03  # of the largest term; smaller ones are within the error of the method

_Bond = tuple[int, int]


class Blocks(NamedTuple):
    turns: list[Array]  # W, on the qubit where each wire ends
    couplings: dict[_Bond, Array]  # each K in order, as the 3 x 3 angles of XX, XY, ..., ZZ
    origins: list[int]  # the qubit where each wire started

    def strengths(self) -> Array:
        """The three angles of each block, which no change of basis alters."""
        return np.linalg.svd(np.concatenate([np.zeros((1, 3, 3)), *self.couplings.values()]), compute_uv=False)


class Estimate(NamedTuple):
    preparations: list[Array]  # V, on each qubit
    angles: dict[Word, float]  # roughly, the time times each coupling


def _two_qubit_blocks(gates: Sequence[Gate]) -> Iterator[Gate]:
    """The same circuit, with every run of gates on one pair of qubits multiplied up."""
    running: dict[int, Gate] = {}  # under both of its qubits
    for gate in gates:
        block = running.get(gate.sites[0])
        if block and set(gate.sites) <= set(block.sites):
            gate = Gate(block.sites, on_pair(gate, block.sites) @ block.matrix)
        elif len(gate.sites) == 1:
            yield gate
            continue
        else:
            for site in gate.sites:
                if ended := running.get(site):
                    del running[ended.sites[0]], running[ended.sites[1]]
                    yield ended
        running[gate.sites[0]] = running[gate.sites[1]] = gate
    yield from (block for site, block in running.items() if site == block.sites[0])


def as_blocks(gates: Sequence[Gate], sites: int) -> Blocks | None:
    """None if a gate has more than two qubits."""
    if any(len(gate.sites) > 2 for gate in gates):
        return None
    origins, turns = list(range(sites)), [np.eye(2, dtype=complex)] * sites
    found = []
    for qubits, matrix in _two_qubit_blocks(gates):
        if len(qubits) == 1:
            turns[qubits[0]] = matrix @ turns[qubits[0]]
            continue
        i, j = qubits
        total, wires = matrix @ np.kron(turns[i], turns[j]), (origins[i], origins[j])
        if nearest_product(SWAP @ total).missed < nearest_product(total).missed:
            # Routing has put a swap in the block.
            total = SWAP @ total
            origins[i], origins[j] = origins[j], origins[i]
            i, j = j, i
        turns[i], turns[j], _ = nearest_product(total)
        angles = exponent(np.kron(turns[i], turns[j]).conj().T @ total)
        found.append((wires, np.array([[angles.get(a + b, 0.0) for b in "XYZ"] for a in "XYZ"])))
    end_of, couplings = np.argsort(origins).tolist(), defaultdict(list)
    for (first, second), coupling in found:
        i, j = end_of[first], end_of[second]
        if abs(coupling).max() > 1e-6:
            couplings[min(i, j), max(i, j)].append(coupling if i < j else coupling.T)
    return Blocks(turns, {bond: np.array(each) for bond, each in sorted(couplings.items())}, origins)


class _Guesses:
    """For one qubit, each Clifford gate as V. The field may have turned it the short way, or the long way round."""

    def __init__(self, turn: Array) -> None:
        cliffords = one_qubit_cliffords()
        short = bloch_turn(turn @ cliffords.conj().transpose(0, 2, 1)).as_rotvec()
        axes = short / np.maximum(np.linalg.norm(short, axis=1, keepdims=True), 1e-12)
        self.preparations = np.concatenate([cliffords] * 3)
        self.fields = np.concatenate([short, short - 2 * np.pi * axes, short + 2 * np.pi * axes])  # Bloch angles
        self.prepared = bloch_turn(self.preparations).as_matrix()

    def frames(self, times: Array) -> Array:
        """exp(-i h t) V as a turn of the Bloch sphere, by guess and time."""
        turns = SpatialRotation.from_rotvec((self.fields[:, None] * times[:, None]).reshape(-1, 3)).as_matrix()
        return turns.reshape(len(self.fields), len(times), 3, 3) @ self.prepared[:, None]


def _times(couplings: Array, place: float = 0.5) -> Array:
    """When each block of a bond acts: each stands for a stretch of the run, and acts at `place` within it."""
    sizes = np.linalg.norm(couplings, axis=(1, 2))
    return (np.cumsum(sizes) - (1 - place) * sizes) / sizes.sum()


def _scatter(first: _Guesses, second: _Guesses, couplings: Array) -> Array:
    """For each pair of guesses: 0 if the bond's blocks all turn back into one J, and 1 if they cancel."""
    times = _times(couplings)
    total = np.tensordot(first.frames(times) @ couplings, second.frames(times), axes=([1, 3], [1, 3]))
    return 1 - (total**2).sum(axis=(1, 3)) / np.linalg.norm(couplings, axis=(1, 2)).sum() ** 2


def _tree_from(root: int, neighbours: dict[int, list[tuple[int, Array]]]) -> dict[int, tuple[int, Array]]:
    """For each qubit that the bonds reach, nearest first: its parent, and the scatter of the bond between them."""
    reached, branches = [root], {}
    for parent in reached:
        for child, scatter in neighbours[parent]:
            if child != root and child not in branches:
                reached.append(child)
                branches[child] = parent, scatter
    return branches


def _best_guesses(guesses: list[_Guesses], scatters: dict[_Bond, Array]) -> list[int]:
    """The guesses of least total cost, by dynamic programming along a tree of the bonds."""
    neighbours = defaultdict(list)
    for (i, j), scatter in scatters.items():
        neighbours[i].append((j, scatter))
        neighbours[j].append((i, scatter.T))
    costs = [_FIELD_COST * (each.fields**2).sum(axis=1) for each in guesses]
    chosen: dict[int, int] = {}
    for root in range(len(guesses)):
        if root in chosen:
            continue
        branches = _tree_from(root, neighbours)
        # From the leaves inwards, add to each guess the least that the branch beyond it can cost. Then choose outwards.
        for child, (parent, scatter) in reversed(branches.items()):
            costs[parent] = costs[parent] + (scatter + costs[child]).min(axis=1)
        chosen[root] = int(np.argmin(costs[root]))
        for child, (parent, scatter) in branches.items():
            chosen[child] = int(np.argmin(scatter[chosen[parent]] + costs[child]))
    return [chosen[site] for site in range(len(guesses))]


def _total_coupling(couplings: Array, *qubits: tuple[_Guesses, int]) -> Array:
    """The sum of a bond's blocks, each turned back by the chosen guesses for its two qubits."""
    # Within a step the fields may act before the couplings or after. The right order gives the plainest J.
    totals = []
    for place in np.linspace(0, 1, 9):
        left, right = (guesses.frames(_times(couplings, place))[chosen] for guesses, chosen in qubits)
        totals.append((left @ couplings @ right.transpose(0, 2, 1)).sum(axis=0))
    return min(totals, key=lambda total: abs(total).sum())


def estimate(blocks: Blocks) -> Estimate | None:
    """None if no Hamiltonian explains the blocks."""
    if not blocks.couplings or blocks.strengths().max() > _STRONGEST:
        return None
    guesses = [_Guesses(turn) for turn in blocks.turns]
    scatters = {(i, j): _scatter(guesses[i], guesses[j], each) for (i, j), each in blocks.couplings.items()}
    best = _best_guesses(guesses, scatters)
    if any(scatter[best[i], best[j]] > _MOST_SCATTER for (i, j), scatter in scatters.items()):
        return None
    angles: dict[Word, float] = {}
    for (i, j), couplings in blocks.couplings.items():
        total = _total_coupling(couplings, (guesses[i], best[i]), (guesses[j], best[j]))
        angles |= {word_on((i, j), "XYZ"[a] + "XYZ"[b]): float(angle) for (a, b), angle in np.ndenumerate(total)}
    for site, each in enumerate(guesses):
        angles |= {Word((site,), "XYZ"[a]): float(angle) / 2 for a, angle in enumerate(each.fields[best[site]])}
    least = _LEAST_SHARE * max(map(abs, angles.values()))
    preparations = [each.preparations[choice] for each, choice in zip(guesses, best, strict=True)]
    return Estimate(preparations, {word: angle for word, angle in angles.items() if abs(angle) > least})
