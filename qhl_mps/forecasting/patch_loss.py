"""f = -ln F between a circuit and its target's exact evolution, on one patch, by statevectors.

From the circuit's start, F = |z|^2 with z = <exact state|circuit's state>. On average, F = |tr(U_exact^+ U) / 2^n|^2,
which is |mean of z|^2 over a basis. On a larger patch, a few states of random phases stand for the basis.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..backends.exact.lanes import LANES
from ..backends.exact.patch_runs import PatchHamiltonian, bundled, fill_overlaps, rotate_bundles
from ..common.arrays import Array
from ..common.threads import parallel_map, stop_if_abandoned
from .cutting import PatchCircuit, StepEntry, Strings

OWN_START, AVERAGE = 0, 1  # along the last leg of a loss

_STATE_ERROR = 1e-10  # that the exact evolution may gather over all steps
_RESOLUTION = (100 * _STATE_ERROR) ** 2  # a smaller f is not told from 0
_AMPLITUDES_OF_A_TASK = 2**14  # so that its states stay in the cache


class PatchLoss(NamedTuple):
    """Each has the legs (step, own start or average)."""

    loss: Array
    whole: Array  # f of the patch, with nothing subtracted
    variance: Array  # from the random states


class PatchRun(NamedTuple):
    """How a patch is run."""

    entries: Sequence[StepEntry]
    reported: Sequence[int]  # the steps after which the loss is wanted, counted from 1
    amplitudes: float  # that the random states should have in all. The variance goes as its inverse.
    seed: int
    tell: Callable[[float], None] = lambda share: None  # hears what part of the steps is done


def state_count(rows: int, amplitudes: float) -> int:
    """For the average. With the start, they fill whole bundles. `rows` of them are a basis, and are exact."""
    return min(rows, LANES * math.ceil((amplitudes / rows + 1) / LANES) - 1)


def patch_loss(patch: PatchCircuit, run: PatchRun, *, less_the_rest: bool) -> PatchLoss:
    """f(patch); or the first qubit's share, f(patch) - f(patch without that qubit).

    Both terms take the same random states, so that most of their noise cancels.
    """
    rows = len(patch.start)
    states = np.column_stack([patch.start, _states_for_the_average(rows, run)])
    at_once = max(LANES, _AMPLITUDES_OF_A_TASK // rows)
    batches = [states[:, first : first + at_once] for first in range(0, states.shape[1], at_once)]

    def losses(rows_acted_on: int) -> tuple[Array, Array]:
        found = parallel_map(lambda batch: _overlaps(patch, run, batch, rows_acted_on), batches)
        overlaps, misses = (np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
        return _losses(overlaps, misses)

    (whole, by_state), *rest = parallel_map(losses, [rows, rows // 2] if less_the_rest else [rows])
    loss = whole
    if rest:
        loss, by_state = whole - rest[0][0], by_state - rest[0][1]
    variance = np.zeros_like(loss)
    if (count := by_state.shape[1]) < rows:
        variance[:, AVERAGE] = by_state.var(axis=1, ddof=1) / count
    return PatchLoss(loss, whole, variance)


def _states_for_the_average(rows: int, run: PatchRun) -> Array:
    count = state_count(rows, run.amplitudes)
    if count == rows:
        return np.eye(rows)
    quarter_turns = np.random.default_rng([run.seed, rows]).integers(4, size=(rows, count))
    return (np.array([1, 1j, -1, -1j]) / math.sqrt(rows))[quarter_turns]


def _overlaps(patch: PatchCircuit, run: PatchRun, states: Array, rows: int) -> tuple[Array, Array]:
    """z and 1 - |z|^2, with the legs (reported step, state). Only the lowest `rows` rows' qubits are acted on."""
    circuit, exact = bundled(states), bundled(states)
    # To the loops, the halves of a state in which an idle qubit is 0 and 1 are two states.
    circuit_parts, exact_parts = circuit.reshape(-1, rows, LANES), exact.reshape(-1, rows, LANES)
    rotations = [strings.below(rows) for strings in patch.rotations]
    evolution = _TargetEvolution(exact_parts, patch.targets, _STATE_ERROR / len(run.entries))

    shape = len(run.reported), len(circuit) * LANES
    overlaps, misses = np.empty(shape, dtype=complex), np.empty(shape)
    done = 0
    for place, step in enumerate(run.reported):
        for entry in run.entries[done:step]:
            stop_if_abandoned()
            rotate_bundles(circuit_parts, *rotations[entry.rotations])
            evolution.add(entry)
        evolution.catch_up()
        fill_overlaps(overlaps[place], misses[place], exact, circuit)
        done = step
        run.tell(done / len(run.entries))
    return overlaps[:, : states.shape[1]], misses[:, : states.shape[1]]


class _TargetEvolution:
    """Steps under one target are put off until their state is needed, since one long series is the cheaper."""

    def __init__(self, bundles: Array, targets: Sequence[Strings], tolerance: float) -> None:
        self.bundles, self.targets, self.tolerance = bundles, targets, tolerance
        self.target: int | None = None
        self.hamiltonian: PatchHamiltonian | None = None
        self.owed: list[float] = []  # durations

    def add(self, entry: StepEntry) -> None:
        if entry.target != self.target:
            self.catch_up()
            rows = self.bundles.shape[1]
            self.target = entry.target
            self.hamiltonian = PatchHamiltonian(rows, *self.targets[entry.target].below(rows))
        self.owed.append(entry.duration)

    def catch_up(self) -> None:
        if self.hamiltonian and self.owed:
            self.hamiltonian.evolve(self.bundles, math.fsum(self.owed), self.tolerance)
        self.owed.clear()


def _losses(overlaps: Array, misses: Array) -> tuple[Array, Array]:
    """f with the legs (step, own start or average), and what each state adds to the average's.

    1 - |mean z|^2 = mean of (1 - |z|^2) + mean of |z - mean z|^2, in which nothing cancels.
    """
    mean = overlaps[:, 1:].mean(axis=1, keepdims=True)
    by_state = misses[:, 1:] + abs(overlaps[:, 1:] - mean) ** 2
    infidelities = np.column_stack([misses[:, 0], by_state.mean(axis=1)])
    infidelities = np.minimum(infidelities, 1 - 1e-15)
    is_resolved = infidelities > _RESOLUTION
    return is_resolved * -np.log1p(-infidelities), is_resolved[:, 1:] * by_state / (1 - infidelities[:, 1:])
