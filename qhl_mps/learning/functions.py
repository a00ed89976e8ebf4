"""The library's ways into learning: the whole loop, or just the loss."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..backends.interface import Evaluate, Evaluation
from ..common.arrays import Array
from ..common.errors import InputError, warn
from ..common.options import naming_unknown_keys
from ..common.progress import progress_bar
from ..common.threads import limited_blas
from ..operators.ansatz import Ansatz, basis_ansatz
from ..operators.basis import Basis
from ..protocols.trajectory import DISCARDED_LIMIT, Record, Step, Trajectory, record_of, time_loop
from ..results.result import Result
from .attempts import learn_until_trusted
from .input_kinds import input_kind
from .learner import Learner, describe_step
from .options import LearnOptions
from .problem import Problem
from .source import Row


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
    problem = Problem.pose(experiment, LearnOptions(**keys), basis if basis is None else _checked(basis))

    def steps_for(learner: Learner) -> Iterable[Step]:
        """Under a tighter backend the same steps are taken again."""
        if not learner.problem.experiment.tightened_keys:
            return steps
        past = [(step.tau, step.memory) for step in steps[1:]]
        return itertools.islice(time_loop(learner.problem.experiment, learner.source.simulator, past), len(steps))

    with limited_blas(), progress_bar(progress) as show:

        def report(step: int, row: Row) -> None:
            show(step / len(steps), describe_step(step, row))

        return learn_until_trusted(problem, steps_for, report=report)


def _checked(basis: Basis) -> Basis:
    if not isinstance(basis, Basis):
        raise InputError(f"basis must come from pauli_basis(...), not {basis!r:.60}")
    return basis


def _ansatz_on(record: Record, basis: Basis) -> Ansatz:
    if not input_kind(type(record.experiment.rule)).holds_states:
        raise InputError("this loss compares two states, and a trajectory of shots holds only counts; use learn")
    _checked(basis).require_fit(record.experiment.model)
    record.simulator.require_room(basis.support)
    return basis_ansatz(record.simulator.chain, basis)


def loss_and_gradient(
    trajectory: Trajectory, basis: Basis, coefficients: Sequence[float] | Array, step: int = -1
) -> tuple[float, Array]:
    """The loss of H = sum of coefficients * terms, and its gradient. There is no penalty, and no edge terms.

    Args:
        trajectory: From `evolve`.
        basis: From `pauli_basis`.
        coefficients: In the order of `basis.labels`, and the unit of the model's couplings.
        step: The step whose state H is to reach.

    Examples:
        >>> trajectory = qhl.evolve(qhl.Model(4, "open", [{"X": 1.0}]), qhl.pattern("0"), qhl.Fixed(0.5), steps=1)
        >>> loss, gradient = qhl.loss_and_gradient(trajectory, qhl.pauli_basis(terms=["X"]), [1.2])
        >>> round(loss, 3), gradient.round(3)
        (0.01, array([0.1]))
    """
    record = record_of(trajectory)
    ansatz, simulator, reached = _ansatz_on(record, basis), record.simulator, record.step(step)
    values = np.asarray(coefficients)
    if values.shape != (len(basis),) or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"coefficients must be {len(basis)} finite real numbers, in the order of basis.labels")
    with limited_blas():
        found = _warning_of_trouble(simulator.objective, record, ansatz, reached)(values.astype(float))
    return found.loss, found.gradient


def differentiable_loss(trajectory: Trajectory, basis: Basis, step: int = -1) -> Callable[[Any], Any]:
    """The loss of `loss_and_gradient` as a jax function of the coefficients, for `jax.grad`, `jit` and `vmap`.

    With it you can parametrise H in your own way, and use any optax optimiser. It has first derivatives, in reverse
    mode. It computes in double precision, and answers in the precision of its argument.

    Args:
        trajectory: From `evolve`.
        basis: From `pauli_basis`.
        step: The step whose state H is to reach.

    Examples:
        >>> import jax
        >>> trajectory = qhl.evolve(qhl.Model(4, "open", [{"X": 1.0}]), qhl.pattern("0"), qhl.Fixed(0.5), steps=1)
        >>> loss = qhl.differentiable_loss(trajectory, qhl.pauli_basis(terms=["X"]))
        >>> round(float(jax.jit(jax.grad(lambda field: loss([field])))(1.2)), 3)
        0.1
    """
    import jax.numpy as jnp  # here, so that `learn` need not wait for it

    from ..backends.reverse_rule import with_reverse_rule

    record = record_of(trajectory)
    ansatz, reached = _ansatz_on(record, basis), record.step(step)
    rule = with_reverse_rule(_warning_of_trouble(record.simulator.objective_without_jax, record, ansatz, reached))

    def loss(coefficients: Any) -> Any:
        values = jnp.asarray(coefficients)
        if values.shape != (len(basis),) or jnp.iscomplexobj(values):
            raise InputError(f"coefficients must be {len(basis)} real numbers, in the order of basis.labels")
        return rule(values.astype(jnp.result_type(values, jnp.float32)))

    return loss


def _warning_of_trouble(objective: Callable[..., Evaluate], record: Record, ansatz: Ansatz, step: Step) -> Evaluate:
    evaluate = objective(ansatz, record.step(0).state, step.state, step.time)

    def checked(coefficients: Array) -> Evaluation:
        if not np.isfinite(coefficients).all():  # the user's optimiser has diverged
            return Evaluation(math.nan, coefficients * math.nan, step.state)
        if not step.time:
            return Evaluation(0.0, np.zeros(ansatz.size), step.state)
        found = evaluate(coefficients)
        if not (math.isfinite(found.loss) and np.isfinite(found.gradient).all()):
            warn("the two states are orthogonal, so the loss is infinite and has no gradient")
        elif found.state.discarded > DISCARDED_LIMIT * record.simulator.chain.length:
            warn(f"truncation removed a weight of about {found.state.discarded:.1e} under H; raise max_bond")
        return found

    return checked
