"""The cell and the mirror of snapshots, which have no gates to read them from."""

import contextlib
from dataclasses import replace

import numpy as np

from ...common.errors import InputError
from ...operators.chain import Symmetry
from ..evidence import Evidence
from ..posing import posed_with, with_symmetry
from ..problem import Problem
from .criterion import chance_gain

_TRIAL_SUPPORT = 3  # where the terms are yet to be found
_BRIEF_FIT = {"max_evaluations": 12}


def with_true_symmetry(problem: Problem, early: Evidence) -> Problem:
    """Short fits with less symmetry are tried: without the mirror, and then with twice the cell too."""
    cell, best = problem.basis.unit_cell, problem
    at_centre = problem.ansatz_on(early.simulator.chain).at(problem.centre).without_zeros()
    # A basis that has the wrong symmetry misses a good part of the Trotter error.
    noise = early.noise(at_centre).at_least(problem.options.loss_target)._replace(trotter=early.loss(at_centre))
    too_little = chance_gain(noise, 0.0)
    if noise.trotter <= too_little:
        return problem

    def short_fit(posed: Problem, goal: float) -> tuple[float, int]:
        """The loss, and the number of parameters."""
        if posed.given.finds_terms:
            symmetry = {"unit_cell": posed.basis.unit_cell, "mirror": posed.basis.mirror}
            posed = _centred_as(posed, posed_with(posed, {"support": _TRIAL_SUPPORT} | symmetry))
        brief = replace(posed, options=posed.options.model_copy(update=_BRIEF_FIT | {"loss_target": goal}))
        return early.trial_fit(brief, brief.centre).loss, len(brief.centre)

    loss, size = short_fit(problem, too_little)
    for wider_cell in (cell, 2 * cell):
        with contextlib.suppress(InputError):  # the cell does not fit the chain
            wider = _centred_as(problem, with_symmetry(problem, Symmetry(wider_cell, mirror=False)))
            if loss <= too_little or wider.basis == best.basis:
                continue
            wider_loss, wider_size = short_fit(wider, min(too_little, loss - too_little) / 2)
            if loss - wider_loss > chance_gain(noise, wider_loss, max(1, wider_size - size)):
                best, loss, size = wider, wider_loss, wider_size
    return best


def _centred_as(problem: Problem, wider: Problem) -> Problem:
    """The wider problem with the other's centre, in its own basis."""
    cell, centre = wider.basis.unit_cell, np.zeros(len(wider.target))
    by_term = {
        part: value
        for term, value in zip(problem.basis.terms, problem.centre, strict=False)
        for image in problem.basis.images(term)
        for part in image.split(cell)
    }
    centre[: len(wider.basis)] = [by_term.get(term, 0.0) for term in wider.basis.terms]
    return replace(wider, centre=centre, finding=problem.finding)
