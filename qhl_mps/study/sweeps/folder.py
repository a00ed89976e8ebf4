"""Reading a sweep's folder, which holds one result for each point, and an index."""

import os
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...common.errors import InputError, warn
from ...results.result import Result, load
from ...results.summary import unfaithful
from ...results.variables import UNCONVERGED
from .index import INDEX, Entry, Values, file_name, fingerprint, read_index

_LABEL_LENGTH = 30


class _FinishedPoint(NamedTuple):
    entry: Entry
    result: Result
    settings: Values  # all of them, by "section.key"


def _finished(folder: Path) -> list[_FinishedPoint]:
    if not (folder / INDEX).is_file():
        raise InputError(f"{folder} is not the folder of a sweep: it has no {INDEX}")
    entries, points = read_index(folder), []
    for entry in entries:
        if (path := folder / file_name(entry.values)).exists():
            result = load(path)
            settings = {f"{name}.{key}": table[key] for name, table in result.settings.items() for key in table}
            points.append(_FinishedPoint(entry, result, settings))
    if not points:
        raise InputError(f"no point of the sweep in {folder} has finished")
    if len(points) < len(entries):
        warn(f"{len(entries) - len(points)} of the sweep's {len(entries)} points have no result, and are left out")
    return points


def _changed_between_sweeps(points: list[_FinishedPoint]) -> list[str]:
    """The settings that one run file held fixed, and another run file, swept into the same folder, set otherwise."""
    changed = []
    for key in dict.fromkeys(key for point in points for key in point.settings):
        by_run_file = defaultdict(set)
        for point in points:
            # A key that is absent belongs to another kind of backend or rule. Only a state has no `kind` to show that.
            if key in point.settings or key.startswith("state."):
                by_run_file[point.entry.base].add(str(point.settings.get(key)))
        is_fixed_somewhere = any(len(seen) == 1 for seen in by_run_file.values())
        if is_fixed_somewhere and len(set.union(*by_run_file.values())) > 1:
            changed.append(key)
    return changed


def _coordinates(points: list[_FinishedPoint]) -> list[Values]:
    """For each point, its value of every key that tells the points apart."""
    swept = [key for point in points for key in point.entry.values]
    keys = list(dict.fromkeys([*swept, *_changed_between_sweeps(points)]))
    known = (point.settings | point.entry.values for point in points)
    return [{key: values[key] for key in keys if key in values} for values in known]


def read_points(folder: Path) -> list[tuple[Values, Result]]:
    """The finished points, in the order in which they were first asked for."""
    points = _finished(folder)
    return [(values, point.result) for values, point in zip(_coordinates(points), points, strict=True)]


def label_of(values: Values) -> str:
    """Short, and different for different values."""
    names = [key.partition(".")[2] for key in values]
    return ", ".join(
        f"{name if names.count(name) == 1 else key} = {_shortened(str(value))}"
        for name, (key, value) in zip(names, values.items(), strict=True)
    )


def _shortened(text: str) -> str:
    text = text if text.isprintable() else repr(text)  # a newline or a tab would break the row
    return text if len(text) <= _LABEL_LENGTH else f"{text[: _LABEL_LENGTH - 9]}...{fingerprint(text)[:6]}"


def describe(folder: Path) -> str:
    """One line for each finished point."""
    lines = ["steps    time      loss  target_loss  untrusted  unconverged  unfaithful  point"]
    for values, result in read_points(folder):
        last = result.dataset.isel(step=(result.fitted_steps or [-1])[-1])
        lines.append(
            f"{result.dataset.sizes['step'] - 1:5d} {last['time'].item():7.4g} {last['loss'].item():9.2e} "
            f"{last['target_loss'].item():12.2e} {(~result['trusted'].values).sum():10d} "
            f"{np.isin(result['status'].values, UNCONVERGED).sum():12d} {unfaithful(result.dataset).sum():11d}  "
            f"{label_of(values)}"
        )
    return "\n".join(lines)


def load_sweep(folder: str | os.PathLike[str]) -> xr.Dataset:
    """Load all finished points of the sweeps in a folder as one dataset.

    Args:
        folder: The output of `qhl-mps sweep`.

    Returns:
        The variables of a result along a new dimension `point`, with a coordinate such as `protocol.energy_tol` for
        each key that varies. `file` names each point's own result. Shorter runs are padded: with NaN, with False,
        or with "" for text.

    Examples:
        >>> import subprocess, sys
        >>> keys = ["model.sites=4", "learn.support=2", "protocol.steps=1", "sweep.protocol.energy_tol=[0.02, 0.05]"]
        >>> command = [sys.executable, "-m", "qhl_mps"]
        >>> with open("job.toml", "w") as job:
        ...     _ = subprocess.run([*command, "init", "paper"], stdout=job)
        >>> _ = subprocess.run([*command, "sweep", "job.toml", "-o", "scan", "--serial", *(f"--set={k}" for k in keys)])
        >>> qhl.load_sweep("scan")["loss"].sel({"protocol.energy_tol": 0.02}).dims
        ('step',)
    """
    points = _finished(Path(folder))
    datasets = [point.result.dataset for point in points]
    blank: dict[str, Any] = {"b": False, "U": "", "O": ""}
    padding = {name: blank.get(data.dtype.kind, np.nan) for dataset in datasets for name, data in dataset.items()}
    combined = xr.concat(datasets, "point", join="outer", fill_value=padding, combine_attrs="drop_conflicts")
    terms = list(dict.fromkeys(label for dataset in datasets for label in dataset["term"].values))
    coordinates = _coordinates(points)
    keys = list(dict.fromkeys(key for values in coordinates for key in values))
    labels: dict[str, list[Any]] = {"file": [file_name(point.entry.values) for point in points]}
    for key in keys:
        column = [values.get(key, np.nan) for values in coordinates]
        labels[key] = column if all(isinstance(value, int | float) for value in column) else list(map(str, column))
    combined = combined.sel(term=terms).assign_coords({key: ("point", column) for key, column in labels.items()})
    return combined.set_xindex(keys)
