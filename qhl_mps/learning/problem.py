"""What is to be learned, and how: the options, and the parameters that they define on a chain."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from .. import limits
from ..arrays import Array
from ..errors import InputError, warn
from ..operators.actions import Gates, Prepare
from ..operators.ansatz import EdgeTerm, edge_terms
from ..operators.basis import DEFAULT_SUPPORT, Basis, BasisOptions, all_strings
from ..operators.chain import Symmetry
from ..operators.error_terms import circuit_basis
from ..operators.model import Model
from ..operators.states import InitialState, ProductState, random_product, reads_the_same_backwards, repeating_cell
from ..options import AnyCase, Integer, NonNegative, Positive, Tolerance
from ..protocols.experiment import Experiment
from ..protocols.rule import StepRule
from ..protocols.shots import Shots

DEFAULT_EDGE_SUPPORT = 4
_DEFAULT_EVALUATIONS = {"bfgs": 300, "adam": 5000}
# One state says little below the usual loss_target. Several states or times do, and are fitted to this.
_FINE_LOSS_TARGET = 1e-8
_SHOTS_DEFAULTS = {"static": True, "window": 4, "penalty": 0.0, "loss_target": 0.0, "edge_support": 0}
_SHOTS_SUPPORT = 2
_LONGEST_USUAL_CELL, _MOST_DEFAULT_TERMS = 4, 20_000


class LearnOptions(BasisOptions):
    section: ClassVar[str] = "learn"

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
    window: Annotated[Integer, Field(ge=1, le=limits.WINDOW)] | None = None

    @property
    def may_be_rough(self) -> bool:
        """Whether four digits of the loss are enough for the fits."""
        return self.tolerance >= 1e-3


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked pairing of an experiment with a basis. Parameters are the basis's terms, then the edge terms."""

    experiment: Experiment
    options: LearnOptions  # with every default filled in
    basis: Basis
    edges: tuple[EdgeTerm, ...]
    target: Array
    centre: Array  # where the fits start and the penalty pulls
    open_symmetry: LearnOptions | None  # the options as given, if they leave the cell or the mirror to the evidence
    finding: str = ""  # what is amiss with the circuit as a whole

    @classmethod
    def pose(cls, experiment: Experiment, options: LearnOptions, basis: Basis | None = None) -> "Problem":
        given, model = options, experiment.model
        options = _with_defaults(experiment, options, has_basis=basis is not None)
        filled: dict[str, Any] = {}
        if basis is None:
            options, symmetry = _affordable(options, model, _default_symmetry(experiment, options))
            basis = options.build_for(model, symmetry)
            filled["support"] = None if options.terms else options.support or DEFAULT_SUPPORT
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
        open_symmetry = given if is_open and comes_from_outside(experiment) else None
        return cls(experiment, options.model_copy(update=filled), basis, edges, target, target, open_symmetry)

    def with_symmetry(self, symmetry: Symmetry) -> "Problem":
        """Posed again with this cell and mirror, as far as the user left them open."""
        given = self.open_symmetry
        if given is None:
            return self
        if symmetry == (self.basis.unit_cell, self.basis.mirror):
            return replace(self, open_symmetry=None)
        settled = {key: value for key, value in symmetry._asdict().items() if getattr(given, key) is None}
        return Problem.pose(self.experiment, given.model_copy(update=settled))

    def as_begun(self, settings: dict[str, dict[str, Any]]) -> "Problem":
        """The problem with the choices that the package, and not the user, made for an earlier run of it."""
        problem = replace(self, experiment=self.experiment.with_plain_defaults_of(settings))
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


def has_shots(experiment: Experiment) -> bool:
    return isinstance(experiment.rule, Shots)


def acts_by(experiment: Experiment, kind: Any) -> bool:
    """Whether the first step holds an action of this kind."""
    actions = experiment.rule.actions(experiment.model, 0, experiment.typical_tau())
    return any(isinstance(action, kind) for action in actions)


def comes_from_outside(experiment: Experiment) -> bool:
    """Whether the steps are someone else's, so that they may have nothing to do with the model."""
    return has_shots(experiment) or acts_by(experiment, Gates | Prepare)


def _with_defaults(experiment: Experiment, options: LearnOptions, has_basis: bool) -> LearnOptions:
    defaults: dict[str, Any] = {"max_evaluations": _DEFAULT_EVALUATIONS[options.optimizer]}
    if options.states > 1 and (has_shots(experiment) or acts_by(experiment, Prepare)):
        raise InputError("learn.states: snapshots and shots hold no circuit that could be run on another state")
    if has_shots(experiment):
        if "loss_target" in options.model_fields_set and options.loss_target:
            raise InputError("learn.loss_target has no effect with shots, whose fit goes on to the likeliest H_eff")
        defaults |= _SHOTS_DEFAULTS
        if not (has_basis or options.terms or options.support):
            defaults |= _short_strings_and_target(experiment.model, options)
    elif options.window is not None:
        raise InputError("learn.window has no effect without shots; leave it out")
    elif options.states > 1 or options.static:
        defaults["loss_target"] = _FINE_LOSS_TARGET
    unset = [key for key in defaults if key not in options.model_fields_set or getattr(options, key) is None]
    return options.model_copy(update={key: defaults[key] for key in unset})


def _short_strings_and_target(model: Model, options: LearnOptions) -> dict[str, Any]:
    """The keys of the default basis for shots."""
    if options.gaps or all(len(term.letters) <= _SHOTS_SUPPORT for term, _ in model.terms):
        return {"support": _SHOTS_SUPPORT}
    symmetry = Symmetry(options.unit_cell or model.unit_cell, bool(options.mirror))
    basis = circuit_basis(model, all_strings(_SHOTS_SUPPORT, gaps=False), {}, symmetry)
    return {"terms": basis.labels, "mirror": basis.mirror}


def _default_symmetry(experiment: Experiment, options: LearnOptions) -> Symmetry:
    """That of the steps. With a cell the reflection also swaps sublattices, so there the state must have it too."""
    model = experiment.model
    cell, mirror = experiment.rule.symmetry(model)
    if options.terms:  # the user's labels refer to the model's cell
        cell, mirror = StepRule.symmetry(experiment.rule, model)
    cell = options.unit_cell or cell
    is_tiled = model.chain.length % cell == 0
    return Symmetry(
        cell, mirror and (cell == 1 or (is_tiled and reads_the_same_backwards(experiment.state, model.chain)))
    )


def _affordable(options: LearnOptions, model: Model, symmetry: Symmetry) -> tuple[LearnOptions, Symmetry]:
    """Gates that do not repeat need their own terms on every site. There is room for only short ones."""
    cell = symmetry.unit_cell
    if options.unit_cell or cell <= max(model.unit_cell, _LONGEST_USUAL_CELL):
        return options, symmetry
    if options.support is None:
        longest = max((len(term.letters) for term, _ in model.terms), default=1)
        options = options.model_copy(update={"support": min(max(longest, 2), DEFAULT_SUPPORT)})
    if cell * sum(1 for _ in all_strings(options.support or 1, options.gaps)) <= _MOST_DEFAULT_TERMS:
        return options, symmetry
    warn(
        f"the gates repeat only after {cell} sites, which at this support needs too many terms. The basis keeps the "
        f"model's cell, so H_eff is a mean along the chain; lower learn.support, or set learn.unit_cell = {cell}"
    )
    return options, Symmetry(model.unit_cell, mirror=False)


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
