"""Tables of text, as people and spreadsheets save them. Schedules and counts are both read through this.

    Run 7, Tuesday          titles, blank rows and comments after # are passed over
    Step;Tau [1/J];Note     the header names the columns, and shows which character parts them
    -;[1/J];-               a row of units may follow
    1;0,25;"slow; again"    the rows, with decimal points or decimal commas

Every cell keeps the number of its line, so that an error can name it.
"""

import csv
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..common.errors import InputError

MOST_TITLES = 100
_MOST_HELD = 2**22  # characters, while waiting for a quote to close
TIME_NAMES = {"t", "time", "times"}

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)  # 1, -0,25, .5E-3
UNIT = re.compile(r"-?|[(\[].*[)\]]|1/\w+|[a-zA-Z\u00b5\u03bc]?s")  # nothing, -, [1/J], 1/J, ms
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")  # but #DIV/0! is a spreadsheet's broken cell
_OPEN_CELL = re.compile(r'(^|[,;\t])"[^"]*$')  # a cell that begins with a quote, and has no second one
_QUOTED_OR_BRACKETED = re.compile(r'"[^"]*"|\([^)]*\)|\[[^\]]*\]')
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # as East Asian keyboards type them
_DELIMITERS = "\t;|, "  # a comma may be part of a number and a space part of a name, so they come last
_SUMMARIES = {"total", "sum", "mean", "average"}


class Line(NamedTuple):
    """Some text, a whole line or one cell of it, and the line's number in the file."""

    number: int
    text: str


class Block(NamedTuple):
    """Some rows of a table: their line numbers, and the cells of each wanted column."""

    numbers: Sequence[int]
    columns: dict[str, list[str]]


def content_lines(text: str, first_number: int = 1) -> list[Line]:
    """The lines that hold anything, without their comments. A quoted cell may run over several."""
    lines: list[Line] = []
    is_quote_open = False
    for number, whole in enumerate(text.translate(_FULL_WIDTH).split("\n"), first_number):
        if is_quote_open:  # so this line belongs to the last one
            lines[-1] = Line(lines[-1].number, f"{lines[-1].text} {whole}")
            is_quote_open = whole.count('"') % 2 == 0
            continue
        content = _without_comment(whole)
        is_blank, is_markdown_fence = not content.strip(_DELIMITERS), content.startswith("```")
        if not (is_blank or is_markdown_fence):
            lines.append(Line(number, content.strip(" ")))
            is_quote_open = _ends_within_quotes(lines[-1].text)
    if is_quote_open:
        raise InputError(f"line {lines[-1].number}: a quote is not closed")
    return lines


def _ends_within_quotes(text: str) -> bool:
    return text.count('"') % 2 == 1 and bool(_OPEN_CELL.search(text))


def _without_comment(line: str) -> str:
    for mark in _COMMENT.finditer(line):
        before = line[: mark.start()]
        if not _ends_within_quotes(before):
            return before
    return line


def comment_above(text: str, line: Line) -> Line | None:
    """The last comment before a line. That is where numpy.savetxt puts the header."""
    above = (whole.strip() for whole in text.split("\n", line.number)[: line.number - 1])
    comments = [Line(number, whole.lstrip("# ")) for number, whole in enumerate(above, 1) if whole.startswith("#")]
    return comments[-1] if comments else None


def split(line: Line, delimiter: str) -> list[str]:
    """The cells of a line, without any empty ones at its end."""
    text = " ".join(line.text.split()) if delimiter == " " else line.text
    try:
        cells = _trimmed(next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)))
    except csv.Error as error:
        raise InputError(f"line {line.number}: {error}") from None
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _trimmed(cells: Iterable[str]) -> list[str]:
    return [cell.strip().strip("'") for cell in cells]  # an apostrophe marks a spreadsheet's cell as text


def name_of(cell: str) -> str:
    """A heading without case, spacing or a unit in brackets: "Step size (1/J)" is "stepsize"."""
    return re.sub(r"[(\[].*|[\W_]", "", cell.lower())


