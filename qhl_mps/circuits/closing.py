"""Gates that end a circuit only to turn its qubits into the basis in which they are measured."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..operators.actions import Gate
from .clifford import as_key, conjugation_table
from .rotations import as_rotations


def without_change_of_basis(gates: Sequence[Gate]) -> list[Gate]:
    """The gates without closing ones that would otherwise be moved to the start, and there relabel the target's axes.

    On each qubit, the Clifford gates should cancel but for a preparation, which is some first few of them. If they do
    so only once the last few are left out, those are a change of basis.
    """
    circuit = as_rotations(gates, small_angles=False)
    if circuit is None or circuit.clifford.entangles or circuit.clifford.moves_qubits:
        return list(gates)
    wires: dict[int, list[int]] = defaultdict(list)
    for place, gate in enumerate(gates):
        for site in gate.sites:
            wires[site].append(place)
    dropped: set[int] = set()
    for (site,), net in circuit.preparation_gates():
        opening = (gates[place].matrix for place in _cliffords_among(wires[site], gates))
        preparations = list(itertools.accumulate(opening, lambda done, gate: gate @ done, initial=np.eye(2)))
        closing = _cliffords_among(reversed(wires[site]), gates)
        taken = []
        while not _is_among(net, preparations):
            if (last := next(closing, None)) is None:
                return list(gates)
            net = gates[last].matrix.conj().T @ net
            taken.append(last)
        dropped.update(taken)
    return [gate for place, gate in enumerate(gates) if place not in dropped]


def _cliffords_among(places: Iterable[int], gates: Sequence[Gate]) -> Iterator[int]:
    """The places up to the first gate that is not a Clifford gate on one qubit."""
    return itertools.takewhile(
        lambda k: len(gates[k].sites) == 1 and conjugation_table(as_key(gates[k].matrix)), places
    )


def _is_among(gate: Array, others: list[Array]) -> bool:
    return any(abs(np.vdot(gate, other)) > 1.9 for other in others)
