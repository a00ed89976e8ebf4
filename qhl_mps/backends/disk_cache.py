"""A disk cache for compiled code that can neither stop nor spoil a run.

It is no faster than numba's own cache. It guards against three faults of that one:

- Damaged machine code is run as it is, so that every later run crashes.
- Jobs that fill the cache at once can file one's machine code under another's entry.
- If no folder can be written, the import fails.

It builds on numba's internals. Where one of those has gone, numba's own cache serves.
"""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, dispatcher, serialize
from numba.np.ufunc import ufuncbuilder

from ..common.errors import remark

_PACKAGES = ("qhl_mps", "quimb")


class _CheckedFiles(caching.IndexDataCacheFile):
    """Stores each piece of code with a label of what it was compiled for, and with a checksum of both."""

    def __init__(self, folder: str, name: str, source_stamp: Any) -> None:
        super().__init__(folder, name, source_stamp)
        self.source_stamp = source_stamp

    def _label(self, key: Any) -> tuple[Any, ...]:
        return key, self.source_stamp, numba.__version__  # the key holds the argument types and the processor

    def load(self, key: Any) -> Any:
        try:
            checksum, content = super().load(key)
            if checksum != hashlib.sha256(content).digest():
                return None
            label, code = pickle.loads(content)
        except Exception:  # missing, unreadable or cut short: compile again
            return None
        return code if label == self._label(key) else None

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps((self._label(key), data))
        entry = hashlib.sha256(content).digest(), content
        try:
            super().save(key, entry)
        except Exception:  # a damaged index fails in many ways; start a new one
            self.flush()
            super().save(key, entry)


class _CheckedCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Other programs that use quimb expect numba's own layout, so these files have names of their own.
        name = f"sha256-{self._impl.filename_base}"
        self._cache_file = _CheckedFiles(self.cache_path, name, self._impl.locator.get_source_stamp())

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk, or a folder that has gone
            super().save_overload(sig, data)


@functools.cache
def _say_once_that_nothing_is_kept() -> None:
    remark("no folder can hold compiled code, so each run compiles anew; set NUMBA_CACHE_DIR to one that you can write")


def _cache_for(py_func: Callable[..., Any]) -> Any:
    if str(py_func.__module__).partition(".")[0] not in _PACKAGES:
        return caching.FunctionCache(py_func)
    try:
        return _CheckedCache(py_func)
    except (AttributeError, TypeError):  # numba's internals have changed
        return caching.FunctionCache(py_func)
    except RuntimeError:  # numba found no folder to write to
        _say_once_that_nothing_is_kept()
        return caching.NullCache()


def install() -> None:
    """numba has no setting for the kind of cache. These are the names by which `njit` and `vectorize` make one."""
    dispatcher.FunctionCache = ufuncbuilder.FunctionCache = _cache_for  # type: ignore[assignment, attr-defined, misc]
