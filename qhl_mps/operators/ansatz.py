"""Hamiltonians that are linear in their coefficients, as words placed on a chain."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..common import limits
from ..common.arrays import Array
from ..common.errors import InputError
from .basis import Basis, all_strings
from .chain import Chain
from .pauli import PauliSum, Word, parse_label, word_on


class Ansatz:
    """H(c) = sum_k c[k] O_k, where each generator O_k is a sum of words, each with a factor.

    `mixing @ c` gives the amplitude of each distinct word. Backends cache what they compile from it by identity.
    """

    def __init__(self, chain: Chain, generators: Iterable[Iterable[tuple[Word, float]]]) -> None:
        row_of: dict[Word, int] = {}
        rows, factors, counts = [], [], [0]
        for generator in generators:
            for word, factor in generator:
                rows.append(row_of.setdefault(word, len(row_of)))
                factors.append(factor)
            counts.append(len(rows))
        self.chain = chain
        self.words = tuple(row_of)
        self.size = len(counts) - 1
        by_generator = (np.array(factors, dtype=float), np.array(rows, dtype=int), np.array(counts))
        self.mixing = scipy.sparse.csc_array(by_generator, shape=(len(row_of), self.size)).tocsr()
        self.mixing.sum_duplicates()

    def at(self, coefficients: Array) -> "Hamiltonian":
        return Hamiltonian(self, coefficients)

    def generators(self, chosen: Sequence[int] | None = None) -> Iterator[list[tuple[Word, float]]]:
        by_generator = self.mixing.tocsc() if chosen is None else self.mixing.tocsc()[:, list(chosen)]
        for first, last in itertools.pairwise(by_generator.indptr):
            rows, factors = by_generator.indices[first:last], by_generator.data[first:last]
            yield [(self.words[row], float(factor)) for row, factor in zip(rows, factors, strict=True)]


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    ansatz: Ansatz
    coefficients: Array  # one for each generator

    @functools.cached_property
    def amplitudes(self) -> Array:
        """One for each word."""
        return self.ansatz.mixing @ self.coefficients

    def without_zeros(self) -> "Hamiltonian":
        """The same operator on just the generators that it uses, which makes its MPO smaller."""
        used = np.flatnonzero(self.coefficients)
        if len(used) in (0, self.ansatz.size):
            return self
        return _part_of(self.ansatz, tuple(used.tolist())).at(self.coefficients[used])


@functools.lru_cache(maxsize=16)
def _part_of(ansatz: Ansatz, generators: tuple[int, ...]) -> Ansatz:
    return Ansatz(ansatz.chain, ansatz.generators(generators))


class EdgeTerm(NamedTuple):
    """A single string, `depth` sites in from an end of an open chain and read inwards from that end."""

    end: str  # "left", "right" or "both"
    letters: str
    depth: int

    @property
    def label(self) -> str:
        return f"{self.end}:{self.letters}@{self.depth}"

    @classmethod
    def parse(cls, label: str) -> "EdgeTerm":
        end, _, rest = label.lower().partition(":")
        if end not in ("left", "right", "both") or "@" not in rest:
            raise InputError(
                f"learn.terms: {label!r:.80} is not an edge term, such as left:XZ@1, right:X@0 or both:ZZ@0"
            )
        term = parse_label(rest, limits.SITES, "learn.terms")
        return cls(end, term.letters, term.offset)

    @property
    def reach(self) -> int:
        """The number of sites from the end up to its last letter."""
        return self.depth + len(self.letters)

    def words(self, chain: Chain) -> list[Word]:
        inwards = range(self.depth, self.depth + len(self.letters))
        left = word_on(inwards, self.letters)
        right = word_on((chain.length - 1 - site for site in inwards), self.letters)
        return {"left": [left], "right": [right], "both": [left, right]}[self.end]


def edge_terms(support: int, mirror: bool) -> tuple[EdgeTerm, ...]:
    """Every string without gaps within `support` sites of an end."""
    return tuple(
        EdgeTerm(end, letters, depth)
        for end in (["both"] if mirror else ["left", "right"])
        for letters in all_strings(support, gaps=False)
        for depth in range(support - len(letters) + 1)
    )


@functools.lru_cache(maxsize=24)
def basis_ansatz(chain: Chain, basis: Basis, edges: Sequence[EdgeTerm] = ()) -> Ansatz:
    """The basis's terms, followed by the edge terms."""
    bulk = ([word for image in basis.images(term) for word in chain.place(image)] for term in basis.terms)
    generators = itertools.chain(bulk, (edge.words(chain) for edge in edges))
    return Ansatz(chain, (zip(words, itertools.repeat(1.0)) for words in generators))


@functools.lru_cache(maxsize=64)
def place_terms(chain: Chain, terms: PauliSum) -> Hamiltonian:
    """A fixed Hamiltonian: an ansatz whose single generator carries the couplings, and so their symmetries."""
    generator = ((word, coupling) for term, coupling in terms for word in chain.place(term))
    return Ansatz(chain, [generator]).at(np.ones(1))
