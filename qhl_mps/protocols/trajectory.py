"""Run a rule on a backend, step by step."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Backend, Simulator
from ..backends.tensor.options import MPS
from ..common import limits
from ..common.arrays import Array
from ..common.errors import ComputationError, InputError, warn
from ..common.progress import progress_bar
from ..common.threads import limited_blas
from ..formats.states import read_state
from ..operators.actions import Action
from ..operators.ansatz import place_terms
from ..operators.model import Model
from .experiment import Experiment, Stop
from .rule import Drift, Probe, StepRule, Trial, order_of
from .sampling import SamplingPlan
from .shots import Shots

# Discarded weight per site past which the circuit's state is no longer relied on.
DISCARDED_LIMIT = 1e-5


@dataclass(frozen=True, eq=False)
class Step:
    """The circuit after `index` steps."""

    index: int
    time: float
    tau: float
    actions: Sequence[Action]
    state: Any  # None where it was not followed
    energy_density: float
    variance_density: float
    memory: dict[str, float]  # the rule's, after it chose this step
    relaxed: bool
    reliable: bool  # truncation has left the state nearly whole


def time_loop(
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
    relaxations, reliable, elapsed = 0.0, True, Fraction(0)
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
        elapsed += Fraction(float(tau))  # exact, so that ten steps of 0.1 reach 1
        time = float(elapsed)


def steps_without_states(experiment: Experiment, stop: Stop) -> Iterator[Step]:
    """As `time_loop`, for a rule that does not look at the state. No state is evolved, so none is in the steps."""
    model, rule = experiment.model, experiment.rule
    taus: list[float] = []
    actions: Sequence[Action] = ()
    unseen: Any = None
    elapsed = Fraction(0)
    while True:
        last_tau = taus[-1] if taus else 0.0
        yield Step(len(taus), float(elapsed), last_tau, actions, None, math.nan, math.nan, {}, False, True)
        if stop.reached(len(taus), float(elapsed)) or len(taus) == rule.step_count():
            return
        tau = rule.choose(Probe(model, order_of(rule), taus, unseen, unseen, {}))
        assert tau is not None, "such a rule says beforehand how many steps it has"
        actions = rule.actions(model, len(taus), tau)
        taus.append(tau)
        elapsed += Fraction(tau)


class Record(NamedTuple):
    """What the learner needs of a trajectory."""

    experiment: Experiment
    simulator: Simulator
    steps: Sequence[Step]

    def step(self, index: int) -> Step:
        if not isinstance(index, int | np.integer) or not -len(self.steps) <= index < len(self.steps):
            raise InputError(f"step {index!r} is not among the {len(self.steps) - 1} steps of the trajectory")
        return self.steps[index]


class Trajectory:
    """The states that a circuit went through, as `evolve` returns them.

    Arrays have one entry for each step from 0, the initial state. Times and energies are in the model's units.

    Attributes:
        model: The model.
        taus: The sizes of the steps; one entry fewer than the others.
        times: The time reached.
        energy_density: Per site, under the model's Hamiltonian.
        variance_density: The variance of that energy, per site.
        relaxed: Whether no step met an adaptive rule's tolerances.
        bond_dimension: The largest bond; 0 on exact backends.
        discarded_weight: The weight truncated so far.

    Examples:
        >>> trajectory = qhl.evolve(qhl.ising(3), qhl.pattern("0"), qhl.Fixed(0.2), steps=2, backend=qhl.Exact())
        >>> trajectory.state().shape
        (8,)
    """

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
        """The mean of X, Y and Z per site, with legs (step, axis)."""
        return np.array([self._simulator.magnetization(step.state) for step in self._steps])

    def state(self, step: int = -1) -> Any:
        """A copy of the state after a step.

        `Exact` gives a vector with site 0 as the highest bit, and `Rings` a dict of them by size. `MPS` gives a
        quimb MPS, or the left-canonical tensors of the infinite chain's cell. A ring's tensors are in the order
        0, L-1, 1, L-2, ..., and carry the tag "FOLDED_RING", by which this package reads them back rightly.
        """
        return self._simulator.export(record_of(self).step(step).state)

    def sample(
        self,
        bases: int | Sequence[str] = 100,
        shots: int = 100,
        *,
        at: Sequence[int] | None = None,
        flip: float = 0.0,
        seed: int = 0,
    ) -> Shots:
        """Plan an experiment: draw the counts that a device would give, to see how many shots are needed.

        Args:
            bases: How many random Pauli bases to measure at each time; or the bases, such as ["XXX", "ZYZ"].
            shots: In each basis.
            at: The steps to measure; by default all but step 0.
            flip: The probability that a measured bit is flipped.
            seed: The same seed gives the same counts.

        Examples:
            >>> qhl.evolve(qhl.ising(3), qhl.pattern("0"), qhl.Fixed(0.2), steps=2).sample(["XXX", "ZZZ"], 50)
            Shots(200 shots of 3 sites in 4 settings, at 2 times from 0.2 to 0.4)
        """
        record = record_of(self)
        steps = record.steps[1:] if at is None else [record.step(index) for index in at]
        plan = SamplingPlan(bases=bases, shots=shots, flip=flip, seed=seed)  # type: ignore[arg-type]
        return plan.draw(self._simulator, [(step.time, step.state) for step in steps])

    def __repr__(self) -> str:
        return f"Trajectory({len(self.taus)} steps to t = {self.times[-1]:.4g} on {self.model.sites} sites)"


def record_of(trajectory: Trajectory) -> Record:
    if not isinstance(trajectory, Trajectory):
        raise InputError(f"trajectory must come from evolve(...), not {trajectory!r:.60}")
    return Record(trajectory._experiment, trajectory._simulator, trajectory._steps)


def evolve(
    model: Model,
    state: Any,
    rule: StepRule,
    steps: int | None = None,
    *,
    t_max: float | None = None,
    backend: Backend | None = None,
    progress: bool = True,
) -> Trajectory:
    """Run a circuit, and keep its state after every step.

    Args:
        model: The chain and its target Hamiltonian.
        state: The initial state: `tilted(...)`, `pattern(...)`, a vector (site 0 is its highest bit), the path of a
            .npy file, a Qiskit `Statevector` or a quimb MPS.
        rule: What chooses or supplies the steps, such as `Fixed(0.2)` or `Circuits(...)`.
        steps: End after this many steps. A rule that lists its steps needs neither this nor `t_max`.
        t_max: End at the first step that reaches this time, in the inverse unit of the model's couplings.
        backend: `MPS()` by default; or `Exact()` or `Rings()`.
        progress: Show a bar during long work, in a terminal or a notebook. A pipe never gets one.

    Examples:
        >>> qhl.evolve(qhl.ising(8), qhl.tilted(1.0), qhl.Fixed(0.2), t_max=1.0)
        Trajectory(5 steps to t = 1 on 8 sites)
    """
    backend = MPS() if backend is None else backend
    for name, value, kind in (("model", model, Model), ("rule", rule, StepRule), ("backend", backend, Backend)):
        if not isinstance(value, kind):
            raise InputError(f"{name} must be a {kind.__name__}, not {value!r:.60}")
    stop = Stop(steps=steps, t_max=t_max)
    experiment = Experiment(model, read_state(state, model.chain), rule.bound_to(model), stop, backend)
    simulator, taken = experiment.simulator(), []
    with limited_blas(), progress_bar(progress) as show:
        for step in time_loop(experiment, simulator):
            taken.append(step)
            show(experiment.share_done(step.index, step.time), f"step {step.index}  time {step.time:.4g}")
    return Trajectory(experiment, simulator, taken)
