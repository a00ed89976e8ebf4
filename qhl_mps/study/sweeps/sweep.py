"""Run many variations of one run file into a folder."""

import functools
import itertools
import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...common import limits
from ...common.errors import InputError, quietly
from ...common.machine import cores_available
from ...common.memory import memory_available
from ...common.storage import exclusive, if_the_disk_fills, make_folder, write_atomically
from ...learning.problem import Problem
from ...learning.resuming import as_begun
from ...results import resultfile
from ...results.result import Result, load
from ...results.summary import notes
from ..documents import Document
from ..resources import memory_needed, require_memory
from ..runfile import build, override
from ..runner import changed_settings, compute
from .index import INDEX, Entry, Values, file_name, fingerprint, identity, read_index, write_index
from .workers import Outcomes, Tasks, keep_freed_memory, on_cluster, serially


def _dotted(table: Any) -> Values:
    """`protocol.tau = ...` and `"protocol.tau" = ...` are different TOML, and mean the same here."""
    if not isinstance(table, dict):
        raise InputError('sweep.points must be a list of tables, as in [{ "protocol.tau" = 0.1 }]')
    flat: Values = {}
    for key, value in table.items():
        nested = isinstance(value, dict) and "." not in key
        flat |= {f"{key}.{inner}".lower(): item for inner, item in value.items()} if nested else {key.lower(): value}
    return flat


def sweep_points(document: Document) -> list[Values]:
    """Each listed point, if there are any, with every combination of the keys that list values."""
    table = dict(document.get("sweep", {}))
    listed, axes = table.pop("points", [{}]), _dotted(table)
    for key, values in {"points": listed, **axes}.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep.{key} must be a list with at least one entry")
    limits.require_at_most("sweep", len(listed) * math.prod(map(len, axes.values())), limits.SWEEP_POINTS, " points")
    listed = [_dotted(point) for point in listed]
    if twice := next((key for point in listed for key in point if key in axes), None):
        raise InputError(f"sweep: {twice} is set both in points and by a list of values")
    if not axes and not any(listed):
        raise InputError(
            'the run file has nothing to sweep; add a [sweep] table such as "protocol.energy_tol" = [0.01, 0.02]'
        )
    return [
        point | dict(zip(axes, values, strict=True)) for point in listed for values in itertools.product(*axes.values())
    ]


def _compute_point(problem: Problem) -> Result:
    with quietly():  # the client reports them from the result
        return compute(problem)


def _on_worker(problem: Problem) -> Result:
    os.environ.setdefault("QHL_THREADS", "1")  # the cluster's processes already fill the cores
    keep_freed_memory()
    require_memory(problem)
    return _compute_point(problem)


def _local_workers(problems: list[Problem]) -> int:
    """One for each core, as far as memory allows."""
    fitting = int(memory_available() // max(map(memory_needed, problems)))
    return int(min(cores_available(), max(fitting, 1)))


def _outcomes(problems: dict[str, Problem], scheduler: str | None, workers: int | None, serial: bool) -> Outcomes:
    if serial or not problems:
        return serially({name: functools.partial(_compute_point, problem) for name, problem in problems.items()})
    count = min(workers or _local_workers(list(problems.values())), len(problems))
    # The partial also hides the problem from Dask, which would otherwise take its dataclasses apart.
    tasks: Tasks = {name: functools.partial(_on_worker, problem) for name, problem in problems.items()}
    return on_cluster(tasks, scheduler, count)


def _checked_problems(base: Document, points: list[Values], runs_here: bool) -> dict[str, Problem]:
    """The problem of each point, by the point's identity."""
    problems: dict[str, Problem] = {}
    for values in points:
        try:
            problem = build(override(base, values))
            if runs_here:
                require_memory(problem)
        except InputError as error:
            raise InputError(f"sweep point {json.dumps(values, default=str):.200}: {error}") from None
        if problems.setdefault(identity(values), problem) is not problem:
            raise InputError(f"sweep: the point {json.dumps(values):.200} appears twice")
    return problems


def _index_with(folder: Path, base: Document, points: list[Values]) -> dict[str, Entry]:
    """The folder's index with these points added, by identity. A known point keeps its spelling, and so its file."""
    index = {identity(entry.values): entry for entry in read_index(folder)} if (folder / INDEX).exists() else {}
    base_fingerprint = fingerprint(base)
    for values in points:
        key = identity(values)
        index[key] = Entry(index[key].values if key in index else values, base_fingerprint)
    return index


def run_sweep(
    document: Document,
    folder: Path,
    report: Callable[[str], None],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    serial: bool = False,
    force: bool = False,
) -> int:
    """Compute the points that have no result yet, or with `force` all of them. Returns how many failed."""
    if serial + (scheduler is not None) + (workers is not None) > 1:
        raise InputError("give only one of --serial, --workers and --scheduler")
    points = sweep_points(document)
    base = {section: table for section, table in document.items() if section != "sweep"}
    checked = _checked_problems(base, points, runs_here=scheduler is None)
    make_folder(folder)
    with exclusive(folder / INDEX), if_the_disk_fills("sweep again for the missing points"):
        index = _index_with(folder, base, points)
        problems = {file_name(index[key].values): problem for key, problem in checked.items()}
        todo = {name: problem for name, problem in problems.items() if force or not _is_done(folder / name, problem)}
        write_index(folder, list(index.values()))
        report(f"{len(points)} points: {len(points) - len(todo)} finished earlier and skipped, {len(todo)} to run")
        failures = 0
        for name, outcome in _outcomes(todo, scheduler, workers, serial):
            if isinstance(outcome, Result):
                write_atomically(folder / name, resultfile.encode(outcome.dataset))
                report("; ".join([f"done {name}", *notes(outcome.dataset)]))
            else:
                failures += 1
                report(f"FAILED {name}: {type(outcome).__name__}: {outcome}")
    return failures


def _is_done(path: Path, problem: Problem) -> bool:
    if not path.exists():
        return False
    earlier = load(path)
    if changes := changed_settings(earlier, as_begun(problem, earlier.settings)):
        raise InputError(f"{path} was run with other settings ({'; '.join(changes)}); pass --force to replace it")
    return earlier.complete
