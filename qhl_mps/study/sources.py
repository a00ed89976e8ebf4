"""Which source gives the rows of a problem's result."""

from ..counts.source import ShotSource
from ..learning.problem import Problem
from ..learning.source import RowSource
from ..learning.states.source import StateSource
from ..learning.steps.source import StepSource


def source_for(problem: Problem) -> type[RowSource]:
    if not problem.kind.holds_states:
        return ShotSource
    return StepSource if problem.options.per_step else StateSource
