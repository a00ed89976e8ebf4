"""A whole run: choose the model, fit the steps, and go back with a tighter backend where a fit is not trusted.

Going back is the same as resuming from a checkpoint that ends before that fit. So it makes no difference to the
result whether the run was also interrupted.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

from ..common.errors import remark
from ..protocols.trajectory import Step
from ..results.result import Result
from .learner import Learner, Report, TryAgain
from .problem import Problem
from .resuming import as_begun
from .selection.prefit import prefit
from .source import RowSource


def learn_until_trusted(
    problem: Problem,
    source: type[RowSource],
    steps_for: Callable[[Learner], Iterable[Step]],
    earlier: Result | None = None,
    *,
    save: Callable[[Learner], None] = lambda learner: None,
    report: Report = lambda step, row: None,
) -> Result:
    """`steps_for` gives the steps from 0, on that learner's backend. Each key is tightened only so often."""
    while True:
        simulator = problem.experiment.simulator()
        settled = prefit(problem, source, simulator)
        learner = Learner(source(settled, simulator), earlier, save=save, report=report, may_retry=True)
        try:
            return learner.run(steps_for(learner))
        except TryAgain as request:
            remark(request.words)
            earlier = request.checkpoint
            problem = replace(as_begun(problem, earlier.settings), experiment=request.tighter)
