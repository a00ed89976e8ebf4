"""Figures from results. Each function draws on the matplotlib axis that it is given, or a new one, and returns it."""

from .coefficients import (
    coefficient_traces,
    coefficient_trajectory,
    identifiability,
    ranking,
    violins,
)
from .comparisons import deviation_against, gamma_against
from .dynamics import conserved_quantity, density_matrix_distance, infidelity, magnetization, step_sizes
from .style import STYLE

__all__ = [
    "STYLE",
    "coefficient_traces",
    "coefficient_trajectory",
    "conserved_quantity",
    "density_matrix_distance",
    "deviation_against",
    "gamma_against",
    "identifiability",
    "infidelity",
    "magnetization",
    "ranking",
    "step_sizes",
    "violins",
]
