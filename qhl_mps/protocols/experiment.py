"""Everything that decides a trajectory, checked before any work."""

import math
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import Field

from ..backends.interface import Backend, Simulator
from ..common import limits
from ..common.errors import InputError, warn
from ..common.options import Duration, Integer, Options
from ..operators.model import Model
from ..operators.states import InitialState
from .rule import StepRule

Part = TypeVar("Part")

_USUAL_STEP = 0.16  # for couplings of about 1
# A rule's defaults are part of the circuit, so they stand as documented for couplings within this factor of 1.
_SAME_UNIT = 4
_SUSPICIOUS_PHASE = 1e4
_MOST_TIGHTENINGS = 2  # of each of the backend's keys


class Stop(Options):
    """End after `steps` steps or at the first step that reaches `t_max`, whichever comes first."""

    section: ClassVar[str] = "protocol"
    steps: Annotated[Integer, Field(ge=1, le=limits.STEPS)] | None = None
    t_max: Duration | None = None

    def reached(self, steps: int, time: float) -> bool:
        return steps >= (self.steps or math.inf) or time >= (self.t_max or math.inf) * (1 - 1e-12)


def _with_scaled_defaults(part: Part, unit: float) -> tuple[Part, set[str]]:
    """A rule or backend with its defaults restated for couplings of the size `unit`, and the keys that this changed."""
    if not isinstance(part, Options) or not (scaled := part.scaled_defaults(unit)):
        return part, set()
    try:
        return part.model_copy(update=scaled), set(scaled)
    except InputError:  # the values that the user did give go with the plain defaults
        return part, set()


class Experiment:
    """It is checked on construction, holds no computed data, and is never changed: see `changed`."""

    def __init__(
        self,
        model: Model,
        state: InitialState,
        rule: StepRule,
        stop: Stop,
        backend: Backend,
        scaled_keys: frozenset[str] = frozenset(),
        tightened_keys: tuple[str, ...] = (),
    ) -> None:
        unit = model.energy_unit
        self.model, self.state, self.stop = model, state, stop
        self.backend, of_backend = _with_scaled_defaults(backend, unit)
        self.rule, of_rule = _with_scaled_defaults(rule, 1.0 if 1 / _SAME_UNIT <= unit <= _SAME_UNIT else unit)
        self.scaled_keys = scaled_keys | of_backend | of_rule  # defaults that were restated in the model's unit
        self.tightened_keys = tightened_keys  # of the backend, once for each time that `refine` has tightened one
        self._check()

    @property
    def backend_in_use(self) -> Backend:
        """`backend` stays as the run began, so that the defaults which follow from it do too."""
        backend = self.backend
        for key in self.tightened_keys:
            backend = backend.tightened(key) or backend
        return backend

    def is_given(self, key: str) -> bool:
        """Whether the user set this key of the backend."""
        return key in self.backend.model_fields_set - self.scaled_keys

    def with_tighter(self, key: str) -> "Experiment | None":
        """None if that key of the backend must stay as it is."""
        is_free = not self.is_given(key) and self.tightened_keys.count(key) < _MOST_TIGHTENINGS
        if not is_free or self.backend_in_use.tightened(key) is None:
            return None
        return self.changed(tightened_keys=(*self.tightened_keys, key))

    def changed(self, **parts: Any) -> "Experiment":
        """A new experiment, with some arguments of the constructor replaced."""
        return Experiment(**(vars(self) | parts))

    def _check(self) -> None:
        self.simulator()
        available = self.rule.step_count()
        if available is None:
            if self.stop.steps is None and self.stop.t_max is None:
                raise InputError("protocol: give steps or t_max, so that the run ends")
            limits.require_at_most("protocol.t_max", self.expected_steps(), limits.STEPS, " steps")
        elif (self.stop.steps or 0) > available:
            raise InputError(f"protocol.steps = {self.stop.steps}, but only {available} steps are listed")
        elif (self.stop.t_max or 0) > available * self.typical_tau() * (1 + 1e-9):
            raise InputError(f"protocol.t_max = {self.stop.t_max}, but the listed steps end before that")
        if self.model.terms:
            phase = max(abs(coupling) for _, coupling in self.model.terms) * self.typical_tau()
            limits.require_at_most("a coupling times a step (are they in the same unit?)", phase, limits.PHASE)
            if phase > _SUSPICIOUS_PHASE:
                warn(
                    f"a coupling times a step is {phase:.3g}, so the run may take very long; are they in the same unit?"
                )

    def simulator(self) -> Simulator:
        return self.backend_in_use.simulator(self.model, self.state)

    def typical_tau(self) -> float:
        return self.rule.typical_tau() or _USUAL_STEP / self.model.energy_unit

    def expected_steps(self) -> int:
        by_time = self.stop.t_max and max(1, math.ceil(min(self.stop.t_max / self.typical_tau() - 1e-9, 1e18)))
        return int(min(count for count in (self.stop.steps, by_time, self.rule.step_count()) if count))

    def share_done(self, steps: int, time: float) -> float:
        last = self.stop.steps or self.rule.step_count() or math.inf
        return max(steps / last, time / (self.stop.t_max or math.inf))

    def settings(self) -> dict[str, dict[str, Any]]:
        return {
            "model": self.model.settings(),
            "state": self.state.settings,
            "protocol": self.rule.settings() | self.stop.settings(),
            "backend": self.backend_in_use.settings(),
        }
