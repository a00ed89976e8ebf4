"""The text of an OpenQASM file and of those that it includes, and its statements by the reference parser."""

import contextlib
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...common import limits
from ...common.errors import InputError
from ...common.inputs import read_text
from ..late_imports import import_late
from .gates import LIBRARIES
from .values import kind_of

_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d", '""')
_STRING_OR_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_INCLUDE = re.compile(r"""include\s*["']([^"'\n]*)["']\s*;""")
_DEEPEST_INCLUDE = 50  # far short of Python's limit on recursion

# One whole statement that has no block, and that no `else` can follow.
_SIMPLE_STATEMENT = re.compile(r"(?!(?:if|else|for|while|OPENQASM)\b)\w+[^;{}]*;")
# Pragmas and annotations run to the end of their line, and may hold anything.
_FREE_TEXT = re.compile(r"[#@]|pragma\b")

_ONLY_IN_VERSION_2 = re.compile(r"\b(?:OPENQASM\s|opaque\s|delay\s*\()[^;]*;")
# Version 2 leaves these free as names.
_KEYWORDS_OF_VERSION_3 = (
    "angle|array|bit|bool|box|break|cal|case|complex|const|continue|ctrl|def|default|duration|else|end|extern|float|"
    "for|gphase|im|in|input|int|inv|let|negctrl|nop|output|pow|qubit|return|stretch|switch|uint|void|while"
)


class QasmText:
    """`known` holds the files of the same program that have been read, and `chain` those that led to this one."""

    def __init__(
        self, path: Path, chain: tuple["QasmText", ...] = (), known: dict[Path, "QasmText"] | None = None
    ) -> None:
        self.path = path
        self.code = _without_comments(read_text(path).translate(_STRAIGHT_QUOTES))
        self.version: int = chain[0].version if chain else _version_of(self.code)
        self.parsed: list[tuple[int, Any]] | None = None
        self.included: dict[str, QasmText] = {}
        self.length: int = len(self.code)  # with every include written out
        known = {} if known is None else known
        for match in _INCLUDE.finditer(self.code):
            if (name := match[1]) not in LIBRARIES:
                if name not in self.included:
                    self.included[name] = self._read_include(match, (*chain, self), known)
                self.length += self.included[name].length
                limits.require_at_most(f"{path} with its includes", self.length, limits.TEXT_FILE_BYTES, " bytes")

    def _read_include(
        self, match: re.Match[str], chain: tuple["QasmText", ...], known: dict[Path, "QasmText"]
    ) -> "QasmText":
        """It is sought beside this file, and then beside the main one."""
        name = match[1]
        places = [text.path.parent / name for text in (self, chain[0])]
        try:
            path = next((place for place in places if place.exists()), places[0])
            if any(path == text.path for text in chain) or len(chain) > _DEEPEST_INCLUDE:
                raise InputError(f"{name} includes itself")
            if path not in known:
                known[path] = QasmText(path, chain, known)
        except (InputError, OSError) as error:
            line = 1 + self.code.count("\n", 0, match.start())
            raise InputError(f"{self.path}, line {line}: {error}") from None
        return known[path]

    def with_includes(self) -> str:
        """The code, with the user's includes written out."""

        def written_out(match: re.Match[str]) -> str:
            return self.included[match[1]].with_includes() if match[1] in self.included else match[0]

        return _INCLUDE.sub(written_out, self.code)

    def statements(self) -> Iterator[tuple[Path, int, Any]]:
        """The file, line and syntax tree of each outermost statement, with those of an include in its place."""
        keywords = []
        if self.version == 2:
            keywords = re.findall(rf"\b(?:gate|qreg|creg)\s+({_KEYWORDS_OF_VERSION_3})\b", self.with_includes())
        return self._statements(keywords)

    def _statements(self, keywords: list[str]) -> Iterator[tuple[Path, int, Any]]:
        if self.parsed is None:
            code = _as_version_3(self.code, keywords) if self.version == 2 else self.code
            self.parsed = _parse_each_line_once(code, self.path)
        for line, statement in self.parsed:
            if kind_of(statement) != "Include":
                yield self.path, line, statement
            elif statement.filename in self.included:
                yield from self.included[statement.filename]._statements(keywords)
            elif statement.filename not in LIBRARIES:
                raise InputError(f"{self.path}, line {line}: cannot include {statement.filename!r:.80}")


