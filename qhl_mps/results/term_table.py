"""The coefficients that differ most from the target's, as a table."""

from typing import Any

import numpy as np
import xarray as xr

from ..protocols.numbering import Numbering
from .rendering import Block, Table, column

_LARGEST_TERMS = 8


def deviation_block(step: xr.Dataset, settings: dict[str, Any], evidence: str) -> Block:
    difference = (step["coefficient"] - step["target_coefficient"]).values
    largest = np.argsort(-np.abs(difference), kind="stable")[:_LARGEST_TERMS]
    rows = step.isel(term=largest)
    digits = ".5f" if 0.01 <= np.abs(step["coefficient"].values).max() < 1000 else ".5e"
    numbering, cell = Numbering.of(settings), settings["learn"]["unit_cell"]
    table: Table = {"term": [numbering.term_name(label, cell) for label in rows["term"].values]}
    table |= column("learned", rows["coefficient"].values, digits)
    table |= column("target", rows["target_coefficient"].values, digits)
    table |= column("difference", difference[largest], "+.2e")
    table |= column("error", rows["coefficient_error"].values, ".1e")
    table |= column("sensitivity", rows["sensitivity"].values, ".2e")
    title = f"largest deviations from the target at t = {float(step['time']):.4g}:"
    if not step["faithful"]:
        return [title, table, "this H_eff is NOT FAITHFUL, so none of its coefficients counts as pinned"]
    if np.isnan(step["sensitivity"]).all():
        return [title, table]
    holders = np.where(rows["pinned"], evidence, np.where(np.isnan(rows["sensitivity"]), "unknown", "penalty"))
    pins = f"the {evidence} pin{'s' * (evidence == 'state')} {int(step['pinned'].sum())} of {len(difference)}"
    return [title, table | {"held by": holders.tolist()}, f"{pins} coefficients; the penalty holds the others"]
