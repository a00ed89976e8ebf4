"""One fit: minimise loss + penalty * t^2 * |C - C_target|^2 with an optax optimiser, and say why it stopped."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax

from ..arrays import Array
from ..backends.interface import Evaluation
from ..errors import ComputationError
from ..results.variables import CONVERGED, OUT_OF_EVALUATIONS, STALLED, TARGET_REACHED
from .curvature import Curvature
from .problem import Problem
from .trust_region import TrustState, trust_region

Evaluate = Callable[[Array], Evaluation]

_ADAM = optax.adam(1e-5, b1=0.9, b2=0.99, eps=1e-8)  # the paper's recipe
_COMPILED_ADAM = optax.with_extra_args_support(optax.GradientTransformation(_ADAM.init, jax.jit(_ADAM.update)))
_ROUNDING = 1e-15
_REHEARSAL_EVALUATIONS = 60
_CLOSE_REHEARSAL, _USEFUL_REHEARSAL = 3, 14  # the most evaluations that the last fit may have taken


class Point(NamedTuple):
    parameters: Array
    found: Evaluation
    value: float  # with the penalty
    gradient: Array


class Fit:
    """The fit at one time. `evaluations` counts those on the real chain."""

    def __init__(self, problem: Problem, evaluate: Evaluate, curvature: Curvature, time: float) -> None:
        self.problem, self.options, self.curvature, self.time = problem, problem.options, curvature, time
        self.stiffness = problem.stiffness(time)
        self.evaluations = 0
        self._evaluate = evaluate

    def solve(self, start: Array, rehearsal: Evaluate | None, last_cost: float) -> tuple[Point, str]:
        """`last_cost`, the evaluations of the fit before, tells how good a guide the rehearsal still is."""
        with jax.enable_x64(True):
            if rehearsal is not None and last_cost <= _CLOSE_REHEARSAL:
                start = self._rehearse(rehearsal, start).parameters
            point = self._point(self._counted, start)
            if rehearsal is not None and last_cost <= _USEFUL_REHEARSAL:
                point, status = self._follow_rehearsal(rehearsal, point)
                if status:
                    return point, status
            return self._minimise(self._counted, point, self._remaining(), self.options.tolerance)

    def _counted(self, parameters: Array) -> Evaluation:
        self.evaluations += 1
        return self._evaluate(parameters)

    def _remaining(self) -> int:
        return (self.options.max_evaluations or 1) - self.evaluations

    def _point(self, evaluate: Evaluate, parameters: Array) -> Point:
        found, offset = evaluate(parameters), parameters - self.problem.target
        pull = self.stiffness * offset
        if not (np.isfinite(found.loss) and np.isfinite(found.gradient).all()):
            raise ComputationError(
                f"at t = {self.time:.4g} the circuit's state is orthogonal to that of H_eff, so the fit has no "
                "direction to go; take smaller steps, or fit earlier steps too"
            )
        return Point(parameters, found, found.loss + pull @ offset / 2, found.gradient + pull)

    def _damping(self, value: float) -> float:
        """The part of the Hessian that Gauss-Newton leaves out is of the size of the residual."""
        return 0.3 * math.sqrt(min(value, 1e-2)) * self.time**2

    def _negligible(self, tolerance: float, value: float) -> float:
        return tolerance * (value + self.options.loss_target) + _ROUNDING

    def _curvature_at(self, parameters: Array) -> Array:
        estimate = self.curvature.at(parameters, self.time)
        return estimate + (self.stiffness if estimate.ndim == 1 else np.diag(self.stiffness))

    def _minimise(self, evaluate: Evaluate, point: Point, budget: int, tolerance: float) -> tuple[Point, str]:
        optimizer = _COMPILED_ADAM
        if self.options.optimizer != "adam":
            negligible = functools.partial(self._negligible, tolerance)
            optimizer = trust_region(self._curvature_at, self._damping, negligible)
        best, memory = point, optimizer.init(point.parameters)
        while point.found.loss > self.options.loss_target:
            best = min(best, point, key=lambda candidate: candidate.value)
            change, memory = optimizer.update(point.gradient, memory, point.parameters, value=point.value)
            if isinstance(memory, TrustState) and (memory.converged or memory.stalled):
                return best, CONVERGED if memory.converged else STALLED
            if budget <= 0:
                return best, OUT_OF_EVALUATIONS
            point, budget = self._point(evaluate, point.parameters + np.asarray(change)), budget - 1
        return point, TARGET_REACHED

    def _rehearse(self, evaluate: Evaluate, start: Array) -> Point:
        return self._minimise(
            evaluate, self._point(evaluate, start), _REHEARSAL_EVALUATIONS, self.options.tolerance / 2
        )[0]

    def _follow_rehearsal(self, rehearsal: Evaluate, point: Point) -> tuple[Point, str | None]:
        """Fit again and again on the small chains, corrected to the real value and gradient, while that pays.

        The long walk down the valley is thus made where it is cheap. Without a status, the fit is not finished.
        """
        target, caution = self.options.loss_target, 1.0
        while point.found.loss > target and self._remaining() > 0 and caution < 50:
            proposal = self._rehearse(
                _corrected(rehearsal, point, caution * self._damping(point.value)), point.parameters
            )
            promised = point.value - proposal.value
            negligible = self._negligible(self.options.tolerance, point.value) + target / 2
            if promised < negligible:
                return point, CONVERGED
            trial = self._point(self._counted, proposal.parameters)
            gained = point.value - trial.value
            by_gradients = (point.gradient + trial.gradient) @ (point.parameters - trial.parameters) / 2
            point = min(point, trial, key=lambda candidate: candidate.value)
            if gained < promised / 3 and by_gradients > gained + promised / 3:
                # The values contradict the gradients, whose noise thus made the promise. A parabola through the
                # values tells what there really is to gain.
                within_reach = max(0.0, promised + gained) ** 2 / (4 * promised) - max(0.0, gained)
                return point, CONVERGED if within_reach < negligible else STALLED
            if gained < promised / 3:
                caution *= 8
        return point, None


def _corrected(rehearsal: Evaluate, at: Point, spring: float) -> Evaluate:
    """The rehearsal plus a linear term that makes it agree with the real loss at a point, and a pull towards it."""
    there = rehearsal(at.parameters)
    gap, slope = at.found.loss - there.loss, at.found.gradient - there.gradient

    def evaluate(parameters: Array) -> Evaluation:
        found, step = rehearsal(parameters), parameters - at.parameters
        loss = found.loss + gap + (slope + spring * step / 2) @ step
        return Evaluation(loss, found.gradient + slope + spring * step, found.state)

    return evaluate
