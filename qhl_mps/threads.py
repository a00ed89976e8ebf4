"""Thread use: two lanes of work side by side, each with its own share of BLAS threads."""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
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
    """Run both, at once if two threads are allowed and this is not already one of two lanes."""
    if thread_count() == 1 or getattr(_lane, "is_shared", False):
        return first(), second()
    abandoned = threading.Event()

    def run_second() -> Second:
        _lane.abandoned, _lane.is_shared = abandoned, True
        return second()

    with ThreadPoolExecutor(1) as pool:
        try:
            _lane.is_shared = True
            future = pool.submit(run_second)
            return first(), future.result()
        finally:
            _lane.is_shared = False
            abandoned.set()


def on_both_lanes(work: Callable[[First], Second], items: Sequence[First]) -> list[Second]:
    """`work` on each item. Items are handed out from the last, so put the costliest there."""
    if len(items) < 2:
        return [work(item) for item in items]
    waiting, done = list(range(len(items))), {}

    def drain() -> None:
        while True:
            stop_if_abandoned()
            try:
                position = waiting.pop()
            except IndexError:
                return
            done[position] = work(items[position])

    side_by_side(drain, drain)
    return [done[position] for position in range(len(items))]


@contextmanager
def background_lane() -> Iterator[Callable[[Callable[[], First]], Future[First]]]:
    """Gives a function that queues work to be done beside the caller's. What is unfinished at the end is dropped."""
    abandoned = threading.Event()

    def run(work: Callable[[], First]) -> First:
        _lane.abandoned, _lane.is_shared = abandoned, True
        stop_if_abandoned()
        return work()

    with ThreadPoolExecutor(1) as pool:
        try:
            yield lambda work: finished(work()) if thread_count() == 1 else pool.submit(run, work)
        finally:
            abandoned.set()


def finished(value: First) -> Future[First]:
    future: Future[First] = Future()
    future.set_result(value)
    return future


def stop_if_abandoned() -> None:
    """Called from long loops, so that an interrupt need not wait for the second lane to finish."""
    if hasattr(_lane, "abandoned") and _lane.abandoned.is_set():
        raise _Abandoned
