"""Small exact chains that stand in for a large one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..backends.exact.rings import usual_sizes
from ..backends.exact.simulator import ExactSimulator
from ..operators.actions import Action, Evolution, Layer
from ..operators.ansatz import Ansatz, basis_ansatz
from ..operators.chain import Chain
from ..operators.states import InitialState, ProductState
from ..protocols.trajectory import Step
from .evidence import Evidence, Replay, of_state
from .problem import Problem

# By this time, for couplings of about 1, correlations have gone round a ring of 16 sites.
_ONE_RING_MISLEADS = 3.2
_LONG_CHAIN = 24  # on a shorter one, several rings would cost as much as the chain itself


class StandIn(NamedTuple):
    """A loss per site on the real chain is about the sum of `weight` times that of each stand-in."""

    ansatz: Ansatz  # its parameters are the first of the problem's
    weight: float


def _on(problem: Problem, small: Chain, weight: float) -> StandIn:
    return StandIn(basis_ansatz(small, problem.basis, () if small.periodic else problem.edges), weight)


def _period(problem: Problem, state: ProductState) -> int:
    return math.lcm(problem.basis.unit_cell, problem.experiment.model.unit_cell, len(state.kets))


def stand_ins(problem: Problem, state: InitialState, open_sites: int, ring_dimension: int) -> list[StandIn]:
    """The chain itself if it is that small, and none if it does not repeat within so few sites."""
    chain, basis = problem.experiment.model.chain, problem.basis
    if not chain.infinite and chain.length <= open_sites:
        return [_on(problem, chain, 1.0)]
    if not isinstance(state, ProductState):
        return []
    period = _period(problem, state)
    rings = [n for n in range(period, 20, period) if 2**n * period / (n * (1 + basis.mirror)) <= ring_dimension]
    ring = max(rings, default=0)
    if chain.periodic and chain.length in rings:
        return [_on(problem, chain, 1.0)]
    # A ring alone misses directions that act only through the ends, so a short open chain supplies those.
    short = open_sites - (open_sites - chain.length) % period if chain.boundary == "open" else ring
    if min(ring, short) < max(basis.support, problem.options.edge_support or 0):
        return []
    if chain.boundary != "open":
        return [_on(problem, Chain(ring, "periodic"), 1.0)]
    share = short / chain.length
    return [_on(problem, Chain(short, "open"), share), _on(problem, Chain(ring, "periodic"), 1 - share)]


def large_stand_ins(problem: Problem, state: InitialState) -> list[StandIn]:
    """The largest on which a gradient still takes a fraction of a second."""
    return stand_ins(problem, state, open_sites=12, ring_dimension=2300)


def can_follow(parts: Sequence[StandIn], history: Sequence[Sequence[Action]]) -> bool:
    """Single gates and outside states exist only on the real chain."""
    room = min((part.ansatz.chain.length for part in parts), default=0)
    return bool(parts) and all(
        isinstance(action, Layer | Evolution) and all(len(term.letters) <= room for term, _ in action.terms)
        for actions in history
        for action in actions
    )


def rehearsal_parts(problem: Problem, state: InitialState, time: float) -> list[StandIn]:
    """Empty where a rehearsal would not help. At late times several rings take the place of one."""
    parts, model = large_stand_ins(problem, state), problem.experiment.model
    length = math.inf if model.chain.infinite else model.chain.length
    if not parts or parts[0].ansatz.chain.length >= length or problem.options.optimizer == "adam":
        return []
    if problem.experiment.simulator().is_made_of_small_rings:
        return []
    if time * model.energy_unit < _ONE_RING_MISLEADS or length <= _LONG_CHAIN:
        return parts
    assert isinstance(state, ProductState)
    *ends, ring = parts
    sizes = [size for size in usual_sizes(_period(problem, state)) if problem.basis.support <= size < 18]
    return ends + ([_on(problem, Chain(size, "periodic"), ring.weight / len(sizes)) for size in sizes] or [ring])


class Rehearsal:
    """Follows the circuit on the stand-ins. Their loss is cheap, and close to the real one."""

    def __init__(self, problem: Problem, history: Sequence[Sequence[Action]]) -> None:
        self.problem, self.history = problem, history
        self.replays: dict[tuple[Chain, int], Replay] = {}

    def evidence(self, steps: Sequence[Step]) -> list[Evidence]:
        """For the mean loss over these steps and the problem's states; none if there is no rehearsal."""
        evidence, count = [], len(steps) * len(self.problem.starts)
        rough = self.problem.options.may_be_rough
        for step in steps:
            for number, start in enumerate(self.problem.starts):
                parts = rehearsal_parts(self.problem, start, step.time)
                if not can_follow(parts, self.history[: step.index]):
                    return []
                for ansatz, weight in parts:
                    if (ansatz.chain, number) not in self.replays:
                        self.replays[ansatz.chain, number] = Replay(ExactSimulator(ansatz.chain), start, self.history)
                    replay = self.replays[ansatz.chain, number]
                    states = replay.initial, replay.after(step.index)
                    evidence.append(of_state(replay.simulator, ansatz, *states, step.time, weight / count, rough))
        return evidence
