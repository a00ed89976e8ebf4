"""From strings on definite sites to a model: open chain or ring, the unit cell, and commuting layers."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from .. import limits
from .chain import Chain
from .model import Model
from .pauli import Term, Word, anticommute

_Strings = dict[tuple[str, int], float]  # couplings by letters and starting site


def model_from_words(sums: Sequence[dict[Word, float]], length: int, boundary: str | None, split: bool) -> Model:
    """A model with one layer for each sum or, with `split`, with the only sum split into commuting layers."""
    limits.require_at_most("sites", length, limits.SITES)
    if boundary is None:
        boundary = "periodic" if is_ring(sums, length) else "open"
    chain = Chain(length, str(boundary).strip().lower())
    spelled = [{spell(word, chain): value for word, value in terms.items()} for terms in sums]
    by_rarity = [_rarest_first(strings) for strings in spelled]
    for cell in range(1, length + 1):
        if (chain.periodic and length % cell) or not all(_repeats(strings, chain, cell) for strings in by_rarity):
            continue
        layers = [{Term(s, start % cell, cell): value for (s, start), value in each.items()} for each in spelled]
        if not (split and any(chain.clashing_terms(((term, 1.0),)) for term in layers[0])):
            break
    labelled = [
        {term.label: value for term, value in layer.items()}
        for layer in (_colour(layers[0], chain) if split else layers)
    ]
    settings: dict[str, Any] = {"sites": length, "boundary": boundary, "layers": labelled, "unit_cell": cell}
    return Model(**settings)


def is_ring(sums: Sequence[dict[Word, float]], length: int) -> bool:
    """Whether the terms couple the two ends as neighbours, and not merely as the farthest pair of a long range."""
    terms = [entry for terms in sums for entry in terms.items()]
    starts = [_ring_start(word, length) for word, _ in terms]
    if all(start == word.sites[0] for start, (word, _) in zip(starts, terms, strict=True)):
        return False
    if all(_reach(word, start, length) < max(2, length // 2) for start, (word, _) in zip(starts, terms, strict=True)):
        return True

    def coupling_to(site: int) -> float:
        return sum(abs(value) for word, value in terms if word.sites[0] == 0 and site in word.sites)

    # The terms reach half way round. Only on a ring do they grow again from there.
    return coupling_to(length - 1) >= coupling_to(length // 2)


def _reach(word: Word, start: int, length: int) -> int:
    return max((site - start) % length for site in word.sites)


def _ring_start(word: Word, length: int) -> int:
    return min(word.sites, key=lambda start: _reach(word, start, length))


def spell(word: Word, chain: Chain) -> tuple[str, int]:
    """The shortest string for a word, and the site where it starts."""
    start = _ring_start(word, chain.length) if chain.periodic else word.sites[0]
    span = _reach(word, start, chain.length) + 1
    limits.require_at_most(f"length of the string {word.letters} on qubits {word.sites}", span, limits.STRING_LENGTH)
    letter_at = {(site - start) % chain.length: letter for site, letter in zip(*word, strict=True)}
    return "".join(letter_at.get(offset, "I") for offset in range(span)), start


def _rarest_first(strings: _Strings) -> _Strings:
    """In this order a single impurity rules out each wrong cell at once."""
    counts = Counter((letters, value) for (letters, _), value in strings.items())
    return dict(sorted(strings.items(), key=lambda entry: counts[entry[0][0], entry[1]]))


def _repeats(strings: _Strings, chain: Chain, cell: int) -> bool:
    for (letters, start), value in strings.items():
        for other in (start - cell, start + cell):
            fits = chain.periodic or 0 <= other <= chain.length - len(letters)
            if fits and not math.isclose(strings.get((letters, other % chain.length), 0), value, rel_tol=1e-14):
                return False
    return True


def _colour(terms: dict[Term, float], chain: Chain) -> list[dict[Term, float]]:
    """Put each term in the first layer with which it commutes."""
    layers: list[dict[Term, float]] = [{}]
    placed: dict[int, list[tuple[Word, int]]] = defaultdict(list)  # by site, each word with its layer
    for term, value in terms.items():
        words = [word.acting() for word in chain.place(term)]
        barred = {
            layer for word in words for site in word.sites for other, layer in placed[site] if anticommute(word, other)
        }
        home = min(set(range(len(layers) + 1)) - barred)
        if home == len(layers):
            layers.append({})
        layers[home][term] = value
        for word in words:
            for site in word.sites:
                placed[site].append((word, home))
    return layers
