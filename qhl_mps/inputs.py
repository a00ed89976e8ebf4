"""Reading users' files, however they were saved. Nothing here unpickles or evaluates."""

import codecs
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
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    text = content.decode(encoding, errors="replace").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; export it as plain text or CSV")
    plain = {"\r": "\n", "\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " ", "\u2212": "-"}
    return text.replace("\r\n", "\n").translate(str.maketrans(plain))  # type: ignore[arg-type]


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
