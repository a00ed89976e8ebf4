"""How the backends' inner loops are compiled: kept on disk, and free to run on several threads at once.

None may return a tuple that holds arrays: numba turns a Ctrl-C that arrives during such a call into a SystemError.

The functions of this package and of quimb get the cache of `disk_cache`. For quimb, this module must be imported first.
"""

import contextlib
import functools
import importlib
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numba
from numba.extending import register_jitable

with contextlib.suppress(ImportError, AttributeError):  # if numba's internals have changed, its own cache serves
    importlib.import_module(".disk_cache", __package__).install()

_importing = threading.Lock()
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}
compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)
# For a loop that only compiled ones call. It gets no entry from Python, which is slow to compile.
inner = register_jitable(**_OPTIONS)


def compiled_or(twin: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """For a loop in vector instructions, which Python cannot run. Under NUMBA_DISABLE_JIT=1 its plain twin serves."""
    return lambda function: twin if numba.config.DISABLE_JIT else compiled(function)  # type: ignore[attr-defined]


@functools.cache
def quimb_tensor() -> ModuleType:
    """`quimb.tensor`, imported on first use so that checks of input need not wait for it.

    Its first import would spend ten seconds on compiling loops for lists of types, nearly all of them unused here. So
    those lists are dropped, and each loop is compiled when it is first called, like quimb's others.
    """
    with _importing:
        core: Any = importlib.import_module("quimb.core")
        eager = core.njit

        def when_called(*function_or_types: Any, **options: Any) -> Any:
            return eager(*filter(callable, function_or_types), **options)

        core.njit = when_called
        try:
            return importlib.import_module("quimb.tensor")
        finally:
            core.njit = eager
