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
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from .pauli_vector import PauliVector, added, commutator, joined

_FIRST_TESTED_ORDER = 5  # where a fourth-order formula first errs
_HIGHEST_ORDER = 11
_MOST_STRINGS_PER_SITE = 4000  # in one order; the next would take minutes
_ROUNDING = 1e-13  # of the largest angle
_NEGLIGIBLE = 3e-5  # of the error's norm: a single product that is not worth forming
_ACCURACY = 3e-3  # of the error's norm: the series is summed until so little is left


class Summed(NamedTuple):
    error: PauliVector  # K - K_1
    remainder: float  # an estimate of the norm of the orders left out, over that of the error


class Series:
    """The orders K_n for some layers, in order of time. Each is computed when it is first needed."""

    def __init__(self, layers: Sequence[PauliVector], sites: int, negligible: float = _NEGLIGIBLE) -> None:
        self.layers, self.sites, self.negligible = [added([layer]) for layer in layers], sites, negligible
        self.nothing = PauliVector.of([], layers[0].period)
        # Products up to this size are dropped: at first only rounding, and then whatever is small beside the error.
        self.least = _ROUNDING * max(abs(layer.values).max(initial=0) for layer in self.layers)
        # By layer, what it adds to the latest order of G: the terms j = 0, 1, ... of the first equation.
        self.turned: list[list[PauliVector]] = [[] for _ in self.layers]
        # nested[k][j] is the order s^k of {K, {K, ... G}}, with j brackets.
        self.nested: list[list[PauliVector]] = []
        self.orders: list[PauliVector] = []

    def order(self, n: int) -> PauliVector:
        """K_n."""
        while len(self.orders) < n:
            self._add_order()
        return self.orders[n - 1]

    def norm(self, vector: PauliVector) -> float:
        """Per site: the root of the sum of the squared coefficients, over the number of sites."""
        return float(np.linalg.norm(vector.values)) / math.sqrt(self.sites)

    def _add_order(self) -> None:
        k = len(self.orders)
        row = [self._next_order_of_generator()]
        for j in range(1, k + 1):
            pairs = ((self.orders[m - 1], self.nested[k - m][j - 1]) for m in range(1, k - j + 2))
            row.append(added([commutator(outer, inner, self.least) for outer, inner in pairs], self.least))
        self.nested.append(row)
        weights = scipy.special.bernoulli(k) / scipy.special.factorial(range(k + 1)) / (k + 1)
        self.orders.append(added([part.times(weight) for part, weight in zip(row, weights, strict=True)], self.least))
        if k:
            self.least = max(self.least, self.negligible * self.norm(self.orders[-1]))

    def _next_order_of_generator(self) -> PauliVector:
        generator = self.nothing
        for number, layer in enumerate(self.layers):
            # One more bracket with the layer turns each term j - 1 of the last order into the term j of this one.
            terms = enumerate(self.turned[number], start=1)
            gained = [added([commutator(layer, term, j * self.least)]).times(1 / j) for j, term in terms]
            self.turned[number] = [added([_near(layer, generator)], self.least), *gained]
            generator = joined([generator, *(gained if self.orders else [layer])])
        return added([generator], self.least)

    def summed(self, scale: float = 1.0) -> Summed:
        """For the step with every angle times `scale`. The sum ends where the least is left out."""
        sizes: list[float] = []  # of the orders from the second on
        best_order, best_remainder = 1, math.inf
        for n in range(2, _HIGHEST_ORDER + 1):
            sizes.append(scale**n * self.norm(self.order(n)))
            is_too_large = len(self.nested[n - 1][0]) > _MOST_STRINGS_PER_SITE * self.sites
            if n < _FIRST_TESTED_ORDER and not is_too_large:
                continue
            if (remainder := _remainder(sizes)) < best_remainder:
                best_order, best_remainder = n, remainder
            if is_too_large or remainder <= _ACCURACY:
                break
        parts = [self.order(n).times(scale**n) for n in range(2, best_order + 1)]
        return Summed(added([self.nothing, *parts]), best_remainder)


def _remainder(sizes: Sequence[float]) -> float:
    """The size of the next two orders, if they go on falling as the last ones did, over that of all so far.

    Orders are taken in pairs, since every other one vanishes for a symmetric step.
    """
    latest, before = math.hypot(*sizes[-2:]), math.hypot(*sizes[-4:-2])
    if not latest:
        return 0.0
    return latest * (latest / max(before, latest)) / math.hypot(*sizes)


def _near(layer: PauliVector, vector: PauliVector) -> PauliVector:
    """The strings that a layer can touch. In a staircase of gates each layer is small, and these are few."""
    if layer.period or not len(layer):
        return vector
    first, end = layer.starts.min(), (layer.starts + layer.widths).max()
    return vector[(vector.starts < end) & (vector.starts + vector.widths > first)]
