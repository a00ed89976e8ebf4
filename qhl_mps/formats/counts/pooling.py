"""Notice when a column that is not read tells rows apart, which are then pooled as if from one experiment."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.arrays import Array
from ..tables import Block, Header
from .header import further_columns, may_hold_states
from .tally import Rows


class FurtherColumns:
    """Keeps a hash of each row as it is read, and one of each of its further cells."""

    def __init__(self, header: Header) -> None:
        positions = {f"further {position}": position for position in further_columns(header)}
        # With this header, a block has those columns too.
        self.header = replace(header, positions=header.positions | positions, optional=(*header.optional, *positions))
        self._names = {key: header.names[position] for key, position in positions.items()}
        self._lines: list[Array] = []
        self._rows: list[Array] = []
        self._cells: dict[str, list[Array]] = {key: [] for key in positions}
        self._may_be_states = dict.fromkeys(positions, "state" not in header.positions)

    def add(self, block: Block, rows: Rows) -> None:
        if not self._names:
            return
        bases, outcomes = _each_as_bytes(rows.settings[rows.setting]), _each_as_bytes(rows.packed)
        self._rows.append(
            _hashes(zip(rows.times.tolist(), rows.starts[rows.start].tolist(), bases, outcomes, strict=True))
        )
        self._lines.append(np.array(block.numbers))
        for key, name in self._names.items():
            self._cells[key].append(_hashes(block.columns[key]).astype(np.int32))  # half the memory
            self._may_be_states[key] &= may_hold_states(name, set(block.columns[key]), rows.settings.shape[1])

    def warnings(self) -> Iterator[str]:
        if not self._rows:
            return
        lines, rows = np.concatenate(self._lines), np.concatenate(self._rows)
        _, firsts, which = np.unique(rows, return_index=True, return_inverse=True)
        first_equal_row = firsts[which]
        for key, name in self._names.items():
            cells = np.concatenate(self._cells[key])
            # On a long chain no outcome repeats, so anything that looks like a start is compared across all rows.
            compared = np.zeros_like(first_equal_row) if self._may_be_states[key] else first_equal_row
            if len(differing := np.flatnonzero(cells != cells[compared])):
                yield (
                    f"lines {lines[compared[differing[0]]]} and {lines[differing[0]]} differ in the column "
                    f"{name!r:.60}, which is not read, so their shots are pooled. If it names the start, head it "
                    "'state' and give patterns such as 0101; if the experiment, split the file; or else remove it"
                )


def _each_as_bytes(rows: Array) -> list[bytes]:
    return list(np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel().tolist())


def _hashes(values: Iterable[Any]) -> Array:
    return np.fromiter(map(hash, values), np.int64)
