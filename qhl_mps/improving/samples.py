"""What the angles are tuned on: a few patches, each with random states and their exact evolution.

The residual is r = (U_circuit - U_exact) states. While it is small, |r|^2 is the patches' mean -ln F over all states.
Nothing is subtracted, as it is in a forecast: an optimiser would exploit that.
"""

import math
from typing import NamedTuple

import numpy as np

from ..backends.exact.lanes import LANES
from ..backends.exact.patch import Patch, PatchWords, WordIndex
from ..backends.exact.patch_runs import PatchHamiltonian, bundled, rotate_bundles
from ..common.arrays import Array
from ..common.threads import stop_if_abandoned
from ..operators.graph import CouplingGraph
from .template import LayeredTarget, Template

_NUDGE = 1e-7  # of x, for a derivative
_SEED = 2718  # not one of a forecast's, which so judges by new states


class TuningPatch(NamedTuple):
    words: PatchWords
    traits: Array  # of those words
    states: Array  # one bundle
    evolved: Array


def sample_patches(target: LayeredTarget, size: int, count: int) -> list[TuningPatch]:
    """Around qubits that are spread evenly over the error, as the double commutators place it."""
    qubits = 1 + max(word.sites[-1] for word in target.words)
    graph = CouplingGraph(qubits, zip(target.words, target.totals.tolist(), strict=True))
    blame = np.zeros(qubits)
    for word, weight in zip(target.words, (target.totals * target.crowding) ** 2, strict=True):
        blame[list(word.sites)] += weight
    ranked = np.argsort(np.round(blame / blame.max(), 9), kind="stable")
    places = np.searchsorted(blame[ranked].cumsum() / blame.sum(), (np.arange(count) + 0.5) / count)
    distinct = dict.fromkeys(tuple(sorted(graph.neighbourhood([int(qubit)], size))) for qubit in ranked[places])

    index, random = WordIndex(target.words), np.random.default_rng([_SEED, size])
    patches = []
    for sites in distinct:
        words, rows = index.within(Patch(sites)), 2 ** len(sites)
        phases = np.exp(2j * np.pi * random.random((rows, LANES)))
        states = bundled(phases / math.sqrt(rows * LANES * len(distinct)))
        (evolved,) = PatchHamiltonian(rows, words.flips, words.signs, target.totals[words.numbers]).evolved(states, [1])
        patches.append(TuningPatch(words, target.traits(words.numbers), states, evolved))
    return patches


class _CutTemplate:
    """The rotations within one patch. Their angles are start + x @ slopes."""

    def __init__(self, template: Template, patch: TuningPatch, traits: int) -> None:
        inside = np.flatnonzero(np.isin(template.numbers, patch.words.numbers))
        places = np.searchsorted(patch.words.numbers, template.numbers[inside])
        self.patch, self.start = patch, template.start[inside]
        self.flips, self.signs = patch.words.flips[places], patch.words.signs[places]
        plain = np.zeros((template.knob_count, len(inside)))
        plain[template.knobs[inside], np.arange(len(inside))] = template.rates[inside]
        self.slopes = np.vstack([plain * trait[places] for trait in patch.traits[:traits]])
        # For each x that acts here: the first rotation that it changes.
        self.firsts = sorted((int((row != 0).argmax()), k) for k, row in enumerate(self.slopes) if row.any())

    def _run(self, states: Array, angles: Array, first: int = 0, last: int | None = None) -> Array:
        copy = bundled(states[0])
        rotate_bundles(copy, self.flips[first:last], self.signs[first:last], angles[first:last])
        return copy

    def residual(self, x: Array) -> Array:
        final = self._run(self.patch.states, self.start + x @ self.slopes)
        return np.asarray((final - self.patch.evolved).ravel().view(float))

    def fill_jacobian(self, jacobian: Array, x: Array) -> None:
        """By finite differences, with the legs (x, residual). What comes before an x first acts is run only once."""
        angles = self.start + x @ self.slopes
        states, done = self.patch.states, 0
        final = self._run(states, angles)
        for first, k in self.firsts:
            stop_if_abandoned()
            states, done = self._run(states, angles, done, first), first
            nudged = self._run(states, angles + _NUDGE * self.slopes[k], first)
            jacobian[k] = (nudged - final).ravel().view(float)
        jacobian /= _NUDGE


class PatchResidual:
    """Of one template on all the patches, as real numbers. x is flat, and holds only the first few `traits`."""

    def __init__(self, template: Template, patches: list[TuningPatch], traits: int) -> None:
        self.cuts = [_CutTemplate(template, patch, traits) for patch in patches]
        self.bounds = np.cumsum([0, *(2 * patch.states.size for patch in patches)])

    def work(self) -> float:
        """Of one Jacobian: the rows of a bundle that a rotation passes over."""
        rotations = (sum(len(cut.start) - first for first, _ in cut.firsts) for cut in self.cuts)
        return float(sum(cut.patch.states.shape[1] * count for cut, count in zip(self.cuts, rotations, strict=True)))

    def __call__(self, x: Array) -> Array:
        return np.concatenate([cut.residual(x) for cut in self.cuts])

    def jacobian(self, x: Array) -> Array:
        jacobian = np.zeros((len(x), self.bounds[-1]))
        for cut, first, last in zip(self.cuts, self.bounds, self.bounds[1:], strict=False):
            cut.fill_jacobian(jacobian[:, first:last], x)
        return jacobian
