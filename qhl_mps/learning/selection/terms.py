"""Which terms the evidence asks for: all of them for support = "auto", and else those that a given basis lacks."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...common.arrays import Array
from ...protocols.numbering import Numbering
from ..evidence import Evidence
from ..posing import with_terms_found
from ..problem import Problem
from .candidates import LONGEST_STRING, Entry, candidates, carried_over, describe_candidates, entries_of, with_entries
from .criterion import Noise, chance_gain
from .minimum import Minimum
from .stepwise import Stepwise

_MOST_ROUNDS = 6
_MOST_ADDED = 40  # for each site of the cell; more would not be sparse
# Of the misfit that the target's own terms leave: down to where terms are sought, and what a sparse fit may leave.
_DEEP_ENOUGH, _EXPLAINED = 1e-5, 1e-3
# Among hundreds of long strings, some always imitate the short one that is really there. So those are tried later.
_PREFERENCE_PER_SITE = 0.7
_MOST_NAMED = 8


class Ranking:
    """One gradient and one curvature at a fit, and what they say of the terms in `offer`, which holds the fit's too."""

    def __init__(self, minimum: Minimum, offer: Problem, required: Sequence[Entry], noise: Noise) -> None:
        present, offered = entries_of(minimum.problem), entries_of(offer)
        gradient = minimum.gradient(offer)
        words = offer.ansatz_on(minimum.chain).mixing.sum(axis=0)
        by_steepness = [offered[k] for k in np.argsort(-(gradient**2) / np.maximum(words, 1), kind="stable")]
        lacking = set(offered) - set(present)
        shortlist = minimum.shortlist([entry for entry in by_steepness if entry in lacking])

        self.problem = with_entries(offer, [*present, *shortlist])
        self.entries, self.required, always = entries_of(self.problem), list(required), set(required)
        self.number_of = {entry: number for number, entry in enumerate(self.entries)}
        self.added = [entry for entry in present if entry not in always]
        self.preference = _PREFERENCE_PER_SITE ** np.minimum([len(e.letters) for e in self.entries], LONGEST_STRING)

        def chance(loss_left: float, count: int) -> float:
            return chance_gain(noise, loss_left, count, max(1, len(lacking)), offer.basis.unit_cell)

        parabola = minimum.parabola(self.problem, carried_over(gradient, offered, self.entries))
        values = minimum.parameters_in(self.problem)
        self.stepwise = Stepwise(parabola, values, minimum.loss, self._numbers(required), chance)

    def _numbers(self, entries: Iterable[Entry]) -> list[int]:
        return [self.number_of[entry] for entry in entries]

    def _preference_for(self, allowed: set[Entry]) -> Array:
        return self.preference * [entry in allowed for entry in self.entries]

    def best(self, allowed: set[Entry]) -> list[Entry]:
        """The terms beyond the required ones that pay. Of those that the fit lacks, only the `allowed` may come."""
        grown = self.stepwise.grown(self._numbers(self.added), self._preference_for(allowed))
        return [self.entries[number] for number in self.stepwise.pruned(grown)]

    def first(self, count: int, allowed: set[Entry]) -> list[Entry]:
        """Whether they pay or not."""
        return [self.entries[number] for number in self.stepwise.path([], self._preference_for(allowed), count)]

    def model_with(self, added: Sequence[Entry]) -> tuple[Problem, Array]:
        """And the coefficients at which the parabola expects its fit to end."""
        problem = with_entries(self.problem, [*self.required, *added])
        return problem, carried_over(self.stepwise.values(self._numbers(added)), self.entries, entries_of(problem))

    def unseen_size(self, added: Sequence[Entry]) -> float:
        return self.stepwise.unseen_size(self._numbers(added))


