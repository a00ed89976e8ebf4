"""The best fit with some terms, and how its loss would change with more."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ...common.arrays import Array
from ...operators.chain import Chain
from ..problem import Problem
from .candidates import Entry, carried_over, entries_of
from .criterion import Noise


class Parabola(NamedTuple):
    """The loss near a fit, to second order in the parameters."""

    gradient: Array
    curvature: Array


class Minimum(ABC):
    """A `wider` problem has more terms than the one that was fitted."""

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
