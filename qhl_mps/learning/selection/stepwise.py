"""Stepwise regression on a parabola: which terms to add and which to drop, without a fit for each.

With the gradient g and the curvature C, a term j that joins the terms S gains, once those have adjusted,

    (g_j - C_jS C_SS^-1 g_S)^2  /  2 (C_jj - C_jS C_SS^-1 C_Sj).
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg

from ...common.arrays import Array
from .minimum import Parabola

Chance = Callable[[float, int], float]  # the gain by chance, from the loss that is left and the number of terms

_RELIABLE = 0.03  # a parabola cannot tell how far below this share of its loss a fit would end
_MOST_AT_ONCE = 30
_DEGENERATE = 1e-6  # of a term's curvature; with less left, the others can already do all that it does


class Stepwise:
    """Terms are numbered as in the parabola. Their `values` are those of the fit, whose loss is `loss`."""

    def __init__(self, parabola: Parabola, values: Array, loss: float, required: Sequence[int], chance: Chance) -> None:
        """The `required` terms are always there. Any other is either free or 0."""
        (gradient, curvature), self.loss, self.required, self.chance = parabola, loss, list(required), chance
        # The unknowns are the moves of the required terms, and the whole values of the others.
        optional = values.copy()
        optional[self.required] = 0
        pull = curvature @ optional - gradient
        loss_without = loss + optional @ (curvature @ optional / 2 - gradient)

        # The required terms adjust to whatever the others do, so they are eliminated once and for all.
        inverse = scipy.linalg.pinvh(curvature[np.ix_(self.required, self.required)])
        moves, self.following = inverse @ pull[self.required], inverse @ curvature[self.required]
        self.required_values = values[self.required] + moves
        self.loss_without = loss_without - pull[self.required] @ moves / 2
        self.own_curvatures = np.diag(curvature)
        self.curvature = curvature - curvature[self.required].T @ self.following
        self.pull = pull - pull[self.required] @ self.following

    def _inverse(self, added: list[int]) -> Array:
        return np.linalg.pinv(self.curvature[np.ix_(added, added)], hermitian=True)

    def values(self, added: list[int]) -> Array:
        """At the minimum with these terms."""
        values = np.zeros(len(self.pull))
        values[added] = self._inverse(added) @ self.pull[added]
        values[self.required] = self.required_values - self.following @ values
        return values

    def loss_with(self, added: list[int]) -> float:
        return float(self.loss_without - self.pull[added] @ self._inverse(added) @ self.pull[added] / 2)

    def _chance(self, added: list[int], count: int = 1) -> float:
        return self.chance(max(self.loss_with(added), _RELIABLE * self.loss), count)

    def _slopes_and_curvatures(self, added: list[int]) -> tuple[Array, Array]:
        """Along each term, while those that are present adjust. A term that adds nothing new has no curvature."""
        following = self._inverse(added) @ self.curvature[added]
        curvatures = np.diag(self.curvature) - np.sum(self.curvature[added] * following, axis=0)
        is_new = curvatures > _DEGENERATE * self.own_curvatures
        return self.pull - self.pull[added] @ following, np.where(is_new, curvatures, 0.0)

    def path(self, added: list[int], preference: Array, most: int = _MOST_AT_ONCE) -> list[int]:
        """The terms that gain most, one after another. Gains are weighted by `preference`; 0 bars a term."""
        further: list[int] = []
        while len(further) < most and self.loss_with(added + further) > _RELIABLE * self.loss:
            slopes, curvatures = self._slopes_and_curvatures(added + further)
            gains = preference * np.divide(slopes**2, curvatures, out=np.zeros(len(slopes)), where=curvatures > 0)
            if not gains.any():
                break
            further.append(int(gains.argmax()))
        return further

    def grown(self, added: list[int], preference: Array) -> list[int]:
        """With as much of the path as pays. Among many terms of one size, the first alone may not."""
        further = self.path(added, preference)
        losses = [self.loss_with(added + further[:count]) for count in range(len(further) + 1)]
        for count in range(len(further), 0, -1):
            trial = added + further[:count]
            last_pays = losses[count - 1] - losses[count] > self._chance(trial)
            if last_pays and losses[0] - losses[count] > self._chance(trial, count):
                return trial
        return added

    def pruned(self, added: list[int]) -> list[int]:
        """Without those whose loss the others can make up for."""
        added = list(added)
        while added:
            costs = self.values(added)[added] ** 2 / (2 * np.diag(self._inverse(added)))
            if costs.min() > self._chance(added):
                break
            del added[int(costs.argmin())]
        return added

    def unseen_size(self, added: list[int]) -> float:
        """The coefficient at which a typical further term would just pay."""
        curvatures = self._slopes_and_curvatures(added)[1]
        if not curvatures.any():
            return float("inf")
        return float(np.sqrt(2 * self.chance(self.loss, 1) / np.median(curvatures[curvatures > 0])))
