"""One fit: minimise loss + penalty with an optax optimiser, and say why it stopped.

The optimisers are imported on first use. A fit that accepts its centre needs none, and so need not wait for jax.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...backends.interface import Evaluate, Evaluation
from ...common.arrays import Array
from ...common.errors import ComputationError
from ...results.variables import CONVERGED, OUT_OF_EVALUATIONS, STALLED, TARGET_REACHED
from ..memory import NO_LESSONS
from ..options import LearnOptions
from .matrices import Matrix, plus_diagonal

if TYPE_CHECKING:
    from optax import GradientTransformationExtraArgs as Optimizer

_ROUNDING = 1e-15
_SURROGATE_EVALUATIONS = 60
_CLOSE_SURROGATE, _USEFUL_SURROGATE = 3, 14  # the most evaluations that the last fit may have taken
_DISAPPOINTING = 1 / 3  # of the gain that the surrogate promised
_HARMLESS = 0.2  # of the least gain that is worth a round: so much may be feigned by the errors of a gradient
_CAUTIONS = (1, 8)  # how firmly a surrogate is held near the real point, at first and after one disappointment


@dataclass(frozen=True, eq=False)
class Landscape:
    """What a fit minimises: the loss, plus stiffness * (parameters - centre)^2 / 2."""

    evaluate: Evaluate
    curvature_at: Callable[[Array], Matrix]  # of the loss alone
    centre: Array
    stiffness: Array
    time: float  # typical of the evidence
    energy_unit: float
    cell: int  # the parameters describe this many sites
    surrogate: Evaluate | None = None  # a cheap likeness of `evaluate`
    roughly: Callable[[float], Evaluate] | None = None  # `evaluate`, with a gradient that may feign this much gain
    resolution: float | None = None  # for noisy evidence: the gain that is expected by chance
    at_centre: Callable[[], Evaluation | None] | None = None  # the loss there, if no fit is needed
    on_likely_answer: Callable[[Array], None] | None = None  # told of a point before it is evaluated
    surrogate_share: float = 1.0  # of the loss target, down to which the surrogate is minimised
    loss_target: float = math.inf  # where the evidence calls for less than the options' own


class Point(NamedTuple):
    parameters: Array
    found: Evaluation
    value: float  # with the penalty
    gradient: Array


class Fit:
    """`evaluations` counts those of the real loss, and `on_evaluation` is told the count and the loss after each."""

    def __init__(
        self, landscape: Landscape, options: LearnOptions, on_evaluation: Callable[[int, float], None] | None = None
    ) -> None:
        self.landscape, self.options, self.on_evaluation = landscape, options, on_evaluation
        self.evaluations, self.loss_target = 0, min(options.loss_target, landscape.loss_target)
        self.lessons = NO_LESSONS  # for the next fit

    def solve(self, start: Array, last_cost: float = 0.0, lessons: Array = NO_LESSONS) -> tuple[Point, str]:
        """`last_cost`, the evaluations of the fit before, tells how good a guide the surrogate still is."""
        surrogate, at_centre = self.landscape.surrogate, self.landscape.at_centre
        if at_centre and np.array_equal(start, self.landscape.centre) and (found := at_centre()) is not None:
            is_reached = found.loss <= self.loss_target
            return Point(start, found, found.loss, found.gradient), TARGET_REACHED if is_reached else CONVERGED
        if surrogate is None or last_cost > _USEFUL_SURROGATE:
            point = self._point(self._counted, start)
        else:
            point, status = self._follow_surrogate(surrogate, self._first_check(surrogate, start, last_cost))
            if status:
                return point, status
        optimizer = self._optimizer(self.options.tolerance, lessons)
        point, status, memory = self._minimise(optimizer, self._counted, point, self._remaining(), self.loss_target)
        self.lessons = getattr(memory, "lessons", NO_LESSONS)
        return point, status

    def _counted(self, parameters: Array, harmless_gain: float = 0.0) -> Evaluation:
        self.evaluations += 1
        roughly = self.landscape.roughly
        found = (roughly(harmless_gain) if roughly and harmless_gain else self.landscape.evaluate)(parameters)
        if self.on_evaluation:
            self.on_evaluation(self.evaluations, found.loss)
        return found

    def _remaining(self) -> int:
        return (self.options.max_evaluations or 1) - self.evaluations

    def _point(self, evaluate: Evaluate, parameters: Array) -> Point:
        found, offset = evaluate(parameters), parameters - self.landscape.centre
        pull = self.landscape.stiffness * offset
        if not (np.isfinite(found.loss) and np.isfinite(found.gradient).all()):
            raise ComputationError(
                f"at t = {self.landscape.time:.4g} the circuit's state is orthogonal to that of H_eff, so the fit has "
                "no direction to go; take smaller steps, or fit earlier steps too"
            )
        return Point(parameters, found, found.loss + pull @ offset / 2, found.gradient + pull)

    def _damping(self, value: float) -> float:
        is_noise = self.landscape.resolution is not None
        return 0.0 if is_noise else neglected_curvature(value, self.landscape.time, self.landscape.cell)

    def _negligible(self, tolerance: float, value: float) -> float:
        return tolerance * (self.landscape.resolution or value + self.loss_target) + _ROUNDING

    def _optimizer(self, tolerance: float, lessons: Array = NO_LESSONS) -> "Optimizer":
        from .adam import adam
        from .trust_region import trust_region

        landscape, unit = self.landscape, self.landscape.energy_unit
        if self.options.optimizer == "adam":
            return adam(unit)
        return trust_region(
            lambda parameters: plus_diagonal(landscape.curvature_at(parameters), landscape.stiffness),
            self._damping,
            functools.partial(self._negligible, tolerance),
            scale=unit * math.sqrt(landscape.cell),
            lessons=lessons,
        )

    def _minimise(
        self, optimizer: "Optimizer", evaluate: Evaluate, point: Point, budget: int, goal: float
    ) -> tuple[Point, str, Any]:
        """The best point, the status, and the optimiser's last state."""
        best, memory = point, optimizer.init(point.parameters)
        while point.found.loss > goal:
            best = _lower(best, point)
            change, memory = optimizer.update(point.gradient, memory, point.parameters, value=point.value)
            if status := getattr(memory, "status", None):  # Adam never stops by itself
                return best, status, memory
            if budget <= 0:
                return best, OUT_OF_EVALUATIONS, memory
            point, budget = self._point(evaluate, point.parameters + np.asarray(change)), budget - 1
        return point, TARGET_REACHED, memory

    def _minimise_surrogate(self, evaluate: Evaluate, start: Array) -> Point:
        first = self._point(evaluate, start)
        goal = self.landscape.surrogate_share * self.loss_target
        optimizer = self._optimizer(self.options.tolerance / 2)
        return self._minimise(optimizer, evaluate, first, _SURROGATE_EVALUATIONS, goal)[0]

    def _worth_a_round(self, value: float) -> float:
        """The least gain for which the real loss is evaluated once more."""
        return self._negligible(self.options.tolerance, max(value, 0.0)) + self.loss_target / 2

    def _check(self, parameters: Array, expected_value: float) -> Point:
        """On the real chain. The gradient need only be good enough to tell whether another round is worth while."""
        harmless_gain = _HARMLESS * self._worth_a_round(expected_value)
        return self._point(functools.partial(self._counted, harmless_gain=harmless_gain), parameters)

    def _first_check(self, surrogate: Evaluate, start: Array, last_cost: float) -> Point:
        """At the surrogate's own minimum, if the last fit found that close to the real one."""
        if last_cost > _CLOSE_SURROGATE:
            return self._check(start, expected_value=0.0)
        proposal = self._minimise_surrogate(surrogate, start)
        if last_cost <= 1 and self.landscape.on_likely_answer:
            self.landscape.on_likely_answer(proposal.parameters)
        return self._check(proposal.parameters, proposal.value)

    def _follow_surrogate(self, surrogate: Evaluate, point: Point) -> tuple[Point, str | None]:
        """Make the long walk down the valley where it is cheap, and only check each leg on the real chain.

        In each round the surrogate is corrected to the real loss at the present point, and minimised. It thereby
        promises a gain, which one real evaluation puts to the test. Without a status, the fit is not finished.
        """
        disappointments = 0
        while point.found.loss > self.loss_target and self._remaining() and disappointments < len(_CAUTIONS):
            spring = _CAUTIONS[disappointments] * self._damping(point.value)
            proposal = self._minimise_surrogate(_corrected(surrogate, point, spring), point.parameters)
            promised = point.value - proposal.value
            negligible = self._worth_a_round(point.value)
            if promised < negligible:
                return point, CONVERGED

            before, trial = point, self._check(proposal.parameters, proposal.value)
            point, gained = _lower(before, trial), before.value - trial.value
            if gained >= _DISAPPOINTING * promised:
                continue
            if _gain_by_gradients(before, trial) > gained + _DISAPPOINTING * promised:
                # The values contradict the gradients, so it was their noise that made the promise.
                return point, CONVERGED if _left_to_gain(promised, gained) < negligible else STALLED
            disappointments += 1
        return point, None


