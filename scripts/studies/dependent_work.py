"""The longest chain of dependent work in a run. Its share of the whole is the least time that many cores could reach.

The run is made on one thread, by a clock that is set back: each task starts at the time at which it was offered to
the pool, as if a thread had been free. Whoever waits for it goes on at the later of their two times.
"""

import functools
import os
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

from qhl_mps.common import threads


class Work(NamedTuple):
    seconds: float  # of the processor
    longest_chain: float  # as a share of them
    result: Any


class _Clock:
    def __init__(self) -> None:
        self.set(0.0)

    def read(self) -> float:
        return time.process_time() - self.origin

    def set(self, reading: float) -> None:
        self.origin = time.process_time() - reading

    def run_from(self, offered: float, task: Callable[[], None]) -> None:
        waiting_since = self.read()
        self.set(offered)
        task()
        self.set(max(waiting_since, self.read()))


def measure(work: Callable[[], Any]) -> Work:
    clock, began = _Clock(), time.process_time()

    class TimedQueue(deque):
        def append(self, task: Callable[[], None]) -> None:
            super().append(functools.partial(clock.run_from, clock.read(), task))

        def extend(self, tasks: Any) -> None:
            for task in tasks:
                self.append(task)

    with (
        mock.patch.dict(os.environ, QHL_THREADS="2"),  # so that work is offered
        mock.patch.object(threads._Team, "call_for_help", lambda team: None),  # but no one takes it
        mock.patch.object(threads, "deque", TimedQueue),
    ):
        result = work()
    seconds = time.process_time() - began
    return Work(seconds, clock.read() / seconds, result)
