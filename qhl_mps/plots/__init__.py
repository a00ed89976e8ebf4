"""Figures from results. Each function draws on the matplotlib axis that it is given, or a new one, and returns it."""

from .coefficients import (
    coefficient_traces,
    coefficient_trajectory,
    identifiability,
    ranking,
    step_hamiltonians,
    violins,
)
from .comparisons import deviation_against, gamma_against
from .dynamics import conserved_quantity, density_matrix_distance, infidelity, magnetization, step_sizes
from .evidence import deviations_along_chain, measured_against_predicted, validation
from .graph import errors_on_graph
from .outlook import forecast
from .style import STYLE

__all__ = [
    "STYLE",
    "coefficient_traces",
    "coefficient_trajectory",
    "conserved_quantity",
    "density_matrix_distance",
    "deviation_against",
    "deviations_along_chain",
    "errors_on_graph",
    "forecast",
    "gamma_against",
    "identifiability",
    "infidelity",
    "magnetization",
    "measured_against_predicted",
    "ranking",
    "step_hamiltonians",
    "step_sizes",
    "validation",
    "violins",
]
