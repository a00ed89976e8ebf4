"""Run a problem step by step, saving as it goes.

The checkpoint is the result file itself, marked incomplete. It holds no states: a resumed run replays the recorded
steps, which is quick beside choosing and fitting them, and gives the same states again.
"""

import json
import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import InputError
from ..learning.learner import Learner
from ..learning.problem import Problem
from ..protocols.trajectory import march
from ..results import resultfile
from ..results.result import Result, load
from ..storage import exclusive, refuse_existing, write_atomically
from ..threads import limited_blas
from .documents import as_document, read_document
from .resources import require_memory
from .runfile import build, override

Progress = Callable[[int, Mapping[str, Any]], None]

# What may grow when a run is resumed.
_EXTENT = {"steps", "t_max", "at"}
_LISTS = {"taus", "times", "sha256"}


def compute(
    problem: Problem,
    earlier: Result | None = None,
    checkpoint: Callable[[Result], None] | None = None,
    progress: Progress | None = None,
) -> Result:
    experiment = problem.experiment
    simulator = experiment.backend.simulator(experiment.model, experiment.state)
    learner = Learner(problem, simulator, earlier)
    past = [(float(row["tau"]), json.loads(row["rule_memory"])) for row in learner.rows[1:]]

    def save() -> None:
        if checkpoint:
            checkpoint(learner.result(complete=False))

    with limited_blas():
        for step in march(experiment, simulator, past):
            learner.take(step, save)
            if progress:
                progress(step.index, learner.rows[step.index])
    return learner.result(complete=True)


def execute(
    problem: Problem, output: Path, *, resume: bool = False, force: bool = False, progress: Progress | None = None
) -> Result:
    if resume and force:
        raise InputError("--resume keeps the earlier output and --force replaces it; give one of them")
    require_memory(problem)
    with exclusive(output):
        earlier = load(output) if resume and output.exists() else None
        if earlier is not None:
            _require_continuation(problem, earlier, output)
            if earlier.complete and not changed_settings(earlier, problem):
                return earlier
        elif not force:
            refuse_existing(output, "pass --resume to continue it, or --force to replace it")
        reencode = resultfile.Reencoder()
        result = compute(
            problem, earlier, lambda partial: write_atomically(output, reencode(partial.dataset)), progress
        )
        write_atomically(output, resultfile.encode(result.dataset))
    return result


def changed_settings(earlier: Result, problem: Problem, growth_allowed: bool = False) -> list[str]:
    """How the problem differs from that of an earlier result. Files are compared by their contents."""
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


def run(
    file: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    preset: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    force: bool = False,
) -> Result:
    """Do what `qhl-mps run` does, for a run file, its tables as a dict, or a preset.

    `overrides` maps "section.key" to values. With an `output`, the run is saved there after every step and fit.
    """
    if isinstance(file, Mapping) and preset is None:
        document = as_document(dict(file), Path())
    else:
        document = read_document(None if file is None else Path(str(file)), preset)
    problem = build(override(document, overrides or {}))
    if output is not None:
        return execute(problem, Path(output), resume=resume, force=force)
    if resume or force:
        raise InputError("resume and force need an output")
    require_memory(problem)
    return compute(problem)
