"""Shots given as arrays: bases or unitaries, and outcomes as bits, strings or integers."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .measurements import LETTERS, Measurements
from .tally import Rows, as_array, checked_counts, checked_unitaries, require_room

BitOrder = Literal["site0_first", "site0_last"]
_ORDERS = '"site0_first" (site 0 is the leftmost, highest bit) or "site0_last" (as in Qiskit)'


def check_bit_order(bit_order: Any) -> None:
    if not isinstance(bit_order, str) or bit_order not in ("site0_first", "site0_last"):
        raise InputError(f"bit_order must be {_ORDERS}, not {bit_order!r:.60}")


def symbols(strings: Sequence[str], alphabet: str, length: int) -> Array | None:
    """Each character's position in the alphabet, as an array (strings, length); None if any string does not fit."""
    if set(map(len, strings)) - {length}:
        return None
    positions = np.full(256, 255, np.uint8)
    for position, character in enumerate(alphabet):
        positions[[ord(character), ord(character.lower())]] = position
    found = positions[np.frombuffer("".join(strings).encode("ascii", "replace"), np.uint8)]
    return None if (found == 255).any() else found.reshape(len(strings), length)


def numbered(strings: Sequence[str]) -> tuple[list[str], Array]:
    """The distinct strings in order of first appearance, and where each given one stands among them."""
    place = {string: position for position, string in enumerate(dict.fromkeys(strings))}
    return list(place), np.fromiter(map(place.__getitem__, strings), np.int32, len(strings))


def pauli_settings(bases: Any) -> tuple[Array, Array]:
    """The distinct bases as positions in "XYZ", and which of them each given basis is."""
    array = as_array(bases, 'bases, which are strings such as "XZY",', "US").astype(str, copy=False)
    if array.ndim and array.size and np.char.str_len(array).max() == 1:  # one letter for each site
        array = np.ascontiguousarray(array, "U1").view(f"U{array.shape[-1]}")[..., 0]
    distinct, setting = numbered(array.ravel().tolist())
    if not distinct or not distinct[0]:
        raise InputError("bases is empty")
    settings = symbols(distinct, LETTERS, len(distinct[0]))
    if settings is None:
        bad = next(basis for basis in distinct if symbols([basis], LETTERS, len(distinct[0])) is None)
        raise InputError(f"a basis needs X, Y or Z for each of the {len(distinct[0])} sites, unlike {bad!r:.60}")
    return settings, setting.reshape(array.shape)


def bits_of_strings(strings: Sequence[str], sites: int) -> Array:
    bits = symbols(strings, "01", sites)
    if bits is None:
        bad = next(string for string in strings if symbols([string], "01", sites) is None)
        raise InputError(f"an outcome needs 0 or 1 for each of the {sites} sites, unlike {bad!r:.60}")
    return bits


