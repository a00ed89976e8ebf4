"""Run files as plain tables: reading, presets and overrides. `runfile` gives them their meaning."""

import importlib.resources
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..common import limits
from ..common.errors import InputError, unknown
from ..common.inputs import read_text

Document = dict[str, dict[str, Any]]

SECTIONS = ("model", "state", "protocol", "learn", "backend", "sweep")
PRESETS = ("quickstart", "paper", "cross-check", "large", "infinite", "long")


def preset_text(name: str) -> str:
    if name.lower() not in PRESETS:
        raise unknown("preset", name, PRESETS)
    return (importlib.resources.files(__package__) / "presets" / f"{name.lower()}.toml").read_text(encoding="utf-8")


def read_document(file: Path | None, preset: str | None) -> Document:
    if file is None and preset is not None:
        return as_document(tomllib.loads(preset_text(preset)), Path())
    if file is None or preset is not None:
        raise InputError("give either a run file or a preset")
    text = read_text(file, limits.RUN_FILE_BYTES)
    try:
        return as_document(tomllib.loads(text), file.parent)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{file} is not valid TOML: {error}{_hint(text, str(error))}") from None


def _hint(text: str, message: str) -> str:
    where = re.search(r"at line (\d+)", message)
    if not where:
        return ""
    line = text.split("\n")[int(where[1]) - 1].strip()
    advice = {
        r"=\s*-?\d+,\d": "write a decimal point, not a comma",
        r"[\u2018\u2019\u201c\u201d]": "use straight quotes",
        r"\\": "put a path with backslashes in single quotes",
        r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
        r"=\s*[A-Za-z]": "put text in quotes",
        r"=\s*-?\.\d": "write a zero before the decimal point",
        r"^[^=\[]*$": "start a comment or title with #",
    }
    return f" in {line!r:.80}" + next((f"; {fix}" for sign, fix in advice.items() if re.search(sign, line)), "")


def _lower_keys(table: Any, where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table, written [{where}] above its keys")
    lowered = {str(key).strip().lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise InputError(f"{where} has a key twice, in different letter case")
    return lowered


def as_document(tables: Any, folder: Path) -> Document:
    """Sections and keys in lower case, with the files that they name located from `folder`."""
    document = _lower_keys(tables, "the run file")
    for name, table in document.items():
        if name not in SECTIONS:
            raise (
                unknown("section", name, SECTIONS)
                if isinstance(table, dict)
                else InputError(
                    f"the key '{name}' stands outside any section; put it under one of: {', '.join(SECTIONS)}"
                )
            )
        document[name] = _locate(_lower_keys(table, name), folder)
    return document


def _locate(value: Any, folder: Path, is_path: bool = False) -> Any:
    if isinstance(value, dict):
        return {
            key: _locate(item, folder, key.lower().split(".")[-1] in ("file", "files")) for key, item in value.items()
        }
    if isinstance(value, list):
        return [_locate(item, folder, is_path) for item in value]
    return str(folder / value) if is_path and isinstance(value, str) else value


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """`section.key=value`, where the value is TOML or else a bare string."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes section.key=value, not {assignment!r:.80}")
        try:
            (overrides[key],) = tomllib.loads(f"value = {text}").values()
        except (ValueError, RecursionError):
            overrides[key] = text.strip()
        if key.strip().lower() == "state.pattern" and isinstance(overrides[key], int):  # such as 10 or +0
            overrides[key] = text.strip()
    return overrides
