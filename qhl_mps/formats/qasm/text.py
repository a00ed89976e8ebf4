"""The text of an OpenQASM file, and the two parsers that it can go to."""

import contextlib
import copy
import dataclasses
import io
import re
from pathlib import Path
from typing import Any

from ... import limits
from ...errors import InputError
from ...inputs import read_text
from ..qiskit_extra import import_extra, import_qiskit

_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_GATE_CALL = re.compile(r"(?!(?:if|else|for|while|OPENQASM)\b)\w+[^;{}]*;")
_ONLY_IN_VERSION_2 = re.compile(r"\b(?:OPENQASM\s|opaque\s|delay\s*\()[^;]*;")


def _line_breaks(match: re.Match[str]) -> str:
    """What replaces removed text, so that line numbers stay right."""
    return " " + "\n" * match[0].count("\n")


class QasmText:
    def __init__(self, path: Path, version: int | None = None) -> None:
        self.path = path
        text = read_text(path).translate(str.maketrans("\u201c\u201d", '""'))
        self.code = _COMMENT.sub(lambda match: match[1] or _line_breaks(match), text)
        header = re.search(r"OPENQASM\s+([23])", self.code)
        self.version = version or (int(header[1]) if header else 2 if re.search(r"\bqreg\b", self.code) else 3)

    def as_qiskit_circuit(self) -> Any:
        """By Qiskit's parser, which is far the quicker. None unless this is OpenQASM 2 as Qiskit knows it."""
        if self.version != 2:
            return None
        qasm2 = import_qiskit("qasm2")
        # It allocates a register as soon as it meets it.
        for size in re.findall(r"\b[qc]reg\s+\w+\s*\[\s*(\d+)", self.code):
            limits.require_at_most(f"{self.path}: register", float(size), limits.SITES, " bits")
        # Qiskit writes gates such as rzz as if qelib1.inc held them. A file's own definitions stand.
        defined = set(re.findall(r"\b(?:gate|opaque)\s+(\w+)", self.code))
        extra = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in {*defined, "delay"}]
        try:
            return qasm2.loads(self.code, include_path=(self.path.parent,), custom_instructions=extra)
        except Exception:  # of many kinds; the other parser then reads it, or says what is wrong
            return None

    def statements(self) -> list[Any]:
        """By the reference parser of OpenQASM 3, which reads version 2 as well but for a few details."""
        code = self.code
        if self.version == 2:
            code = _ONLY_IN_VERSION_2.sub(_line_breaks, code).replace("^", "**")
        if not code.strip():
            return []
        # The parser takes milliseconds over each statement, and a Trotter circuit says the same few again and again.
        lines = code.split("\n")
        repeats = _repeated_gates(lines)
        statements = self._parse("\n".join("" if k in repeats else line for k, line in enumerate(lines, start=1)))
        on_line = {statement.span.start_line: statement for statement in statements}
        for line, first in repeats.items():
            statements.append(copy.copy(on_line[first]))
            statements[-1].span = dataclasses.replace(on_line[first].span, start_line=line)
        return sorted(statements, key=lambda statement: statement.span.start_line)

    def _parse(self, code: str) -> list[Any]:
        parser = import_extra("openqasm3.parser")
        try:
            with contextlib.redirect_stderr(io.StringIO()):  # where the parser repeats its complaint
                return parser.parse(code).statements
        except (parser.QASM3ParsingError, RecursionError, ValueError) as error:
            raise InputError(f"{self.path}{_fault(error, code)}") from None


def _repeated_gates(lines: list[str]) -> dict[int, int]:
    """For each line that is a whole statement outside any braces and repeats a gate, the first such line."""
    first_of: dict[str, int] = {}
    repeats = {}
    depth, between_statements = 0, True
    for number, line in enumerate(map(str.strip, lines), start=1):
        if not depth and between_statements and _GATE_CALL.fullmatch(line):
            if (first := first_of.setdefault(line, number)) != number:
                repeats[number] = first
        elif line and not line.startswith(("#", "pragma")):
            depth += line.count("{") - line.count("}")
            between_statements = line.endswith((";", "}")) and not line.startswith("for")
    return repeats


def _fault(error: Exception, code: str) -> str:
    """The parser gives the line in its message or else, two causes down, in the token at which it stopped."""
    token = getattr(next(iter(getattr(error.__cause__, "args", ())), None), "offendingToken", None)
    stated = re.match(r"L(\d+):", str(error))
    line = int(stated[1]) if stated else getattr(token, "line", None)
    if line is None:
        return " cannot be read as OpenQASM"
    lines = code.rstrip().split("\n")
    line = min(line, len(lines))
    return f", line {line}: cannot read {lines[line - 1].strip()!r:.80} as OpenQASM; the fault is there or just before"
