"""The loss's curvature, estimated on small exact chains. It steers the optimiser and measures identifiability."""

import math

import numpy as np

from ..arrays import Array
from ..backends.exact.metric import StateMetric
from ..operators.ansatz import EdgeTerm, basis_ansatz
from ..operators.basis import Basis
from ..operators.chain import Chain
from ..operators.states import InitialState, ProductState

_OPEN_SITES = 8
_RING_DIMENSION = 300
_MOST_TERMS = 1500


def _ring_sites(period: int, mirror: bool) -> int:
    """The longest ring of whole periods whose symmetry sector is quick to diagonalise; 0 if there is none."""
    fitting = [n for n in range(period, 16, period) if 2**n * period / (n * (1 + mirror)) <= _RING_DIMENSION]
    return max(fitting, default=0)


def _stand_ins(chain: Chain, basis: Basis, state: InitialState, edges: tuple[EdgeTerm, ...]) -> list[tuple[Chain, float]]:
    """Small chains, and the weights with which their metrics add up to the curvature per site."""
    if not chain.infinite and chain.length <= _OPEN_SITES:
        return [(chain, 1 / chain.length)]
    if not isinstance(state, ProductState):
        return []
    period = math.lcm(basis.unit_cell, len(state.kets))
    shortest = max([basis.support, *(edge.depth + len(edge.letters) for edge in edges)])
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
    """The Gauss-Newton curvature of the loss.

    Where no small chain can stand in (a long cell, a user's own state, very many terms) it is a rough diagonal.
    """

    def __init__(self, chain: Chain, basis: Basis, edges: tuple[EdgeTerm, ...], state: InitialState) -> None:
        self.words_per_site = np.asarray(basis_ansatz(chain, basis, edges).mixing.sum(axis=0)) / chain.length
        stand_ins = _stand_ins(chain, basis, state, edges) if len(basis) + len(edges) <= _MOST_TERMS else []
        self.metrics = [
            (StateMetric(basis_ansatz(small, basis, () if small.periodic else edges), state), weight)
            for small, weight in stand_ins
        ]
        self.is_own = stand_ins == [(chain, 1 / chain.length)]

    def refresh_distance(self, time: float) -> float:
        """How far the coefficients may move before a new estimate pays. Late on, a smaller chain is a rough guide."""
        return 0.02 if self.is_own else 0.015 * max(1.0, time / 2.5) ** 2

    def at(self, parameters: Array, time: float) -> Array:
        """A matrix, or a diagonal."""
        if not self.metrics:
            return self.words_per_site * time**2 / (1 + time)
        total = np.zeros((len(parameters),) * 2)
        for metric, weight in self.metrics:
            size = metric.ansatz.size
            total[:size, :size] += weight * metric.at(parameters[:size], time)
        return total


def sensitivities(curvature: Array, stiffness: Array) -> Array:
    """The curvature of the loss along each coefficient, once the others have adjusted under the penalty.

    `stiffness` is the penalty's own curvature. A coefficient is pinned by the state where this exceeds it.
    """
    if curvature.ndim == 1:
        return np.full(len(curvature), np.nan)
    return np.maximum(1 / np.diag(np.linalg.inv(curvature + np.diag(stiffness))) - stiffness, 0)
