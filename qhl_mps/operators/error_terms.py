"""A basis for one circuit: its target's terms, short strings, and the strings that Trotter errors consist of."""

import heapq
from collections import defaultdict
from collections.abc import Iterable

from .. import limits
from .basis import Basis, all_strings
from .chain import Symmetry
from .folding import spell
from .model import Model
from .pauli import Term, Word, anticommute, multiply

SHORT = 2  # sites; every string up to this length is taken

_ORDERS = 3  # of nested commutators
_ERRORS_PER_SITE = 32  # enough for the first two orders of a Heisenberg chain
_LONG_CHAIN = 100  # sites, beyond which the cost of wide strings matters more than their share of the error


def circuit_basis(model: Model, strings: Iterable[str], step: dict[Word, float], symmetry: Symmetry) -> Basis:
    """The model's terms, the `strings` on every site, and what the total angles of one `step` generate."""
    chain, (cell, mirror) = model.chain, symmetry
    terms = {Term(letters, offset, cell) for letters in strings for offset in range(cell)}
    words = [*step, *(word.acting() for term, _ in model.terms for word in chain.place(term))]
    reach = max((len(spell(word, chain)[0]) for word in words), default=1)
    widest = min(max(3, reach) if chain.length > _LONG_CHAIN else reach + 2, limits.STRING_LENGTH)
    for word in [*words, *_strongest_commutators(step, model, widest)]:
        letters, start = spell(word, chain)
        terms.add(Term(letters, start % cell, cell))
    fitting = {term for term in terms if chain.starts(term) and len(term.letters) <= chain.length}
    chosen = {min(term, term.mirrored()) for term in fitting} if mirror else fitting
    limits.require_at_most("learn: the basis for this circuit", len(chosen), limits.TERMS, " terms")
    return Basis(tuple(sorted(chosen, key=lambda term: (len(term.letters), term))), mirror)


def short_strings(support: int | None, gaps: bool) -> list[str]:
    return list(all_strings(support or SHORT, gaps))


def _strongest_commutators(step: dict[Word, float], model: Model, widest: int) -> list[Word]:
    """The Baker-Campbell-Hausdorff series holds [A, B], [A, [A, B]], ..., each as large as its angles' product."""
    chain = model.chain
    most = _ERRORS_PER_SITE * chain.length
    # Relative to the largest, so that each order counts for less than the one before even in a coarse circuit.
    scale = max(1.0, 4 * max(map(abs, step.values()), default=0))
    sizes = _strongest({word: abs(angle) / scale for word, angle in step.items()}, most)
    on_site = defaultdict(list)
    for word in sizes:
        for site in word.sites:
            on_site[site].append(word)
    found: dict[Word, float] = {}
    latest = sizes
    for _ in range(_ORDERS):
        products: dict[Word, float] = {}
        for word, size in latest.items():
            for other in dict.fromkeys(other for site in word.sites for other in on_site[site]):
                if anticommute(word, other):
                    product = multiply(word, other)[1]
                    products[product] = max(products.get(product, 0), size * sizes[other])
        narrow = {word: size for word, size in products.items() if _fits(word, chain.length, chain.periodic, widest)}
        latest = _strongest(narrow, most)
        found = latest | found
    return list(_strongest({word: size for word, size in found.items() if len(word.sites) > 1}, most))


def _fits(word: Word, length: int, periodic: bool, widest: int) -> bool:
    starts = word.sites if periodic else word.sites[:1]
    narrow = any(all((site - start) % length < widest for site in word.sites) for start in starts)
    return narrow and len(word.sites) <= limits.STRING_WEIGHT


def _strongest(sizes: dict[Word, float], count: int) -> dict[Word, float]:
    return dict(heapq.nlargest(count, sizes.items(), key=lambda entry: entry[1]))
