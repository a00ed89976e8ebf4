"""Where the rows of a result come from: the one thing that differs between states, single steps and shots."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Simulator
from ..common.arrays import Array
from ..operators.ansatz import Ansatz
from ..protocols.trajectory import Step
from .optimise.fit import Fit, Landscape, Point
from .problem import Problem

Row = dict[str, Any]  # one step's variables

# A static fit first takes the steps up to a third of the time, a ninth, and so on down to about one inverse coupling.
_STAGE_RATIO = 3


def early_stages(times: Sequence[float], energy_unit: float) -> list[int]:
    """Late times alone have many minima, so the early ones lead the way. These are how many to fit in turn."""
    duration = max(1.0, times[-1] * energy_unit)
    horizons = times[-1] / _STAGE_RATIO ** np.arange(int(math.log(duration, _STAGE_RATIO)), 0, -1)
    return sorted({sum(time <= horizon for time in times) for horizon in horizons} - {0})


class Judgement(NamedTuple):
    """The costly part of judging a fit, which another thread may do."""

    verdicts: Callable[[], list[Row]]  # how well it does at each step, with the error estimate
    simulator: Simulator  # on which those are found
    states_on: Callable[[Simulator], list[Any]]  # the states that they rest on, made again by a refined simulator


class Outcome(NamedTuple):
    parameters: Array
    status: str
    evaluations: int
    judgement: Judgement


class RowSource(ABC):
    """What the learner asks."""

    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        self.problem, self.simulator = problem, simulator
        self.labels: dict[str, Sequence[Any]] = {}  # along those of the result's SOURCE_DIMENSIONS that it uses
        self.findings: list[str] = []  # what it has warned of, to be kept in the result

    def recall(self, rows: Sequence[Row]) -> None:  # noqa: B027
        """Called first, with the rows that an interrupted run has left."""

    def follow(self, step: Step) -> None:  # noqa: B027
        """Called with every step in order, from step 0."""

    @abstractmethod
    def observe(self, step: Step) -> Row:
        """What can be said of the latest step without a fit."""

    def centre(self, steps: Sequence[Step]) -> Array:
        """Where the penalty pulls a fit to these steps."""
        return self.problem.centre

    @abstractmethod
    def fit(
        self, steps: Sequence[Step], start: Array, last_cost: float, report: Callable[[int, float], None]
    ) -> Outcome:
        """One H_eff for these steps. The fit before took `last_cost` evaluations; `report` gets each count and loss."""

    @abstractmethod
    def held_out(self, last: Step, parameters: Array) -> tuple[Row | None, str]:
        """The losses on something that the last H_eff was not fitted to, and what that is; or why there are none.

        None says that the verdicts already hold them.
        """

    @abstractmethod
    def why_unfaithful_at(self, step: Step, row: Row) -> str:
        """The cause, and what to try."""


class Source(RowSource):
    """Evidence that is fitted by minimising a loss."""

    @cached_property
    def ansatz(self) -> Ansatz:
        return self.problem.ansatz_on(self.simulator.chain)

    @abstractmethod
    def landscape(self, steps: Sequence[Step]) -> Landscape:
        """For one H_eff that is to explain all these steps."""

    @abstractmethod
    def judge(self, steps: Sequence[Step], best: Point) -> Judgement:
        """Of the fit to that landscape."""

    @abstractmethod
    def why_unfaithful(self, row: Row) -> str: ...

    def why_unfaithful_at(self, step: Step, row: Row) -> str:
        return self.why_unfaithful(row)

    def fit(
        self, steps: Sequence[Step], start: Array, last_cost: float, report: Callable[[int, float], None]
    ) -> Outcome:
        options = self.problem.options
        for count in early_stages([step.time for step in steps], self.problem.experiment.model.energy_unit):
            start = Fit(self.landscape(steps[:count]), options, report).solve(start)[0].parameters
        fit = Fit(self.landscape(steps), options, report)
        best, status = fit.solve(start, last_cost)
        return Outcome(best.parameters, status, fit.evaluations, self.judge(steps, best))
