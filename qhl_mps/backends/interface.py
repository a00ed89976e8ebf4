"""The contract between the backends and everything above them."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import scipy.special

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.options import Options
from ..operators.actions import Action, Evolution, Gate, Gates, Layer, Prepare
from ..operators.ansatz import Ansatz, Hamiltonian, place_terms
from ..operators.basis import Basis
from ..operators.chain import Chain
from ..operators.model import Model
from ..operators.states import InitialState


class State(Protocol):
    """A normalised state. Only the simulator that made it looks inside."""

    @property
    def bond(self) -> int:
        """The largest bond dimension; 0 where there are no bonds."""

    @property
    def discarded(self) -> float:
        """The total weight that truncations removed on the way to this state."""


S = TypeVar("S", bound=State)


@dataclass(frozen=True)
class Evaluation(Generic[S]):
    loss: float
    gradient: Array
    state: S  # exp(-i t H) applied to the initial state
    is_single_precision: bool = False  # good enough to steer a fit, but not to be reported


Evaluate = Callable[[Array], Evaluation]  # of the coefficients
Window = tuple[int, ...]  # a few sites; the first is the highest bit of their density matrix
# From the density matrices on some windows to a loss, and operators O such that d loss = sum of tr(O d density).
Score = Callable[[Array], tuple[float, Array]]


class Cost(NamedTuple):
    """An estimate for one evaluation of the loss and its gradient."""

    seconds: float
    bytes: float
    audit_seconds: float = 0.0  # for the error estimate of one fit


class Simulator(ABC, Generic[S]):
    """A backend bound to one chain. Energies, variances and losses are per site."""

    is_exact = False  # so that it has no `refined` form, and no error to estimate
    is_made_of_small_rings = False  # so that no smaller chain could be its surrogate

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.failures: list[str] = []  # of iterative solvers, so far

    @abstractmethod
    def prepare(self, state: InitialState) -> S: ...

    @abstractmethod
    def export(self, state: S) -> Any:
        """A copy of the state in the form that users work with."""

    @abstractmethod
    def apply_layer(self, state: S, layer: Layer) -> S: ...

    @abstractmethod
    def apply_gates(self, state: S, gates: Sequence[Gate]) -> S: ...

    @abstractmethod
    def propagate(self, state: S, hamiltonian: Hamiltonian, time: float) -> S:
        """exp(-i time H) applied to the state."""

    @abstractmethod
    def energy(self, state: S, hamiltonian: Hamiltonian) -> float: ...

    @abstractmethod
    def variance(self, state: S, hamiltonian: Hamiltonian) -> float: ...

    @abstractmethod
    def magnetization(self, state: S) -> Array: ...

    @abstractmethod
    def density_matrices(self, state: S, windows: Sequence[Window]) -> Array:
        """One for each window. The windows are equally long."""

    def density_matrix(self, state: S) -> Array:
        return self.density_matrices(state, [tuple(self.chain.middle_sites)])[0]

    @abstractmethod
    def loss(self, first: S, second: S) -> float:
        """-ln F / sites."""

    @abstractmethod
    def objective(self, ansatz: Ansatz, initial: S, final: S, time: float) -> Callable[[Array], Evaluation[S]]:
        """The loss between `final` and exp(-i time H(c)) `initial`, with its gradient, as a function of c."""

    def single_precision_objective(
        self, ansatz: Ansatz, initial: S, final: S, time: float
    ) -> Callable[[Array], Evaluation[S]]:
        """The same for one fit, where the backend can save time by giving only about four digits."""
        return self.objective(ansatz, initial, final, time)

    def with_rough_gradients(self, harmless_gain: float) -> "Simulator[S]":
        """The same losses, with gradients that are quicker but may promise this much gain where there is none."""
        return self

    def objective_without_jax(self, ansatz: Ansatz, initial: S, final: S, time: float) -> Evaluate:
        """The same for a caller that is itself called back by jax, where calling jax again could deadlock."""
        return self.objective(ansatz, initial, final, time)

    def scored_objective(
        self, ansatz: Ansatz, initial: S, time: float, windows: Sequence[Window], score: Score
    ) -> Callable[[Array], Evaluation[S]]:
        """As `objective`, for a loss that depends on the evolved state through its density matrices."""
        raise InputError("measurements need a finite chain")

    def sample(self, state: S, rotations: Array, shots: int, generator: np.random.Generator) -> Array:
        """Bits (setting, shot, site) from measuring Z after `rotations` (setting, site, 2, 2)."""
        raise InputError("measurements need a finite chain")

    def require_room(self, support: int) -> None:
        """Refuse strings of this length, if they are too long for the backend."""

    def truncate(self, state: S) -> S:
        """Cut a state down to the backend's limits. Gates do not, so that trial steps can be judged uncut."""
        return state

    def refined(self, only: str | None = None) -> "Simulator[S] | None":
        """A more accurate simulator of the same states, for error estimates; None if this one is exact.

        With `only`, just that one of the backend's `accuracy_keys` is changed.
        """
        return None

    def distance_to_unrefined(self, state: S, unrefined: S) -> float:
        """On a refined simulator: the loss between its state and the same one from the simulator that it refines."""
        return self.loss(state, unrefined)

    def shift_of_loss(self, first: S, second: S, unrefined_loss: float) -> float:
        """On a refined simulator: how far its loss between two states is from that of the simulator that it refines."""
        return abs(self.loss(first, second) - unrefined_loss)

    def apply(self, state: S, actions: Iterable[Action], initial: InitialState | None = None) -> S:
        for action in actions:
            if isinstance(action, Layer):
                state = self.apply_layer(state, action)
            elif isinstance(action, Evolution):
                state = self.propagate(state, place_terms(self.chain, action.terms), action.duration)
            elif isinstance(action, Gates):
                state = self.apply_gates(state, action.gates)
            elif isinstance(action, Prepare):
                state = self.prepare(action.state)
            else:
                assert initial is not None, "a restart needs the initial state"
                state = self.prepare(initial)
        return state


class Backend(Options):
    """The settings of a backend."""

    section: ClassVar[str] = "backend"
    advice: ClassVar[str] = "Raise max_bond, or lower cutoff or dt"  # when a fit cannot be trusted
    accuracy_keys: ClassVar[dict[str, str]] = {}  # each with the advice for when it alone is to blame

    def tightened(self, key: str) -> "Backend | None":
        """With one of those keys made stricter; None if the backend may not or cannot do that."""
        return None

    def least_loss(self) -> float:
        """What rounding and truncation leave of the loss of a perfect fit."""
        return 0.0

    @abstractmethod
    def simulator(self, model: Model, state: InitialState) -> Simulator: ...

    @abstractmethod
    def cost(self, model: Model, state: InitialState, basis: Basis, time: float) -> Cost: ...


@functools.lru_cache(maxsize=256)
def _legendre(count: int) -> tuple[Array, Array]:
    return scipy.special.roots_legendre(count)


def gauss_nodes(start: float, stop: float, count: int) -> tuple[Array, Array]:
    """At least `count` Gauss-Legendre times, and their weights. Very many are laid out in equal panels."""
    panels = math.ceil(count / 1024)
    nodes, weights = _legendre(math.ceil(count / panels))
    half = (stop - start) / (2 * panels)
    return start + half * np.add.outer(2 * np.arange(panels) + 1, nodes).ravel(), np.tile(half * weights, panels)


def loss_from_overlap(overlap: complex) -> float:
    with np.errstate(divide="ignore"):
        return max(0.0, float(-2 * np.log(abs(overlap))))
