"""What is to be learned, and how: the options, and the parameters that they define on a chain."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..operators.ansatz import EdgeTerm, edge_terms
from ..operators.basis import Basis, BasisOptions
from ..operators.chain import Symmetry
from ..operators.states import InitialState, ProductState, random_product, repeating_cell
from ..protocols.experiment import Experiment
from .input_kinds import input_kind
from .input_kinds.base import InputKind
from .options import LearnOptions

DEFAULT_EDGE_SUPPORT = 4
_KEPT_FROM_THE_START = ("centre", "noise", "per_step")  # their defaults were once different
_DEFAULT_EVALUATIONS = {"bfgs": 300, "adam": 5000}


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked pairing of an experiment with a basis. Parameters are the basis's terms, then the edge terms."""

    experiment: Experiment
    kind: InputKind
    options: LearnOptions  # with every default filled in
    basis: Basis
    edges: tuple[EdgeTerm, ...]
    target: Array
    centre: Array  # where the fits start and the penalty pulls
    given: LearnOptions  # as the user gave them
    is_symmetry_open: bool  # they leave the cell or the mirror to the evidence
    finding: str = ""  # what is amiss with the circuit as a whole

    @classmethod
    def pose(
        cls, experiment: Experiment, options: LearnOptions, basis: Basis | None = None, kind: InputKind | None = None
    ) -> "Problem":
        given, model, kind = options, experiment.model, kind or input_kind(type(experiment.rule))
        options = _with_defaults(kind, experiment, options, basis)
        filled: dict[str, Any] = {}
        if basis is None:
            basis, filled = kind.basis(experiment, options)
        elif clash := sorted(options.model_fields_set & set(BasisOptions.model_fields)):
            raise InputError(f"learn.{clash[0]} has no effect when a basis is given")
        else:
            filled["terms"] = tuple(basis.labels)
        bulk = basis.target_coefficients(model)
        experiment.simulator().require_room(basis.support)
        filled |= {"mirror": basis.mirror, "unit_cell": basis.unit_cell}
        filled["edge_support"] = _edge_support(experiment, basis, options.edge_support)
        edges = edge_terms(filled["edge_support"], basis.mirror)
        last = experiment.stop.steps or experiment.rule.step_count()
        if last and max(options.at or [0]) > last:
            raise InputError(f"learn.at: step {max(options.at or [0])} is past the last step, {last}")
        target = np.pad(bulk, (0, len(edges)))
        is_open = "terms" not in filled and not given.terms and None in (given.mirror, given.unit_cell)
        is_open = is_open and not kind.is_made_from_the_model
        return cls(experiment, kind, options.model_copy(update=filled), basis, edges, target, target, given, is_open)

    def with_symmetry(self, symmetry: Symmetry) -> "Problem":
        """Posed again with this cell and mirror, as far as the user left them open."""
        given = self.given
        if not self.is_symmetry_open:
            return self
        if symmetry == (self.basis.unit_cell, self.basis.mirror):
            return replace(self, is_symmetry_open=False)
        settled = {key: value for key, value in symmetry._asdict().items() if getattr(given, key) is None}
        return Problem.pose(self.experiment, given.model_copy(update=settled), kind=self.kind)

    def as_begun(self, settings: dict[str, dict[str, Any]]) -> "Problem":
        """The problem with the choices that the package, and not the user, made for an earlier run of it."""
        kept = {
            key: settings["learn"].get(key) for key in _KEPT_FROM_THE_START if key not in self.given.model_fields_set
        }
        problem = replace(
            self,
            experiment=self.experiment.with_plain_defaults_of(settings),
            options=self.options.model_copy(update=kept),
            given=self.given.model_copy(update=kept),
        )
        try:
            return problem.with_symmetry(Symmetry(settings["learn"]["unit_cell"], settings["learn"]["mirror"]))
        except InputError:  # so it is another run, as comparing the settings will show
            return problem

    def fits(self, step: int) -> bool:
        return step > 0 and (self.options.at is None or step in self.options.at)

    @cached_property
    def starts(self) -> list[InitialState]:
        """The states that are fitted: the experiment's own, and seeded product states."""
        return [self.experiment.state, *(self.random_state(number) for number in range(1, self.options.states))]

    def random_state(self, number: int) -> ProductState:
        """It repeats as the basis and the experiment's state do, which keeps a ring's symmetry and so its speed."""
        period = math.lcm(self.basis.unit_cell, repeating_cell(self.experiment.model, self.experiment.state))
        if not self.experiment.model.chain.infinite:
            period = min(period, self.experiment.model.chain.length)
        return random_product(period, np.random.default_rng([self.options.seed, number]))

    def stiffness(self, time: float, least_penalty: float = 0.0) -> Array:
        """The penalty's curvature along each parameter.

        An edge term acts once or twice where a bulk term acts on every site, and is penalised in that ratio.
        """
        edges = [(2 if self.basis.mirror else 1) / self.experiment.model.chain.length] * len(self.edges)
        return 2 * max(self.options.penalty, least_penalty) * time**2 * np.array([1.0] * len(self.basis) + edges)

    def settings(self) -> dict[str, dict[str, Any]]:
        sections = self.experiment.settings()
        backend = sections.pop("backend")
        return sections | {"learn": self.options.settings(), "backend": backend}


def _with_defaults(kind: InputKind, experiment: Experiment, options: LearnOptions, basis: Basis | None) -> LearnOptions:
    if options.states > 1 and not kind.can_be_replayed:
        raise InputError(f"learn.states: {kind.noun} hold no circuit that could be run on another state")
    defaults = {"max_evaluations": _DEFAULT_EVALUATIONS[options.optimizer]} | kind.defaults(experiment, options, basis)
    unset = [key for key in defaults if key not in options.model_fields_set or getattr(options, key) is None]
    return options.model_copy(update={key: defaults[key] for key in unset})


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
