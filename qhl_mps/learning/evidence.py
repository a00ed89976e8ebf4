"""Whatever H_eff must explain: states, or counts. The fits and the choice of a model both ask it, and nothing else."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from ..backends.interface import Evaluate, Simulator, Window
from ..common.arrays import Array, root_mean_square
from ..operators.ansatz import Ansatz, Hamiltonian
from .optimise.fit import Landscape
from .problem import Problem
from .selection.criterion import Noise
from .selection.minimum import Minimum

# For couplings of about 1. Earlier than this, a state does not yet feel the terms of which it is an eigenstate.
TELLING_TIME = 0.3


class Evidence(ABC):
    """Any terms can be fitted to it. `typical` are always coefficients of about the right size."""

    def __init__(self, simulator: Simulator, times: Sequence[float], resolution: float | None = None) -> None:
        self.simulator, self.time = simulator, root_mean_square(times)
        self.resolution = resolution  # as in a Landscape

    @property
    @abstractmethod
    def curvature(self) -> float:
        """Roughly, along a term that acts once on each site."""

    @abstractmethod
    def objective(self, ansatz: Ansatz, typical: Array) -> Evaluate:
        """The loss and its gradient."""

    @abstractmethod
    def landscape(self, problem: Problem, typical: Array) -> Landscape:
        """What a fit of the problem's terms minimises."""

    @abstractmethod
    def trial_fit(self, problem: Problem, start: Array) -> Minimum:
        """A brief one, by which terms are judged."""

    @abstractmethod
    def noise(self, hamiltonian: Hamiltonian) -> Noise:
        """In the loss of this Hamiltonian."""

    # The rest is for a search through many Hamiltonians, and is asked of evidence from one state at one time.

    @abstractmethod
    def loss(self, hamiltonian: Hamiltonian) -> float:
        """Without a gradient."""

    @abstractmethod
    def local_test(self, sites: range) -> tuple[list[Window], Callable[[Array], float]]:
        """Windows among these sites, and how badly density matrices on them agree with the evidence."""

    def loss_of_sound_circuits(self) -> float:
        """The least among the plain Trotter circuits for the target, where they can be tried."""
        return math.inf

    def usual_trotter_error(self) -> float:
        """The target's loss if the circuit was a good one."""
        return 0.0

    def largest_trotter_error(self) -> float:
        """The same if it was as coarse as anyone would make it. Counts have a test of their own instead."""
        return math.inf
