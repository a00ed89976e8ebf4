"""States as evidence: what the circuit made of some starts."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...backends.interface import Evaluate, Simulator, Window
from ...common.arrays import Array
from ...operators.actions import trotter_step
from ...operators.ansatz import Ansatz, Hamiltonian, place_terms
from ...operators.model import Model
from ...operators.states import InitialState, random_product
from ...protocols.one_step import distinct_steps
from ...protocols.trajectory import Step, time_loop
from ..evidence import TELLING_TIME, Evidence
from ..losses import of_state, weighted_sum
from ..optimise.fit import Fit, Landscape, neglected_curvature
from ..optimise.matrices import Matrix, as_dense
from ..problem import Problem
from ..replay import Replay
from ..selection.candidates import Entry, entries_of, is_far_pair, with_entries
from ..selection.criterion import Noise
from ..selection.minimum import Minimum, Parabola
from ..steps.product_states import states_to_fit, step_simulator
from ..steps.trials import diagonal_curvature
from .curvature import Curvature

# For couplings of about 1.
_LATEST_TIME = 2.0  # a later state tells terms apart better, but its loss is no longer a parabola
_USUAL_STEP, _LARGEST_STEP = 0.2, 0.3  # of a sound circuit, at second and at first order

_ROUNDING = 1e-13  # of a loss
_MOST_KINDS = 4  # of term, for which all sequences are tried
_SHORTLIST = 600
# Of a fit's damping. The proxy chains have flat directions that the real one lacks; but more would spread one term's
# gain over its imitators.
_DAMPING = 0.03


class StatePair(NamedTuple):
    """What a circuit made of one state in that time."""

    start: InitialState
    initial: Any
    final: Any
    time: float


class StateEvidence(Evidence):
    """The loss is the mean over the pairs."""

    def __init__(
        self,
        simulator: Simulator,
        model: Model,
        pairs: Sequence[StatePair],
        taus: Sequence[float] = (),
        single_precision: bool = False,
    ) -> None:
        """`taus` are the intervals between the known states up to the last."""
        self.times = sorted({pair.time for pair in pairs})
        super().__init__(simulator, self.times)
        self.model, self.pairs, self.taus, self.single_precision = model, pairs, taus, single_precision

    @property
    def curvature(self) -> float:
        return 2 * self.time**2 / (1 + self.time * self.model.energy_unit)

    def objective(self, ansatz: Ansatz, typical: Array) -> Evaluate:
        return self._objective_on(self.simulator, ansatz)

    def _objective_on(self, simulator: Simulator, ansatz: Ansatz) -> Evaluate:
        weight = 1 / len(self.pairs)
        return weighted_sum(
            [of_state(simulator, ansatz, *pair[1:], weight, self.single_precision) for pair in self.pairs]
        )

    def curvature_of(self, problem: Problem) -> Callable[[Array], Matrix]:
        built = functools.cache(lambda: Curvature(problem, problem.ansatz_on(self.simulator.chain)))
        return lambda parameters: built().at(parameters, self.times)

    def landscape(self, problem: Problem, typical: Array) -> Landscape:
        ansatz = problem.ansatz_on(self.simulator.chain)
        return Landscape(
            evaluate=self.objective(ansatz, typical),
            roughly=lambda gain: self._objective_on(self.simulator.with_rough_gradients(gain), ansatz),
            curvature_at=self.curvature_of(problem),
            centre=problem.centre,
            stiffness=problem.stiffness(self.time),
            time=self.time,
            energy_unit=self.model.energy_unit,
            cell=problem.basis.unit_cell,
        )

    def trial_fit(self, problem: Problem, start: Array) -> "StateMinimum":
        best = Fit(self.landscape(problem, start), problem.options.for_trial_fits()).solve(start)[0]
        return StateMinimum(self, problem, best.parameters, best.found.loss)

    def noise(self, hamiltonian: Hamiltonian) -> Noise:
        """Terms could imitate the errors of the time steps, and what truncation took from the circuit's state."""
        if (refined := self.simulator.refined()) is None:
            return Noise(numerical=_ROUNDING)
        start, initial, final, time = self.pairs[-1]
        better = refined.propagate(refined.truncate(refined.prepare(start)), hamiltonian, time)
        moved = refined.distance_to_unrefined(better, self.simulator.propagate(initial, hamiltonian, time))
        # The refined steps are only a little better, so the whole error is a few times their difference.
        return Noise(numerical=_ROUNDING + 5 * moved + final.discarded / self.simulator.chain.length)

    def loss(self, hamiltonian: Hamiltonian) -> float:
        _, initial, final, time = self.pairs[0]
        return self.simulator.loss(final, self.simulator.propagate(initial, hamiltonian, time))

    def local_test(self, sites: range) -> tuple[list[Window], Callable[[Array], float]]:
        width = min(3, len(sites))
        windows = [tuple(sites[first : first + width]) for first in range(len(sites) - width + 1)]
        true = self.simulator.density_matrices(self.pairs[0].final, windows)
        return windows, lambda densities: float(np.linalg.norm(densities - true) ** 2)

    def loss_of_sound_circuits(self) -> float:
        """Few first-order steps can hide a term altogether: one that is applied first, to its own eigenstate."""
        losses = []
        for (layers, order), parts in itertools.product(_sound_formulas(self.model), (1, 2, 3, 4)):
            model = self.model.model_copy(update={"layers": layers})
            history = [trotter_step(model, tau / parts, order) for tau in self.taus for _ in range(parts)]
            made = [Replay(self.simulator, pair.start, history).after(len(history)) for pair in self.pairs]
            losses.append(np.mean(list(map(self.simulator.loss, (pair.final for pair in self.pairs), made))))
        return float(min(losses))

    def usual_trotter_error(self) -> float:
        return self._trotter_error(_USUAL_STEP, order=2)

    def largest_trotter_error(self) -> float:
        return self._trotter_error(_LARGEST_STEP, order=1)

    def _trotter_error(self, longest: float, order: int) -> float:
        start, initial, _, time = self.pairs[0]
        count = math.ceil(time * self.model.energy_unit / longest)
        made = Replay(self.simulator, start, [trotter_step(self.model, time / count, order)] * count).after(count)
        exact = self.simulator.propagate(initial, place_terms(self.simulator.chain, self.model.terms), time)
        return self.simulator.loss(made, exact)


