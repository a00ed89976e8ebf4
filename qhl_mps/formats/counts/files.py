"""Counts in a CSV file with the columns time, basis, outcome and count, such as `0.4,XZY,010,17`.

A further column, state, may give the pattern that each row starts from.
"""

import itertools
import re
from pathlib import Path

import numpy as np

from ...common import limits
from ...common.arrays import Array
from ...common.errors import InputError, warn
from ...common.inputs import read_pieces
from .. import tables
from ..tables import Block, Header, Line
from .arrays import numbered, symbols
from .checks import COUNT_ROUNDING, LOST_ATOMS, MOST_COUNT, checked_start
from .header import WRAPPING, find_header, unread_columns
from .measurements import LETTERS
from .pooling import FurtherColumns
from .tally import Rows, joined, require_room

MOST_BYTES = 16 * 2**30
_SPREADSHEET_DIGITS = 15  # a spreadsheet keeps so many digits of a number, and turns the rest into zeros
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,000 and 1.000 may be one or a thousand
_GROUPED = re.compile(r"[1-9]\d{0,2}([ .,'\u2019])\d{3}(\1\d{3})*")  # 1 234 567, with one mark throughout
_DECORATION = re.compile(r"^0b|[ _]|[.,]0{1,2}$")  # as in 0b101, 1_01 and 101.0
_SCIENTIFIC = re.compile(r"[\d.,]+[eE][+-]?\d+")
_AS_TEXT = "save the file again from the original data, with that column formatted as text"


def read_counts(path: Path) -> Rows:
    pieces = read_pieces(path, MOST_BYTES)
    first = next(pieces, "")
    try:
        reader = _Reader(find_header(first))
        further = FurtherColumns(reader.header)
        for block in tables.blocks_below(further.header, itertools.chain([first], pieces)):
            if block.numbers:
                further.add(block, reader.add(block))
        rows = reader.finish()
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    if reader.first_padded:
        warn(
            f"{path}: {reader.padded} outcomes, the first on line {reader.first_padded}, are shorter than their basis; "
            "leading zeros, which spreadsheets drop, were put back"
        )
    if "count" not in reader.header.positions and (others := unread_columns(reader.header)):
        warn(f"{path} has no column 'count', so each row is taken as one shot, and '{others[0]}' is not read")
    for warning in further.warnings():
        warn(f"{path}: {warning}")
    return rows


