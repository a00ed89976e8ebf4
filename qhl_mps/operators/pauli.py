"""Pauli strings: labels, repeated terms, placed words and their matrices."""

import functools
import itertools
import math
import operator
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..common import limits
from ..common.arrays import Array
from ..common.errors import InputError

LETTERS = "IXYZ"
BY_MASKS = ("IZ", "XY")  # the letter that does or does not flip a bit, and does or does not give it a sign
PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]], dtype=complex)
_ACTING = re.compile("[XYZ]")
_ON_QUBITS = re.compile(r"(?:\s*[XYZ]\d{1,9})+\s*", re.IGNORECASE)


class Term(NamedTuple):
    """A string summed over the starting sites offset, offset + period, ..."""

    letters: str
    offset: int = 0
    period: int = 1

    @property
    def label(self) -> str:
        if len(self.letters) > limits.STRING_LENGTH:
            return self.word().label
        return self.letters if self.period == 1 else f"{self.letters}@{self.offset}"

    def word(self) -> "Word":
        """The string at its first place, without its identities."""
        sites = tuple(self.offset + letter.start() for letter in _ACTING.finditer(self.letters))
        return Word(sites, self.letters.replace("I", ""))

    def split(self, period: int) -> list["Term"]:
        """The same sum as terms of a longer period."""
        return [Term(self.letters, offset, period) for offset in range(self.offset, period, self.period)]

    def mirrored(self) -> "Term":
        """The image under a reflection about a boundary between unit cells."""
        return Term(self.letters[::-1], (-self.offset - len(self.letters)) % self.period, self.period)


class Word(NamedTuple):
    """One string on definite sites, in ascending order."""

    sites: tuple[int, ...]
    letters: str

    @property
    def label(self) -> str:
        """Such as Z3 Z17."""
        return " ".join(f"{letter}{site}" for site, letter in zip(*self.acting(), strict=True))

    def term(self, period: int) -> Term:
        """In a cell of `period` sites that holds it."""
        gaps = ("I" * (later - site - 1) for site, later in itertools.pairwise([*self.sites, self.sites[-1] + 1]))
        return Term("".join(map(operator.add, self.letters, gaps)), self.sites[0], period)

    def acting(self) -> "Word":
        """The word without its identities."""
        if "I" not in self.letters:
            return self
        sites = tuple(site for site, letter in zip(self.sites, self.letters, strict=True) if letter != "I")
        return Word(sites, self.letters.replace("I", ""))

    def masks(self, sites: int) -> tuple[int, int]:
        """Bits that the word flips, and bits that give it a sign. Site 0 is the highest bit."""
        flips = signs = 0
        for site, letter in zip(self.sites, self.letters, strict=True):
            flips |= (letter in "XY") << (sites - 1 - site)
            signs |= (letter in "YZ") << (sites - 1 - site)
        return flips, signs


PauliSum = tuple[tuple[Term, float], ...]


def word_on(sites: Iterable[int], letters: str) -> Word:
    pairs = sorted(zip(sites, letters, strict=True))
    return Word(tuple(site for site, _ in pairs), "".join(letter for _, letter in pairs))


def names_qubits(label: Any) -> bool:
    """Whether it is a label such as Z3 Z17, and not one such as ZZ or ZZ@3."""
    return bool(_ON_QUBITS.fullmatch(str(label)))


def _parse_on_qubits(label: str, qubits: int, setting: str) -> Term:
    factors = re.findall(r"([XYZ])(\d+)", label.upper())
    word = word_on((int(site) for _, site in factors), "".join(letter for letter, _ in factors))
    limits.require_at_most(f"{setting}: Paulis in one string", len(factors), limits.STRING_WEIGHT)
    if len(set(word.sites)) < len(factors):
        raise InputError(f"{setting}: {label!r:.80} names a qubit twice")
    if word.sites[-1] >= qubits:
        raise InputError(
            f"{setting}: {label!r:.80} names qubit {word.sites[-1]}, but there are only {qubits} in the unit cell. "
            "Qubits count from 0, and labels that name them need a unit_cell as large as the whole model"
        )
    return word.term(qubits)


