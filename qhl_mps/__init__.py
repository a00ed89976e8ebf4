"""Learn the effective Hamiltonian that a quantum circuit really simulates.

The names below, and the functions of `qhl_mps.plots`, are the public interface. They load on first use, which keeps
the command line quick to start.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import plots as plots
    from .analysis.prediction import bch_coefficients as bch_coefficients
    from .analysis.statistics import deviation as deviation
    from .analysis.statistics import growth_rate as growth_rate
    from .analysis.statistics import identifiability as identifiability
    from .analysis.statistics import ranking as ranking
    from .analysis.statistics import top_terms as top_terms
    from .backends.exact.rings import Rings as Rings
    from .backends.exact.simulator import Exact as Exact
    from .backends.tensor.options import MPS as MPS
    from .common.errors import AccuracyWarning as AccuracyWarning
    from .common.errors import ComputationError as ComputationError
    from .common.errors import InputError as InputError
    from .formats.operators import model_from_openfermion as model_from_openfermion
    from .formats.operators import model_from_qiskit as model_from_qiskit
    from .operators.basis import Basis as Basis
    from .operators.basis import pauli_basis as pauli_basis
    from .operators.model import Model as Model
    from .operators.model import ising as ising
    from .operators.states import pattern as pattern
    from .operators.states import tilted as tilted
    from .protocols.adaptive import AdaTrotter as AdaTrotter
    from .protocols.adaptive import Trotter24 as Trotter24
    from .protocols.drives import Drive as Drive
    from .protocols.external import Circuits as Circuits
    from .protocols.external import Snapshots as Snapshots
    from .protocols.fixed import Fixed as Fixed
    from .protocols.fixed import Schedule as Schedule
    from .protocols.ramps import Ramp as Ramp
    from .protocols.rule import Probe as Probe
    from .protocols.rule import StepRule as StepRule
    from .protocols.shots import Shots as Shots
    from .protocols.trajectory import Trajectory as Trajectory
    from .protocols.trajectory import evolve as evolve
    from .results.result import Result as Result
    from .study.forecast import forecast as forecast
    from .study.forecast_result import Forecast as Forecast
    from .study.improve import improve as improve
    from .study.improve_result import Improvement as Improvement
    from .study.learn import learn as learn
    from .study.learn_circuit import learn_circuit as learn_circuit
    from .study.loading import load as load
    from .study.losses import differentiable_loss as differentiable_loss
    from .study.losses import loss_and_gradient as loss_and_gradient
    from .study.runner import run as run
    from .study.sweeps.folder import load_sweep as load_sweep
    from .study.validation import validate as validate

_EXPORTS = {
    "analysis.prediction": "bch_coefficients",
    "analysis.statistics": "deviation growth_rate identifiability ranking top_terms",
    "backends.exact.rings": "Rings",
    "backends.exact.simulator": "Exact",
    "backends.tensor.options": "MPS",
    "common.errors": "AccuracyWarning ComputationError InputError",
    "study.learn": "learn",
    "study.losses": "differentiable_loss loss_and_gradient",
    "results.result": "Result",
    "operators.basis": "Basis pauli_basis",
    "formats.operators": "model_from_openfermion model_from_qiskit",
    "operators.model": "Model ising",
    "operators.states": "pattern tilted",
    "protocols.adaptive": "AdaTrotter Trotter24",
    "protocols.drives": "Drive",
    "protocols.external": "Circuits Snapshots",
    "protocols.fixed": "Fixed Schedule",
    "protocols.ramps": "Ramp",
    "protocols.rule": "Probe StepRule",
    "protocols.trajectory": "Trajectory evolve",
    "protocols.shots": "Shots",
    "study.validation": "validate",
    "study.learn_circuit": "learn_circuit",
    "study.forecast": "forecast",
    "study.forecast_result": "Forecast",
    "study.improve": "improve",
    "study.improve_result": "Improvement",
    "study.loading": "load",
    "study.runner": "run",
    "study.sweeps.folder": "load_sweep",
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = [*_MODULE_OF, "plots"]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module(".plots", __name__)
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("qhl_mps")
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
