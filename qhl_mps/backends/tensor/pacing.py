"""The time steps that TDVP takes for a given `dt`."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from ...common.arrays import Array
from ..interface import gauss_nodes

_SWEEPS_SAVED = 0.15  # by spreading the times evenly, at the same error
_FEW, _HIGHEST_DEGREE = 12, 15  # so few intervals are left as they are, or the integral would suffer
# Only terms that cross a bond cause an error of the steps. In the paper's chain they come to 1, but in a chain of
# hopping alone to 2, or to 3 if it hops over a site. Past this, the gradient at the target would err by over 0.3%.
_USUAL_CROSSING = 1.7


def mean_interval(dt: float, strength: float, crossing: float = 1.0) -> float:
    """Of one sweep. A step of `dt` is a sweep there and back, and strong couplings get more of them.

    `strength` is the root of the sum of squared couplings on a site, and `crossing` that of those across a bond.
    """
    sweeps_per_time = 2 / dt * max(1.0, crossing / _USUAL_CROSSING)
    return 1 / max(sweeps_per_time, 3.5 * strength)


def stop_count(duration: float, interval: float) -> int:
    plain = abs(duration) / interval - 1e-9
    return math.ceil(max(min(plain, _FEW), (1 - _SWEEPS_SAVED) * plain)) + 2


def stops(duration: float, interval: float) -> tuple[Array, Array]:
    """The times at which an evolution stops, and their weights in an integral.

    Gauss times crowd at the start, where the bonds change fastest. But they are far apart in the middle, which sets
    the error of TDVP. The first terms of the series of arcsin even them out.
    """
    count = stop_count(duration, interval)
    nodes, weights = gauss_nodes(-1, 1, count)
    powers = range(min(count // 2, _HIGHEST_DEGREE) if count > _FEW + 2 else 1)
    slope = Polynomial([0 if power % 2 else math.comb(power, power // 2) / 2**power for power in powers])
    spread = slope.integ()
    half = duration / (2 * spread(1))
    return duration / 2 + half * spread(nodes), half * slope(nodes) * weights


def step_noise(times: Array, strength: float) -> float:
    """About a thirtieth of the weight per site that the time steps themselves put in the wrong place."""
    return 1e-5 * (strength * float(np.abs(times).max()) / len(times)) ** 4


def midpoint_step(dt: float, interval: float) -> float:
    """On the infinite chain. It makes the midpoint rule about as accurate as a finite chain's sweeps."""
    return min(dt / 14, interval / 3)
