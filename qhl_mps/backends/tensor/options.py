"""The settings of the MPS backend."""

import math
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...common import limits
from ...common.errors import InputError
from ...common.options import AnyCase, Integer, NonNegative, Positive, round_off
from ...common.threads import thread_count
from ...operators.basis import Basis
from ...operators.chain import Chain
from ...operators.model import PAPER_STRENGTH, Model
from ...operators.states import InitialState, ProductState, repeating_cell
from ..interface import Backend, Cost, Simulator
from .accuracy import LEAST_MIXED_CUTOFF, Accuracy
from .pacing import mean_interval, midpoint_step, stop_count

_DTYPES = {"double": np.complex128, "mixed": np.complex64}
_LOSS_OVER_CUTOFF = 50  # an exactly simulated circuit is left with a loss of about 20 times the cutoff

# Of a gradient on one core of 55 GFLOP/s, for each site, sweep, channel and bond cubed.
_SECONDS = {"double": 9e-9, "mixed": 6e-9}
_FRAGMENTATION = 2.8  # memory taken from the system with an error estimate under way, over that of the gradient
_REPEAT = 1.3  # the error estimate's one evolution, at a larger bond and a finer step, in such gradients


class MPS(Backend):
    """Matrix product states, for long chains and for `sites="inf"`.

    Args:
        max_bond: Bonds grow as needed up to this. The cost goes as its cube.
        cutoff: The weight that one truncation may discard. TDVP discards more where its time steps err by as much
            anyway: on a large bond, up to 5,000 times.
        dt: About the largest mean time step of TDVP, in the model's unit of time. If it is not given, it is 0.2 for the
            default Ising chain, and scaled by the size of the couplings for any other model.
        precision: "double", or "mixed" to apply H in single precision, which is faster.
        refine: When a fit cannot be trusted, tighten whichever of `max_bond`, `cutoff` and `dt` is to blame, and try
            again. A value that you gave is never changed.

    Examples:
        >>> qhl.evolve(qhl.ising(40), qhl.tilted(1.0), qhl.Fixed(0.2), steps=3, backend=qhl.MPS(max_bond=32))
        Trajectory(3 steps to t = 0.6 on 40 sites)
    """

    kind: ClassVar[str] = "mps"
    positional: ClassVar[tuple[str, ...]] = ("max_bond",)
    energy_powers: ClassVar[dict[str, int]] = {"dt": -1}
    accuracy_keys: ClassVar[dict[str, str]] = {"max_bond": "Raise max_bond", "cutoff": "Lower cutoff", "dt": "Lower dt"}
    max_bond: Annotated[Integer, Field(ge=1, le=limits.BOND)] = 64
    cutoff: Annotated[NonNegative, Field(lt=1)] = 1e-10
    dt: Positive = 0.2
    precision: Annotated[Literal["double", "mixed"], AnyCase] = "double"
    refine: bool = True

    if TYPE_CHECKING:

        def __init__(
            self,
            max_bond: int = 64,
            *,
            cutoff: float = 1e-10,
            dt: float = 0.2,
            precision: str = "double",
            refine: bool = True,
        ) -> None: ...

    @model_validator(mode="after")
    def _check_precision(self) -> Self:
        if self.precision == "mixed" and self.cutoff < LEAST_MIXED_CUTOFF:
            raise InputError(
                f'backend.cutoff = {self.cutoff:g} is finer than precision = "mixed" can resolve; '
                f'raise it to {LEAST_MIXED_CUTOFF:g}, or set backend.precision = "double"'
            )
        return self

    def tightened(self, key: str) -> "MPS | None":
        least_cutoff = LEAST_MIXED_CUTOFF if self.precision == "mixed" else 0.0
        stricter = {
            "max_bond": self.max_bond * 3 // 2,
            "cutoff": max(round_off(self.cutoff / 100), least_cutoff),
            "dt": self.dt / 2,
        }[key]
        return self.model_copy(update={key: stricter}) if self.refine and stricter != getattr(self, key) else None

    def least_loss(self) -> float:
        return round_off(_LOSS_OVER_CUTOFF * self.cutoff)

    def simulator(self, model: Model, state: InitialState) -> Simulator:
        # Imported here, so that the exact backend need not wait for them.
        from .finite.simulator import FiniteSimulator
        from .uniform.simulator import UniformSimulator

        unit = model.energy_unit
        accuracy = Accuracy(self.max_bond, self.cutoff, self._dt_in_own_unit(model), _DTYPES[self.precision])
        if model.sites != "inf":
            return FiniteSimulator(model.chain, accuracy, unit)
        return UniformSimulator(Chain(repeating_cell(model, state), "infinite"), accuracy, unit)

    def _dt_in_own_unit(self, model: Model) -> float:
        unit = model.energy_unit
        return float(f"{self.scaled_defaults(unit).get('dt', self.dt) * unit:.10g}")  # the same in every unit

    def bond_needed(self, model: Model, state: InitialState, time: float) -> float:
        """Whatever `max_bond` is. Bonds are taken to grow as in the paper's model, for couplings of the same size."""
        cuts, digits = 2 if model.chain.periodic else 1, -math.log10(max(self.cutoff, 1e-16))
        doublings = cuts * (math.log2(1 + 1.2 * digits) + 0.65 * PAPER_STRENGTH * time * model.energy_unit)
        most = 30 if model.chain.infinite else min(model.chain.length // 2, 30)
        return 2 ** (min(doublings, most) if isinstance(state, ProductState) else most)

    def cost(self, model: Model, state: InitialState, basis: Basis, time: float) -> Cost:
        infinite, bond = model.sites == "inf", min(self.max_bond, self.bond_needed(model, state, time))
        sites = repeating_cell(model, state) if infinite else model.chain.length
        time, dt, strength = time * model.energy_unit, self._dt_in_own_unit(model), PAPER_STRENGTH
        cuts = 2 if model.chain.periodic else 1
        full_sites = sites if infinite else max(2, sites - 1.5 * math.log2(bond))
        strings = {term.letters for term in basis.terms}
        halves = (min(3 ** min(cut, basis.support - cut), len(strings)) for cut in range(1, basis.support))
        channels = 2 + cuts * min(sum(halves), sum(len(string) - 1 for string in strings))
        interval = mean_interval(dt, strength)
        sweeps = stop_count(time, interval)
        limits.require_at_most("backend.dt", sweeps, limits.SWEEPS, " sweeps in one evolution")
        updates = full_sites * (sweeps + infinite * time / midpoint_step(dt, interval))
        seconds = updates * (1e-3 + _SECONDS[self.precision] * channels * bond**3)
        environment = 16 * channels * bond**2
        held = 2.5 * full_sites * environment + min(64 * sweeps * full_sites * bond**2, 2**30)
        memory = _FRAGMENTATION * held + 40 * environment + sites * (4e4 + 200 * channels**2)
        seconds /= min(thread_count(), 1.7)
        return Cost(seconds, memory, _REPEAT * seconds)
