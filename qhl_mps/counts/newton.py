"""Newton's method between bounds, for the parameters of the noise."""

from collections.abc import Callable

import numpy as np
import scipy  # which loads `optimize` on first use
import scipy.linalg

from ..common.arrays import Array
from .linearised import QuadraticForm

_NEGLIGIBLE_NATS = 1e-4  # an error bar is worth about one
_MOST_TRIALS = 40


def minimise_within(
    expand: Callable[[Array], QuadraticForm], start: Array, least: Array, most: Array
) -> tuple[Array, float]:
    """The minimum and its value. A step that does not lead down is halved."""
    point, here = start, expand(start)
    step = _bounded_step(here, least - point, most - point)
    for _ in range(_MOST_TRIALS):
        promised = -step @ (here.gradient + here.curvature @ step / 2)
        if promised < _NEGLIGIBLE_NATS:
            break
        trial = np.clip(point + step, least, most)
        there = expand(trial)
        if there.value < here.value:
            point, here = trial, there
            step = _bounded_step(here, least - point, most - point)
        else:
            step = step / 2
    return point, here.value


def _bounded_step(expansion: QuadraticForm, least: Array, most: Array) -> Array:
    """With the curvature L L^T, minimising g.x + x.L L^T.x / 2 is the least-squares problem L^T x = -L^-1 g."""
    scales = np.sqrt(np.diag(expansion.curvature))
    scaled = expansion.curvature / np.outer(scales, scales)
    lower = np.linalg.cholesky(scaled + 1e-12 * np.eye(len(scales)))  # rounding must not spoil a flat direction
    goal = -scipy.linalg.solve_triangular(lower, expansion.gradient / scales, lower=True)
    return scipy.optimize.lsq_linear(lower.T, goal, (least * scales, most * scales), method="bvls").x / scales
