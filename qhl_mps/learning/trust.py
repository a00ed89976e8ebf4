"""Estimate a fit's numerical error by doing the same again, more accurately."""

import math
import threading
from collections.abc import Sequence
from typing import Any

from ..backends.interface import Simulator
from ..operators.actions import Action
from ..operators.ansatz import Hamiltonian
from ..operators.states import InitialState
from .evidence import Replay

RELATIVE_ERROR = 0.1
ABSOLUTE_ERROR = 1e-6


def is_trusted(loss: float, loss_error: float) -> bool:
    return loss_error <= max(RELATIVE_ERROR * loss, ABSOLUTE_ERROR)


def both_states(
    simulator: Simulator,
    start: InitialState,
    history: Sequence[Sequence[Action]],
    hamiltonian: Hamiltonian,
    time: float,
) -> list[Any]:
    """What the circuit and what H_eff make of the start."""
    replay = Replay(simulator, start, history)
    return [replay.after(len(history)), simulator.propagate(replay.initial, hamiltonian, time)]


class Auditor:
    """Replays the circuit on the backend's refined simulator. Two steps may be audited at once."""

    def __init__(self, simulator: Simulator, state: InitialState) -> None:
        self.history: list[Sequence[Action]] = []
        self.simulator = simulator
        self._replaying = threading.Lock()
        refined = simulator.refined()
        self.replay = None if refined is None else Replay(refined, state, self.history)

    def follow(self, actions: Sequence[Action]) -> None:
        self.history.append(actions)

    def loss_error(
        self, hamiltonian: Hamiltonian, time: float, circuit: Any, learned: Any, loss: float, step: int | None = None
    ) -> float:
        """The shift of the loss, or how far the two states themselves moved if that is more.

        The second guards against errors that cancel in the loss: a fit to a truncated state can look perfect.
        `step` is by default the last one followed.
        """
        refined = self.simulator.refined()  # a new one, whose failures are those of this step alone
        if refined is None or self.replay is None:
            return 0.0
        with self._replaying:
            earlier_failures = len(self.replay.simulator.failures)
            better_circuit = self.replay.after(len(self.history) if step is None else step)
            if len(self.replay.simulator.failures) > earlier_failures:
                return math.inf
        better = refined.propagate(self.replay.initial, hamiltonian, time)
        moved = refined.distance_to_unrefined(better_circuit, circuit) + refined.distance_to_unrefined(better, learned)
        shift = refined.shift_of_loss(better_circuit, better, loss)
        return max(shift, moved) if not refined.failures else math.inf
