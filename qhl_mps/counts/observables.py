"""One- and two-site observables as the counts estimate them, beside the same estimates of a model.

A group of N shots along the axes n has a mean parity m. It overlaps with the observable by o, the product of the
axes' components along that letter. The least-squares estimate of the observable is sum(N m o) / sum(N o^2).
"""

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array
from ..operators.chain import Chain
from .likelihood import Likelihood, Prediction
from .windows import windows_on

_WIDTHS = (1, 2)


def observed_widths(chain: Chain) -> tuple[int, ...]:
    return _WIDTHS[: chain.length]


def observable_labels(chain: Chain) -> list[str]:
    """X0, Y0, Z0, X1, ..., and then X0 X1, Y0 Y1, Z0 Z1, ..."""
    windows = (window for width in observed_widths(chain) for window in windows_on(chain, width))
    return [" ".join(f"{letter}{site}" for site in window) for window in windows for letter in "XYZ"]


def sums(likelihood: Likelihood, prediction: Prediction) -> Array:
    """(4, observable): sum(N m o) as measured, the same as predicted, its variance, and sum(N o^2)."""
    parity = 1.0 - 2 * (np.bitwise_count(np.arange(2**likelihood.width)) % 2)
    found = []
    for table, probabilities in zip(likelihood.tables, likelihood.probabilities(prediction), strict=True):
        overlaps = table.axes.prod(axis=1)  # (group, letter)
        shots, expected = table.totals[:, 0], probabilities @ parity
        variances = shots * np.maximum(1 - expected**2, 1 / shots.sum())
        measured = table.counts @ parity
        found.append([measured @ overlaps, shots * expected @ overlaps, variances @ overlaps**2, shots @ overlaps**2])
    return np.concatenate(found, axis=1)


def estimates(by_batch: Sequence[Array]) -> dict[str, Array]:
    """From the `sums` of one time's batches. NaN where no setting overlaps with the observable."""
    measured, predicted, variance, weight = np.sum(by_batch, axis=0)
    weight = np.where(weight < 1e-9, np.nan, weight)
    return {"measured": measured / weight, "predicted": predicted / weight, "measured_error": variance**0.5 / weight}
