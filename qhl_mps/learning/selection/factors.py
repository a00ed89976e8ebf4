"""Before any fit of someone else's circuit: did it simulate the target at all?

A basis of hundreds of terms can imitate one state of a quite different circuit without leaving the target's
neighbourhood. The target's own few terms cannot. So these are fitted first, each times a factor, from several
starts. If they explain the evidence far from the target, the real fits start there and are held there.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...common.arrays import Array
from ..evidence import Evidence
from ..problem import Problem
from .criterion import Noise, chance_gain
from .scaled_target import FAR, ScaledTarget, nearest_minimum, promising_starts

_TRIED = 250  # about so many candidates are searched through
_LEAST_FELT = 1e-3  # of the loss that so large a change usually causes


def compared_with_gates(problem: Problem, applied: Array) -> Problem:
    """`applied` is the sum of the circuit's rotations, over its time."""
    if not problem.target.any():
        return problem
    scaled = ScaledTarget(problem, problem.experiment.model.chain)
    factors = scaled.parts @ applied / np.sum(scaled.parts**2, axis=1)
    if not scaled.is_far(factors):
        return problem
    finding = f"this is NOT THE TARGET's evolution: the gates add up to the target's {scaled.describe(factors)}. "
    finding += "Check the angles, signs, times and units"
    return replace(problem, centre=factors @ scaled.parts, finding=finding)


def with_true_centre(problem: Problem, early: Evidence, careful: Callable[[], Evidence]) -> Problem:
    """The search is through the `early` evidence, and what it finds is judged by the `careful`."""
    limit = problem.options.loss_limit
    scaled = ScaledTarget(problem, early.simulator.chain)
    ones, usual_error = np.ones(len(scaled.names)), early.usual_trotter_error()
    least_noise = Noise(numerical=problem.options.loss_target, trotter=usual_error)
    if early.loss(scaled.at(ones)) <= chance_gain(least_noise, 0.0):
        return problem

    fits = [nearest_minimum(scaled, early, start) for start in [ones, *promising_starts(scaled, early)]]
    loss, factors = min(fits, key=lambda fit: fit[0])
    if loss > limit and loss > early.largest_trotter_error() and early.loss_of_sound_circuits() > limit:
        return replace(
            problem,
            finding=f"this MAY NOT BE THE TARGET's evolution: at t = {early.time:.4g} no multiples of the target's "
            f"terms come near the evidence (loss {loss:.2g}). A fit may only imitate it; give an earlier time too, or "
            "correct the model",
        )
    if not scaled.is_far(factors) or (judged := _if_not_by_chance(scaled, careful(), factors, usual_error)) is None:
        return problem

    misfit, factors = judged
    found = f"at t = {early.time:.4g} the evidence is best explained by the target's {scaled.describe(factors)}"
    if misfit > limit:
        return replace(
            problem,
            finding=f"this MAY NOT BE THE TARGET's evolution: {found}, but not well enough to settle it. The fits stay "
            "near the target, and may only imitate the evidence; give an earlier time too, or correct the model",
        )
    return replace(
        problem,
        centre=factors @ scaled.parts,
        finding=f"this is NOT THE TARGET's evolution: {found}. The fits start from there. Check the angles, signs, "
        "times and units",
    )


def _if_not_by_chance(
    scaled: ScaledTarget, evidence: Evidence, far: Array, usual_error: float
) -> tuple[float, Array] | None:
    """The misfit and the factors near `far`, if they clearly beat every explanation by the target."""
    loss, factors = nearest_minimum(scaled, evidence, far)
    if not scaled.is_far(factors) or math.isinf(loss):
        return None
    noise = evidence.noise(scaled.at(factors)).at_least(scaled.problem.options.loss_target)
    # What the best factors leave is the Trotter error, as far as they have not absorbed it.
    noise = noise._replace(trotter=max(noise.misfit(loss), usual_error))
    needed = loss + chance_gain(noise, loss, len(factors), _TRIED)
    nearby = nearest_minimum(scaled, evidence, np.ones(len(far)), stay_near=True)[0]
    if nearby <= needed or evidence.loss_of_sound_circuits() <= needed:
        return None
    objective = evidence.objective(scaled.ansatz, far * scaled.sizes)
    factors = _without_unfelt_changes(scaled, factors, lambda other: objective(other * scaled.sizes).loss <= needed)
    # A state that hardly feels the target's terms lets huge factors imitate a small term that the target lacks.
    usual_loss = min(1.0, evidence.curvature * np.sum(((factors - 1) * scaled.sizes) ** 2))  # no loss grows much past 1
    is_felt = nearby - loss > _LEAST_FELT * usual_loss
    return (noise.misfit(loss), factors) if is_felt and scaled.is_far(factors) else None


def _without_unfelt_changes(scaled: ScaledTarget, factors: Array, is_as_good: Callable[[Array], bool]) -> Array:
    """Terms that the evidence does not feel, by kind or one by one, stay as the target has them."""
    for labels in (scaled.kinds, scaled.names):
        for label in dict.fromkeys(labels):
            restored = np.where(np.array(labels) == label, 1.0, factors)
            if abs(restored - factors).max() > FAR and is_as_good(restored):
                factors = restored
    return factors
