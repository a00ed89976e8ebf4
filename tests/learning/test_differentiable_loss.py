import dense
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from cases import TILTED, near_target, relative
from scipy.linalg import expm

import qhl_mps as qhl


def test_two_parameters_of_a_power_law_are_fitted_under_jit(backend):
    labels = ["X", "ZZ", "ZIZ", "ZIIZ"]

    def coefficients(strength, exponent):
        return jnp.concatenate([jnp.array([0.9]), strength / jnp.arange(1.0, 4.0) ** exponent])

    true = dense.operator({"X": 0.9} | {label: 0.7 / r**1.4 for r, label in enumerate(labels[1:], 1)}, 5, "open")
    snapshots = qhl.Snapshots([(0.6, expm(-0.6j * true) @ dense.tilted(0.6, 5))])
    on = backend.model_copy(update={"dt": 0.4} if backend.kind == "mps" else {})
    trajectory = qhl.evolve(qhl.ising(5), qhl.tilted(0.6), snapshots, backend=on)
    loss = qhl.differentiable_loss(trajectory, qhl.pauli_basis(terms=labels))

    def objective(parameters):
        return loss(coefficients(*parameters))

    with jax.enable_x64(True):
        value_and_grad, optimizer = jax.jit(jax.value_and_grad(objective)), optax.lbfgs(linesearch=None)
        parameters = jnp.array([0.6, 1.0])
        memory, update = optimizer.init(parameters), jax.jit(optimizer.update)
        for _ in range(14):
            change, memory = update(value_and_grad(parameters)[1], memory, parameters)
            parameters = optax.apply_updates(parameters, change)
    np.testing.assert_allclose(parameters, [0.7, 1.4], atol=1e-3)


@pytest.mark.parametrize("double", [False, True])
def test_every_transformation_gives_the_dense_values(double, backend):
    model, basis, start = qhl.ising(4), qhl.pauli_basis(2), dense.tilted(np.pi / 3, 4)
    loss = qhl.differentiable_loss(qhl.evolve(model, TILTED, qhl.Fixed(0.3), steps=2, backend=backend), basis, step=1)
    point = near_target(model, basis)
    value, gradient = dense.loss_and_gradient(model, basis, point, start, dense.circuit(model, start, [0.3]), 0.3)
    with jax.enable_x64(double):
        assert loss(point).dtype == ("float64" if double else "float32")
        assert float(jax.jit(loss)(point)) == pytest.approx(value, rel=1e-9 if double else 1e-4)
        for derive in (jax.grad(loss), jax.jit(jax.grad(loss)), lambda c: jax.vmap(jax.grad(loss))(c[None])[0]):
            assert relative(derive(jnp.asarray(point)), gradient) < 1e-4
    with pytest.raises(qhl.InputError, match="9 real numbers"):
        jax.jit(loss)(jnp.ones(3))


def test_learning_survives_jaxs_new_custom_vjp():
    model, basis = qhl.ising(4), qhl.pauli_basis(2)
    trajectory = qhl.evolve(model, TILTED, qhl.Fixed(0.3), steps=1)
    expected = qhl.loss_and_gradient(trajectory, basis, near_target(model, basis))
    jax.config.update("jax_custom_vjp3", True)
    try:
        found = qhl.loss_and_gradient(trajectory, basis, near_target(model, basis))
        own = jax.grad(qhl.differentiable_loss(trajectory, basis))(jnp.asarray(near_target(model, basis)))
    finally:
        jax.config.update("jax_custom_vjp3", False)
    assert found[0] == expected[0]
    np.testing.assert_array_equal(found[1], expected[1])
    assert relative(own, expected[1]) < 1e-4


@pytest.mark.parametrize(
    "twice",
    [
        jax.hessian,
        lambda loss: jax.jit(jax.hessian(loss)),
        lambda loss: jax.hessian(jax.jit(loss)),
        lambda loss: jax.jacrev(jax.grad(loss)),
        lambda loss: jax.grad(lambda point: jax.value_and_grad(loss)(point)[0]),
    ],
    ids=["hessian", "jit outside", "jit inside", "reverse twice", "through the value"],
)
def test_second_derivatives_are_refused_and_never_zero(twice):
    trajectory = qhl.evolve(qhl.ising(3), TILTED, qhl.Fixed(0.3), steps=1, backend=qhl.Exact())
    loss = qhl.differentiable_loss(trajectory, qhl.pauli_basis(terms=["X", "ZZ"]))
    with pytest.raises(TypeError, match="no second derivatives"):
        twice(loss)(jnp.array([-1.5, -0.8]))
