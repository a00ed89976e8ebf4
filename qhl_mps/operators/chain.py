"""The geometry on which terms are placed."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from .pauli import PauliSum, Term, Word, anticommute, word_on


class Symmetry(NamedTuple):
    """Invariance under a shift by `unit_cell` sites and, with `mirror`, under reversing the order of the sites."""

    unit_cell: int
    mirror: bool


@dataclass(frozen=True)
class Chain:
    """An open chain or ring of `length` sites, or an infinite chain that repeats every `length` sites."""

    length: int
    boundary: str  # "open", "periodic" or "infinite"

    @property
    def infinite(self) -> bool:
        return self.boundary == "infinite"

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def middle_sites(self) -> range:
        """The three sites (fewer on a shorter chain) whose density matrix is compared."""
        if self.infinite:
            return range(3)
        first = max(0, (self.length - 3) // 2)
        return range(first, min(first + 3, self.length))

    def starts(self, term: Term) -> range:
        overhang = len(term.letters) - 1 if self.boundary == "open" else 0
        return range(term.offset, self.length - overhang, term.period)

    def place(self, term: Term) -> list[Word]:
        """The words that a term sums. On an infinite chain, those that start in the first cell."""
        if self.boundary == "open" and term.period >= self.length:  # on a graph, it may span thousands of identities
            return [term.word()] if self.starts(term) else []
        words = []
        for start in self.starts(term):
            sites = range(start, start + len(term.letters))
            if self.periodic and sites[-1] >= self.length:
                words.append(word_on((site % self.length for site in sites), term.letters))
            else:
                words.append(Word(tuple(sites), term.letters))
        return words

    def extent(self, word: Word) -> tuple[int, int]:
        """The first site of a word and its length. On a ring it may run on past the last site."""
        if not self.periodic:
            return word.sites[0], word.sites[-1] - word.sites[0] + 1
        length, first = min(
            (1 + max((site - start) % self.length for site in word.sites), start) for start in word.sites
        )
        return first, length

    def spell(self, word: Word) -> tuple[str, int]:
        """The shortest string for a word, and the site where it starts."""
        first = self.extent(word)[0]
        if self.periodic:
            word = word_on(((site - first) % self.length for site in word.sites), word.letters)
        return word.term(self.length).letters, first

    def clashing_terms(self, terms: PauliSum) -> tuple[Term, Term] | None:
        """Two terms whose strings anticommute somewhere on the chain, if there are any."""
        if not terms:
            return None
        # Every relative placement occurs on a short stretch.
        stretch = 2 * max(len(term.letters) for term, _ in terms) + 2 * max(term.period for term, _ in terms)
        chain = Chain(stretch, "open") if self.infinite or self.length > stretch else self
        seen_on: dict[int, list[tuple[Term, Word]]] = defaultdict(list)
        for term, _ in terms:
            for word in chain.place(term):
                for site in word.acting().sites:
                    for other_term, other in seen_on[site]:
                        if anticommute(word, other):
                            return other_term, term
                    seen_on[site].append((term, word))
        return None
