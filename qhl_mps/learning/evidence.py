"""Whatever H_eff must explain, and the objective as a weighted sum over it.

One state, several states, several times, the small chains of a surrogate and tables of shots all become a list of
`Evidence`. The optimiser sees only their sum.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Evaluate, Evaluation, Simulator
from ..common.arrays import Array
from ..common.threads import parallel_map
from ..operators.actions import Action
from ..operators.ansatz import Ansatz
from ..operators.states import InitialState


class Evidence(NamedTuple):
    evaluate: Evaluate
    size: int  # it depends on this many of the parameters, from the first: a ring does not feel the edge terms
    weight: float


def weighted_sum(evidence: Sequence[Evidence]) -> Callable[[Array], Evaluation[Any]]:
    """The `state` of its evaluation is the list of each piece's own evaluation."""

    def evaluate(parameters: Array) -> Evaluation[Any]:
        parts = parallel_map(lambda piece: piece.evaluate(parameters[: piece.size]), evidence)
        loss, gradient = 0.0, np.zeros(len(parameters))
        for piece, part in zip(evidence, parts, strict=True):
            loss += piece.weight * part.loss
            gradient[: piece.size] += piece.weight * part.gradient
        return Evaluation(loss, gradient, parts)

    return evaluate


def of_state(
    simulator: Simulator,
    ansatz: Ansatz,
    initial: Any,
    final: Any,
    time: float,
    weight: float,
    single_precision: bool = False,
) -> Evidence:
    """H_eff must take `initial` to `final` in `time`."""
    objective = simulator.single_precision_objective if single_precision else simulator.objective
    return Evidence(objective(ansatz, initial, final, time), ansatz.size, weight)


class Replay:
    """The circuit's recorded steps, run again from any state on any simulator, as far as they are asked for."""

    def __init__(self, simulator: Simulator, start: InitialState, history: Sequence[Sequence[Action]]) -> None:
        """`history` has the actions of steps 1, 2, ..., and may grow."""
        self.simulator, self.start, self.history = simulator, start, history
        self.initial = self._state = simulator.truncate(simulator.prepare(start))
        self._reached = 0

    def after(self, steps: int) -> Any:
        if steps < self._reached:
            self._state, self._reached = self.initial, 0
        for actions in self.history[self._reached : steps]:
            self._state = self.simulator.truncate(self.simulator.apply(self._state, actions, self.start))
            self._reached += 1
        return self._state
