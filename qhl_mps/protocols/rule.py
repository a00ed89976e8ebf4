"""The interface between a step rule and the simulation."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from ..backends.interface import Simulator
from ..common.arrays import Array
from ..common.options import NotBool, Options
from ..operators.actions import Action, trotter_step
from ..operators.ansatz import place_terms
from ..operators.chain import Symmetry
from ..operators.model import Model
from ..operators.pauli import PauliSum


class InputKind(NamedTuple):
    """What general code may ask of a rule, so that it never asks which class the rule has."""

    noun: str  # for messages, in the plural
    holds_states: bool = True  # the trajectory's states are the evidence
    can_be_replayed: bool = True  # its steps can be taken again from another state
    is_made_from_the_model: bool = False  # so its steps exist on any chain, and cannot miss the target


class Drift(NamedTuple):
    """How far truncation, and not the circuit, has moved the energy and variance densities."""

    energy: float = 0.0
    variance: float = 0.0


class Trial:
    """A state that a rule may measure. Each quantity is computed on first use, and is free of truncation drift."""

    def __init__(self, simulator: Simulator, model: Model, state: Any, drift: Drift) -> None:
        self._simulator, self._state, self._drift, self._model = simulator, state, drift, model
        self._target = place_terms(simulator.chain, model.terms)

    @cached_property
    def energy_density(self) -> float:
        return self._simulator.energy(self._state, self._target) - self._drift.energy

    @cached_property
    def variance_density(self) -> float:
        return self._simulator.variance(self._state, self._target) - self._drift.variance

    @cached_property
    def magnetization(self) -> Array:
        return self._simulator.magnetization(self._state)

    def loss_to(self, other: "Trial") -> float:
        """-ln F / sites between the two states."""
        return self._simulator.loss(self._state, other._state)

    def after(self, actions: Sequence[Action]) -> "Trial":
        return Trial(self._simulator, self._model, self._simulator.apply(self._state, actions), self._drift)


class Probe:
    """What a `StepRule` sees when it chooses a step. The package makes it, and hands it to `choose`.

    Each state here has `energy_density`, `variance_density`, `magnetization` and `loss_to(other)`.

    Args:
        model: The model being simulated.
        order: The order of the rule's Trotter formula.
        taus: The steps taken so far, in the model's unit of time.
        initial: The state at the start.
        current: The state now.
        memory: A dict of numbers that lasts from step to step, and is saved with each.

    Examples:
        >>> def drift(probe, tau):
        ...     return abs(probe.trial(tau).energy_density - probe.initial.energy_density)
    """

    def __init__(
        self, model: Model, order: int, taus: Sequence[float], initial: Trial, current: Trial, memory: dict[str, float]
    ) -> None:
        self.model, self.taus, self.initial, self.current, self.memory = model, taus, initial, current, memory
        self._order = order

    def trial(self, tau: float, order: int | None = None) -> Trial:
        """The state after one Trotter step of `tau`, by default of the rule's order. The step is not taken."""
        return self.current.after(trotter_step(self.model, tau, order or self._order))


class StepRule(ABC):
    """The base of your own step rule: subclass it and write `choose`. It works on every backend.

    An attribute `order` of 1 or 4 replaces the second-order Trotter step.

    Examples:
        >>> class Doubling(qhl.StepRule):
        ...     def choose(self, probe):
        ...         return 0.1 * 2 ** len(probe.taus)
        >>> qhl.evolve(qhl.ising(4), qhl.pattern("0"), Doubling(), steps=3).taus
        array([0.1, 0.2, 0.4])
    """

    input_kind: ClassVar[InputKind] = InputKind("step rules", is_made_from_the_model=True)
    looks_at_the_state: ClassVar[bool] = True  # in choosing a step
    takes_trotter_steps: ClassVar[bool] = True  # of the model as it stands, so that the BCH series describes them

    @abstractmethod
    def choose(self, probe: Probe) -> float | None:
        """The next step size, or None to end the run."""

    def initial_memory(self) -> dict[str, float]:
        return {}

    def step_count(self) -> int | None:
        """The number of steps, for a rule that ends by itself after a known number."""
        return None

    def steps_to_see_all(self) -> int | None:
        """For a rule that does not look at the state: after so many steps, none has other strings or larger angles."""
        return self.step_count()

    def typical_tau(self) -> float | None:
        """A guess at the mean step, for cost estimates."""
        return None

    def actions(self, model: Model, index: int, tau: float) -> Sequence[Action]:
        """What step `index`, counted from 0, does to the state."""
        return trotter_step(model, tau, order_of(self))

    def generators(self, model: Model) -> tuple[PauliSum, ...]:
        """The Hamiltonians under which the steps evolve."""
        return model.layer_terms

    def symmetry(self, model: Model) -> Symmetry:
        """What the steps leave intact, which the default basis follows."""
        parts = (model.terms, *self.generators(model))
        return Symmetry(model.unit_cell, all(model.is_mirror_symmetric(part) for part in parts))

    def bound_to(self, model: Model) -> Self:
        """The rule, ready to run on this model; `InputError` if it cannot."""
        self.actions(model, 0, 1.0)
        return self

    def settings(self) -> dict[str, Any]:
        return {"kind": "custom", "name": type(self).__name__, "order": order_of(self)}


def order_of(rule: StepRule) -> int:
    return getattr(rule, "order", 2)


class BuiltinRule(Options, StepRule):
    section: ClassVar[str] = "protocol"
    looks_at_the_state: ClassVar[bool] = False


class TrotterRule(BuiltinRule):
    order: Annotated[Literal[1, 2, 4], NotBool] = 2
