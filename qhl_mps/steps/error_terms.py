"""The terms that a basis must gain: those of the target, and the strings that the Trotter error consists of."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..common import limits
from ..common.arrays import Array
from ..operators.ansatz import EdgeTerm, basis_ansatz
from ..operators.basis import Basis
from ..operators.chain import Chain, Symmetry
from ..operators.pauli import Term, Word
from .pauli_vector import PauliVector, added
from .projection import Projection

_DEEPEST_EDGE = 6  # sites between an end and the first letter of an edge term


def with_terms(basis: Basis, terms: Iterable[Term], symmetry: Symmetry) -> Basis:
    """The basis followed by those of the terms that it lacks, shortest first. It may be empty to begin with."""
    cell, mirror = symmetry
    parts = {
        Term(term.letters, offset % cell, cell)
        for term in terms
        for offset in range(term.offset, math.lcm(cell, term.period), term.period)
    }
    gained = {min(term, term.mirrored()) if mirror else term for term in parts} - set(basis.terms)
    limits.require_at_most("learn: the basis", len(basis) + len(gained), limits.LISTED_TERMS, " terms")
    return Basis((*basis.terms, *sorted(gained, key=lambda term: (len(term.letters), term))), mirror)


def with_strings(basis: Basis, vector: PauliVector, chain: Chain, symmetry: Symmetry, longest: int) -> Basis:
    """The same for the strings of a sum on that chain, as far as they are at most `longest` sites long."""
    present = Projection(basis_ansatz(chain, basis), len(basis)).strings
    lacking = vector[present.values_of(vector) == 0]
    spelled = (chain.spell(word) for word in lacking.words() if len(word.sites) <= limits.STRING_WEIGHT)
    cell = symmetry.unit_cell
    terms = [Term(letters, start % cell, cell) for letters, start in spelled if len(letters) <= longest]
    return with_terms(basis, terms, symmetry)


def with_error_terms(
    basis: Basis, errors: Sequence[PauliVector], chain: Chain, longest: int, left_out: float, most_per_site: int
) -> Basis:
    """With as many of the largest strings as leave out at most that share of each error's norm."""
    symmetry = Symmetry(basis.unit_cell, basis.mirror)
    sizes = _relative_sizes(errors)
    candidates = sizes[_largest(sizes.values**2, (left_out / 3) ** 2, 2 * most_per_site * chain.length)]
    wide = with_strings(basis, candidates, chain, symmetry, longest)
    projection, sites = Projection(basis_ansatz(chain, wide), len(wide)), chain.length
    # What each term adds to an error's squared norm, as a share of that.
    words = np.array([len(wide.images(term)) for term in wide.terms]) * sites / wide.unit_cell
    shares = np.max([words * projection.coefficients(error) ** 2 / np.sum(error.values**2) for error in errors], axis=0)
    most = most_per_site * wide.unit_cell // (1 + basis.mirror)
    chosen = len(basis) + _largest(shares[len(basis) :], left_out**2, most)
    return with_terms(basis, [wide.terms[k] for k in chosen], symmetry)


def error_edges(
    basis: Basis, present: Sequence[EdgeTerm], errors: Sequence[PauliVector], chain: Chain, left_out: float
) -> list[EdgeTerm]:
    """Further edge terms for an open chain: the strings on which the errors differ from the bulk's near the ends."""
    bulk = Projection(basis_ansatz(chain, basis), len(basis))
    differences = []
    for error in errors:
        as_in_bulk = bulk.strings.with_values(bulk.bulk @ bulk.coefficients(error))
        # A string that the basis does not have in the bulk is no more needed at an end, unless it is larger there.
        difference = added([error, as_in_bulk.times(-1)])
        differences.append(difference.times(math.sqrt(chain.length) / float(np.linalg.norm(error.values))))
    sizes = added([difference.with_values(difference.values**2) for difference in differences])
    depths = np.minimum(sizes.starts, chain.length - sizes.starts - sizes.widths)
    near = sizes[(depths < _DEEPEST_EDGE) & (sizes.values > left_out**2)]
    edges = {
        _as_edge_term(word, chain, basis.mirror) for word in near.words() if len(word.sites) <= limits.STRING_WEIGHT
    }
    return sorted(edges - set(present))


def _as_edge_term(word: Word, chain: Chain, mirror: bool) -> EdgeTerm:
    letters, start = chain.spell(word)
    from_left, from_right = (start, letters), (chain.length - start - len(letters), letters[::-1])
    depth, inwards = min(from_left, from_right)
    return EdgeTerm("both" if mirror else "left" if from_left <= from_right else "right", inwards, depth)


def _relative_sizes(errors: Sequence[PauliVector]) -> PauliVector:
    """Every string of any of the errors, with the sum of its sizes relative to their norms."""
    return added([error.with_values(abs(error.values) / np.linalg.norm(error.values)) for error in errors])


def _largest(shares: Array, spared: float, most: int) -> Array:
    """The places of all but the smallest shares, which add up to at most `spared`. Equal ones stay together."""
    rising = np.sort(shares)
    dropped = max(int(np.searchsorted(np.cumsum(rising), spared, side="right")), len(rising) - most)
    return np.flatnonzero(shares >= rising[dropped] * (1 - 1e-6)) if dropped < len(rising) else np.arange(0)
