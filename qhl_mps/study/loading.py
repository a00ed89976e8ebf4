"""Open a stored file, whichever verb wrote it."""

import os
from pathlib import Path

from ..results import result
from ..results.result import Result
from ..results.resultfile import reporting_damage
from .forecast_file import holds_a_forecast, read_forecast
from .forecast_result import Forecast


def load(path: str | os.PathLike[str]) -> Result | Forecast:
    """Open a result, the checkpoint of an unfinished run, or a forecast, from this or any earlier release.

    Args:
        path: A NetCDF file written by `Result.save`, `Forecast.save`, `run` or the command line.

    Examples:
        >>> qhl.learn(qhl.evolve(qhl.ising(4), qhl.tilted(1.0), qhl.Fixed(0.2), steps=1), support=2).save("one.nc")
        >>> qhl.load("one.nc").fitted_steps
        [1]
    """
    if not holds_a_forecast(Path(path)):
        return result.load(path)
    with reporting_damage(Path(path)):
        outlook = Forecast(*read_forecast(Path(path)))
        repr(outlook)  # which reads every attribute
    return outlook
