"""Before any fit of someone else's circuit: did it simulate the target at all?

A basis of hundreds of terms can imitate one state of a quite different circuit without leaving the target's
neighbourhood. The target's own few terms cannot. So these are fitted first, each times a factor, from several
starts. If they explain the evidence far from the target, the real fits start there and are held there.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...backends.exact.patch import Patch
from ...backends.exact.simulator import ExactSimulator
from ...backends.interface import Evaluate, Evaluation
from ...common.arrays import Array
from ...common.errors import ComputationError
from ...operators.ansatz import Ansatz, Hamiltonian
from ...operators.chain import Chain
from ...operators.states import ProductState
from ..optimise.fit import Fit, Landscape
from ..options import LearnOptions
from ..problem import Problem
from .criterion import Noise, chance_gain
from .data import Data, EarlyData

_FACTORS = (1.0, 0.0, 0.25, 0.5, 2.0, -1.0)  # the usual slips: a term left out, half or double angles, a sign
_UNIT_SLIPS = (4.0, math.pi, 2 * math.pi, 1 / (2 * math.pi))  # on all terms: spin-1/2, or Hz for rad/s
_OVERALL_FACTORS = (*_UNIT_SLIPS, *np.geomspace(0.7, 8, 30))
_STARTS = 3
_TRIED = 250  # about so many candidates are searched through
_FAR = 0.25  # Trotter errors alone moved no factor by more than 0.14, at steps up to 0.4
_SMALL_SHARE = 0.04  # a change below this share of the whole Hamiltonian is left to the fit
_LEAST_FELT = 1e-3  # of the loss that so large a change usually causes
_MOST_PARTS = 6  # a target with more terms is scaled by kind of string
_PATCH_SITES = 10
_OPTIONS = LearnOptions(loss_target=0.0, tolerance=0.03, max_evaluations=20)


class _SmallModel:
    """The target's terms in a few parts, each with a factor. Its parameters are the factors times `sizes`."""

    def __init__(self, problem: Problem, chain: Chain) -> None:
        basis, self.problem = problem.basis, problem
        present = np.flatnonzero(problem.target)
        strings = [basis.terms[index].letters.replace("I", "") for index in present]
        kinds = [min(string, string[::-1]) for string in strings]
        names = [basis.labels[index] for index in present] if len(present) <= _MOST_PARTS else kinds
        self.names = list(dict.fromkeys(names))
        self.kinds = [kinds[names.index(name)] for name in self.names]
        self.parts = np.zeros((len(self.names), len(problem.target)))  # they add up to the target
        self.parts[[self.names.index(name) for name in names], present] = problem.target[present]
        self.sizes = np.linalg.norm(self.parts, axis=1) / math.sqrt(basis.unit_cell)
        self.leeway = np.maximum(_FAR * self.sizes, _SMALL_SHARE * np.linalg.norm(self.sizes))  # of the parameters
        whole = problem.ansatz_on(chain)
        amplitudes = (whole.at(part / size).amplitudes for part, size in zip(self.parts, self.sizes, strict=True))
        self.ansatz = Ansatz(chain, ([(whole.words[k], row[k]) for k in np.flatnonzero(row)] for row in amplitudes))

    def is_far(self, factors: Array) -> bool:
        return bool((abs(factors - 1) * self.sizes > self.leeway).any())

    def at(self, factors: Array) -> Hamiltonian:
        return self.ansatz.at(factors * self.sizes)

    def describe(self, factors: Array) -> str:
        return ", ".join(f"{name} times {round(f, 2) + 0:.2f}" for name, f in zip(self.names, factors, strict=True))

    def grid(self) -> list[Array]:
        """Every combination of the usual factors: by kind of string, or with many kinds, on fields and couplings."""
        axes = self.kinds if len(set(self.kinds)) <= 3 else [str(len(kind) > 1) for kind in self.kinds]
        axis_of = np.unique(axes, return_inverse=True)[1]
        return [np.array(choice)[axis_of] for choice in itertools.product(_FACTORS, repeat=axis_of.max() + 1)]


