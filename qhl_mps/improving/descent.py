"""Least squares by Levenberg and Marquardt's method, with geodesic acceleration (Transtrum and Sethna, 2012).

Good angles lie along narrow, curved valleys, where the errors of low order cancel. A straight step soon leaves such a
valley, so each step is bent by the residual's second derivative. SciPy's routines take only straight ones.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from .samples import PatchResidual

FIRST_DAMPING = 1e-3  # as a share of the largest curvature
_LEAST_DAMPING, _MOST_DAMPING = 1e-14, 1e2
_PROBE = 0.1  # the part of a step over which the second derivative is taken
_STALLED = 0.998  # of the loss, from one step to the next
_NEGLIGIBLE = 1e-18


class Descent(NamedTuple):
    x: Array
    loss: float
    damping: float


def descend(residual: PatchResidual, x: Array, damping: float, iterations: int) -> Descent:
    r = residual(x)
    for _ in range(iterations):
        loss, jacobian = r @ r, residual.jacobian(x)
        curvatures, axes = np.linalg.eigh(jacobian @ jacobian.T)
        if loss < _NEGLIGIBLE or curvatures[-1] <= 0:
            break
        was_shortened = False
        while damping < _MOST_DAMPING:
            inverse = axes / (curvatures + damping * curvatures[-1]) @ axes.T
            velocity = -inverse @ (jacobian @ r)
            second_derivative = 2 / _PROBE * ((residual(x + _PROBE * velocity) - r) / _PROBE - velocity @ jacobian)
            acceleration = -inverse @ (jacobian @ second_derivative)
            trial = x + velocity + acceleration / 2
            trial_r = residual(trial)
            if trial_r @ trial_r < loss:
                x, r, damping = trial, trial_r, max(damping / 5, _LEAST_DAMPING)
                break
            damping, was_shortened = damping * 3, True
        # Small progress under a damping that is still falling says nothing yet.
        if damping >= _MOST_DAMPING or (was_shortened and r @ r > _STALLED * loss):
            break
    return Descent(x, float(r @ r), min(damping, FIRST_DAMPING))
