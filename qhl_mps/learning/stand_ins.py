"""Small exact chains that stand in for a large one."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..backends.exact.simulator import ExactSimulator
from ..backends.interface import Evaluation
from ..operators.actions import Action, Evolution, Layer
from ..operators.ansatz import Ansatz, basis_ansatz
from ..operators.chain import Chain
from ..operators.states import ProductState
from .problem import Problem


class StandIn(NamedTuple):
    """A loss per site on the real chain is about the sum of `weight` times that of each stand-in."""

    ansatz: Ansatz  # its parameters are the first of the problem's
    weight: float


def stand_ins(problem: Problem, open_sites: int, ring_dimension: int) -> list[StandIn]:
    """The chain itself if it is that small, and none if it does not repeat within so few sites."""
    model, state, basis = problem.experiment.model, problem.experiment.state, problem.basis
    chain = model.chain

    def on(small: Chain, weight: float) -> StandIn:
        return StandIn(basis_ansatz(small, basis, () if small.periodic else problem.edges), weight)

    if not chain.infinite and chain.length <= open_sites:
        return [on(chain, 1.0)]
    if not isinstance(state, ProductState):
        return []
    period = math.lcm(basis.unit_cell, model.unit_cell, len(state.kets))
    rings = [n for n in range(period, 20, period) if 2**n * period / (n * (1 + basis.mirror)) <= ring_dimension]
    ring = max(rings, default=0)
    if chain.periodic and chain.length in rings:
        return [on(chain, 1.0)]
    # A ring alone misses directions that act only through the ends, so a short open chain supplies those.
    short = open_sites - (open_sites - chain.length) % period if chain.boundary == "open" else ring
    if min(ring, short) < max(basis.support, problem.options.edge_support or 0):
        return []
    if chain.boundary != "open":
        return [on(Chain(ring, "periodic"), 1.0)]
    share = short / chain.length
    return [on(Chain(short, "open"), share), on(Chain(ring, "periodic"), 1 - share)]


def rehearsal_parts(problem: Problem) -> list[StandIn]:
    """Empty where a rehearsal would not help."""
    parts, chain = stand_ins(problem, open_sites=12, ring_dimension=2300), problem.experiment.model.chain
    is_smaller = parts and (chain.infinite or parts[0].ansatz.chain.length < chain.length)
    return parts if is_smaller and problem.options.optimizer != "adam" else []


class Rehearsal:
    """Follows the circuit on the stand-ins. Their loss is cheap, and close to the real one at early times."""

    def __init__(self, problem: Problem) -> None:
        self.parts = rehearsal_parts(problem)
        self.simulators = [ExactSimulator(part.ansatz.chain) for part in self.parts]
        self.initials = self.states = [simulator.prepare(problem.experiment.state) for simulator in self.simulators]

    def follow(self, actions: Sequence[Action]) -> None:
        room = min((part.ansatz.chain.length for part in self.parts), default=0)
        if all(isinstance(a, Layer | Evolution) and all(len(t.letters) <= room for t, _ in a.terms) for a in actions):
            self.states = [
                simulator.apply(state, actions) for simulator, state in zip(self.simulators, self.states, strict=True)
            ]
        else:  # single gates and outside states exist only on the real chain
            self.parts, self.simulators, self.states = [], [], []

    def objective(self, time: float) -> Callable[[Array], Evaluation] | None:
        if not self.parts:
            return None
        objectives = [
            simulator.objective(part.ansatz, initial, state, time)
            for simulator, part, initial, state in zip(
                self.simulators, self.parts, self.initials, self.states, strict=True
            )
        ]

        def evaluate(parameters: Array) -> Evaluation:
            loss, gradient = 0.0, np.zeros(len(parameters))
            for (ansatz, weight), objective in zip(self.parts, objectives, strict=True):
                found = objective(parameters[: ansatz.size])
                loss += weight * found.loss
                gradient[: ansatz.size] += weight * found.gradient
            return Evaluation(loss, gradient, found.state)

        return evaluate
