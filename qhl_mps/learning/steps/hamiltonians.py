"""The step Hamiltonians H_m in a problem's basis, each with its tested miss, and their mean.

H_m is the step's series within the basis. Only where the test finds that wanting, or where the gates show no rotations,
is it fitted on product states.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...operators.ansatz import basis_ansatz
from ...protocols.numbering import Numbering
from ...protocols.one_step import OneStep
from ...results.variables import CONVERGED
from ...steps.factors import is_made_of_strings, sites_alike
from ...steps.hamiltonian import kick_among, tested_series
from ...steps.miss import MOST_MISS, Miss
from ...steps.pauli_vector import added
from ...steps.projection import Projection
from ..error_basis import algebra_chain
from ..faithful import is_faithful
from ..options import LearnOptions
from ..problem import Problem
from ..source import Row
from .trials import StepFit, step_fit

_FILE_ROUNDING = 2e-6  # of the largest coupling; terms that differ by less share a coefficient
_NOISE_OVER_ERROR, _ROUNDING = 5, 1e-13  # a loss within its own numerical error cannot be lower
_MOST_NAMED = 6  # qubits


class _FromSeries(NamedTuple):
    """What Pauli algebra says of a step, in the problem's parameters."""

    target: Array
    hamiltonian: Array
    miss: Miss
    of_series: float = math.nan  # the parts of that miss: the series' own, if there is a series,
    of_basis: float = math.nan  # and what the basis lacks
    kick: str = ""  # words for it, if the step has one


class StepHamiltonian(NamedTuple):
    step: OneStep
    series: _FromSeries
    parameters: Array
    miss: Miss
    loss_error: float = 0.0  # patches and small chains are exact
    status: str = CONVERGED
    evaluations: int = 0

    @property
    def target(self) -> Array:
        return self.series.target

    @property
    def loss(self) -> float:
        return float(self.miss.loss.mean())


