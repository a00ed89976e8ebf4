"""A disk that fills, and a system that will not rename over an open file."""

import errno
import os
from pathlib import Path
from unittest import mock

import pytest
from cases import DATA, SMALL_RUN

from qhl_mps.common import storage

pytestmark = pytest.mark.filterwarnings("ignore::qhl_mps.AccuracyWarning")


@pytest.mark.parametrize(
    ("words", "path", "advice", "to_go_on"),
    [
        (["run", "job.toml", "-o", "out.nc"], "out.nc", "--resume", ["--resume"]),
        (["sweep", "scan.toml", "-o", "out", "--serial"], "steps=1", "again", []),
        (["plot", DATA / "result-v2.nc", "-o", "out"], ".png", "--force", None),
    ],
    ids=["run", "sweep", "plot"],
)
def test_a_full_disk_is_reported_with_the_path_and_the_way_on(words, path, advice, to_go_on, command, in_tmp):
    (in_tmp / "job.toml").write_text(SMALL_RUN.replace("steps = 4", "steps = 1"))
    (in_tmp / "scan.toml").write_text(SMALL_RUN + "[sweep]\nprotocol.steps = [1]\n")
    full = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    with mock.patch("os.fsync", side_effect=[None, full, full]):
        status, _, error = command(*words)
    message = error.splitlines()[-1]
    assert status == 1
    assert message.startswith(f"error: cannot write {in_tmp.resolve()}")
    assert path in message and full.strerror in message and advice in message
    if to_go_on is not None:
        assert command(*words, *to_go_on)[0] == 0


@pytest.fixture
def reader(monkeypatch):
    """Windows refuses to rename over a file while a reader has it open. This one does, for so many attempts."""
    rename, state = Path.replace, mock.Mock(attempts=0)

    def refuse_or_rename(draft, path):
        state.attempts -= 1
        if state.attempts >= 0:
            raise PermissionError(errno.EACCES, "Access is denied")
        rename(draft, path)

    monkeypatch.setattr(Path, "replace", refuse_or_rename)
    monkeypatch.setattr(storage, "time", mock.Mock())
    return state


def test_a_save_waits_for_a_reader(reader, tmp_path):
    reader.attempts = 5
    storage.write_atomically(tmp_path / "run.nc", b"new")
    assert (tmp_path / "run.nc").read_bytes() == b"new"


def test_a_save_does_not_wait_for_ever(reader, tmp_path):
    storage.write_atomically(tmp_path / "run.nc", b"old")
    reader.attempts = 10**6
    with pytest.raises(PermissionError, match=r"cannot write .*run\.nc"):
        storage.write_atomically(tmp_path / "run.nc", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"run.nc": b"old"}
