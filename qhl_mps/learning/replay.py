"""The circuit's recorded steps, run again from any state on any simulator."""

from collections.abc import Sequence
from typing import Any

from ..backends.interface import Simulator
from ..operators.actions import Action
from ..operators.states import InitialState


class Replay:
    """It goes only as far as it is asked to."""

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
