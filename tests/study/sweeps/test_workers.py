import os
import platform
import subprocess
import sys
from pathlib import Path

import distributed
import pytest
from cases import SMALL_RUN

from qhl_mps.study.sweeps import sweep


class Started(Exception):
    pass


@pytest.fixture
def started(command, in_tmp, monkeypatch):
    """Begin a sweep of three points, and stop it once its workers are up. Gives the environment of each."""

    def look(client, *arguments, **options):
        raise Started(list(client.run(lambda: dict(os.environ)).values()))

    def start(*options):
        with pytest.raises(Started) as stop:
            command("sweep", "sweep.toml", "-o", "out", *options)
        return stop.value.args[0]

    (in_tmp / "sweep.toml").write_text(SMALL_RUN + "[sweep]\nmodel.sites = [4, 5, 6]\n")
    monkeypatch.setattr(distributed.Client, "submit", look)
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
    return start


@pytest.mark.parametrize(("asked", "expected"), [(1, 1), (7, 3)])
def test_as_many_workers_as_asked_for_and_needed(asked, expected, started):
    assert len(started("--workers", asked)) == expected


def test_by_default_as_many_workers_as_fit_in_memory(started, monkeypatch):
    monkeypatch.setattr(sweep, "cores_available", lambda: 64)
    monkeypatch.setattr(sweep, "memory_available", lambda: 1e9)
    assert len(started()) == 1


def test_by_default_no_more_workers_than_the_share_of_cores(started, monkeypatch):
    """Dask's own count misses a quota on a control group further up."""
    monkeypatch.setattr("dask.system.CPU_COUNT", 64)
    monkeypatch.setattr(sweep, "cores_available", lambda: 1)
    monkeypatch.setattr(sweep, "memory_available", lambda: 1e12)
    assert len(started()) == 1


def test_workers_keep_freed_memory_and_this_process_its_environment(started):
    before = dict(os.environ)
    assert not any("MALLOC_TRIM_THRESHOLD_" in worker for worker in started("--workers", 1))
    assert dict(os.environ) == before


PAGE_FAULTS = """
import resource
from qhl_mps.study.sweeps.workers import keep_freed_memory

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(50):
        b"x" * 8_000_000
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

print(faults(), keep_freed_memory() or faults())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
@pytest.mark.slow
def test_a_worker_started_by_someone_else_keeps_freed_memory_too():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    before, after = map(int, subprocess.check_output([sys.executable, "-c", PAGE_FAULTS], env=environment).split())
    assert after < before / 10


@pytest.mark.slow
def test_the_benchmark_fails_with_its_child(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "scripts")
    from studies.workloads import peak_memory_of

    assert peak_memory_of([sys.executable, "-c", "import time; time.sleep(0.3)"]) > 0
    with pytest.raises(SystemExit, match=r"no luck\s+.*status 1"):
        peak_memory_of([sys.executable, "-c", "raise SystemExit('no luck')"])
