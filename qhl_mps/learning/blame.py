"""Which key of the backend keeps a fit from being trusted, and whether `refine` may tighten it.

The error estimate is made once more for each key, with that key alone made stricter.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from ..memory import memory_available
from ..protocols.experiment import Experiment
from ..protocols.trajectory import Step
from ..threads import parallel_map
from .problem import Problem
from .resources import memory_needed
from .source import Verdicts


class Blame(NamedTuple):
    words: str
    tighter: Experiment | None = None  # with which to try again


def blame(problem: Problem, step: Step, verdicts: Verdicts) -> Blame:
    """For a fit that ends at this step. If a key that must stay spoils it already, tightening others is of no use."""
    experiment, backend = problem.experiment, problem.experiment.backend_in_use
    keys, where = list(backend.accuracy_keys), f"At step {step.index} (t = {step.time:.4g})"
    rows = dict(zip(keys, parallel_map(verdicts, keys), strict=True))
    errors = {key: sum(row["loss_error"] for row in rows[key]) for key in keys}
    if not math.isfinite(sum(errors.values())):  # a solver has failed, and has said so
        return Blame(f"{where} no one key is to blame. {backend.advice}")

    obstacles = {key: _obstacle(problem, key) for key in keys}
    spoilers = [key for key in keys if obstacles[key] and not all(row["trusted"] for row in rows[key])]
    key = max(spoilers or keys, key=errors.__getitem__)
    cause = f"{where} the error came mostly from backend.{key} = {getattr(backend, key):.4g}"
    if obstacles[key]:
        return Blame(f"{cause}, {obstacles[key]}. {backend.accuracy_keys[key]}")
    tighter = experiment.with_tighter(key)
    assert tighter is not None
    return Blame(f"{cause}, so it is {getattr(tighter.backend_in_use, key):.4g} from that step on", tighter)


def _obstacle(problem: Problem, key: str) -> str:
    """Why the key cannot be tightened; empty if it can."""
    experiment = problem.experiment
    if experiment.is_given(key):
        return "which you gave"
    if (tighter := experiment.with_tighter(key)) is None:
        return "which is as far as refine goes" if experiment.backend.settings()["refine"] else "and refine is off"
    if memory_needed(replace(problem, experiment=tighter)) > memory_available():
        return "and there is not the memory for more"
    return ""
