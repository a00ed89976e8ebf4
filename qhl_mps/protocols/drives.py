"""Aperiodic drives that switch between two Hamiltonians."""

import functools
import math
import random
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ..common.errors import InputError
from ..common.options import AnyCase, Duration, Integer, Number
from ..operators.actions import Action, Evolution, Layer
from ..operators.chain import Chain
from ..operators.model import Model
from ..operators.pauli import PauliSum
from .rule import BuiltinRule, Probe

_GOLDEN = (1 + math.sqrt(5)) / 2
_clashing_terms = functools.lru_cache(maxsize=8)(Chain.clashing_terms)


class Drive(BuiltinRule):
    """Each step evolves for `tau` under one of two Hamiltonians, A or B, as the sequence says.

    Without `hamiltonians` they are the model's two layers, each divided by its share of the steps, so that their
    average over time is the model. The multipolar sequence joins random blocks of 2^multipole steps, each the
    start of the Thue-Morse sequence or its complement.

    Args:
        sequence: "fibonacci", "thue-morse" or "multipolar".
        tau: The length of a step, in the model's unit of time.
        hamiltonians: A and B, each a dict of Pauli strings and couplings.
        multipole: For the multipolar sequence only, as is `seed`.
        seed: Of the random blocks.

    Examples:
        >>> qhl.evolve(qhl.ising(4), qhl.pattern("0"), qhl.Drive("thue-morse", 0.05), steps=4)
        Trajectory(4 steps to t = 0.2 on 4 sites)
    """

    kind: ClassVar[str] = "drive"
    takes_trotter_steps: ClassVar[bool] = False
    positional: ClassVar[tuple[str, ...]] = ("sequence", "tau")
    sequence: Annotated[Literal["fibonacci", "thue-morse", "multipolar"], AnyCase]
    tau: Duration
    hamiltonians: tuple[dict[str, Number], dict[str, Number]] | None = None
    multipole: Annotated[Integer, Field(ge=0, le=20)] | None = None
    seed: Integer | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            sequence: str,
            tau: float,
            *,
            hamiltonians: Sequence[Mapping[str, float]] | None = None,
            multipole: int | None = None,
            seed: int | None = None,
        ) -> None: ...

    @model_validator(mode="after")
    def _check_random_keys(self) -> Self:
        for key in ("multipole", "seed"):
            if (getattr(self, key) is None) == (self.sequence == "multipolar"):
                raise InputError(f"protocol.{key} is required for the multipolar sequence, and only for that")
        return self

    def symbol(self, index: int) -> int:
        """0 for A and 1 for B, at a step counted from 0."""
        if self.sequence == "fibonacci":
            return 1 - math.floor((index + 2) / _GOLDEN) + math.floor((index + 1) / _GOLDEN)
        if self.sequence == "thue-morse":
            return index.bit_count() % 2
        block, within = divmod(index, 2 ** (self.multipole or 0))
        return (within.bit_count() + (random.Random(f"{self.seed}:{block}").random() < 0.5)) % 2

    def choose(self, probe: Probe) -> float:
        return self.tau

    def steps_to_see_all(self) -> int:
        return 1  # its steps have no error, and `generators` names their strings

    def typical_tau(self) -> float:
        return self.tau

    def generators(self, model: Model) -> tuple[PauliSum, ...]:
        if self.hamiltonians is not None:
            return tuple(model.read_terms(terms, "protocol.hamiltonians") for terms in self.hamiltonians)
        if len(model.layers) != 2:
            raise InputError(
                f"protocol.hamiltonians is required, since the model has {len(model.layers)} layers, not 2"
            )
        share = 1 / _GOLDEN if self.sequence == "fibonacci" else 0.5
        return tuple(
            tuple((term, coupling / fraction) for term, coupling in layer)
            for layer, fraction in zip(model.layer_terms, (share, 1 - share), strict=True)
        )

    def actions(self, model: Model, index: int, tau: float) -> Sequence[Action]:
        terms = self.generators(model)[self.symbol(index)]
        return [Evolution(terms, tau) if _clashing_terms(model.chain, terms) else Layer(terms, tau)]
