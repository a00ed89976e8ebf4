import numpy as np
import pytest
from cases import relative

from qhl_mps.backends.tensor.kernels import absorb, sparse_operator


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
