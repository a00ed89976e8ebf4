"""The target's terms in a few parts, each times a factor, and the search for the factors that the evidence asks for."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy  # which loads `optimize` on first use

from ...backends.exact.patch import Patch
from ...backends.exact.simulator import ExactSimulator
from ...common.arrays import Array
from ...operators.ansatz import Ansatz, Hamiltonian
from ...operators.chain import Chain
from ...operators.states import ProductState
from ..evidence import Evidence
from ..problem import Problem

_FACTORS = (1.0, 0.0, 0.25, 0.5, 2.0, -1.0)  # the usual slips: a term left out, half or double angles, a sign
_UNIT_SLIPS = (4.0, math.pi, 2 * math.pi, 1 / (2 * math.pi))  # on all terms: spin-1/2, or Hz for rad/s
_OVERALL_FACTORS = (*_UNIT_SLIPS, *np.geomspace(0.7, 8, 30))
_STARTS = 3
FAR = 0.25  # Trotter errors alone moved no factor by more than 0.14, at steps up to 0.4
_SMALL_SHARE = 0.04  # a change below this share of the whole Hamiltonian is left to the fit
_MOST_PARTS = 6  # a target with more terms is scaled by kind of string
_PATCH_SITES, _PATCH_MARGIN = 10, 3
_FIRST_MOVE = 0.15  # of a fit, for couplings of about 1
_MOST_EVALUATIONS = 20
_SETTLED = 0.003  # a fit ends when a move gains less than this share of the loss, or of its resolution


class ScaledTarget:
    """Its parameters are the factors times `sizes`."""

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
        self.leeway = np.maximum(FAR * self.sizes, _SMALL_SHARE * np.linalg.norm(self.sizes))  # of the parameters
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


def nearest_minimum(
    scaled: ScaledTarget, evidence: Evidence, start: Array, stay_near: bool = False
) -> tuple[float, Array]:
    """The loss and the factors there. With `stay_near`, among the factors that are not far from 1."""
    objective = evidence.objective(scaled.ansatz, start * scaled.sizes)
    unit = _FIRST_MOVE * scaled.problem.experiment.model.energy_unit  # L-BFGS-B's first move has the length 1
    best, reached = (math.inf, start), [math.inf]

    def loss_and_gradient(position: Array) -> tuple[float, Array]:
        nonlocal best
        found = objective(unit * position)
        if not (math.isfinite(found.loss) and np.isfinite(found.gradient).all()):  # orthogonal states
            return math.inf, np.zeros(len(position))
        best = min(best, (found.loss, unit * position / scaled.sizes), key=lambda fit: fit[0])
        # With bounds the first move is the gradient itself, so the curvature is made about 1.
        return found.loss / (evidence.curvature * unit**2), found.gradient / (evidence.curvature * unit)

    def stop_when_settled(position: Array) -> None:
        reached.append(best[0])
        if reached[-2] - reached[-1] < _SETTLED * (evidence.resolution or best[0]):
            raise StopIteration

    near = scipy.optimize.Bounds((scaled.sizes - scaled.leeway) / unit, (scaled.sizes + scaled.leeway) / unit)
    scipy.optimize.minimize(
        loss_and_gradient,
        start * scaled.sizes / unit,
        jac=True,
        method="L-BFGS-B",
        bounds=near if stay_near else None,
        callback=stop_when_settled,
        options={"maxfun": _MOST_EVALUATIONS, "maxls": 5, "ftol": 0, "gtol": 1e-6},
    )
    return best


def promising_starts(scaled: ScaledTarget, early: Evidence) -> list[Array]:
    """The usual slips. Hundreds are judged on a small patch; without one, a few are judged on the real chain."""
    ones = np.ones(len(scaled.names))
    if (on_patch := _mismatch_on_patch(scaled, early)) is None:
        slips = [factor * ones for factor in (*_FACTORS, *_UNIT_SLIPS)]
    else:
        slips = [*scaled.grid(), *(factor * ones for factor in _OVERALL_FACTORS)]

    @functools.cache
    def mismatch(factors: tuple[float, ...]) -> float:
        return on_patch(np.array(factors)) if on_patch else early.loss(scaled.at(np.array(factors)))

    tried = [tuple(factors) for factors in slips]
    tried += [*_with_one_changed(min(tried, key=mismatch)), *_with_one_changed(tuple(ones))]
    # Starts that do much worse than the target are not worth a fit.
    worthwhile = [
        slip for slip in dict.fromkeys(tried) if slip != tuple(ones) and mismatch(slip) < 3 * mismatch(tuple(ones))
    ]
    return [np.array(slip) for slip in sorted(worthwhile, key=mismatch)[:_STARTS]]


def _with_one_changed(factors: tuple[float, ...]) -> list[tuple[float, ...]]:
    return [(*factors[:part], other, *factors[part + 1 :]) for part in range(len(factors)) for other in _FACTORS]


def _mismatch_on_patch(scaled: ScaledTarget, early: Evidence) -> Callable[[Array], float] | None:
    """How far the density matrices in the middle of the chain are from those that some factors give on a patch."""
    chain, state = scaled.ansatz.chain, scaled.problem.experiment.state
    patch, core = Patch(range(chain.length)), range(chain.length)
    if chain.length > _PATCH_SITES:
        if not isinstance(state, ProductState):
            return None
        first = (chain.length - _PATCH_SITES) // 2
        patch, core = (
            Patch(range(first, first + _PATCH_SITES)),
            range(first + _PATCH_MARGIN, first + _PATCH_SITES - _PATCH_MARGIN),
        )
        state = patch.state(state)
    ansatz = patch.ansatz(scaled.ansatz)
    simulator = ExactSimulator(ansatz.chain)
    initial, (windows, mismatch) = simulator.prepare(state), early.local_test(core)
    on_patch = [patch.places(window) for window in windows]

    def at(factors: Array) -> float:
        evolved = simulator.propagate(initial, ansatz.at(factors * scaled.sizes), early.time)
        return mismatch(simulator.density_matrices(evolved, on_patch))

    return at
