"""The default optimiser, as an optax transformation: BFGS on top of an estimated curvature, in a trust region.

The objective is a long curved valley. The estimate follows the curve as the coefficients move, and BFGS supplies
what the estimate misses, such as the difference between its small chain and the real one.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import optax
import scipy.optimize
import scipy.sparse.linalg

from ...common.arrays import Array
from ...results.variables import CONVERGED, STALLED
from .matrices import Matrix, plus_diagonal

# Distances between coefficients, in multiples of `scale`.
_FIRST_RADIUS, _LARGEST_RADIUS = 0.05, 0.1
_REFRESH_DISTANCE = 0.02
_LARGE_VALUE = 1e-4  # above it the estimate is a poor guide anyway, and is refreshed half as often
_PAIRS = 120
_WINDOW = 4  # evaluations over which progress is judged
_PATIENCE = 7  # failed steps in a row


class _Bowl(NamedTuple):
    curvatures: Array  # the eigenvalues of a matrix
    axes: Array  # its eigenvectors, as columns


@dataclass(frozen=True)
class TrustState:
    best: Array
    gradient: Array
    values: tuple[float, ...]  # the best value after each evaluation
    anchor: Array  # where `curvature` was estimated
    curvature: Matrix
    radius: float
    pairs: tuple[tuple[Array, Array], ...] = ()  # steps, and the changes of the gradient that they caused
    promised: float = 0.0  # by the model, for the step being tried
    failures: int = 0
    converged: bool = False

    @property
    def lessons(self) -> Array:
        """What the estimate has missed, with the legs (pair, step or missed change of the gradient, parameter)."""
        missed = [(step, change - _times(self.curvature, step)) for step, change in self.pairs]
        return np.reshape(missed, (len(missed), 2, len(self.best)))

    @property
    def stalled(self) -> bool:
        return self.failures >= _PATIENCE

    @property
    def status(self) -> str | None:
        """Why to stop, if there is a reason."""
        return CONVERGED if self.converged else STALLED if self.stalled else None


def trust_region(
    curvature_at: Callable[[Array], Matrix],
    damping: Callable[[float], float],
    negligible: Callable[[float], float],
    scale: float,
    lessons: Iterable[Array] = (),
) -> optax.GradientTransformationExtraArgs:
    """Each update leads to the next point to try.

    `curvature_at` gives a matrix or its diagonal, and is asked again whenever the best point has moved on. `damping`
    is added to it, and a gain below `negligible` is not worth more steps; both depend on the objective's value.
    `scale` is about the length of the vector of coefficients, and sets that of the steps. The `lessons` of a
    similar fit serve as the first pairs, unless the first step shows that they mislead.
    """

    def absorb(state: TrustState, point: Array, value: float, gradient: Array) -> TrustState:
        step = point - state.best
        length, ratio = float(np.linalg.norm(step)), (state.values[-1] - value) / state.promised
        radius = state.radius
        if ratio < 0.25:
            radius = length / 2
        elif ratio > 0.75:
            radius = min(max(radius, 2 * length), _LARGEST_RADIUS * scale)
        has_untested_lessons = len(state.values) == 1 and bool(state.pairs)
        if has_untested_lessons and _is_misled_by_pairs(state, step, gradient, damping(state.values[-1])):
            state = replace(state, pairs=())
        pairs = [*state.pairs[1 - _PAIRS :], (step, gradient - state.gradient)]
        state = replace(state, radius=radius, pairs=tuple(pairs), values=(*state.values, min(value, state.values[-1])))
        if not ratio > 0:
            return replace(state, failures=state.failures + 1)
        state = replace(state, best=point, gradient=gradient, failures=0)
        refresh_distance = _REFRESH_DISTANCE * scale * (2 if value > _LARGE_VALUE else 1)
        if state.curvature.ndim == 1 or np.linalg.norm(point - state.anchor) < refresh_distance:
            return state
        # Restate the pairs as if they had been measured under the new curvature. The last saw half of the change.
        curvature = curvature_at(point)
        change = curvature - state.curvature
        pairs[-1] = step, pairs[-1][1] - change @ step / 2
        return replace(state, anchor=point, curvature=curvature, pairs=tuple((s, y + change @ s) for s, y in pairs))

    def update(gradient: Any, state: Any, params: Any = None, *, value: float, **_: Any) -> tuple[Any, Any]:
        if state is None:
            curvature = curvature_at(params)
            pairs = tuple((step, missed + _times(curvature, step)) for step, missed in lessons)
            state = TrustState(params, gradient, (value,), params, curvature, _FIRST_RADIUS * scale, pairs)
        else:
            state = absorb(state, params, value, gradient)
        value = state.values[-1]
        curvatures, axes = _model(state, damping(value))
        slopes = state.gradient @ axes
        step, promised = _constrained_step(curvatures, slopes, state.radius)
        # Judged at a fixed radius, so that a region shrunk by a noisy gradient does not pass for convergence.
        in_sight = _constrained_step(curvatures, slopes, _FIRST_RADIUS * scale)[1]
        recent = state.values[-1 - _WINDOW] - value if len(state.values) > _WINDOW else np.inf
        converged = max(recent, in_sight) < negligible(value) or in_sight <= negligible(value) / 100
        return state.best + axes @ step - params, replace(state, promised=promised, converged=converged)

    return optax.GradientTransformationExtraArgs(lambda params: None, update)  # type: ignore[arg-type,return-value]


def _times(curvature: Matrix, step: Array) -> Array:
    return np.asarray(curvature * step if curvature.ndim == 1 else curvature @ step)


def _is_misled_by_pairs(state: TrustState, step: Array, gradient: Array, damping: float) -> bool:
    """Whether the estimate alone foretold the new gradient better, as it does where it is nearly exact.

    Each miss is weighed by the gain that it would feign under the estimate. To judge by the step's own gain, or under
    the pairs' curvature, would throw good pairs away: the step was chosen where they promise most.
    """
    estimate, corrected = _model(state, damping, with_pairs=False), _model(state, damping)

    def miss(curvatures: Array, axes: Array) -> float:
        error = gradient - state.gradient - axes @ (curvatures * (step @ axes))
        return float(((error @ estimate.axes) ** 2 / estimate.curvatures).sum())

    return miss(*estimate) < miss(*corrected)


def _model(state: TrustState, damping: float, with_pairs: bool = True) -> _Bowl:
    """The BFGS matrix. One that is not dense is kept to the directions that a step can take."""
    pairs, span = state.pairs, None
    if isinstance(state.curvature, np.ndarray) and state.curvature.ndim == 2:
        matrix = state.curvature.copy()
    else:
        span = _directions(state, damping)
        matrix = (span.T * state.curvature) @ span if state.curvature.ndim == 1 else span.T @ (state.curvature @ span)
        pairs = tuple((step @ span, change @ span) for step, change in pairs)
    matrix[np.diag_indices_from(matrix)] += damping
    values, axes = np.linalg.eigh(matrix + _bfgs_correction(matrix, pairs) if with_pairs else matrix)
    return _Bowl(np.maximum(values, 1e-14 * values[-1] + 1e-100), axes if span is None else span @ axes)


def _bfgs_correction(matrix: Array, pairs: Sequence[tuple[Array, Array]]) -> Array:
    """The sum of the pairs' updates. Each adds two outer products, which are multiplied out only at the end."""
    vectors, weights = np.zeros((2 * len(pairs), len(matrix))), np.zeros(2 * len(pairs))
    for number, (step, change) in enumerate(pairs):
        earlier, own = slice(2 * number), slice(2 * number, 2 * number + 2)
        expected = matrix @ step + (weights[earlier] * (vectors[earlier] @ step)) @ vectors[earlier]
        bend, measured = step @ expected, step @ change
        if not bend > 0:
            continue
        if measured < 0.2 * bend:  # Powell's damping keeps the matrix positive
            share = 0.8 * bend / (bend - measured)
            change, measured = share * change + (1 - share) * expected, 0.2 * bend
        vectors[own], weights[own] = (change, expected), (1 / measured, -1 / bend)
    return (vectors.T * weights) @ vectors