def parse_label(label: str, unit_cell: int, setting: str) -> Term:
    if names_qubits(label):
        return _parse_on_qubits(label, unit_cell, setting)
    match = re.fullmatch(r"([XYZ](?:[IXYZ]*[XYZ])?)(?:@(\d{1,9}))?", str(label).strip().upper())
    if not match:
        raise InputError(
            f"{setting}: {label!r:.80} is not a Pauli string; write X, Y and Z, with I only inside, as in XIX or ZZ@1; "
            "or name the qubits, as in Z3 Z17"
        )
    letters, offset = match.groups()
    limits.require_at_most(f"{setting}: string length", len(letters), limits.STRING_LENGTH)
    limits.require_at_most(f"{setting}: Paulis in one string", len(letters.replace("I", "")), limits.STRING_WEIGHT)
    if offset is None:
        return Term(letters)
    if int(offset) >= unit_cell:
        raise InputError(f"{setting}: the offset in {label!r} must be less than unit_cell = {unit_cell}")
    return Term(letters, int(offset), unit_cell)


def parse_sum(couplings: Mapping[str, float], unit_cell: int, setting: str) -> PauliSum:
    labels: dict[Term, str] = {}
    for label in couplings:
        term = parse_label(label, unit_cell, setting)
        if term in labels:
            raise InputError(f"{setting}: {labels[term]!r} and {label!r} are the same term")
        limits.require_at_most(f"{setting}: size of {label}", abs(couplings[label]), limits.COUPLING)
        labels[term] = label
    return tuple((term, float(couplings[label])) for term, label in labels.items() if couplings[label] != 0)


def collect(terms: Iterable[tuple[Term, float]], period: int) -> dict[Term, float]:
    """Couplings by term of the given period, with equal terms added and zeros dropped."""
    total: dict[Term, float] = defaultdict(float)
    for term, coupling in terms:
        for part in term.split(period):
            total[part] += coupling
    return {term: coupling for term, coupling in total.items() if coupling != 0}


def quarter_turns(flips: Any, signs: Any, other_flips: Any, other_signs: Any) -> Any:
    """The phase of a product of two strings, as a power of i. Strings are bit masks, or arrays of them.

    A string is i^(number of Y) X^flips Z^signs. The masks of the product are the exclusive or of the factors'. The
    power is odd exactly where the two anticommute.
    """
    count = np.bitwise_count
    ys_before = count(flips & signs) + count(other_flips & other_signs)
    ys_after = count((flips ^ other_flips) & (signs ^ other_signs))
    swaps = count(signs & other_flips)  # of a Z past an X, each a factor of -1
    return (ys_before % 4 + 3 * (ys_after % 4) + 2 * (swaps % 2)) % 4


@functools.cache
def _product_on_one_site(first: str, second: str) -> tuple[complex, str]:
    (flip, sign), (other_flip, other_sign) = Word((0,), first).masks(1), Word((0,), second).masks(1)
    turns = int(quarter_turns(flip, sign, other_flip, other_sign))
    return 1j**turns, BY_MASKS[flip ^ other_flip][sign ^ other_sign]


def multiply(first: Word, second: Word) -> tuple[complex, Word]:
    """The product of two words, as a phase and a word without identities."""
    phase = 1 + 0j
    letter_at = dict(zip(*first.acting(), strict=True))
    for site, letter in zip(*second.acting(), strict=True):
        earlier = letter_at.pop(site, None)
        if earlier is None:
            letter_at[site] = letter
        elif earlier != letter:
            factor, letter_at[site] = _product_on_one_site(earlier, letter)
            phase *= factor
    return phase, word_on(letter_at, "".join(letter_at.values()))


def anticommute(first: Word, second: Word) -> bool:
    letter_at = dict(zip(*first.acting(), strict=True))
    return sum(letter_at.get(site, letter) != letter for site, letter in zip(*second.acting(), strict=True)) % 2 == 1


def row_phases(flips: Array | int, signs: Array | int, rows: Array) -> Array:
    """The one non-zero element, <row| P |row ^ flips>, in each given row of a string's matrix."""
    from_y = np.array([1, -1j, -1, 1j])[np.bitwise_count(flips & signs) % 4]
    return from_y * (1.0 - 2.0 * (np.bitwise_count(rows & signs) & 1))


@functools.lru_cache(maxsize=256)
def string_matrix(letters: str) -> Array:
    return functools.reduce(np.kron, (PAULI[LETTERS.index(letter)] for letter in letters))


def rotation_matrix(letters: str, angle: float) -> Array:
    """exp(-i angle P) for a Pauli string P."""
    return math.cos(angle) * np.eye(2 ** len(letters)) - 1j * math.sin(angle) * string_matrix(letters)
