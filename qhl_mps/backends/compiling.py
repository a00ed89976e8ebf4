"""How the backends' inner loops are compiled: kept on disk, and free to run on several threads at once.

None may return a tuple that holds arrays: numba turns a Ctrl-C that arrives during such a call into a SystemError.

The functions of this package and of quimb get the cache of `disk_cache`. For quimb, this module must be imported first.
"""

import contextlib
import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numba

with contextlib.suppress(ImportError, AttributeError):  # if numba's internals have changed, its own cache serves
    importlib.import_module(".disk_cache", __package__).install()

compiled = numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})


def compiled_or(twin: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """For a loop in vector instructions, which Python cannot run. Under NUMBA_DISABLE_JIT=1 its plain twin serves."""
    return lambda function: twin if numba.config.DISABLE_JIT else compiled(function)  # type: ignore[attr-defined]


def quimb_tensor() -> ModuleType:
    """`quimb.tensor`, imported on first use so that checks of input need not wait for it."""
    return importlib.import_module("quimb.tensor")
