import numpy as np
import pytest
from cases import relative

from qhl_mps.backends.exact.kernels import ROW_MULTIPLE, multiply_pair, multiply_plainly
from qhl_mps.backends.exact.lanczos import eigh_tridiagonal
from qhl_mps.backends.tensor.kernels import absorb, apply_operator, apply_operator_plainly, sparse_operator
from qhl_mps.common.errors import ComputationError


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(("bras", "kets", "width"), [(3, 5, 9), (5, 4, 7), (9, 6, 8), (13, 11, 67), (67, 40, 21)])
def test_absorbing_a_site_at_sizes_that_leave_a_remainder(bras, kets, width, dtype):
    rng = np.random.default_rng(bras)
    left, tensor, mpo = (
        rng.normal(size=shape) + 1j * rng.normal(size=shape)
        for shape in [(bras, 26, kets), (kets, 2, width), (26, 7, 2, 2)]
    )
    found = absorb(left.astype(dtype), tensor, sparse_operator(mpo, dtype))
    expected = np.einsum("bck,ktr,cdst->bsdr", left, tensor, mpo, optimize=True)
    assert relative(found.ravel(), expected.ravel()) < 30 * np.finfo(dtype).eps


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(("bras", "width"), [(3, 9), (4, 7), (4, 8), (7, 13), (17, 33)])
def test_the_vector_loop_of_an_mpo_equals_its_plain_twin(bras, width, dtype):
    rng = np.random.default_rng(bras * width)
    operator = sparse_operator(complex_normal(rng, 5, 7, 2, 2) * (rng.random((5, 7, 2, 2)) < 0.2), dtype)
    joined = complex_normal(rng, bras, 5 * 2 * width).astype(dtype)
    found, expected = np.full((2, bras, 2 * 7 * width), np.nan, dtype)
    apply_operator(operator, joined, width, found)
    apply_operator_plainly(operator, joined, width, expected)
    assert relative(found, expected) < 10 * np.finfo(dtype).eps


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("slots", [0, ROW_MULTIPLE, 5 * ROW_MULTIPLE])
def test_the_vector_loop_of_a_sparse_matrix_equals_its_plain_twin(slots, count):
    rng = np.random.default_rng(slots)
    kinds, columns = (rng.integers(limit, size=(37, slots), dtype=np.uint32) for limit in (11, 37))
    arguments = complex_normal(rng, 11), kinds, columns, rng.uniform(1, 3, 37), complex_normal(rng, count, 37)
    found, expected = np.full((2, count, 37), np.nan, complex)
    multiply_pair(*arguments, found)
    multiply_plainly(*arguments, expected)
    np.testing.assert_allclose(found, expected, atol=1e-12, equal_nan=False)


@pytest.mark.parametrize("size", [1, 2, 60])
def test_a_tridiagonal_matrix_is_diagonalised_and_left_as_it_was(size):
    diagonal, beside = np.random.default_rng(size).normal(size=(size, 2)).T  # neither is contiguous
    values, vectors = eigh_tridiagonal(diagonal, beside[1:])
    matrix = np.diag(diagonal) + np.diag(beside[1:], 1) + np.diag(beside[1:], -1)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix), atol=1e-13)
    np.testing.assert_allclose((vectors * values) @ vectors.T, matrix, atol=1e-13)


def test_a_tridiagonal_matrix_with_nan_is_refused():
    with pytest.raises(ComputationError, match="not finite"):
        eigh_tridiagonal(np.ones(3), np.array([1, np.nan]))
