"""What is to be learned, and how: the options, and the parameters that they define on a chain."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from .. import limits
from ..arrays import Array
from ..errors import InputError
from ..operators.ansatz import EdgeTerm, edge_terms
from ..operators.basis import DEFAULT_SUPPORT, Basis, BasisOptions
from ..operators.states import mirror_by_default
from ..options import AnyCase, Integer, NonNegative, Positive
from ..protocols.trajectory import Experiment

DEFAULT_EDGE_SUPPORT = 4
_DEFAULT_EVALUATIONS = {"bfgs": 300, "adam": 5000}


class LearnOptions(BasisOptions):
    section: ClassVar[str] = "learn"

    edge_support: Annotated[Integer, Field(ge=0, le=limits.EDGE_SUPPORT)] | None = None
    at: tuple[Annotated[Integer, Field(ge=0)], ...] | None = None
    optimizer: Annotated[Literal["bfgs", "adam"], AnyCase] = "bfgs"
    penalty: NonNegative = 1e-4
    loss_target: NonNegative = 6.25e-6
    tolerance: Annotated[Positive, Field(lt=1)] = 0.02
    max_evaluations: Annotated[Integer, Field(ge=1)] | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked pairing of an experiment with a basis. Parameters are the basis's terms, then the edge terms."""

    experiment: Experiment
    options: LearnOptions  # with every default filled in
    basis: Basis
    edges: tuple[EdgeTerm, ...]
    target: Array

    @classmethod
    def pose(cls, experiment: Experiment, options: LearnOptions, basis: Basis | None = None) -> "Problem":
        model = experiment.model
        filled: dict[str, Any] = {"max_evaluations": options.max_evaluations or _DEFAULT_EVALUATIONS[options.optimizer]}
        if basis is None:
            mirror = mirror_by_default(model, experiment.state, experiment.rule.generators(model))
            basis = options.build_for(model, mirror)
            filled["support"] = None if options.terms else options.support or DEFAULT_SUPPORT
        elif clash := sorted(options.model_fields_set & set(BasisOptions.model_fields)):
            raise InputError(f"learn.{clash[0]} has no effect when a basis is given")
        else:
            filled["terms"] = tuple(basis.labels)
        bulk = basis.target_coefficients(model)
        filled |= {"mirror": basis.mirror, "edge_support": _edge_support(experiment, basis, options.edge_support)}
        edges = edge_terms(filled["edge_support"], basis.mirror)
        last = experiment.stop.steps or experiment.rule.step_count()
        if last and max(options.at or [0]) > last:
            raise InputError(f"learn.at: step {max(options.at or [0])} is past the last step, {last}")
        return cls(experiment, options.model_copy(update=filled), basis, edges, np.pad(bulk, (0, len(edges))))

    def fits(self, step: int) -> bool:
        return step > 0 and (self.options.at is None or step in self.options.at)

    def stiffness(self, time: float, least_penalty: float = 0.0) -> Array:
        """The penalty's curvature along each parameter.

        An edge term acts once or twice where a bulk term acts on every site, and is penalised in that ratio.
        """
        edges = [(2 if self.basis.mirror else 1) / self.experiment.model.chain.length] * len(self.edges)
        return 2 * max(self.options.penalty, least_penalty) * time**2 * np.array([1.0] * len(self.basis) + edges)

    def settings(self) -> dict[str, dict[str, Any]]:
        sections = self.experiment.settings()
        return {name: sections.get(name) or self.options.settings() for name in SECTIONS}


SECTIONS = ("model", "state", "protocol", "learn", "backend")


def _edge_support(experiment: Experiment, basis: Basis, requested: int | None) -> int:
    chain = experiment.model.chain
    if requested is None:
        # A cell as long as the chain already gives every site its own terms.
        wanted = chain.boundary == "open" and basis.unit_cell < chain.length
        return min(DEFAULT_EDGE_SUPPORT, basis.support, chain.length // 3) if wanted else 0
    if requested and chain.boundary != "open":
        raise InputError("learn.edge_support: only an open chain has edges; leave it out or set it to 0")
    if 2 * requested > chain.length:
        raise InputError(f"learn.edge_support: two edges of {requested} sites overlap on {chain.length} sites")
    return requested