def _directions(state: TrustState, damping: float) -> Array:
    """Orthonormal columns: all that has been seen and, for a sparse matrix, the Newton steps that it leads to."""
    seen = [state.gradient, *(vector for pair in state.pairs for vector in pair)]
    if state.curvature.ndim == 2:
        slopes = np.column_stack([state.gradient, *(change for _, change in state.pairs)])
        typical = state.curvature.diagonal().mean()
        # The larger shift gives the steps that the trust region cuts short.
        for shift, sides in ((damping + 1e-9 * typical, slopes), (damping + 0.05 * typical, slopes[:, :1])):
            shifted = plus_diagonal(state.curvature, np.full(len(slopes), shift))
            seen += list(scipy.sparse.linalg.splu(shifted.tocsc()).solve(sides).T)
    return np.linalg.qr(np.column_stack(seen))[0]


def _constrained_step(curvatures: Array, slopes: Array, radius: float) -> tuple[Array, float]:
    """The minimum of the quadratic model within the radius, and its gain."""
    shift = 0.0
    if np.linalg.norm(slopes / curvatures) > radius:
        largest = 2 * np.linalg.norm(slopes) / radius
        shift = scipy.optimize.brentq(
            lambda trial: 1 / radius - 1 / np.linalg.norm(slopes / (curvatures + trial)), 0, largest, xtol=1e-300
        )
    step = -slopes / (curvatures + shift)
    return step, float(-step @ (slopes + curvatures * step / 2))