def bits_of_integers(integers: Array, sites: int) -> Array:
    """The binary digits along a new last axis, the highest first."""
    is_exact = integers.dtype.kind in "iu" or all(isinstance(item, int | np.integer) for item in integers.flat)
    if not is_exact:
        raise InputError("outcomes must be integers; floating-point numbers lose the lowest bits")
    if integers.size and not 0 <= int(integers.min()) <= int(integers.max()) < 2**sites:
        raise InputError(
            f"outcomes of {sites} sites lie from 0 to 2**{sites} - 1, but these from {integers.min()} "
            f"to {integers.max()}"
        )
    size = -(-sites // 8)
    if sites <= 64:
        packed = integers.astype(">u8").reshape(-1, 1).view(np.uint8)[:, -size:]
    else:
        packed = np.frombuffer(b"".join(int(item).to_bytes(size) for item in integers.flat), np.uint8)
    return np.unpackbits(packed.reshape(-1, size), axis=1)[:, -sites:].reshape(*integers.shape, sites)


def checked_bits(outcomes: Any, sites: int) -> Array:
    array = as_array(outcomes, "outcomes", "biuf")
    if array.size and array.min() == -1:
        raise InputError("outcomes are bits, not eigenvalues; pass (1 - eigenvalues) // 2")
    if array.shape[-1:] != (sites,) or np.count_nonzero(array) != np.count_nonzero(array == 1):
        raise InputError(
            f"outcomes of shape {array.shape} are not bits with a last axis of {sites} sites; "
            f"for integers, state bit_order: {_ORDERS}"
        )
    return array.astype(np.uint8, copy=False)


def _bits(outcomes: Any, sites: int, bit_order: BitOrder | None) -> Array:
    """Outcomes of any kind, with a last axis of sites that starts at site 0."""
    array = as_array(outcomes, "outcomes", "biufUSO")
    is_text = array.dtype.kind in "US"
    if bit_order is None and not is_text and array.dtype.kind != "O":
        return checked_bits(array, sites)
    check_bit_order(bit_order)
    require_room(array.size, sites)
    if is_text:
        bits = bits_of_strings(array.astype(str).ravel().tolist(), sites).reshape(*array.shape, sites)
    elif array.shape[-1:] == (sites,) and np.isin(array, (0, 1)).all():
        raise InputError(
            "these outcomes look like bits, and bit_order is for integers and strings; leave it out, and "
            "pass outcomes[..., ::-1] if site 0 comes last"
        )
    else:
        # NumPy turns a list into floats if it holds integers on both sides of 2**63.
        bits = bits_of_integers(np.asarray(outcomes, object) if array.dtype.kind == "f" else array, sites)
    return bits[..., ::-1] if bit_order == "site0_last" else bits


def _for_each_row(values: Array, shape: tuple[int, ...], what: str, fewest_axes: int = 0) -> Array:
    """Repeat an array, whose axes are the first axes of the outcomes, along the others."""
    fits = all(size in (1, full) for size, full in zip(values.shape, shape, strict=False))
    if not fits or values.ndim > len(shape) or (values.size > 1 and values.ndim < fewest_axes):
        raise InputError(
            f"{what} of shape {values.shape} do not match outcomes of shape {shape}, sites aside; "
            "give them the outcomes' first axes, with length 1 where they repeat"
        )
    return np.broadcast_to(values.reshape(values.shape + (1,) * (len(shape) - values.ndim)), shape).ravel()


def rows_of_arrays(
    times: Any, outcomes: Any, bases: Any, unitaries: Any, counts: Any, bit_order: BitOrder | None
) -> Rows:
    if (bases is None) == (unitaries is None):
        raise InputError("give either bases or unitaries, to say how the shots were measured")
    if bases is not None:
        settings, setting = pauli_settings(bases)
    else:
        matrices = checked_unitaries(unitaries)
        settings = matrices.reshape(-1, *matrices.shape[-3:])
        setting = np.arange(len(settings)).reshape(matrices.shape[:-3])
    sites = settings.shape[1]
    bits = _bits(outcomes, sites, bit_order)
    shape = bits.shape[:-1]
    require_room(bits.size // sites, sites)
    return Rows(
        settings,
        _for_each_row(as_array(times, "times"), shape, "times"),
        # With fewer axes, three bases at three times could be one for each time, or all three at every time.
        _for_each_row(setting, shape, "settings", fewest_axes=len(shape) - 1),
        np.packbits(bits.reshape(-1, sites), axis=1),
        _for_each_row(checked_counts(1 if counts is None else counts), shape, "counts", fewest_axes=len(shape)),
    )


def rows_of_measurements(given: Measurements) -> Rows:
    """Check measurements that were put together by hand."""
    if not isinstance(given, Measurements):
        raise InputError(f"Shots takes a list of Measurements, not of {type(given).__name__}; see Shots.from_arrays")
    rotations, setting = checked_unitaries(given.rotations), as_array(given.setting, "setting", "iu")
    if rotations.ndim != 4:
        raise InputError(f"rotations must have the shape (settings, sites, 2, 2), not {rotations.shape}")
    bits, counts = checked_bits(given.outcomes, rotations.shape[1]), checked_counts(given.counts)
    if setting.ndim != 1 or not setting.shape == bits.shape[:-1] == counts.shape:
        raise InputError("setting, outcomes and counts must have one entry for each row")
    if ((setting < 0) | (setting >= len(rotations))).any():
        raise InputError(f"setting must lie from 0 to {len(rotations) - 1}, as there are so many rotations")
    times = _for_each_row(as_array(given.time, "time"), setting.shape, "times")
    return Rows(rotations, times, setting.astype(np.int64), np.packbits(bits, axis=1), counts)
