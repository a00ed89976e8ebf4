"""What is to be learned, and how: the options, and the parameters that they define on a chain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..operators.ansatz import Ansatz, EdgeTerm, basis_ansatz, edge_terms
from ..operators.basis import Basis, BasisOptions
from ..operators.chain import Chain, Symmetry
from ..operators.states import InitialState, ProductState, random_product, repeating_cell
from ..protocols.experiment import Experiment
from .default_basis import edge_support_for
from .input_kinds import input_kind
from .input_kinds.base import InputKind
from .options import LearnOptions
from .steps.product_states import states_needed, step_simulator

_KEPT_FROM_THE_START = ("centre", "noise", "per_step")  # by a resumed run; their defaults were once different
_DEFAULT_EVALUATIONS = {"bfgs": 300, "adam": 5000}
# The series gives a step's fit its start, and enough states hold it. How far it goes is set by the target's loss.
_PER_STEP_DEFAULTS = {"penalty": 0.0, "loss_target": 0.0}


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked pairing of an experiment with a basis. Parameters are the basis's terms, then the edge terms."""

    experiment: Experiment
    kind: InputKind
    options: LearnOptions  # with every default filled in
    given: LearnOptions  # as the user gave them
    basis: Basis
    edges: tuple[EdgeTerm, ...]
    target: Array
    centre: Array  # where fits start and the penalty pulls, unless that is the circuit's own Hamiltonian
    is_symmetry_open: bool  # the user has left the cell or the mirror to the evidence
    finding: str = ""  # what is amiss with the circuit as a whole
    selection: str | None = None  # what support = "auto" found; empty if an earlier run has that, and None without it
    is_cross_check: bool = False  # then a short MPS is not helped by its own exact statevector

    @classmethod
    def pose(
        cls, experiment: Experiment, options: LearnOptions, basis: Basis | None = None, kind: InputKind | None = None
    ) -> "Problem":
        given, model, kind = options, experiment.model, kind or input_kind(type(experiment.rule))
        leaves_symmetry = basis is None and not given.terms and None in (given.mirror, given.unit_cell)
        options = _with_defaults(kind, experiment, options, basis)
        if basis is None:
            basis, keys = kind.basis(experiment, options)
        elif clash := sorted(options.model_fields_set & set(BasisOptions.model_fields)):
            raise InputError(f"learn.{clash[0]} has no effect when a basis is given")
        else:
            keys = {"terms": basis.labels}
        options = options.model_copy(update=keys | {"mirror": basis.mirror, "unit_cell": basis.unit_cell})
        bulk = basis.target_coefficients(model)
        experiment.simulator().require_room(basis.support)

        edge_support = edge_support_for(model.chain, basis.support, basis.unit_cell, options.edge_support)
        filled: dict[str, Any] = {"edge_support": edge_support}
        if options.per_step and "states" not in given.model_fields_set:
            filled["states"] = states_needed(basis, step_simulator(experiment, basis).chain)
        options = options.model_copy(update=filled)
        edges = _edges(options, model.chain, basis)
        last = experiment.stop.steps or experiment.rule.step_count()
        if last and max(options.at or [0]) > last:
            raise InputError(f"learn.at: step {max(options.at or [0])} is past the last step, {last}")
        target, is_open = np.pad(bulk, (0, len(edges))), leaves_symmetry and not kind.is_made_from_the_model
        return cls(experiment, kind, options, given, basis, edges, target, target, is_open)

    def posed_with(self, keys: dict[str, Any]) -> "Problem":
        """As if the user had given these keys of [learn] too."""
        return Problem.pose(self.experiment, self.given.model_copy(update=keys), kind=self.kind)

    def with_symmetry(self, symmetry: Symmetry) -> "Problem":
        """Posed again with this cell and mirror, as far as the user left them open."""
        if not self.is_symmetry_open:
            return self
        if symmetry == (self.basis.unit_cell, self.basis.mirror):
            return replace(self, is_symmetry_open=False)
        return self.posed_with(
            {key: value for key, value in symmetry._asdict().items() if getattr(self.given, key) is None}
        )

    def with_terms_found(self, labels: Sequence[str], selection: str) -> "Problem":
        """In place of support = "auto", and with the defaults that were chosen for that."""
        kept = ("mirror", "unit_cell", "edge_support", "loss_target", "states", "per_step")
        keys = {"terms": labels, "support": None} | {key: getattr(self.options, key) for key in kept}
        return replace(self.posed_with(keys), finding=self.finding, selection=selection)

    def as_begun(self, settings: dict[str, dict[str, Any]]) -> "Problem":
        """The problem with the choices that the package, and not the user, made for an earlier run of it."""
        stored, given = settings["learn"], self.given
        problem = replace(self, experiment=self.kind.as_begun(self.experiment, settings))
        kept = {key: stored.get(key) for key in _KEPT_FROM_THE_START if key not in given.model_fields_set}
        is_changed = problem.experiment.backend.kind != self.experiment.backend.kind
        try:
            if is_changed or any(getattr(self.options, key) != value for key, value in kept.items()):
                problem = problem.posed_with(kept)
            problem = problem.with_symmetry(Symmetry(stored["unit_cell"], stored["mirror"]))
            if given.finds_terms and "terms" in stored:
                problem = problem.with_terms_found(stored["terms"], selection="")
            elif problem.options.terms and not given.terms:
                problem = problem._with_basis_of(stored)
        except InputError:  # so it is another run, as comparing the settings will show
            pass
        return problem

    def _with_basis_of(self, stored: dict[str, Any]) -> "Problem":
        """For a list of terms that the package made. A longer run, or a later release, may make another."""
        labels = stored.get("terms", ())
        if self.options.terms == tuple(labels):
            return self
        if self.given.support and set(labels) != set(self.options.terms or ()):
            return self
        left_open = [key for key in ("mirror", "unit_cell", "edge_support") if getattr(self.given, key) is None]
        return self.posed_with({key: stored.get(key) for key in ("terms", "support", "gaps", *left_open)})

    @property
    def reach(self) -> int:
        """The fewest sites on which every term fits."""
        return max([self.basis.support, *(edge.reach for edge in self.edges)])

    @property
    def follows_the_state(self) -> bool:
        return not self.options.per_step or self.experiment.rule.looks_at_the_state

    def ansatz_on(self, chain: Chain) -> Ansatz:
        return basis_ansatz(chain, self.basis, self.edges)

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

    def shares_of_the_chain(self) -> Array:
        """By parameter. An edge term acts once or twice, where a bulk term acts all along the chain."""
        edges = [(2 if edge.end == "both" else 1) / self.experiment.model.chain.length for edge in self.edges]
        return np.array([1.0] * len(self.basis) + edges)

    def stiffness(self, time: float, least_penalty: float = 0.0) -> Array:
        """The penalty's curvature along each parameter."""
        return 2 * max(self.options.penalty, least_penalty) * time**2 * self.shares_of_the_chain()

    def settings(self) -> dict[str, dict[str, Any]]:
        sections = self.experiment.settings()
        backend = sections.pop("backend")
        return sections | {"learn": self.options.settings(), "backend": backend}