class _Reader:
    """Turns one block of rows after another into arrays. A time or count that repeats is read only once."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.padded = self.first_padded = 0
        self._sites = self._row_count = 0
        self._decimal_mark = ""  # as soon as a time shows it
        self._parts: list[Rows] = []
        self._times: dict[str, int] = {}  # each spelling, and the first line that has it

    def add(self, block: Block) -> Rows:
        settings, setting = self._bases(block)
        self._row_count += len(block.numbers)
        require_room(self._row_count, self._sites)
        packed = np.packbits(self._outcomes(block), axis=1)
        times = self._time_column(block)
        counts = _count_column(block, self._decimal_mark)
        self._parts.append(Rows(settings, times, setting, packed, counts, *_state_column(block, self._sites)))
        return self._parts[-1]

    def finish(self) -> Rows:
        cells = [Line(number, text) for text, number in self._times.items()]
        tables.numbers_in(cells, "")  # the blocks must agree on a decimal point or comma
        commas = [cell for cell in cells if "," in cell.text]
        if commas and self.header.delimiter != ";" and all(_THOUSANDS.fullmatch(cell.text) for cell in commas):
            raise InputError(
                f"line {commas[0].number}: the comma in the time {commas[0].text!r} may mark decimals or thousands; "
                "write a point, or no mark"
            )
        return joined(self._parts)

    def _time_column(self, block: Block) -> Array:
        cells, which = _distinct_cells(block, "time")
        times = tables.numbers_in(cells, "a time is a plain number, without its unit")
        for (number, text), time in zip(cells, times, strict=True):
            if not 0 <= time <= limits.TIME:
                raise InputError(f"line {number}: a time must be from 0 to {limits.TIME:g}, not {text:.60}")
            self._times.setdefault(text, number)
            marks = [mark for mark in ".," if mark in text]
            if marks and not _THOUSANDS.fullmatch(text):
                self._decimal_mark = marks[0]
        limits.require_at_most("length", len(self._times), limits.STEPS, " times")
        return np.array(times)[which]

    def _bases(self, block: Block) -> tuple[Array, Array]:
        distinct, which = numbered(block.columns["basis"])
        bases = [basis.replace(" ", "") for basis in distinct]
        self._sites = self._sites or len(bases[0])
        settings = symbols(bases, LETTERS, self._sites)
        if settings is None or not self._sites:
            bad = next((k for k, basis in enumerate(bases) if symbols([basis], LETTERS, self._sites) is None), 0)
            first_row = int(np.argmax(which == bad))
            raise InputError(
                f"line {block.numbers[first_row]}: the basis {distinct[bad]!r:.60} must have "
                f"X, Y or Z for each site, and be as long as the first"
            )
        return settings, which

    def _outcomes(self, block: Block) -> Array:
        texts = [text.strip(WRAPPING) for text in block.columns["outcome"]]
        if (bits := symbols(texts, "01", self._sites)) is not None:
            return bits
        cells, which = _distinct_cells(block, "outcome")
        digits = [_digits_of(cell, self._sites) for cell in cells]
        is_short = np.array([len(text) < self._sites for text in digits])
        if is_short.any():
            _refuse_rounded(cells, digits)
            self.first_padded = self.first_padded or cells[int(np.argmax(is_short))].number
            self.padded += int(is_short[which].sum())
        bits = symbols([text.zfill(self._sites) for text in digits], "01", self._sites)
        assert bits is not None
        return bits[which]


def _distinct_cells(block: Block, column: str) -> tuple[list[Line], Array]:
    """Each distinct cell with the first line that has it, and which of them each row has."""
    texts, which = numbered(block.columns[column])
    first_rows = np.unique(which, return_index=True)[1]
    return [Line(block.numbers[row], text) for row, text in zip(first_rows.tolist(), texts, strict=True)], which


def _digits_of(cell: Line, sites: int) -> str:
    """The bits of an outcome, which may lack their leading zeros."""
    digits = _DECORATION.sub("", cell.text.strip(WRAPPING))
    if _SCIENTIFIC.fullmatch(digits):
        raise InputError(f"line {cell.number}: a spreadsheet has rounded the outcome to {cell.text:.60}; {_AS_TEXT}")
    kept_a_zero = len(digits) > 1 and digits[0] == "0"  # then no spreadsheet has shortened it
    has_right_length = len(digits) == sites or (0 < len(digits) < sites and not kept_a_zero)
    has_other_symbols = bool(set(digits) - set("01"))
    if has_other_symbols or not has_right_length:
        raise InputError(
            f"line {cell.number}: the outcome {cell.text!r:.60} must have 0 or 1 for each of {sites} sites"
            + (f". {LOST_ATOMS}" if has_other_symbols else "")
        )
    return digits


def _refuse_rounded(cells: list[Line], digits: list[str]) -> None:
    """Where outcomes were treated as numbers, long ones may have lost their last digits as well as their first."""
    long = [(cell, text) for cell, text in zip(cells, digits, strict=True) if len(text) > _SPREADSHEET_DIGITS]
    if long and not any("1" in text[_SPREADSHEET_DIGITS:] for _, text in long):
        raise InputError(
            f"line {long[0][0].number}: a spreadsheet seems to have kept only the first {_SPREADSHEET_DIGITS} digits "
            f"of the outcome {long[0][1]:.60}; {_AS_TEXT}"
        )


def _state_column(block: Block, sites: int) -> tuple[Array, Array]:
    """The distinct patterns, and which of them each row has."""
    if "state" not in block.columns:
        return np.array([""]), np.zeros(len(block.numbers), np.int32)
    cells, which = _distinct_cells(block, "state")
    return np.array([_state_of(cell, sites) for cell in cells]), which


def _state_of(cell: Line, sites: int) -> str:
    # A short pattern is repeated along the chain, but a spreadsheet makes 101 of 000101 too.
    if re.fullmatch("1[01]*", cell.text) and len(cell.text) < sites:
        raise InputError(
            f"line {cell.number}: the state {cell.text!r:.60} may have lost its leading zeros; give all {sites} sites, "
            f"or write |{cell.text:.60}> to repeat it along the chain"
        )
    try:
        return checked_start(cell.text.strip(WRAPPING), sites)
    except InputError as error:
        raise InputError(f"line {cell.number}: {error}") from None


def _count_column(block: Block, decimal_mark: str) -> Array:
    if "count" not in block.columns:
        return np.ones(len(block.numbers), np.int64)
    cells, which = _distinct_cells(block, "count")
    return np.array([_count_of(cell, decimal_mark) for cell in cells], np.int64)[which]


def _count_of(cell: Line, decimal_mark: str) -> int:
    if _THOUSANDS.fullmatch(cell.text) and (not decimal_mark or decimal_mark in cell.text):
        raise InputError(
            f"line {cell.number}: the count {cell.text!r} may mark decimals or thousands; write only digits"
        )
    text = re.sub(r"\D", "", cell.text) if _GROUPED.fullmatch(cell.text) else cell.text
    (count,) = tables.numbers_in([Line(cell.number, text)], "a count is a whole number of shots")
    if not 0 <= count <= MOST_COUNT or abs(count - round(count)) > COUNT_ROUNDING:
        raise InputError(
            f"line {cell.number}: a count is a whole number of shots from 0 to {MOST_COUNT:.0e}, not {cell.text:.60}"
        )
    return round(count)
