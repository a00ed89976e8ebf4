"""Shots given circuit by circuit: dicts of counts, and Qiskit's results. Qiskit itself is not needed to read them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .arrays import BitOrder, bits_of_strings, check_bit_order, pauli_settings
from .tally import Rows, as_array, checked_counts, checked_unitaries, joined

_LAYOUTS = "counts must be {time: {basis: {outcome: count}}}, or a list of (time, basis, {outcome: count})"


def rows_of_counts(counts: Any, bit_order: BitOrder) -> Rows:
    check_bit_order(bit_order)
    if isinstance(counts, Mapping) and all(isinstance(by_basis, Mapping) for by_basis in counts.values()):
        counts = [(time, basis, found) for time, by_basis in counts.items() for basis, found in by_basis.items()]
    circuits = list(counts) if isinstance(counts, Iterable) else [counts]
    if not all(isinstance(one, tuple | list) and len(one) == 3 and isinstance(one[2], Mapping) for one in circuits):
        raise InputError(_LAYOUTS)
    return _rows_of_circuits(circuits, bit_order)


def rows_of_qiskit(results: Any, times: Any, bases: Any) -> Rows:
    found = list(_qiskit_circuits(results))
    each_time = as_array(times, "times").ravel().tolist()
    is_one_basis = isinstance(bases, str) or hasattr(bases, "to_label") or not hasattr(bases, "__len__")
    each_basis = [bases] if is_one_basis else list(bases)
    for name, values in (("times", each_time), ("bases", each_basis)):
        if len(values) == 1:
            values *= len(found)
        if len(values) != len(found):
            raise InputError(f"the results are of {len(found)} circuits, but there are {len(values)} {name}")
    return _rows_of_circuits(zip(each_time, each_basis, found, strict=True), "site0_last")


def _qiskit_circuits(results: Any) -> Iterator[Any]:
    """The outcomes of each circuit in turn: a dict of counts, or an array of bits in Qiskit's order."""
    if hasattr(results, "binary_probabilities"):
        raise InputError("a distribution of probabilities does not tell how large the shot noise is; pass the counts")
    if hasattr(results, "join_data"):  # one entry of a sampler's result; the first register holds the lowest bits
        yield from _qiskit_circuits(_from_qiskit(results.join_data))
    elif hasattr(results, "num_bits"):  # a BitArray, with one set of shots for each set of parameters
        for index in np.ndindex(results.shape):
            yield np.unpackbits(results.array[index], axis=-1)[:, -results.num_bits :]
    elif hasattr(results, "get_counts"):  # a backend's Result
        yield from _qiskit_circuits(_from_qiskit(results.get_counts))
    elif isinstance(results, Mapping):
        yield results
    elif isinstance(results, list | tuple) or type(results).__name__ == "PrimitiveResult":
        for part in results:
            yield from _qiskit_circuits(part)
    else:
        raise InputError(
            f"from_qiskit takes counts, a Result, a sampler's result or a BitArray, not a {type(results).__name__}"
        )


def _from_qiskit(method: Any) -> Any:
    try:
        return method()
    except Exception as error:  # Qiskit's own kinds of error cannot be named without importing it
        raise InputError(f"Qiskit finds no counts in this result: {error}") from None


def _rows_of_circuits(circuits: Iterable[Any], bit_order: BitOrder) -> Rows:
    parts = []
    for position, (time, basis, found) in enumerate(circuits):
        try:
            parts.append(_rows_of_circuit(time, _setting(basis), found, bit_order))
        except InputError as error:
            raise InputError(f"circuit {position} (time {time!r:.30}): {error}") from None
    return joined(parts)


def _setting(basis: Any) -> Array:
    """One basis, or one unitary for each site, as a table of settings that has one entry."""
    if hasattr(basis, "to_label"):  # a Pauli of Qiskit, whose label ends with qubit 0
        basis = basis.to_label()[::-1]
    is_text = as_array(basis, "a basis", "iufcUS").dtype.kind in "US"
    settings = pauli_settings(basis)[0] if is_text else checked_unitaries(basis)[None]
    if len(settings) != 1 or settings.ndim > 4:
        raise InputError('a circuit has one basis, such as "XZY", or unitaries of the shape (sites, 2, 2)')
    return settings


def _rows_of_circuit(time: Any, settings: Array, found: Any, bit_order: BitOrder) -> Rows:
    sites = settings.shape[1]
    if isinstance(found, Mapping):
        bits = bits_of_strings([_as_string(outcome, sites) for outcome in found], sites)
        counts = checked_counts(list(found.values()))
    else:
        bits, counts = found, np.ones(len(found), np.int64)
    if bits.shape[1] != sites:
        raise InputError(f"the basis has {sites} sites, but {bits.shape[1]} classical bits were recorded")
    if as_array(time, "a time").ndim or counts.ndim != 1:
        raise InputError("a circuit has one time, and each outcome has one count")
    packed = np.packbits(bits[:, ::-1] if bit_order == "site0_last" else bits, axis=1)
    return Rows(settings, np.full(len(bits), float(time)), np.zeros(len(bits), np.int64), packed, counts)


def _as_string(outcome: Any, sites: int) -> str:
    """A key of a dict of counts, such as "01 10", "0x6", 6 or (0, 1, 1, 0), as "0110"."""
    if isinstance(outcome, str) and re.fullmatch("0x[0-9a-fA-F]+|0b[01]+", outcome):
        outcome = int(outcome, 0)
    if isinstance(outcome, int | np.integer):
        return format(outcome, f"0{sites}b")
    if isinstance(outcome, tuple) and all(bit in (0, 1) for bit in outcome):
        return "".join(str(int(bit)) for bit in outcome)
    return str(outcome).replace(" ", "")  # Qiskit puts a space between registers
