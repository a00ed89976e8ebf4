"""The type of an array, and a mean that several rooms take."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def root_mean_square(values: Sequence[float] | Array) -> float:
    return float(values[0] if len(values) == 1 else np.sqrt(np.mean(np.square(values))))
