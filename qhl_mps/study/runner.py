"""Run a problem step by step, saving as it goes.

The checkpoint is the result file itself, marked incomplete. It holds no states: a resumed run replays the recorded
steps, which is quick beside choosing and fitting them, and gives the same states again.
"""

import json
import os
import sys
import time
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w

from ..common.errors import InputError
from ..common.progress import progress_bar, someone_is_watching
from ..common.storage import exclusive, if_the_disk_fills, refuse_existing, write_atomically
from ..common.threads import limited_blas
from ..learning.attempts import learn_until_trusted
from ..learning.learner import Learner, Report, describe_step
from ..learning.problem import Problem
from ..learning.resuming import as_begun
from ..protocols.trajectory import Step, steps_without_states, time_loop
from ..results import resultfile
from ..results.result import Result, load
from .documents import as_document, read_document
from .resources import require_memory
from .runfile import build, override
from .sources import source_for

# What may grow when a run is resumed.
_EXTENT = {"steps", "t_max", "at"}
_LISTS = {"taus", "times", "sha256"}

# Each save writes the whole file. After the first few, saving may take this share of the time spent working.
_FREE_SAVES, _SAVING_SHARE = 12, 0.2


class _Checkpoints:
    """Saves a learner's rows after every step and fit, unless these come faster than a file can be written."""

    def __init__(self, output: Path | None) -> None:
        self.output, self.encode = output, resultfile.Reencoder()
        self.began, self.spent, self.count = time.monotonic(), 0.0, 0
        self.unsaved: Learner | None = None

    def offer(self, learner: Learner) -> None:
        self.unsaved = learner
        worked = time.monotonic() - self.began - self.spent
        if self.count < _FREE_SAVES or self.spent <= _SAVING_SHARE * worked:
            self.flush()

    def flush(self) -> None:
        learner, self.unsaved = self.unsaved, None
        if learner is not None and self.output is not None:
            began = time.monotonic()
            self.write(learner.result(complete=False))
            self.spent, self.count = self.spent + time.monotonic() - began, self.count + 1

    def write(self, result: Result) -> None:
        if self.output is not None:
            write_atomically(self.output, self.encode(result.dataset))


def compute(
    problem: Problem, earlier: Result | None = None, output: Path | None = None, progress: Report | None = None
) -> Result:
    """With an `output`, checkpoints are written there, and in the end the result."""
    checkpoints, report = _Checkpoints(output), progress or (lambda step, row: None)
    with limited_blas():
        try:
            result = learn_until_trusted(
                problem, source_for(problem), _steps_for, earlier, save=checkpoints.offer, report=report
            )
        except BaseException:
            checkpoints.flush()
            raise
    checkpoints.write(result)
    return result


def _steps_for(learner: Learner) -> Iterator[Step]:
    experiment = learner.problem.experiment
    if not learner.problem.follows_the_state:
        return steps_without_states(experiment, experiment.stop)
    past = [(float(row["tau"]), json.loads(row["rule_memory"])) for row in learner.rows[1:]]
    return time_loop(experiment, learner.source.simulator, past)


def execute(
    problem: Problem, output: Path, *, resume: bool = False, force: bool = False, progress: Report | None = None
) -> Result:
    if resume and force:
        raise InputError("--resume keeps the earlier output and --force replaces it; give one of them")
    with exclusive(output), if_the_disk_fills("continue with --resume"):
        earlier = load(output) if resume and output.exists() else None
        if earlier is not None:
            problem = as_begun(problem, earlier.settings)
            _require_continuation(problem, earlier, output)
            if earlier.complete and not changed_settings(earlier, problem):
                return earlier
        elif not force:
            refuse_existing(output, "pass --resume to continue it, or --force to replace it")
        require_memory(problem)
        return compute(problem, earlier, output, progress)


def changed_settings(earlier: Result, problem: Problem, growth_allowed: bool = False) -> list[str]:
    """How the problem, `as_begun`, differs from an earlier result's. Files are compared by their contents."""
    before, changes = earlier.settings, []
    for section, table in tomllib.loads(tomli_w.dumps(problem.settings())).items():
        for key in sorted({*table, *before[section]} - {"file", "files"}):
            old, new = before[section].get(key, "unset"), table.get(key, "unset")
            is_longer = key in _LISTS and isinstance(old, list) and isinstance(new, list) and new[: len(old)] == old
            if old != new and not (growth_allowed and (is_longer or key in _EXTENT)):
                changes.append(f"{section}.{key} was {old!s:.120} and is now {new!s:.120}")
    return changes


def _require_continuation(problem: Problem, earlier: Result, output: Path) -> None:
    differences = changed_settings(earlier, problem, growth_allowed=True)
    fitted, times = earlier.fitted_steps, earlier["time"].values
    if fitted != [step for step in range(max(fitted, default=0) + 1) if problem.fits(step)]:
        differences.append("learn.at has changed among the steps already fitted")
    if len(times) > 1 and problem.experiment.stop.reached(len(times) - 2, times[-2]):
        differences.append(f"it already has {len(times) - 1} steps, to t = {times[-1]:.4g}, more than now asked for")
    if differences:
        raise InputError(f"cannot resume {output}: {'; '.join(differences)}")


@contextmanager
def progress_report(problem: Problem, *, bar: bool, log: bool = False) -> Iterator[Report]:
    """A bar if someone is watching; else, with `log`, one line for each step."""
    if log and not someone_is_watching():
        yield lambda step, row: print(describe_step(step, row), file=sys.stderr, flush=True)
        return
    with progress_bar(bar) as show:
        yield lambda step, row: show(problem.experiment.share_done(step, row["time"]), describe_step(step, row))


def solve(problem: Problem, output: str | os.PathLike[str] | None, resume: bool, force: bool, progress: bool) -> Result:
    """For the library: with checkpoints if there is an `output`, and else in memory."""
    if output is None and (resume or force):
        raise InputError("resume and force need an output")
    with progress_report(problem, bar=progress) as report:
        if output is not None:
            return execute(problem, Path(output), resume=resume, force=force, progress=report)
        require_memory(problem)
        return compute(problem, progress=report)


def run(
    file: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    preset: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = True,
) -> Result:
    """Evolve and learn as `qhl-mps run` does, with checkpoints.

    Args:
        file: The path of a run file, or its tables as a dict, such as `result.settings`.
        output: Where to save the run as it goes. Without it nothing is saved.
        preset: The name of a built-in run file, in place of `file`.
        overrides: Values by "section.key".
        resume: Continue or extend the output, if there is one.
        force: Replace the output.
        progress: Show a bar during long work, in a terminal or a notebook.

    Examples:
        >>> qhl.run(preset="paper", overrides={"model.sites": 6, "protocol.steps": 2}).fitted_steps
        [1, 2]
    """
    if isinstance(file, Mapping) and preset is None:
        document = as_document(dict(file), Path())
    else:
        document = read_document(None if file is None else Path(str(file)), preset)
    return solve(build(override(document, overrides or {})), output, resume, force, progress)
