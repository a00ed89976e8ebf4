"""Learning step by step: each row of the result speaks of one step alone, as it acts on any state."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...backends.interface import Simulator
from ...common.arrays import Array
from ...protocols.one_step import one_step
from ...protocols.trajectory import Step
from ...results.variables import NOT_FITTED
from ..evidence import Evidence
from ..memory import Memory
from ..problem import Problem
from ..source import Judgement, Outcome, Row, RowSource
from ..states.evidence import early_states, states_of_one_step
from ..trust import is_trusted
from .hamiltonians import StepHamiltonian, StepHamiltonians
from .trials import diagonal_curvature, step_fit

_GOOD_ENOUGH = 0.02  # a series that misses no more needs no fit


class StepSource(RowSource):
    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        super().__init__(problem, simulator)
        self.hamiltonians = StepHamiltonians(problem, problem.options, _GOOD_ENOUGH)
        self.by_step: dict[int, StepHamiltonian] = {}
        self.earlier: dict[int, tuple[Array, str]] = {}

    early_evidence = staticmethod(early_states)

    @staticmethod
    def evidence_for_terms(problem: Problem, simulator: Simulator) -> Evidence:
        return states_of_one_step(problem)

    def recall(self, rows: Sequence[Row]) -> None:
        for index, row in enumerate(rows):
            if index and row["status"] != NOT_FITTED:
                self.earlier[index] = np.concatenate([row["coefficient"], row["edge_coefficient"]]), row["status"]

    def follow(self, step: Step) -> None:
        if step.index and self.problem.options.at != ():
            alone = one_step(self.problem.experiment, step.index, step.tau)
            self.by_step[step.index] = self.hamiltonians.follow(alone, self.earlier.get(step.index))

    def observe(self, step: Step) -> Row:
        row = {} if step.state is None else {"magnetization": self.simulator.magnetization(step.state)}
        if step.index == 0:
            infidelity = math.nan if self.simulator.chain.infinite else 0.0
            return row | {"circuit_coefficient": self.problem.target, "target_loss": 0.0, "infidelity": infidelity}
        if step.index not in self.by_step:
            return row
        own, target = self.hamiltonians.means[step.index], self.by_step[step.index].target
        return row | {"circuit_coefficient": own, "step_target_coefficient": target}

    def fit(self, steps: Sequence[Step], start: Array, last: Memory, report: Callable[[int, float], None]) -> Outcome:
        """The work was done in `follow`."""
        problem, found = self.problem, self.by_step[steps[0].index]

        def states_with(only: str | None) -> list[Any]:
            fit = step_fit(problem, found.step, problem.options)
            assert fit is not None, "only a fit on the backend has a numerical error"
            return [state for trial in fit.held_out for state in trial.states_with(only, found.parameters)]

        verdict = self._verdict(found)
        judgement = Judgement(lambda: [verdict], self.simulator, states_with)
        return Outcome(found.parameters, found.status, found.evaluations, judgement)

    def _verdict(self, found: StepHamiltonian) -> Row:
        chain, row, size = self.simulator.chain, self.hamiltonians.row(found), len(found.parameters)
        ansatz = self.problem.ansatz_on(self.hamiltonians.chain if chain.infinite else chain)
        return row | {
            **dict.fromkeys(("loss", "held_out_loss"), found.loss),
            **dict.fromkeys(("target_loss", "held_out_target_loss"), float(found.miss.target_loss.mean())),
            "infidelity": math.nan if chain.infinite else -math.expm1(-found.loss * chain.length),
            "loss_error": found.loss_error,
            "trusted": math.isnan(found.loss) or is_trusted(found.loss, found.loss_error),
            "faithful": not row["step_fault"],
            "sensitivity": diagonal_curvature(ansatz, found.step.tau, size),
            "pinned": np.ones(size, dtype=bool),  # random states feel every string
        }

    def held_out(self, last: Step, parameters: Array) -> tuple[None, str]:
        return None, "random states, over one step"

    def why_unfaithful_at(self, step: Step, row: Row) -> str:
        return str(row["step_fault"]) or f"its loss is {row['loss']:.2g}, against the target's {row['target_loss']:.2g}"
