"""Checks of the arrays and values in which users hand over their shots."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError

MOST_COUNT = 10**11  # in one row, so that the sum over all rows fits in 64 bits
COUNT_ROUNDING = 1e-6  # 0.57 * 100 is 56.99999999999999
LOST_ATOMS = "If that marks a lost atom or a failed reading, drop those shots first"
_UNITARY_TOLERANCE = 1e-5  # admits single precision


def _has_masked_entries(values: Any) -> bool:
    if isinstance(values, list | tuple) and values and isinstance(values[0], list | tuple | np.ndarray):
        return any(map(_has_masked_entries, values))
    return bool(np.ma.is_masked(values))


def as_array(values: Any, what: str, kinds: str = "iuf") -> Array:
    """`kinds` are NumPy's letters for the types that are allowed."""
    if isinstance(values, Iterator):
        values = list(values)
    if _has_masked_entries(values):  # NumPy would drop the mask, and keep whatever lies under it
        raise InputError(f"{what}: some entries are masked. {LOST_ATOMS}")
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
    whole = np.round(array)
    is_good = (whole >= 0) & (whole <= MOST_COUNT) & np.isclose(array, whole, rtol=0, atol=COUNT_ROUNDING)
    if not is_good.all():
        raise InputError(
            f"counts must be whole numbers of shots from 0 to {MOST_COUNT:.0e}, not {array[~is_good][0]}; "
            "probabilities and mitigated counts do not tell how large the shot noise is"
        )
    return whole.astype(np.int64, copy=False)


def checked_unitaries(unitaries: Any) -> Array:
    array = as_array(unitaries, "unitaries", "iufc").astype(complex, copy=False)
    if array.ndim < 3 or array.shape[-2:] != (2, 2) or not array.size:
        raise InputError(f"unitaries must have the shape (..., sites, 2, 2), not {array.shape}")
    with np.errstate(all="ignore"):
        error = np.abs(np.einsum("...ij,...kj->...ik", array, array.conj()) - np.eye(2)).max(axis=(-2, -1))
    if len(bad := np.argwhere(~(error <= _UNITARY_TOLERANCE))):
        raise InputError(f"unitaries: the matrix at {bad[0].tolist()} is not unitary to {_UNITARY_TOLERANCE:g}")
    return array


def checked_start(text: str, sites: int) -> str:
    """A pattern, repeated until it fills the chain. "" stays as it is."""
    if set(text) - set("01+-") or len(text) > sites:
        raise InputError(
            f'a state is a pattern of 0, 1, + and -, such as "01", of up to {sites} sites; not {text!r:.60}'
        )
    return (text * sites)[:sites]


def start_texts(state: Any) -> Array:
    """The argument `state` as an array of texts."""
    if state is None:
        return np.array("")
    return as_array(state, 'state, which is a pattern in a text such as "01",', "US").astype(str)


def without_paulis(bases: Any) -> Any:
    """Qiskit's `Pauli` and `PauliList`, also within lists, as strings. Their labels end with site 0."""
    if hasattr(bases, "to_label"):
        if bases.phase:
            raise InputError(f"the basis {bases.to_label():.60} has a sign or a phase; give what was measured, without")
        return bases.to_label()[::-1]
    if hasattr(bases, "to_labels") or isinstance(bases, list | tuple | Iterator):
        return [basis if isinstance(basis, str) else without_paulis(basis) for basis in bases]
    return bases
