"""Sums of very many Pauli strings, held in arrays so that NumPy can take their commutators.

A string is its first site and two 64-bit masks, in which bit k stands for the site k places further on:

    letter   I  X  Y  Z
    flips    0  1  1  0
    signs    0  0  1  1
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array
from .pauli import BY_MASKS, Word, quarter_turns

WIDEST = 64  # sites that a mask can hold
_PAIRS_AT_ONCE = 2**20
_LOG_RANGE = 2048  # more than the spread of the logarithms of all floating-point numbers


@dataclass(frozen=True, eq=False)
class PauliVector:
    """The sum of values[k] times string k. With a `period`, each string is repeated that many sites apart for ever."""

    starts: Array
    flips: Array
    signs: Array
    values: Array
    period: int  # 0 on a finite chain

    @classmethod
    def of(cls, terms: Iterable[tuple[Word, float]], period: int) -> "PauliVector":
        """In the order given. Equal words are not added up."""
        starts, flips, signs, values = [], [], [], []
        for word, value in terms:
            sites, letters = word.acting()
            bits = [(1 << (site - sites[0]), letter) for site, letter in zip(sites, letters, strict=True)]
            starts.append(sites[0] % period if period else sites[0])
            flips.append(sum(bit for bit, letter in bits if letter in "XY"))
            signs.append(sum(bit for bit, letter in bits if letter in "YZ"))
            values.append(value)
        masks = np.array(flips, dtype=np.uint64), np.array(signs, dtype=np.uint64)
        return cls(np.array(starts, dtype=np.int64), *masks, np.array(values, dtype=float), period)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Array) -> "PauliVector":
        return PauliVector(
            self.starts[chosen], self.flips[chosen], self.signs[chosen], self.values[chosen], self.period
        )

    def with_values(self, values: Array) -> "PauliVector":
        return PauliVector(self.starts, self.flips, self.signs, values, self.period)

    def times(self, factor: float) -> "PauliVector":
        return self.with_values(factor * self.values)

    def words(self) -> Iterator[Word]:
        for start, flips, signs in zip(self.starts.tolist(), self.flips.tolist(), self.signs.tolist(), strict=True):
            bits = [bit for bit in range((flips | signs).bit_length()) if (flips | signs) >> bit & 1]
            letters = "".join(BY_MASKS[flips >> bit & 1][signs >> bit & 1] for bit in bits)
            yield Word(tuple(start + bit for bit in bits), letters)

    @functools.cached_property
    def widths(self) -> Array:
        return np.minimum(np.frexp((self.flips | self.signs).astype(float))[1], WIDEST).astype(np.int64)

    @functools.cached_property
    def keys(self) -> Array:
        """A 64-bit hash of each string, by which equal ones are found."""
        return _scrambled(_scrambled(_scrambled(self.starts.astype(np.uint64) + 1) ^ self.flips) ^ self.signs)

    def values_of(self, strings: "PauliVector") -> Array:
        """This sum's value on each of the other's strings."""
        distinct, place = np.unique(np.concatenate([strings.keys, self.keys]), return_inverse=True)
        return np.bincount(place[len(strings) :], self.values, len(distinct))[place[: len(strings)]]

    @functools.cached_property
    def by_start_and_size(self) -> tuple["PauliVector", Array]:
        """The strings in order of their first site, and there from the largest down; and their rising `_rank`s."""
        ranks = _rank(self.starts, np.log(abs(self.values)))
        order = np.argsort(ranks)
        return self[order], ranks[order]


def _scrambled(numbers: Array) -> Array:
    """The mixing function of the SplitMix64 generator."""
    numbers = (numbers ^ (numbers >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ (numbers >> 27)) * np.uint64(0x94D049BB133111EB)
    return numbers ^ (numbers >> 31)


def _rank(starts: Array, log_sizes: Array | float) -> Array:
    return starts * _LOG_RANGE - np.clip(log_sizes, -_LOG_RANGE / 2 + 1, _LOG_RANGE / 2 - 1)


def joined(parts: Sequence[PauliVector]) -> PauliVector:
    """One after another. Equal strings are not added up."""
    columns = zip(*((part.starts, part.flips, part.signs, part.values) for part in parts), strict=True)
    starts, flips, signs, values = map(np.concatenate, columns)
    return PauliVector(starts, flips, signs, values, parts[0].period)


def added(parts: Sequence[PauliVector], least: float = 0.0) -> PauliVector:
    """The sum, with each string once, and without those whose size is at most `least`."""
    whole = joined(parts)
    distinct, place = np.unique(whole.keys, return_inverse=True)
    totals, example = np.bincount(place, whole.values, len(distinct)), np.zeros(len(distinct), dtype=np.int64)
    example[place] = np.arange(len(place))
    kept = abs(totals) > least
    return whole[example[kept]].with_values(totals[kept])


def commutator(first: PauliVector, second: PauliVector, least: float) -> PauliVector:
    """-i [first, second], which is Hermitian. Equal strings may come several times.

    Products of a size up to `least` are never formed, and strings too wide for a mask are dropped.
    """
    if len(first) > len(second):
        return commutator(second, first, least).times(-1)
    if not len(first):
        return first
    second, ranks = second.by_start_and_size
    # Each string of the first meets those that start within it, or so shortly before it that they may reach it.
    reach = int(second.widths.max()) - 1
    which, place = _ragged(first.widths + reach)
    shifts = place - reach
    sites = first.starts[which] + shifts
    sites = sites % first.period if first.period else sites
    begins = np.searchsorted(ranks, _rank(sites, np.inf))
    least_partner = np.log(least + 1e-300) - np.log(2 * abs(first.values[which]) + 1e-300)  # the ratio could overflow
    ends = np.searchsorted(ranks, _rank(sites, least_partner))
    counts = ends - begins

    parts = []
    batch_ends = np.searchsorted(np.cumsum(counts), range(_PAIRS_AT_ONCE, counts.sum(), _PAIRS_AT_ONCE))
    for batch in np.split(np.arange(len(counts)), batch_ends):
        meeting, place = _ragged(counts[batch])
        meeting = batch[meeting]
        parts.append(_of_pairs(first, which[meeting], second, begins[meeting] + place, shifts[meeting]))
    return parts[0] if len(parts) == 1 else added(parts)


def _ragged(counts: Array) -> tuple[Array, Array]:
    """All pairs (k, n) with n < counts[k], as two arrays."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def _of_pairs(first: PauliVector, left: Array, second: PauliVector, right: Array, shifts: Array) -> PauliVector:
    """-i [first[left], second[right]] for each pair, where the second starts `shifts` sites after the first."""
    left_by, right_by = np.maximum(-shifts, 0).astype(np.uint64), np.maximum(shifts, 0).astype(np.uint64)
    flips, signs = first.flips[left] << left_by, first.signs[left] << left_by
    other_flips, other_signs = second.flips[right] << right_by, second.signs[right] << right_by
    turns = quarter_turns(flips, signs, other_flips, other_signs)
    fits = np.maximum(first.widths[left] - shifts, second.widths[right] + shifts) <= WIDEST
    kept = np.flatnonzero((turns % 2 == 1) & fits)

    # Strings that anticommute have a commutator of twice their product, whose phase is i or -i.
    values = np.where(turns[kept] == 1, 2.0, -2.0) * first.values[left[kept]] * second.values[right[kept]]
    flips, signs = flips[kept] ^ other_flips[kept], signs[kept] ^ other_signs[kept]
    acting = flips | signs
    idle = np.bitwise_count((acting & ~(acting - 1)) - 1)  # sites before the first on which the product acts
    starts = first.starts[left[kept]] + np.minimum(shifts[kept], 0) + idle
    return PauliVector(
        starts % first.period if first.period else starts, flips >> idle, signs >> idle, values, first.period
    )
