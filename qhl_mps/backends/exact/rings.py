"""The infinite chain as the mean over several exact rings.

One ring's H_eff learns that ring's own spectrum at late times. What rings of different sizes have in common is an
estimate of the infinite chain, and it has no limit in time.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from ...common import limits
from ...common.arrays import Array
from ...common.errors import InputError
from ...common.options import Integer
from ...common.threads import parallel_map, thread_count
from ...operators.actions import Gate, Layer
from ...operators.ansatz import Ansatz, Hamiltonian
from ...operators.basis import Basis
from ...operators.chain import Chain
from ...operators.model import Model
from ...operators.pauli import word_on
from ...operators.states import InitialState, repeating_cell
from ..interface import Backend, Cost, Evaluate, Evaluation, Simulator, Window
from .simulator import ExactSimulator, Statevector, exact_cost

Found = TypeVar("Found")

_USUAL_SIZES = range(13, 18)
_CHEAP_SITES = 20  # a second ring for the error estimate is used only up to this size


def usual_sizes(cell: int) -> tuple[int, ...]:
    """The multiples of the cell from 13 to 17 sites; for a longer cell, the last two up to 18."""
    usual = [size for size in _USUAL_SIZES if size % cell == 0]
    return tuple(usual if len(usual) > 1 else range(cell, 19, cell)[-2:])


def larger_sizes(sizes: Sequence[int], cell: int) -> tuple[int, ...]:
    first = max(sizes) + cell
    return (first, first + cell) if first + cell <= _CHEAP_SITES else (first,)


@dataclass(frozen=True, eq=False)
class RingStates:
    states: Sequence[Statevector]
    bond: int = 0
    discarded: float = 0.0


@functools.lru_cache(maxsize=64)
def _wound(ansatz: Ansatz, ring: Chain) -> Ansatz:
    """The words of the infinite chain's cell, repeated round a ring."""
    shifts = range(0, ring.length, ansatz.chain.length)
    return Ansatz(
        ring,
        (
            [
                (word_on(((site + shift) % ring.length for site in word.sites), word.letters), factor)
                for word, factor in generator
                for shift in shifts
            ]
            for generator in ansatz.generators()
        ),
    )


@functools.lru_cache(maxsize=32)
def _wound_hamiltonian(hamiltonian: Hamiltonian, ring: Chain) -> Hamiltonian:
    return _wound(hamiltonian.ansatz, ring).at(hamiltonian.coefficients)


class RingsSimulator(Simulator[RingStates]):
    """Every ring does the same, and every number is the mean over them."""

    is_made_of_small_rings = True
    _evolve_ring = staticmethod(ExactSimulator.propagate)

    def __init__(self, chain: Chain, sizes: Sequence[int]) -> None:
        super().__init__(chain)
        self.sizes = sorted(sizes)
        self.rings = [ExactSimulator(Chain(size, "periodic")) for size in self.sizes]

    def _on_each(self, work: Callable[..., Found], *states: RingStates) -> list[Found]:
        """work(ring, its part of each state)"""
        parts = list(zip(self.rings, *(state.states for state in states), strict=True))
        return parallel_map(lambda arguments: work(*arguments), parts)

    def _mean(self, work: Callable[..., Any], *states: RingStates) -> Any:
        return np.mean(self._on_each(work, *states), axis=0)

    def require_room(self, support: int) -> None:
        if support > self.sizes[0]:
            raise InputError(f"backend.sizes: a ring of {self.sizes[0]} sites cannot hold strings of {support}")

    def refined(self, only: str | None = None) -> "RingsSimulator":
        return _LargerRings(self.chain, larger_sizes(self.sizes, self.chain.length))

    def prepare(self, state: InitialState) -> RingStates:
        return RingStates(self._on_each(lambda ring: ring.prepare(state)))

    def export(self, state: RingStates) -> dict[int, Array]:
        return dict(zip(self.sizes, self._on_each(ExactSimulator.export, state), strict=True))

    def apply_layer(self, state: RingStates, layer: Layer) -> RingStates:
        return RingStates(self._on_each(lambda ring, part: ring.apply_layer(part, layer), state))

    def apply_gates(self, state: RingStates, gates: Sequence[Gate]) -> RingStates:
        raise InputError("single gates have no meaning on the infinite chain")

    def propagate(self, state: RingStates, hamiltonian: Hamiltonian, time: float) -> RingStates:
        def evolve(ring: ExactSimulator, part: Statevector) -> Statevector:
            return self._evolve_ring(ring, part, _wound_hamiltonian(hamiltonian, ring.chain), time)

        return RingStates(self._on_each(evolve, state))

    def energy(self, state: RingStates, hamiltonian: Hamiltonian) -> float:
        return self._mean(lambda ring, part: ring.energy(part, _wound_hamiltonian(hamiltonian, ring.chain)), state)

    def variance(self, state: RingStates, hamiltonian: Hamiltonian) -> float:
        return self._mean(lambda ring, part: ring.variance(part, _wound_hamiltonian(hamiltonian, ring.chain)), state)

    def magnetization(self, state: RingStates) -> Array:
        return self._mean(ExactSimulator.magnetization, state)

    def density_matrices(self, state: RingStates, windows: Sequence[Window]) -> Array:
        return self._mean(lambda ring, part: ring.density_matrices(part, windows), state)

    def loss(self, first: RingStates, second: RingStates) -> float:
        return float(self._mean(ExactSimulator.loss, first, second))

    def objective(
        self, ansatz: Ansatz, initial: RingStates, final: RingStates, time: float
    ) -> Callable[[Array], Evaluation[RingStates]]:
        return self._mean_objective(ExactSimulator.objective, ansatz, initial, final, time)

    def single_precision_objective(
        self, ansatz: Ansatz, initial: RingStates, final: RingStates, time: float
    ) -> Callable[[Array], Evaluation[RingStates]]:
        return self._mean_objective(ExactSimulator.single_precision_objective, ansatz, initial, final, time)

    def _mean_objective(
        self, on_ring: Callable[..., Evaluate], ansatz: Ansatz, initial: RingStates, final: RingStates, time: float
    ) -> Callable[[Array], Evaluation[RingStates]]:
        objectives = self._on_each(
            lambda ring, start, goal: on_ring(ring, _wound(ansatz, ring.chain), start, goal, time), initial, final
        )

        def evaluate(coefficients: Array) -> Evaluation[RingStates]:
            found = parallel_map(lambda objective: objective(coefficients), objectives)
            loss, gradient = np.mean([part.loss for part in found]), np.mean([part.gradient for part in found], axis=0)
            states = RingStates([part.state for part in found])
            return Evaluation(float(loss), gradient, states, any(part.is_single_precision for part in found))

        return evaluate


