"""Thread use: two lanes of work side by side, each with its own share of BLAS threads."""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from .errors import InputError

First = TypeVar("First")
Second = TypeVar("Second")

_lane = threading.local()
_controller = functools.cache(ThreadpoolController)


class _Abandoned(Exception):
    pass


def thread_count() -> int:
    text = os.environ.get("QHL_THREADS", "2")
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"QHL_THREADS must be a positive whole number, not {text!r}")
    return int(text)


@contextmanager
def limited_blas() -> Iterator[None]:
    """Threaded BLAS is slower on small matrices, and would make rounding depend on the machine."""
    with _controller().limit(limits=max(1, thread_count() // 2), user_api="blas"):
        yield


def side_by_side(first: Callable[[], First], second: Callable[[], Second]) -> tuple[First, Second]:
    """Run both, at once if two threads are allowed."""
    if thread_count() == 1:
        return first(), second()
    abandoned = threading.Event()

    def run_second() -> Second:
        _lane.abandoned = abandoned
        return second()

    with ThreadPoolExecutor(1) as pool:
        try:
            future = pool.submit(run_second)
            return first(), future.result()
        finally:
            abandoned.set()


def stop_if_abandoned() -> None:
    """Called from long loops, so that an interrupt need not wait for the second lane to finish."""
    if hasattr(_lane, "abandoned") and _lane.abandoned.is_set():
        raise _Abandoned
