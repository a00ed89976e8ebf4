"""The terms that a basis might gain, and the same problem with other terms."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...common.arrays import Array
from ...operators.ansatz import EdgeTerm, edge_terms
from ...operators.basis import all_strings
from ...operators.pauli import Term
from ..error_basis import edge_support_for, longest_string
from ..problem import Problem

Entry = Term | EdgeTerm  # what one parameter multiplies

LONGEST_STRING = 5  # sites; of anything longer, only pairs are candidates
# For the strings, and again for the pairs. Only a long cell or a very long chain comes up against these.
_MOST_TERMS, _MOST_WORDS = 5000, 200_000


def entries_of(problem: Problem) -> list[Entry]:
    return [*problem.basis.terms, *problem.edges]


def is_far_pair(entry: Entry) -> bool:
    return isinstance(entry, Term) and len(entry.letters) > LONGEST_STRING and len(entry.letters.replace("I", "")) == 2


def carried_over(values: Array, entries: Sequence[Entry], to: Sequence[Entry]) -> Array:
    """The same numbers in the order of other entries. New ones get 0."""
    by_entry = dict(zip(entries, values, strict=True))
    return np.array([by_entry.get(entry, 0.0) for entry in to])


def with_entries(problem: Problem, entries: Sequence[Entry]) -> Problem:
    """For trial fits only: its options still name the old basis."""
    unique = dict.fromkeys(entries)
    basis = replace(problem.basis, terms=tuple(entry for entry in unique if isinstance(entry, Term)))
    edges = tuple(entry for entry in unique if isinstance(entry, EdgeTerm))
    old = entries_of(problem)
    new: list[Entry] = [*basis.terms, *edges]
    target, centre = carried_over(problem.target, old, new), carried_over(problem.centre, old, new)
    return replace(problem, basis=basis, edges=edges, target=target, centre=centre)


def _reaches(problem: Problem) -> tuple[int, int]:
    """The lengths in sites of the longest strings and of the longest pairs."""
    chain, longest = problem.experiment.model.chain, longest_string(problem.experiment)
    room = min(_MOST_TERMS / problem.basis.unit_cell, _MOST_WORDS / chain.length)  # for different strings
    # With gaps there are 3 * 4^(n - 1) strings of up to n sites, and there are 9 pairs at each distance.
    of_strings = max((n for n in range(2, LONGEST_STRING + 1) if 3 * 4 ** (n - 1) <= room), default=2)
    of_pairs = min(of_strings + int(room / 9), chain.length // 2 + 1 if chain.periodic else longest)
    return min(of_strings, longest), min(max(of_strings, of_pairs), longest)


def candidates(problem: Problem, with_edges: bool) -> list[Entry]:
    """Shortest first, and with the problem's cell and mirror."""
    chain, cell, mirror = problem.experiment.model.chain, problem.basis.unit_cell, problem.basis.mirror
    of_strings, of_pairs = _reaches(problem)
    pairs = (
        first + "I" * (length - 2) + last
        for length in range(of_strings + 1, of_pairs + 1)
        for first, last in itertools.product("XYZ", repeat=2)
    )
    strings = itertools.chain(all_strings(of_strings, gaps=True), pairs)
    terms = (Term(letters, offset, cell) for letters in strings for offset in range(cell))
    found: list[Entry] = [term for term in terms if chain.starts(term) and (not mirror or term <= term.mirrored())]
    if with_edges and problem.given.edge_support is None:
        found += edge_terms(edge_support_for(chain, 3, cell, None), mirror)
    return found


def describe_candidates(problem: Problem) -> str:
    of_strings, of_pairs = _reaches(problem)
    return f"strings on up to {of_strings} sites" + (f" and pairs across up to {of_pairs}" * (of_pairs > of_strings))