@dataclass(frozen=True)
class Header:
    line: Line
    delimiter: str
    names: list[str]
    positions: dict[str, int]  # of the wanted columns that it has
    optional: Collection[str] = ()  # those whose cells may be empty

    def read(self, lines: Iterable[Line]) -> Block:
        """The wanted cells of these lines, which stand somewhere below the header."""
        numbers, rows = [], []
        for line in lines:
            row = split(line, self.delimiter)
            if self._holds_data(line, row):
                self._check(line, row)
                numbers.append(line.number)
                rows.append(row + [""] * (len(self.names) - len(row)))
        return Block(numbers, {key: [row[position] for row in rows] for key, position in self.positions.items()})

    def _holds_data(self, line: Line, row: list[str]) -> bool:
        if line.text == self.line.text:  # files that were joined repeat the header
            return False
        is_units = line.number == self.line.number + 1 and all(map(UNIT.fullmatch, row))
        is_rule = "--" in line.text and not line.text.strip("-=:|+ ")  # as in |---|---|
        return len(row) <= 1 or not (is_units or is_rule)

    def _check(self, line: Line, row: list[str]) -> None:
        needed = [position for key, position in self.positions.items() if key not in self.optional]
        # Between spaces an empty cell cannot be seen, so there no cell may be missing.
        fewest = len(self.names) if self.delimiter == " " else max(needed) + 1
        if not fewest <= len(row) <= len(self.names):
            raise InputError(
                f"line {line.number}: {line.text!r:.60} does not match the {len(self.names)} columns of the header"
            )
        if any(name_of(cell) in _SUMMARIES for cell in row):
            raise InputError(f"line {line.number} looks like a summary, not a row of data; remove it")

    def read_text(self, text: str, first_number: int) -> Block:
        """`read` for a piece of a long file. Where it holds nothing but full rows, all are cut up at once."""
        lines = text.removesuffix("\n").split("\n")
        may_have_units = first_number == self.line.number + 1
        is_plain = text.isascii() and "#" not in text and self.line.text not in lines
        if is_plain and not may_have_units and (columns := self._full_columns(lines)):
            return Block(range(first_number, first_number + len(lines)), columns)
        return self.read(content_lines(text, first_number))

    def _full_columns(self, lines: list[str]) -> dict[str, list[str]] | None:
        """The wanted columns, unless a row lacks one of their cells or has more than the header."""
        columns = _columns_of(lines, self.delimiter)
        has_surplus = any(any(column) for column in columns[len(self.names) :])
        if len(columns) < len(self.names) or has_surplus:
            return None
        wanted = {key: _trimmed(columns[position]) for key, position in self.positions.items()}
        is_full = all(all(cells) for key, cells in wanted.items() if key not in self.optional)
        return wanted if is_full else None


def _columns_of(lines: list[str], delimiter: str) -> Sequence[Sequence[str]]:
    """All cells by column, or nothing unless every line is one row and all are of one width."""
    joined = delimiter.join(lines)
    if delimiter != " " and '"' not in joined:  # the usual case, which needs no parser
        widths = {line.count(delimiter) + 1 for line in lines}
        if len(widths) > 1:
            return []
        cells, width = joined.split(delimiter), widths.pop()
        return [cells[position::width] for position in range(width)]
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
        return list(zip(*rows, strict=True)) if len(rows) == len(lines) else []
    except (csv.Error, ValueError):
        return []


def as_header(line: Line, wanted: Mapping[str, Collection[str]]) -> Header | None:
    """The line as a header, if it names any wanted column. `wanted` gives all the names that each may go by."""
    unquoted = _QUOTED_OR_BRACKETED.sub("", line.text)
    delimiter = next((mark for mark in _DELIMITERS if mark in unquoted), " ")
    names = [name_of(cell) for cell in split(line, delimiter)]
    if delimiter == " " and any(name_of(line.text) in aliases for aliases in wanted.values()):
        names = [name_of(line.text)]  # one name of several words
    positions = {}
    for key, aliases in wanted.items():
        found = [position for position, name in enumerate(names) if name in aliases]
        if len(found) > 1:
            raise InputError(f"line {line.number}: more than one column could hold the {key}")
        if found:
            positions[key] = found[0]
    return Header(line, delimiter, names, positions) if positions else None


def blocks_below(header: Header, pieces: Iterable[str]) -> Iterator[Block]:
    """All rows of a file that comes in pieces of whole lines, the header being in the first."""
    pieces = iter(pieces)
    rest_of_first = next(pieces).split("\n", header.line.number)[header.line.number :]  # one text, or none
    number, held = header.line.number + 1, ""
    for piece in itertools.chain(rest_of_first, pieces):
        held += piece
        # An odd number of quotes may be a cell that runs on into the next piece.
        if held.count('"') % 2 == 0 or len(held) > _MOST_HELD:
            yield header.read_text(held, number)
            number, held = number + held.count("\n"), ""
    yield header.read_text(held, number)


def numbers_in(cells: Sequence[Line], advice: str) -> list[float]:
    """The cells of one column as numbers. They must agree on a decimal point or a decimal comma."""
    has_point = any("." in cell.text for cell in cells)
    for number, text in cells:
        if not NUMBER.fullmatch(text):
            raise InputError(f"line {number}: {text!r:.60} is not one number; {advice}")
        if has_point and "," in text:
            raise InputError(f"line {number}: {text!r:.60} has a comma where other rows have a decimal point")
    return [float(cell.text.replace(",", ".")) for cell in cells]
