"""Without flock, a job that sleeps through its lease is overtaken. When it wakes, it must not save."""

import errno
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
from cases import SMALL_RUN

import qhl_mps as qhl
from qhl_mps.common import storage
from qhl_mps.study import runner
from qhl_mps.study.sweeps import sweep

pytest.importorskip("fcntl")


@pytest.fixture(autouse=True)
def no_flock(monkeypatch):
    monkeypatch.setattr("fcntl.flock", mock.Mock(side_effect=OSError(errno.ENOLCK, "no locks")))
    monkeypatch.setattr(storage, "LEASE_SECONDS", 0.6)


SUSPENDED_JOB = """
import os, signal, sys
from pathlib import Path
from unittest import mock
from qhl_mps.common import storage

claimed, written, moment = sys.argv[1:]
storage.LEASE_SECONDS = 0.6
rename = Path.replace

def suspend():
    print(flush=True)
    os.kill(os.getpid(), signal.SIGSTOP)

def rename_late(draft, path):
    suspend()
    rename(draft, path)

with mock.patch("fcntl.flock", side_effect=OSError(37, "")), storage.exclusive(Path(claimed)):
    if moment == "working":
        suspend()
    else:
        Path.replace = rename_late
    storage.write_atomically(Path(written), b"stale")
"""


@pytest.mark.parametrize(("claimed", "moment"), [("run.nc", "working"), ("sweep.json", "renaming")])
def test_a_job_that_wakes_too_late_leaves_the_finished_result_alone(claimed, moment, in_tmp):
    job = [sys.executable, "-c", SUSPENDED_JOB, claimed, "run.nc", moment]
    with subprocess.Popen(job, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as first:
        try:
            first.stdout.readline()
            with mock.patch.object(storage, "_LEASES_TO_WAIT", 100), storage.exclusive(Path(claimed)):
                storage.write_atomically(Path("run.nc"), b"finished")
        finally:
            first.send_signal(signal.SIGCONT)
        error = first.communicate(timeout=60)[1]
    assert {path.name: path.read_bytes() for path in in_tmp.iterdir()} == {"run.nc": b"finished"}
    assert "another run has taken over" in error


def test_the_overtaken_job_leaves_its_successor_the_lease(tmp_path):
    marker = tmp_path / ".run.nc.lease"
    with pytest.raises(qhl.ComputationError, match="taken over"), storage.exclusive(tmp_path / "run.nc"):
        marker.unlink()
        marker.write_text("of the successor")
        storage.write_atomically(tmp_path / "run.nc", b"stale")
    assert marker.read_text() == "of the successor"


@pytest.mark.parametrize(
    ("module", "words"), [(runner, "run job.toml -o out/run.nc"), (sweep, "sweep scan.toml -o out --serial")]
)
def test_a_command_that_lost_its_lease_saves_nothing(module, words, command, in_tmp, monkeypatch):
    compute = module.compute

    def overtaken(*arguments):
        (marker,) = in_tmp.rglob("*.lease")
        marker.unlink()
        return compute(*arguments)

    (in_tmp / "out").mkdir()
    (in_tmp / "job.toml").write_text(SMALL_RUN)
    (in_tmp / "scan.toml").write_text(SMALL_RUN + "[sweep]\nprotocol.steps = [1]\n")
    monkeypatch.setattr(module, "compute", overtaken)
    status, _, error = command(*words.split())
    assert (status, "taken over" in error, list(in_tmp.rglob("*.nc"))) == (1, True, [])
