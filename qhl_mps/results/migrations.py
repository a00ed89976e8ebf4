"""Bring a result or checkpoint of an earlier format up to the present one. Nothing that it holds is changed.

To add to the format, raise FORMAT_VERSION and list here what the new version adds.
"""

import tomllib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tomli_w
import xarray as xr

from .variables import BY_TERM, FORMAT_VERSION, SOURCE_DIMENSIONS, VARIABLES, blank


class Additions(NamedTuple):
    """What one version adds to the one before. A function among the values derives it from the older dataset."""

    keys: dict[str, Any]  # of the run file, each with the value that says what older releases did, or None
    attributes: dict[str, Any]
    dimensions: tuple[str, ...]  # these are empty in older files
    variables: dict[str, Callable[[xr.Dataset], xr.DataArray] | None]  # None leaves it missing-valued


ADDED_IN = {
    2: Additions(
        keys={
            "learn.unit_cell": lambda old: int(old.attrs["basis_unit_cell"]),
            "learn.states": 1,
            "learn.seed": 0,
            "learn.static": False,
            "learn.loss_limit": 0.02,
        },
        attributes={"held_out": "", "finding": ""},
        dimensions=("observable",),
        variables={
            "faithful": lambda old: old["loss"] <= 0.02,
            "centre_coefficient": lambda old: old["target_coefficient"].copy(),
            "held_out_loss": None,
            "coefficient_error": None,
            "flip_probability": None,
            "chi_squared": None,
            "measured": None,
            "measured_error": None,
            "predicted": None,
        },
    ),
    3: Additions(
        keys={
            "learn.per_step": False,
            "learn.centre": "target",
            "learn.noise": lambda old: "flips" if old.sizes["observable"] else None,
            "backend.refine": lambda old: False if _backend_of(old) == "mps" else None,
        },
        attributes={"refinement": "", "selection": ""},
        dimensions=("qubit", "misread", "channel"),
        variables=dict.fromkeys(
            (
                *("circuit_coefficient", "step_target_coefficient", "step_loss", "held_out_target_loss"),
                *("readout_error", "readout_error_bar", "noise_rate", "noise_rate_error"),
            )
        ),
    ),
    4: Additions(
        keys={}, attributes={"optimiser_memory": ""}, dimensions=(), variables={"step_miss": None, "step_fault": None}
    ),
}


def _backend_of(dataset: xr.Dataset) -> str:
    return str(tomllib.loads(dataset.attrs["run_file"])["backend"]["kind"])


def added_after(version: int) -> set[str]:
    """The variables that a file of this version does not have."""
    return {name for later, additions in ADDED_IN.items() if later > version for name in additions.variables}


def migrate(dataset: xr.Dataset) -> xr.Dataset:
    for version in range(int(dataset.attrs.get("format_version", FORMAT_VERSION)) + 1, FORMAT_VERSION + 1):
        dataset = _with(ADDED_IN[version], dataset).assign_attrs(format_version=version)
    return dataset


def _with(additions: Additions, old: xr.Dataset) -> xr.Dataset:
    settings = tomllib.loads(old.attrs["run_file"])
    for dotted, value in additions.keys.items():
        section, _, key = dotted.partition(".")
        if (then := value(old) if callable(value) else value) is not None:
            settings[section].setdefault(key, then)
    new = old.assign_coords({name: np.array([], dtype=SOURCE_DIMENSIONS[name]) for name in additions.dimensions})
    for name, derive in additions.variables.items():
        if derive is None:
            new[name] = ("step", *VARIABLES[name].dimensions), blank(name, new.sizes, (new.sizes["step"],))
        else:
            new[name] = derive(old)
        new[name].attrs = {"long_name": VARIABLES[name].meaning if name in VARIABLES else BY_TERM[name]}
    return new.assign_attrs(additions.attributes, run_file=tomli_w.dumps(settings))
