"""A knock-out among many starts: each is tuned a little, and the better ones go on to larger patches.

The effort is counted in operations, never in seconds, so the same input gives the same angles on any machine's threads.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.progress import Show
from ..common.threads import limited_blas, parallel_map
from .descent import FIRST_DAMPING, descend
from .samples import PatchResidual, TuningPatch, sample_patches
from .template import TRAITS, LayeredTarget, Template


class _Round(NamedTuple):
    patch_size: int
    patches: int
    entrants: int  # at most
    iterations: int
    traits: int  # that are tuned


LARGEST_TUNED_PATCH = 11
_ROUNDS = (
    _Round(6, 2, 96, 20, 1),
    _Round(8, 3, 16, 20, 1),
    _Round(9, 3, 5, 15, TRAITS),
    _Round(LARGEST_TUNED_PATCH, 4, 1, 15, TRAITS),
)
_WORK_OF_A_ROUND = 3e9  # a few seconds. A deep circuit has fewer entrants.
_SHAKES = (0.3, 0.6, 1.0)  # of a start's angles, as shares of their mean
_SAME_VALLEY = 1e-3  # entrants whose losses differ by a smaller share are taken for one


class Entrant(NamedTuple):
    template: Template
    x: Array  # with the legs (trait, knob)
    loss: float = math.inf
    damping: float = FIRST_DAMPING


def best_tuned(target: LayeredTarget, templates: Sequence[Template], show: Show) -> Entrant:
    entrants = _starts(templates, _ROUNDS[0].entrants)
    least = len(templates)  # every template is tried, however deep
    with limited_blas():
        for rules in _ROUNDS:
            patches = sample_patches(target, rules.patch_size, rules.patches)
            work = rules.iterations * PatchResidual(entrants[0].template, patches, rules.traits).work()
            count = min(rules.entrants, max(least, int(_WORK_OF_A_ROUND / (work or 1))))
            entrants, least = _ranked(_play(entrants[:count], patches, rules, show)), 1
    return entrants[0]


def _starts(templates: Sequence[Template], count: int) -> list[Entrant]:
    """Each template as it is, and then shaken. The shakes are the same backwards in time, as the splittings are."""
    random = np.random.default_rng(0)
    starts = [Entrant(template, np.zeros((TRAITS, template.knob_count))) for template in templates]
    for template, shake in zip(itertools.cycle(templates), random.choice(_SHAKES, max(count - len(starts), 0))):
        x = np.zeros((TRAITS, template.knob_count))
        x[0] = _symmetric_noise(template, random) * shake
        starts.append(Entrant(template, x))
    return starts


def _symmetric_noise(template: Template, random: np.random.Generator) -> Array:
    """By knob. It adds nothing to a string's total angle."""
    noise = np.zeros(template.knob_count)
    _, firsts = np.unique(template.knobs, return_index=True)
    for number in np.unique(template.numbers[firsts]):
        knobs = template.knobs[template.numbers == number]
        values = random.normal(size=len(knobs))
        noise[knobs] = (values + values[::-1]) / math.sqrt(2)
        noise[knobs] -= noise[knobs].mean()
    return noise


def _play(entrants: Sequence[Entrant], patches: list[TuningPatch], rules: _Round, show: Show) -> list[Entrant]:
    templates = {id(entrant.template): entrant.template for entrant in entrants}
    residuals = {key: PatchResidual(template, patches, rules.traits) for key, template in templates.items()}
    finished = itertools.count(1)

    def tuned(entrant: Entrant) -> Entrant:
        x = entrant.x.copy()
        found = descend(residuals[id(entrant.template)], x[: rules.traits].ravel(), entrant.damping, rules.iterations)
        x[: rules.traits] = found.x.reshape(rules.traits, -1)
        show(next(finished) / len(entrants), text)
        return Entrant(entrant.template, x, found.loss, found.damping)

    text = f"tuning on patches of {rules.patch_size} qubits"
    show(0.0, text)
    return parallel_map(tuned, entrants)


def _ranked(entrants: Sequence[Entrant]) -> list[Entrant]:
    """The best first, and one for each valley."""
    ranked: list[Entrant] = []
    for entrant in sorted(entrants, key=lambda entrant: entrant.loss):
        if not ranked or entrant.loss > ranked[-1].loss * (1 + _SAME_VALLEY):
            ranked.append(entrant)
    return ranked
