"""How much memory this process may use."""

import functools


@functools.cache
def memory_available() -> int:
    from distributed.system import memory_limit  # knows the limits of containers and batch jobs

    return memory_limit()
