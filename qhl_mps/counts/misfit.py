"""The test of the fit: is there a misfit, and how far can it have moved the coefficients?

Suppose the device departs from the model, and that this alone would add lambda to chi-squared. By the Cauchy-Schwarz
inequality it moves no coefficient by more than sqrt(lambda) error bars. The part of a departure that the fit absorbs
cannot be seen, so we assume that it is no larger than the part that is left over. If the batch b holds a share s_b of
the shots and leaves lambda_b, the coefficients can then have moved by

    reach = sum over b of sqrt(s_b lambda_b)  error bars.

The bars are widened until three of them cover that. A reach of more than three is not faithful.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from ..backends.interface import Window
from ..common.arrays import Array

REPLICAS = 8  # of the experiment, drawn from the model to see what misfit shot noise alone gives
COVERING_BARS = 3
FALSE_ALARMS = 0.003  # the chance that a true model shows a misfit in any one test: three sigma


class Misfit(NamedTuple):
    """Losses are in nats for each shot and site."""

    loss: float  # the Kullback-Leibler divergence of the frequencies from the model
    noise: float  # what that would be if the model were true
    spread: float  # one standard deviation of `noise`, at the most
    nats: float  # in one unit of the loss

    @property
    def excess(self) -> float:
        return max(0.0, self.loss - self.noise)

    @property
    def chi_squared(self) -> float:
        """Over what shot noise alone gives."""
        if self.noise > self.spread / 1e3:
            return self.loss / self.noise
        return 1 + self.loss / self.spread  # the model leaves nothing to chance


def pooled(misfits: Sequence[Misfit]) -> Misfit:
    """Each counts by its shots."""
    losses, noises, spreads, nats = np.array(misfits).T
    shares = nats / nats.sum()
    return Misfit(float(shares @ losses), float(shares @ noises), math.hypot(*shares * spreads), float(nats.sum()))


def _overcounting(windows: Sequence[Window]) -> float:
    """In how many windows a correlation between some sites is counted, on average."""
    sizes = range(1, len(windows[0]) + 1)
    holders = Counter(
        sites for window in windows for size in sizes for sites in itertools.combinations(sorted(window), size)
    )
    return sum(count**2 for count in holders.values()) / holders.total()


def _beyond_chance(misfit: Misfit, overcounting: float, chance: float) -> float:
    """By how much chi-squared passes the value that a true model passes with this chance."""
    to_chi_squared = 2 * misfit.nats / overcounting
    freedom = max(1.0, misfit.noise * to_chi_squared)  # the mean of a chi-squared variable
    margin = scipy.special.chdtri(freedom, chance) - freedom
    margin *= math.sqrt(1 + 1 / REPLICAS)  # that mean is itself an estimate
    return max(0.0, (misfit.loss - misfit.noise) * to_chi_squared - margin)


def unexplained(misfits: Sequence[Misfit], windows: Sequence[Window]) -> Array:
    """lambda for each batch: what it shows alone, or its part of what all show together."""
    overcounting, chance = _overcounting(windows), FALSE_ALARMS / 2
    alone = np.array([_beyond_chance(misfit, overcounting, chance / len(misfits)) for misfit in misfits])
    together = _beyond_chance(pooled(misfits), overcounting, chance)
    if not together:
        return alone
    excesses = np.array([misfit.excess * misfit.nats for misfit in misfits])
    return np.maximum(alone, together * excesses / excesses.sum())


def reach_of(lambdas: Array, shots: Array) -> float:
    """In error bars."""
    return float(np.sqrt(lambdas * shots / shots.sum()).sum())
