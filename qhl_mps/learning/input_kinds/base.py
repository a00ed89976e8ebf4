"""What every kind of input can be asked, with the answers that most of them give.

Sources of evidence are imported where they are made, so that a check of input need not wait for jax.
"""

from typing import TYPE_CHECKING, Any, ClassVar

from ...backends.interface import Simulator
from ...common import limits
from ...common.errors import InputError
from ...operators.basis import DEFAULT_SUPPORT, Basis
from ...operators.chain import Symmetry
from ...operators.model import Model
from ...operators.states import InitialState
from ...protocols.experiment import Experiment, Stop
from ...protocols.one_step import OneStep
from ...protocols.rule import BuiltinRule, StepRule
from ...protocols.trajectory import steps_without_states
from ..default_basis import affordable, algebra_chain, short_strings, symmetry_of_steps, with_commutators, with_target
from ..options import LearnOptions

if TYPE_CHECKING:
    from ..problem import Problem
    from ..selection.data import Data, EarlyData
    from ..source import RowSource

# One state says little below the usual loss_target. Several states or times do, and are fitted to this.
_FINE_LOSS_TARGET = 1e-8
_LONGEST_OVER_TYPICAL = 2.5  # of an adaptive rule's steps


class InputKind:
    rules: ClassVar[tuple[type[BuiltinRule], ...]]  # the classes in which users hand it over
    noun: ClassVar[str]  # for messages, in the plural
    holds_states: ClassVar[bool] = True  # the trajectory's states are the evidence
    can_be_replayed: ClassVar[bool] = True  # its steps can be taken again from another state
    is_made_from_the_model: ClassVar[bool] = False  # so its steps exist on any chain, and cannot miss the target

    def run_file_keys(self, rule: type[BuiltinRule]) -> list[str]:
        """Those of [protocol], without `kind` and the keys that end a run."""
        return [name for name, field in rule.model_fields.items() if not field.exclude]

    def read_rule(self, rule: Any, values: dict[str, Any], model: Model) -> StepRule:
        """The rule of this class that those keys describe, ready to run on the model."""
        return rule(**values).bound_to(model)

    def own_state(self, rule: Any, table: dict[str, Any]) -> InitialState | None:
        """The initial state, if [state] leaves it to the input."""
        return None

    def defaults(self, experiment: Experiment, options: LearnOptions, basis: Basis | None) -> dict[str, Any]:
        """Values for the keys of [learn] that the user may have left out. Keys that cannot apply are refused."""
        for key in ("window", "noise"):
            if getattr(options, key) is not None:
                raise InputError(f"learn.{key} has no effect without shots; leave it out")
        if options.finds_terms and not self._knows_the_error(options):
            return {"loss_target": experiment.backend.least_loss()}  # a few terms can be fitted to the end
        return {"loss_target": _FINE_LOSS_TARGET} if options.states > 1 or options.static else {}

    def _knows_the_error(self, options: LearnOptions) -> bool:
        """Whether the steps' commutators may say which terms to expect."""
        return self.can_be_replayed and options.centre == "circuit"

    def basis(self, experiment: Experiment, options: LearnOptions) -> tuple[Basis, dict[str, Any]]:
        """The basis that the options ask for, and the keys that say so in the stored run file."""
        model, symmetry = experiment.model, symmetry_of_steps(experiment, options)
        if options.terms:
            return options.build(symmetry), {}
        if options.is_sparse:
            return self.sparse_basis(symmetry, experiment, options)
        options, symmetry = affordable(options, model, symmetry)
        basis = options.build_for(model, symmetry)
        basis = with_target(basis, model, Symmetry(basis.unit_cell, basis.mirror))
        keys: dict[str, Any] = {}
        if self._knows_the_error(options) and options.support is None:
            basis, keys = self.with_commutators(basis, Symmetry(basis.unit_cell, basis.mirror), experiment, options)
        return basis, {"support": options.support or DEFAULT_SUPPORT} | keys

    def sparse_basis(
        self, symmetry: Symmetry, experiment: Experiment, options: LearnOptions
    ) -> tuple[Basis, dict[str, Any]]:
        """The target's terms, and those of the Trotter error where the steps are known."""
        if self._knows_the_error(options):
            return self.with_commutators(Basis((), symmetry.mirror), symmetry, experiment, options)
        if options.mirror is None and not self.can_be_replayed:  # a term that no one expects may have no mirror image
            symmetry = symmetry._replace(mirror=False)
        basis = short_strings(experiment.model, 0 if experiment.model.terms else 1, False, symmetry)
        return basis, {"terms": basis.labels, "support": None, "edge_support": options.edge_support or 0}

    def with_commutators(
        self, basis: Basis, symmetry: Symmetry, experiment: Experiment, options: LearnOptions
    ) -> tuple[Basis, dict[str, Any]]:
        chain = algebra_chain(experiment, self.is_made_from_the_model, symmetry.unit_cell)
        steps = self.distinct_steps(experiment, options.per_step)
        return with_commutators(basis, symmetry, experiment, options, steps, chain)

    def one_step(self, experiment: Experiment, index: int, tau: float) -> OneStep:
        """The step with this number, counted from 1, for input that can be replayed."""
        return OneStep(experiment.rule.actions(experiment.model, index - 1, tau), tau)

    def distinct_steps(self, experiment: Experiment, longest: bool = False) -> list[OneStep]:
        """Known before any work. For an adaptive rule, that is only a guess at its typical or its `longest` step."""
        rule = experiment.rule
        if rule.looks_at_the_state:
            tau = experiment.typical_tau() * (_LONGEST_OVER_TYPICAL if longest else 1)
            return [OneStep(rule.actions(experiment.model, 0, tau), tau)]
        count = rule.steps_to_see_all()
        stop = experiment.stop if count is None else Stop(steps=min(count, limits.STEPS))
        steps = (
            self.one_step(experiment, step.index, step.tau)
            for step in steps_without_states(experiment, stop)
            if step.index
        )
        return list({step.fingerprint(): step for step in steps}.values())

    def as_begun(self, experiment: Experiment, settings: dict[str, Any]) -> Experiment:
        """The experiment with the choices that the package made for an earlier run of it."""
        return experiment.as_begun(settings)

    def bytes_beside_states(self, problem: "Problem") -> float:
        """The memory that a fit needs for anything but its evolutions."""
        return 0.0

    def source(self, problem: "Problem", simulator: Simulator) -> "RowSource":
        from ..states.source import StateSource
        from ..steps.source import StepSource

        return (StepSource if problem.options.per_step else StateSource)(problem, simulator)

    def early_data(self, problem: "Problem", simulator: Simulator) -> "EarlyData":
        """What the pre-fit looks at, for input that is not made from the model."""
        from ..selection.of_states import EarlyState

        return EarlyState(problem, simulator)

    def data_for_terms(self, problem: "Problem", simulator: Simulator) -> "Data":
        """What further terms are judged by."""
        from ..selection.of_states import one_step_data, state_data

        return one_step_data(problem) if problem.options.per_step else state_data(problem, simulator)


def require_unchanged(rule: StepRule, digests: Any, key: str) -> StepRule:
    """A stored run file holds fingerprints of the files that it names."""
    if digests not in (None, rule.settings()["sha256"]):
        raise InputError(f"protocol.sha256 does not match {key}; a file has changed")
    return rule


class ListedFiles(InputKind):
    """Input that a run file gives as a list of `times` and a list of `files`."""

    def run_file_keys(self, rule: type[BuiltinRule]) -> list[str]:
        return [*super().run_file_keys(rule), "files", "sha256"]

    def read_rule(self, rule: Any, values: dict[str, Any], model: Model) -> StepRule:
        others = dict(values)
        times, files, digests = (others.pop(key, None) for key in ("times", "files", "sha256"))
        if not (isinstance(times, list) and isinstance(files, list) and len(times) == len(files)):
            raise InputError("protocol.times and protocol.files must be two lists of the same length")
        pairs = zip(times, map(str, files), strict=True)
        return require_unchanged(rule(pairs, **others).bound_to(model), digests, "protocol.files")
