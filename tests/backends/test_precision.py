"""Mixed precision and rough gradients against statevectors and closed forms."""

import functools

import numpy as np
import pytest
from cases import TILTED, brickwork, chiral, near_target, plain_basis, relative

import qhl_mps as qhl
from qhl_mps.backends.exact.metric import StateMetric
from qhl_mps.operators.ansatz import basis_ansatz

MIXED = qhl.MPS(cutoff=1e-11, dt=0.1, precision="mixed")


@pytest.mark.parametrize(
    ("model", "exact_model", "state"),
    [
        (chiral(9, "open"), chiral(9, "open"), qhl.tilted(0.4)),
        (brickwork(8, "periodic"), brickwork(8, "periodic"), qhl.pattern("01")),
        (brickwork("inf"), brickwork(18, "periodic"), qhl.pattern("01")),
    ],
    ids=["open", "ring", "infinite"],
)
def test_mixed_precision_matches_exact(model, exact_model, state):
    basis = plain_basis(model)
    mixed, exact = (
        qhl.loss_and_gradient(
            qhl.evolve(on, state, qhl.Schedule([0.1, 0.2]), backend=by), basis, near_target(on, basis)
        )
        for on, by in ((model, MIXED), (exact_model, qhl.Exact()))
    )
    assert mixed[0] == pytest.approx(exact[0], abs=1e-7)
    assert relative(mixed[1], exact[1]) < 1e-3


def test_a_small_loss_on_a_long_chain_matches_its_closed_form():
    model, excess, time = qhl.Model(300, "open", [{"X": 1.0}]), 1e-3, 0.5
    trajectory = qhl.evolve(model, qhl.tilted(0.7), qhl.Fixed(time), steps=1, backend=MIXED)
    loss, _ = qhl.loss_and_gradient(trajectory, qhl.pauli_basis(terms=["X"]), [1 + excess])
    assert loss == pytest.approx(-np.log1p(-((np.cos(1.4) * np.sin(excess * time)) ** 2)), rel=5e-3)


def test_precision_is_double_unless_asked_and_is_recorded():
    for backend, expected in ((qhl.MPS(), "double"), (qhl.MPS(precision="Mixed"), "mixed")):
        result = qhl.learn(qhl.evolve(qhl.ising(4), TILTED, qhl.Fixed(0.1), steps=1, backend=backend), support=2, at=[])
        assert result.settings["backend"]["precision"] == expected


def test_a_cutoff_that_mixed_precision_cannot_honour_is_refused():
    with pytest.raises(qhl.InputError, match=r"backend\.cutoff = 1e-13 .*double"):
        qhl.MPS(cutoff=1e-13, precision="mixed")


def test_a_long_chains_energy_costs_mixed_precision_no_digits():
    """The field is diagonal in the state, so it adds only to the energy that the environments carry."""
    model, basis = qhl.Model(1500, "open", [{"Z": 1.0}]), qhl.pauli_basis(terms=["Z"])
    simulator = qhl.MPS(max_bond=2, precision="mixed").simulator(model, qhl.pattern("0"))
    hamiltonian = basis_ansatz(model.chain, basis).at(np.array([1.01]))
    evolved = simulator.propagate(simulator.prepare(qhl.pattern("0")), hamiltonian, 0.5)
    amplitude = functools.reduce(np.matmul, (tensor[:, 0] for tensor in evolved.tensors)).item()
    assert amplitude == pytest.approx(np.exp(-0.5j * 1515), abs=2e-4)


@pytest.mark.parametrize("model", [chiral(9, "open"), brickwork("inf")], ids=["open", "infinite"])
@pytest.mark.parametrize(("cutoff", "is_coarser"), [(1e-10, True), (1e-13, False)])
def test_a_fit_keeps_its_loss_in_double_precision_and_its_gradient_to_four_digits(model, cutoff, is_coarser):
    basis = plain_basis(model)
    trajectory = qhl.evolve(model, qhl.tilted(0.4), qhl.Fixed(0.15), steps=2, backend=qhl.MPS(cutoff=cutoff))
    simulator, (first, *_, last) = trajectory._simulator, trajectory._steps
    arguments = basis_ansatz(simulator.chain, basis), first.state, last.state, last.time
    found, expected = (
        objective(*arguments)(near_target(model, basis))
        for objective in (simulator.single_precision_objective, simulator.objective)
    )
    assert found.loss == expected.loss and relative(found.gradient, expected.gradient) < 1e-4
    assert np.array_equal(found.gradient, expected.gradient) != is_coarser


def test_a_rough_gradient_feigns_no_more_than_the_harmless_gain():
    """A large basis with a weak penalty is the worst case: it can follow nearly any error of the state."""
    model, basis, state, harmless = qhl.ising(10, boundary="open"), qhl.pauli_basis(5), qhl.tilted(0.4), 1e-4
    trajectory, exact = (qhl.evolve(model, state, qhl.Fixed(0.2), 3, backend=by) for by in (qhl.MPS(), qhl.Exact()))
    simulator, (first, *_, last) = trajectory._simulator, trajectory._steps
    ansatz, point = basis_ansatz(model.chain, basis), near_target(model, basis)
    rough, full = (
        on.objective(ansatz, first.state, last.state, last.time)(point)
        for on in (simulator.with_rough_gradients(harmless), simulator)
    )
    curvature = StateMetric(ansatz, state).at(point, last.time) / model.sites + 1e-6 * np.eye(len(point))
    errors = (found.gradient - qhl.loss_and_gradient(exact, basis, point)[1] for found in (rough, full))
    by_rough, by_full = (error @ np.linalg.solve(curvature, error) / 2 for error in errors)
    assert rough.loss == full.loss
    assert 10 * by_full < by_rough < 2 * harmless
