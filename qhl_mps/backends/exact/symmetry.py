"""Find the translations and reflections that a state or an operator really has."""

import functools

import numpy as np

from ...common.arrays import Array
from ...operators.ansatz import Ansatz
from ...operators.chain import Chain
from ...operators.states import ProductState
from .spaces import Group, no_symmetry


def _candidates(chain: Chain) -> Group:
    """An open chain's one reflection is left unused: the full space is faster than so large a sector."""
    if not chain.periodic:
        return no_symmetry(chain.length)
    sites = range(chain.length)
    return frozenset(tuple((shift + way * site) % chain.length for site in sites) for shift in sites for way in (1, -1))


def product_symmetries(chain: Chain, state: ProductState) -> Group:
    kets = state.on(chain.length)
    return frozenset(order for order in _candidates(chain) if np.array_equal(kets[list(order)], kets))


def vector_symmetries(chain: Chain, vector: Array) -> Group:
    tensor = vector.reshape((2,) * chain.length)
    found = frozenset(order for order in _candidates(chain) if np.linalg.norm(tensor.transpose(order) - tensor) < 1e-13)
    # Rounding can admit some members of a group and not their products.
    closed = all(tuple(first[site] for site in second) in found for first in found for second in found)
    return found if closed else no_symmetry(chain.length)


@functools.lru_cache(maxsize=64)
def ansatz_symmetries(ansatz: Ansatz) -> Group:
    """Those of every generator, which are those of one generic combination."""
    length = ansatz.chain.length
    if not ansatz.chain.periodic or not ansatz.words:
        return _candidates(ansatz.chain)
    amplitudes = ansatz.mixing @ np.random.default_rng(0).uniform(1, 2, ansatz.size)
    letters = np.zeros((len(ansatz.words), length), dtype=np.int64)
    for row, word in zip(letters, ansatz.words, strict=True):
        row[list(word.sites)] = ["IXYZ".index(letter) for letter in word.letters]

    def fingerprint(order: tuple[int, ...]) -> tuple[Array, Array]:
        codes, position = np.unique(letters @ 4 ** np.array(order, dtype=np.int64), return_inverse=True)
        return codes, np.bincount(position, amplitudes)

    codes, totals = fingerprint(tuple(range(length)))

    def holds(order: tuple[int, ...]) -> bool:
        moved_codes, moved_totals = fingerprint(order)
        return np.array_equal(moved_codes, codes) and np.allclose(moved_totals, totals, rtol=1e-15, atol=0)

    return frozenset(filter(holds, _candidates(ansatz.chain)))
