"""Whether some bonds make a chain, and the order of the qubits along it."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .pauli import Word

_LADDER = 3  # couplings up to this range make a chain, whatever their pattern

_Bonds = set[tuple[int, int]]


def bonds_of(words: Iterable[Word]) -> _Bonds:
    return {pair for word in words for pair in itertools.combinations(word.acting().sites, 2)}


def is_chain(bonds: _Bonds, sites: int) -> bool:
    """Whether the couplings are of short range, or reach every site up to their range, in a line or round a ring."""

    def is_filled(site: int, distance: int) -> bool:
        return distance <= _LADDER or tuple(sorted((site, (site + distance - 1) % sites))) in bonds

    return all(is_filled(i, j - i) or is_filled(j, sites - j + i) for i, j in bonds)


def chain_order(bonds: _Bonds, sites: int) -> list[int]:
    """The qubit at each site. The qubits' own order is kept unless another one shortens the couplings."""
    own = list(range(sites))
    if all(j - i in (1, sites - 1) for i, j in bonds):
        return own
    neighbours: dict[int, list[int]] = defaultdict(list)
    for i, j in sorted(bonds):
        neighbours[i].append(j)
        neighbours[j].append(i)
    if max(map(len, neighbours.values())) <= 2:
        order = _walk(neighbours, sites)
    else:
        rows, columns = np.array(sorted(bonds), dtype=np.int32).T
        graph = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(sites, sites))
        order = reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True).tolist()
    return order if _longest(bonds, order) < _longest(bonds, own) else own


def _walk(neighbours: dict[int, list[int]], sites: int) -> list[int]:
    """Along each line from its lower end, and then round each ring."""
    order: dict[int, None] = {}
    for start in sorted(range(sites), key=lambda qubit: len(neighbours[qubit]) == 2):
        qubit: int | None = start
        while qubit is not None and qubit not in order:
            order[qubit] = None
            qubit = next((other for other in neighbours[qubit] if other not in order), None)
    return list(order)


def _longest(bonds: _Bonds, order: Sequence[int]) -> tuple[int, int]:
    """The range of the couplings on a ring, and then on a line."""
    site_of = np.argsort(order)
    distances = [abs(int(site_of[i] - site_of[j])) for i, j in bonds]
    return max(min(distance, len(order) - distance) for distance in distances), max(distances)