def compared_with_gates(problem: Problem, applied: Array) -> Problem:
    """`applied` is the sum of the circuit's rotations, over its time."""
    if not problem.target.any():
        return problem
    small = _SmallModel(problem, problem.experiment.model.chain)
    factors = small.parts @ applied / np.sum(small.parts**2, axis=1)
    if not small.is_far(factors):
        return problem
    finding = f"this is NOT THE TARGET's evolution: the gates add up to the target's {small.describe(factors)}. "
    finding += "Check the angles, signs, times and units"
    return replace(problem, centre=factors @ small.parts, finding=finding)


def _with_one_changed(factors: Array) -> list[Array]:
    return [np.where(np.arange(len(factors)) == part, f, factors) for part in range(len(factors)) for f in _FACTORS]


def with_true_centre(problem: Problem, early: EarlyData) -> Problem:
    quick, limit = early.quick, problem.options.loss_limit
    small = _SmallModel(problem, quick.simulator.chain)
    ones, usual_error = np.ones(len(small.names)), early.usual_trotter_error()
    least_noise = Noise(numerical=problem.options.loss_target, trotter=usual_error)
    if early.loss(small.at(ones)) <= chance_gain(least_noise, 0.0):
        return problem

    objective = quick.objective(small.ansatz, small.sizes)
    fits = [_nearest_minimum(small, quick, objective, start) for start in [ones, *_promising_starts(small, early)]]
    loss, factors = min(fits, key=lambda fit: fit[0])
    if loss > limit and loss > early.largest_trotter_error() and quick.loss_of_sound_circuits() > limit:
        return replace(
            problem,
            finding=f"this MAY NOT BE THE TARGET's evolution: at t = {quick.time:.4g} no multiples of the target's "
            f"terms come near the evidence (loss {loss:.2g}). A fit may only imitate it; give an earlier time too, or "
            "correct the model",
        )
    if not small.is_far(factors) or (judged := _if_not_by_chance(small, early.careful(), factors, usual_error)) is None:
        return problem

    misfit, factors = judged
    found = f"at t = {quick.time:.4g} the evidence is best explained by the target's {small.describe(factors)}"
    if misfit > limit:
        return replace(
            problem,
            finding=f"this MAY NOT BE THE TARGET's evolution: {found}, but not well enough to settle it. The fits stay "
            "near the target, and may only imitate the evidence; give an earlier time too, or correct the model",
        )
    return replace(
        problem,
        centre=factors @ small.parts,
        finding=f"this is NOT THE TARGET's evolution: {found}. The fits start from there. Check the angles, signs, "
        "times and units",
    )


def _if_not_by_chance(small: _SmallModel, data: Data, far: Array, usual_error: float) -> tuple[float, Array] | None:
    """The misfit and the factors near `far`, if they clearly beat every explanation by the target."""
    objective = data.objective(small.ansatz, far * small.sizes)
    loss, factors = _nearest_minimum(small, data, objective, far)
    if not small.is_far(factors) or math.isinf(loss):
        return None
    noise = data.noise(small.at(factors)).at_least(small.problem.options.loss_target)
    # What the best factors leave is the Trotter error, as far as they have not absorbed it.
    noise = noise._replace(trotter=max(noise.misfit(loss), usual_error))
    needed = loss + chance_gain(noise, loss, len(factors), _TRIED)
    nearby = _least_loss_nearby(small, data)
    if nearby <= needed or data.loss_of_sound_circuits() <= needed:
        return None
    factors = _without_unfelt_changes(small, factors, lambda other: objective(other * small.sizes).loss <= needed)
    # A state that hardly feels the target's terms lets huge factors imitate a small term that the target lacks.
    usual_loss = min(1.0, data.curvature * np.sum(((factors - 1) * small.sizes) ** 2))  # no loss grows much past 1
    is_felt = nearby - loss > _LEAST_FELT * usual_loss
    return (noise.misfit(loss), factors) if is_felt and small.is_far(factors) else None


