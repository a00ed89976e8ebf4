"""The MPS gradient where fits start, on models that entangle faster than the paper's."""

from unittest import mock

import dense
import numpy as np
import pytest
from cases import relative
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import qhl_mps as qhl
from qhl_mps.backends.tensor import linalg
from qhl_mps.backends.tensor.accuracy import Accuracy
from qhl_mps.backends.tensor.finite.splitting import Splitter
from qhl_mps.operators.ansatz import place_terms
from qhl_mps.study.crosscheck import gradient_at_target
from qhl_mps.study.other_models import decoupled_legs, hubbard, schwinger


@pytest.mark.parametrize(
    ("build", "sites", "backend"),
    [
        (decoupled_legs, 16, qhl.MPS()),
        (hubbard, 16, qhl.MPS()),
        (schwinger, 14, qhl.MPS()),
        # At these bonds a chain counts as long, and the time steps' own error sets what is cut.
        (decoupled_legs, 16, qhl.MPS(max_bond=48)),
        (schwinger, 14, qhl.MPS(max_bond=24)),
    ],
)
@pytest.mark.slow
def test_the_gradient_is_within_three_thousandths(build, sites, backend):
    assert gradient_at_target(build(sites), backend).value < 3e-3


def test_a_starved_bond_fails_that_check():
    with pytest.warns(qhl.AccuracyWarning, match="max_bond"):
        assert not gradient_at_target(decoupled_legs(12), qhl.MPS(max_bond=14)).agrees


def test_the_schwinger_chain_is_what_its_docstring_says():
    sites, model = 6, schwinger(6, mass=0.7, coupling=0.3).model
    z = [np.diag(1 - 2.0 * (np.arange(2**sites) >> (sites - 1 - site) & 1)) for site in range(sites)]
    fields = np.cumsum([(z[site] + (-1) ** site * np.eye(2**sites)) / 2 for site in range(sites - 1)], axis=0)
    expected = dense.operator({"XX": 0.5, "YY": 0.5}, sites, "open") + 0.3 * (fields @ fields).sum(axis=0)
    expected = expected + sum(0.35 * (-1) ** site * z[site] for site in range(sites))
    start = np.random.default_rng(0).normal(size=2**sites) + 0j
    start /= np.linalg.norm(start)
    found = qhl.evolve(model, start, qhl.Fixed(0.02, order=4), steps=25, backend=qhl.Exact()).state(25)
    assert abs(np.vdot(expm(-0.5j * expected) @ start, found)) == pytest.approx(1, abs=1e-9)


def test_bonds_do_not_fill_with_the_errors_of_the_steps():
    """The exact state needs a bond of 4 at this cutoff."""
    layers = [{f"X@{o}": 0.25, f"ZX@{1 - o}": 0.25, f"XZ@{o}": 0.25, f"ZXZ@{1 - o}": 0.25} for o in (0, 1)]
    model, state = qhl.Model(24, "open", layers, unit_cell=2), qhl.pattern("01")
    simulator = qhl.MPS().simulator(model, state)
    assert simulator.propagate(simulator.prepare(state), place_terms(model.chain, model.terms), 1.0).bond <= 10


def with_schmidt_values(rng, values, rows):
    left, right = (np.linalg.qr(rng.normal(size=(size, size, 2)) @ [1, 1j])[0] for size in (rows, len(values)))
    return (left[:, : len(values)] * (values / np.linalg.norm(values))) @ right, left[:, len(values) :]


@given(seed=st.integers(0, 1000), decay=st.floats(0.05, 0.9), room=st.sampled_from([12, 24]), most=st.integers(4, 30))
def test_a_split_reports_what_it_loses_and_keeps_to_the_cutoff(seed, decay, room, most):
    rng = np.random.default_rng(seed)
    matrix, outside = with_schmidt_values(rng, decay ** np.arange(12), rows=24)
    split = Splitter(Accuracy(most, 1e-10, 0.2), 26).anew(matrix, 1e-3 * outside[:, :3], room)
    size = split.isometry.shape[1]
    assert size <= min(room, most)
    assert relative(split.isometry.conj().T @ split.isometry, np.eye(size)) < 1e-12
    lost = np.linalg.norm(matrix - split.isometry @ split.bond) ** 2
    assert split.truncated == pytest.approx(lost, rel=1e-6, abs=1e-20)
    assert lost <= 1e-10 or size == most


@pytest.mark.parametrize(
    ("rank", "channels", "noises", "is_cut"),
    [(10, 26, 0.5, False), (40, 26, 5, True), (40, 26, 20, False), (40, 5, 5, False), (40, 5, 0.9, True)],
)
def test_only_a_costly_bond_may_lose_more_than_the_noise_of_the_steps(rank, channels, noises, is_cut):
    values = np.append(np.full(rank, rank**-0.5), (noises * 1e-8) ** 0.5)
    matrix, outside = with_schmidt_values(np.random.default_rng(rank), values, rows=96)
    split = Splitter(Accuracy(64, 1e-10, 0.2, step_noise=1e-8), channels).anew(matrix, 0 * outside, room=96)
    assert split.isometry.shape[1] == rank + (not is_cut)


def test_a_direction_about_to_be_filled_goes_before_one_that_holds_only_noise():
    matrix, outside = with_schmidt_values(np.random.default_rng(0), np.array([1, 0.1, 1e-7, 1e-7]), rows=8)
    isometry = Splitter(Accuracy(3, 1e-10, 0.2), 26).anew(matrix, 1e-3 * outside[:, :1], room=8).isometry
    assert np.linalg.norm(isometry.conj().T @ outside[:, 0]) == pytest.approx(1)


@pytest.mark.parametrize("failure", [np.linalg.LinAlgError, [(np.full(2, np.nan), np.eye(2))]], ids=["raises", "NaN"])
def test_a_failing_eigensolver_falls_back_on_another_driver(failure):
    with mock.patch("numpy.linalg.eigh", side_effect=failure):
        values, vectors = linalg.eigh(np.array([[1, 2j], [-2j, 1]]))
    np.testing.assert_allclose((vectors * values) @ vectors.conj().T, [[1, 2j], [-2j, 1]], atol=1e-14)
