"""A loss as a weighted sum of parts: one for each state, time and proxy chain. The optimiser sees only the sum."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Evaluate, Evaluation, Simulator
from ..common.arrays import Array
from ..common.threads import parallel_map
from ..operators.ansatz import Ansatz


class LossPart(NamedTuple):
    evaluate: Evaluate
    size: int  # it depends on this many of the parameters, from the first: a ring does not feel the edge terms
    weight: float


def weighted_sum(pieces: Sequence[LossPart]) -> Callable[[Array], Evaluation[Any]]:
    """The `state` of its evaluation is the list of each piece's own evaluation."""

    def evaluate(parameters: Array) -> Evaluation[Any]:
        parts = parallel_map(lambda piece: piece.evaluate(parameters[: piece.size]), pieces)
        loss, gradient = 0.0, np.zeros(len(parameters))
        for piece, part in zip(pieces, parts, strict=True):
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
) -> LossPart:
    """H_eff must take `initial` to `final` in `time`."""
    objective = simulator.single_precision_objective if single_precision else simulator.objective
    return LossPart(objective(ansatz, initial, final, time), ansatz.size, weight)