def _with_defaults(kind: InputKind, experiment: Experiment, options: LearnOptions, basis: Basis | None) -> LearnOptions:
    for key, is_asked in (("per_step", options.per_step), ("states", options.states > 1)):
        if is_asked and not kind.can_be_replayed:
            raise InputError(f"learn.{key}: {kind.noun} hold no circuit that could be run on another state")
    if options.finds_terms and options.gaps:
        raise InputError('learn.gaps has no effect with support = "auto", whose candidates have gaps; leave it out')
    if options.per_step and options.static:
        raise InputError("learn.static asks for one H_eff, and learn.per_step for one for each step; give only one")
    defaults = {"max_evaluations": _DEFAULT_EVALUATIONS[options.optimizer]} | kind.defaults(experiment, options, basis)
    defaults |= _PER_STEP_DEFAULTS if options.per_step else {}
    unset = [key for key in defaults if key not in options.model_fields_set or getattr(options, key) is None]
    always = {"centre": "circuit"} if options.per_step else {}  # each step is its own centre
    return options.model_copy(update={key: defaults[key] for key in unset} | always)


def _edges(options: LearnOptions, chain: Chain, basis: Basis) -> tuple[EdgeTerm, ...]:
    for edge in options.listed_edges():
        if chain.boundary != "open" or edge.reach > chain.length:
            raise InputError(
                f"learn.terms: the edge term {edge.label} needs an open chain of {edge.reach} sites or more"
            )
    return tuple(dict.fromkeys([*edge_terms(options.edge_support or 0, basis.mirror), *options.listed_edges()]))
