import errno
import os
import subprocess
import sys

import pytest

import qhl_mps as qhl
from qhl_mps.common import storage

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def no_flock(request, monkeypatch):
    def refuse(*arguments):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(storage, "LEASE_SECONDS", 0.6, raising=False)


def test_without_flock_there_is_still_only_one_writer(no_flock, tmp_path):
    (tmp_path / ".run.nc.lock").touch()  # as in a folder copied from another file system
    for _ in range(2):
        with storage.exclusive(tmp_path / "run.nc"):
            storage.write_atomically(tmp_path / "run.nc", b"whole")
    with (
        storage.exclusive(tmp_path / "run.nc"),
        pytest.raises(qhl.InputError, match="another run"),
        storage.exclusive(tmp_path / "run.nc"),
    ):
        pass


DIES_ON_ANOTHER_NODE = """
import os, pathlib, socket, sys
from unittest import mock
socket.gethostname = lambda: "another-node"
from qhl_mps.common import storage
storage.LEASE_SECONDS = 0.6
with mock.patch("fcntl.flock", side_effect=OSError(37, "")), storage.exclusive(pathlib.Path(sys.argv[1])):
    os._exit(9)
"""


@pytest.mark.parametrize("no_flock", [errno.ENOLCK], indirect=True)
def test_without_flock_a_killed_job_does_not_block_its_successor(no_flock, tmp_path):
    assert subprocess.call([sys.executable, "-c", DIES_ON_ANOTHER_NODE, tmp_path / "run.nc"]) == 9
    assert "another-node" in (tmp_path / ".run.nc.lease").read_text()
    with storage.exclusive(tmp_path / "run.nc"):
        pass
    assert not list(tmp_path.iterdir())


def test_a_failed_write_keeps_the_old_file_and_leaves_no_draft(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "full")

    storage.write_atomically(tmp_path / "run.nc", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="full"):
        storage.write_atomically(tmp_path / "run.nc", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"run.nc": b"old"}


def test_a_link_is_written_through_and_shares_the_lock(tmp_path):
    (tmp_path / "link.nc").symlink_to(tmp_path / "run.nc")
    with storage.exclusive(tmp_path / "link.nc"):
        storage.write_atomically(tmp_path / "link.nc", b"new")
        with pytest.raises(qhl.InputError, match="another run"), storage.exclusive(tmp_path / "run.nc"):
            pass
    assert (tmp_path / "run.nc").read_bytes() == b"new"


def test_only_the_drafts_of_this_output_are_cleared(tmp_path):
    for name in (".a[1].nc.77.tmp", ".a1.nc.77.tmp"):
        (tmp_path / name).touch()
    with storage.exclusive(tmp_path / "a[1].nc"):
        assert [path.name for path in tmp_path.glob("*.tmp")] == [".a1.nc.77.tmp"]
