"""Writing files so that no crash leaves half of one."""

import errno
import glob
import os
import secrets
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

import filelock

from .errors import ComputationError, InputError, remark

LEASE_SECONDS = 30.0  # a marker that nobody has renewed for so long was left by a job that died
_LEASES_TO_WAIT = 1.5
_READER_SECONDS, _PAUSE_SECONDS = 30.0, 0.05  # how long a save waits for a reader, and between its attempts
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class _Claim(NamedTuple):
    """The right to write that `exclusive` gives. The system's lock cannot be lost, but a lease can."""

    path: Path
    lease_token: str | None

    def require_held(self) -> None:
        """The marker itself is read, since a job that has just woken has not yet tried to renew it."""
        if self.lease_token is None:
            return
        with suppress(FileNotFoundError):
            if self.lease_token.encode() in _marker_of(self.path).read_bytes():
                return
        raise ComputationError(
            f"another run has taken over {self.path}, probably while this one was suspended; "
            "this one stops, and leaves that run's output as it is"
        )


_claim: ContextVar[_Claim | None] = ContextVar("claim", default=None)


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
    claim = _claim.get() or _Claim(path, None)
    # Whoever takes over a claim deletes the drafts that bear its name. So a job that is suspended between the check
    # and the renaming has nothing left to rename. The number is random, as jobs on two nodes can share a process id.
    draft = path.with_name(f".{claim.path.name}.{secrets.randbits(48)}.tmp")
    try:
        with draft.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        claim.require_held()
        _rename_patiently(draft, path)
    except OSError as error:
        claim.require_held()
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def _rename_patiently(draft: Path, path: Path) -> None:
    """Windows refuses while a reader, such as `show`, has the old file open."""
    for _ in range(round(_READER_SECONDS / _PAUSE_SECONDS)):
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(_PAUSE_SECONDS)
    draft.replace(path)


@contextmanager
def if_the_disk_fills(advice: str) -> Iterator[None]:
    """Add to that error how the work goes on."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            error.add_note(f"what was saved before is whole; make room, and {advice}")
        raise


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


def _marker_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.lease")


def _lock_for(path: Path) -> filelock.BaseFileLock:
    """The system's lock, which ends with the process. Failing that, a marker file that its owner keeps renewing."""
    if _has_locks(path.parent):
        return filelock.FileLock(path.with_name(f".{path.name}.lock"), blocking=False)
    marker, patience = _marker_of(path), _LEASES_TO_WAIT * LEASE_SECONDS
    if marker.exists():
        remark(f"waiting up to {patience:.0f} s to see whether another run is still writing {path}")
    return filelock.SoftFileLease(marker, lease_duration=LEASE_SECONDS, timeout=patience)


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Be the only writer of `path`. A writer that was killed does not stand in the way of the next.

    A writer that was overtaken can save nothing more within the block, whether to `path` or to another file.
    """
    require_writable(path)
    path = path.resolve()
    try:
        lock = _lock_for(path)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is writing {path}; wait for it, or choose another output") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    outside = _claim.set(_Claim(path, lock.token if isinstance(lock, filelock.SoftFileLease) else None))
    try:
        for leftover in path.parent.glob(f".{glob.escape(path.name)}.[0-9]*.tmp"):  # of a run stopped while saving
            leftover.unlink(missing_ok=True)
        yield
    finally:
        _claim.reset(outside)
        lock.release()
