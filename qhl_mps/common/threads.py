"""One pool of threads for all work that can run side by side.

Whoever has such work starts on it, and offers it to the pool as well. Threads that are free join in. So a thread only
ever waits for work that another is already doing, and work may nest to any depth without a deadlock.

Work is cut up, and its results are added, in an order that does not depend on the pool. So neither do the numbers.
"""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, Self, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from .errors import InputError, context_for_another_thread
from .machine import cores_available

First = TypeVar("First")
Second = TypeVar("Second")

_blas_is_limited = ContextVar("blas_is_limited", default=False)
# One for each team that the present work belongs to. It is set when that team's results are no longer wanted.
_stop_signals: ContextVar[tuple[threading.Event, ...]] = ContextVar("stop_signals", default=())


class _Abandoned(Exception):
    pass


def thread_count() -> int:
    """With the caller's own thread."""
    text = os.environ.get("QHL_THREADS") or str(cores_available())
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"QHL_THREADS must be a positive whole number, not {text!r}")
    return int(text)


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Its threads start only when there is work for them."""
    return ThreadPoolExecutor(threads - 1, thread_name_prefix="qhl_mps")


if hasattr(os, "register_at_fork"):  # threads do not survive a fork
    os.register_at_fork(after_in_child=_pool.cache_clear)


@functools.cache
def _blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def limited_blas() -> Iterator[None]:
    """Threaded BLAS is slower on small matrices, and would make rounding depend on the machine."""
    before = _blas_is_limited.set(True)
    try:
        with _blas_libraries().limit(limits=1):
            yield
    finally:
        _blas_is_limited.reset(before)


class _Team:
    """Tasks in a queue, and the threads that work on it. At the end of the `with` block, what is left is dropped."""

    def __init__(self) -> None:
        self.queue: deque[Callable[[], None]] = deque()
        self.stop = threading.Event()
        self.helpers: list[Future[None]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.stop.set()
        self.queue.clear()
        self.wait_for_helpers()

    def offer(self, work: Callable[[], First]) -> Future[First]:
        """It waits in the queue until a helper is free, or until the caller takes it on."""
        future: Future[First] = Future()
        self.queue.append(functools.partial(fulfil, future, work))
        if thread_count() > 1:
            self.call_for_help()
        return future

    def call_for_help(self) -> None:
        self.helpers = [helper for helper in self.helpers if not helper.done()]
        # The helper gets the caller's context, such as NumPy's error state and the signals to stop.
        self.helpers.append(_pool(thread_count()).submit(context_for_another_thread().run, self.help))

    def help(self) -> None:
        # In MKL, and in OpenBLAS with OpenMP, a limit holds only for the thread that sets it.
        with limited_blas() if _blas_is_limited.get() else nullcontext():
            self.work()

    def wait_for_helpers(self) -> None:
        """Those that have not yet started are called off."""
        wait([helper for helper in self.helpers if not helper.cancel()])

    def work(self) -> None:
        """Until the queue is empty."""
        outside = _stop_signals.set((*_stop_signals.get(), self.stop))
        try:
            while task := self.next_task():
                task()
        finally:
            _stop_signals.reset(outside)

    def next_task(self) -> Callable[[], None] | None:
        try:
            return self.queue.popleft()
        except IndexError:
            return None


def parallel_map(work: Callable[[First], Second], items: Sequence[First]) -> list[Second]:
    """`work` on each item. Items are handed out from the last, so put the costliest there."""
    if len(items) < 2:
        return [work(item) for item in items]
    results: dict[int, Second] = {}
    errors: list[BaseException] = []

    def task(position: int) -> None:
        try:
            stop_if_abandoned()
            results[position] = work(items[position])
        except BaseException as error:
            errors.append(error)
            team.stop.set()

    with _Team() as team:
        team.queue.extend(functools.partial(task, position) for position in reversed(range(len(items))))
        for _ in range(min(thread_count(), len(items)) - 1):
            team.call_for_help()
        team.work()
        team.wait_for_helpers()
    if errors:
        raise errors[0]  # the later ones follow from it
    return [results[position] for position in range(len(items))]


def side_by_side(first: Callable[[], First], second: Callable[[], Second]) -> tuple[First, Second]:
    """Run both, at once if a thread is free."""
    calls: list[Callable[[], Any]] = [second, first]
    of_second, of_first = parallel_map(lambda call: call(), calls)
    return of_first, of_second


class BackgroundThread:
    """Starts work beside the caller's, in order. What is unfinished at the end of the `with` block is dropped."""

    def __init__(self) -> None:
        self._team = _Team()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._team.__exit__(*error)

    def submit(self, work: Callable[[], First]) -> Future[First]:
        return self._team.offer(work) if thread_count() > 1 else finished(work())

    def offer(self, work: Callable[[], Any]) -> None:
        """For work that only saves time later. With one thread it cannot, and is not done."""
        if thread_count() > 1:
            self._team.offer(work)

    def wait_for(self, future: Future[First]) -> First:
        """The caller takes on queued work in the meantime, so that no core is idle."""
        while not future.done() and (task := self._team.next_task()):
            task()
        return future.result()


@contextmanager
def one_ahead(items: Iterable[First]) -> Iterator[Iterator[First]]:
    """The same items. A free thread makes the next one while the caller works on this one."""
    rest, end = iter(items), object()

    def in_order() -> Iterator[First]:
        item: Any = next(rest, end)
        while item is not end:
            following = team.offer(lambda: next(rest, end))
            yield item
            team.work()
            item = following.result()

    with _Team() as team:
        yield in_order()


def fulfil(future: Future[First], work: Callable[[], First]) -> None:
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_exception(error)
        if not isinstance(error, Exception):  # Ctrl-C must not wait until this result is asked for
            raise


def finished(value: First) -> Future[First]:
    future: Future[First] = Future()
    future.set_result(value)
    return future


def stop_if_abandoned() -> None:
    """Called from long loops, so that an error or an interrupt need not wait for the other threads to finish."""
    for signal in _stop_signals.get():
        if signal.is_set():
            raise _Abandoned