def _line_breaks(match: re.Match[str]) -> str:
    """What replaces removed text, so that line numbers stay right."""
    return " " + "\n" * match[0].count("\n")


def _without_comments(text: str) -> str:
    return _STRING_OR_COMMENT.sub(lambda match: match[1] or _line_breaks(match), text)


def _version_of(code: str) -> int:
    if header := re.search(r"OPENQASM\s+([23])", code):
        return int(header[1])
    return 2 if re.search(r"\bqreg\b", code) else 3


def _as_version_3(code: str, keywords: list[str]) -> str:
    """Version 2 as the reference parser can read it. Those of the `keywords` that it uses as names are changed."""
    code = _ONLY_IN_VERSION_2.sub(_line_breaks, code).replace("^", "**")
    for keyword in set(keywords):
        code = re.sub(rf"\b{keyword}\b(?![^\s;]*\")", f"_{keyword}", code)  # but not within an include's quotes
    return code


def _parse_each_line_once(code: str, path: Path) -> list[tuple[int, Any]]:
    """The parser takes milliseconds over each statement, and a Trotter circuit says the same few again and again."""
    if not code.strip():
        return []
    lines = code.split("\n")
    first_of = _repeated_lines(lines)
    shortened = "\n".join("" if number in first_of else line for number, line in enumerate(lines, start=1))
    statements = [(statement.span.start_line, statement) for statement in _parse(shortened, path)]
    on_line = dict(statements)
    statements += [(number, on_line[first]) for number, first in first_of.items()]
    return sorted(statements, key=lambda entry: entry[0])


def _repeated_lines(lines: list[str]) -> dict[int, int]:
    """For each line that is one whole outermost statement and has come before, the first such line.

    A line is sure to begin such a statement only outside all braces, and straight after a semicolon. A closing brace
    will not do, since it may close the set of a loop whose body comes next.
    """
    first_seen: dict[str, int] = {}
    first_of = {}
    depth = 0
    after_semicolon = True
    for number, line in enumerate(map(str.strip, lines), start=1):
        if depth == 0 and after_semicolon and _SIMPLE_STATEMENT.fullmatch(line):
            first = first_seen.setdefault(line, number)
            if first != number:
                first_of[number] = first
        elif _FREE_TEXT.match(line):
            after_semicolon = False
        elif line:
            depth += line.count("{") - line.count("}")
            after_semicolon = line.endswith(";")
    return first_of


def _parse(code: str, path: Path) -> list[Any]:
    parser = import_late("openqasm3.parser")
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # where the parser repeats its complaint
            return parser.parse(code).statements
    except (parser.QASM3ParsingError, RecursionError, ValueError) as error:
        line = _line_of(error)
    if line is None:
        raise InputError(f"{path} cannot be read as OpenQASM")
    lines = code.rstrip().split("\n")
    line = min(line, len(lines))
    shown = f"{lines[line - 1].strip()!r:.80}"
    raise InputError(f"{path}, line {line}: cannot read {shown} as OpenQASM; the fault is there or just before")


def _line_of(error: Exception) -> int | None:
    """The parser gives the line in its message or else, two causes down, in the token at which it stopped."""
    if stated := re.match(r"L(\d+):", str(error)):
        return int(stated[1])
    for cause in getattr(error.__cause__, "args", ()):
        if token := getattr(cause, "offendingToken", None):
            return token.line
    return None
