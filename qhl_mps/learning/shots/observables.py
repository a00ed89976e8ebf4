"""One- and two-site observables as the counts estimate them, beside the same estimates of a model."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...backends.interface import Simulator
from ...formats.counts.measurements import Measurements
from ...operators.chain import Chain
from .likelihood import Likelihood, pauli_vectors, windows_on

_WIDTHS = (1, 2)


def observable_labels(chain: Chain) -> list[str]:
    """X0, Y0, Z0, X1, ..., and then X0 X1, Y0 Y1, Z0 Z1, ..."""
    windows = (window for width in _WIDTHS[: chain.length] for window in windows_on(chain, width))
    return [" ".join(f"{letter}{site}" for site in window) for window in windows for letter in "XYZ"]


def estimates(measurements: Measurements, simulator: Simulator, state: Any, flip: float) -> dict[str, Array]:
    """Each setting counts by how much its axes overlap with the observable's. NaN where none does."""
    found = []
    for width in _WIDTHS[: simulator.chain.length]:
        likelihood = Likelihood(measurements, windows_on(simulator.chain, width))
        vectors = pauli_vectors(simulator.density_matrices(state, likelihood.windows))
        parity = 1.0 - 2 * (np.bitwise_count(np.arange(2**width)) % 2)
        for table, probabilities in zip(likelihood.tables, likelihood.probabilities(vectors, flip), strict=True):
            overlaps, shots = table.axes.prod(axis=1), table.totals[:, 0]  # (group, letter) and (group,)
            weight = shots @ overlaps**2
            weight[weight < 1e-9] = np.nan
            expected = probabilities @ parity
            variance = (shots * np.maximum(1 - expected**2, 1 / shots.sum())) @ overlaps**2
            found.append([table.counts @ parity @ overlaps, shots * expected @ overlaps, np.sqrt(variance)] / weight)
    return dict(zip(("measured", "predicted", "measured_error"), np.concatenate(found, axis=1), strict=True))
