"""Reading users' files, however they were saved. Nothing here unpickles or evaluates."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from . import limits
from .arrays import Array
from .errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans({"\r": "\n", "\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " ", "\u2212": "-"})
_PIECE = 2**18  # characters; small enough to stay in the processor's cache
_LONGEST_LINE = 2**22


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        limits.require_at_most(f"size of {path}", path.stat().st_size, limit, " bytes")
        with path.open("rb") as stream:
            # A pipe or a device has no size, so the limit holds while reading too.
            content = stream.read() if path.is_file() else stream.read(min(limit, limits.TEXT_FILE_BYTES) + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    limits.require_at_most(f"size of {path}", len(content), limit, " bytes")
    return content


def read_text(path: Path, limit: int = limits.TEXT_FILE_BYTES) -> str:
    """The text with plain newlines and spaces.

    Bytes of a legacy code page become U+FFFD. That is harmless in a comment or title, and an error in any value.
    """
    content = read_bytes(path, limit)
    return _plain(content.decode(_encoding_of(content), errors="replace"), path)


def read_pieces(path: Path, limit: int) -> Iterator[str]:
    """The text of `read_text`, some whole lines at a time, for files too large to hold at once."""
    try:
        limits.require_at_most(f"size of {path}", path.stat().st_size, limit, " bytes")
        with path.open("rb") as stream, io.TextIOWrapper(stream, _encoding_of(stream.peek(4)), "replace") as text:
            size = 0
            while piece := text.read(_PIECE) + text.readline(_LONGEST_LINE):
                if len(piece) >= _PIECE + _LONGEST_LINE:
                    raise InputError(f"{path} is not a table: it has a line of millions of characters")
                size += len(piece)
                limits.require_at_most(f"size of {path}", size, limit, " bytes")  # a pipe has no size beforehand
                yield _plain(piece, path)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def _encoding_of(start: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding


def _plain(text: str, path: Path) -> str:
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; export it as plain text or CSV")
    return text.replace("\r\n", "\n").translate(_PLAIN)


def read_array(path: Path) -> Array:
    """A .npy file of numbers. It is mapped, not read, so its shape can be checked before memory is spent."""
    try:
        limits.require_at_most(f"size of {path}", path.stat().st_size, limits.ARRAY_FILE_BYTES, " bytes")
        array = np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError:
        raise
    except Exception as error:  # a damaged header fails in many ways
        raise InputError(f"{path} is not a .npy file of numbers ({error!s:.80})") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{path} holds {array.dtype}, not numbers")
    return array
