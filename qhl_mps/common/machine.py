"""The share of the machine that this process was given. Slurm and containers set it through Linux control groups."""

import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUP_TREE = Path("/sys/fs/cgroup")


def contents(path: Path) -> str:
    """Of a file of the system; empty if this system has none such."""
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def control_groups(controller: str) -> Iterator[Path]:
    """The folders of the process's own group and of all above it. Slurm sets its limits some levels up, on the job."""
    for line in contents(_OWN_GROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        is_version_2 = not controllers  # which has one tree for all controllers
        if is_version_2 or controller in controllers.split(","):
            own = PurePosixPath(group.lstrip("/"))
            yield from (_GROUP_TREE / controllers / level for level in (own, *own.parents))


@functools.cache
def cores_available() -> int:
    """The cores that the process may run on, or fewer if a quota of processor time would not keep them busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *_quotas()])


def _quotas() -> Iterator[int]:
    """Each is so many microseconds of processor time in every period."""
    for group in control_groups("cpu"):
        version_1 = [contents(group / "cpu.cfs_quota_us"), contents(group / "cpu.cfs_period_us")]
        numbers = contents(group / "cpu.max").split() or version_1
        if all(number.isdecimal() for number in numbers):  # "max" and -1 mean no limit
            quota, period = map(int, numbers)
            yield math.ceil(quota / period)
