"""Where the rows of a result come from: the one thing that differs between states, single steps and shots."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from ..backends.interface import Simulator
from ..common.arrays import Array
from ..common.threads import BackgroundThread
from ..operators.ansatz import Ansatz
from ..protocols.trajectory import Step
from .evidence import Evidence
from .memory import NO_LESSONS, Memory
from .optimise.fit import Fit, Landscape, Point
from .optimise.stages import early_stages
from .problem import Problem

Row = dict[str, Any]  # one step's variables


class Judgement(NamedTuple):
    """The costly part of judging a fit, which another thread may do."""

    verdicts: Callable[[], list[Row]]  # how well it does at each step, with the error estimate
    simulator: Simulator  # on which those are found
    states_with: Callable[[str | None], list[Any]]  # the states that they rest on, as by `simulator.refined(only)`


class Outcome(NamedTuple):
    parameters: Array
    status: str
    evaluations: int
    judgement: Judgement
    lessons: Array = NO_LESSONS


class RowSource(ABC):
    """What the learner asks. The static methods are asked before the problem is settled."""

    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        self.problem, self.simulator = problem, simulator
        self.labels: dict[str, Sequence[Any]] = {}  # along those of the result's SOURCE_DIMENSIONS that it uses
        self.findings: list[str] = []  # what it has warned of, to be kept in the result
        self.background = BackgroundThread()  # for the verdicts; the learner opens and closes it

    @staticmethod
    @abstractmethod
    def early_evidence(problem: Problem, simulator: Simulator, careful: bool) -> Evidence:
        """For asking whether the circuit simulates the target at all: quick to search through, or else `careful`."""

    @staticmethod
    @abstractmethod
    def evidence_for_terms(problem: Problem, simulator: Simulator) -> Evidence:
        """What further terms are judged by."""

    @staticmethod
    def bytes_beside_states(problem: Problem) -> float:
        """The memory that a fit needs for anything but its evolutions."""
        return 0.0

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
    def fit(self, steps: Sequence[Step], start: Array, last: Memory, report: Callable[[int, float], None]) -> Outcome:
        """One H_eff for these steps. `last` is from the fit before, and `report` gets each count and loss."""

    @abstractmethod
    def held_out(self, last: Step, parameters: Array) -> tuple[Row | None, str]:
        """The losses on something that the last H_eff was not fitted to, and what that is; or why there are none.

        None says that the verdicts already hold them.
        """

    @abstractmethod
    def why_unfaithful_at(self, step: Step, row: Row) -> str:
        """The cause, and what to try."""


class Source(RowSource):
    """Its rows come from minimising a loss."""

    @cached_property
    def ansatz(self) -> Ansatz:
        return self.problem.ansatz_on(self.simulator.chain)

    @abstractmethod
    def evidence(self, steps: Sequence[Step]) -> Evidence: ...

    def landscape(self, steps: Sequence[Step]) -> Landscape:
        """For one H_eff that is to explain all these steps."""
        return self.evidence(steps).landscape(self.problem, self.problem.centre)

    @abstractmethod
    def judge(self, steps: Sequence[Step], best: Point) -> Judgement:
        """Of the fit to that landscape."""

    @abstractmethod
    def why_unfaithful(self, row: Row) -> str: ...

    def why_unfaithful_at(self, step: Step, row: Row) -> str:
        return self.why_unfaithful(row)

    def fit(self, steps: Sequence[Step], start: Array, last: Memory, report: Callable[[int, float], None]) -> Outcome:
        options = self.problem.options
        for count in early_stages([step.time for step in steps], self.problem.experiment.model.energy_unit):
            start = Fit(self.landscape(steps[:count]), options, report).solve(start)[0].parameters
        fit = Fit(self.landscape(steps), options, report)
        best, status = fit.solve(start, last.evaluations, last.lessons)
        return Outcome(best.parameters, status, fit.evaluations, self.judge(steps, best), fit.lessons)