def neglected_curvature(loss: float, time: float, cell: int) -> float:
    """The part of the Hessian that Gauss-Newton leaves out is of the size of the residual, unless that is noise."""
    return 0.3 * math.sqrt(min(loss, 1e-2)) * time**2 / cell


def _lower(first: Point, second: Point) -> Point:
    return second if second.value < first.value else first


def _gain_by_gradients(start: Point, end: Point) -> float:
    """The trapezoidal rule along the step."""
    return (start.gradient + end.gradient) @ (start.parameters - end.parameters) / 2


def _left_to_gain(promised: float, gained: float) -> float:
    """Along the step, by a parabola through the two values that has the promised curvature."""
    return max(0.0, promised + gained) ** 2 / (4 * promised) - max(0.0, gained)


def _corrected(surrogate: Evaluate, at: Point, spring: float) -> Evaluate:
    """The surrogate plus a linear term that makes it agree with the real loss at a point, and a pull towards it."""
    there = surrogate(at.parameters)
    gap, slope = at.found.loss - there.loss, at.found.gradient - there.gradient

    def evaluate(parameters: Array) -> Evaluation:
        step = parameters - at.parameters
        found = surrogate(parameters) if step.any() else there
        loss = found.loss + gap + (slope + spring * step / 2) @ step
        return Evaluation(loss, found.gradient + slope + spring * step, found.state)

    return evaluate
