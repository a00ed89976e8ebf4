"""Where the evidence comes from: the one thing that differs between learning from states and from shots."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from ..arrays import Array
from ..backends.interface import Simulator
from ..operators.ansatz import Ansatz, basis_ansatz
from ..protocols.trajectory import Step
from .optimise.fit import Landscape, Point
from .problem import Problem

Row = dict[str, Any]  # one step's variables


class Source(ABC):
    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        self.problem, self.simulator = problem, simulator
        self.labels: dict[str, Sequence[Any]] = {}  # along those of the result's SOURCE_DIMENSIONS that it uses
        self.findings: list[str] = []  # what it has warned of, to be kept in the result

    @cached_property
    def ansatz(self) -> Ansatz:
        return basis_ansatz(self.simulator.chain, self.problem.basis, self.problem.edges)

    def follow(self, step: Step) -> None:  # noqa: B027
        """Called with every step in order, from step 0."""

    @abstractmethod
    def observe(self, step: Step) -> Row:
        """What can be said of the latest step without a fit."""

    @abstractmethod
    def landscape(self, steps: Sequence[Step]) -> Landscape:
        """For one H_eff that is to explain all these steps."""

    @abstractmethod
    def judge(self, steps: Sequence[Step], best: Point) -> Callable[[], list[Row]]:
        """How well the fit to that landscape does at each of the steps.

        The verdict includes the costly error estimate, so it comes as a function that may be called on another thread.
        """

    @abstractmethod
    def held_out(self, last: Step, parameters: Array) -> tuple[float | None, str]:
        """The loss of the last H_eff on something that it was not fitted to, and what that is; or NaN, and why.

        None says that the verdicts already hold it.
        """

    @abstractmethod
    def why_unfaithful(self, row: Row) -> str:
        """The cause, and what to try."""
