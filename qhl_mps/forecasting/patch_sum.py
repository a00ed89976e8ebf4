"""-ln F of a whole circuit, as a sum over patches of one size.

Add the qubits one at a time. What qubit k adds to -ln F depends mostly on its surroundings, so

    -ln F = sum over k of [ f(patch) - f(patch without k) ],

where the patch is k and its neighbourhood among the qubits that were added before it.
"""

import heapq
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..backends.exact.patch import Patch
from ..common.arrays import Array
from ..common.threads import parallel_map
from ..operators.graph import CouplingGraph
from .cutting import CircuitArrays, MeanSpins, alike_patches
from .patch_loss import AVERAGE, OWN_START, PatchLoss, PatchRun, patch_loss, start_loss, state_count

Found = TypeVar("Found")
Tell = Callable[[float], None]  # hears what part of the work is done

# Of all random states together. The average then has a noise of about 2 sqrt(size / amplitudes), under 2%.
_AMPLITUDES = 2**17
_SHARE_PATCH = 9  # qubits: on a square lattice, one and the ring around it


class SummedLoss(NamedTuple):
    """Each has the legs (step, own start or average)."""

    loss: Array
    error: Array  # as far as patches of this one size show it, such as the noise of the random states
    worst_patch: Array  # the largest f of any patch


def order_of_adding(graph: CouplingGraph) -> list[int]:
    """Next comes the qubit that is most strongly coupled to those before it. So they stay one compact piece."""
    pull = [0.0] * graph.qubits
    # A piece is begun at its most weakly coupled qubit, which is an end or a corner.
    queue = [(0.0, sum(near.values()), qubit) for qubit, near in enumerate(graph.strengths)]
    heapq.heapify(queue)
    added: dict[int, None] = {}
    while queue:
        *_, qubit = heapq.heappop(queue)
        if qubit in added:
            continue
        added[qubit] = None
        for other, strength in graph.strengths[qubit].items():
            pull[other] += strength
            heapq.heappush(queue, (-pull[other], sum(graph.strengths[other].values()), other))
    return list(added)


def growing_patches(arrays: CircuitArrays, size: int) -> list[Patch]:
    """One for each counted qubit, which is its first. The cells of an infinite chain must all be added alike."""
    circuit = arrays.circuit
    order = order_of_adding(arrays.graph) if circuit.cell is None else range(circuit.qubits)
    added: set[int] = set()
    patches = []
    for qubit in order:
        if qubit in circuit.counted:
            patches.append(Patch(arrays.graph.neighbourhood([qubit], size, among=added)))
        added.add(qubit)
    return patches


class PatchSet:
    """Patches, of which those that are alike are run once."""

    def __init__(self, arrays: CircuitArrays, patches: Sequence[Patch], amplitudes: float = _AMPLITUDES) -> None:
        self.arrays, self.patches = arrays, patches
        self.amplitudes_of_each = amplitudes / len(patches)
        self.kinds = alike_patches(arrays, patches)

    def work(self) -> float:
        """The amplitudes to be evolved, times the rotations of a qubit. The time goes as this, roughly."""
        depth = 1 + self.arrays.repeats[self.arrays.step_numbers].sum() / self.arrays.circuit.qubits
        sizes = ((2 ** len(self.patches[kind[0]]), self.amplitudes_of_each * len(kind)) for kind in self.kinds)
        return float(depth) * sum(rows * (1 + state_count(rows, amplitudes)) for rows, amplitudes in sizes)

    def shares(self, reported: Sequence[int], tell: Tell) -> list[PatchLoss]:
        """Of the first qubit of each kind."""

        def share(kind: list[int]) -> PatchLoss:
            run = PatchRun(self.arrays.entries, reported, self.amplitudes_of_each * len(kind), seed=kind[0])
            patch = self.patches[kind[0]]
            rest = self.arrays.cut(Patch(patch.sites[1:])) if len(patch) > 1 else None
            return patch_loss(self.arrays.cut(patch), run, rest)

        return _each_kind(share, self.kinds, tell)

    def summed(self, reported: Sequence[int], tell: Tell) -> SummedLoss:
        shares = self.shares(reported, tell)
        counts = np.array([len(kind) for kind in self.kinds])[:, None, None]
        loss = (counts * [share.loss for share in shares]).sum(axis=0)
        variance = (counts**2 * [share.variance for share in shares]).sum(axis=0)
        return SummedLoss(loss, np.sqrt(variance), np.max([share.whole for share in shares], axis=0))


def surrounded_loss(
    arrays: CircuitArrays, patches: Sequence[Patch], surroundings: MeanSpins, reported: Sequence[int], tell: Tell
) -> tuple[Array, Array]:
    """From the circuit's own start, with mean spins around each patch. By step: -ln F, and the largest f."""
    rests = [Patch(patch.sites[1:]) for patch in patches if len(patch) > 1]
    pieces, signs = [*patches, *rests], np.repeat([1, -1], [len(patches), len(rests)])
    kinds = [kind for kind in alike_patches(arrays, pieces, surroundings) if signs[kind].sum()]
    run = PatchRun(arrays.entries, reported)
    losses = np.array(_each_kind(lambda kind: start_loss(arrays.cut(pieces[kind[0]], surroundings), run), kinds, tell))
    counts = np.array([signs[kind].sum() for kind in kinds])[:, None]
    return (counts * losses).sum(axis=0), losses.max(axis=0)


def _each_kind(work: Callable[[list[int]], Found], kinds: list[list[int]], tell: Tell) -> list[Found]:
    finished: list[list[int]] = []

    def work_and_tell(kind: list[int]) -> Found:
        found = work(kind)
        finished.append(kind)
        tell(len(finished) / len(kinds))
        return found

    return parallel_map(work_and_tell, kinds)


def whole_loss(arrays: CircuitArrays, reported: Sequence[int], tell: Tell) -> SummedLoss:
    """The circuit as one patch. Nothing is subtracted, so fewer random states serve."""
    run = PatchRun(arrays.entries, reported, _AMPLITUDES / 2, seed=0, tell=tell)
    found = patch_loss(arrays.cut(Patch(range(arrays.circuit.qubits))), run)
    return SummedLoss(found.loss, np.sqrt(found.variance), found.whole)


def qubit_weights(arrays: CircuitArrays, tell: Tell) -> Array:
    """Each counted qubit's part of the final -ln F: how much a patch all around it loses when it is taken out.

    The terms of the sum above would not do. They blame the later of two qubits for all that the pair does wrong.
    """
    circuit = arrays.circuit
    patches = [Patch(arrays.graph.neighbourhood([qubit], _SHARE_PATCH)) for qubit in circuit.counted]
    column, amplitudes = (AVERAGE, _AMPLITUDES / 8 * len(patches)) if circuit.start is None else (OWN_START, 1)
    around = PatchSet(arrays, patches, amplitudes)
    weights = np.zeros(len(patches))
    for kind, share in zip(around.kinds, around.shares([len(circuit.steps)], tell), strict=True):
        weights[kind] = max(share.loss[0, column], 0.0)
    return weights / weights.sum() if weights.any() else np.full(len(patches), 1 / len(patches))
