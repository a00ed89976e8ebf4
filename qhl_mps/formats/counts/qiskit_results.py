"""Qiskit's results, in all the forms in which it hands them out. Qiskit itself is not needed to read them."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, remark
from .arrays import NUMERAL
from .checks import as_array, start_texts, without_paulis
from .dicts import Circuit, Registers, for_each_circuit, rows_of_circuits
from .tally import Rows


class _Found(NamedTuple):
    entries: list[Any]  # one for each circuit: a dict of counts or Registers; or else its basis
    shape: tuple[int, ...]  # in which the circuits are laid out; a sweep of parameters has several axes
    has_bare_bits: bool = False  # which do not say in what order they stand


def rows_of_qiskit(results: Any, times: Any, bases: Any, state: Any) -> Rows:
    found = _found_in(results)
    if found.has_bare_bits:
        remark("The booleans are read with site 0 last, as to_bool_array() gives them by default.")
    given = _bases_in(without_paulis(bases))
    positions = np.arange(len(given.entries)).reshape(given.shape)
    each_basis = [given.entries[position] for position in _laid_out(positions, found, "bases")]
    each_time = _laid_out(as_array(times, "times"), found, "times")
    each_start = _laid_out(start_texts(state), found, "states")
    circuits = itertools.starmap(Circuit, zip(each_time, each_basis, found.entries, each_start, strict=True))
    return rows_of_circuits(list(circuits), "site0_last")


def _bases_in(bases: Any) -> _Found:
    if isinstance(bases, str | bytes) or not isinstance(bases, Iterable) or getattr(bases, "ndim", None) == 0:
        return _Found([bases], ())
    return _in_a_row([_Found([part], ()) if _is_site_by_site(part) else _bases_in(part) for part in bases])


def _is_site_by_site(basis: Any) -> bool:
    """Whether this is one basis, given as a letter or a unitary for each site."""
    try:
        array = np.asarray(basis)
    except ValueError:  # of uneven shape
        return False
    if array.dtype.kind in "USO":
        return array.ndim == 1 and all(isinstance(letter, str | bytes) and len(letter) == 1 for letter in array)
    return array.ndim <= 3


def _laid_out(values: Array, found: _Found, name: str) -> list[Any]:
    """One value for each circuit. An array of several axes must have those of the sweep, or it would be mispaired."""
    sweep = tuple(size for size in found.shape if size > 1)
    given = tuple(size for size in values.shape if size > 1)
    if values.ndim > 1 and len(sweep) > 1 and given != sweep and given != (len(found.entries),):
        repeats = values.ndim == len(sweep) and all(
            size in (1, full) for size, full in zip(values.shape, sweep, strict=True)
        )
        if not repeats:
            raise InputError(f"the results are a sweep of shape {sweep}, but the {name} have the shape {values.shape}")
        values = np.broadcast_to(values, sweep)
    return for_each_circuit(values.ravel().tolist(), len(found.entries), name)


def _found_in(results: Any) -> _Found:
    if hasattr(results, "binary_probabilities"):
        raise InputError("a distribution of probabilities does not tell how large the shot noise is; pass the counts")
    if callable(getattr(results, "result", None)):  # a job
        return _found_in(_from_qiskit(results.result))
    if hasattr(results, "join_data"):  # one entry of a sampler's result
        return _found_in(results.data)
    if type(results).__name__ == "DataBin":
        return _of_bit_arrays(list(results.values()))
    if hasattr(results, "num_bits"):
        return _of_bit_arrays([results])
    if hasattr(results, "get_counts"):  # a backend's Result
        return _found_in(_from_qiskit(results.get_counts))
    if isinstance(results, Mapping) and isinstance(results.get("results"), list):  # from Result.to_dict()
        return _in_a_row([_Found([_counts_of(experiment)], ()) for experiment in results["results"]])
    if isinstance(results, Mapping):
        return _Found([results], ())
    if isinstance(results, np.ndarray) and results.dtype == bool and results.ndim >= 2:  # (..., shot, bit)
        bits, shape = as_array(results, "outcomes", "b").astype(np.uint8), results.shape[:-2]
        return _Found([Registers([bits[index]]) for index in np.ndindex(shape)], shape, has_bare_bits=True)
    if np.isscalar(results) or getattr(results, "ndim", None) == 0 or not _has_parts(results):
        raise InputError(
            "from_qiskit takes a job, its result, a BitArray or its to_bool_array(), counts or memory, "
            f"not a {type(results).__name__}; for other arrays there is from_arrays"
        )
    parts = list(results)
    if parts and all(isinstance(part, str) for part in parts):  # the memory of one circuit: a string for each shot
        return _Found([Counter(parts)], ())
    return _in_a_row([_found_in(part) for part in parts])


def _has_parts(results: Any) -> bool:
    return isinstance(results, Iterable) or hasattr(results, "__getitem__")


def _in_a_row(parts: Sequence[_Found]) -> _Found:
    entries, shapes = [one for part in parts for one in part.entries], {part.shape for part in parts}
    shape = (len(parts), *shapes.pop()) if len(shapes) == 1 else (len(entries),)
    return _Found(entries, shape, any(part.has_bare_bits for part in parts))


def _of_bit_arrays(registers: Sequence[Any]) -> _Found:
    """Each has one set of shots for each set of parameters. Qiskit writes the first register last."""
    if not registers or not all(hasattr(register, "num_bits") for register in registers):
        raise InputError("Qiskit finds no counts in this result: it holds no measured bits")
    outcomes = []
    for index in np.ndindex(registers[0].shape):
        bits = [np.unpackbits(register.array[index], axis=-1)[:, -register.num_bits :] for register in registers]
        outcomes.append(Registers(bits[::-1]))
    return _Found(outcomes, registers[0].shape)


def _counts_of(experiment: Any) -> Mapping[Any, Any]:
    """Its keys are hexadecimal. The header says how many bits they have, and in which registers."""
    try:
        data, header = experiment["data"], experiment.get("header") or {}
        counts = dict(data["counts"]) if "counts" in data else Counter(data["memory"])
        widths = [int(size) for _, size in header.get("creg_sizes") or ()] or [int(header.get("memory_slots") or 0)]
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError("Qiskit finds no counts in this result: an entry of its `results` has none") from None
    if not sum(widths) or not all(NUMERAL.fullmatch(str(key)) for key in counts):
        return counts
    cuts = [0, *itertools.accumulate(widths[:0:-1]), None]  # the first register is written last

    def with_registers(key: str) -> str:
        bits = format(int(key, 0), f"0{sum(widths)}b")
        return " ".join(bits[first:last] for first, last in itertools.pairwise(cuts))

    return {with_registers(key): count for key, count in counts.items()}


def _from_qiskit(method: Any) -> Any:
    try:
        return method()
    except Exception as error:  # Qiskit's own kinds of error cannot be named without importing it
        raise InputError(f"Qiskit finds no counts in this result: {error}") from None
