"""Compute many problems, on dask.distributed or one after another.

A worker receives a whole problem and returns its result, so it needs no shared disk.
"""

import ctypes
import math
import os
import platform
import threading
import time
from asyncio import CancelledError
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from ...common.errors import ComputationError, InputError, remark
from ...results.result import Result

Tasks = dict[str, Callable[[], Result]]
Outcomes = Iterator[tuple[str, Result | BaseException]]

_SECONDS_WITHOUT_WORKERS = 120.0  # time enough for a worker to restart, or for a queued job to begin
_SECONDS_BETWEEN_LOOKS = 1.0

# Dask has its workers hand freed memory back to the system at once, so that every new tensor costs page faults.
_TRIM_VARIABLE, _DASK_TRIM_BYTES = "MALLOC_TRIM_THRESHOLD_", "65536"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def keep_freed_memory() -> None:
    """In a worker that someone else started, replace Dask's setting by the largest that glibc would choose itself."""
    if os.environ.get(_TRIM_VARIABLE) == _DASK_TRIM_BYTES and platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)


def serially(tasks: Tasks) -> Outcomes:
    for name, task in tasks.items():
        try:
            yield name, task()
        except Exception as error:
            yield name, error


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    import dask
    import distributed

    variables = set(os.environ)
    try:
        with (
            dask.config.set({f"distributed.nanny.pre-spawn-environ.{_TRIM_VARIABLE}": None}),
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=0,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=50,
            ) as cluster,
        ):
            yield cluster
    finally:
        for added in set(os.environ) - variables:  # Dask sets the workers' variables in this process too
            del os.environ[added]


def on_cluster(tasks: Tasks, scheduler: str | None, workers: int) -> Outcomes:
    """Use the scheduler at this address, or else start so many workers on this machine."""
    import distributed

    with ExitStack() as stack:
        cluster = stack.enter_context(local_cluster(workers)) if scheduler is None else scheduler
        try:
            client = stack.enter_context(distributed.Client(cluster, timeout=20, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler: cannot reach {cluster}: {error}") from None
        watch = stack.enter_context(_WorkerWatch(client))
        # Dask counts a worker's death against every task that it had been given, even those that were only waiting.
        suspects = []
        for name, outcome in _together(tasks, client, watch):
            if isinstance(outcome, distributed.KilledWorker) and len(tasks) > 1:
                suspects.append(name)
            else:
                yield name, outcome
        for name in suspects:
            yield from _together({name: tasks[name]}, client, watch)


def _together(tasks: Tasks, client: Any, watch: "_WorkerWatch") -> Outcomes:
    import distributed

    names = {client.submit(task, pure=False): name for name, task in tasks.items()}
    watch.futures = list(names)
    for future in distributed.as_completed(list(names), loop=client.loop):
        try:
            outcome = future.result()
        except (Exception, CancelledError) as error:
            if watch.has_given_up:
                raise ComputationError(
                    f"the cluster has had no worker for {_SECONDS_WITHOUT_WORKERS:.0f} s; perhaps their jobs reached "
                    "a time limit. The finished points are saved; start workers, and sweep again for the others"
                ) from None
            outcome = error
        yield names.pop(future), outcome
        future.release()


class _WorkerWatch:
    """Cancels the `futures` once all workers have gone and none comes back. Dask itself would wait for ever."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.futures: list[Any] = []
        self.has_given_up = False
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._is_over.set()
        self._thread.join()

    def _has_workers(self) -> bool:
        return bool(self.client.scheduler_info().get("workers"))

    def _watch(self) -> None:
        # The first worker is awaited without a limit, as its job may stand in a queue for hours.
        last_seen = time.monotonic() if self._has_workers() else math.inf
        if last_seen == math.inf:
            remark("waiting for the cluster's first worker")
        while not self._is_over.wait(_SECONDS_BETWEEN_LOOKS):
            if self._has_workers():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _SECONDS_WITHOUT_WORKERS:
                self.has_given_up = True
                self.client.cancel(self.futures)
