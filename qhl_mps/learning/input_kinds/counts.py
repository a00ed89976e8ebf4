"""Counts: what a device measured."""

from typing import TYPE_CHECKING, Any

from ...backends.interface import Simulator
from ...common.errors import InputError
from ...operators.basis import Basis
from ...operators.model import Model
from ...protocols.experiment import Experiment
from ...protocols.rule import BuiltinRule, StepRule
from ...protocols.shots import Shots, at_all_times
from ..options import LearnOptions
from .base import InputKind, require_unchanged

if TYPE_CHECKING:
    from ..problem import Problem
    from ..selection.data import Data, EarlyData
    from ..source import Source

_DEFAULTS = {"static": True, "window": 4, "noise": "device", "penalty": 0.0, "loss_target": 0.0, "edge_support": 0}
_SUPPORT = 2
_SQUARE_MATRICES = 12  # of all parameters, that the error bars hold at once
_FELT_SITES = 20  # a window feels the coefficients of about so many sites
_NOISE_SLOPES = 5 + 2 * 4  # the channels, and a window's readout errors
_LARGE_PATCH = 8  # sites
_MATRICES_BY_TIME = 20  # of a patch, kept for the way back: about five kicks, on two threads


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
        return dict(_DEFAULTS)

    def basis(self, experiment: Experiment, options: LearnOptions) -> tuple[Basis, dict[str, Any]]:
        if options.terms or options.support:
            return self._untied_basis(experiment, options)
        basis, keys = self._untied_basis(experiment, options.model_copy(update={"support": _SUPPORT}))
        is_listed = basis.support > _SUPPORT and not options.gaps  # as in the stored runs that may be resumed
        return basis, {"terms": basis.labels} if is_listed else keys

    def _untied_basis(self, experiment: Experiment, options: LearnOptions) -> tuple[Basis, dict[str, Any]]:
        """A device has no mirror symmetry unless the user says so, whatever the nominal model has."""
        if options.mirror is not None or options.finds_terms:
            return super().basis(experiment, options)
        untied, keys = super().basis(experiment, options.model_copy(update={"mirror": False}))
        # Where a mirror would tie nothing, the model still decides, as it did in the stored runs that may be resumed.
        is_moot = untied.ties_nothing and not options.edge_support
        return super().basis(experiment, options) if is_moot else (untied, keys)

    def bytes_beside_states(self, problem: "Problem") -> float:
        assert isinstance(problem.experiment.rule, Shots)
        sites, terms = problem.experiment.model.chain.length, len(problem.target)
        width = min(problem.options.window or 1, sites)
        batches = [batch for part in at_all_times(problem.experiment.rule) for batch in part.by_start().values()]
        felt = terms * min(1, _FELT_SITES / problem.basis.unit_cell) + _NOISE_SLOPES
        cells = [sites * batch.most_groups(width) * 2**width for batch in batches]

        matrices = _SQUARE_MATRICES * (terms + 2 * sites) ** 2
        responses = 3 * len(batches) * sites * felt * 4**width  # the Pauli vectors' slopes, and two copies
        tables = 3 * sum(cells) + max(cells) * felt  # the cells' slopes are held for one batch at a time
        if problem.options.noise == "flips":
            return 8 * (matrices + responses + tables)
        at_the_starts = len({batch.starts[:1] for batch in batches}) * sites
        for_the_gradient = _MATRICES_BY_TIME * len(batches)
        patch = 16 * 4 ** min(sites, _LARGE_PATCH)
        return 8 * (matrices + responses + tables) + (at_the_starts + for_the_gradient) * patch

    def source(self, problem: "Problem", simulator: Simulator) -> "Source":
        from ..shots.source import ShotSource

        return ShotSource(problem, simulator)

    def early_data(self, problem: "Problem", simulator: Simulator) -> "EarlyData":
        from ..selection.of_counts import EarlyCounts

        return EarlyCounts(problem, simulator)

    def data_for_terms(self, problem: "Problem", simulator: Simulator) -> "Data":
        from ..selection.of_counts import CountsData

        return CountsData(problem, simulator)
