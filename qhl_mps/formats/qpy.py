"""QPY, Qiskit's own file format. Unlike OpenQASM, it keeps the layout of a transpiled circuit."""

import io
from pathlib import Path
from typing import Any

from ..common import limits
from ..common.errors import InputError
from ..common.inputs import read_bytes
from .qiskit_extra import import_qiskit

_SIGNATURE = b"QISKIT"  # the file begins with it, and the next byte is the version of the format


def is_qpy(path: Path) -> bool:
    """By the file's name, or else by how it begins."""
    if path.suffix.lower() == ".qpy":
        return True
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as stream:
            return stream.read(len(_SIGNATURE)) == _SIGNATURE
    except (OSError, ValueError):
        return False  # whoever reads it says why


def read_qpy(path: Path) -> Any:
    """The file's one circuit."""
    qpy = import_qiskit("qpy")
    content = read_bytes(path, limits.TEXT_FILE_BYTES)
    if not content.startswith(_SIGNATURE) or content == _SIGNATURE:
        raise InputError(f"{path} is not a QPY file; write one with qiskit.qpy.dump, and do not compress it")
    version = content[len(_SIGNATURE)]
    if version > qpy.QPY_VERSION:
        raise InputError(
            f"{path} has QPY version {version}, and the installed Qiskit reads up to {qpy.QPY_VERSION}; "
            f"upgrade Qiskit, or write the file with qpy.dump(..., version={qpy.QPY_VERSION})"
        )
    try:
        circuits = qpy.load(io.BytesIO(content))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # damage shows in many ways, and a panic in Qiskit's Rust is no Exception
        raise InputError(f"{path} is damaged, or Qiskit cannot read it ({error!s:.200})") from None
    if len(circuits) != 1:
        raise InputError(f"{path} holds {len(circuits)} circuits; save each in a file of its own")
    return circuits[0]
