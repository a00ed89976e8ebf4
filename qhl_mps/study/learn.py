"""The library's way into learning from a trajectory."""

import itertools
from collections.abc import Iterable, Sequence

from ..common.options import naming_unknown_keys
from ..common.progress import progress_bar
from ..common.threads import limited_blas
from ..learning.attempts import learn_until_trusted
from ..learning.learner import Learner, describe_step
from ..learning.options import LearnOptions
from ..learning.posing import pose
from ..learning.source import Row
from ..operators.basis import Basis, checked_basis
from ..protocols.trajectory import Step, Trajectory, record_of, time_loop
from ..results.result import Result
from .sources import source_for


@naming_unknown_keys
def learn(
    trajectory: Trajectory,
    basis: Basis | None = None,
    *,
    support: int | str | None = None,
    terms: Sequence[str] | None = None,
    gaps: bool = False,
    mirror: bool | None = None,
    unit_cell: int | None = None,
    edge_support: int | None = None,
    at: Sequence[int] | None = None,
    states: int | None = None,
    seed: int = 0,
    static: bool | None = None,
    per_step: bool = False,
    centre: str | None = None,
    penalty: float | None = None,
    loss_target: float | None = None,
    loss_limit: float = 0.02,
    tolerance: float = 0.02,
    optimizer: str = "bfgs",
    max_evaluations: int | None = None,
    window: int | None = None,
    noise: str | None = None,
    progress: bool = True,
) -> Result:
    """Find the H_eff whose evolution exp(-i t H_eff) gives the circuit's state, at each step.

    The loss is -ln F / sites, with F the squared overlap of the two states. No argument has a unit. The
    coefficients come out in the unit of the model's couplings.

    Args:
        trajectory: From `evolve`.
        basis: From `pauli_basis`. Without one, the next five arguments define it.
        support: The target's terms and all strings of up to this many sites; or "auto", to find the terms. By default
            it is 5, with the longer strings of the Trotter error too; for shots it is 2.
        terms: Or these labels.
        gaps: Admit the identity inside the strings.
        mirror: Tie each string to its mirror image. By default, if the circuit has that symmetry.
        unit_cell: The sites after which H_eff repeats. By default, as the circuit does.
        edge_support: Sites at each end of an open chain that get terms of their own: up to 4, and 0 for shots.
        at: The steps to fit; by default all.
        states: How many states to fit: the trajectory's own, and random product states that take the same steps.
            One, the default, asks what happened to that state. With `per_step`, all are random, and by default as
            many as the basis needs.
        seed: For those states, and for what is held out.
        static: Fit one H_eff to all the steps in `at`. By default, only for shots.
        per_step: Fit the Hamiltonian that each step applies to any state, and not the one that explains this state.
        centre: Where a fit starts and the penalty pulls: "circuit", the circuit's own Hamiltonian, or "target".
        penalty: The weight of t^2 |C - C_centre|^2 beside the loss: 1e-4, and 0 for shots and `per_step`.
        loss_target: A fit stops at this loss: 6.25e-6, and 1e-8 with several states or `static`. Snapshots are
            fitted on to a thousandth of the target's loss.
        loss_limit: A fit with a higher loss is not `faithful`.
        tolerance: A fit has converged when less than this share is left to gain.
        optimizer: "bfgs" or "adam".
        max_evaluations: Of the gradient, in one fit: 300, and 5000 for Adam.
        window: For shots, the number of neighbouring sites whose outcomes are taken together: 4.
        noise: For shots, what is fitted beside H_eff: "device", the usual kinds of noise, or only "flips" of bits.
        progress: Show a bar during long work, in a terminal or a notebook. A pipe never gets one.

    Examples:
        >>> trajectory = qhl.evolve(qhl.ising(6), qhl.tilted(1.0), qhl.Fixed(0.2), steps=3, backend=qhl.Exact())
        >>> result = qhl.learn(trajectory, support=3)
        >>> bool(result["loss"][-1] < result["target_loss"][-1] / 10)
        True
    """
    keys = {key: value for key, value in locals().items() if key in LearnOptions.model_fields and value is not None}
    if gaps is False:
        del keys["gaps"]
    experiment, _, steps = record_of(trajectory)
    problem = pose(experiment, LearnOptions(**keys), basis if basis is None else checked_basis(basis))

    def steps_for(learner: Learner) -> Iterable[Step]:
        """Under a tighter backend the same steps are taken again."""
        if not learner.problem.experiment.tightened_keys:
            return steps
        past = [(step.tau, step.memory) for step in steps[1:]]
        return itertools.islice(time_loop(learner.problem.experiment, learner.source.simulator, past), len(steps))

    with limited_blas(), progress_bar(progress) as show:

        def report(step: int, row: Row) -> None:
            show(step / len(steps), describe_step(step, row))

        return learn_until_trusted(problem, source_for(problem), steps_for, report=report)
