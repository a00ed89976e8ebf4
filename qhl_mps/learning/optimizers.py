"""Two optax optimisers behind one call: minimise an objective from a start, and say why the fit stopped."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import optax

from ..arrays import Array
from ..errors import ComputationError

TARGET_REACHED = "target reached"
CONVERGED = "converged"
STALLED = "stalled"
OUT_OF_EVALUATIONS = "out of evaluations"
UNCONVERGED = (STALLED, OUT_OF_EVALUATIONS)

import os
_RELATIVE_GAIN = float(os.environ.get("RG", 1e-3))
_RADIUS = float(os.environ.get("RAD", 0.05))
_DAMPING = float(os.environ.get("DAMP", 1e-3))
_ROUNDING = 1e-15


@dataclass(frozen=True)
class Point:
    coefficients: Array
    value: float  # the loss plus the penalty
    gradient: Array
    loss: float
    state: Any


Objective = Callable[[Array], Point]


@dataclass(frozen=True)
class Fit:
    point: Point
    evaluations: int
    status: str


class _Budget:
    """Counts evaluations, and refuses to go on from a value that is not a number."""

    def __init__(self, objective: Objective, limit: int) -> None:
        self.objective, self.limit, self.used = objective, limit, 0

    def __call__(self, coefficients: Array) -> Point:
        self.used += 1
        point = self.objective(coefficients)
        if not (np.isfinite(point.value) and np.isfinite(point.gradient).all()):
            raise ComputationError("the loss is not finite: the two states are orthogonal, so a fit has no direction")
        return point

    @property
    def spent(self) -> bool:
        return self.used >= self.limit


@functools.cache
def _compiled(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    if name == "adam":
        transformation = optax.adam(1e-5, b1=0.9, b2=0.99, eps=1e-8)
    else:
        transformation = optax.scale_by_lbfgs(memory_size=40, scale_init_precond=False)
    return transformation.init, jax.jit(transformation.update)


def adam(objective: Objective, start: Array, loss_target: float, max_evaluations: int) -> Fit:
    """The paper's recipe: Adam at rate 1e-5 until the loss target or the last epoch."""
    evaluate = _Budget(objective, max_evaluations)
    initialise, update = _compiled("adam")
    with jax.enable_x64(True):
        memory = initialise(start)
        point = best = evaluate(start)
        while point.loss > loss_target and not evaluate.spent:
            change, memory = update(point.gradient, memory)
            point = evaluate(point.coefficients + np.asarray(change))
            best = min(best, point, key=lambda candidate: candidate.value)
    if point.loss <= loss_target:
        return Fit(point, evaluate.used, TARGET_REACHED)
    return Fit(best, evaluate.used, OUT_OF_EVALUATIONS)


def whitened_lbfgs(
    objective: Objective, start: Array, loss_target: float, max_evaluations: int, curvature: Array
) -> Fit:
    """L-BFGS in coordinates where the estimated `curvature` is the identity, with steps held to a trust radius."""
    evaluate = _Budget(objective, max_evaluations)
    initialise, update = _compiled("lbfgs")
    point = evaluate(start)
    whiten = _whitener(curvature, point.gradient)
    position = np.zeros_like(start)
    radius, small_gains = _RADIUS, 0
    with jax.enable_x64(True):
        memory = initialise(position)
        while point.loss > loss_target:
            gradient = whiten(point.gradient)
            uphill, memory = update(gradient, memory, position)
            direction = -np.asarray(uphill)
            if not gradient @ direction < 0:  # a pair with negative curvature has spoilt the memory
                direction, memory = -gradient, update(gradient, initialise(position), position)[1]
            slope = gradient @ direction
            promised = -slope / 2 / (point.value + _ROUNDING / _RELATIVE_GAIN)
            small_gains = small_gains + 1 if promised < _RELATIVE_GAIN else 0
            if small_gains == int(os.environ.get("SG", 2)) or promised < _RELATIVE_GAIN / 10:
                return Fit(point, evaluate.used, CONVERGED)
            step = whiten(direction)
            length = float(np.linalg.norm(step))
            first_scale = scale = min(1.0, radius / length)
            for _ in range(4):
                if evaluate.spent:
                    return Fit(point, evaluate.used, OUT_OF_EVALUATIONS)
                trial = evaluate(point.coefficients + scale * step)
                if trial.value < point.value:
                    break
                if promised < _RELATIVE_GAIN:
                    return Fit(point, evaluate.used, CONVERGED)
                scale *= max(0.1, -slope * scale / (2 * (trial.value - point.value - slope * scale)))
            else:
                return Fit(point, evaluate.used, STALLED)
            radius = max(radius, 2 * scale * length) if scale == first_scale else max(scale * length, radius / 4)
            point, position = trial, position + scale * direction
    return Fit(point, evaluate.used, TARGET_REACHED)


def _whitener(curvature: Array, gradient: Array) -> Callable[[Array], Array]:
    """Multiplication by the inverse square root of the damped curvature, which is a matrix or a diagonal."""
    values, axes = (curvature, None) if curvature.ndim == 1 else np.linalg.eigh(curvature)
    damping = _DAMPING * np.linalg.norm(gradient) / _RADIUS + 1e-10 * values.max() + 1e-300
    scales = (np.maximum(values, 0) + damping) ** -0.5
    if axes is None:
        return lambda vector: scales * vector
    root = (axes * scales) @ axes.T
    return lambda vector: root @ vector
