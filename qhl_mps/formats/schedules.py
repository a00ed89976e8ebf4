"""Step sizes from a text, CSV or .npy file. Whatever could be read in two ways is refused."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from .. import limits
from ..errors import InputError
from ..inputs import read_array, read_text

_STEP_NAMES = {"tau", "taus", "\u03c4", "dt", "deltat", "stepsize", "stepsizes", "timestep", "duration"}
_TIME_NAMES = {"t", "time", "times"}
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")  # but #DIV/0! is a spreadsheet's broken cell
_BROKEN_VALUE = re.compile(r"""["']*(n/?a|null|none|#.*|[-?]*|\S+ ?\d*[.,]\d+)["',;]*""", re.IGNORECASE)
_UNIT = re.compile(r"-?|[(\[].*[)\]]|1/\w+|[a-zA-Z]?s")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_ADVICE = "put one step on each line, or head their column with 'tau'"


class _Line(NamedTuple):
    number: int
    text: str


def read_taus(path: Path) -> list[float]:
    if path.suffix.lower() == ".npy":
        array = read_array(path)
        limits.require_at_most(str(path), array.size, limits.STEPS, " steps")
        if array.squeeze().ndim > 1 or array.dtype.kind == "c":
            raise InputError(f"{path} must hold one row of real numbers, not {array.dtype} of shape {array.shape}")
        return array.ravel().astype(float).tolist()
    text = read_text(path)
    limits.require_at_most(str(path), text.count("\n"), 4 * limits.STEPS, " lines")
    try:
        lines = _lines(text)
        cells = _named_column(lines) or _bare_values(lines)
        limits.require_at_most("length", len(cells), limits.STEPS, " steps")
        return _numbers(cells)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _lines(text: str) -> list[_Line]:
    """The lines that hold anything, without comments. A quoted cell may run over several."""
    lines: list[_Line] = []
    heading = None
    for number, whole in enumerate(text.translate(_FULL_WIDTH).split("\n"), 1):
        if lines and re.search(r'(^|[,;\t])"[^"]*$', lines[-1].text) and lines[-1].text.count('"') % 2:
            lines[-1] = _Line(lines[-1].number, f"{lines[-1].text} {whole}")
            continue
        content, *comment = _COMMENT.split(whole, maxsplit=1)
        if content.strip(",;|\t ") and not content.startswith("```"):
            if not lines and heading and _starts_with_number(content) and _is_heading(heading.text, content):
                lines.append(heading)  # numpy.savetxt writes its header as a comment
            lines.append(_Line(number, content.strip(" ")))
        elif comment:
            heading = _Line(number, comment[0].strip())
    if lines and lines[-1].text.count('"') % 2:
        raise InputError(f"line {lines[-1].number}: a quote is not closed")
    return lines


def _is_heading(comment: str, first_row: str) -> bool:
    names = [_name(cell) for cell in re.findall(r"[^\s,;]+", comment)]
    is_as_wide = len(names) == len(re.findall(r"[^\s,;]+", first_row))
    return _name(comment) in _TIME_NAMES or (is_as_wide and not _STEP_NAMES.isdisjoint(names))


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = " ".join(text.split())
    cells = [cell.strip().strip("'") for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _name(cell: str) -> str:
    """A heading without case, spacing or a unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", cell.lower())


def _starts_with_number(text: str) -> bool:
    return bool(re.match(r"""[\s"',;|\[]*([+-]?[.,]?\d|[+-]?(nan|inf)\b|\w?[.,]\d)""", text, re.IGNORECASE))


def _named_column(lines: list[_Line]) -> list[_Line]:
    """The cells under the last heading above the data that names step sizes; none if there is no such heading."""
    start = next((position for position, line in enumerate(lines) if _starts_with_number(line.text)), len(lines))
    for position in reversed(range(min(start, 100))):
        header = lines[position].text
        delimiter = next((mark for mark in "\t;|," if mark in header), " ")
        names = [_name(cell) for cell in _split(header, delimiter)]
        if delimiter == " " and _name(header) in _STEP_NAMES:
            names = [_name(header)]
        columns = [column for column, name in enumerate(names) if name in _STEP_NAMES]
        if len(columns) > 1:
            raise InputError(f"line {lines[position].number}: more than one column could hold the steps")
        if not columns or (delimiter == " " and len(names) > 1 and position < start - 1):
            continue
        if len(names) == 1:
            return _bare_values(lines[position + 1 :], titles=False)
        cells: list[_Line] = []
        for number, text in lines[position + 1 :]:
            row = _split(text, delimiter)
            if delimiter == " " and len(row) == 1 and not cells:
                return []  # a title that happens to mention tau
            if number == lines[position + 1].number and len(row) > 1 and all(map(_UNIT.fullmatch, row)):
                continue
            if not columns[0] < len(row) <= len(names) or (delimiter == " " and len(row) < len(names)):
                raise InputError(f"line {number}: {text!r:.60} does not match the {len(names)} columns of the header")
            if any(_name(cell) in ("total", "sum", "mean", "average") for cell in row):
                raise InputError(f"line {number} looks like a summary, not a step; remove it")
            cells.append(_Line(number, row[columns[0]]))
        return cells
    return []


def _bare_values(lines: list[_Line], titles: bool = True) -> list[_Line]:
    """One value on each line, or all on one line, below any titles."""
    start = next((k for k, line in enumerate(lines) if not titles or _starts_with_number(line.text)), len(lines))
    if start and _name(lines[start - 1].text) in _TIME_NAMES:
        raise InputError(f"line {lines[start - 1].number} heads a column of times, not of step sizes; {_ADVICE}")
    if start and _BROKEN_VALUE.fullmatch(lines[start - 1].text):
        raise InputError(f"line {lines[start - 1].number} may be a title or a broken step; mend it, or start it with #")
    rows = [_Line(number, text.strip(";|[]\t ").rstrip(",")) for number, text in lines[start:]]
    if not rows:
        raise InputError("it holds no steps")
    if len(rows) == 1 and not _NUMBER.fullmatch(rows[0].text.strip('"')):
        number, text = rows[0]
        delimiter = next((mark for mark in ("\t", ";", ", ", " ") if mark in text), ",")[0]
        return [_Line(number, cell) for cell in _split(text, delimiter)]
    whole_parts = [match[1] for row in rows if (match := re.fullmatch(r"(\d+),\d+", row.text))]
    counts_rows = len(rows) > 1 and whole_parts == [str(row) for row in range(len(rows))]
    if whole_parts and ("0" not in whole_parts or counts_rows):
        raise InputError(
            f"line {rows[0].number}: a comma here may be a decimal comma or part two values; write a point"
        )
    return [_Line(number, text.strip("\"' ")) for number, text in rows]


def _numbers(cells: list[_Line]) -> list[float]:
    has_point = any("." in cell.text for cell in cells)
    taus = []
    for number, text in cells:
        if not _NUMBER.fullmatch(text):
            raise InputError(f"line {number}: {text!r:.60} is not one number; {_ADVICE}")
        if has_point and "," in text:
            raise InputError(f"line {number}: {text!r:.60} has a comma where other steps have a decimal point")
        taus.append(float(text.replace(",", ".")))
        if not 0 < taus[-1] <= limits.TIME:
            raise InputError(f"line {number}: a step must be positive and at most {limits.TIME:g}, not {text:.60}")
    return taus
