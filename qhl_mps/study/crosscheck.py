"""Run one problem on the MPS and the exact backend, and tabulate the differences."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..backends.exact.simulator import Exact
from ..backends.interface import Backend, Evaluation, Simulator
from ..backends.tensor.options import MPS
from ..common.arrays import Array
from ..common.errors import InputError, quietly
from ..common.threads import limited_blas
from ..learning.learner import Learner
from ..learning.problem import Problem
from ..learning.selection.prefit import prefit
from ..operators.ansatz import basis_ansatz
from ..operators.model import Model
from ..operators.states import GivenState
from ..protocols.experiment import Experiment, Stop
from ..protocols.fixed import Fixed
from ..protocols.trajectory import Step, evolve, time_loop
from .losses import loss_and_gradient
from .other_models import OTHER_MODELS, STEPS, TAU, Case
from .resources import require_memory
from .sources import source_for

_LOSS_TOLERANCE = 1e-6
# At the target, where fits start, the gradient is smallest, and an error of the state is a larger share of it.
_TOLERANCE_AT_TARGET = 3e-3
_OTHER_SITES = 12  # of the other models, which then take about a second each
_RING_SITES = 20  # of the ring that stands for the infinite chain
_EARLY = 1.0  # the time up to which steps are fitted, unless learn.at says which


class Difference(NamedTuple):
    quantity: str
    value: float
    tolerance: float

    @property
    def agrees(self) -> bool:
        return self.value <= self.tolerance

    def __str__(self) -> str:
        return f"{self.quantity:48s} {self.value:10.1e} {self.tolerance:10.1e}  {'ok' if self.agrees else 'FAIL'}"


HEADER = f"{'MPS against exact':48s} {'difference':>10s} {'tolerance':>10s}"


class _OnBackend:
    """One backend's trajectory. Given `along`, it takes those steps and not its own."""

    def __init__(self, problem: Problem, experiment: Experiment, along: Sequence[Step] = ()) -> None:
        if along:
            experiment = experiment.changed(stop=Stop(steps=len(along) - 1))
        self.problem = replace(problem, experiment=experiment, is_cross_check=True)
        self.simulator: Simulator = experiment.simulator()
        self.steps = list(time_loop(experiment, self.simulator, [(step.tau, step.memory) for step in along[1:]]))

    def evaluate(self, index: int, coefficients: Array) -> Evaluation:
        ansatz, step = basis_ansatz(self.simulator.chain, self.problem.basis), self.steps[index]
        return self.simulator.objective(ansatz, self.steps[0].state, step.state, step.time)(coefficients)

    def fit(self, at: Sequence[int]) -> list[Array]:
        problem = replace(self.problem, options=self.problem.options.model_copy(update={"at": at}))
        source = source_for(problem)
        result = Learner(source(prefit(problem, source, self.simulator), self.simulator)).run(self.steps[: max(at) + 1])
        return list(result["coefficient"].values[list(at)])


def _exact_ring(problem: Problem, sites: int) -> Experiment:
    settings: dict[str, Any] = problem.experiment.model.settings() | {"sites": sites, "boundary": "periodic"}
    model = Model(**settings)
    return problem.experiment.changed(model=model, backend=Exact())


def _inside_light_cone(problem: Problem, probe: Array) -> tuple[Experiment, Stop]:
    """An exact ring, and the steps for which a shorter ring gives the same loss and variance."""
    experiment = problem.experiment
    period = math.lcm(2, experiment.simulator().chain.length)
    sites = _RING_SITES // period * period
    if sites - period < max(problem.basis.support, 2):
        raise InputError(f"model.unit_cell: no two exact rings of up to {_RING_SITES} sites hold this cell")
    ring, unit = _exact_ring(problem, sites), experiment.model.energy_unit
    steps: list[Step] = []
    for step in time_loop(ring, ring.simulator()):
        steps.append(step)
        if step.time * unit > 2 * _EARLY:
            break
    sides = [_OnBackend(problem, _exact_ring(problem, size), steps) for size in (sites, sites - period)]
    inside = 0
    for index in range(1, len(steps)):
        losses, variances = zip(
            *((side.evaluate(index, probe).loss, side.steps[index].variance_density) for side in sides), strict=True
        )
        if np.ptp(losses) > _LOSS_TOLERANCE / 30 or np.ptp(variances) > 1e-6 * unit**2:
            break
        inside = index
    if not inside:
        raise InputError(f"protocol: the first step already leaves the light cone of a ring of {sites} sites")
    return ring, Stop(steps=inside)


