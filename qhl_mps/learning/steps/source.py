"""Learning step by step: each row of the result speaks of one step alone, as it acts on any state."""

import functools
import math
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from ...backends.interface import Simulator
from ...common.arrays import Array
from ...common.threads import parallel_map
from ...protocols.one_step import one_step
from ...protocols.trajectory import Step
from ...results.variables import NOT_FITTED
from ..evidence import Evidence
from ..problem import Problem
from ..source import Judgement, Outcome, Row, RowSource
from ..states.evidence import early_states, states_of_one_step
from ..trust import is_trusted
from .hamiltonians import StepHamiltonian, StepHamiltonians
from .product_states import step_simulator
from .trials import Testbed, diagonal_curvature, held_out_trials, mean_loss

_GOOD_ENOUGH = 0.02  # a series within this share of the Trotter error needs no fit
_NOISE_OVER_ERROR, _ROUNDING = 5, 1e-13  # a loss within its own numerical error cannot be lower


class StepSource(RowSource):
    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        super().__init__(problem, simulator)
        own = step_simulator(problem.experiment, problem.basis)
        self.testbeds = [Testbed(own, problem.ansatz_on(own.chain), 1.0)]
        self.hamiltonians = StepHamiltonians(problem, self.testbeds, problem.options, _GOOD_ENOUGH)
        self.by_step: dict[int, StepHamiltonian] = {}
        self.earlier: dict[int, tuple[Array, str]] = {}
        self.verdicts: dict[Hashable, Callable[[], Row]] = {}  # one for all equal steps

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
        own, target = self.hamiltonians.means[step.index], self.by_step[step.index].estimate.target
        return row | {"circuit_coefficient": own, "step_target_coefficient": target}

    def fit(
        self, steps: Sequence[Step], start: Array, last_cost: float, report: Callable[[int, float], None]
    ) -> Outcome:
        found = self.by_step[steps[0].index]
        verdict = self.verdicts.setdefault(found.step.fingerprint(), _once(functools.partial(self._judge, found)))

        def states_with(only: str | None) -> list[Any]:
            trials = held_out_trials(self.testbeds, found.step, self.problem.options.seed)
            return [state for trial in trials for state in trial.states_with(only, found.parameters)]

        judgement = Judgement(lambda: [verdict()], self.testbeds[0].simulator, states_with)
        return Outcome(found.parameters, found.status, found.evaluations, judgement)

    def _judge(self, found: StepHamiltonian) -> Row:
        options, chain = self.problem.options, self.simulator.chain
        trials = held_out_trials(self.testbeds, found.step, options.seed)
        by_trial = parallel_map(lambda trial: trial.loss_and_error(found.parameters), trials)
        loss, error = np.mean(by_trial, axis=0).tolist()
        target_loss = mean_loss(trials, found.estimate.target)
        noise = _NOISE_OVER_ERROR * error + _ROUNDING
        return {
            **dict.fromkeys(("loss", "step_loss", "held_out_loss"), loss),
            **dict.fromkeys(("target_loss", "held_out_target_loss"), target_loss),
            "infidelity": math.nan if chain.infinite else -math.expm1(-loss * chain.length),
            "loss_error": error,
            "trusted": is_trusted(loss, error),
            "faithful": found.is_local(loss, target_loss, noise, options.loss_limit),
            "sensitivity": diagonal_curvature(self.testbeds, found.step.tau, len(found.parameters)),
            "pinned": np.ones(len(found.parameters), dtype=bool),  # product states feel every string
        }

    def held_out(self, last: Step, parameters: Array) -> tuple[None, str]:
        return None, "new product states, over one step"

    def why_unfaithful_at(self, step: Step, row: Row) -> str:
        cause = self.by_step[step.index].why_not_local()
        return f"its loss is {row['loss']:.2g}, against the target's {row['target_loss']:.2g}, as {cause}"


def _once(work: Callable[[], Row]) -> Callable[[], Row]:
    """A thread that asks while another is at work waits for that answer."""
    lock, cached = threading.Lock(), functools.cache(work)

    def answer() -> Row:
        with lock:
            return cached()

    return answer
