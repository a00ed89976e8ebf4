"""States as the evidence from which a model is chosen."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ...backends.interface import Evaluate, Simulator, Window
from ...common.arrays import Array
from ...operators.actions import trotter_step
from ...operators.ansatz import Ansatz, Hamiltonian, place_terms
from ...operators.model import Model
from ...operators.states import InitialState, random_product
from ...protocols.trajectory import Step, time_loop
from ..evidence import Replay, of_state, weighted_sum
from ..optimise.fit import Fit, Landscape, neglected_curvature
from ..problem import Problem
from ..states.curvature import Curvature, Matrix, root_mean_square
from ..steps.product_states import states_to_fit, step_simulator
from ..steps.trials import Testbed, diagonal_curvature
from .candidates import Entry, entries_of, is_far_pair, with_entries
from .criterion import Noise
from .data import TELLING_TIME, Data, EarlyData, Minimum, Parabola

# For couplings of about 1.
_LATEST_TIME = 2.0  # a later state tells terms apart better, but its loss is no longer a parabola
_USUAL_STEP, _LARGEST_STEP = 0.2, 0.3  # of a sound circuit, at second and at first order

_ROUNDING = 1e-13  # of a loss
_MOST_KINDS = 4  # of term, for which all sequences are tried
_SHORTLIST = 600
# Of a fit's damping. The proxy chains have flat directions that the real one lacks; but more would spread one term's
# gain over its imitators.
_DAMPING = 0.03


class Run(NamedTuple):
    """What a circuit made of one state in that time."""

    start: InitialState
    initial: Any
    final: Any
    time: float


class StateData(Data):
    def __init__(self, simulator: Simulator, model: Model, runs: Sequence[Run], taus: Sequence[float] = ()) -> None:
        """`taus` are the intervals between the known states up to the last."""
        time = root_mean_square([run.time for run in runs])
        super().__init__(simulator, time, 2 * time**2 / (1 + time * model.energy_unit))
        self.model, self.runs, self.taus = model, runs, taus

    def objective(self, ansatz: Ansatz, typical: Array) -> Evaluate:
        weight = 1 / len(self.runs)
        return weighted_sum([of_state(self.simulator, ansatz, *run[1:], weight) for run in self.runs])

    def noise(self, hamiltonian: Hamiltonian) -> Noise:
        """Terms could imitate the errors of the time steps, and what truncation took from the circuit's state."""
        if (refined := self.simulator.refined()) is None:
            return Noise(numerical=_ROUNDING)
        start, initial, final, time = self.runs[-1]
        better = refined.propagate(refined.truncate(refined.prepare(start)), hamiltonian, time)
        moved = refined.distance_to_unrefined(better, self.simulator.propagate(initial, hamiltonian, time))
        # The refined steps are only a little better, so the whole error is a few times their difference.
        return Noise(numerical=_ROUNDING + 5 * moved + final.discarded / self.simulator.chain.length)

    def curvature_of(self, problem: Problem) -> Callable[[Array], Matrix]:
        curvature = Curvature(problem, problem.ansatz_on(self.simulator.chain))
        return lambda parameters: curvature.at(parameters, sorted({run.time for run in self.runs}))

    def fit(self, problem: Problem, start: Array) -> "StateMinimum":
        ansatz = problem.ansatz_on(self.simulator.chain)
        landscape = Landscape(
            evaluate=self.objective(ansatz, start),
            curvature_at=self.curvature_of(problem),
            centre=problem.centre,
            stiffness=problem.stiffness(self.time),
            time=self.time,
            energy_unit=self.model.energy_unit,
            cell=problem.basis.unit_cell,
        )
        best = Fit(landscape, problem.options.for_trial_fits()).solve(start)[0]
        return StateMinimum(self, problem, best.parameters, best.found.loss)

    def loss_of_sound_circuits(self) -> float:
        """Few first-order steps can hide a term altogether: one that is applied first, to its own eigenstate."""
        losses = []
        for (layers, order), parts in itertools.product(_sound_formulas(self.model), (1, 2, 3, 4)):
            model = self.model.model_copy(update={"layers": layers})
            history = [trotter_step(model, tau / parts, order) for tau in self.taus for _ in range(parts)]
            made = [Replay(self.simulator, run.start, history).after(len(history)) for run in self.runs]
            losses.append(np.mean(list(map(self.simulator.loss, (run.final for run in self.runs), made))))
        return float(min(losses))


class OneStepData(StateData):
    """Over random product states, different strings are orthogonal."""

    def curvature_of(self, problem: Problem) -> Callable[[Array], Matrix]:
        testbed = Testbed(self.simulator, problem.ansatz_on(self.simulator.chain), 1.0)
        return lambda parameters: diagonal_curvature([testbed], self.time, len(parameters))