class StepHamiltonians:
    """Told of every step in order. Equal steps are worked out once."""

    def __init__(self, problem: Problem, options: LearnOptions, good_enough: float) -> None:
        """A fit is made, with these `options`, where a series misses more than `good_enough`."""
        self.problem, self.options, self.good_enough = problem, options, good_enough
        model, basis = problem.experiment.model, problem.basis
        self.chain = algebra_chain(problem.experiment, basis.unit_cell, 2 * problem.reach)
        self.sites_alike = sites_alike(model.chain, self.chain, math.lcm(model.unit_cell, basis.unit_cell))
        self.projection = Projection(basis_ansatz(self.chain, basis, problem.edges), len(basis))
        self.known: dict[Hashable, StepHamiltonian] = {}
        self.latest: StepHamiltonian | None = None
        self.time = 0.0
        self.means = [problem.centre]  # the circuit's own Hamiltonian after each number of steps

    def follow(self, step: OneStep, earlier: tuple[Array, str] | None = None) -> StepHamiltonian:
        """`earlier` has the parameters and the status that an interrupted run found for this step."""
        fingerprint = step.fingerprint()
        known = self.known.get(fingerprint)
        found = known._replace(evaluations=0) if known else self._work_out(step, earlier)
        self.latest = self.known[fingerprint] = found
        self.time += step.tau
        mean = self.means[-1] if len(self.means) > 1 else found.parameters
        self.means.append(mean + step.tau / self.time * (found.parameters - mean))  # exact for equal steps
        return found

    def _work_out(self, step: OneStep, earlier: tuple[Array, str] | None) -> StepHamiltonian:
        series = self._from_series(step)
        is_good = series.of_series <= max(self.good_enough, min(series.of_basis, MOST_MISS))
        fit = None if is_good else step_fit(self.problem, step, self.options)
        if fit is None:
            return StepHamiltonian(step, series, series.hamiltonian, series.miss)
        if earlier is not None:
            return self._tested(fit, series, *earlier, evaluations=0)
        return self._tested(fit, series, *fit.solve(series.target, [series.hamiltonian, *self._as_last_time(series)]))

    def _from_series(self, step: OneStep) -> _FromSeries:
        problem, projection = self.problem, self.projection
        if not is_made_of_strings(step.actions):
            return _FromSeries(problem.target, problem.centre, Miss(*np.zeros((2, len(self.sites_alike)))))
        series, miss = tested_series(*step, self.chain)
        target, left_out = problem.target, projection.left_out(series.error)
        if not problem.experiment.rule.takes_trotter_steps:
            target, uneven = projection.coefficients(series.target), projection.left_out(series.target)
            left_out = added([left_out, uneven[abs(uneven.values) > _FILE_ROUNDING * abs(target).max()]])
        lacking = left_out.times(step.tau).squares_by_site(self.chain.length)
        whole, of_series, of_basis = (
            miss._replace(loss=loss).on(self.sites_alike) for loss in (miss.loss + lacking, miss.loss, lacking)
        )
        kick = "" if of_series.is_small else kick_among(series.target.times(step.tau))
        hamiltonian = target + projection.coefficients(series.error)
        return _FromSeries(target, hamiltonian, whole, of_series.share, of_basis.share, kick)

    def _as_last_time(self, series: _FromSeries) -> list[Array]:
        """What the fit of the step before added to its series is likely to be needed again."""
        if self.latest is None:
            return []
        return [series.hamiltonian + self.latest.parameters - self.latest.series.hamiltonian]

    def _tested(
        self, fit: StepFit, series: _FromSeries, parameters: Array, status: str, evaluations: int
    ) -> StepHamiltonian:
        loss, error = fit.loss_and_error(parameters)
        miss = series.miss.with_means(loss, fit.loss(series.target), _NOISE_OVER_ERROR * error + _ROUNDING)
        return StepHamiltonian(fit.step, series, parameters, miss, error, status, evaluations)

    def row(self, found: StepHamiltonian) -> Row:
        """What is said of every step, be it learned for its own sake or as the centre of a state's fit."""
        is_accepted = is_faithful(found.loss, self.problem.options, found.miss.is_small)
        return {
            "step_loss": found.loss,
            "step_miss": found.miss.share,
            "step_fault": "" if is_accepted else f"{self._what_is_left(found)}, as {self._cause(found.series)}",
        }

    def _what_is_left(self, found: StepHamiltonian) -> str:
        miss, limit = found.miss, self.problem.options.loss_limit
        if math.isnan(miss.share):
            return "it is only the target"
        if miss.is_small:
            return f"it leaves a loss of {found.loss:.2g}, which is above loss_limit = {limit:g}"
        left = f"it leaves {min(miss.share, 9.99):.0%} of the step's Trotter error"
        bad, numbering = miss.bad_qubits(), Numbering.of(self.problem.experiment.settings())
        if not bad or self.chain.infinite or 2 * len(bad) > np.count_nonzero(miss.loss):  # so it is no one place
            return left
        named = ", ".join(str(numbering.qubit_on(site)) for site in bad[:_MOST_NAMED])
        more = f" and {len(bad) - _MOST_NAMED} more" if len(bad) > _MOST_NAMED else ""
        worst = min(miss.by_qubit().max(), 9.99)
        return f"{left}, and up to {worst:.0%} around qubit{'s' * (len(bad) > 1)} {named}{more}"

    def _cause(self, series: _FromSeries) -> str:
        if is_the_basis_at_fault(series):
            advice = "leave its terms to the default, or take smaller steps"
            return f"the basis lacks {min(series.of_basis, 1):.0%} of the step's error; {advice}"
        if series.kick:
            return (
                f"the step holds a kick, {series.kick}, so it has no local Hamiltonian. Where kicks cancel over a "
                "few steps, those together may have one: learn_circuit looks for that"
            )
        if math.isnan(series.miss.share):
            return "the step has too many commutators for them to be worked out"
        if math.isnan(series.of_series):
            return "the step is too large to have a local Hamiltonian, or holds a kick, or the basis lacks its strings"
        return "the step is too large to have a local Hamiltonian; take smaller steps"


def is_the_basis_at_fault(series: _FromSeries) -> bool:
    return series.of_basis > series.of_series and series.of_series <= MOST_MISS
