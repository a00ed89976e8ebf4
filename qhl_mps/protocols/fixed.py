"""Rules whose steps are known in advance."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

from pydantic import Field

from ..common import limits
from ..common.arrays import Array
from ..common.options import Duration
from ..formats.schedules import read_taus
from .rule import BuiltinRule, Probe, TrotterRule


class Fixed(TrotterRule):
    """Equal Trotter steps.

    Args:
        tau: The size of a step, in the model's unit of time: the inverse of the unit of its couplings.
        order: Of the Trotter formula: 1, 2 or 4.

    Examples:
        >>> qhl.evolve(qhl.ising(4), qhl.pattern("0"), qhl.Fixed(0.2), steps=2).times
        array([0. , 0.2, 0.4])
    """

    kind: ClassVar[str] = "fixed"
    positional: ClassVar[tuple[str, ...]] = ("tau",)
    tau: Duration

    if TYPE_CHECKING:

        def __init__(self, tau: float, *, order: int = 2) -> None: ...

    def choose(self, probe: Probe) -> float:
        return self.tau

    def steps_to_see_all(self) -> int:
        return 1

    def typical_tau(self) -> float:
        return self.tau


class ListedSteps(BuiltinRule):
    taus: Annotated[tuple[Duration, ...], Field(min_length=1, max_length=limits.STEPS)]

    def choose(self, probe: Probe) -> float:
        return self.taus[len(probe.taus)]

    def step_count(self) -> int:
        return len(self.taus)

    def typical_tau(self) -> float:
        return sum(self.taus) / len(self.taus)


class Schedule(ListedSteps, TrotterRule):
    """Trotter steps of the given sizes, in order.

    Args:
        taus: The sizes, in the model's unit of time.
        order: Of the Trotter formula: 1, 2 or 4.

    Examples:
        >>> qhl.evolve(qhl.ising(4), qhl.pattern("0"), qhl.Schedule([0.2, 0.1])).times
        array([0. , 0.2, 0.3])
    """

    kind: ClassVar[str] = "schedule"
    positional: ClassVar[tuple[str, ...]] = ("taus",)

    if TYPE_CHECKING:

        def __init__(self, taus: Sequence[float] | Array, *, order: int = 2) -> None: ...

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], order: int = 2) -> Self:
        """Read the steps from a text, CSV or .npy file."""
        return cls(taus=read_taus(Path(path)), order=order)
