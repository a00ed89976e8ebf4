"""The Baker-Campbell-Hausdorff series of a step, to any order, by Pauli algebra.

Let every angle of the step be scaled by s, and write the step both as a product and as one exponential:

    U(s) = ... exp(-i s A_2) exp(-i s A_1) = exp(-i K(s)),        K(s) = s K_1 + s^2 K_2 + ...

K_1 is the sum of the layers A, which is the target times the step's duration. The rest is the Trotter error. With the
bracket {A, B} = -i [A, B], two equations give one order after another:

1. The generator G(s) = i U' U^dagger is built layer by layer: G -> A + sum over j of s^j / j! {A, {A, ... G}}.
2. Magnus's equation, with the Bernoulli numbers B_j: K' = sum over j of B_j / j! {K, {K, ... G}}.

On a long chain the series is only asymptotic: its terms fall at first, and grow again at an order that is the lower,
the larger the step. A step whose terms do not fall at all has no local Hamiltonian that the series could find.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from ..common.arrays import Array
from .commutators import OverBudget, ProductBudget, commutator
from .pauli_vector import PauliVector, added, joined

_FIRST_TESTED_ORDER = 5  # where a fourth-order formula first errs
_HIGHEST_ORDER = 11
# The budget. A million products take about a tenth of a second, and up to 50 MB.
_MOST_STRINGS_PER_SITE = 4000  # in one order; the next would cost ten times as much
_PRODUCTS_PER_SITE, _LEAST_PRODUCTS = 30_000, 10_000_000
_ROUNDING = 1e-13  # of the largest angle
NEGLIGIBLE = 3e-5  # of the error's norm: a single product that is not worth forming
_ACCURACY = 3e-3  # of the error's norm: the series is summed until so little is left


class Cutoff(NamedTuple):
    """Where a series is best ended."""

    order: int
    remainder: float  # an estimate of the norm of the orders left out, over that of the error


class Series:
    """The orders K_n for some layers, in order of time. Each is computed when it is first needed."""

    def __init__(
        self,
        layers: Sequence[PauliVector],
        sites: int,
        negligible: float = NEGLIGIBLE,
        budget: ProductBudget | None = None,
    ) -> None:
        self.layers, self.sites, self.negligible = [added([layer]) for layer in layers], sites, negligible
        self.budget = budget or ProductBudget(max(_PRODUCTS_PER_SITE * sites, _LEAST_PRODUCTS))
        self.nothing = PauliVector.of([], layers[0].period)
        # Products up to this size are dropped: at first only rounding, and then whatever is small beside the error.
        self.least = _ROUNDING * max(abs(layer.values).max(initial=0) for layer in self.layers)
        # By layer, what it adds to the latest order of G: the terms j = 0, 1, ... of the first equation.
        self.turned: list[list[PauliVector]] = [[] for _ in self.layers]
        # nested[k][j] is the order s^k of {K, {K, ... G}}, with j brackets.
        self.nested: list[list[PauliVector]] = []
        self.orders: list[PauliVector] = []

    def order(self, n: int) -> PauliVector:
        """K_n. Past the budget it raises `OverBudget`."""
        while len(self.orders) < n:
            self.budget.spend(0)  # an order that was broken off cannot be taken up again
            self._add_order()
        return self.orders[n - 1]

    def error(self, order: int, scale: float = 1.0) -> PauliVector:
        """K - K_1 up to that order, for the step with every angle times `scale`."""
        return added([self.nothing, *(self.order(n).times(scale**n) for n in range(2, order + 1))])

    def cutoff(self, scale: float = 1.0) -> Cutoff:
        """Where the least is left out, as far as the budget allows."""
        sizes: list[float] = []  # of the orders from the second on
        best = Cutoff(1, math.inf)
        for n in range(2, _HIGHEST_ORDER + 1):
            try:
                sizes.append(scale**n * self._norm(self.order(n)))
            except OverBudget:
                return best if best.order > 1 or not any(sizes) else Cutoff(n - 1, _remainder(sizes))
            is_too_large = len(self.nested[n - 1][0]) > _MOST_STRINGS_PER_SITE * self.sites
            is_running_away = sizes[-1] > scale * self._norm(self.order(1))
            if n < _FIRST_TESTED_ORDER and not (is_too_large or is_running_away):
                continue
            remainder = _remainder(sizes)
            if remainder < best.remainder:
                best = Cutoff(n, remainder)
            if is_too_large or is_running_away or remainder <= _ACCURACY:
                break
        return best

    def _norm(self, vector: PauliVector) -> float:
        """Per site: the root of the sum of the squared coefficients, over the number of sites."""
        return float(np.linalg.norm(vector.values)) / math.sqrt(self.sites)

    def _add_order(self) -> None:
        k = len(self.orders)
        row = [self._next_order_of_generator()]
        for j in range(1, k + 1):
            pairs = ((self.orders[m - 1], self.nested[k - m][j - 1]) for m in range(1, k - j + 2))
            row.append(added([commutator(outer, inner, self.least, self.budget) for outer, inner in pairs], self.least))
        self.nested.append(row)
        weights = scipy.special.bernoulli(k) / scipy.special.factorial(range(k + 1)) / (k + 1)
        self.orders.append(added([part.times(weight) for part, weight in zip(row, weights, strict=True)], self.least))
        if k:
            self.least = max(self.least, self.negligible * self._norm(self.orders[-1]))

    def _next_order_of_generator(self) -> PauliVector:
        """Each string waits for the next layer that touches it, so a long staircase of small layers stays cheap."""
        waiting = [[self.nothing] for _ in range(len(self.layers) + 1)]  # the last holds what no layer will touch
        for number, (layer, next_layer_on) in enumerate(zip(self.layers, self._next_layers(), strict=True)):
            # One more bracket with the layer turns each term j - 1 of the last order into the term j of this one.
            terms = enumerate(self.turned[number], start=1)
            gained = [commutator(layer, term, j * self.least, self.budget).times(1 / j) for j, term in terms]
            touched = added(waiting[number])
            self.turned[number] = [touched[abs(touched.values) > self.least], *gained]
            waiting[number].clear()
            for later, strings in _by_next_layer(
                joined([touched, *(gained if self.orders else [layer])]), next_layer_on
            ):
                waiting[later].append(strings)
        return added(waiting[-1], self.least)

    def _next_layers(self) -> Iterator[Array]:
        """After each layer: by site, the next layer that acts there. It is one array, changed in place."""
        next_layer_on = np.full(self.sites, len(self.layers))
        changes = []
        for number in reversed(range(len(self.layers))):
            sites = self.layers[number].letters()[2]
            changes.append((sites, next_layer_on[sites]))
            next_layer_on[sites] = number
        for sites, later in reversed(changes):
            next_layer_on[sites] = later
            yield next_layer_on


def _by_next_layer(vector: PauliVector, next_layer_on: Array) -> list[tuple[int, PauliVector]]:
    if not len(vector):
        return []
    firsts = np.cumsum(vector.weights) - vector.weights
    layers = np.minimum.reduceat(next_layer_on[vector.letters()[2]], firsts)
    if layers.min() == layers.max():
        return [(layers[0], vector)]
    return [(layer, vector[layers == layer]) for layer in np.unique(layers)]


def _remainder(sizes: Sequence[float]) -> float:
    """The size of the next two orders, if they go on falling as the last ones did, over that of all so far.

    Orders are taken in pairs, since every other one vanishes for a symmetric step.
    """
    latest, before = math.hypot(*sizes[-2:]), math.hypot(*sizes[-4:-2])
    if not latest:
        return 0.0
    return latest * (latest / max(before, latest)) / math.hypot(*sizes)
