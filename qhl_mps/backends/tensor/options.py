"""The settings of the MPS backend."""

import math
from typing import Annotated, ClassVar

from pydantic import Field

from ... import limits
from ...operators.basis import Basis
from ...operators.model import Model
from ...operators.states import InitialState, ProductState
from ...options import Integer, NonNegative, Positive
from ..interface import Backend, Cost, Simulator


class MPS(Backend):
    """Matrix product states. Bonds grow up to `max_bond`, discarding at most a weight `cutoff` at each cut.

    `dt` is the mean time step of TDVP, at most. With `sites="inf"` the state is a uniform MPS.
    """

    kind: ClassVar[str] = "mps"
    positional: ClassVar[tuple[str, ...]] = ("max_bond",)
    max_bond: Annotated[Integer, Field(ge=1, le=limits.BOND)] = 64
    cutoff: Annotated[NonNegative, Field(lt=1)] = 1e-10
    dt: Annotated[Positive, Field(ge=1e-5)] = 0.2

    def simulator(self, model: Model, state: InitialState) -> Simulator:
        # Imported here, so that the exact backend and the checks of input need not wait for quimb.
        from .finite import FiniteSimulator
        from .linalg import Accuracy

        accuracy = Accuracy(self.max_bond, self.cutoff, self.dt)
        return FiniteSimulator(model.chain, accuracy)

    def cost(self, model: Model, state: InitialState, basis: Basis, time: float) -> Cost:
        raise NotImplementedError
