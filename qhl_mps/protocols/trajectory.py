"""Run a rule on a backend, step by step."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from .. import limits
from ..arrays import Array
from ..backends.interface import Backend, Simulator
from ..backends.tensor.options import MPS
from ..errors import ComputationError, InputError, warn
from ..formats.states import read_state
from ..operators.actions import Action
from ..operators.ansatz import place_terms
from ..operators.model import Model
from ..operators.states import InitialState
from ..options import Duration, Integer, Options
from ..threads import limited_blas
from .rule import Drift, Probe, StepRule, Trial, order_of

# Discarded weight per site past which the circuit's state is no longer relied on.
DISCARDED_LIMIT = 1e-5


class Stop(Options):
    """End after `steps` steps or at the first step that reaches `t_max`, whichever comes first."""

    section: ClassVar[str] = "protocol"
    steps: Annotated[Integer, Field(ge=1, le=limits.STEPS)] | None = None
    t_max: Duration | None = None

    def reached(self, steps: int, time: float) -> bool:
        return steps >= (self.steps or math.inf) or time >= (self.t_max or math.inf) * (1 - 1e-12)


@dataclass(frozen=True, eq=False)
class Experiment:
    """Everything that decides a trajectory. It is checked on construction, and holds no computed data."""

    model: Model
    state: InitialState
    rule: StepRule
    stop: Stop
    backend: Backend

    def __post_init__(self) -> None:
        self.backend.simulator(self.model, self.state)
        available = self.rule.step_count()
        if available is None:
            if self.stop.steps is None and self.stop.t_max is None:
                raise InputError("protocol: give steps or t_max, so that the run ends")
            limits.require_at_most("protocol.t_max", self.expected_steps(), limits.STEPS, " steps")
        elif (self.stop.steps or 0) > available:
            raise InputError(f"protocol.steps = {self.stop.steps}, but only {available} steps are listed")
        elif (self.stop.t_max or 0) > available * self.rule.typical_tau() * (1 + 1e-9):
            raise InputError(f"protocol.t_max = {self.stop.t_max}, but the listed steps end before that")

    def expected_steps(self) -> int:
        by_time = self.stop.t_max and math.ceil(min(self.stop.t_max / self.rule.typical_tau() - 1e-9, 1e18))
        return int(min(count for count in (self.stop.steps, by_time, self.rule.step_count()) if count))

    def settings(self) -> dict[str, dict[str, Any]]:
        return {
            "model": self.model.settings(),
            "state": self.state.settings,
            "protocol": self.rule.settings() | self.stop.settings(),
            "backend": self.backend.settings(),
        }


@dataclass(frozen=True, eq=False)
class Step:
    """The circuit after `index` steps."""

    index: int
    time: float
    tau: float
    actions: Sequence[Action]
    state: Any
    energy_density: float
    variance_density: float
    memory: dict[str, float]  # the rule's, after it chose this step
    relaxed: bool
    reliable: bool  # truncation has left the state nearly whole


def march(
    experiment: Experiment, simulator: Simulator, past: Sequence[tuple[float, dict[str, float]]] = ()
) -> Iterator[Step]:
    """Yield step 0 and every later step. Steps in `past`, each (tau, memory), are replayed without asking the rule."""
    model, rule = experiment.model, experiment.rule
    target = place_terms(simulator.chain, model.terms)
    taus: list[float] = []
    memory, drift, time = rule.initial_memory(), Drift(), 0.0
    actions: Sequence[Action] = ()
    uncut = simulator.prepare(experiment.state)
    initial = Trial(simulator, model, uncut, drift)
    relaxations, reliable = 0.0, True
    while True:
        state = simulator.truncate(uncut)
        energy, variance = simulator.energy(state, target), simulator.variance(state, target)
        if state is not uncut:
            before = Trial(simulator, model, uncut, drift)
            drift = Drift(energy - before.energy_density, variance - before.variance_density)
        if reliable and state.discarded > DISCARDED_LIMIT * simulator.chain.length:
            reliable = False
            warn(
                f"truncation has removed a weight of {state.discarded:.1e} from the circuit's state by t = {time:.4g} "
                f"(bond {state.bond}); later steps are less accurate. Raise max_bond, lower cutoff, or stop earlier"
            )
        relaxed = memory.get("relaxations", 0) > relaxations
        if relaxed and not relaxations:
            warn(
                f"no step met the tolerances at step {len(taus)} (t = {time:.4g}), so tau_min was taken; "
                "the result's `relaxed` marks every such step"
            )
        relaxations = memory.get("relaxations", 0)
        last_tau = taus[-1] if taus else 0.0
        yield Step(len(taus), time, last_tau, actions, state, energy, variance, dict(memory), relaxed, reliable)

        if experiment.stop.reached(len(taus), time) or len(taus) == rule.step_count():
            return
        tau: float | None
        if len(taus) < len(past):
            tau, memory = past[len(taus)][0], dict(past[len(taus)][1])
        else:
            current = Trial(simulator, model, state, drift)
            tau = rule.choose(Probe(model, order_of(rule), tuple(taus), initial, current, memory))
        if tau is None:
            return
        if not 0 < tau <= limits.TIME:
            raise InputError(f"{type(rule).__name__}.choose must return a positive step size or None, not {tau!r}")
        if len(taus) == limits.STEPS:
            raise ComputationError(f"t_max was not reached in {limits.STEPS:,} steps")
        actions = rule.actions(model, len(taus), float(tau))
        uncut = simulator.apply(state, actions, experiment.state)
        taus.append(float(tau))
        time = math.fsum(taus)


class Trajectory:
    """The circuit's states. Arrays have one entry for each step from 0, except `taus`, which lists the steps taken."""

    def __init__(self, experiment: Experiment, simulator: Simulator, steps: Sequence[Step]) -> None:
        self._experiment, self._simulator, self._steps = experiment, simulator, steps
        self.model = experiment.model
        self.taus = np.array([step.tau for step in steps[1:]])
        self.times = np.array([step.time for step in steps])
        self.energy_density = np.array([step.energy_density for step in steps])
        self.variance_density = np.array([step.variance_density for step in steps])
        self.relaxed = np.array([step.relaxed for step in steps])
        self.bond_dimension = np.array([step.state.bond for step in steps])
        self.discarded_weight = np.array([step.state.discarded for step in steps])

    @property
    def magnetization(self) -> Array:
        return np.array([self._simulator.magnetization(step.state) for step in self._steps])

    def state(self, step: int = -1) -> Any:
        """A vector, a quimb MPS (in folded order on a ring), or the left-canonical tensors of an infinite cell."""
        return self._simulator.export(self._steps[step].state)

    def __repr__(self) -> str:
        return f"Trajectory({len(self.taus)} steps to t = {self.times[-1]:.4g} on {self.model.sites} sites)"


def evolve(
    model: Model,
    state: Any,
    rule: StepRule,
    steps: int | None = None,
    *,
    t_max: float | None = None,
    backend: Backend | None = None,
) -> Trajectory:
    """Run the circuit from `state`: `tilted(...)`, `pattern(...)`, a vector or a quimb MPS; by default on MPS."""
    backend = MPS() if backend is None else backend
    for name, value, kind in (("model", model, Model), ("rule", rule, StepRule), ("backend", backend, Backend)):
        if not isinstance(value, kind):
            raise InputError(f"{name} must be a {kind.__name__}, not {value!r:.60}")
    stop = Stop(steps=steps, t_max=t_max)
    experiment = Experiment(model, read_state(state, model.chain), rule.bound_to(model), stop, backend)
    simulator = backend.simulator(model, experiment.state)
    with limited_blas():
        return Trajectory(experiment, simulator, list(march(experiment, simulator)))
