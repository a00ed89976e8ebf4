"""What the choice of a model asks of the evidence. `of_states` and `of_counts` answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ...backends.interface import Evaluate, Simulator, Window
from ...common.arrays import Array
from ...operators.ansatz import Ansatz, Hamiltonian
from ...operators.chain import Chain
from ..problem import Problem
from .candidates import Entry, carried_over, entries_of
from .criterion import Noise

# For couplings of about 1. Earlier than this, a state does not yet feel the terms of which it is an eigenstate.
TELLING_TIME = 0.3


class Parabola(NamedTuple):
    """The loss near a fit, to second order in the parameters."""

    gradient: Array
    curvature: Array


class Minimum(ABC):
    """The best fit with a problem's terms, and how the loss would change with more. A `wider` problem has more."""

    def __init__(self, problem: Problem, chain: Chain, parameters: Array, loss: float, noise: Noise) -> None:
        self.problem, self.chain, self.parameters, self.loss, self.noise = problem, chain, parameters, loss, noise

    def parameters_in(self, other: Problem) -> Array:
        return carried_over(self.parameters, entries_of(self.problem), entries_of(other))

    @abstractmethod
    def gradient(self, wider: Problem) -> Array:
        """It costs little more for a thousand terms than for a few."""

    @abstractmethod
    def shortlist(self, steepest_first: list[Entry]) -> list[Entry]:
        """As many as the curvature can be found for."""

    @abstractmethod
    def parabola(self, wider: Problem, gradient: Array) -> Parabola: ...


class Data(ABC):
    """Some evidence, to which any terms can be fitted."""

    def __init__(self, simulator: Simulator, time: float, curvature: float, resolution: float | None = None) -> None:
        self.simulator, self.time = simulator, time
        self.curvature = curvature  # roughly, along a term that acts once on each site
        self.resolution = resolution  # as in a Landscape

    @abstractmethod
    def objective(self, ansatz: Ansatz, typical: Array) -> Evaluate:
        """`typical` are coefficients of about the right size."""

    @abstractmethod
    def noise(self, hamiltonian: Hamiltonian) -> Noise:
        """In the loss of this Hamiltonian."""

    @abstractmethod
    def fit(self, problem: Problem, start: Array) -> Minimum: ...

    def loss_of_sound_circuits(self) -> float:
        """The least among the plain Trotter circuits for the target, where they can be tried."""
        return float("inf")


class EarlyData(ABC):
    """The evidence at one early time, in a form that is cheap enough to search through many Hamiltonians.

    `quick` gives that loss. What the search finds is then judged by `careful`.
    """

    def __init__(self, quick: Data, careful: Callable[[], Data]) -> None:
        self.quick, self.careful = quick, careful

    @abstractmethod
    def loss(self, hamiltonian: Hamiltonian) -> float:
        """That of `quick`, without a gradient."""

    @abstractmethod
    def local_test(self, sites: range) -> tuple[list[Window], Callable[[Array], float]]:
        """Windows among these sites, and how badly density matrices on them agree with the evidence."""

    def usual_trotter_error(self) -> float:
        """The target's loss if the circuit was a good one."""
        return 0.0

    def largest_trotter_error(self) -> float:
        """The same if it was as coarse as anyone would make it. Counts have a test of their own instead."""
        return float("inf")
