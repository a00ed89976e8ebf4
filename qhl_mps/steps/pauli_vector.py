"""Sums of very many Pauli strings, on any sites, held in arrays.

A string is a row of codes in rising order, one for each site on which it acts, and then `END` up to the row's length:

    code = 4 * site + letter,        with the letters X = 1, Y = 2, Z = 3

So Z3 Y17 is the row 15, 70, END. Its size does not depend on how far apart the sites are.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..backends.compiling import compiled
from ..common.arrays import Array
from ..operators.pauli import LETTERS, Word

END = 2**30


@dataclass(frozen=True, eq=False)
class PauliVector:
    """The sum of values[k] times the string codes[k].

    With a `period`, each string is repeated that many sites apart for ever, and is listed where it starts in the first
    cell.
    """

    codes: Array
    values: Array
    period: int = 0

    @classmethod
    def of(cls, terms: Iterable[tuple[Word, float]], period: int = 0) -> "PauliVector":
        """In the order given. Equal words are not added up."""
        rows, values = [], []
        for word, value in terms:
            sites, letters = word.acting()
            shift = sites[0] - sites[0] % period if period else 0
            rows.append(
                [4 * (site - shift) + LETTERS.index(letter) for site, letter in zip(sites, letters, strict=True)]
            )
            values.append(value)
        length = 1 + max(map(len, rows), default=0)
        codes = np.array([row + [END] * (length - len(row)) for row in rows], dtype=np.int32).reshape(-1, length)
        return cls(codes, np.array(values, dtype=float), period)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Array) -> "PauliVector":
        return PauliVector(self.codes[chosen], self.values[chosen], self.period)

    def with_values(self, values: Array) -> "PauliVector":
        return PauliVector(self.codes, values, self.period)

    def times(self, factor: float) -> "PauliVector":
        return self.with_values(factor * self.values)

    def words(self) -> Iterator[Word]:
        for row, weight in zip(self.codes.tolist(), self.weights.tolist(), strict=True):
            yield Word(tuple(code >> 2 for code in row[:weight]), "".join(LETTERS[code & 3] for code in row[:weight]))

    @functools.cached_property
    def weights(self) -> Array:
        """The number of sites on which each string acts."""
        return (self.codes == END).argmax(axis=1)

    @property
    def starts(self) -> Array:
        return self.codes[:, 0] >> 2

    @property
    def widths(self) -> Array:
        """From the first site to the last."""
        return (self.codes[np.arange(len(self)), self.weights - 1] >> 2) - self.starts + 1

    def letters(self) -> tuple[Array, Array, Array]:
        """For every letter of every string: the string's number, the code, and the site within the first cell."""
        codes = self.codes[self.codes != END]
        return np.repeat(np.arange(len(self)), self.weights), codes, (codes >> 2) % (self.period or END)

    def squares_by_site(self, sites: int) -> Array:
        """The squared norm, with each string's part shared equally among its sites."""
        strings, _, site = self.letters()
        return np.bincount(site, (self.values**2 / self.weights)[strings], sites).astype(float)

    def first_equal(self) -> Array:
        """For each string, the number of the first one that is the same."""
        return _first_equal(self.codes)

    def values_of(self, strings: "PauliVector") -> Array:
        """This sum's value on each of the other's strings."""
        first, count = joined([strings, self]).first_equal(), len(strings)
        return np.bincount(first[count:], self.values, len(first)).astype(float)[first[:count]]


@compiled
def _first_equal(codes: Array) -> Array:
    """By a hash table, in which a row whose slot is taken by another row moves on to the next slot."""
    slots = 4
    while slots < 2 * len(codes):
        slots *= 2
    table, first = np.full(slots, -1, dtype=np.int32), np.empty(len(codes), dtype=np.int64)
    for row in range(len(codes)):
        weight = scrambled = 0
        while codes[row, weight] != END:
            scrambled = (scrambled + codes[row, weight]) * 1_000_000_007 & 0xFFFF_FFFF
            scrambled ^= scrambled >> 15
            weight += 1
        slot = scrambled & (slots - 1)
        while table[slot] >= 0:
            same = 0
            while same <= weight and codes[table[slot], same] == codes[row, same]:
                same += 1
            if same > weight:
                break
            slot = (slot + 1) & (slots - 1)
        if table[slot] < 0:
            table[slot] = row
        first[row] = table[slot]
    return first


def joined(parts: Sequence[PauliVector]) -> PauliVector:
    """One after another. Equal strings are not added up."""
    filled = [part for part in parts if len(part)] or parts[:1]
    if len(filled) == 1:
        return filled[0]
    values = np.concatenate([part.values for part in filled])
    codes, done = np.full((len(values), max(part.codes.shape[1] for part in filled)), END, dtype=np.int32), 0
    for part in filled:
        codes[done : done + len(part), : part.codes.shape[1]] = part.codes
        done += len(part)
    return PauliVector(codes, values, parts[0].period)


def added(parts: Sequence[PauliVector], least: float = 0.0) -> PauliVector:
    """The sum, with each string once, and without those whose size is at most `least`."""
    whole = joined(parts)
    totals = np.bincount(whole.first_equal(), whole.values, len(whole)).astype(float, copy=False)
    kept = np.flatnonzero(abs(totals) > least)
    return PauliVector(whole.codes[kept], totals[kept], whole.period)
