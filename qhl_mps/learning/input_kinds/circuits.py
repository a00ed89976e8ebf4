"""Circuits: someone else's gates, as one circuit for each step or as a whole circuit."""

from typing import Any

from ...backends.exact.simulator import Exact
from ...operators.basis import Basis
from ...operators.chain import Symmetry
from ...operators.error_terms import circuit_basis, short_strings
from ...operators.model import Model
from ...operators.states import InitialState
from ...options import round_off
from ...protocols.cut_circuit import PREPARED, CutCircuit
from ...protocols.experiment import Experiment
from ...protocols.external import Circuits
from ...protocols.rule import StepRule
from ..options import LearnOptions
from .base import InputKind, ListedFiles

_SHORT_CHAIN = 6  # sites, on which a state has too few amplitudes to settle many terms
_LONG_CHAIN = 100  # sites
_NOISE_OVER_CUTOFF = 50  # an exactly simulated circuit is left with a loss of about 20 times the cutoff


class CircuitListInput(ListedFiles):
    rules = (Circuits,)
    noun = "circuits"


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

    def basis_of_gates(self, rule: CutCircuit, model: Model, options: LearnOptions, symmetry: Symmetry) -> Basis:
        cell = options.unit_cell or symmetry.unit_cell
        mirror = symmetry.mirror and model.chain.length % cell == 0 if options.mirror is None else options.mirror
        if options.terms is not None:
            return options.build(Symmetry(cell, mirror))
        # An explicit support takes the place of the expected errors.
        step = {} if options.support else rule.mean_step()
        return circuit_basis(model, short_strings(options.support, options.gaps), step, Symmetry(cell, mirror))

    def defaults(self, experiment: Experiment, options: LearnOptions, basis: Basis | None) -> dict[str, Any]:
        assert basis is not None
        return super().defaults(experiment, options, basis) | {
            # A fine circuit is within the usual target before any fit. But below its own noise, an MPS cannot go.
            "loss_target": round_off(_NOISE_OVER_CUTOFF * getattr(experiment.backend, "cutoff", 0.0)),
            "states": _states_to_fit(experiment),
            # A coefficient acts once in each cell, and must not be held more firmly for that.
            "penalty": round_off(LearnOptions().penalty / basis.unit_cell),
        }


def _states_to_fit(experiment: Experiment) -> int:
    """On one state, the errors can be put down to the wrong terms. Each further state costs as much as the first."""
    sites = experiment.model.chain.length
    if sites <= _SHORT_CHAIN:
        return 8
    if sites > _LONG_CHAIN:
        return 1
    return 4 if isinstance(experiment.backend, Exact) else 3
