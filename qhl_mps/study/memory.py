"""How much memory this process may use: the least of what the machine, its batch job and `ulimit` allow."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from ..errors import InputError

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUP_TREE = Path("/sys/fs/cgroup")


def memory_available() -> int:
    """In bytes. The environment variable QHL_MEMORY_GB replaces whatever the system says."""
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
    """Limits of Linux control groups. Slurm sets one on the job, some levels above the group of the process."""
    for line in _contents(_OWN_GROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:  # version 2; past memory.high a job is slowed to a crawl
            tree, files = _GROUP_TREE, ["memory.max", "memory.high"]
        elif "memory" in controllers.split(","):  # version 1
            tree, files = _GROUP_TREE / controllers, ["memory.limit_in_bytes"]
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for level in (own, *own.parents):
            texts = (_contents(tree / level / name).strip() for name in files)
            yield from (int(text) for text in texts if text.isdecimal())  # "max" means no limit


def _contents(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _process_limits() -> Iterator[int]:
    """Those of `ulimit -v`, `-d` and `-m`."""
    import resource

    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA, resource.RLIMIT_RSS):
        limit, _ = resource.getrlimit(kind)
        if limit > 0:  # no limit reads as -1, or as a huge number
            yield limit
