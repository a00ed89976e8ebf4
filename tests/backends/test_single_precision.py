"""The single-precision evaluations that steer fits on the exact backend."""

import dense
import numpy as np
import pytest
from cases import TILTED, chiral, near_target, plain_basis, relative, twisted
from hypothesis import given, settings
from hypothesis import strategies as st

import qhl_mps as qhl
from qhl_mps.backends.exact import evolution, single_precision
from qhl_mps.operators.ansatz import basis_ansatz, edge_terms


def objectives(model, basis, state, steps, edges=()):
    trajectory = qhl.evolve(model, state, qhl.Fixed(0.2), steps=steps, backend=qhl.Exact())
    simulator, (first, *_, last) = trajectory._simulator, trajectory._steps
    arguments = basis_ansatz(simulator.chain, basis, edges), first.state, last.state, last.time
    return simulator.single_precision_objective(*arguments), simulator.objective(*arguments)


def test_against_dense_matrices():
    model = chiral(8, "open")
    basis, start = plain_basis(model), dense.tilted(0.7, 8)
    coefficients = near_target(model, basis)
    found = objectives(model, basis, qhl.tilted(0.7), steps=6)[0](coefficients)
    loss, gradient = dense.loss_and_gradient(
        model, basis, coefficients, start, dense.circuit(model, start, [0.2] * 6), 1.2
    )
    assert found.is_single_precision
    assert found.loss == pytest.approx(loss, rel=1e-4)
    assert relative(found.gradient, gradient) < 1e-4


@pytest.mark.parametrize(
    ("model", "basis", "state", "edges"),
    [
        (qhl.ising(12, "periodic"), qhl.pauli_basis(5), TILTED, ()),
        (qhl.ising(13, "periodic"), qhl.pauli_basis(4, gaps=True), TILTED, ()),
        (qhl.ising(12, "periodic"), qhl.pauli_basis(5), qhl.pattern("01"), ()),
        (chiral(11), qhl.pauli_basis(4, mirror=False, gaps=True), TILTED, ()),
        (twisted(12), qhl.pauli_basis(4, mirror=False, unit_cell=2), qhl.pattern("0+"), ()),
        (qhl.ising(9), qhl.pauli_basis(3), TILTED, edge_terms(4, mirror=False)),
    ],
    ids=["mirror", "odd", "staggered", "chiral", "cell", "edges"],
)
def test_every_symmetry_gives_the_full_result_to_a_few_digits(model, basis, state, edges):
    coefficients = np.append(near_target(model, basis, spread=0.003), np.linspace(-0.003, 0.005, len(edges)))
    found, expected = (evaluate(coefficients) for evaluate in objectives(model, basis, state, 15, edges))
    assert found.is_single_precision
    assert found.loss == pytest.approx(expected.loss, rel=1e-4)
    assert relative(found.gradient, expected.gradient) < 1e-3


@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), steps=st.integers(1, 25), capacity=st.sampled_from([60, 800]))
def test_times_that_need_several_expansions(seed, steps, capacity):
    model, basis = qhl.ising(12, "periodic"), qhl.pauli_basis(5)
    quick, full = objectives(model, basis, TILTED, steps)
    coefficients = near_target(model, basis, spread=0.002, seed=seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(single_precision, "krylov_capacity", lambda dimension: capacity)
        found = quick(coefficients)
    assert found.is_single_precision
    assert relative(found.gradient, full(coefficients).gradient) < 1e-3


def test_a_state_that_hardly_moves_gets_no_gradient_from_its_large_mean_values():
    model, basis = qhl.Model(16, "periodic", [{"X": 0.02}, {"ZZ": 1.0, "Z": 1.0}]), qhl.pauli_basis(4)
    coefficients = basis.target_coefficients(model)
    found, expected = (evaluate(coefficients) for evaluate in objectives(model, basis, qhl.pattern("0"), 60))
    assert found.is_single_precision
    assert relative(found.gradient, expected.gradient) < 2e-3


def test_a_loss_too_small_for_single_precision_is_taken_in_full():
    model, basis = qhl.Model(8, "open", [{"ZZ": 1.0, "Z": 0.3}]), qhl.pauli_basis(2)
    assert evolution.DENSE_DIMENSION < 2**8
    coefficients = near_target(model, basis, spread=1e-6)
    found, expected = (evaluate(coefficients) for evaluate in objectives(model, basis, TILTED, 3))
    assert (found.is_single_precision, found.loss) == (False, expected.loss)


def test_the_loss_that_is_reported_is_exact():
    model, basis = chiral(8, "open"), plain_basis(chiral(8))
    trajectory = qhl.evolve(model, qhl.tilted(0.7), qhl.Fixed(0.3), steps=4, backend=qhl.Exact())
    result = qhl.learn(trajectory, basis, at=[4], edge_support=0)
    states = trajectory.state(0), trajectory.state(4)
    expected = dense.loss_and_gradient(model, basis, result["coefficient"].values[4], *states, 1.2)[0]
    assert expected > 1e-5
    assert result["loss"].values[4] == pytest.approx(expected, abs=1e-13)


def test_the_error_of_rings_is_the_shift_on_larger_ones():
    trajectory = qhl.evolve(qhl.ising("inf"), TILTED, qhl.Fixed(0.35), steps=6, backend=qhl.Rings([10, 11]))
    result = qhl.learn(trajectory, support=4, at=[6], max_evaluations=3)
    larger = [qhl.validate(result, sites, backend=qhl.Exact())["loss"].values[6] for sites in (12, 13)]
    assert result["loss_error"].values[6] == pytest.approx(abs(larger - result["loss"].values[6]).max(), rel=1e-3)