def with_terms_chosen(problem: Problem, evidence: Evidence) -> Problem:
    """Each round ranks all the candidates at the last fit, adds and drops terms, and fits again."""
    required = entries_of(problem)
    offer = with_entries(problem, [*required, *candidates(problem, with_edges=problem.kind.holds_states)])
    allowed, most = set(entries_of(offer)), _MOST_ADDED * problem.basis.unit_cell
    minimum = evidence.trial_fit(problem, problem.centre)
    first_misfit = minimum.noise.misfit(minimum.loss)
    least = max(problem.options.loss_target, _DEEP_ENOUGH * first_misfit)

    for rounds_left in reversed(range(_MOST_ROUNDS)):
        ranking = Ranking(minimum, offer, required, minimum.noise.at_least(least))
        added = ranking.best(allowed if rounds_left else set())[:most]
        if set(added) <= set(ranking.added):
            break
        allowed -= set(added)  # so a term that is dropped again does not come back
        minimum = evidence.trial_fit(*ranking.model_with(added))

    misfit, noise = minimum.noise.misfit(minimum.loss), minimum.noise.at_least(least)
    lines = [
        f'support = "auto" added {_named(*ranking.model_with(added), added) or "no term"}. Among '
        f"{describe_candidates(problem)}, a term below about {ranking.unseen_size(added):.1g} would have gone unseen."
    ]
    if misfit > _EXPLAINED * first_misfit + 3 * noise.numerical:
        lines.append(
            f"NOTHING SPARSE FITS: with {len(added)} terms added, {misfit / first_misfit:.1%} of the misfit is left, "
            "so they may only imitate the evidence. Steps of uneven size cause that; try per_step, an earlier time, "
            "or a larger unit_cell"
        )
    chosen = with_entries(offer, [*required, *sorted(added, key=entries_of(offer).index)])
    labels = [*chosen.basis.labels, *(edge.label for edge in chosen.edges)]
    found = with_terms_found(problem, labels, "\n".join(lines))
    return replace(found, centre=carried_over(problem.centre, required, entries_of(found)))


def _named(problem: Problem, values: Array, entries: Sequence[Entry]) -> str:
    """The largest first, each with its value."""
    value_of = dict(zip(entries_of(problem), values, strict=True))
    numbering, cell = Numbering.of(problem.settings()), problem.basis.unit_cell
    label_of = dict(zip(entries_of(problem), problem.basis.labels, strict=False))
    names = [
        f"{numbering.term_name(label_of[entry], cell) if entry in label_of else entry.label} = {value_of[entry]:.2g}"
        for entry in sorted(entries, key=lambda entry: -abs(value_of[entry]))[:_MOST_NAMED]
    ]
    return ", ".join(names) + (f" and {len(entries) - _MOST_NAMED} more" if len(entries) > _MOST_NAMED else "")


def _lacking(names: str) -> str:
    return (
        f"the basis LACKS TERMS that the evidence calls for: about {names}. That biases the other coefficients; add "
        'them to `terms`, or give support = "auto"'
    )


def missing_beside(minimum: Minimum) -> str:
    """Words for the terms that a fit to counts lacks; empty if none is clearly called for."""
    problem, basis = minimum.problem, entries_of(minimum.problem)
    if problem.given.mirror is None and problem.basis.ties_nothing and not problem.edges:
        problem = replace(problem, basis=replace(problem.basis, mirror=False))  # a device has none
    offer = with_entries(problem, [*basis, *candidates(problem, with_edges=False)])
    ranking = Ranking(minimum, offer, basis, minimum.noise)
    added = ranking.best(set(entries_of(offer)))
    if not added:
        return ""
    return _lacking(_named(*ranking.model_with(added), added)) + ". Noise outside the model can look the same"


def missing_from_basis(problem: Problem, evidence: Evidence) -> str:
    """The same for a state, on which a large basis can imitate any term that it lacks.

    So the ranking starts from the target's terms alone. What it picks outside the basis must then do clearly better
    than as many of the basis's own terms.
    """
    basis = entries_of(problem)
    required = [entry for entry, value in zip(basis, problem.target, strict=True) if value] or basis[:1]
    bare = with_entries(problem, required)
    minimum = evidence.trial_fit(bare, bare.centre)
    noise = minimum.noise.at_least(problem.options.loss_target)._replace(trotter=minimum.loss)
    if minimum.loss <= chance_gain(noise, 0.0):
        return ""
    offer = with_entries(problem, [*basis, *candidates(problem, with_edges=False)])
    ranking = Ranking(minimum, offer, required, minimum.noise)
    added = ranking.best(set(entries_of(offer)))
    outside = [entry for entry in added if entry not in basis]
    if not outside:
        return ""
    within = ranking.first(len(added), set(basis))
    larger, smaller = evidence.trial_fit(*ranking.model_with(added)), evidence.trial_fit(*ranking.model_with(within))
    if smaller.loss - larger.loss <= chance_gain(noise, larger.loss, len(outside), cell=problem.basis.unit_cell):
        return ""
    return _lacking(_named(larger.problem, larger.parameters, outside))
