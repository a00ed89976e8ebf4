"""What the finite and the infinite MPS share: evolution through Gauss times, and its reverse rule."""

import functools
import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, Self

import jax
import numpy as np

from ...arrays import Array
from ...operators.ansatz import Ansatz, Hamiltonian
from ...operators.chain import Chain
from ...operators.mpo import Layout, layout_of
from ...threads import side_by_side, stop_if_abandoned
from ..interface import Evaluation, S, Simulator, gauss_nodes
from .autodiff import differentiate
from .environments import Insertions
from .linalg import Accuracy
from .pacing import mean_interval

STORED_BYTES = 2**30  # for the states that one gradient holds at a time

_insertions = functools.lru_cache(maxsize=4)(Insertions)


class _Plan(NamedTuple):
    mpo: list[Array]
    pace: float  # the mean interval, at most
    intervals: Array  # from 0 through the Gauss times to the end
    weights: Array  # of those times in an integral


class Evolution(Protocol):
    @property
    def tensors(self) -> Any: ...

    def advance(self, time: float) -> None: ...


class TensorSimulator(Simulator[S]):
    position_of: tuple[int, ...] | None = None  # of each site in the MPS, where that is not the site's number

    def __init__(self, chain: Chain, accuracy: Accuracy) -> None:
        super().__init__(chain)
        self.accuracy = accuracy

    @abstractmethod
    def _start(self, state: S, mpo: Sequence[Array], pace: float) -> Any:
        """An `Evolution` of the state under the MPO."""

    @abstractmethod
    def _finish(self, evolution: Any, start: S) -> S: ...

    @abstractmethod
    def _derivatives(self, insertions: Insertions, bras: Any, kets: Any) -> Array:
        """d(<bra|H|ket> / <bra|ket>) by the MPO's entries, for the `tensors` of two evolutions."""

    def refined(self) -> Self:
        return type(self)(self.chain, self.accuracy.refined())

    def _layout(self, ansatz: Ansatz) -> Layout:
        return layout_of(ansatz, self.position_of)

    def _mpo(self, hamiltonian: Hamiltonian) -> list[Array]:
        layout = self._layout(hamiltonian.ansatz)
        return layout.tensors(layout.weights(hamiltonian.amplitudes))

    def _plan(self, layout: Layout, entries: Array, time: float) -> _Plan:
        """Gauss times suit the gradient's integral, and they crowd at the start, where the bonds change fastest."""
        squares = np.add.reduceat(np.where(layout.words >= 0, entries, 0) ** 2, layout.starts[:-1])
        strength = math.sqrt(np.convolve(squares, np.full(min(2, len(squares)), 1.0)).max() / min(2, len(squares)))
        pace = mean_interval(self.accuracy.dt, strength)
        times, weights = gauss_nodes(0, time, math.ceil(abs(time) / pace - 1e-9) + 2)
        return _Plan(layout.tensors(entries), pace, np.diff([0, *times, time]), weights)

    def _evolve(self, state: S, plan: _Plan) -> S:
        evolution = self._start(state, plan.mpo, plan.pace)
        for interval in plan.intervals:
            evolution.advance(interval)
        return self._finish(evolution, state)

    def propagate(self, state: S, hamiltonian: Hamiltonian, time: float) -> S:
        layout = self._layout(hamiltonian.ansatz)
        return self._evolve(state, self._plan(layout, layout.weights(hamiltonian.amplitudes), time))

    def objective(self, ansatz: Ansatz, initial: S, final: S, time: float) -> Callable[[Array], Evaluation[S]]:
        layout = self._layout(ansatz)
        return differentiate(ansatz, layout, functools.partial(self._evaluate, layout, initial, final, time))

    def _evaluate(self, layout: Layout, initial: S, final: S, time: float, entries: Array) -> Evaluation[S]:
        """d ln <phi(t)|psi(t)> = -i * integral of d<phi(s)|H|psi(s)> / <phi(s)|psi(s)> over s.

        psi runs forward from `initial` and phi back from `final`. Each keeps as many states as fit in its half of
        STORED_BYTES. Beyond that phi goes on in batches, and psi's missing states are regained by running it back.
        """
        mpo, pace, intervals, weights = self._plan(layout, entries, time)
        forward, backward = self._start(initial, mpo, pace), self._start(final, mpo, pace)
        steps_back = iter(-intervals[:0:-1])

        def run_forward() -> tuple[list[Any], S, float]:
            kept = _keep(forward, iter(intervals[:-1]))
            for interval in intervals[len(kept) :]:
                forward.advance(interval)
            evolved = self._finish(forward, initial)
            return kept, evolved, self.loss(final, evolved)  # this lane starts at a small bond, so it has time to spare

        ahead, bras = side_by_side(run_forward, lambda: _keep(backward, steps_back))
        early_kets, evolved, loss = ahead
        missing = -intervals[: len(early_kets) : -1]
        late_kets = _visit(self._start(evolved, mpo, pace), missing) if len(missing) else iter(())
        walks = _visit(backward, steps_back), itertools.chain(late_kets, reversed(early_kets))
        insertions = _insertions(layout, self.accuracy.dtype)
        batch, kets, total = len(bras), _take(walks[1], len(bras)), np.zeros(len(entries), dtype=complex)
        for first in range(0, len(weights), batch):
            if first:
                bras, kets = side_by_side(*(functools.partial(_take, walk, batch) for walk in walks))
            total += self._integrate(insertions, weights[::-1][first : first + batch], bras, kets)
        return Evaluation(loss, -2 * total.imag / self.chain.length, evolved)

    def _integrate(self, insertions: Insertions, weights: Array, bras: Sequence[Any], kets: Sequence[Any]) -> Array:
        def every_other(first: int) -> Array:
            total = np.zeros(insertions.size, dtype=complex)
            for node in range(first, len(weights), 2):
                stop_if_abandoned()
                total += weights[node] * self._derivatives(insertions, bras[node], kets[node])
            return total

        return np.add(*side_by_side(lambda: every_other(0), lambda: every_other(1)))


def _visit(evolution: Evolution, intervals: Iterable[float]) -> Iterator[Any]:
    for interval in intervals:
        evolution.advance(interval)
        yield evolution.tensors


def _keep(evolution: Evolution, intervals: Iterator[float]) -> list[Any]:
    """Advance until the states passed fill half of STORED_BYTES."""
    kept, size = [], 0
    for tensors in _visit(evolution, intervals):
        kept.append(tensors)
        size += sum(array.nbytes for array in jax.tree.leaves(tensors))
        if size >= STORED_BYTES / 2:
            break
    return kept


def _take(walk: Iterator[Any], count: int) -> list[Any]:
    return list(itertools.islice(walk, count))
