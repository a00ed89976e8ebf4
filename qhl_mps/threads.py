"""Thread use: two tasks side by side, each with its own share of BLAS threads."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Self, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from .errors import InputError

First = TypeVar("First")
Second = TypeVar("Second")

_this_thread = threading.local()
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
    """Run both, at once if two threads are allowed and this is not already one of two threads."""
    if thread_count() == 1 or getattr(_this_thread, "is_shared", False):
        return first(), second()
    abandoned = threading.Event()

    def run_second() -> Second:
        _this_thread.abandoned, _this_thread.is_shared = abandoned, True
        return second()

    with ThreadPoolExecutor(1) as pool:
        try:
            _this_thread.is_shared = True
            future = pool.submit(run_second)
            return first(), future.result()
        finally:
            _this_thread.is_shared = False
            abandoned.set()


def parallel_map(work: Callable[[First], Second], items: Sequence[First]) -> list[Second]:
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


class BackgroundThread:
    """Does work beside the caller's, in order. What is unfinished at the end of the `with` block is dropped."""

    def __init__(self) -> None:
        self._pool, self._abandoned = ThreadPoolExecutor(1), threading.Event()
        self._queue: deque[tuple[Callable[[], Any], Future[Any]]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._abandoned.set()
        self._pool.shutdown(cancel_futures=True)

    def submit(self, work: Callable[[], First]) -> Future[First]:
        if thread_count() == 1:
            return finished(work())
        future: Future[First] = Future()
        self._queue.append((work, future))
        self._pool.submit(self._work_in_background)
        return future

    def wait_for(self, future: Future[First]) -> First:
        """The caller takes on queued work in the meantime, so that no core is idle."""
        while not future.done() and (task := self._next_task()):
            work, other = task
            other.set_result(work())
        return future.result()

    def _next_task(self) -> tuple[Callable[[], Any], Future[Any]] | None:
        try:
            return self._queue.popleft()
        except IndexError:
            return None

    def _work_in_background(self) -> None:
        _this_thread.abandoned, _this_thread.is_shared = self._abandoned, True
        if task := self._next_task():
            work, future = task
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)


def finished(value: First) -> Future[First]:
    future: Future[First] = Future()
    future.set_result(value)
    return future


def stop_if_abandoned() -> None:
    """Called from long loops, so that an interrupt need not wait for the second thread to finish."""
    if hasattr(_this_thread, "abandoned") and _this_thread.abandoned.is_set():
        raise _Abandoned
