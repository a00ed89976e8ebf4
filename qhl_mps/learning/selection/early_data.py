"""What the pre-fit asks of the evidence at one early time."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from ...arrays import Array
from ...backends.interface import Evaluate, Simulator, Window
from ...operators.ansatz import Ansatz, Hamiltonian
from ..problem import Problem

# For couplings of about 1. Earlier than this, a state does not yet feel the terms of which it is an eigenstate.
TELLING_TIME = 0.3


class EarlyData(ABC):
    def __init__(
        self, simulator: Simulator, time: float, diagonal_curvature: float, resolution: float | None = None
    ) -> None:
        self.simulator, self.time = simulator, time
        self.diagonal_curvature = diagonal_curvature  # of the loss along a term that acts once on each site
        self.resolution = resolution  # as in a Landscape

    @abstractmethod
    def loss(self, hamiltonian: Hamiltonian) -> float: ...

    @abstractmethod
    def objective(self, ansatz: Ansatz) -> Evaluate: ...

    @abstractmethod
    def local_test(self, sites: range) -> tuple[list[Window], Callable[[Array], float]]:
        """Windows among these sites, and how badly density matrices on them agree with the evidence."""

    @abstractmethod
    def is_explained_by_target(self, loss: float) -> bool:
        """So well that nothing else needs trying."""

    @abstractmethod
    def is_better(self, loss: float, other: float) -> bool:
        """By more than chance or a Trotter error would make it."""

    @abstractmethod
    def is_decisive(self, loss: float, other: float) -> bool: ...

    def is_unrelated(self, loss: float) -> bool:
        """Whether this loss is beyond what Trotter errors leave, even at late times."""
        return False

    def has_innocent_explanation(self, suspect: Hamiltonian, loss: float) -> bool:
        """Whether a sound circuit for the target could have made `suspect` look right."""
        return False

    def with_second_opinion(self, ansatz: Ansatz) -> Evaluate | None:
        """The objective of this evidence together with some more, if there is any."""
        return None

    def with_true_symmetry(self, problem: Problem) -> Problem:
        return problem
