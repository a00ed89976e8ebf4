"""The loss of a Hamiltonian, for users who fit it in their own way."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..backends.interface import Evaluate, Evaluation
from ..common.arrays import Array
from ..common.errors import InputError, warn
from ..common.threads import limited_blas
from ..operators.ansatz import Ansatz, basis_ansatz
from ..operators.basis import Basis, checked_basis
from ..protocols.trajectory import DISCARDED_LIMIT, Record, Step, Trajectory, record_of


def _ansatz_on(record: Record, basis: Basis) -> Ansatz:
    if not record.experiment.rule.input_kind.holds_states:
        raise InputError("this loss compares two states, and a trajectory of shots holds only counts; use learn")
    checked_basis(basis).require_fit(record.experiment.model)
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
