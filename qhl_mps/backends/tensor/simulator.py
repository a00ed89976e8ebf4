"""What the finite and the infinite MPS share: evolution through Gauss times, and its reverse rule.

With the ket psi(s) evolved forward from the initial state, and the bra phi(s) evolved back from the final one,

    d ln <phi(t)|psi(t)> = -i * integral from 0 to t of <phi(s)|dH|psi(s)> / <phi(s)|psi(s)> ds.

Both states stop at the Gauss times of that integral:

    ket   initial ->  s1 ->  s2 -> ... ->  sn -> evolved
    bra               s1 <-  s2 <- ... <-  sn <- final
"""

import copy
import functools
import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, Protocol, Self

import numpy as np

from ...common import limits
from ...common.arrays import Array
from ...common.threads import parallel_map, side_by_side
from ...operators.ansatz import Ansatz, Hamiltonian
from ...operators.chain import Chain
from ...operators.mpo import Layout, layout_of
from ..interface import Evaluate, Evaluation, S, Simulator
from .accuracy import Accuracy
from .environments import Insertions
from .pacing import mean_interval, step_noise, stops

STORED_BYTES = 2**30  # for the states that one gradient holds at a time

_insertions = functools.lru_cache(maxsize=4)(Insertions)


class EvolutionPlan(NamedTuple):
    """One evolution. The MPO and the times are in the simulator's own unit, but for the weights."""

    layout: Layout
    mpo: list[Array]
    pace: float  # about the mean interval
    intervals: Array  # from 0 through the Gauss times to the end
    weights: Array  # of those times in an integral
    accuracy: Accuracy


class Integrator(Protocol):
    """A state under way in TDVP, on a finite or on the infinite chain."""

    @property
    def tensors(self) -> Any: ...

    def advance(self, time: float) -> None: ...


class Walk(NamedTuple, Generic[S]):
    """The ket's tensors at the Gauss times, from the last to the first, and the state that it reached."""

    backwards: Iterator[Any]
    evolved: S


