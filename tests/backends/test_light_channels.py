"""Leaving an MPO's lightest channels out of the lightest Krylov vectors."""

import dense
import numpy as np
import pytest
from cases import chiral, near_target, relative
from hypothesis import given, settings
from hypothesis import strategies as st

import qhl_mps as qhl
from qhl_mps.backends.tensor.finite.channels import ranked
from qhl_mps.backends.tensor.kernels import LocalHamiltonian, sparse_operator
from qhl_mps.operators.ansatz import basis_ansatz
from qhl_mps.operators.mpo import FINISHED, NOT_STARTED, layout_of


def mpo_of(model, basis, coefficients):
    ansatz = basis_ansatz(model.chain, basis)
    return layout_of(ansatz).tensors(layout_of(ansatz).weights(ansatz.at(coefficients).amplitudes))


def as_matrix(tensors):
    by_channel = tensors[0][NOT_STARTED]
    for tensor in tensors[1:]:
        size = 2 * by_channel.shape[1]
        by_channel = np.einsum("aij,abst->bisjt", by_channel, tensor).reshape(-1, size, size)
    return by_channel[FINISHED]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), share_kept=st.floats(0.05, 1))
def test_ranking_keeps_the_operator_and_knows_what_each_tail_weighs(seed, share_kept):
    model, basis, bond = chiral(6, "open"), qhl.pauli_basis(4, mirror=False, gaps=True), 3
    is_kept = np.random.default_rng(seed).random(len(basis)) < share_kept
    coefficients = near_target(model, basis, spread=0.05, seed=seed) * is_kept
    expected = dense.operator(dict(zip(basis.labels, coefficients, strict=True)), 6, "open")
    tensors, tails = ranked(mpo_of(model, basis, coefficients))
    assert relative(as_matrix(tensors), expected) < 1e-13
    assert [len(tail) + 2 for tail in tails[:-1]] == [len(tensor) for tensor in tensors]
    assert all(tail.all() for tail in tails)
    for count, weight in enumerate(tails[bond], start=1):
        cut = [*tensors[: bond - 1], tensors[bond - 1][:, :-count], tensors[bond][:-count], *tensors[bond + 1 :]]
        assert np.linalg.norm(as_matrix(cut) - expected) / 2**3 == pytest.approx(weight)
    assert (np.diff(tails[bond] ** 2, 2) > -1e-12).all()


def hermitian(rng, count, size):
    """Each has a norm of 1, as a Pauli string has."""
    matrices = rng.normal(size=(count, size, size, 2)) @ [1, 1j]
    matrices += matrices.conj().transpose(0, 2, 1)
    return matrices / np.linalg.norm(matrices, 2, axis=(1, 2), keepdims=True)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("site", [1, 2], ids=["on a bond", "on a site"])
def test_the_exponential_keeps_its_tolerance_without_the_light_channels(site, dtype):
    rng, time, tolerance = np.random.default_rng(site), 0.1, 3e-5
    weights = np.array([5, 4, 1, 0.1, 0.03, 0.01, 0.003])
    lefts, rights = hermitian(rng, 7, 60), weights[:, None, None] * hermitian(rng, 7, 67)
    on_site = hermitian(rng, 7, 2) if site == 2 else np.ones((7, 1, 1))
    left, right = lefts.transpose(1, 0, 2).astype(dtype, order="C"), rights.astype(dtype)
    centre = rng.normal(size=(60, site, 67, 2)) @ [1, 1j]
    centre /= np.linalg.norm(centre)

    taylor_terms = [centre]
    for power in range(1, 15):
        channels = zip(lefts, on_site, rights, strict=True)
        image = sum(s @ np.tensordot(a, taylor_terms[-1], 1) @ b for a, s, b in channels)
        taylor_terms.append(image * -1j * time / power)

    def evolved(tails):
        if site == 1:
            return LocalHamiltonian.on_bond(left, right, tails).evolve(centre, time, tolerance)
        operator = sparse_operator(np.eye(7)[:, :, None, None] * on_site, dtype)
        return LocalHamiltonian(left, operator, right, tails, tails[:2]).evolve(centre, time, tolerance)

    rough, whole = evolved(np.sqrt(np.cumsum(weights[:1:-1] ** 2))), evolved(np.zeros(0))
    assert np.linalg.norm(rough - sum(taylor_terms)) < tolerance / 2
    assert np.linalg.norm(rough - whole) > tolerance / 100  # so channels were left out
