"""Shots given as arrays: bases or unitaries, and outcomes as bits, strings or integers."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from .checks import LOST_ATOMS, as_array, checked_counts, checked_unitaries, start_texts, without_paulis
from .measurements import LETTERS, Measurements
from .tally import Rows, require_room

BitOrder = Literal["site0_first", "site0_last"]
_ORDERS = '"site0_first" (site 0 is the leftmost, highest bit) or "site0_last" (as in Qiskit)'
_NO_SYMBOL = 255
NUMERAL = re.compile("0x[0-9a-fA-F]+|0b[01]+")


def check_bit_order(bit_order: Any) -> None:
    if not isinstance(bit_order, str) or bit_order not in ("site0_first", "site0_last"):
        raise InputError(f"bit_order must be {_ORDERS}, not {bit_order!r:.60}")


def symbols(strings: Sequence[str], alphabet: str, length: int) -> Array | None:
    """Each character's position in the alphabet, as an array (strings, length); None if any string does not fit."""
    if set(map(len, strings)) - {length}:
        return None
    positions = np.full(256, _NO_SYMBOL, np.uint8)  # by the character's code
    for position, character in enumerate(alphabet):
        positions[[ord(character), ord(character.lower())]] = position
    codes = np.frombuffer("".join(strings).encode("ascii", "replace"), np.uint8)
    found = positions[codes]
    return None if (found == _NO_SYMBOL).any() else found.reshape(len(strings), length)


def numbered(strings: Sequence[str]) -> tuple[list[str], Array]:
    """The distinct strings in order of first appearance, and where each given one stands among them."""
    place = {string: position for position, string in enumerate(dict.fromkeys(strings))}
    return list(place), np.fromiter(map(place.__getitem__, strings), np.int32, len(strings))


def pauli_settings(bases: Any) -> tuple[Array, Array]:
    """The distinct bases as positions in "XYZ", and which of them each given basis is."""
    array = as_array(bases, 'bases, which are strings such as "XZY",', "US").astype(str, copy=False)
    if array.ndim and array.size and np.char.str_len(array).max() == 1:
        # One letter for each site: join the last axis into one string.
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
    """Of strings such as "0110", "01 10" or "0x6". Qiskit puts a space between registers."""
    bits = symbols(strings, "01", sites)
    if bits is not None:
        return bits
    plain = [
        format(int(text, 0), f"0{sites}b") if NUMERAL.fullmatch(text) else text.replace(" ", "") for text in strings
    ]
    bits = symbols(plain, "01", sites)
    if bits is None:
        bad = next(given for given, text in zip(strings, plain, strict=True) if symbols([text], "01", sites) is None)
        hint = f". {LOST_ATOMS}" if set(bad) - set("01 ") and not NUMERAL.fullmatch(bad) else ""
        raise InputError(f"an outcome needs 0 or 1 for each of the {sites} sites, unlike {bad!r:.60}{hint}")
    return bits


def bits_of_integers(integers: Array, sites: int) -> Array:
    """The binary digits along a new last axis, the highest first."""
    is_exact = integers.dtype.kind in "iu" or all(isinstance(item, int | np.integer) for item in integers.flat)
    if not is_exact:
        if any(item != item for item in integers.flat):
            raise InputError(f"some outcomes are NaN. {LOST_ATOMS}")
        raise InputError("outcomes must be integers; floating-point numbers lose the lowest bits")
    if integers.size and integers.min() < 0:
        raise InputError(f"an outcome cannot be {integers.min()}. {LOST_ATOMS}")
    if integers.size and int(integers.max()) >= 2**sites:
        raise InputError(
            f"outcomes of {sites} sites lie from 0 to 2**{sites} - 1, but these from {integers.min()} "
            f"to {integers.max()}"
        )
    size = (sites + 7) // 8  # bytes
    if sites <= 64:  # ">" puts the highest byte first
        packed = integers.astype(">u8").reshape(-1, 1).view(np.uint8)[:, -size:]
    else:
        packed = np.frombuffer(b"".join(int(item).to_bytes(size) for item in integers.flat), np.uint8)
    bits = np.unpackbits(packed.reshape(-1, size), axis=1)
    return bits[:, -sites:].reshape(*integers.shape, sites)


def checked_bits(outcomes: Any, sites: int) -> Array:
    array = as_array(outcomes, "outcomes", "biuf")
    has_sites = array.shape[-1:] == (sites,)
    if has_sites and np.count_nonzero(array) == np.count_nonzero(array == 1):
        return array.astype(np.uint8, copy=False)
    if array.size and np.isin(array, (-1, 1)).all() and array.min() == -1:
        raise InputError("outcomes are bits, not eigenvalues; pass (1 - eigenvalues) // 2")
    is_marker = ~(array >= 0)  # negative, or NaN
    if is_marker.any():
        raise InputError(f"outcomes are bits, 0 or 1, but these hold {array[is_marker][0]}. {LOST_ATOMS}")
    raise InputError(
        f"outcomes of shape {array.shape} are not bits with a last axis of {sites} sites; "
        f"for integers, state bit_order: {_ORDERS}"
    )


def _bits(outcomes: Any, sites: int, bit_order: BitOrder | None) -> Array:
    """Outcomes of any kind, with a last axis of sites that starts at site 0."""
    outcomes = list(outcomes) if isinstance(outcomes, Iterator) else outcomes
    array = as_array(outcomes, "outcomes", "biufUSO")
    is_text = array.dtype.kind in "US"
    if bit_order is None and not is_text and array.dtype.kind != "O":
        return checked_bits(array, sites)
    check_bit_order(bit_order)
    require_room(array.size, sites)
    if is_text:
        bits = bits_of_strings(array.astype(str).ravel().tolist(), sites).reshape(*array.shape, sites)
    elif array.dtype.kind == "b":  # these cannot be meant as integers
        bits = checked_bits(array, sites)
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
    times: Any, outcomes: Any, bases: Any, unitaries: Any, counts: Any, bit_order: BitOrder | None, state: Any
) -> Rows:
    if (bases is None) == (unitaries is None):
        raise InputError("give either bases or unitaries, to say how the shots were measured")
    if bases is not None:
        settings, setting = pauli_settings(without_paulis(bases))
    else:
        matrices = checked_unitaries(unitaries)
        settings = matrices.reshape(-1, *matrices.shape[-3:])
        setting = np.arange(len(settings)).reshape(matrices.shape[:-3])
    sites = settings.shape[1]
    bits = _bits(outcomes, sites, bit_order)
    shape = bits.shape[:-1]
    require_room(bits.size // sites, sites)
    texts = start_texts(state)
    starts, start = numbered(texts.ravel().tolist())
    return Rows(
        settings,
        _for_each_row(as_array(times, "times"), shape, "times"),
        # With fewer axes, three bases at three times could be one for each time, or all three at every time.
        _for_each_row(setting, shape, "settings", fewest_axes=len(shape) - 1),
        np.packbits(bits.reshape(-1, sites), axis=1),
        _for_each_row(checked_counts(1 if counts is None else counts), shape, "counts", fewest_axes=len(shape)),
        np.array(starts),
        _for_each_row(start.reshape(texts.shape), shape, "states"),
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
    texts = start_texts(given.starts or [""] * len(rotations))
    if texts.shape != (len(rotations),):
        raise InputError("starts must be empty, or have one pattern for each of the rotations")
    starts, start = numbered(texts.tolist())
    packed = np.packbits(bits, axis=1)
    return Rows(rotations, times, setting.astype(np.int64), packed, counts, np.array(starts), start[setting])
