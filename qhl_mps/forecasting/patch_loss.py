"""f = -ln F between a circuit and its target's exact evolution, on one patch, by statevectors.

From the circuit's start, F = |z|^2 with z = <exact state|circuit's state>. On average, F = |tr(U_exact^+ U) / 2^n|^2,
which is |mean of z|^2 over a basis. On a larger patch, a few states of random phases stand for the basis.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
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
_ALMOST_ONE = 1 - 1e-15
# With more of either, the states would not stay in the cache.
_AMPLITUDES_OF_A_TASK, _TIMES_AT_ONCE = 2**14, 4


class PatchLoss(NamedTuple):
    """Each has the legs (step, own start or average)."""

    loss: Array
    whole: Array  # f of the patch, with nothing subtracted
    variance: Array  # from the random states


class PatchRun(NamedTuple):
    """How a patch is run."""

    entries: Sequence[StepEntry]
    reported: Sequence[int]  # the steps after which the loss is wanted, counted from 1
    amplitudes: float = 0  # that the random states should have in all. The variance goes as its inverse.
    seed: int = 0
    tell: Callable[[float], None] = lambda share: None  # hears what part of the steps is done


def state_count(rows: int, amplitudes: float) -> int:
    """For the average. With the start, they fill whole bundles. `rows` of them are a basis, and are exact."""
    return min(rows, LANES * math.ceil((amplitudes / rows + 1) / LANES) - 1)


def patch_loss(patch: PatchCircuit, run: PatchRun, rest: PatchCircuit | None = None) -> PatchLoss:
    """f(patch); or the first qubit's share, f(patch) - f(rest), where `rest` is the patch without it.

    Both terms take the same random states, so that most of their noise cancels.
    """
    rows = patch.rows
    states = np.column_stack([patch.start(), _states_for_the_average(rows, run)])
    at_once = max(LANES, _AMPLITUDES_OF_A_TASK // rows)
    batches = [states[:, first : first + at_once] for first in range(0, states.shape[1], at_once)]

    def losses(part: PatchCircuit) -> tuple[Array, Array]:
        found = parallel_map(lambda batch: _overlaps(part, run, batch), batches)
        overlaps, misses = (np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
        return _losses(overlaps, misses)

    (whole, by_state), *others = parallel_map(losses, [patch] if rest is None else [patch, rest])
    loss = whole
    if others:
        loss, by_state = whole - others[0][0], by_state - others[0][1]
    variance = np.zeros_like(loss)
    if (count := by_state.shape[1]) < rows:
        variance[:, AVERAGE] = by_state.var(axis=1, ddof=1) / count
    return PatchLoss(loss, whole, variance)


def start_loss(patch: PatchCircuit, run: PatchRun) -> Array:
    """f from the circuit's own start alone, by step."""
    _, misses = _overlaps(patch, run, patch.start()[:, None])
    return _minus_log(misses[:, 0])


def _states_for_the_average(rows: int, run: PatchRun) -> Array:
    count = state_count(rows, run.amplitudes)
    if count == rows:
        return np.eye(rows)
    quarter_turns = np.random.default_rng([run.seed, rows]).integers(4, size=(rows, count))
    return (np.array([1, 1j, -1, -1j]) / math.sqrt(rows))[quarter_turns]


def _overlaps(patch: PatchCircuit, run: PatchRun, states: Array) -> tuple[Array, Array]:
    """z and 1 - |z|^2, with the legs (reported step, state). The states may have an idle qubit as their highest."""
    circuit = bundled(states)
    # To the loops, the halves of a state in which an idle qubit is 0 and 1 are two states.
    parts = circuit.reshape(-1, patch.rows, LANES)
    exact = exact_states(bundled(states).reshape(parts.shape), patch.targets, run.entries, run.reported)

    shape = len(run.reported), len(circuit), LANES
    overlaps, misses = np.empty(shape, dtype=complex), np.empty(shape)
    for place, (done, step) in enumerate(itertools.pairwise([0, *run.reported])):
        for entry in run.entries[done:step]:
            stop_if_abandoned()
            rotate_bundles(parts, *patch.rotations[entry.rotations])
        fill_overlaps(overlaps[place], misses[place], next(exact).reshape(circuit.shape), circuit)
        run.tell(step / len(run.entries))
    count = states.shape[1]
    return overlaps.reshape(len(overlaps), -1)[:, :count], misses.reshape(len(misses), -1)[:, :count]


def exact_states(
    bundles: Array, targets: Sequence[Strings], entries: Sequence[StepEntry], reported: Sequence[int]
) -> Iterator[Array]:
    """After each reported step. Steps under one target share a series, which is far cheaper than one for each."""
    is_reported, tolerance = set(reported).__contains__, _STATE_ERROR / len(entries)
    for target, stretch in itertools.groupby(enumerate(entries, start=1), key=lambda pair: pair[1].target):
        hamiltonian = PatchHamiltonian(bundles.shape[1], *targets[target])
        durations = {step: entry.duration for step, entry in stretch}
        now, last = min(durations) - 1, max(durations)
        stops = [step for step in durations if is_reported(step) or step == last]
        for first in range(0, len(stops), _TIMES_AT_ONCE):
            stop_if_abandoned()
            steps = stops[first : first + _TIMES_AT_ONCE]
            times = [math.fsum(durations[step] for step in range(now + 1, stop + 1)) for stop in steps]
            found = hamiltonian.evolved(bundles, times, tolerance)
            yield from (state for step, state in zip(steps, found, strict=True) if is_reported(step))
            bundles, now = found[-1], steps[-1]


def _minus_log(infidelities: Array) -> Array:
    return (infidelities > _RESOLUTION) * -np.log1p(-np.minimum(infidelities, _ALMOST_ONE))


def _losses(overlaps: Array, misses: Array) -> tuple[Array, Array]:
    """f with the legs (step, own start or average), and what each state adds to the average's.

    1 - |mean z|^2 = mean of (1 - |z|^2) + mean of |z - mean z|^2, in which nothing cancels.
    """
    mean = overlaps[:, 1:].mean(axis=1, keepdims=True)
    by_state = misses[:, 1:] + abs(overlaps[:, 1:] - mean) ** 2
    losses = _minus_log(np.column_stack([misses[:, 0], by_state.mean(axis=1)]))
    average = losses[:, [AVERAGE]]
    return losses, (average > 0) * by_state * np.exp(average)  # d(-ln F) = d(1 - F) / F
