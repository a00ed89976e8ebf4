"""The index of a sweep's folder: every point that any sweep into the folder has asked for."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from ...common.errors import InputError
from ...common.inputs import read_text
from ...common.storage import write_atomically

INDEX = "sweep.json"
_FORMAT, _FORMAT_VERSION = "qhl_mps sweep", 3

Values = dict[str, Any]


class Entry(NamedTuple):
    values: Values  # of the swept keys
    base: str  # a fingerprint of the rest of the run file; empty if unknown


def fingerprint(tables: Any) -> str:
    return hashlib.sha256(json.dumps(tables, sort_keys=True, default=str).encode()).hexdigest()[:10]


def file_name(values: Values) -> str:
    """Readable, safe on any file system, and the same wherever the point stands in the sweep."""
    readable = "_".join(f"{key.partition('.')[2]}={value}" for key, value in values.items())
    return f"{re.sub(r'[^A-Za-z0-9=._-]+', '-', readable)[:80].strip('.-')}-{fingerprint(values)}.nc"


def identity(values: Values) -> str:
    """The same for one point however it is spelled: with its keys in any order, and with 1 or 1.0."""
    return fingerprint(json.loads(json.dumps(values, default=str), parse_float=_whole_if_possible))


def _whole_if_possible(text: str) -> float:
    return int(float(text)) if float(text).is_integer() else float(text)


def write_index(folder: Path, entries: list[Entry]) -> None:
    points = [{"values": entry.values, "base": entry.base} for entry in entries]
    index = {"format": _FORMAT, "format_version": _FORMAT_VERSION, "points": points}
    write_atomically(folder / INDEX, json.dumps(index, indent=1).encode())


def read_index(folder: Path) -> list[Entry]:
    path = folder / INDEX
    text = read_text(path)
    try:
        index = json.loads(text)
        entries = _entries(index) if index["format"] == _FORMAT else None
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        entries = None
    if entries is None or not all(isinstance(entry.values, dict) for entry in entries):
        raise InputError(f"{path} is damaged, or is not the index of a sweep; move it away, and sweep again")
    return entries


def _entries(index: dict[str, Any]) -> list[Entry]:
    if index["format_version"] > _FORMAT_VERSION:
        raise InputError("has a newer format version than this release reads; upgrade qhl_mps")
    if index["format_version"] == 1:
        return [Entry(values, "") for values in index["points"]]
    return [Entry(point["values"], str(point["base"])) for point in index["points"]]
