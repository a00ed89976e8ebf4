"""The settings of the MPS backend."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ... import limits
from ...errors import InputError
from ...operators.basis import Basis
from ...operators.chain import Chain
from ...operators.model import Model
from ...operators.states import InitialState, ProductState
from ...options import AnyCase, Integer, NonNegative, Positive
from ...threads import thread_count
from ..interface import Backend, Cost, Simulator
from .pacing import mean_interval, midpoint_step

_DTYPES = {"double": np.complex128, "mixed": np.complex64}
_LEAST_MIXED_CUTOFF = 1e-11  # an amplitude of 3e-6, against a rounding of 1e-7

# Of a gradient on one core of 45 GFLOP/s, for each site, sweep, channel and bond cubed.
_SECONDS = {"double": 2.3e-8, "mixed": 1.2e-8}
_FRAGMENTATION = 2  # memory taken from the system, over that in use
_REPEAT = 1.6  # the error estimate's one evolution, at a larger bond and a finer step, in such gradients


class MPS(Backend):
    """Matrix product states. Bonds grow up to `max_bond`, discarding at most a weight `cutoff` at each cut.

    `dt` is the mean time step of TDVP, at most. With `sites="inf"` the state is a uniform MPS.
    `precision="mixed"` applies H in single precision, which is nearly twice as fast; states stay double.
    """

    kind: ClassVar[str] = "mps"
    positional: ClassVar[tuple[str, ...]] = ("max_bond",)
    max_bond: Annotated[Integer, Field(ge=1, le=limits.BOND)] = 64
    cutoff: Annotated[NonNegative, Field(lt=1)] = 1e-10
    dt: Annotated[Positive, Field(ge=1e-5)] = 0.2
    precision: Annotated[Literal["double", "mixed"], AnyCase] = "double"

    @model_validator(mode="after")
    def _check_precision(self) -> Self:
        if self.precision == "mixed" and self.cutoff < _LEAST_MIXED_CUTOFF:
            raise InputError(
                f'backend.cutoff = {self.cutoff:g} is finer than precision = "mixed" can resolve; '
                f'raise it to {_LEAST_MIXED_CUTOFF:g}, or set backend.precision = "double"'
            )
        return self

    def simulator(self, model: Model, state: InitialState) -> Simulator:
        # Imported here, so that the exact backend and the checks of input need not wait for quimb.
        from .finite.simulator import FiniteSimulator
        from .linalg import Accuracy
        from .uniform.simulator import UniformSimulator

        accuracy = Accuracy(self.max_bond, self.cutoff, self.dt, _DTYPES[self.precision])
        if model.sites != "inf":
            return FiniteSimulator(model.chain, accuracy)
        return UniformSimulator(Chain(_cell(model, state), "infinite"), accuracy)

    def cost(self, model: Model, state: InitialState, basis: Basis, time: float) -> Cost:
        """Bonds are taken to grow as in the paper's model, with time in units of the couplings' size."""
        infinite = model.sites == "inf"
        sites = _cell(model, state) if infinite else model.chain.length
        strength = math.sqrt(sum(coupling**2 / term.period for term, coupling in model.terms))
        cuts = 2 if model.chain.periodic else 1
        digits = -math.log10(max(self.cutoff, 1e-16))
        doublings = (
            cuts * (math.log2(1 + 1.2 * digits) + 0.65 * strength * time) if isinstance(state, ProductState) else 30
        )
        bond = min(self.max_bond, 2 ** min(doublings, 30 if infinite else sites // 2, 30))
        full_sites = sites if infinite else max(2, sites - 1.5 * math.log2(bond))
        channels = 2 + cuts * sum(3 ** min(cut, basis.support - cut) for cut in range(1, basis.support))
        interval = mean_interval(self.dt, strength)
        sweeps = 2 + time / interval
        limits.require_at_most("backend.dt", round(sweeps), limits.SWEEPS, " sweeps in one evolution")
        updates = full_sites * (sweeps + infinite * time / midpoint_step(self.dt, interval))
        seconds = updates * (1e-3 + _SECONDS[self.precision] * channels * bond**3)
        environment = 16 * channels * bond**2
        held = 2.5 * full_sites * environment + min(64 * sweeps * full_sites * bond**2, 2**30)
        memory = _FRAGMENTATION * held + 40 * environment + sites * (4e4 + 200 * channels**2)
        return Cost(seconds / min(thread_count(), 1.7), memory, _REPEAT * seconds)


def _cell(model: Model, state: InitialState) -> int:
    return math.lcm(model.unit_cell, len(state.kets) if isinstance(state, ProductState) else 1)
