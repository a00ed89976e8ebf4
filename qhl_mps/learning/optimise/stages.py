"""One H_eff for several times. Late times alone have many minima, so the early ones lead the way."""

import math
from collections.abc import Sequence

import numpy as np

# First come the times up to a third of the last, a ninth, and so on down to about one inverse coupling.
_STAGE_RATIO = 3


def early_stages(times: Sequence[float], energy_unit: float) -> list[int]:
    """How many of the times to fit in turn, before all of them."""
    duration = max(1.0, times[-1] * energy_unit)
    horizons = times[-1] / _STAGE_RATIO ** np.arange(int(math.log(duration, _STAGE_RATIO)), 0, -1)
    return sorted({sum(time <= horizon for time in times) for horizon in horizons} - {0})
