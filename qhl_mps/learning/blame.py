"""Which key of the backend keeps a fit from being trusted, and whether `refine` may tighten it.

The fit's states are made again with each key alone made stricter. The key to blame is the one that brings them
nearest to those for which all are. How far each moves them would not tell: any change gives the errors of the time
steps a new pattern, which then looks like an error of that key.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..common.memory import memory_available
from ..common.threads import parallel_map
from ..protocols.experiment import Experiment
from ..protocols.trajectory import Step
from .costs import memory_of
from .source import Judgement, Row, RowSource


class Blame(NamedTuple):
    words: str
    tighter: Experiment | None = None  # with which to try again


def blame(source: RowSource, step: Step, verdicts: Sequence[Row], judgement: Judgement) -> Blame:
    """For a fit that ends at this step."""
    experiment, backend = source.problem.experiment, source.problem.experiment.backend_in_use
    where = f"At step {step.index} (t = {step.time:.4g})"
    if not all(math.isfinite(row["loss_error"]) for row in verdicts):  # a solver has failed, and has said so
        return Blame(f"{where} no one key is to blame. {backend.advice}")

    errors = _errors_left(judgement, list(backend.accuracy_keys))
    key = min(errors, key=errors.__getitem__)
    cause = f"{where} the error came mostly from backend.{key} = {getattr(backend, key):.4g}"
    if obstacle := _obstacle(source, key):
        return Blame(f"{cause}, {obstacle}. {backend.accuracy_keys[key]}")
    tighter = experiment.with_tighter(key)
    assert tighter is not None
    return Blame(f"{cause}, so it is {getattr(tighter.backend_in_use, key):.4g} from that step on", tighter)


def _errors_left(judgement: Judgement, keys: Sequence[str]) -> dict[str, float]:
    """By the one key that was made stricter."""
    *by_key, best = parallel_map(judgement.states_with, [*keys, None])
    return {key: sum(map(judgement.simulator.loss, states, best)) for key, states in zip(keys, by_key, strict=True)}


def _obstacle(source: RowSource, key: str) -> str:
    """Why the key cannot be tightened; empty if it can."""
    experiment = source.problem.experiment
    if experiment.is_given(key):
        return "which you gave"
    if (tighter := experiment.with_tighter(key)) is None:
        return "which is as far as refine goes" if experiment.backend.settings()["refine"] else "and refine is off"
    if memory_of(replace(source.problem, experiment=tighter), type(source)) > memory_available():
        return "and there is not the memory for more"
    return ""
