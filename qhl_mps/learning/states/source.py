"""Learning from the circuit's states: the experiment's own, and any further ones that replay its steps."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...backends.exact.simulator import ExactSimulator
from ...backends.interface import Evaluation, Simulator
from ...common.arrays import Array, root_mean_square
from ...common.errors import warn
from ...common.threads import parallel_map, side_by_side
from ...operators.actions import Action
from ...operators.ansatz import Hamiltonian, place_terms
from ...protocols.trajectory import DISCARDED_LIMIT, Step
from ..faithful import is_faithful
from ..losses import weighted_sum
from ..optimise.fit import Landscape, Point
from ..problem import Problem
from ..replay import Replay
from ..source import Judgement, Row, Source
from ..steps.centre import OwnHamiltonian
from ..trust import Auditor, is_trusted
from .curvature import Curvature
from .evidence import StateEvidence, StatePair, early_states, later_states
from .proxies import ProxyChain, Surrogate, can_follow, large_proxies

_WELL_BELOW = 1e-3  # of the target's loss, which leaves about 3% of the difference unexplained
# The surrogate is cheap, and leaves room for what the real chain adds. The paper's fit, about the target, does not.
_SURROGATE_SHARE = 0.25
_MOST_OVER_ESTIMATE = 2  # the true numerical error, over `loss_error`
_ROUNDING = 1e-14  # of a loss
_LEAST_PENALTY = 1e-10  # replaces a zero penalty, so that a flat direction still counts as not pinned


class StateSource(Source):
    """Losses are means over the states. Magnetizations and density matrices are those of the first."""

    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        super().__init__(problem, simulator)
        self.target = place_terms(simulator.chain, problem.experiment.model.terms)
        self.history: list[Sequence[Action]] = []
        self.others = [Replay(simulator, start, self.history) for start in problem.starts[1:]]
        own = simulator.truncate(simulator.prepare(problem.experiment.state))
        self.initials = [own, *(other.initial for other in self.others)]
        self.ideals = self.initials  # what the target has made of each state so far
        self.auditors = [Auditor(simulator, start) for start in problem.starts]
        self.surrogate = Surrogate(problem, self.history)
        has_steps = problem.kind.can_be_replayed and problem.options.at != ()
        self.own = OwnHamiltonian(problem) if has_steps else None
        self.of_step: Row = {"circuit_coefficient": problem.target} if has_steps else {}  # of the latest one
        self.target_losses: dict[int, float] = {}  # by step

    early_evidence = staticmethod(early_states)
    evidence_for_terms = staticmethod(later_states)

    @cached_property
    def curvature(self) -> Curvature:
        """Built once for all the fits."""
        return Curvature(self.problem, self.ansatz)

    def follow(self, step: Step) -> None:
        if step.index == 0:
            return
        self.history.append(step.actions)
        self.ideals = parallel_map(lambda ideal: self.simulator.propagate(ideal, self.target, step.tau), self.ideals)
        self.target_losses[step.index] = float(
            np.mean(list(map(self.simulator.loss, self._circuits(step), self.ideals)))
        )
        for auditor in self.auditors:
            auditor.follow(step.actions)
        if self.own is not None:
            self.of_step = self.own.follow(step)
            if self.own.fault and not self.findings:
                self.findings.append(self.own.fault)
                warn(self.own.fault)

    def _circuits(self, step: Step) -> list[Any]:
        """What the circuit has made of each state."""
        return [step.state, *parallel_map(lambda other: other.after(step.index), self.others)]

    def observe(self, step: Step) -> Row:
        simulator = self.simulator
        row = self.of_step | {
            "magnetization": simulator.magnetization(step.state),
            "target_magnetization": simulator.magnetization(self.ideals[0]),
            "target_loss": self.target_losses.get(step.index, 0.0),
        }
        return row if step.index else row | self._compare(step, step.state, 0.0)

    def _compare(self, step: Step, learned: Any, loss: float) -> Row:
        simulator, chain = self.simulator, self.simulator.chain
        return {
            "loss": loss,
            "infidelity": math.nan if chain.infinite else -math.expm1(-loss * chain.length),
            "learned_magnetization": simulator.magnetization(learned),
            "rdm_distance": np.linalg.norm(simulator.density_matrix(step.state) - simulator.density_matrix(learned)),
        }

    def centre(self, steps: Sequence[Step]) -> Array:
        if self.own is None or self.problem.options.centre == "target":
            return self.problem.centre
        # The penalty at each time goes as its square. The differences keep the mean exact for equal steps.
        last, weights = self.own.after(steps[-1].index), [step.time**2 for step in steps]
        return last + np.average([self.own.after(step.index) - last for step in steps], axis=0, weights=weights)

    def _at_centre(self, steps: Sequence[Step], centre: Array) -> Evaluation | None:
        """The loss there, unless a fit has something to explain. A fit to numerical errors would only spoil it.

        It takes no gradient, and one evolution under just the terms that the centre has.
        """
        hamiltonian, unknown = self.ansatz.at(centre).without_zeros(), np.full(len(centre), np.nan)
        tasks = [(step, number, state) for step in steps for number, state in enumerate(self._circuits(step))]

        def evaluate(task: tuple[Step, int, Any]) -> Evaluation:
            step, number, circuit = task
            learned = self.simulator.propagate(self.initials[number], hamiltonian, step.time)
            return Evaluation(self.simulator.loss(circuit, learned), unknown, learned)

        def error_of(position: int) -> float:
            (step, number, circuit), part = tasks[position], parts[position]
            return self.auditors[number].loss_error(hamiltonian, step.time, circuit, part.state, part.loss, step.index)

        parts = parallel_map(evaluate, tasks)
        loss = float(np.mean([part.loss for part in parts]))
        if loss > self.problem.options.loss_target:
            error = np.mean(parallel_map(error_of, range(len(tasks))))
            if loss > _MOST_OVER_ESTIMATE * error:
                return None
        return Evaluation(loss, unknown, parts)

    def _loss_target(self, steps: Sequence[Step]) -> float:
        """Without steps to centre on, only a loss far below the target's says anything of the difference."""
        if self.own is not None or self.problem.options.centre == "target":
            return math.inf
        target_loss = np.mean([self.target_losses.get(step.index, math.inf) for step in steps])
        return max(_WELL_BELOW * float(target_loss), self.problem.experiment.backend.least_loss(), _ROUNDING)

    def evidence(self, steps: Sequence[Step]) -> StateEvidence:
        problem = self.problem
        pairs = [
            StatePair(start, initial, circuit, step.time)
            for step in steps
            for start, initial, circuit in zip(problem.starts, self.initials, self._circuits(step), strict=True)
        ]
        single_precision = problem.options.allows_single_precision
        return StateEvidence(self.simulator, problem.experiment.model, pairs, single_precision=single_precision)

    def landscape(self, steps: Sequence[Step]) -> Landscape:
        """With what the steps add to the states: a centre, and a surrogate."""
        problem, centre, on_proxies = self.problem, self.centre(steps), self.surrogate.loss_parts(steps)
        may_be_the_answer = self.own is not None and problem.options.centre == "circuit" and problem.options.loss_target
        return replace(
            super().landscape(steps),
            curvature_at=lambda parameters: self.curvature.at(parameters, [step.time for step in steps]),
            centre=centre,
            surrogate=weighted_sum(on_proxies) if on_proxies else None,
            at_centre=(lambda: self._at_centre(steps, centre)) if may_be_the_answer else None,
            on_likely_answer=lambda parameters: self._begin_audit(steps, parameters),
            surrogate_share=_SURROGATE_SHARE if problem.options.centre == "circuit" else 1.0,
            loss_target=self._loss_target(steps),
        )

    def _begin_audit(self, steps: Sequence[Step], parameters: Array) -> None:
        """An audit takes as long as a gradient. Begun beside it, it leaves no core idle at the end of the run."""
        hamiltonian = self.ansatz.at(parameters)
        if len(steps) == 1 and self.simulator.refined() is not None:
            self.background.offer(lambda: self.auditors[0].states(hamiltonian, steps[0].time, steps[0].index))

    def judge(self, steps: Sequence[Step], best: Point) -> Judgement:
        times, hamiltonian = [step.time for step in steps], self.ansatz.at(best.parameters)
        if np.isnan(best.gradient).all():  # the centre was accepted, and its error estimate repeats that evolution
            hamiltonian = hamiltonian.without_zeros()
        stiffness = self.problem.stiffness(root_mean_square(times), _LEAST_PENALTY)
        circuits, count = [self._circuits(step) for step in steps], len(self.initials)
        curvature = self.curvature  # built here, and not by two threads at once

        def of_state_at(position: int, number: int) -> tuple[Evaluation, float]:
            """With the error of its loss."""
            step, circuit = steps[position], circuits[position][number]
            found = best.found.state[position * count + number]
            part = self._in_full(found, hamiltonian, self.initials[number], circuit, step.time)
            auditor = self.auditors[number]
            return part, auditor.loss_error(hamiltonian, step.time, circuit, part.state, part.loss, step.index)

        def at_step(position: int) -> Row:
            parts, errors = zip(*parallel_map(lambda number: of_state_at(position, number), range(count)), strict=True)
            loss, error = float(np.mean([part.loss for part in parts])), float(np.mean(errors))
            return self._compare(steps[position], parts[0].state, loss) | {
                "loss_error": error,
                "trusted": is_trusted(loss, error),
                "faithful": is_faithful(loss, self.problem.options),
            }

        def verdicts() -> list[Row]:
            sensitivity, rows = side_by_side(
                lambda: curvature.sensitivities(best.parameters, times, stiffness),
                lambda: parallel_map(at_step, range(len(steps))),
            )
            return [row | {"sensitivity": sensitivity, "pinned": sensitivity > stiffness} for row in rows]

        def states_with(only: str | None) -> list[Any]:
            auditors = [auditor.with_only(only) for auditor in self.auditors]
            return [
                state for step in steps for one in auditors for state in one.states(hamiltonian, step.time, step.index)
            ]

        return Judgement(verdicts, self.simulator, states_with)

    def _in_full(
        self, found: Evaluation, hamiltonian: Hamiltonian, initial: Any, final: Any, time: float
    ) -> Evaluation:
        """With the loss and the state to the backend's full accuracy."""
        if not found.is_single_precision:
            return found
        learned = self.simulator.propagate(initial, hamiltonian, time)
        return Evaluation(self.simulator.loss(final, learned), found.gradient, learned)

    def held_out(self, last: Step, parameters: Array) -> tuple[Row, str]:
        """On a new product state. Small exact chains serve where the steps can be replayed on them."""
        if not self.problem.kind.can_be_replayed:
            return {}, f"{self.problem.kind.noun} hold no circuit that could be run on another state"
        start = self.problem.random_state(0)  # the fitted ones are numbered from 1
        parts = large_proxies(self.problem, start)
        is_small = can_follow(parts, self.history[: last.index], self.simulator.chain)
        loss = target_loss = 0.0
        for ansatz, weight in parts if is_small else [ProxyChain(self.ansatz, 1.0)]:
            simulator = ExactSimulator(ansatz.chain) if is_small else self.simulator
            replay = Replay(simulator, start, self.history)
            circuit = replay.after(last.index)
            learned = simulator.propagate(replay.initial, ansatz.at(parameters[: ansatz.size]), last.time)
            target = place_terms(ansatz.chain, self.problem.experiment.model.terms)
            target_loss += weight * simulator.loss(circuit, simulator.propagate(replay.initial, target, last.time))
            loss += weight * simulator.loss(circuit, learned)
        what = "a new product state"
        if is_small and parts[0].ansatz.chain != self.simulator.chain:
            chains = (part.ansatz.chain for part in parts)
            what += ", on " + " and ".join(f"{chain.length} sites ({chain.boundary})" for chain in chains)
        if circuit.discarded + learned.discarded > max(DISCARDED_LIMIT, loss / 10) * self.simulator.chain.length:
            warn("the held-out state was truncated, so held_out_loss is only approximate; raise max_bond")
            what += ", which was TRUNCATED"
        return {"held_out_loss": loss, "held_out_target_loss": target_loss}, what

    def why_unfaithful(self, row: Row) -> str:
        return (
            f"its loss of {row['loss']:.2g} is above loss_limit = {self.problem.options.loss_limit:g}. Check the "
            "times, the initial state and the order of the sites; then try a larger support, gaps, unit_cell or "
            "mirror = false, smaller steps, or fitting earlier steps too"
        )