class StateMinimum(Minimum):
    """Proxy chains are too short for far pairs. So only one is tried at a time, with a guess at its curvature."""

    def __init__(self, data: StateData, problem: Problem, parameters: Array, loss: float) -> None:
        noise = data.noise(problem.ansatz_on(data.simulator.chain).at(parameters).without_zeros())
        super().__init__(problem, data.simulator.chain, parameters, loss, noise)
        self.data = data

    def gradient(self, wider: Problem) -> Array:
        parameters = self.parameters_in(wider)
        return self.data.objective(wider.ansatz_on(self.chain), parameters)(parameters).gradient

    def shortlist(self, steepest_first: list[Entry]) -> list[Entry]:
        far = [entry for entry in steepest_first if is_far_pair(entry)]
        return [entry for entry in steepest_first if not is_far_pair(entry)][:_SHORTLIST] + far[:1]

    def parabola(self, wider: Problem, gradient: Array) -> Parabola:
        data, entries = self.data, entries_of(wider)
        curvature = np.diag(data.curvature * wider.ansatz_on(self.chain).mixing.sum(axis=0) / self.chain.length)
        is_near = np.array([not is_far_pair(entry) for entry in entries])
        if is_near[: len(wider.basis)].any():
            near = with_entries(wider, list(itertools.compress(entries, is_near)))
            curvature[np.ix_(is_near, is_near)] = _dense(data.curvature_of(near)(self.parameters_in(near)))
        damping = _DAMPING * neglected_curvature(self.loss, data.time, wider.basis.unit_cell)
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


def _dense(matrix: Matrix) -> Array:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else np.diag(matrix) if matrix.ndim == 1 else matrix


def _runs(simulator: Simulator, starts: Sequence[InitialState], steps: Sequence[Step], at: Sequence[Step]) -> list[Run]:
    """`steps` are all from 0, and the first of the `starts` is theirs."""
    runs = [Run(starts[0], steps[0].state, step.state, step.time) for step in at]
    for start in starts[1:]:
        replay = Replay(simulator, start, [step.actions for step in steps[1:]])
        runs += [Run(start, replay.initial, replay.after(step.index), step.time) for step in at]
    return runs


def _up_to(steps: Iterator[Step], is_last: Callable[[Step], bool]) -> list[Step]:
    taken = []
    for step in steps:
        taken.append(step)
        if is_last(step):
            break
    return taken


def state_data(problem: Problem, simulator: Simulator) -> StateData:
    """The last fitted step that is not too late, or else the first. For one static H_eff, the earlier ones too."""
    model = problem.experiment.model
    first = min((step for step in problem.options.at or () if step), default=1)

    def is_late(step: Step) -> bool:
        return step.time * model.energy_unit > _LATEST_TIME

    steps = _up_to(time_loop(problem.experiment, simulator), lambda step: step.index >= first and is_late(step))
    fitted = [step for step in steps if problem.fits(step.index)] or steps[-1:]
    fitted = [step for step in fitted if not is_late(step)] or fitted[:1]
    at = fitted if problem.options.static else fitted[-1:]
    return StateData(simulator, model, _runs(simulator, problem.starts, steps, at))


def one_step_data(problem: Problem) -> StateData:
    """The longest step, from product states."""
    simulator, options = step_simulator(problem.experiment, problem.basis), problem.options
    step = max(problem.kind.distinct_steps(problem.experiment), key=lambda step: step.tau)
    replays = [
        Replay(simulator, start, [step.actions])
        for start in states_to_fit(simulator.chain, options.states, options.seed)
    ]
    runs = [Run(replay.start, replay.initial, replay.after(1), step.tau) for replay in replays]
    return OneStepData(simulator, problem.experiment.model, runs)


class EarlyState(EarlyData):
    """Where the steps can be taken again, a second state gives a second opinion."""

    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        self.model, self.simulator, own = problem.experiment.model, simulator, problem.experiment.state
        telling = TELLING_TIME * (1 - 1e-9) / self.model.energy_unit
        steps = _up_to(time_loop(problem.experiment, simulator), lambda step: step.time >= telling)
        others = [random_product(simulator.chain.length, np.random.default_rng(0))] * problem.kind.can_be_replayed

        def data_of(starts: Sequence[InitialState]) -> StateData:
            runs = _runs(simulator, starts, steps, steps[-1:])
            return StateData(simulator, self.model, runs, [step.tau for step in steps[1:]])

        quick = data_of([own])
        super().__init__(quick, careful=lambda: data_of([own, *others]))
        self.run = quick.runs[0]

    def loss(self, hamiltonian: Hamiltonian) -> float:
        learned = self.simulator.propagate(self.run.initial, hamiltonian, self.run.time)
        return self.simulator.loss(self.run.final, learned)

    def local_test(self, sites: range) -> tuple[list[Window], Callable[[Array], float]]:
        width = min(3, len(sites))
        windows = [tuple(sites[first : first + width]) for first in range(len(sites) - width + 1)]
        true = self.simulator.density_matrices(self.run.final, windows)
        return windows, lambda densities: float(np.linalg.norm(densities - true) ** 2)

    def usual_trotter_error(self) -> float:
        return self._trotter_error(_USUAL_STEP, order=2)

    def largest_trotter_error(self) -> float:
        return self._trotter_error(_LARGEST_STEP, order=1)

    def _trotter_error(self, longest: float, order: int) -> float:
        start, initial, _, time = self.run
        count = math.ceil(time * self.model.energy_unit / longest)
        made = Replay(self.simulator, start, [trotter_step(self.model, time / count, order)] * count).after(count)
        exact = self.simulator.propagate(initial, place_terms(self.simulator.chain, self.model.terms), time)
        return self.simulator.loss(made, exact)
