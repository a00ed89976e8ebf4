"""Counts: what a device measured."""

from typing import TYPE_CHECKING, Any

from ...backends.interface import Simulator
from ...errors import InputError
from ...operators.basis import Basis, all_strings
from ...operators.chain import Symmetry
from ...operators.error_terms import circuit_basis
from ...operators.model import Model
from ...protocols.experiment import Experiment
from ...protocols.rule import BuiltinRule, StepRule
from ...protocols.shots import Shots
from ..options import LearnOptions
from .base import InputKind, require_unchanged

if TYPE_CHECKING:
    from ..problem import Problem
    from ..selection.early_data import EarlyData
    from ..source import Source

_DEFAULTS = {"static": True, "window": 4, "noise": "flips", "penalty": 0.0, "loss_target": 0.0, "edge_support": 0}
_SUPPORT = 2


class CountsInput(InputKind):
    rules = (Shots,)
    noun = "shots"
    holds_states = False
    can_be_replayed = False

    def run_file_keys(self, rule: type[BuiltinRule]) -> list[str]:
        return ["file", "sha256"]

    def read_rule(self, rule: Any, values: dict[str, Any], model: Model) -> StepRule:
        if "file" not in values:
            raise InputError("protocol.file is required: the CSV file of the counts")
        shots = Shots.from_file(str(values["file"])).bound_to(model)
        return require_unchanged(shots, values.get("sha256"), "protocol.file")

    def defaults(self, experiment: Experiment, options: LearnOptions, basis: Basis | None) -> dict[str, Any]:
        if "loss_target" in options.model_fields_set and options.loss_target:
            raise InputError("learn.loss_target has no effect with shots, whose fit goes on to the likeliest H_eff")
        if basis or options.terms or options.support:
            return dict(_DEFAULTS)
        return _DEFAULTS | _short_strings_and_target(experiment.model, options)

    def source(self, problem: "Problem", simulator: Simulator) -> "Source":
        from ..shots.source import ShotSource

        return ShotSource(problem, simulator)

    def early_data(self, problem: "Problem", simulator: Simulator) -> "EarlyData":
        from ..selection.early_counts import EarlyCounts

        return EarlyCounts(problem, simulator)


def _short_strings_and_target(model: Model, options: LearnOptions) -> dict[str, Any]:
    """The keys of the default basis for shots."""
    if options.gaps or all(len(term.letters) <= _SUPPORT for term, _ in model.terms):
        return {"support": _SUPPORT}
    symmetry = Symmetry(options.unit_cell or model.unit_cell, bool(options.mirror))
    basis = circuit_basis(model, all_strings(_SUPPORT, gaps=False), {}, symmetry)
    return {"terms": basis.labels, "mirror": basis.mirror}
