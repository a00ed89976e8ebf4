"""Bring rows of shots, from any source and in any order, to one `Measurements` for each time.

Outcomes travel packed, eight sites to a byte with site 0 in the highest bit, as `numpy.packbits` makes them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from .measurements import TO_Z, Measurements

MOST_ROWS = 50_000_000
MOST_BITS = 4_000_000_000  # rows times sites; each takes a byte in the end
MOST_ROTATIONS = 30_000_000  # settings times sites, over all times; each takes 64 bytes
MOST_COUNT = 10**11  # in one row, so that the sum over all rows fits in 64 bits
_SAME_TIME = 1e-12  # relative; 3 * 0.1 and 0.3 differ by rounding alone
_UNITARY_TOLERANCE = 1e-5  # admits single precision


class Rows(NamedTuple):
    """Shots as they were given: unsorted, and perhaps with repeats."""

    settings: Array  # (settings, sites) positions in "XYZ", or (settings, sites, 2, 2) unitaries
    times: Array  # (rows,)
    setting: Array  # (rows,) positions in `settings`
    packed: Array  # (rows, bytes)
    counts: Array  # (rows,)


def require_room(rows: int, sites: int) -> None:
    limits.require_at_most("shots", sites, limits.SITES, " sites")
    limits.require_at_most("shots", rows, MOST_ROWS, " rows")
    limits.require_at_most("shots", rows * sites, MOST_BITS, " measured bits")


def as_array(values: Any, what: str, kinds: str = "iuf") -> Array:
    """`kinds` are NumPy's letters for the types that are allowed."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise InputError(f"{what} must be an array whose rows are all of one length") from None
    if array.dtype.kind == "O" and array.size and all(isinstance(item, str) for item in array.flat):
        array = array.astype(str)  # as pandas holds text
    if array.dtype.kind not in kinds:
        raise InputError(f"{what} cannot be {values!r:.60}")
    return array


def checked_counts(counts: Any) -> Array:
    array = as_array(counts, "counts")
    is_good = (array >= 0) & (array <= MOST_COUNT) & (array == np.round(array))
    if not is_good.all():
        raise InputError(
            f"counts must be whole numbers of shots from 0 to {MOST_COUNT:.0e}, not {array[~is_good][0]}; "
            "probabilities and mitigated counts do not tell how large the shot noise is"
        )
    return array.astype(np.int64, copy=False)


def checked_unitaries(unitaries: Any) -> Array:
    array = as_array(unitaries, "unitaries", "iufc").astype(complex, copy=False)
    if array.ndim < 3 or array.shape[-2:] != (2, 2) or not array.size:
        raise InputError(f"unitaries must have the shape (..., sites, 2, 2), not {array.shape}")
    with np.errstate(all="ignore"):
        error = np.abs(np.einsum("...ij,...kj->...ik", array, array.conj()) - np.eye(2)).max(axis=(-2, -1))
    if len(bad := np.argwhere(~(error <= _UNITARY_TOLERANCE))):
        raise InputError(f"unitaries: the matrix at {bad[0].tolist()} is not unitary to {_UNITARY_TOLERANCE:g}")
    return array


def joined(parts: Sequence[Rows]) -> Rows:
    if not parts:
        raise InputError("there are no shots")
    if len(sizes := sorted({part.settings.shape[1] for part in parts})) > 1:
        raise InputError(f"some shots are of {sizes[0]} sites, and others of {sizes[-1]}")
    if len({part.settings.ndim for part in parts}) > 1:
        parts = [part._replace(settings=_rotations(part.settings)) for part in parts]
    starts = np.cumsum([0, *(len(part.settings) for part in parts[:-1])])
    parts = [part._replace(setting=part.setting + start) for part, start in zip(parts, starts, strict=True)]
    return Rows(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def tally(rows: Rows) -> list[Measurements]:
    """In order of time. The same shots give the same arrays, however they were ordered or grouped."""
    sites = rows.settings.shape[1]
    require_room(len(rows.times), sites)
    taken = np.flatnonzero(rows.counts)
    if not len(taken):
        raise InputError("there are no shots")
    times, groups = _by_time(rows.times[taken])
    found, rotation_count = [], 0
    for time, group in zip(times, groups, strict=True):
        chosen = taken[group]
        used, setting = np.unique(rows.setting[chosen], return_inverse=True)
        settings, distinct = _distinct(rows.settings[used])
        rotation_count += len(settings) * sites
        limits.require_at_most("settings times sites", rotation_count, MOST_ROTATIONS)
        rotations, place = _distinct(_rotations(settings) + 0.0)  # the sum turns -0.0 into 0.0
        setting, packed, counts = _merged(place[distinct][setting], rows.packed[chosen], rows.counts[chosen])
        arrays = rotations, setting, np.unpackbits(packed, axis=1, count=sites), counts
        for array in arrays:
            array.flags.writeable = False
        found.append(Measurements(time, *arrays))
    return found


def _by_time(times: Array) -> tuple[list[float], list[Array]]:
    """The distinct times, and the rows of each."""
    values = np.unique(times).astype(float) + 0.0
    if len(bad := values[~((values >= 0) & (values <= limits.TIME))]):
        raise InputError(f"a time must be from 0 to {limits.TIME:g}, not {bad[0]}")
    values = values[np.r_[True, np.diff(values) > _SAME_TIME * values[1:]]]
    limits.require_at_most("shots", len(values), limits.STEPS, " times")
    which = np.searchsorted(values, times, side="right") - 1
    return values.tolist(), np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])


def _rotations(settings: Array) -> Array:
    return TO_Z[settings] if settings.ndim == 2 else settings


def _distinct(settings: Array) -> tuple[Array, Array]:
    """The distinct settings, in an order that depends on nothing else, and where each given one stands among them."""
    flat = np.ascontiguousarray(settings).reshape(len(settings), -1)
    as_bytes = flat.view(f"V{flat[0].nbytes}").ravel()
    _, first, place = np.unique(as_bytes, return_index=True, return_inverse=True)
    return settings[first], place


def _merged(setting: Array, packed: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Sort the rows by setting and then by outcome, and add up the counts of equal rows."""
    # Write each row as one long number, the setting's 4 bytes first, and compare it 8 bytes at a time.
    padding = np.zeros((len(packed), -(4 + packed.shape[1]) % 8), np.uint8)
    digits = np.hstack([setting.astype(">u4")[:, None].view(np.uint8), packed, padding])
    words = np.ascontiguousarray(digits).view(">u8").astype(np.uint64)
    order = np.argsort(words[:, 0]) if words.shape[1] == 1 else np.lexsort(words.T[::-1])
    words = words[order]
    starts = np.flatnonzero(np.r_[True, (words[1:] != words[:-1]).any(axis=1)])
    return setting[order[starts]].astype(np.int64), packed[order[starts]], np.add.reduceat(counts[order], starts)
