import functools

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from qhl_mps.backends.exact.patch import Patch, WordIndex
from qhl_mps.backends.exact.patch_runs import evolved, rotate
from qhl_mps.operators.graph import CouplingGraph
from qhl_mps.operators.pauli import Word
from qhl_mps.operators.states import pattern

SITES = (40, 7, 200, 13)
WORDS = st.dictionaries(st.sampled_from([*SITES, 8]), st.sampled_from("XYZ"), min_size=1, max_size=3).map(
    lambda letter_at: Word(tuple(sorted(letter_at)), "".join(letter_at[site] for site in sorted(letter_at)))
)


def matrix_on_the_patch(word):
    letter_at = dict(zip(*word, strict=True))
    return functools.reduce(np.kron, [dense.PAULIS[letter_at.get(site, "I")] for site in SITES])


@given(st.lists(st.tuples(WORDS, st.floats(-2, 2)), min_size=1, max_size=8), st.floats(-3, 3))
def test_a_patch_runs_what_lies_within_it_as_dense_matrices_do(terms, time):
    cut = WordIndex([word for word, _ in terms]).within(Patch(SITES))
    values = np.array([value for _, value in terms])[cut.numbers]
    inside = [value * matrix_on_the_patch(word) for word, value in terms if 8 not in word.sites]
    hamiltonian = sum(inside, np.zeros((16, 16)))
    start = np.stack([dense.random_vector(4, seed) for seed in (1, 2)], axis=1)

    assert np.allclose(cut.matrix(values), hamiltonian)
    found = evolved(start, cut.flips, cut.signs, values, time)
    assert np.allclose(found, expm(-1j * time * hamiltonian) @ start, rtol=0, atol=1e-12)
    expected = functools.reduce(lambda state, term: expm(-1j * term) @ state, inside, start.copy())
    rotate(start, cut.flips, cut.signs, values)
    assert np.allclose(start, expected, rtol=0, atol=1e-12)


def test_a_patch_takes_its_own_sites_of_a_repeating_state():
    assert np.array_equal(Patch([5, 0, 2]).state(pattern("001")).kets, [[0, 1], [1, 0], [0, 1]])


def graph_of(strengths):
    return CouplingGraph(25, [(Word(bond, "ZZ"), strength) for bond, strength in strengths.items()])


@pytest.mark.parametrize(
    ("size", "expected"), [(5, {12, 7, 11, 13, 17}), (9, {6, 7, 8, 11, 12, 13, 16, 17, 18}), (99, set(range(25)))]
)
def test_a_neighbourhood_on_a_square_lattice_is_compact(size, expected):
    bonds = [(q, q + 1) for q in range(25) if q % 5 < 4] + [(q, q + 5) for q in range(20)]
    assert set(graph_of(dict.fromkeys(bonds, 1.0)).neighbourhood([12], size)) == expected


def test_a_neighbourhood_follows_strong_bonds_and_stays_among_the_given_qubits():
    graph = graph_of({(3, 4): 0.01, (4, 5): -1.0, (5, 6): 1.0, (2, 3): 1.0})
    assert graph.neighbourhood([4], 3) == (4, 5, 6)
    assert graph.neighbourhood([4], 9, among=range(4)) == (4, 3, 2)
