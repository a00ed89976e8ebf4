"""The keys of [learn]."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ..common import limits
from ..common.options import AnyCase, Integer, NonNegative, Positive, Tolerance
from ..operators.ansatz import EdgeTerm
from ..operators.basis import Basis, BasisOptions, Support
from ..operators.chain import Symmetry

_TRIAL_EVALUATIONS = 30


class LearnOptions(BasisOptions):
    section: ClassVar[str] = "learn"

    support: Annotated[Support | Literal["auto"] | None, AnyCase] = None  # type: ignore[assignment]
    edge_support: Annotated[Integer, Field(ge=0, le=limits.EDGE_SUPPORT)] | None = None
    at: tuple[Annotated[Integer, Field(ge=0)], ...] | None = None
    optimizer: Annotated[Literal["bfgs", "adam"], AnyCase] = "bfgs"
    penalty: NonNegative = 1e-4
    loss_target: NonNegative = 6.25e-6
    tolerance: Annotated[Positive, Field(lt=1)] = 0.02
    max_evaluations: Annotated[Integer, Field(ge=1)] | None = None
    loss_limit: Tolerance = 0.02
    states: Annotated[Integer, Field(ge=1, le=limits.STATES)] = 1
    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    static: bool = False
    per_step: bool = False
    centre: Annotated[Literal["circuit", "target"], AnyCase] = "circuit"
    noise: Annotated[Literal["device", "flips"], AnyCase] | None = None
    window: Annotated[Integer, Field(ge=1, le=limits.WINDOW)] | None = None

    @property
    def finds_terms(self) -> bool:
        return self.support == "auto"

    @property
    def fixed_support(self) -> int | None:
        return None if self.support == "auto" else self.support

    @property
    def is_sparse(self) -> bool:
        """Whether the basis begins with just the terms that are known to be needed."""
        return self.finds_terms or (self.per_step and self.support is None)

    def for_trial_fits(self) -> "LearnOptions":
        """Those that choose a model. They have few terms, for which BFGS needs few gradients."""
        evaluations = min(self.max_evaluations or _TRIAL_EVALUATIONS, _TRIAL_EVALUATIONS)
        return self.model_copy(update={"optimizer": "bfgs", "max_evaluations": evaluations})

    def listed_edges(self) -> list[EdgeTerm]:
        """`terms` may also name edge terms, beyond those of `edge_support`."""
        return [EdgeTerm.parse(label.strip()) for label in self.terms or () if ":" in label]

    def build(self, default: Symmetry) -> Basis:
        if not self.listed_edges():
            return super().build(default)
        return self.model_copy(update={"terms": [label for label in self.terms or () if ":" not in label]}).build(
            default
        )

    @property
    def allows_single_precision(self) -> bool:
        """Whether four digits of the loss are enough for the fits."""
        return self.tolerance >= 1e-3
