"""The part of a summary that only a fit to counts has."""

from typing import Any

import xarray as xr

from .rendering import Block
from .term_table import deviation_block


def counts_blocks(dataset: xr.Dataset, step: int, settings: dict[str, Any]) -> list[Block]:
    """What stands between the heading and the table of steps."""
    return [deviation_block(dataset.isel(step=step), settings, "counts")]
