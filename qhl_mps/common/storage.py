"""Writing files so that no crash leaves half of one."""

import glob
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from .errors import InputError, remark

LEASE_SECONDS = 30.0  # a marker that nobody has renewed for so long was left by a job that died


def require_writable(path: Path) -> None:
    """Find out now, by trying, whether `path` can be written later."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device, not a file")
        with tempfile.TemporaryFile(dir=path.parent, buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from None


def refuse_existing(path: Path, advice: str) -> None:
    if path.exists():
        raise InputError(f"{path} already exists; {advice}")


def write_atomically(path: Path, content: bytes) -> None:
    """Readers see the old file or the new one, whole."""
    path = path.resolve()  # write through a link, not over it
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _has_locks(folder: Path) -> bool:
    """Some network file systems cannot lock files, and each says so with another error."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.NamedTemporaryFile(dir=folder, prefix=".") as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _lock_for(path: Path) -> filelock.BaseFileLock:
    """The system's lock, which ends with the process. Failing that, a marker file that its owner keeps renewing."""
    if _has_locks(path.parent):
        return filelock.FileLock(path.with_name(f".{path.name}.lock"), blocking=False)
    marker, patience = path.with_name(f".{path.name}.lease"), 1.5 * LEASE_SECONDS
    if marker.exists():
        remark(f"waiting up to {patience:.0f} s to see whether another run is still writing {path}")
    return filelock.SoftFileLease(marker, lease_duration=LEASE_SECONDS, timeout=patience)


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Be the only writer of `path`. A writer that was killed does not stand in the way of the next."""
    require_writable(path)
    path = path.resolve()
    try:
        lock = _lock_for(path)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is writing {path}; wait for it, or choose another output") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        for leftover in path.parent.glob(f".{glob.escape(path.name)}.[0-9]*.tmp"):  # of a run killed while saving
            leftover.unlink(missing_ok=True)
        yield
    finally:
        lock.release()
