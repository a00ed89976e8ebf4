"""Bring rows of shots, from any source and in any order, to one `Measurements` for each time.

Outcomes travel packed, eight sites to a byte with site 0 in the highest bit, as `numpy.packbits` makes them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common import limits
from ...common.arrays import Array
from ...common.errors import InputError
from .checks import checked_start
from .measurements import TO_Z, Measurements

MOST_ROWS = 50_000_000
MOST_BITS = 4_000_000_000  # rows times sites; each takes a byte in the end
MOST_ROTATIONS = 30_000_000  # settings times sites, over all times; each takes 64 bytes
_SAME_TIME = 1e-12  # relative; 3 * 0.1 and 0.3 differ by rounding alone


class Rows(NamedTuple):
    """Shots as they were given: unsorted, and perhaps with repeats."""

    settings: Array  # (settings, sites) positions in "XYZ", or (settings, sites, 2, 2) unitaries
    times: Array  # (rows,)
    setting: Array  # (rows,) positions in `settings`
    packed: Array  # (rows, bytes)
    counts: Array  # (rows,)
    starts: Array  # (starts,) patterns; "" is the state given to `evolve`
    start: Array  # (rows,) positions in `starts`


def require_room(rows: int, sites: int) -> None:
    limits.require_at_most("shots", sites, limits.SITES, " sites")
    limits.require_at_most("shots", rows, MOST_ROWS, " rows")
    limits.require_at_most("shots", rows * sites, MOST_BITS, " measured bits")


def joined(parts: Sequence[Rows]) -> Rows:
    if not parts:
        raise InputError("there are no shots")
    if len(sizes := sorted({part.settings.shape[1] for part in parts})) > 1:
        raise InputError(f"some shots are of {sizes[0]} sites, and others of {sizes[-1]}")
    if len({part.settings.ndim for part in parts}) > 1:
        parts = [part._replace(settings=_rotations(part.settings)) for part in parts]
    # Each part's settings and starts come to stand behind those of the parts before it.
    shifted, settings, starts = [], 0, 0
    for part in parts:
        shifted.append(part._replace(setting=part.setting + settings, start=part.start + starts))
        settings, starts = settings + len(part.settings), starts + len(part.starts)
    return Rows(*(np.concatenate(column) for column in zip(*shifted, strict=True)))


def tally(rows: Rows) -> list[Measurements]:
    """In order of time. The same shots give the same arrays, however they were ordered or grouped."""
    sites = rows.settings.shape[1]
    require_room(len(rows.times), sites)
    taken = np.flatnonzero(rows.counts)
    if not len(taken):
        raise InputError("there are no shots")
    starts, place = np.unique([checked_start(text, sites) for text in rows.starts.tolist()], return_inverse=True)
    found, rotation_count = [], 0
    for time, group in zip(*_by_time(rows.times[taken]), strict=True):
        chosen = taken[group]
        start_of_row = place[rows.start[chosen]]
        by_start = {}
        for number in np.flatnonzero(np.bincount(start_of_row)):
            by_start[str(starts[number])] = part = _tallied(rows, chosen[start_of_row == number], rotation_count)
            rotation_count += len(part.rotations) * sites
        found.append(_as_measurements(time, by_start))
    return found


class _Tally(NamedTuple):
    """The shots of one time and start."""

    rotations: Array
    setting: Array
    packed: Array
    counts: Array


def _tallied(rows: Rows, chosen: Array, earlier_rotations: int) -> _Tally:
    used, among_used = np.unique(rows.setting[chosen], return_inverse=True)
    settings, among_distinct = _distinct(rows.settings[used])
    rotation_count = earlier_rotations + settings.shape[0] * settings.shape[1]
    limits.require_at_most("settings times sites", rotation_count, MOST_ROTATIONS)
    # Sorted once more as matrices, so that letters and unitaries give the same order. The sum turns -0.0 into 0.0.
    rotations, among_rotations = _distinct(_rotations(settings) + 0.0)
    setting = among_rotations[among_distinct][among_used]
    return _Tally(rotations, *_merged(setting, rows.packed[chosen], rows.counts[chosen]))


def _as_measurements(time: float, by_start: dict[str, _Tally]) -> Measurements:
    parts, starts = [], list[str]()
    for start, part in by_start.items():
        parts.append(part._replace(setting=part.setting + len(starts)))
        starts += [start] * len(part.rotations)
    rotations, setting, packed, counts = (np.concatenate(column) for column in zip(*parts, strict=True))
    arrays = rotations, setting, np.unpackbits(packed, axis=1, count=rotations.shape[1]), counts
    for array in arrays:
        array.flags.writeable = False
    return Measurements(time, *arrays, starts=tuple(starts) if any(starts) else ())


def _by_time(times: Array) -> tuple[list[float], list[Array]]:
    """The distinct times, and the rows of each."""
    values = np.unique(times).astype(float) + 0.0
    is_good = (values >= 0) & (values <= limits.TIME)
    if not is_good.all():
        raise InputError(f"a time must be from 0 to {limits.TIME:g}, not {values[~is_good][0]}")
    is_new = np.diff(values) > _SAME_TIME * values[1:]
    values = np.concatenate([values[:1], values[1:][is_new]])
    limits.require_at_most("shots", len(values), limits.STEPS, " times")
    time_of_row = np.searchsorted(values, times, side="right") - 1
    rows_in_order, ends = np.argsort(time_of_row, kind="stable"), np.cumsum(np.bincount(time_of_row))
    return values.tolist(), np.split(rows_in_order, ends[:-1])


def _rotations(settings: Array) -> Array:
    return TO_Z[settings] if settings.ndim == 2 else settings


def _distinct(settings: Array) -> tuple[Array, Array]:
    """The distinct settings, in an order that depends on nothing else, and where each given one stands among them."""
    flat = np.ascontiguousarray(settings).reshape(len(settings), -1)
    as_bytes = flat.view(f"V{flat[0].nbytes}").ravel()  # each setting as one item, which NumPy can compare
    _, first, place = np.unique(as_bytes, return_index=True, return_inverse=True)
    return settings[first], place


def _merged(setting: Array, packed: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Sort the rows by setting and then by outcome, and add up the counts of equal rows."""
    keys = _sort_keys(setting, packed)
    order = np.argsort(keys[:, 0]) if keys.shape[1] == 1 else np.lexsort(keys.T[::-1])
    keys = keys[order]
    differs_from_previous = (keys[1:] != keys[:-1]).any(axis=1)
    firsts = np.flatnonzero(np.concatenate([[True], differs_from_previous]))  # of each run of equal rows
    kept = order[firsts]
    return setting[kept].astype(np.int64), packed[kept], np.add.reduceat(counts[order], firsts)


def _sort_keys(setting: Array, packed: Array) -> Array:
    """Each row as one long number, cut into words of 8 bytes, since NumPy sorts those far faster than single bytes.

    [ setting: 4 bytes | outcome | zeros to fill the last word ]
    """
    setting_bytes = setting.astype(">u4")[:, None].view(np.uint8)  # ">" puts the highest byte first
    padding = np.zeros((len(packed), -(4 + packed.shape[1]) % 8), np.uint8)
    row_bytes = np.ascontiguousarray(np.hstack([setting_bytes, packed, padding]))
    return row_bytes.view(">u8").astype(np.uint64)
