"""What every kind of input can be asked, with the answers that most of them give.

Sources of evidence are imported where they are made, so that a check of input need not wait for jax.
"""

from typing import TYPE_CHECKING, Any, ClassVar

from ...backends.interface import Simulator
from ...errors import InputError, warn
from ...operators.basis import DEFAULT_SUPPORT, Basis, all_strings
from ...operators.chain import Symmetry
from ...operators.model import Model
from ...operators.states import InitialState, reads_the_same_backwards
from ...protocols.experiment import Experiment
from ...protocols.rule import BuiltinRule, StepRule
from ..options import LearnOptions

if TYPE_CHECKING:
    from ..problem import Problem
    from ..selection.early_data import EarlyData
    from ..source import Source

# One state says little below the usual loss_target. Several states or times do, and are fitted to this.
_FINE_LOSS_TARGET = 1e-8
_LONGEST_USUAL_CELL = 4
_MOST_DEFAULT_TERMS = 20_000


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
        return {"loss_target": _FINE_LOSS_TARGET} if options.states > 1 or options.static else {}

    def basis(self, experiment: Experiment, options: LearnOptions) -> tuple[Basis, dict[str, Any]]:
        """The basis that the options ask for, and the keys that say so in the stored run file."""
        options, symmetry = _affordable(options, experiment.model, _symmetry(experiment, options))
        support = None if options.terms else options.support or DEFAULT_SUPPORT
        return options.build_for(experiment.model, symmetry), {"support": support}

    def bytes_beside_states(self, problem: "Problem") -> float:
        """The memory that a fit needs for anything but its evolutions."""
        return 0.0

    def source(self, problem: "Problem", simulator: Simulator) -> "Source":
        from ..states.source import StateSource

        return StateSource(problem, simulator)

    def early_data(self, problem: "Problem", simulator: Simulator) -> "EarlyData":
        """What the pre-fit looks at, for input that is not made from the model."""
        from ..selection.early_states import EarlyState

        return EarlyState(problem, simulator)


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


def _symmetry(experiment: Experiment, options: LearnOptions) -> Symmetry:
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
