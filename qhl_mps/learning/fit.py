"""One fit: minimise loss + penalty * t^2 * |C - C_target|^2 with an optax optimiser, and say why it stopped."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
import optax

from ..arrays import Array
from ..backends.interface import Evaluation
from ..errors import ComputationError
from .curvature import Curvature
from .problem import Problem
from .trust_region import TrustState, trust_region
from .variables import CONVERGED, OUT_OF_EVALUATIONS, STALLED, TARGET_REACHED

_ADAM = optax.adam(1e-5, b1=0.9, b2=0.99, eps=1e-8)  # the paper's recipe
_COMPILED_ADAM = optax.with_extra_args_support(optax.GradientTransformation(_ADAM.init, jax.jit(_ADAM.update)))
_ROUNDING = 1e-15


@dataclass(frozen=True)
class Fit:
    parameters: Array
    found: Evaluation
    evaluations: int
    status: str


def _optimizer(problem: Problem, curvature: Curvature, time: float) -> optax.GradientTransformationExtraArgs:
    options = problem.options
    if options.optimizer == "adam":
        return _COMPILED_ADAM
    stiffness = problem.stiffness(time)

    def curvature_at(parameters: Array) -> Array:
        estimate = curvature.at(parameters, time)
        return estimate + (stiffness if estimate.ndim == 1 else np.diag(stiffness))

    return trust_region(
        curvature_at,
        curvature.refresh_distance(time),
        # The part of the Hessian that Gauss-Newton leaves out is of the size of the residual.
        damping=lambda value: 0.3 * math.sqrt(min(value, 1e-2)) * time**2,
        negligible=lambda value: options.tolerance * (value + options.loss_target) + _ROUNDING,
    )


def fit(problem: Problem, evaluate: Callable[[Array], Evaluation], curvature: Curvature, time: float, start: Array) -> Fit:
    options, stiffness = problem.options, problem.stiffness(time)
    optimizer = _optimizer(problem, curvature, time)
    parameters, lowest, evaluations = start, math.inf, 0
    with jax.enable_x64(True):
        memory = optimizer.init(start)
        while True:
            found, offset = evaluate(parameters), parameters - problem.target
            value, gradient = found.loss + (stiffness * offset) @ offset / 2, found.gradient + stiffness * offset
            evaluations += 1
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                raise ComputationError(
                    f"at t = {time:.4g} the circuit's state is orthogonal to that of H_eff, so the fit has no "
                    "direction to go; take smaller steps, or fit earlier steps too"
                )
            if found.loss <= options.loss_target:
                return Fit(parameters, found, evaluations, TARGET_REACHED)
            if value < lowest:
                lowest, best = value, (parameters, found)
            change, memory = optimizer.update(gradient, memory, parameters, value=value)
            if isinstance(memory, TrustState) and (memory.converged or memory.stalled):
                return Fit(*best, evaluations, CONVERGED if memory.converged else STALLED)
            if evaluations == options.max_evaluations:
                return Fit(*best, evaluations, OUT_OF_EVALUATIONS)
            parameters = parameters + np.asarray(change)
