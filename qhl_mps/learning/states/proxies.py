"""Proxy chains: small exact chains that behave like a large one. Their loss is the surrogate of the real loss."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...backends.exact.rings import usual_sizes
from ...backends.exact.simulator import ExactSimulator
from ...operators.actions import Action, Evolution, Layer
from ...operators.ansatz import Ansatz, basis_ansatz
from ...operators.chain import Chain
from ...operators.states import InitialState, ProductState
from ...protocols.trajectory import Step
from ..losses import LossPart, of_state
from ..problem import Problem
from ..replay import Replay

# From about this time, for couplings of about 1, correlations meet round a ring of 16 sites. The mean over several
# rings cancels most of that, and saves two gradients in three on the real chain.
_ONE_RING_MISLEADS = 2.2
_LONG_CHAIN = 24  # on a shorter one, several rings would cost as much as the chain itself


class ProxyChain(NamedTuple):
    """A loss per site on the real chain is about the sum of `weight` times that of each proxy chain."""

    ansatz: Ansatz  # its parameters are the first of the problem's
    weight: float


def _on(problem: Problem, small: Chain, weight: float) -> ProxyChain:
    return ProxyChain(basis_ansatz(small, problem.basis, () if small.periodic else problem.edges), weight)


def _period(problem: Problem, state: ProductState) -> int:
    return math.lcm(problem.basis.unit_cell, problem.experiment.model.unit_cell, len(state.kets))


def proxies_for(problem: Problem, state: InitialState, open_sites: int, ring_dimension: int) -> list[ProxyChain]:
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
    if min(ring, short) < problem.reach:
        return []
    if chain.boundary != "open":
        return [_on(problem, Chain(ring, "periodic"), 1.0)]
    share = short / chain.length
    return [_on(problem, Chain(short, "open"), share), _on(problem, Chain(ring, "periodic"), 1 - share)]


def small_proxies(problem: Problem, state: InitialState) -> list[ProxyChain]:
    """The largest that can be diagonalised in a moment."""
    return proxies_for(problem, state, open_sites=8, ring_dimension=300)


def large_proxies(problem: Problem, state: InitialState) -> list[ProxyChain]:
    """The largest on which a gradient still takes a fraction of a second."""
    return proxies_for(problem, state, open_sites=12, ring_dimension=2300)


def can_follow(parts: Sequence[ProxyChain], history: Sequence[Sequence[Action]], real: Chain) -> bool:
    """Single gates and outside states exist only on the real chain."""
    if parts and parts[0].ansatz.chain == real:
        return True
    room = min((part.ansatz.chain.length for part in parts), default=0)
    return bool(parts) and all(
        isinstance(action, Layer | Evolution) and all(len(term.letters) <= room for term, _ in action.terms)
        for actions in history
        for action in actions
    )


def surrogate_chains(problem: Problem, state: InitialState, time: float) -> list[ProxyChain]:
    """Empty where a surrogate would not help. At late times several rings take the place of one."""
    parts, model = large_proxies(problem, state), problem.experiment.model
    length = math.inf if model.chain.infinite else model.chain.length
    simulator = problem.experiment.simulator()
    if not parts or problem.options.optimizer == "adam" or simulator.is_made_of_small_rings:
        return []
    if parts[0].ansatz.chain.length >= length:  # so short a chain is far quicker as a statevector than as an MPS
        return [] if simulator.is_exact or problem.is_cross_check else parts
    if time * model.energy_unit < _ONE_RING_MISLEADS or length <= _LONG_CHAIN:
        return parts
    assert isinstance(state, ProductState)
    *ends, ring = parts
    sizes = [size for size in usual_sizes(_period(problem, state)) if problem.basis.support <= size < 18]
    return ends + ([_on(problem, Chain(size, "periodic"), ring.weight / len(sizes)) for size in sizes] or [ring])


class Surrogate:
    """Follows the circuit on the proxy chains. Their loss is cheap, and close to the real one."""

    def __init__(self, problem: Problem, history: Sequence[Sequence[Action]]) -> None:
        self.problem, self.history = problem, history
        self.replays: dict[tuple[Chain, int], Replay] = {}

    def loss_parts(self, steps: Sequence[Step]) -> list[LossPart]:
        """For the mean loss over these steps and the problem's states; none if there is no surrogate."""
        found, count = [], len(steps) * len(self.problem.starts)
        single_precision = self.problem.options.allows_single_precision
        for step in steps:
            for number, start in enumerate(self.problem.starts):
                parts = surrogate_chains(self.problem, start, step.time)
                if not can_follow(parts, self.history[: step.index], self.problem.experiment.model.chain):
                    return []
                for ansatz, weight in parts:
                    if (ansatz.chain, number) not in self.replays:
                        self.replays[ansatz.chain, number] = Replay(ExactSimulator(ansatz.chain), start, self.history)
                    replay = self.replays[ansatz.chain, number]
                    states = replay.initial, replay.after(step.index)
                    found.append(
                        of_state(replay.simulator, ansatz, *states, step.time, weight / count, single_precision)
                    )
        return found
