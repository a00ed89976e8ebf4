"""QPY, Qiskit's own file format. Unlike OpenQASM, it keeps the layout of a transpiled circuit."""

import io
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..common import limits
from ..common.errors import InputError
from ..common.inputs import read_bytes
from .late_imports import import_qiskit

_SIGNATURE = b"QISKIT"  # the file begins with it, and the next byte is the version of the format

# The header of a circuit: the size of its name, the type and size of its phase, its qubits and bits, the size of its
# metadata, its registers and its instructions. The name, the phase and the metadata, in JSON, follow it.
_HEADER = struct.Struct("!HcHIIQIQ")
_PERHAPS_HEADER = re.compile(rb"(?=..[a-z].{10}\0{4}.{4}\0.{3}\0{4}.{4})", re.DOTALL)  # no size has high bytes
_VERSION_WITH_VARIABLES = 12  # from which on a header ends with four more bytes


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
    _check_sizes(path, content, version)
    try:
        circuits = qpy.load(io.BytesIO(content))
        for layout in (circuit.layout for circuit in circuits if circuit.layout):
            layout.final_index_layout()  # a damaged layout loads, and fails only when it is used
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # damage shows in many ways, and a panic in Qiskit's Rust is no Exception
        raise InputError(f"{path} is damaged, or Qiskit cannot read it ({_opening_words(error):.200})") from None
    if len(circuits) != 1:
        raise InputError(f"{path} holds {len(circuits)} circuits; save each in a file of its own")
    return circuits[0]


def _check_sizes(path: Path, content: bytes, version: int) -> None:
    """Qiskit makes as many qubits and bits as a header claims, so one changed byte could take all the memory."""
    for qubits, bits in _claimed_sizes(content, version):
        for count, limit, noun in ((qubits, limits.SITES, "qubits"), (bits, limits.GATES, "classical bits")):
            if count > limit:
                raise InputError(f"{path} is damaged or too large: it claims {count:,} {noun}, of at most {limit:,}")


def _claimed_sizes(content: bytes, version: int) -> Iterator[tuple[int, int]]:
    """The qubits and bits of every circuit in the file, also of those that define a gate or the body of a loop.

    To walk to those would take a second reader of the whole format. So a header is known by the JSON that it points to.
    """
    header_size = _HEADER.size + (4 if version >= _VERSION_WITH_VARIABLES else 0)
    for found in _PERHAPS_HEADER.finditer(content):
        name_size, _, phase_size, qubits, bits, metadata_size, _, _ = _HEADER.unpack_from(content, found.start())
        start = found.start() + header_size + name_size + phase_size
        end = start + metadata_size
        is_object = content.startswith((b"{}", b'{"'), start) and content[end - 1 : end] == b"}"
        if is_object or (metadata_size == 4 and content.startswith(b"null", start)):
            yield qubits, bits


def _opening_words(error: BaseException) -> str:
    """Qiskit's report may go on with a coloured trace of many lines, which quotes the damaged bytes."""
    plain = re.split(r"[^ -~]|\\", str(error), maxsplit=1)[0]  # up to a backslash, or anything but printable ASCII
    return plain.strip("\"': ") or type(error).__name__
