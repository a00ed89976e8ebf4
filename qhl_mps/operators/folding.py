"""From strings on definite sites to a model: open chain, ring or graph, the unit cell, and commuting layers."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from ..common import limits
from .chain import Chain
from .chain_order import is_chain
from .graph import CouplingGraph
from .model import Model
from .pauli import PauliSum, Term, Word, anticommute, word_on
from .periods import periods

_Strings = dict[tuple[str, int], float]  # couplings by letters and starting site

_STRIP = 3  # a strip is at least so many times as long as it is wide


def model_from_words(sums: Sequence[dict[Word, float]], length: int, boundary: str | None, split: bool) -> Model:
    """A model with one layer for each sum or, with `split`, with the only sum split into commuting layers.

    It lies along a chain, unless a string is too long for that and no `boundary` is given.
    """
    limits.require_at_most("sites", length, limits.SITES)
    if boundary is None:
        boundary = "periodic" if is_ring(sums, length) else "open"
        if any(Chain(length, boundary).extent(word)[1] > limits.STRING_LENGTH for terms in sums for word in terms):
            return model_on_graph(sums, length, split)
    chain = Chain(length, str(boundary).strip().lower())
    spelled = [{spell(word, chain): value for word, value in terms.items()} for terms in sums]
    for cell in _cells(spelled, chain):
        layers = [{Term(s, start % cell, cell): value for (s, start), value in each.items()} for each in spelled]
        if not (split and any(chain.clashing_terms(((term, 1.0),)) for term in layers[0])):
            break
    labelled = [
        {term.label: value for term, value in layer.items()}
        for layer in (_colour(layers[0], chain) if split else layers)
    ]
    settings: dict[str, Any] = {"sites": length, "boundary": boundary, "layers": labelled, "unit_cell": cell}
    return Model(**settings)


def model_on_graph(sums: Sequence[dict[Word, float]], qubits: int, split: bool = False) -> Model:
    """The same with labels that name the qubits."""
    layers = [{word.term(qubits): value for word, value in terms.items()} for terms in sums]
    layers = _colour(layers[0], Chain(qubits, "open")) if split else layers
    return Model(qubits, None, [{term.word().label: value for term, value in layer.items()} for layer in layers])


def as_graph(model: Model, qubits: Sequence[int] | None = None) -> Model:
    """With the same layers, and with site j as the qubit `qubits[j]`."""
    named = qubits or range(model.chain.length)
    layers = [
        {
            word_on((named[site] for site in word.sites), word.letters): value
            for word, value in _words(terms, model).items()
        }
        for terms in model.layer_terms
    ]
    return model_on_graph(layers, max(named) + 1)


def graph_of(model: Model) -> CouplingGraph:
    return CouplingGraph(model.chain.length, words_of_model(model).items())


def is_lattice(model: Model) -> bool:
    """Whether its bonds are neither those of a line, nor of a strip that is long enough to have a bulk.

    A lattice that is numbered row by row repeats after a row. But that cell says nothing of its first and last rows.
    """
    if model.is_on_a_graph:
        return True
    cell = model.unit_cell
    if model.chain.infinite or cell <= 2 or model.chain.length >= _STRIP * cell**2:
        return False
    return any(len(neighbours) > 2 for neighbours in graph_of(model).strengths)


def is_off_a_chain(model: Model) -> bool:
    """A lattice whose bonds are too long for an MPS."""
    return is_lattice(model) and not is_chain(set(graph_of(model).bonds), model.chain.length)


def words_of_model(model: Model) -> dict[Word, float]:
    """The coupling of each word: the reverse of `model_from_words`."""
    return _words(model.terms, model)


def _words(terms: PauliSum, model: Model) -> dict[Word, float]:
    couplings: dict[Word, float] = defaultdict(float)
    for term, value in terms:
        for word in model.chain.place(term):
            couplings[word.acting()] += value
    return dict(couplings)


def is_ring(sums: Sequence[dict[Word, float]], length: int) -> bool:
    """Whether the terms couple the two ends as neighbours, and not merely as the farthest pair of a long range."""
    terms = [entry for terms in sums for entry in terms.items()]
    extents = [Chain(length, "periodic").extent(word) for word, _ in terms]
    if all(first == word.sites[0] for (first, _), (word, _) in zip(extents, terms, strict=True)):
        return False
    if all(span <= max(2, length // 2) for _, span in extents):
        return True

    def coupling_to(site: int) -> float:
        return sum(abs(value) for word, value in terms if word.sites[0] == 0 and site in word.sites)

    # The terms reach half way round. Only on a ring do they grow again from there.
    return coupling_to(length - 1) >= coupling_to(length // 2)


def spell(word: Word, chain: Chain) -> tuple[str, int]:
    """As `Chain.spell`, for a word that must become a label."""
    span = chain.extent(word)[1]
    limits.require_at_most(f"length of the string {word.letters} on qubits {word.sites}", span, limits.STRING_LENGTH)
    return chain.spell(word)


def _cells(layers: Sequence[_Strings], chain: Chain) -> Iterator[int]:
    """The unit cells that all the layers have, from the shortest."""

    def recurs(fact: tuple[int, str, int], shift: int) -> bool:
        layer, letters, start = fact
        if not chain.periodic and not 0 <= start + shift <= chain.length - len(letters):
            return True
        there = layers[layer].get((letters, (start + shift) % chain.length), 0)
        return math.isclose(there, layers[layer][letters, start], rel_tol=1e-14)

    kind_of = {
        (layer, letters, start): (letters, value)
        for layer, strings in enumerate(layers)
        for (letters, start), value in strings.items()
    }
    return periods(chain, range(1, chain.length + 1), kind_of, recurs)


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
