"""An outside circuit's state at an early time, as the pre-fit sees it."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...backends.interface import Evaluate, Simulator, Window
from ...errors import ComputationError, InputError
from ...operators.actions import trotter_step
from ...operators.ansatz import Ansatz, Hamiltonian, place_terms
from ...operators.chain import Symmetry
from ...operators.states import random_product
from ...protocols.trajectory import Step, time_loop
from ..evidence import Replay, of_state, weighted_sum
from ..optimise.fit import Fit
from ..problem import Problem
from ..states.source import StateSource
from .early_data import TELLING_TIME, EarlyData

_NOISE = 1e-7  # of a loss on MPS
# With fitted factors, sound steps of up to 0.5 left a loss of 0.04; at t = 9 the target itself had up to 0.13.
_UNRELATED, _UNRELATED_PER_TIME = 0.06, 0.01
_BLIND = 0.25  # a basis that leaves this share of the centre's loss has missed the leading error


class EarlyState(EarlyData):
    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        self.problem, self.model = problem, problem.experiment.model
        self.later_steps, self.steps = time_loop(problem.experiment, simulator), []
        for step in self.later_steps:
            self.steps.append(step)
            if step.time * self.model.energy_unit >= TELLING_TIME * (1 - 1e-9):
                break
        self.initial, self.state = self.steps[0].state, step.state
        super().__init__(simulator, step.time, 2 * step.time**2 / (1 + step.time * self.model.energy_unit))

    def _loss_between(self, initial: Any, final: Any, hamiltonian: Hamiltonian, time: float) -> float:
        return self.simulator.loss(final, self.simulator.propagate(initial, hamiltonian, time))

    def loss(self, hamiltonian: Hamiltonian) -> float:
        return self._loss_between(self.initial, self.state, hamiltonian, self.time)

    def objective(self, ansatz: Ansatz) -> Evaluate:
        return self.simulator.objective(ansatz, self.initial, self.state, self.time)

    def local_test(self, sites: range) -> tuple[list[Window], Callable[[Array], float]]:
        width = min(3, len(sites))
        windows = [tuple(sites[first : first + width]) for first in range(len(sites) - width + 1)]
        true = self.simulator.density_matrices(self.state, windows)
        return windows, lambda densities: float(np.linalg.norm(densities - true) ** 2)

    def is_explained_by_target(self, loss: float) -> bool:
        return loss < _NOISE + 1e-4 * min(1.0, self.time * self.model.energy_unit) ** 4

    def is_better(self, loss: float, other: float) -> bool:
        return other > 2 * loss + _NOISE

    def is_decisive(self, loss: float, other: float) -> bool:
        return other > 4 * loss and loss <= self.problem.options.loss_limit

    def is_unrelated(self, loss: float) -> bool:
        return loss > _UNRELATED + _UNRELATED_PER_TIME * self.time * self.model.energy_unit

    def has_innocent_explanation(self, suspect: Hamiltonian, loss: float) -> bool:
        """Few first-order steps can hide a term altogether: one that is applied first, to its own eigenstate."""
        return self._is_a_trotter_state(loss) or self._fails_elsewhere(suspect)

    def _is_a_trotter_state(self, loss: float) -> bool:
        taus = [step.tau for step in self.steps[1:]]
        for order, parts, way in itertools.product((1, 2), (1, 2, 3, 4), (1, -1)):
            model = self.model.model_copy(update={"layers": self.model.layers[::way]})
            history = [trotter_step(model, tau / parts, order) for tau in taus for _ in range(parts)]
            trotterised = Replay(self.simulator, self.problem.experiment.state, history).after(len(history))
            if not self.is_better(loss, self.simulator.loss(self.state, trotterised)):
                return True
        return False

    @cached_property
    def _second_opinion(self) -> tuple[Any, Any, float] | None:
        """The initial state, final state and time of another state's run or, for snapshots, of a later one."""
        if not self.problem.kind.can_be_replayed:
            later: Step | None = None
            for later in self.later_steps:
                if later.time >= 2 * self.time:
                    break
            return None if later is None else (self.initial, later.state, later.time)
        start = random_product(self.simulator.chain.length, np.random.default_rng(0))
        replay = Replay(self.simulator, start, [step.actions for step in self.steps[1:]])
        return replay.initial, replay.after(len(replay.history)), self.time

    def _fails_elsewhere(self, suspect: Hamiltonian) -> bool:
        if self._second_opinion is None:
            return False
        initial, final, time = self._second_opinion
        target = place_terms(self.simulator.chain, self.model.terms)
        return self._loss_between(initial, final, target, time) < self._loss_between(initial, final, suspect, time)

    def with_second_opinion(self, ansatz: Ansatz) -> Evaluate | None:
        if self._second_opinion is None:
            return None
        own = of_state(self.simulator, ansatz, self.initial, self.state, self.time, weight=0.2)
        return weighted_sum([own, of_state(self.simulator, ansatz, *self._second_opinion, weight=0.8)])

    def with_true_symmetry(self, problem: Problem) -> Problem:
        """Snapshots have no gates from which to read the cell and the mirror, so short trial fits decide."""
        if not problem.is_symmetry_open or problem.kind.can_be_replayed:
            return problem
        start, narrow = self._short_fit(problem, _BLIND)
        if narrow <= max(_BLIND * start, 3 * problem.options.loss_target, _NOISE):
            return problem
        for cell in (problem.basis.unit_cell * multiple for multiple in (1, 2)):
            try:
                wider = _centred_as(problem, problem.with_symmetry(Symmetry(cell, mirror=False)))
            except InputError:  # the cell does not fit the chain
                continue
            if wider.basis != problem.basis and self._short_fit(wider, narrow / start / 5)[1] <= narrow / 5:
                return wider
        return problem

    def _short_fit(self, problem: Problem, share: float) -> tuple[float, float]:
        """The loss at the centre and after a few gradients, which stop once it has fallen to this share."""
        source = StateSource(problem, self.simulator)
        source.history.extend(step.actions for step in self.steps[1:])
        start = self.loss(source.ansatz.at(problem.centre))
        brief = {"loss_target": share * start, "max_evaluations": 12, "optimizer": "bfgs"}
        try:
            fit = Fit(source.landscape(self.steps[-1:]), problem.options.model_copy(update=brief))
            return start, fit.solve(problem.centre)[0].found.loss
        except (ComputationError, InputError):  # the states are orthogonal
            return math.inf, math.inf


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
