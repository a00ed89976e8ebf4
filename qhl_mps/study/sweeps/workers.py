"""Compute many problems, on dask.distributed or one after another.

A worker receives a whole problem and returns its result, so it needs no shared disk.
"""

import ctypes
import os
import platform
from asyncio import CancelledError
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ...common.errors import InputError
from ...results.result import Result

Tasks = dict[str, Callable[[], Result]]
Outcomes = Iterator[tuple[str, Result | BaseException]]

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
        names = {client.submit(task, pure=False): name for name, task in tasks.items()}
        for future in distributed.as_completed(list(names), loop=client.loop):
            try:
                outcome = future.result()
            except (Exception, CancelledError) as error:
                outcome = error
            yield names.pop(future), outcome
            future.release()
