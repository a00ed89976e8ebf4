"""Estimate a fit's numerical error by doing the same again, more accurately."""

import math
import threading
from collections.abc import Hashable, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

from ..backends.interface import Simulator
from ..common.threads import fulfil
from ..operators.actions import Action
from ..operators.ansatz import Hamiltonian
from ..operators.states import InitialState
from .replay import Replay

RELATIVE_ERROR = 0.1
ABSOLUTE_ERROR = 1e-6
_REMEMBERED = 4  # audits; a verdict, and the search for the key to blame, ask for the same states again


class _Refined(NamedTuple):
    circuit: Any
    learned: Any
    has_failed: bool  # an iterative solver has


def is_trusted(loss: float, loss_error: float) -> bool:
    return loss_error <= max(RELATIVE_ERROR * loss, ABSOLUTE_ERROR)


class Auditor:
    """Replays the circuit on the backend's refined simulator. Two steps may be audited at once."""

    def __init__(self, simulator: Simulator, state: InitialState, only: str | None = None) -> None:
        """With `only`, just that one key of the backend is made stricter."""
        self.history: list[Sequence[Action]] = []
        self.simulator, self.state, self.only = simulator, state, only
        self._replaying, self._remembering = threading.Lock(), threading.Lock()
        refined = simulator.refined(only)
        self.replay = None if refined is None else Replay(refined, state, self.history)
        self._latest: dict[Hashable, Future[_Refined]] = {}

    def follow(self, actions: Sequence[Action]) -> None:
        self.history.append(actions)

    def with_only(self, key: str | None) -> "Auditor":
        if key == self.only:
            return self
        other = Auditor(self.simulator, self.state, key)
        other.history.extend(self.history)
        return other

    def states(self, hamiltonian: Hamiltonian, time: float, step: int | None = None) -> tuple[Any, Any]:
        """What the circuit and what H_eff make of the start. `step` is by default the last one followed."""
        return self._refined(hamiltonian, time, step)[:2]

    def loss_error(
        self, hamiltonian: Hamiltonian, time: float, circuit: Any, learned: Any, loss: float, step: int | None = None
    ) -> float:
        """The shift of the loss, or how far the two states themselves moved if that is more.

        The second guards against errors that cancel in the loss: a fit to a truncated state can look perfect.
        """
        refined = self.simulator.refined()  # a new one, whose failures are those of this step alone
        if refined is None:
            return 0.0
        better_circuit, better, has_failed = self._refined(hamiltonian, time, step)
        moved = refined.distance_to_unrefined(better_circuit, circuit) + refined.distance_to_unrefined(better, learned)
        shift = refined.shift_of_loss(better_circuit, better, loss)
        return math.inf if has_failed or refined.failures else max(shift, moved)

    def _refined(self, hamiltonian: Hamiltonian, time: float, step: int | None) -> _Refined:
        """The first thread to ask does the work, and any other waits for it."""
        step = len(self.history) if step is None else step
        key, own = (hamiltonian.ansatz, hamiltonian.coefficients.tobytes(), time, step), Future[_Refined]()
        with self._remembering:
            found = self._latest.get(key, own)
            self._latest = dict([*self._latest.items(), (key, found)][-_REMEMBERED:])
        if found is own:
            fulfil(own, lambda: self._evolve(hamiltonian, time, step))
        return found.result()

    def _evolve(self, hamiltonian: Hamiltonian, time: float, step: int) -> _Refined:
        refined = self.simulator.refined(self.only)
        assert refined is not None and self.replay is not None, "only a simulator that has an error is audited"
        with self._replaying:
            earlier_failures = len(self.replay.simulator.failures)
            circuit = self.replay.after(step)
            has_failed = len(self.replay.simulator.failures) > earlier_failures
        learned = refined.propagate(self.replay.initial, hamiltonian, time)
        return _Refined(circuit, learned, has_failed or bool(refined.failures))
