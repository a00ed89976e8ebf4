"""The keys of [learn], and every default of a fit: first the usual ones, and then those that depend on the case."""

import math
from collections import Counter
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from ..backends.exact.simulator import Exact
from ..common import limits
from ..common.options import AnyCase, Integer, NonNegative, Positive, Tolerance, round_off
from ..operators.ansatz import EdgeTerm
from ..operators.basis import Basis, BasisOptions, Support
from ..operators.chain import Chain, Symmetry
from ..protocols.experiment import Experiment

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


_EVALUATIONS = {"bfgs": 300, "adam": 5000}
# One state says little below the usual loss_target. Several states or times do.
_FOR_SEVERAL_STATES = {"loss_target": 1e-8}
_FOR_COUNTS = {"static": True, "window": 4, "noise": "device", "penalty": 0.0, "loss_target": 0.0, "edge_support": 0}
# The series gives a step's fit its start, and enough states hold it. How far it goes is set by the target's loss.
_FOR_STEPS = {"penalty": 0.0, "loss_target": 0.0}
_SHORT_CHAIN = 6  # sites, on which a state has too few amplitudes to settle many terms
_LONG_CHAIN = 100  # sites
_LEAST_STATES_OF_A_STEP, _MOST_STATES_OF_A_STEP = 4, 16
_MOST_STATES_OF_A_CENTRE = 6


def with_defaults(given: LearnOptions, experiment: Experiment, gate_symmetry: Symmetry | None) -> LearnOptions:
    """`gate_symmetry` is that of a circuit that came with nothing else. Later defaults overrule earlier ones."""
    if "per_step" not in given.model_fields_set and not given.static and _cannot_be_followed(experiment):
        given = given.model_copy(update={"per_step": True})
    defaults: dict[str, Any] = {"max_evaluations": _EVALUATIONS[given.optimizer]}
    if given.states > 1 or given.static:
        defaults |= _FOR_SEVERAL_STATES
    if given.finds_terms and not expects_the_error(experiment, given):
        defaults["loss_target"] = experiment.backend.least_loss()  # a few terms can be fitted to the end
    if not experiment.rule.input_kind.holds_states:
        defaults |= _FOR_COUNTS
    if gate_symmetry is not None:
        # A fine circuit is within the usual target before any fit. But below its own noise, an MPS cannot go.
        defaults["loss_target"] = experiment.backend.least_loss()
        defaults["states"] = _states_for_a_circuit(experiment)
        # A coefficient acts once in each cell, and must not be held more firmly for that.
        defaults["penalty"] = round_off(LearnOptions().penalty / (given.unit_cell or gate_symmetry.unit_cell))
    if given.per_step:
        defaults |= _FOR_STEPS
    unset = [key for key in defaults if key not in given.model_fields_set or getattr(given, key) is None]
    always = {"centre": "circuit"} if given.per_step else {}  # each step is its own centre
    return given.model_copy(update={key: defaults[key] for key in unset} | always)


def for_a_centre(options: LearnOptions, basis: Basis, chain: Chain) -> LearnOptions:
    """For the brief fit of a step whose Hamiltonian is only the centre of a state's fit."""
    states = min(states_for_a_step(basis, chain), _MOST_STATES_OF_A_CENTRE)
    return LearnOptions(**_FOR_STEPS, tolerance=0.1, max_evaluations=15, states=states, seed=options.seed)


def _cannot_be_followed(experiment: Experiment) -> bool:
    """A graph that is too large for a statevector, with steps that need no state."""
    model, rule = experiment.model, experiment.rule
    is_large_graph = model.is_on_a_graph and model.chain.length > limits.EXACT_SITES
    return is_large_graph and rule.input_kind.can_be_replayed and not rule.looks_at_the_state


def expects_the_error(experiment: Experiment, options: LearnOptions) -> bool:
    """Whether the steps' commutators may say which terms to expect."""
    return experiment.rule.input_kind.can_be_replayed and options.centre == "circuit"


def _states_for_a_circuit(experiment: Experiment) -> int:
    """On one state, the errors can be put down to the wrong terms. Each further state costs as much as the first."""
    sites = experiment.model.chain.length
    if sites <= _SHORT_CHAIN:
        return 8
    if sites > _LONG_CHAIN:
        return 1
    return 4 if isinstance(experiment.backend, Exact) else 3


def states_for_a_step(basis: Basis, chain: Chain) -> int:
    """Enough to determine every coefficient.

    To first order, all terms on the same set of sites add to one amplitude: that of flipping just those spins. So each
    state gives two real numbers for them, in each cell of the chain. A fit needs about three for every unknown.
    """
    site_sets = Counter((term.offset, *(letter == "I" for letter in term.letters)) for term in basis.terms)
    numbers_per_state = 2 * max(1, chain.length // basis.unit_cell)
    needed = math.ceil(3 * max(site_sets.values()) / numbers_per_state)
    return min(max(needed, _LEAST_STATES_OF_A_STEP), _MOST_STATES_OF_A_STEP)
