"""Shots given circuit by circuit, as dicts of counts."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, warn
from .arrays import NUMERAL, BitOrder, bits_of_strings, check_bit_order, pauli_settings
from .checks import as_array, checked_counts, checked_unitaries, start_texts, without_paulis
from .tally import Rows, joined

_LAYOUTS = "counts must be {time: {basis: {outcome: count}}}, or a list of (time, basis, {outcome: count})"
_DECIMAL = re.compile("0|[1-9][0-9]*")
_MANY_SHOTS = 100  # a readout error of a few percent would have shown a 1 by then


class Registers(NamedTuple):
    """Single shots: an array (shot, bit) for each classical register, in the order in which they are written."""

    bits: Sequence[Array]


class Circuit(NamedTuple):
    time: Any
    basis: Any
    found: Mapping[Any, Any] | Registers
    start: str


def rows_of_counts(counts: Any, bit_order: BitOrder, state: Any) -> Rows:
    check_bit_order(bit_order)
    if isinstance(counts, Mapping) and all(isinstance(by_basis, Mapping) for by_basis in counts.values()):
        counts = [(time, basis, found) for time, by_basis in counts.items() for basis, found in by_basis.items()]
    entries = list(counts) if isinstance(counts, Iterable) else [counts]
    if not all(isinstance(one, tuple | list) and len(one) == 3 and isinstance(one[2], Mapping) for one in entries):
        raise InputError(_LAYOUTS)
    starts = for_each_circuit(start_texts(state).ravel().tolist(), len(entries), "states")
    circuits = [Circuit(time, basis, found, start) for (time, basis, found), start in zip(entries, starts, strict=True)]
    return rows_of_circuits(circuits, bit_order)


def for_each_circuit(values: list[Any], circuits: int, name: str) -> list[Any]:
    if len(values) not in (1, circuits):
        raise InputError(f"the results are of {circuits} circuits, but there are {len(values)} {name}")
    return values * circuits if len(values) == 1 else values


def rows_of_circuits(circuits: Sequence[Circuit], bit_order: BitOrder) -> Rows:
    keys = [key for circuit in circuits if isinstance(circuit.found, Mapping) for key in circuit.found]
    in_decimal, parts = _are_decimal(keys), []
    for position, circuit in enumerate(circuits):
        try:
            parts.append(_rows_of_circuit(circuit, bit_order, in_decimal))
        except InputError as error:
            raise InputError(f"circuit {position} (time {circuit.time!r:.30}): {error}") from None
    rows = joined(parts)
    if in_decimal or (keys and all(map(_is_number, keys))):
        _warn_of_unmeasured_sites(rows, bit_order)
    return rows


def _are_decimal(keys: Sequence[Any]) -> bool:
    """JSON turns the key 6 into "6". Only a digit above 1 can tell such keys from strings of bits."""
    are_numerals = all(isinstance(key, str) and _DECIMAL.fullmatch(key) for key in keys)
    return are_numerals and any(set(key) - set("01") for key in keys)


def _is_number(key: Any) -> bool:
    return isinstance(key, int | np.integer) or (isinstance(key, str) and bool(NUMERAL.fullmatch(key)))


def _warn_of_unmeasured_sites(rows: Rows, bit_order: BitOrder) -> None:
    """A number does not say how many bits it has, so sites that were never measured would read as 0."""
    sites = rows.settings.shape[1]
    was_one = np.unpackbits(np.bitwise_or.reduce(rows.packed[rows.counts > 0], axis=0), count=sites)
    highest = sites - 1 if bit_order == "site0_last" else 0
    if not was_one[highest] and rows.counts.sum() >= _MANY_SHOTS:
        warn(
            f"the outcomes are numbers, and their highest bit, site {highest}, is 0 in every shot. "
            f"If fewer than {sites} sites were measured, the others have been filled with zeros; give strings of bits"
        )


def _rows_of_circuit(circuit: Circuit, bit_order: BitOrder, in_decimal: bool) -> Rows:
    settings, time = _setting(circuit.basis), _time(circuit.time)
    sites = settings.shape[1]
    if isinstance(circuit.found, Mapping):
        texts = [_as_string(int(key) if in_decimal else key, sites) for key in circuit.found]
        bits, counts = _bits_of_keys(texts, sites), checked_counts(list(circuit.found.values()))
    else:
        bits = _measured_bits(circuit.found.bits, sites)
        counts = np.ones(len(bits), np.int64)
    if counts.ndim != 1:
        raise InputError("each outcome has one count")
    packed = np.packbits(bits[:, ::-1] if bit_order == "site0_last" else bits, axis=1)
    first = np.zeros(len(bits), np.int64)  # of the settings, and of the starts
    return Rows(settings, np.full(len(bits), time), first, packed, counts, np.array([circuit.start]), first)


def _time(given: Any) -> float:
    if isinstance(given, str):  # as JSON writes a key
        try:
            return float(given)
        except ValueError:
            raise InputError(f"a time is a plain number, not {given!r:.60}") from None
    if as_array(given, "a time").ndim:
        raise InputError("a circuit has one time")
    return float(given)


def _setting(basis: Any) -> Array:
    """One basis, or one unitary for each site, as a table of settings that has one entry."""
    basis = without_paulis(basis)
    is_text = as_array(basis, "a basis", "iufcUS").dtype.kind in "US"
    settings = pauli_settings(basis)[0] if is_text else checked_unitaries(basis)[None]
    if len(settings) != 1 or settings.ndim > 4:
        raise InputError('a circuit has one basis, such as "XZY", or unitaries of the shape (sites, 2, 2)')
    return settings


def _as_string(outcome: Any, sites: int) -> str:
    """A key of a dict of counts, such as 6 or (0, 1, 1, 0), as "0110"."""
    if isinstance(outcome, int | np.integer):
        return format(outcome, f"0{sites}b")
    if isinstance(outcome, tuple) and all(bit in (0, 1) for bit in outcome):
        return "".join(str(int(bit)) for bit in outcome)
    return str(outcome)


def _bits_of_keys(texts: Sequence[str], sites: int) -> Array:
    """Qiskit puts a space between registers."""
    by_register = [text.split() for text in texts]
    layouts = {tuple(map(len, parts)) for parts in by_register}
    if len(layouts) != 1 or len(widths := layouts.pop()) < 2:
        return bits_of_strings(texts, sites)
    columns = zip(*by_register, strict=True)
    return _measured_bits([bits_of_strings(*pair) for pair in zip(columns, widths, strict=True)], sites)


def _measured_bits(registers: Sequence[Array], sites: int) -> Array:
    """`measure_all` adds a register of its own, and leaves any that the circuit had at zero."""
    used = [bits for bits in registers if bits.any()]
    whole = [bits for bits in registers if bits.shape[1] == sites]
    for choice in (registers, used or whole[:1]):
        if sum(bits.shape[1] for bits in choice) == sites:
            return np.hstack(choice)
    recorded = sum(bits.shape[1] for bits in registers)
    raise InputError(
        f"the basis has {sites} sites, but {recorded} classical bits were recorded. Bit j must hold site j: measure "
        "every site and nothing else, and do so before transpiling"
    )
