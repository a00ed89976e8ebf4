import itertools

import graphs
import numpy as np
import pytest

from qhl_mps.operators.graph import CouplingGraph
from qhl_mps.operators.graph_names import describe
from qhl_mps.operators.pauli import word_on

TORUS = [(q, q // 5 * 5 + (q + 1) % 5) for q in range(20)] + [(q, (q + 5) % 20) for q in range(20)]


@pytest.mark.parametrize(
    ("bonds", "name"),
    [
        (graphs.grid(1, 6), "a line of 6 qubits and 5 bonds"),
        ([(0, 1), (1, 2), (2, 3), (0, 3)], "a ring of"),
        (graphs.STAR, "a star of"),
        (graphs.grid(9, 8), "an 8 by 9 square lattice of"),
        (graphs.grid(4, 4)[1:], "a square lattice of"),
        (TORUS, "a 4 by 5 torus of"),
        (graphs.triangular(3, 4), "a triangular lattice of"),
        (graphs.TWO_HEXAGONS, "a honeycomb lattice of"),
        (graphs.heavy_hex_127(), "a heavy-hex lattice of 127 qubits and 144 bonds"),
        (list(itertools.combinations(range(5), 2)), "an all-to-all graph of"),
        (list(itertools.product(range(3), range(3, 6))), "a graph of"),
        (graphs.SCATTERED, "a graph of"),
        ([(0, 1), (2, 3)], "a graph in 2 parts"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_graph_is_named_however_it_is_numbered(bonds, name):
    place = np.random.default_rng(0).permutation(200).tolist()
    terms = [(word_on((place[first], place[second]), "ZZ"), 1.0) for first, second in bonds]
    assert describe(CouplingGraph(200, terms)).startswith(name)
