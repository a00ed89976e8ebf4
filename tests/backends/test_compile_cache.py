import errno
import os
import subprocess
import sys
from unittest import mock

import numba
import numpy as np
import pytest
from numba.core import caching

from qhl_mps.backends.compiling import compiled


def first(values):
    return values[0]


first.__module__ = "qhl_mps.example"
REALS, INTEGERS = np.array([1.5]), np.array([7])


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def comes_from_disk():
    function = compiled(first)
    assert function(REALS) == 1.5
    return bool(function.stats.cache_hits)


def test_code_is_compiled_once(cache):
    assert [comes_from_disk(), comes_from_disk()] == [False, True]


def test_jobs_that_save_at_once_never_run_the_wrong_code(cache):
    """Both find the cache empty and take slot 1. One writes the index last, and the other the code."""
    compiled(first)(REALS)
    (index,) = cache.rglob("*.nbi")
    of_reals = index.read_bytes()
    index.unlink()
    compiled(first)(INTEGERS)
    index.write_bytes(of_reals)
    assert [comes_from_disk(), comes_from_disk()] == [False, True]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_file_cut_short_is_replaced(pattern, cache):
    comes_from_disk()
    (path,) = cache.rglob(pattern)
    path.write_bytes(path.read_bytes()[:40])
    assert [comes_from_disk(), comes_from_disk()] == [False, True]


def test_a_full_disk_only_costs_time(cache):
    with mock.patch("os.replace", side_effect=OSError(errno.EDQUOT, "quota exceeded")):
        assert not comes_from_disk()


def test_other_packages_keep_the_cache_of_numba(cache):
    assert type(numba.njit(cache=True)(lambda: 0)._cache) is caching.FunctionCache


NOTHING_WRITABLE = """
from unittest import mock
mock.patch("numba.core.caching._CacheLocator.ensure_cache_path", side_effect=PermissionError).start()
import qhl_mps.backends.tensor.finite.simulator
import quimb
assert quimb.core.threading_choose_num_blocks(8, 4, 1)
"""


def test_an_install_and_a_home_that_cannot_be_written():
    environment = os.environ | {"QUIMB_NUMBA_CACHE": "True"}
    run = subprocess.run([sys.executable, "-c", NOTHING_WRITABLE], capture_output=True, text=True, env=environment)
    assert run.returncode == 0, run.stderr
    assert run.stderr.count("NUMBA_CACHE_DIR") == 1


SPARED = """
import numba, numpy as np
from qhl_mps.backends.compiling import quimb_tensor
njit = numba.njit
decomp = quimb_tensor().decomp
assert numba.njit is njit and not decomp._similarity_compress_eig_numba.signatures
left, right = decomp.similarity_compress(np.diag([3.0, 1j, 2.0]), 2, method="eig")
assert np.allclose(left @ right, np.diag([1, 0, 1]))
"""


@pytest.mark.slow
def test_what_quimb_is_spared_from_compiling_still_works():
    run = subprocess.run([sys.executable, "-c", SPARED], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
