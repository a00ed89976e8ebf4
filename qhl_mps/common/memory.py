"""How much memory this process may use: the least of what the machine, its batch job and `ulimit` allow."""

import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .errors import InputError
from .machine import contents, control_groups, cores_available

_STATUS = Path("/proc/self/status")
# Version 2 has the first two, and slows a job to a crawl past memory.high. Version 1 has the last.
_GROUP_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")


class _Ulimit(NamedTuple):
    """A limit of the shell. Most also count addresses that libraries and threads reserve and never fill."""

    flag: str
    resource: str
    counted: str  # the line of /proc/self/status that it limits
    # Bytes that are yet to be reserved when a run starts, mostly by jax. Measured on an MPS run with one core and two.
    to_come: float
    to_come_per_core: float


_ULIMITS = (
    _Ulimit("-v", "RLIMIT_AS", "VmSize", 0.7e9, 0.22e9),
    _Ulimit("-d", "RLIMIT_DATA", "VmData", 0.0, 0.1e9),
    _Ulimit("-m", "RLIMIT_RSS", "VmRSS", 0.0, 0.0),
)


def memory_available() -> int:
    """In bytes of resident memory. The environment variable QHL_MEMORY_GB replaces whatever the system says."""
    if text := os.environ.get("QHL_MEMORY_GB", "").strip():
        return _stated_limit(text)
    if sys.platform == "win32":
        from distributed.system import memory_limit  # slow to import, but Windows has none of the sources below

        return int(memory_limit())
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([installed, *_group_limits(), *_process_limits()])


def _stated_limit(text: str) -> int:
    try:
        limit = float(text) * 1e9
    except ValueError:
        limit = math.nan
    if not 0 < limit < math.inf:
        raise InputError(f"QHL_MEMORY_GB must be a positive number of gigabytes, such as 64 or 0.5, not {text!r:.60}")
    return int(limit)


def _group_limits() -> Iterator[int]:
    for group in control_groups("memory"):
        texts = (contents(group / name) for name in _GROUP_LIMITS)
        yield from (int(text) for text in texts if text.isdecimal())  # "max" means no limit


def _process_limits() -> Iterator[int]:
    import resource

    for ulimit in _ULIMITS:
        limit, _ = resource.getrlimit(getattr(resource, ulimit.resource))
        if limit > 0:  # no limit reads as -1, or as a huge number
            yield _resident_under(ulimit, limit)


def _resident_under(ulimit: _Ulimit, limit: int) -> int:
    """What is left of the limit beside the addresses that are only reserved."""
    status = contents(_STATUS)  # read once, as it changes from moment to moment
    resident = _bytes_in(status, "VmRSS")
    reserved_so_far = max(0, _bytes_in(status, ulimit.counted) - resident)
    reserved = reserved_so_far + ulimit.to_come + ulimit.to_come_per_core * cores_available()
    if reserved + resident > limit:
        raise InputError(
            f"`ulimit {ulimit.flag}` allows {limit / 1e9:.1f} GB, and the libraries alone would take about "
            f"{(reserved + resident) / 1e9:.1f} GB of that. Raise it, or set QHL_MEMORY_GB to try all the same"
        )
    return int(limit - reserved)


def _bytes_in(status: str, line: str) -> int:
    """0 where the system does not say."""
    found = re.search(rf"^{line}:\s*(\d+) kB", status, re.MULTILINE)
    return 1024 * int(found[1]) if found else 0