class OneStepEvidence(StateEvidence):
    """Over random product states, different strings are orthogonal."""

    def curvature_of(self, problem: Problem) -> Callable[[Array], Matrix]:
        ansatz = problem.ansatz_on(self.simulator.chain)
        return lambda parameters: diagonal_curvature(ansatz, self.time, len(parameters))


class StateMinimum(Minimum):
    """Proxy chains are too short for far pairs. So only one is tried at a time, with a guess at its curvature."""

    def __init__(self, evidence: StateEvidence, problem: Problem, parameters: Array, loss: float) -> None:
        noise = evidence.noise(problem.ansatz_on(evidence.simulator.chain).at(parameters).without_zeros())
        super().__init__(problem, evidence.simulator.chain, parameters, loss, noise)
        self.evidence = evidence

    def gradient(self, wider: Problem) -> Array:
        parameters = self.parameters_in(wider)
        return self.evidence.objective(wider.ansatz_on(self.chain), parameters)(parameters).gradient

    def shortlist(self, steepest_first: list[Entry]) -> list[Entry]:
        far = [entry for entry in steepest_first if is_far_pair(entry)]
        return [entry for entry in steepest_first if not is_far_pair(entry)][:_SHORTLIST] + far[:1]

    def parabola(self, wider: Problem, gradient: Array) -> Parabola:
        evidence, entries = self.evidence, entries_of(wider)
        curvature = np.diag(evidence.curvature * wider.ansatz_on(self.chain).mixing.sum(axis=0) / self.chain.length)
        is_near = np.array([not is_far_pair(entry) for entry in entries])
        if is_near[: len(wider.basis)].any():
            near = with_entries(wider, list(itertools.compress(entries, is_near)))
            curvature[np.ix_(is_near, is_near)] = as_dense(evidence.curvature_of(near)(self.parameters_in(near)))
        damping = _DAMPING * neglected_curvature(self.loss, evidence.time, wider.basis.unit_cell)
        return Parabola(gradient, curvature + np.diag(damping * wider.shares_of_the_chain()))


