"""Run many variations of one run file, on dask.distributed or one after another.

A worker receives a whole problem and returns its result, so it needs no shared disk.
"""

import functools
import itertools
import json
import math
import os
import warnings
from asyncio import CancelledError
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import AccuracyWarning, InputError
from ..learning.problem import Problem
from ..results import resultfile
from ..results.result import Result, load
from ..results.summary import notes
from ..storage import exclusive, make_folder, write_atomically
from .documents import Document
from .memory import memory_available
from .resources import memory_needed, require_memory
from .runfile import build, override
from .runner import changed_settings, compute
from .sweep_folder import INDEX, Values, file_name, write_index

Outcomes = Iterator[tuple[str, Result | BaseException]]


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
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # the client reports them from the result
        return compute(problem)


def _on_worker(problem: Problem) -> Result:
    os.environ.setdefault("QHL_THREADS", "1")  # the cluster's processes already fill the cores
    require_memory(problem)
    return _compute_point(problem)


def _serially(problems: dict[str, Problem]) -> Outcomes:
    for name, problem in problems.items():
        try:
            yield name, _compute_point(problem)
        except Exception as error:
            yield name, error


def _on_cluster(problems: dict[str, Problem], scheduler: str | None, workers: int | None) -> Outcomes:
    import distributed
    from dask.system import CPU_COUNT

    with ExitStack() as stack:
        if scheduler is None:
            fitting = int(memory_available() // max(map(memory_needed, problems.values())))
            count = min(workers or min(CPU_COUNT, max(fitting, 1)), len(problems))
            options: dict[str, Any] = {
                "threads_per_worker": 1,
                "memory_limit": 0,
                "host": "127.0.0.1",
                "dashboard_address": None,
            }
            options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
            scheduler = stack.enter_context(distributed.LocalCluster(count, silence_logs=50, **options))
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=20, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler: cannot reach {scheduler}: {error}") from None
        # The partial hides the problem from Dask, which would otherwise take its dataclasses apart.
        names = {
            client.submit(functools.partial(_on_worker, problem), pure=False): name
            for name, problem in problems.items()
        }
        for future in distributed.as_completed(list(names), loop=client.loop):
            try:
                outcome = future.result()
            except (Exception, CancelledError) as error:
                outcome = error
            yield names.pop(future), outcome
            future.release()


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
    problems: dict[str, Problem] = {}
    for values in points:
        try:
            problem = build(override(base, values))
            if scheduler is None:
                require_memory(problem)
        except InputError as error:
            raise InputError(f"sweep point {json.dumps(values, default=str):.200}: {error}") from None
        if problems.setdefault(file_name(values), problem) is not problem:
            raise InputError(f"sweep: the point {json.dumps(values):.200} appears twice")
    make_folder(folder)
    with exclusive(folder / INDEX):
        todo = {name: problem for name, problem in problems.items() if force or not _is_done(folder / name, problem)}
        write_index(folder, points)
        report(f"{len(points)} points: {len(points) - len(todo)} finished earlier and skipped, {len(todo)} to run")
        failures = 0
        for name, outcome in _serially(todo) if serial or not todo else _on_cluster(todo, scheduler, workers):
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
    if changes := changed_settings(earlier, problem):
        raise InputError(f"{path} was run with other settings ({'; '.join(changes)}); pass --force to replace it")
    return earlier.complete
