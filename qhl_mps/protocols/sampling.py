"""Shots drawn from simulated states."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from ..backends.interface import Simulator
from ..common import limits
from ..common.errors import InputError
from ..common.options import Integer, NonNegative, Options
from ..common.threads import limited_blas
from ..formats.counts.measurements import TO_Z, Measurements, pauli_rotations
from .shots import Shots


class SamplingPlan(Options):
    section: ClassVar[str] = "sample"

    bases: Annotated[Integer, Field(ge=1)] | Annotated[tuple[str, ...], Field(min_length=1)]
    shots: Annotated[Integer, Field(ge=1)]
    flip: Annotated[NonNegative, Field(le=0.5)]
    seed: Annotated[Integer, Field(ge=0)]

    def draw(self, simulator: Simulator, states: Sequence[tuple[float, Any]]) -> Shots:
        """`states` are (time, state) pairs."""
        sites, generator = simulator.chain.length, np.random.default_rng(self.seed)
        count = self.bases if isinstance(self.bases, int) else len(self.bases)
        limits.require_at_most("sample", len(states) * count * self.shots * sites, limits.SAMPLED_BITS, " bits")
        if not states:
            raise InputError("sample.at names no step")
        measurements = []
        for time, state in states:
            if isinstance(self.bases, int):
                rotations = TO_Z[generator.integers(3, size=(count, sites))]
            elif (rotations := pauli_rotations(self.bases)).shape[1] != sites:
                raise InputError(f"sample.bases: each basis must have a letter for each of the {sites} sites")
            with limited_blas():
                bits = simulator.sample(state, rotations, self.shots, generator).reshape(-1, sites)
            bits = bits ^ (generator.random(bits.shape, dtype=np.float32) < self.flip)
            setting = np.repeat(np.arange(count), self.shots)
            measurements.append(Measurements(time, rotations, setting, bits, np.ones(len(bits), dtype=np.int64)))
        return Shots(measurements)