class TensorSimulator(Simulator[S]):
    """Inside, energies are measured in `unit` and times in its inverse, so that no constant depends on the user's."""

    position_of: tuple[int, ...] | None = None  # of each site in the MPS, where that is not the site's number
    relative_step_noise = 1.0  # against that of a finite chain's sweeps

    def __init__(self, chain: Chain, accuracy: Accuracy, unit: float) -> None:
        super().__init__(chain)
        self.accuracy, self.unit = accuracy, unit

    @abstractmethod
    def _start(self, state: S, plan: EvolutionPlan) -> Any:
        """An `Integrator` that starts from the state."""

    @abstractmethod
    def _finish(self, evolution: Any, start: S) -> S: ...

    @abstractmethod
    def _derivatives(self, insertions: Insertions, bras: Any, kets: Any) -> Array:
        """d(<bra|H|ket> / <bra|ket>) by the MPO's entries, for the `tensors` of two evolutions."""

    @abstractmethod
    def _is_faint(self, loss: float) -> bool:
        """Whether the overlap is so small that noise in the spare directions of the bonds could outweigh it."""

    @abstractmethod
    def _trimmed(self, tensors: Any) -> Any:
        """An evolution's `tensors` without those spare directions."""

    def refined(self, only: str | None = None) -> Self:
        return type(self)(self.chain, self.accuracy.refined(only), self.unit)

    def with_rough_gradients(self, harmless_gain: float) -> Self:
        rough = copy.copy(self)  # which reports to the same list of failures
        rough.accuracy = self.accuracy._replace(harmless_gain=harmless_gain)
        return rough

    def _layout(self, ansatz: Ansatz) -> Layout:
        return layout_of(ansatz, self.position_of)

    def _mpo(self, hamiltonian: Hamiltonian) -> list[Array]:
        layout = self._layout(hamiltonian.ansatz)
        return layout.tensors(layout.weights(hamiltonian.amplitudes / self.unit))

    def _plan(self, layout: Layout, entries: Array, time: float) -> EvolutionPlan:
        carries = layout.words >= 0
        amplitudes = np.where(carries, entries / self.unit, 0)
        mpo = layout.tensors(np.where(carries, amplitudes, entries))

        strength = _largest_strength(layout, amplitudes)
        crossing = math.sqrt(amplitudes**2 @ layout.spans / self.chain.length)
        pace = self.accuracy.step_share * mean_interval(self.accuracy.dt, strength, crossing)

        duration = time * self.unit
        limits.require_at_most("backend.dt", abs(duration) // pace, limits.SWEEPS, " sweeps in one evolution")
        times, weights = stops(duration, pace)
        accuracy = self.accuracy.with_step_noise(self.relative_step_noise * step_noise(times, strength))
        return EvolutionPlan(layout, mpo, pace, np.diff([0, *times, duration]), weights / self.unit, accuracy)

    def propagate(self, state: S, hamiltonian: Hamiltonian, time: float) -> S:
        layout = self._layout(hamiltonian.ansatz)
        plan = self._plan(layout, layout.weights(hamiltonian.amplitudes), time)
        evolution = self._start(state, plan)
        for interval in plan.intervals:
            evolution.advance(interval)
        return self._finish(evolution, state)

    def objective(self, ansatz: Ansatz, initial: S, final: S, time: float) -> Callable[[Array], Evaluation[S]]:
        layout = self._layout(ansatz)
        return self._differentiated(ansatz, layout, functools.partial(self._evaluate, layout, initial, final, time))

    def single_precision_objective(
        self, ansatz: Ansatz, initial: S, final: S, time: float
    ) -> Callable[[Array], Evaluation[S]]:
        """Only the gradient is less precise. The ket is evolved in full, so that its loss can be reported."""
        layout = self._layout(ansatz)
        evaluate = functools.partial(self._evaluate, layout, initial, final, time, single_precision=True)
        return self._differentiated(ansatz, layout, evaluate)

    def _differentiated(self, ansatz: Ansatz, layout: Layout, by_entries: Evaluate) -> Evaluate:
        """It is set up on first use, so that a fit that takes no gradient need not wait for jax."""

        @functools.cache
        def by_coefficients() -> Evaluate:
            from .autodiff import differentiate

            return differentiate(ansatz, layout, by_entries)

        return lambda coefficients: by_coefficients()(coefficients)

    def objective_without_jax(self, ansatz: Ansatz, initial: S, final: S, time: float) -> Evaluate:
        layout = self._layout(ansatz)
        carries = layout.words >= 0

        def evaluate(coefficients: Array) -> Evaluation[S]:
            found = self._evaluate(layout, initial, final, time, layout.weights(ansatz.at(coefficients).amplitudes))
            by_word = np.bincount(layout.words[carries], found.gradient[carries], len(ansatz.words))
            return Evaluation(found.loss, ansatz.mixing.T @ by_word, found.state)

        return evaluate

    def _evaluate(
        self, layout: Layout, initial: S, final: S, time: float, entries: Array, single_precision: bool = False
    ) -> Evaluation[S]:
        """The loss, and its derivatives by the MPO's entries."""
        plan = self._plan(layout, entries, time)

        def walk_ket() -> tuple[Walk[S], float]:
            kets = self._walk_forward(plan, initial)
            return kets, self.loss(final, kets.evolved)  # this thread starts at a small bond, so it has time to spare

        accuracy = plan.accuracy.in_single_precision() if single_precision else plan.accuracy
        backward = plan._replace(accuracy=accuracy.for_gradient())
        ahead, bras = side_by_side(walk_ket, lambda: self._walk_back(backward, final))
        kets, loss = ahead
        derivatives = self._log_derivatives(backward, bras, kets, trim=self._is_faint(loss))
        return Evaluation(loss, -2 * derivatives.real / self.chain.length, kets.evolved)

    def _walk_forward(self, plan: EvolutionPlan, initial: S) -> Walk[S]:
        """The earliest states are kept. If the later ones do not fit, they are regained by running back."""
        evolution = self._start(initial, plan)
        kept = _as_many_as_fit(_visit(evolution, plan.intervals[:-1]))
        for interval in plan.intervals[len(kept) :]:
            evolution.advance(interval)
        evolved = self._finish(evolution, initial)
        missing = -plan.intervals[: len(kept) : -1]
        regained = _visit(self._start(evolved, plan), missing) if len(missing) else iter(())
        return Walk(itertools.chain(regained, reversed(kept)), evolved)

    def _walk_back(self, plan: EvolutionPlan, final: S) -> tuple[list[Any], Iterator[Any]]:
        """The bra's tensors from the last Gauss time on: as many as fit, and the rest on demand."""
        rest = _visit(self._start(final, plan), -plan.intervals[:0:-1])
        return _as_many_as_fit(rest), rest

    def _log_derivatives(
        self, plan: EvolutionPlan, bras: tuple[list[Any], Iterator[Any]], kets: Walk[S], trim: bool
    ) -> Array:
        """d ln <phi|psi> by the MPO's entries. The Gauss times are summed from the last, a batch at a time."""
        insertions = _insertions(plan.layout, plan.accuracy.dtype)

        def integrand(node: tuple[float, Any, Any]) -> Array:
            weight, *pair = node
            return weight * self._derivatives(insertions, *(map(self._trimmed, pair) if trim else pair))

        bra_batch, later_bras = bras
        size, at_once = len(bra_batch), _times_at_once(plan, bra_batch[0])
        weights, total = iter(plan.weights[::-1]), np.zeros(insertions.size, dtype=complex)
        ket_batch = _take(kets.backwards, size)
        while bra_batch:
            nodes = list(zip(_take(weights, size), bra_batch, ket_batch, strict=True))
            for first in range(0, len(nodes), at_once):
                total += sum(parallel_map(integrand, nodes[first : first + at_once]))
            del nodes, bra_batch, ket_batch  # make room for the next batch
            bra_batch, ket_batch = side_by_side(lambda: _take(later_bras, size), lambda: _take(kets.backwards, size))
        return -1j * total


def _largest_strength(layout: Layout, amplitudes: Array) -> float:
    """The root of the sum of squared amplitudes on a site, on the two neighbours where its mean is largest."""
    squares_by_site = np.add.reduceat(amplitudes**2, layout.starts[:-1])
    pair = np.ones(min(2, len(squares_by_site)))
    return math.sqrt(np.convolve(squares_by_site, pair).max() / len(pair))


def _visit(evolution: Integrator, intervals: Iterable[float]) -> Iterator[Any]:
    for interval in intervals:
        evolution.advance(interval)
        yield evolution.tensors


def _as_many_as_fit(states: Iterator[Any]) -> list[Any]:
    """Take states until they fill half of STORED_BYTES."""
    kept, size = [], 0
    for tensors in states:
        kept.append(tensors)
        size += _bytes_in(tensors)
        if size >= STORED_BYTES / 2:
            break
    return kept


def _times_at_once(plan: EvolutionPlan, tensors: Any) -> int:
    """Each Gauss time under way holds the environments of half the channels, which many threads would multiply."""
    channels = max(map(len, plan.mpo))
    return max(2, 4 * STORED_BYTES // (channels * _bytes_in(tensors)))


def _bytes_in(tensors: Any) -> int:
    return tensors.nbytes if isinstance(tensors, np.ndarray) else sum(map(_bytes_in, tensors))


def _take(items: Iterator[Any], count: int) -> list[Any]:
    return list(itertools.islice(items, count))
