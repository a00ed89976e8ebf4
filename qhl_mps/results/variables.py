"""The variables of a result, and the conventions stored beside them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

FORMAT = "qhl_mps result"
FORMAT_VERSION = 4
CONVENTIONS = (
    "Pauli matrices, not spin-1/2. Evolution is exp(-iHt). 0 is up (Z = +1); site 0 is the highest bit. "
    "Each term is summed over all positions where it fits; with mirror = true a label includes its mirror image. "
    "F is the squared overlap, infidelity = 1 - F, loss = -ln F / sites without the penalty."
)
NOT_FITTED = "not fitted"
INITIAL = "initial"
TARGET_REACHED = "target reached"
CONVERGED = "converged"
STALLED = "stalled"
OUT_OF_EVALUATIONS = "out of evaluations"
UNCONVERGED = (STALLED, OUT_OF_EVALUATIONS)


class Variable(NamedTuple):
    dimensions: tuple[str, ...]  # after step
    meaning: str
    missing: Any = math.nan


VARIABLES = {
    "time": Variable((), "time reached"),
    "tau": Variable((), "size of the step that led here; 0 at step 0"),
    "energy_density": Variable((), "<H> / sites of the circuit's state under the target Hamiltonian"),
    "variance_density": Variable((), "(<H^2> - <H>^2) / sites of the circuit's state"),
    "energy_tol": Variable((), "energy tolerance in force, after any relaxation at this step"),
    "variance_tol": Variable((), "variance tolerance in force, after any relaxation at this step"),
    "relaxed": Variable((), "no step met the rule's tolerances, so tau_min was taken", False),
    "magnetization": Variable(("axis",), "per site, of the circuit's state"),
    "learned_magnetization": Variable(("axis",), "per site, after evolution under H_eff"),
    "target_magnetization": Variable(("axis",), "per site, after evolution under the target Hamiltonian"),
    "coefficient": Variable(("term",), "bulk coefficients of H_eff"),
    "edge_coefficient": Variable(("edge_term",), "coefficients of the terms at the ends of an open chain"),
    "circuit_coefficient": Variable(
        ("term",), "the circuit's own Hamiltonian: the mean of its step Hamiltonians so far"
    ),
    "step_target_coefficient": Variable(("term",), "the target Hamiltonian during this step"),
    "sensitivity": Variable(("term",), "curvature of the loss along a coefficient after the others adjust"),
    "pinned": Variable(("term",), "the state holds this coefficient more firmly than the penalty does", False),
    "loss": Variable((), "-ln F / sites between the circuit's state and that of H_eff"),
    "infidelity": Variable((), "1 - F"),
    "target_loss": Variable((), "the loss of the target Hamiltonian itself"),
    "rdm_distance": Variable((), "Frobenius distance of the density matrices on the three middle sites"),
    "evaluations": Variable((), "evaluations of loss and gradient that the fit took"),
    "status": Variable((), "why the fit stopped", NOT_FITTED),
    "bond_dimension": Variable((), "largest bond of the circuit's state; 0 on the exact backend", 0),
    "discarded_weight": Variable((), "total weight truncated from the circuit's state so far"),
    "loss_error": Variable((), "estimated numerical error of the loss"),
    "trusted": Variable((), "loss_error is small; at steps without a fit, discarded_weight is small", False),
    "faithful": Variable((), "the loss is within loss_limit, so H_eff does describe the state or the counts", False),
    "held_out_loss": Variable((), "the loss of this H_eff on something that it was not fitted to"),
    "held_out_target_loss": Variable((), "the loss of the target on what held_out_loss uses"),
    "step_loss": Variable((), "the loss of this step's Hamiltonian over the one step, on random states"),
    "step_miss": Variable((), "the share of this step's Trotter error that its Hamiltonian leaves"),
    "step_fault": Variable((), "why this step's Hamiltonian does not describe it; empty if it does", ""),
    "coefficient_error": Variable(("term",), "one standard error from shot noise"),
    "flip_probability": Variable((), "fitted probability that a measured bit is flipped"),
    "readout_error": Variable(("qubit", "misread"), "fitted probability that a qubit is read wrongly"),
    "readout_error_bar": Variable(("qubit", "misread"), "one standard error of that probability"),
    "noise_rate": Variable(("channel",), "fitted strength of each kind of noise"),
    "noise_rate_error": Variable(("channel",), "one standard error of that strength"),
    "chi_squared": Variable((), "misfit of the counts, over what shot noise alone would give"),
    "measured": Variable(("observable",), "local observables, estimated from the counts"),
    "measured_error": Variable(("observable",), "one standard error of those estimates"),
    "predicted": Variable(("observable",), "the same estimates, as H_eff and the flips predict them"),
    "rule_memory": Variable((), "what the step rule remembers, as JSON, for resuming", "{}"),
}

# Dimensions whose labels a source of evidence supplies. They are empty for evidence that has no such thing.
SOURCE_DIMENSIONS = {"observable": str, "qubit": int, "misread": str, "channel": str}

# These have no step.
BY_TERM = {
    "target_coefficient": "the target Hamiltonian in the basis",
    "centre_coefficient": "where the fits start and the penalty pulls: the target, unless the circuit is far from it",
}


def blank(name: str, sizes: Mapping[Any, int], steps: tuple[int, ...] = ()) -> Any:
    """The missing value of a variable, for one step or for the given number of them."""
    kind = VARIABLES[name]
    return np.full([*steps, *(sizes[dimension] for dimension in kind.dimensions)], kind.missing)[()]