def cross_check(problem: Problem) -> Iterator[Difference]:
    """Input is checked at once; the differences are computed as they are asked for."""
    on_mps = problem.experiment
    if not problem.kind.holds_states:
        raise InputError("check compares the circuit's states, and shots hold none; run the fit on both backends")
    on_exact = None if on_mps.model.sites == "inf" else on_mps.changed(backend=Exact())
    for experiment in filter(None, (on_mps, on_exact)):
        require_memory(replace(problem, experiment=experiment))
    # A point near the target with every term switched on, and no symmetry that could hide a fault.
    noise = np.random.default_rng(0).normal(0, 0.002 * on_mps.model.energy_unit, len(problem.basis))
    probe = problem.target[: len(problem.basis)] + noise

    def differences() -> Iterator[Difference]:
        with limited_blas():
            if on_exact is None:
                with quietly():
                    ring, stop = _inside_light_cone(problem, probe)
                yield from _compare(problem, on_mps.changed(stop=stop), ring.changed(stop=stop), probe)
            else:
                yield from _compare(problem, on_mps, on_exact, probe)
            yield from (gradient_at_target(build(_OTHER_SITES), MPS()) for build in OTHER_MODELS)

    return differences()


def gradient_at_target(case: Case, backend: Backend) -> Difference:
    """For another model than the user's, on this backend against the exact one."""

    def gradient(on: Backend) -> Array:
        trajectory = evolve(case.model, case.state, Fixed(TAU), steps=STEPS, backend=on)
        return loss_and_gradient(trajectory, case.basis, case.basis.target_coefficients(case.model))[1]

    error = _relative_error(gradient(backend), gradient(Exact()))
    return Difference(f"{case.name}: gradient at the target", error, _TOLERANCE_AT_TARGET)


def _relative_error(found: Array, expected: Array, least_size: float = 0.0) -> float:
    return float(np.linalg.norm(found - expected) / max(float(np.linalg.norm(expected)), least_size))


def _compare(problem: Problem, on_mps: Experiment, on_exact: Experiment, probe: Array) -> Iterator[Difference]:
    mps, exact = _OnBackend(problem, on_mps), _OnBackend(problem, on_exact)
    last, unit = len(mps.steps) - 1, on_mps.model.energy_unit  # tolerances are for couplings of about 1
    gaps = [abs(ours.tau - theirs.tau) for ours, theirs in zip(mps.steps, exact.steps, strict=False)]
    gap = max(gaps) if len(exact.steps) == len(mps.steps) else math.inf
    # A rule that varies its step smoothly passes small differences on; one on a grid must agree outright.
    yield Difference(f"step sizes ({last} steps to t = {mps.steps[-1].time:.4g})", gap, 1e-5 / unit)
    if gap:
        exact = _OnBackend(problem, on_exact, along=mps.steps)

    def largest(measure: Callable[[Simulator, Step], Array | float]) -> float:
        pairs = zip(mps.steps, exact.steps, strict=True)
        return max(float(np.linalg.norm(measure(mps.simulator, a) - measure(exact.simulator, b))) for a, b in pairs)

    yield Difference("energy density", largest(lambda _, step: step.energy_density), 1e-5 * unit)
    yield Difference("variance density", largest(lambda _, step: step.variance_density), 1e-4 * unit**2)
    yield Difference("magnetization", largest(lambda simulator, step: simulator.magnetization(step.state)), 1e-5)
    if mps.simulator.chain.infinite:
        shift = exact.simulator.chain.middle_sites.start
        if shift % mps.simulator.chain.length == 0:
            yield Difference("three-site density matrix", largest(lambda on, step: on.density_matrix(step.state)), 1e-4)
    else:
        vectors = (GivenState(exact.simulator.export(step.state)) for step in exact.steps)
        losses = (
            mps.simulator.loss(mps.simulator.prepare(v), step.state) for v, step in zip(vectors, mps.steps, strict=True)
        )
        yield Difference("states, -ln F / sites", max(losses), 1e-7)

    early = [step.index for step in mps.steps[1:] if step.time * unit <= _EARLY] or [1]
    wanted = {early[0], early[-1]} if problem.options.at is None else problem.options.at
    at = tuple(sorted(index for index in set(wanted) if 0 < index <= last))
    for index in sorted({*at, last}):
        ours, theirs = mps.evaluate(index, probe), exact.evaluate(index, probe)
        where = f"at step {index} (t = {mps.steps[index].time:.4g})"
        yield Difference(f"loss {where}", abs(ours.loss - theirs.loss), _LOSS_TOLERANCE + 1e-4 * theirs.loss)
        error = _relative_error(ours.gradient, theirs.gradient, least_size=1e-6 / unit)
        yield Difference(f"gradient, relative, {where}", error, 1e-3)
    target = problem.target[: len(problem.basis)]
    for index in at:
        ours, theirs = mps.evaluate(index, target), exact.evaluate(index, target)
        # The gradient vanishes there if the layers commute. A smaller one than this would hardly move a fit.
        error = _relative_error(ours.gradient, theirs.gradient, least_size=1e-3 / unit)
        yield Difference(f"gradient at the target, relative, at step {index}", error, _TOLERANCE_AT_TARGET)
    if at:
        for index, ours_fit, theirs_fit in zip(at, mps.fit(at), exact.fit(at), strict=True):
            largest_gap = float(np.abs(ours_fit - theirs_fit).max())
            yield Difference(f"learned coefficients at step {index}", largest_gap, 2e-3 * unit)