def _sound_formulas(model: Model) -> list[tuple[Sequence[dict[str, float]], int]]:
    """Layers and orders: the model's own either way round, and at first order its kinds of term in any sequence."""
    formulas = [(model.layers[::way], order) for way in (1, -1) for order in (1, 2)]
    by_kind: dict[tuple[int, str], dict[str, float]] = defaultdict(dict)
    for number, layer in enumerate(model.layers):
        for label, coupling in layer.items():
            by_kind[number, label.partition("@")[0]][label] = coupling
    if len(by_kind) <= _MOST_KINDS:
        formulas += [(layers, 1) for layers in itertools.permutations(by_kind.values())]
    return list(formulas)


def _pairs(
    simulator: Simulator, starts: Sequence[InitialState], steps: Sequence[Step], at: Sequence[Step]
) -> list[StatePair]:
    """`steps` are all from 0, and the first of the `starts` is theirs."""
    pairs = [StatePair(starts[0], steps[0].state, step.state, step.time) for step in at]
    for start in starts[1:]:
        replay = Replay(simulator, start, [step.actions for step in steps[1:]])
        pairs += [StatePair(start, replay.initial, replay.after(step.index), step.time) for step in at]
    return pairs


def _up_to(steps: Iterator[Step], is_last: Callable[[Step], bool]) -> list[Step]:
    taken = []
    for step in steps:
        taken.append(step)
        if is_last(step):
            break
    return taken


def later_states(problem: Problem, simulator: Simulator) -> StateEvidence:
    """The last fitted step that is not too late, or else the first. For one static H_eff, the earlier ones too."""
    model = problem.experiment.model
    first = min((step for step in problem.options.at or () if step), default=1)

    def is_late(step: Step) -> bool:
        return step.time * model.energy_unit > _LATEST_TIME

    steps = _up_to(time_loop(problem.experiment, simulator), lambda step: step.index >= first and is_late(step))
    fitted = [step for step in steps if problem.fits(step.index)] or steps[-1:]
    fitted = [step for step in fitted if not is_late(step)] or fitted[:1]
    at = fitted if problem.options.static else fitted[-1:]
    return StateEvidence(simulator, model, _pairs(simulator, problem.starts, steps, at))


def states_of_one_step(problem: Problem) -> StateEvidence:
    """The longest step, from product states."""
    simulator, options = step_simulator(problem.experiment, problem.basis), problem.options
    step = max(distinct_steps(problem.experiment), key=lambda step: step.tau)
    replays = [
        Replay(simulator, start, [step.actions])
        for start in states_to_fit(simulator.chain, options.states, options.seed)
    ]
    pairs = [StatePair(replay.start, replay.initial, replay.after(1), step.tau) for replay in replays]
    return OneStepEvidence(simulator, problem.experiment.model, pairs)


def early_states(problem: Problem, simulator: Simulator, careful: bool) -> StateEvidence:
    """At the first time that tells. Where the steps can be taken again, a second state gives a careful opinion."""
    model, starts = problem.experiment.model, [problem.experiment.state]
    telling = TELLING_TIME * (1 - 1e-9) / model.energy_unit
    steps = _up_to(time_loop(problem.experiment, simulator), lambda step: step.time >= telling)
    if careful and problem.kind.can_be_replayed:
        starts.append(random_product(simulator.chain.length, np.random.default_rng(0)))
    return StateEvidence(
        simulator, model, _pairs(simulator, starts, steps, steps[-1:]), [step.tau for step in steps[1:]]
    )
