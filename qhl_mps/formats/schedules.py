"""Step sizes from a text, CSV or .npy file. Whatever could be read in two ways is refused.

A text file is either a table, in which one column is headed "tau" or the like, or a plain list: one step on each
line, or all on one line, below any titles.
"""

import itertools
import re
from pathlib import Path

from ..common import limits
from ..common.errors import InputError
from ..common.inputs import read_array, read_text
from . import tables
from .tables import Header, Line, name_of

_STEP_NAMES = {"tau", "taus", "\u03c4", "dt", "deltat", "stepsize", "stepsizes", "timestep", "duration"}
_COLUMNS = {"steps": _STEP_NAMES}
_COUNTER_NAME = re.compile(r"(trotter)?(step|layer|iteration|cycle|row)s?(no|nr|number|index)?|index|idx|n[or]?|[ijkm]")
_CLOCK_WORD = re.compile(r"time(?!.?step)|elapsed|cumul|total|^t[^a-z]|^t_?[ijknm]$")
_BEGINS_AS_NUMBER = re.compile(r"""[\s"',;|\[]*([+-]?[.,]?\d|[+-]?(nan|inf)\b|\w?[.,]\d)""", re.IGNORECASE)
_BROKEN_VALUE = re.compile(r"""["']*(n/?a|null|none|#.*|[-?]*|\S+ ?\d*[.,]\d+)["',;]*""", re.IGNORECASE)
_ADVICE = "put one step on each line, or head their column with 'tau'"


def read_taus(path: Path) -> list[float]:
    if path.suffix.lower() == ".npy":
        return _from_array(path)
    text = read_text(path)
    limits.require_at_most(str(path), text.count("\n"), 4 * limits.STEPS, " lines")
    try:
        return _from_text(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_array(path: Path) -> list[float]:
    array = read_array(path)
    limits.require_at_most(str(path), array.size, limits.STEPS, " steps")
    if array.squeeze().ndim > 1 or array.dtype.kind == "c":
        raise InputError(f"{path} must hold one row of real numbers, not {array.dtype} of shape {array.shape}")
    return array.ravel().astype(float).tolist()


def _from_text(text: str) -> list[float]:
    lines = tables.content_lines(text)
    titles = list(itertools.takewhile(lambda line: not _BEGINS_AS_NUMBER.match(line.text), lines))
    rows = lines[len(titles) :]
    comment = tables.comment_above(text, rows[0]) if rows and not titles else None
    if comment and _heads_the_steps(comment, rows[0]):
        titles = [comment]

    if header := _find_header(titles, rows):
        below = [line for line in lines if line.number > header.line.number]
        if len(header.names) == 1:
            return _step_sizes(_listed_cells(below))
        numbers, columns = header.read(below)
        return _step_sizes([Line(*cell) for cell in zip(numbers, columns["steps"], strict=True)])

    if titles and _BROKEN_VALUE.fullmatch(titles[-1].text):
        raise InputError(f"line {titles[-1].number} may be a title or a broken step; mend it, or start it with #")
    headings = [title for title in titles if not tables.UNIT.fullmatch(title.text)]
    heading = headings[-1] if headings else comment
    if heading and name_of(heading.text) in tables.TIME_NAMES:
        raise InputError(f"line {heading.number} heads a column of times, not of step sizes; {_ADVICE}")
    taus = _step_sizes(_listed_cells(rows))
    if heading:
        _refuse_other_quantity(heading, taus, is_comment=heading is comment)
    return taus


def _heads_the_steps(comment: Line, first_row: Line) -> bool:
    """Whether a comment is really a header: it names the steps, and has one word for each cell below."""
    words, cells = (re.findall(r"[^\s,;]+", line.text) for line in (comment, first_row))
    return len(words) == len(cells) and any(name_of(word) in _STEP_NAMES for word in words)


def _find_header(titles: list[Line], rows: list[Line]) -> Header | None:
    """The last line above the numbers that names a column of steps."""
    for title in reversed(titles[: tables.MOST_TITLES]):
        header = tables.as_header(title, _COLUMNS)
        if header is None:
            continue
        # Words between spaces may be a mere sentence, such as "Values of tau", unless a table follows at once.
        if header.delimiter != " " or len(header.names) == 1:
            return header
        if title is titles[-1] and rows:
            return header if len(tables.split(rows[0], " ")) > 1 else None
    return None


def _refuse_other_quantity(heading: Line, values: list[float], is_comment: bool) -> None:
    """A column that is not headed as step sizes may be the steps' numbers, or the times that they reach."""
    is_counter = _COUNTER_NAME.fullmatch(name_of(heading.text)) and all(value.is_integer() for value in values)
    if is_comment and not is_counter and len(heading.text.split()) > 2:
        return  # a remark, not a heading
    if is_counter or (len(values) > 2 and values == list(range(1, len(values) + 1))):
        raise InputError(f"line {heading.number} seems to head the numbers of the steps, not their sizes; {_ADVICE}")
    is_rising = len(values) > 1 and all(earlier < later for earlier, later in itertools.pairwise(values))
    if is_rising and _CLOCK_WORD.search(heading.text.lower().strip("\"' ")) and not _mentions_steps(heading):
        raise InputError(f"line {heading.number} seems to head a column of times, not of step sizes; {_ADVICE}")


def _mentions_steps(heading: Line) -> bool:
    return not _STEP_NAMES.isdisjoint(re.findall(r"\w+", heading.text.lower()))


def _listed_cells(lines: list[Line]) -> list[Line]:
    """The values of a plain list: one on each line, or all on one line."""
    rows = [Line(number, text.strip(";|[]\t ").rstrip(",")) for number, text in lines]
    if len(rows) == 1 and not tables.NUMBER.fullmatch(rows[0].text.strip('"')):
        delimiter = next((mark for mark in ("\t", ";", ", ", " ") if mark in rows[0].text), ",")[0]
        return [Line(rows[0].number, cell) for cell in tables.split(rows[0], delimiter)]
    _refuse_doubtful_commas(rows)
    return [Line(number, text.strip("\"' ")) for number, text in rows]


def _refuse_doubtful_commas(rows: list[Line]) -> None:
    """The line "1,5" is one and a half, or two values. Only a "0,5" settles it, unless the 0 is a row's number."""
    before_comma = [match[1] for row in rows if (match := re.fullmatch(r"(\d+),\d+", row.text))]
    numbers_the_rows = len(rows) > 1 and before_comma == [str(row) for row in range(len(rows))]
    if before_comma and ("0" not in before_comma or numbers_the_rows):
        raise InputError(
            f"line {rows[0].number}: a comma here may be a decimal comma or part two values; write a point"
        )


def _step_sizes(cells: list[Line]) -> list[float]:
    if not cells:
        raise InputError("it holds no steps")
    limits.require_at_most("length", len(cells), limits.STEPS, " steps")
    taus = tables.numbers_in(cells, _ADVICE)
    for (number, text), tau in zip(cells, taus, strict=True):
        if not 0 < tau <= limits.TIME:
            raise InputError(f"line {number}: a step must be positive and at most {limits.TIME:g}, not {text:.60}")
    return taus
