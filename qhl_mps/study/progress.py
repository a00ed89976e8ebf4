"""A progress bar on a terminal, and one plain line for each step elsewhere."""

import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import rich.console
import rich.progress

from ..protocols.trajectory import Experiment
from .runner import Progress


def _describe(step: int, row: Mapping[str, Any]) -> str:
    loss = "-" if math.isnan(row["loss"]) else f"{row['loss']:.2e}"
    flag = "" if row["trusted"] else "  UNTRUSTED"
    return (
        f"step {step}  time {row['time']:.3f}  loss {loss}  bond {row['bond_dimension'] or '-'}  {row['status']}{flag}"
    )


@contextmanager
def progress_display(experiment: Experiment) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield lambda step, row: print(_describe(step, row), file=sys.stderr, flush=True)
        return
    steps, t_max = experiment.stop.steps or experiment.rule.step_count(), experiment.stop.t_max
    columns = rich.progress.BarColumn(24), rich.progress.TimeElapsedColumn(), "{task.description}"
    with rich.progress.Progress(*columns, console=rich.console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=1)

        def update(step: int, row: Mapping[str, Any]) -> None:
            done = max(step / (steps or math.inf), row["time"] / (t_max or math.inf))
            bar.update(task, completed=done, description=_describe(step, row))

        yield update
