"""A sweep's folder: one result for each point, and an index that says which values each stands for."""

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError, warn
from ..inputs import read_text
from ..results.result import Result, load
from ..results.variables import UNCONVERGED
from ..storage import write_atomically

INDEX = "sweep.json"
_FORMAT, _FORMAT_VERSION = "qhl_mps sweep", 1

Values = dict[str, Any]


def file_name(values: Values) -> str:
    """Readable, safe on any file system, and the same wherever the point stands in the sweep."""
    readable = "_".join(f"{key.partition('.')[2]}={value}" for key, value in values.items())
    fingerprint = hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:10]
    return f"{re.sub(r'[^A-Za-z0-9=._-]+', '-', readable)[:80].strip('.-')}-{fingerprint}.nc"


def write_index(folder: Path, points: list[Values]) -> None:
    index = {"format": _FORMAT, "format_version": _FORMAT_VERSION, "points": points}
    write_atomically(folder / INDEX, json.dumps(index, indent=1).encode())


def read_points(folder: Path) -> list[tuple[Values, Result]]:
    """The finished points, in the order of the sweep."""
    if not (folder / INDEX).is_file():
        raise InputError(f"{folder} is not the folder of a sweep: it has no {INDEX}")
    text = read_text(folder / INDEX)
    try:
        index = json.loads(text)
        is_ours, is_newer = index["format"] == _FORMAT, index["format_version"] > _FORMAT_VERSION
        paths = [] if is_newer else [(values, folder / file_name(values)) for values in index["points"]]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        is_ours = False
    if not is_ours:
        raise InputError(f"{folder / INDEX} is damaged, or is not the index of a sweep")
    if is_newer:
        raise InputError(f"{folder / INDEX} has a newer format version than this release reads; upgrade qhl_mps")
    finished = [(values, load(path)) for values, path in paths if path.exists()]
    if not finished:
        raise InputError(f"no point of the sweep in {folder} has finished")
    if len(finished) < len(paths):
        warn(f"{len(paths) - len(finished)} of the sweep's {len(paths)} points have no result, and are left out")
    return finished


def label_of(values: Values) -> str:
    return ", ".join(f"{key.partition('.')[2]} = {value!s:.30}" for key, value in values.items())


def describe(folder: Path) -> str:
    """One line for each finished point."""
    lines = ["steps    time      loss  target_loss  untrusted  unconverged  point"]
    for values, result in read_points(folder):
        last = result.dataset.isel(step=(result.fitted_steps or [-1])[-1])
        lines.append(
            f"{result.dataset.sizes['step'] - 1:5d} {last['time'].item():7.3f} {last['loss'].item():9.2e} "
            f"{last['target_loss'].item():12.2e} {(~result['trusted'].values).sum():10d} "
            f"{np.isin(result['status'].values, UNCONVERGED).sum():12d}  {label_of(values)}"
        )
    return "\n".join(lines)


def load_sweep(folder: str | os.PathLike[str]) -> xr.Dataset:
    """All finished points along a dimension `point`, with a coordinate such as `protocol.energy_tol` for each key.

    Shorter runs are padded: with NaN, with False, or with "" for text. `file` names each point's own result.
    """
    points = read_points(Path(folder))
    datasets = [result.dataset for _, result in points]
    padding = {name: {"b": False, "U": "", "O": ""}.get(data.dtype.kind, np.nan) for name, data in datasets[0].items()}
    combined = xr.concat(datasets, "point", join="outer", fill_value=padding, combine_attrs="drop_conflicts")
    terms = list(dict.fromkeys(label for dataset in datasets for label in dataset["term"].values))
    keys = list(dict.fromkeys(key for values, _ in points for key in values))
    labels = {"file": [file_name(values) for values, _ in points]}
    for key in keys:
        section, _, name = key.partition(".")
        column = [values.get(key, result.settings[section].get(name, np.nan)) for values, result in points]
        labels[key] = column if all(isinstance(value, int | float) for value in column) else list(map(str, column))
    combined = combined.sel(term=terms).assign_coords({key: ("point", column) for key, column in labels.items()})
    return combined.set_xindex(keys)
