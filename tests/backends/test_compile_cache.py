import errno
import inspect
import os
import re
import runpy
import subprocess
import sys
import types
from unittest import mock

import numba
import numpy as np
import pytest
from cases import python
from numba.core import caching, dispatcher
from numba.np.ufunc import ufuncbuilder

from qhl_mps.backends import compiling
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


DAMAGED_AT_EVERY_PLACE = """
import pathlib, runpy, sys, types, numpy as np
from qhl_mps.backends.compiling import compiled

sys.modules["qhl_mps.example"] = types.ModuleType("qhl_mps.example")
first = runpy.run_path("example.py", run_name="qhl_mps.example")["first"]

def comes_from_disk():
    function = compiled(first)
    assert function(np.array([1.5])) == 1.5
    return bool(function.stats.cache_hits)

comes_from_disk()
(path,) = pathlib.Path().rglob("*.nbc")
whole = path.read_bytes()
for start in range(0, len(whole), 1024):
    block = whole[start : start + 256]  # small enough to lie wholly within the machine code of so short a function
    if any(block):
        path.write_bytes(whole[:start] + bytes(len(block)) + whole[start + len(block) :])
        print(comes_from_disk(), comes_from_disk())
path.write_bytes(whole)
assert comes_from_disk(), "the file would have been refused even without damage"
"""


def test_a_block_of_zeros_within_a_file_is_noticed(cache):
    """In a process of its own, which damaged machine code would crash."""
    (cache / "example.py").write_text(inspect.getsource(first))
    outcomes = python(DAMAGED_AT_EVERY_PLACE, cwd=cache, timeout=120).splitlines()
    assert set(outcomes) == {"False True"}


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


@pytest.mark.parametrize("name", ["IndexDataCacheFile", "_impl", "_source_stamp", "_cache_file", "filename_base"])
def test_a_numba_with_other_private_names_still_compiles(name, cache, monkeypatch, capsys):
    renamed = types.ModuleType(caching.__name__)
    exec(re.sub(rf"\b{name}\b", f"{name}_renamed", inspect.getsource(caching)), vars(renamed))
    assert name in inspect.getsource(caching)
    monkeypatch.setattr(numba.core, "caching", renamed)
    monkeypatch.setattr(dispatcher, "FunctionCache", renamed.FunctionCache)
    monkeypatch.setattr(ufuncbuilder, "FunctionCache", renamed.FunctionCache)
    monkeypatch.delitem(sys.modules, "qhl_mps.backends.disk_cache", raising=False)

    imported_anew = runpy.run_path(compiling.__file__, run_name=compiling.__name__)
    functions = [imported_anew["compiled"](first) for _ in range(2)]
    assert [function(REALS) for function in functions] == [1.5, 1.5]
    assert functions[1].stats.cache_hits
    assert capsys.readouterr().err == ""


WITHOUT_COMPILING = """
import qhl_mps as qhl
basis = qhl.pauli_basis(2)
for model, backend in [(qhl.ising(12, "periodic"), qhl.Exact()), (qhl.ising(6), qhl.MPS())]:
    trajectory = qhl.evolve(model, qhl.tilted(1.0), qhl.Fixed(0.2), steps=1, backend=backend)
    loss, gradient = qhl.loss_and_gradient(trajectory, basis, 1.1 * basis.target_coefficients(model))
    print(loss, *gradient)
"""


@pytest.mark.slow
def test_the_backends_run_with_compiling_switched_off(capsys):
    found = python(WITHOUT_COMPILING, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    exec(WITHOUT_COMPILING, {})
    expected = capsys.readouterr().out
    np.testing.assert_allclose(np.array(found.split(), float), np.array(expected.split(), float), atol=1e-7)
