"""Find the header of a counts file, and make sure that no column of counts or of starts goes unread."""

import itertools
import re
from collections.abc import Collection
from dataclasses import replace

from ...common.errors import InputError
from .. import tables
from ..tables import Header, Line

_COLUMNS = {
    "time": tables.TIME_NAMES,
    "basis": {"basis", "bases", "measurementbasis", "paulibasis"},
    "outcome": {"outcome", "outcomes", "bitstring", "bitstrings"},
    "count": {"count", "counts", "occurrences"},
    "state": {"state", "states", "initialstate", "initstate", "initial", "startstate", "inputstate", "preparedstate"},
}
# These may as well head a date or a label, so their cells decide.
_PERHAPS_STATE = re.compile(r"(start|init|prep|psi|input)\w*|pattern")
_ROW_NUMBERS = {"", "shot", "index", "id", "row", "unnamed0"}  # the last is how pandas saves an index that it read
_NOT_COUNTS = _ROW_NUMBERS | {"run", "step", "note", "notes", "comment", "comments"}
WRAPPING = "|>\u27e9=\"' "  # as in |010> and ="010"
_PERHAPS_COUNTS = re.compile(r"prob.*|freq.*|weights?|.*shots|.*counts?|[np]|num|number")
_REQUIRED = ("time", "basis", "outcome")


def find_header(text: str) -> Header:
    top = text.split("\n")[: 10 * tables.MOST_TITLES]
    complaint = InputError("it needs a header that names the columns time, basis, outcome and count")
    headers = []
    for line in _candidates(top):
        try:
            headers.append(_complete_header(line))
        except InputError as error:  # it may be a mere title
            complaint = error
    if not headers:
        raise complaint
    # A sentence may name all the columns too, so a line that is parted by spaces is the last choice.
    header = min(headers, key=lambda found: found.delimiter == " ")
    _refuse_rows_above(header, top)
    header = _with_state_column(replace(header, optional=("state",)), text)
    doubtful = [name for name in unread_columns(header) if _PERHAPS_COUNTS.fullmatch(name)]
    if doubtful and "count" not in header.positions:
        raise InputError(
            f"line {header.line.number}: if '{doubtful[0]}' is the number of shots that gave each outcome, "
            "head it 'count'; if each row is one shot, remove it"
        )
    return header


def _candidates(top: list[str]) -> list[Line]:
    """The lines that mention a basis or an outcome. Comments come last: numpy.savetxt writes its header as one."""
    lines = [Line(number, text) for number, text in enumerate(top, 1) if re.search("(?i)bas[ie]s|outcome", text)]
    plain = [Line(number, text.partition(" #")[0].strip(" ")) for number, text in lines if not text.startswith("#")]
    comments = [Line(number, text.lstrip("# ")) for number, text in lines if text.startswith("#")]
    return plain + comments[::-1]  # the comment nearest to the rows first


def _complete_header(line: Line) -> Header:
    header = tables.as_header(line, _COLUMNS)
    missing = [key for key in _REQUIRED if header is None or key not in header.positions]
    if header is None or missing:
        raise InputError(f"line {line.number}: the header has no column '{missing[0]}'")
    return header


def _refuse_rows_above(header: Header, top: list[str]) -> None:
    """Sorting a spreadsheet can move its header down, and the rows above must not be lost as titles."""
    for line in tables.content_lines("\n".join(top[: header.line.number - 1])):
        cells = dict(enumerate(tables.split(line, header.delimiter)))
        basis, outcome = (cells.get(header.positions[key], "") for key in ("basis", "outcome"))
        if re.fullmatch("[XYZxyz ]+", basis) and re.search("[01]", outcome):
            raise InputError(f"line {line.number} is a row of data above the header; move the header to the top")


def _with_state_column(header: Header, text: str) -> Header:
    """A column such as `start` holds the states if, in this first piece of the file, it holds only patterns."""
    if "state" in header.positions:
        return header
    named = [position for position in further_columns(header) if _PERHAPS_STATE.fullmatch(header.names[position])]
    found = [position for position in named if _are_patterns(_cells_below(header, position, text))]
    if len(found) > 1:
        raise InputError(f"line {header.line.number}: more than one column could hold the state; head one 'state'")
    return replace(header, positions=header.positions | {"state": found[0]}) if found else header


def _cells_below(header: Header, position: int, text: str) -> set[str]:
    lines = text.split("\n")[header.line.number :]
    if text.count('"') % 2:  # the piece may end within a quoted cell
        lines = list(itertools.takewhile(lambda line: line.count('"') % 2 == 0, lines))
    with_it = replace(header, positions=header.positions | {"state": position})
    return set(with_it.read_text("\n".join(lines), header.line.number + 1).columns["state"])


def _are_patterns(cells: Collection[str]) -> bool:
    """A bare 0, 1 or - is more likely a number or a blank."""
    return all(re.fullmatch("[01+-]*", cell.strip(WRAPPING)) for cell in cells) and any(len(cell) > 1 for cell in cells)


def may_hold_states(name: str, cells: Collection[str], sites: int) -> bool:
    is_full = all(len(cell.strip(WRAPPING)) == sites for cell in cells)
    return bool(_PERHAPS_STATE.fullmatch(name)) or (is_full and _are_patterns(cells))


def further_columns(header: Header) -> list[int]:
    """The positions of the columns that are not read, and that do more than number the rows."""
    read = header.positions.values()
    return [position for position, name in enumerate(header.names) if position not in read and name not in _ROW_NUMBERS]


def unread_columns(header: Header) -> list[str]:
    """The names of the columns that are not read, and that might hold the counts."""
    return [header.names[position] for position in further_columns(header) if header.names[position] not in _NOT_COUNTS]
