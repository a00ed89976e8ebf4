"""Circuits: someone else's gates, as one circuit for each step or as a whole circuit."""

from typing import Any

from ...backends.exact.simulator import Exact
from ...backends.tensor.options import MPS
from ...common.options import round_off
from ...operators.actions import Gates
from ...operators.basis import Basis
from ...operators.chain import Symmetry
from ...operators.folding import words_of_model
from ...operators.model import Model
from ...operators.states import InitialState
from ...protocols.cut_circuit import PREPARED, CutCircuit
from ...protocols.experiment import Experiment
from ...protocols.external import Circuits
from ...protocols.one_step import OneStep, leading_on
from ...protocols.rule import StepRule
from ..default_basis import short_strings
from ..options import LearnOptions
from .base import InputKind, ListedFiles

_SHORT_STRINGS = 2  # sites
_SHORT_CHAIN = 6  # sites, on which a state has too few amplitudes to settle many terms
_LONG_CHAIN = 100  # sites


class CircuitListInput(ListedFiles):
    rules = (Circuits,)
    noun = "circuits"

    def one_step(self, experiment: Experiment, index: int, tau: float) -> OneStep:
        rule, model = experiment.rule, experiment.model
        *restart, gates = rule.actions(model, index - 1, tau)
        if restart and index > 1:
            earlier = rule.actions(model, index - 2, tau)[-1]
            assert isinstance(earlier, Gates) and isinstance(gates, Gates)
            gates = leading_on(earlier, gates)
        return OneStep([gates], tau)


class CircuitInput(InputKind):
    """One whole circuit, beside the model and the keys of a run file."""

    rules = (CutCircuit,)
    noun = "circuits"

    def read_rule(self, rule: Any, values: dict[str, Any], model: Model) -> StepRule:
        return CutCircuit.from_settings(values, model)

    def own_state(self, rule: CutCircuit, table: dict[str, Any]) -> InitialState | None:
        return rule.prepared_state() if table == PREPARED else None


class LoneCircuitInput(CircuitInput):
    """A circuit that comes with nothing else, as to `learn_circuit`. Its gates decide the basis."""

    def __init__(self, symmetry: Symmetry, has_own_backend: bool) -> None:
        """`symmetry` is that of the gates. The backend is the user's own, or else was chosen for the circuit."""
        super().__init__()
        self.symmetry, self.has_own_backend = symmetry, has_own_backend

    def basis(self, experiment: Experiment, options: LearnOptions) -> tuple[Basis, dict[str, Any]]:
        model, cell = experiment.model, options.unit_cell or self.symmetry.unit_cell
        is_mirrored = self.symmetry.mirror and model.chain.length % cell == 0
        symmetry = Symmetry(cell, is_mirrored if options.mirror is None else options.mirror)
        if options.terms:
            return options.build(symmetry), {}
        if options.is_sparse:
            return self.sparse_basis(symmetry, experiment, options)
        basis = short_strings(model, options.fixed_support or _SHORT_STRINGS, options.gaps, symmetry)
        keys: dict[str, Any] = {}
        if options.support is None:  # an explicit support takes the place of the expected errors
            basis, keys = self.with_commutators(basis, symmetry, experiment, options)
        # A run file would read a support in another way, so the terms are listed.
        return basis, {"terms": basis.labels, "support": None, "gaps": False} | keys

    def as_begun(self, experiment: Experiment, settings: dict[str, Any]) -> Experiment:
        if not self.has_own_backend and settings["backend"]["kind"] != experiment.backend.kind:
            experiment = experiment.changed(backend=Exact() if settings["backend"]["kind"] == Exact.kind else MPS())
        stored = Model(**settings["model"])
        if stored.chain == experiment.model.chain and words_of_model(stored) == words_of_model(experiment.model):
            experiment = experiment.changed(model=stored)  # the order of its layers says nothing of the circuit
        return super().as_begun(experiment, settings)

    def defaults(self, experiment: Experiment, options: LearnOptions, basis: Basis | None) -> dict[str, Any]:
        return super().defaults(experiment, options, basis) | {
            # A fine circuit is within the usual target before any fit. But below its own noise, an MPS cannot go.
            "loss_target": experiment.backend.least_loss(),
            "states": _states_to_fit(experiment),
            # A coefficient acts once in each cell, and must not be held more firmly for that.
            "penalty": round_off(LearnOptions().penalty / (options.unit_cell or self.symmetry.unit_cell)),
        }


def _states_to_fit(experiment: Experiment) -> int:
    """On one state, the errors can be put down to the wrong terms. Each further state costs as much as the first."""
    sites = experiment.model.chain.length
    if sites <= _SHORT_CHAIN:
        return 8
    if sites > _LONG_CHAIN:
        return 1
    return 4 if isinstance(experiment.backend, Exact) else 3
