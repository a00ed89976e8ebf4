"""Readout errors. Each site reads 0 as 1 with probability a, and 1 as 0 with probability b:

    [p(read 0)]   [1 - a    b  ] [p(0)]
    [p(read 1)] = [  a    1 - b] [p(1)]

The *confusion matrix* of a window is the Kronecker product of its sites' matrices. `readout` is an array (site, 2) of
a and b.
"""

from collections.abc import Sequence

import numpy as np

from ..backends.interface import Window
from ..common.arrays import Array

MISREADS = ("0 as 1", "1 as 0")
_BY_MISREAD = np.array([[[-1.0, 0.0], [1.0, 0.0]], [[0.0, 1.0], [0.0, -1.0]]])  # the matrix's slopes by a and by b


def _spread_out(matrices: Array, site: int, width: int) -> Array:
    """One site's matrices (..., 2, 2), with an entry for each pair of a window's outcomes."""
    bit = np.arange(2**width) >> (width - 1 - site) & 1
    return matrices[..., bit[:, None], bit]


def _factors(readout: Array, windows: Sequence[Window]) -> Array:
    """(site in the window, window, outcome read, true outcome). Their product is the confusion matrix."""
    by_site = np.eye(2) + np.tensordot(readout, _BY_MISREAD, 1)
    width = len(windows[0])
    return np.array([_spread_out(by_site[sites], place, width) for place, sites in enumerate(np.array(windows).T)])


def confusion(readout: Array, windows: Sequence[Window]) -> Array:
    """(window, outcome read, true outcome)."""
    return _factors(readout, windows).prod(axis=0)


def confusion_slopes(readout: Array, windows: Sequence[Window]) -> Array:
    """Its derivatives: (window, site in the window, misread, outcome read, true outcome)."""
    factors = _factors(readout, windows)
    slopes = []
    for place in range(len(factors)):
        others = np.delete(factors, place, axis=0).prod(axis=0)
        slopes.append(others[:, None] * _spread_out(_BY_MISREAD, place, len(factors)))
    return np.stack(slopes, axis=1)