def _least_loss_nearby(small: _SmallModel, data: Data) -> float:
    """Among the factors that are not far from 1. A sine keeps them there."""
    objective = data.objective(small.ansatz, small.sizes)

    def bounded(parameters: Array) -> Evaluation:
        angles = (parameters - small.sizes) / small.leeway
        found = objective(small.sizes + small.leeway * np.sin(angles))
        return replace(found, gradient=found.gradient * np.cos(angles))

    return _nearest_minimum(small, data, bounded, np.ones(len(small.sizes)))[0]


def _without_unfelt_changes(small: _SmallModel, factors: Array, is_as_good: Callable[[Array], bool]) -> Array:
    """Terms that the evidence does not feel, by kind or one by one, stay as the target has them."""
    for labels in (small.kinds, small.names):
        for label in dict.fromkeys(labels):
            restored = np.where(np.array(labels) == label, 1.0, factors)
            if abs(restored - factors).max() > _FAR and is_as_good(restored):
                factors = restored
    return factors


def _nearest_minimum(small: _SmallModel, data: Data, objective: Evaluate, start: Array) -> tuple[float, Array]:
    """The loss and the factors there."""
    time, unit = data.time, small.problem.experiment.model.energy_unit
    landscape = Landscape(
        evaluate=objective,
        curvature_at=lambda parameters: np.full(len(start), data.curvature),
        centre=start * small.sizes,
        stiffness=np.full(len(start), 1e-6 * time**2),
        time=time,
        energy_unit=3 * unit,  # a few parameters can take longer steps than hundreds
        cell=1,
        resolution=data.resolution,
    )
    try:
        best = Fit(landscape, _OPTIONS).solve(landscape.centre)[0]
    except ComputationError:  # orthogonal states
        return math.inf, start
    return best.found.loss, best.parameters / small.sizes


def _promising_starts(small: _SmallModel, early: EarlyData) -> list[Array]:
    """Hundreds of candidates are judged on a small patch. Without one, a few are judged on the real chain."""
    ones = np.ones(len(small.names))

    def loss_at(factors: Array) -> float:
        return early.loss(small.at(factors))

    if (mismatch := _on_patch(small, early)) is None:
        mismatch, candidates = loss_at, [factor * ones for factor in (*_FACTORS, *_UNIT_SLIPS)]
    else:
        candidates = [*small.grid(), *(factor * ones for factor in _OVERALL_FACTORS)]
    scores: dict[tuple[float, ...], float] = {}

    def ranked(more: Sequence[Array]) -> list[Array]:
        scores.update({tuple(factors): mismatch(factors) for factors in more if tuple(factors) not in scores})
        return [np.array(factors) for factors in sorted(scores, key=scores.__getitem__)]

    best = ranked([*_with_one_changed(ranked(candidates)[0]), *_with_one_changed(ones)])
    # Starts that do much worse than the target are not worth a fit.
    worthwhile = [factors for factors in best if scores[tuple(factors)] < 3 * scores[tuple(ones)]]
    return [factors for factors in worthwhile if (factors != 1).any()][:_STARTS]


def _on_patch(small: _SmallModel, early: EarlyData) -> Callable[[Array], float] | None:
    """How far the density matrices in the middle of the chain are from those that some factors give on a patch."""
    chain, state = small.ansatz.chain, small.problem.experiment.state
    patch, core = Patch(range(chain.length)), range(chain.length)
    if chain.length > _PATCH_SITES:
        if not isinstance(state, ProductState):
            return None
        first = (chain.length - _PATCH_SITES) // 2
        patch, core = Patch(range(first, first + _PATCH_SITES)), range(first + 3, first + _PATCH_SITES - 3)
        state = patch.state(state)
    ansatz = patch.ansatz(small.ansatz)
    simulator = ExactSimulator(ansatz.chain)
    initial, (windows, mismatch) = simulator.prepare(state), early.local_test(core)
    on_patch = [patch.places(window) for window in windows]

    def at(factors: Array) -> float:
        evolved = simulator.propagate(initial, ansatz.at(factors * small.sizes), early.quick.time)
        return mismatch(simulator.density_matrices(evolved, on_patch))

    return at