class _LargerRings(RingsSimulator):
    """For the error estimate, of which only a few digits matter."""

    _evolve_ring = staticmethod(ExactSimulator.propagate_in_single_precision)

    def distance_to_unrefined(self, state: RingStates, unrefined: RingStates) -> float:
        return 0.0  # states on different rings have no overlap, and neither was truncated

    def shift_of_loss(self, first: RingStates, second: RingStates, unrefined_loss: float) -> float:
        """The larger of the rings' own shifts, which in their mean could cancel by chance."""
        return max(abs(loss - unrefined_loss) for loss in self._on_each(ExactSimulator.loss, first, second))


class Rings(Backend):
    """The infinite chain at long times, estimated by the mean over several exact rings.

    Use it with `sites="inf"`, past the times that `MPS` reaches. The error estimate repeats each loss on the next
    larger rings. It is evidence and not proof, since correlations have gone round all of these rings.

    Args:
        sizes: The numbers of sites, each a multiple of the unit cell and of the state's pattern. By default those
            from 13 to 17.

    Examples:
        >>> qhl.evolve(qhl.ising("inf"), qhl.tilted(1.0), qhl.Fixed(0.2), steps=3, backend=qhl.Rings([8, 9]))
        Trajectory(3 steps to t = 0.6 on inf sites)
    """

    kind: ClassVar[str] = "rings"
    advice: ClassVar[str] = "Raise backend.sizes, or learn.penalty"
    positional: ClassVar[tuple[str, ...]] = ("sizes",)
    sizes: Annotated[tuple[Annotated[Integer, Field(ge=3)], ...], Field(min_length=1)] | None = None

    if TYPE_CHECKING:

        def __init__(self, sizes: Sequence[int] | None = None) -> None: ...

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.sizes and len(set(self.sizes)) < len(self.sizes):
            raise InputError("backend.sizes names a ring twice")
        return self

    def simulator(self, model: Model, state: InitialState) -> RingsSimulator:
        if model.sites != "inf":
            raise InputError('backend.kind = "rings" stands for the infinite chain; set model.sites = "inf"')
        cell = repeating_cell(model, state)
        sizes = self.sizes or usual_sizes(cell)
        if misfits := [size for size in sizes if size % cell]:
            raise InputError(f"backend.sizes: {misfits[0]} is not a multiple of the cell of {cell} sites")
        if not sizes or max(larger_sizes(sizes, cell)) > limits.EXACT_SITES:
            raise InputError(
                f"backend.sizes: the error estimate needs a ring one cell of {cell} sites larger than the largest, "
                f"and exact rings stop at {limits.EXACT_SITES} sites"
            )
        simulator = RingsSimulator(Chain(cell, "infinite"), sizes)
        simulator.require_room(max((len(term.letters) for term, _ in model.terms), default=1))
        return simulator

    def cost(self, model: Model, state: InitialState, basis: Basis, time: float) -> Cost:
        simulator = self.simulator(model, state)
        fitted, larger = (
            [exact_cost(ring.chain, model, state, basis, time) for ring in rings.rings]
            for rings in (simulator, simulator.refined())
        )
        seconds = sum(cost.seconds for cost in fitted) / min(thread_count(), 1.7)
        return Cost(seconds, sum(cost.bytes for cost in fitted + larger), larger[-1].seconds / 2)
