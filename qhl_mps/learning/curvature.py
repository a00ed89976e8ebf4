"""The loss's curvature, estimated on small exact chains. It steers the optimiser and measures identifiability."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..backends.exact.metric import StateMetric
from ..operators.ansatz import EdgeTerm, basis_ansatz
from ..operators.basis import Basis
from ..operators.chain import Chain
from ..operators.states import InitialState, ProductState

_OPEN_SITES = 10
_RING_DIMENSION = 750
_MOST_TERMS = 2500


def _ring_sites(period: int, mirror: bool) -> int:
    """The longest ring of whole periods whose symmetry sector is quick to diagonalise; 0 if there is none."""
    fitting = [n for n in range(period, 16, period) if 2**n * period / (n * (1 + mirror)) <= _RING_DIMENSION]
    return max(fitting, default=0)


def _stand_ins(chain: Chain, basis: Basis, state: InitialState, shortest: int) -> list[tuple[Chain, float]]:
    """Small chains, and the weights with which their metrics add up to the curvature per site."""
    if not chain.infinite and chain.length <= _OPEN_SITES:
        return [(chain, 1 / chain.length)]
    if not isinstance(state, ProductState):
        return []
    period = math.lcm(basis.unit_cell, len(state.kets))
    ring = _ring_sites(period, basis.mirror)
    if ring < shortest:
        return []
    if chain.boundary != "open":
        fits_itself = chain.periodic and chain.length <= ring and chain.length % period == 0
        return [(chain, 1 / chain.length)] if fits_itself else [(Chain(ring, "periodic"), 1 / ring)]
    # A ring alone misses directions that act only through the ends, so a short open chain supplies those.
    short = _OPEN_SITES - (_OPEN_SITES - chain.length) % period
    if short < shortest:
        return []
    return [(Chain(short, "open"), 1 / chain.length), (Chain(ring, "periodic"), (1 - short / chain.length) / ring)]


class Curvature:
    """The Gauss-Newton curvature at the target Hamiltonian.

    Where no small chain can stand in (a long cell, a user's own state, very many terms), it falls back on the
    short-time diagonal, and `measured` is false.
    """

    def __init__(
        self, chain: Chain, basis: Basis, edges: tuple[EdgeTerm, ...], target: Array, state: InitialState
    ) -> None:
        self.size = len(target)
        self.shares = np.asarray(basis_ansatz(chain, basis, edges).mixing.sum(axis=0)) / chain.length
        self.metrics = []
        if self.size <= _MOST_TERMS:
            for small, weight in _stand_ins(chain, basis, state, basis.support):
                ansatz = basis_ansatz(small, basis, () if small.periodic else edges)
                self.metrics.append((StateMetric(ansatz, target[: ansatz.size], state), weight))
        self.measured = bool(self.metrics)

    def at(self, times: Sequence[float]) -> Array:
        """At the last of `times`, reached through the earlier ones: a matrix if `measured`, else its diagonal."""
        if not self.measured:
            return self.shares * times[-1] ** 2 / (1 + times[-1])
        total = np.zeros((self.size, self.size))
        for metric, weight in self.metrics:
            for time in times:
                if time > metric.time:
                    metric.advance(time)
            part = metric.matrix()
            total[: len(part), : len(part)] += weight * part
        return total


def sensitivities(curvature: Array, stiffness: Array) -> Array:
    """The curvature of the loss along each coefficient, once the others have adjusted under the penalty.

    `stiffness` is the penalty's own curvature. A coefficient is pinned by the state where this exceeds it.
    """
    if curvature.ndim == 1:
        return np.full(len(curvature), np.nan)
    return np.maximum(1 / np.diag(np.linalg.inv(curvature + np.diag(stiffness))) - stiffness, 0)
