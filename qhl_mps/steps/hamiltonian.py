"""From the actions of one step to its target, its Trotter error, and the tested miss of that."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.options import round_off
from ..operators.actions import Action, Evolution, Layer
from ..operators.chain import Chain
from .factors import exponent_of, factors_of
from .miss import Miss
from .patch_test import PatchTest
from .pauli_vector import PauliVector, added
from .series import Series

DIVERGENT = 0.2  # a series that may be off by this share of the Trotter error says little
# A kick turns a spin by about a quarter or more, and so many times as far as any other kind of string does.
_KICK_ANGLE, _KICK_RATIO = 0.9 * math.pi / 4, 3


class StepSeries(NamedTuple):
    """The step is exp(-i tau (target + error))."""

    target: PauliVector
    error: PauliVector
    remainder: float  # how much of the error may still be missing, as a share of it, by the series' own terms


class _Worked:
    """What is worked out for a step, and serves all that differ from it only in size."""

    def __init__(self, actions: Sequence[Action], chain: Chain) -> None:
        self.factors = factors_of(actions, chain)
        self.series = Series([factor.exponent for factor in self.factors], chain.length)

    @functools.cached_property
    def test(self) -> PatchTest:
        return PatchTest(self.factors, self.series)


_step_of_layers = functools.lru_cache(maxsize=8)(_Worked)
_step_of_gates = functools.lru_cache(maxsize=1)(_Worked)  # on a large graph it holds hundreds of megabytes


def _step_of(actions: Sequence[Action], chain: Chain) -> tuple[_Worked, float]:
    """And the factor from its angles to those of the actions."""
    layers = [action for action in actions if isinstance(action, Layer | Evolution)]
    if len(layers) < len(actions):
        return _step_of_gates(tuple(actions), chain), 1.0
    angles = [abs(layer.duration * coupling) for layer in layers for _, coupling in layer.terms]
    size = math.frexp(max(angles, default=0))[0] or 1.0  # from 1/2 to 1
    scaled = tuple(type(layer)(layer.terms, round_off(layer.duration / size)) for layer in layers)
    return _step_of_layers(scaled, chain), size


def step_target(actions: Sequence[Action], tau: float, chain: Chain) -> PauliVector:
    """The target alone, which takes no commutators."""
    return added([exponent_of(action, chain) for action in actions]).times(1 / tau)


def step_series(actions: Sequence[Action], tau: float, chain: Chain, scale: float = 1.0) -> StepSeries:
    """Untested. With a `scale`, it is for the step made shorter by that factor."""
    step, size = _step_of(actions, chain)
    order, remainder = step.series.cutoff(scale * size)
    error = step.series.error(order, scale * size)
    return StepSeries(step.series.order(1).times(size / tau), error.times(1 / (scale * tau)), remainder)


def tested_series(actions: Sequence[Action], tau: float, chain: Chain) -> tuple[StepSeries, Miss]:
    """A series that does not converge is ended at the order that does best in the test, which may be the first."""
    step, size = _step_of(actions, chain)
    series = step.series
    order, remainder = series.cutoff(size)
    if order == 1:  # not even the first commutators were within the budget
        return step_series(actions, tau, chain), Miss(*np.full((2, chain.length), math.nan))
    if remainder < DIVERGENT:
        miss = step.test.miss(order, order, size)
    else:
        misses = {n: step.test.miss(n, min(order, 3), size) for n in {1, min(order, 2), min(order, 3), order}}
        order, miss = min(sorted(misses.items()), key=lambda tried: tried[1].loss.sum())
    return StepSeries(series.order(1).times(size / tau), series.error(order, size).times(1 / tau), remainder), miss


def kick_among(angles: PauliVector) -> str:
    """Words for the kick that a step holds, if it has one."""
    largest: dict[str, float] = {}
    for word, angle in zip(angles.words(), abs(angles.values), strict=True):
        largest[word.letters] = max(largest.get(word.letters, 0.0), angle)
    first, *others = sorted(largest, key=largest.__getitem__, reverse=True)
    if largest[first] < _KICK_ANGLE or any(_KICK_RATIO * largest[other] > largest[first] for other in others):
        return ""
    return f"a turn by {2 * largest[first] / math.pi:.3g} pi about {first}"
