"""What a device measured at one time, in the one form that every kind of input is brought to."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...operators.pauli import PAULI

LETTERS = "XYZ"
_HALF = np.sqrt(0.5)
# The rows of each matrix are the bras of the eigenvalues +1 and -1, so it turns that Pauli operator into Z.
TO_Z = np.array([[[_HALF, _HALF], [_HALF, -_HALF]], [[_HALF, -1j * _HALF], [_HALF, 1j * _HALF]], [[1, 0], [0, 1]]])


@dataclass(frozen=True, eq=False)
class Measurements:
    """All shots taken at one time. A row is one outcome of one setting, with how often it was seen."""

    time: float
    rotations: Array  # (settings, sites, 2, 2) complex: applied to each site before measuring Z
    setting: Array  # (rows,) int: which setting each row was measured in; sorted
    outcomes: Array  # (rows, sites) uint8, site 0 first; 0 is the eigenvalue +1
    counts: Array  # (rows,) int64
    # The pattern that each setting starts from, or "" for the state given to `evolve`. Empty if all are "".
    starts: tuple[str, ...] = ()

    @property
    def sites(self) -> int:
        return int(self.outcomes.shape[1])

    @property
    def shots(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def sha256(self) -> str:
        """A fingerprint by which a resumed run notices changed data."""
        fingerprint = hashlib.sha256(f"{self.time!r} {self.outcomes.shape}".encode())
        for array in (self.rotations, self.setting, np.packbits(self.outcomes), self.counts):
            fingerprint.update(np.ascontiguousarray(array).data)
        fingerprint.update(",".join(self.starts).encode())
        return fingerprint.hexdigest()

    def by_start(self) -> dict[str, "Measurements"]:
        if len(set(self.starts)) <= 1:
            return {self.starts[0] if self.starts else "": self}
        parts, starts = {}, np.array(self.starts)
        for start in dict.fromkeys(self.starts):
            is_used = starts == start
            rows, renumbered = is_used[self.setting], np.cumsum(is_used) - 1
            arrays = self.rotations[is_used], renumbered[self.setting[rows]], self.outcomes[rows], self.counts[rows]
            parts[start] = Measurements(self.time, *arrays, starts=(start,) * int(is_used.sum()))
        return parts

    def most_groups(self, width: int) -> int:
        """About how many of the settings differ on a window of this width, judging by the first site."""
        choices = len(np.unique(self.rotations[:, 0].reshape(-1, 4), axis=0))
        return min(len(self.rotations), choices**width)


def pauli_rotations(bases: Sequence[str]) -> Array:
    """The rotations, of shape (settings, sites, 2, 2), that measure Pauli strings such as "XZY"."""
    if len({len(basis) for basis in bases}) != 1 or set("".join(bases).upper()) - set(LETTERS):
        raise InputError("bases must be strings of X, Y and Z, all of one length")
    return TO_Z[[[LETTERS.index(letter) for letter in basis.upper()] for basis in bases]]


def _bases_of(measured: Measurements) -> list[str]:
    """The Pauli string of each setting. A rotation measures U^dagger Z U, whatever its phases."""
    observables = np.einsum("...ki,k,...kj->...ij", measured.rotations.conj(), [1, -1], measured.rotations)
    letters = np.full(observables.shape[:2], "?")
    for letter, pauli in zip(LETTERS, PAULI[1:], strict=True):
        letters[np.abs(observables - pauli).max(axis=(2, 3)) < 1e-6] = letter
    if (letters == "?").any():
        raise InputError(
            f"at time {measured.time:g} some sites were not measured in X, Y or Z, and a CSV file holds only those; "
            "keep the arrays with numpy.savez"
        )
    return list(letters.view(f"U{measured.sites}").ravel().tolist())


def as_csv(measurements: Sequence[Measurements]) -> bytes:
    """Outcomes and states are written as kets, such as |010>, which no spreadsheet takes for a number."""
    has_states = any(measured.starts for measured in measurements)
    parts = [b"time,state,basis,outcome,count\n" if has_states else b"time,basis,outcome,count\n"]
    for measured in measurements:
        settings = _bases_of(measured)
        if has_states:
            starts = measured.starts or ("",) * len(settings)
            kets = (f"|{start}>" if start else "" for start in starts)
            settings = [f"{ket},{basis}" for ket, basis in zip(kets, settings, strict=True)]
        openings = [f"{measured.time!r},{setting},|".encode() for setting in settings]
        outcomes = (measured.outcomes + ord("0")).view(f"S{measured.sites}").ravel()  # each row as one text
        rows = zip(measured.setting.tolist(), outcomes.tolist(), measured.counts.tolist(), strict=True)
        parts.append(b"".join(b"%b%b>,%d\n" % (openings[setting], bits, count) for setting, bits, count in rows))
    return b"".join(parts)
