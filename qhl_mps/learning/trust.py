"""Estimate a fit's numerical error by doing the same again, more accurately."""

import math
from collections.abc import Sequence
from typing import Any

from ..backends.interface import Simulator
from ..operators.actions import Action
from ..operators.ansatz import Hamiltonian
from ..operators.states import InitialState

RELATIVE_ERROR = 0.1
ABSOLUTE_ERROR = 1e-6


def is_trusted(loss: float, loss_error: float) -> bool:
    return loss_error <= max(RELATIVE_ERROR * loss, ABSOLUTE_ERROR)


class Auditor:
    """Replays the circuit on the backend's refined simulator."""

    def __init__(self, simulator: Simulator, state: InitialState) -> None:
        self.state, self.refined = state, simulator.refined()
        if self.refined is not None:
            self.initial = self.circuit = self.refined.truncate(self.refined.prepare(state))
        self.pending: list[Sequence[Action]] = []

    def follow(self, actions: Sequence[Action]) -> None:
        self.pending.append(actions)

    def loss_error(self, hamiltonian: Hamiltonian, time: float, circuit: Any, learned: Any, loss: float) -> float:
        """The shift of the loss, or how far the two states themselves moved if that is more.

        The second guards against errors that cancel in the loss: a fit to a truncated state can look perfect.
        """
        refined = self.refined
        if refined is None:
            return 0.0
        failures = len(refined.failures)
        while self.pending:
            self.circuit = refined.truncate(refined.apply(self.circuit, self.pending.pop(0), self.state))
        better = refined.propagate(self.initial, hamiltonian, time)
        moved = refined.loss(self.circuit, circuit) + refined.loss(better, learned)
        shift = abs(refined.loss(self.circuit, better) - loss)
        return max(shift, moved) if len(refined.failures) == failures else math.inf
