"""Rules whose steps are known in advance."""

import os
from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import Field

from .. import limits
from ..formats.schedules import read_taus
from ..options import Duration
from .rule import BuiltinRule, Probe, TrotterRule


class Fixed(TrotterRule):
    """Equal steps."""

    kind: ClassVar[str] = "fixed"
    positional: ClassVar[tuple[str, ...]] = ("tau",)
    tau: Duration

    def choose(self, probe: Probe) -> float:
        return self.tau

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
    """The given steps, in order."""

    kind: ClassVar[str] = "schedule"
    positional: ClassVar[tuple[str, ...]] = ("taus",)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], order: int = 2) -> Self:
        """Read the steps from a text, CSV or .npy file."""
        return cls(taus=read_taus(Path(path)), order=order)  # type: ignore[arg-type]
