"""A list of gates under a control, gate by gate. As one matrix, a controlled step would hide its Trotter error.

    controlled (V A V^dagger) = V (controlled A) V^dagger

So changes of basis that cancel need no control, and each rotation between them keeps its own small angle.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..operators.actions import Gate

_QUARTER_TURN = 0.7072  # |trace| / dimension; a gate that is nearer to the identity is no change of basis


def controlled(gates: Sequence[Gate], controls: Sequence[tuple[int, int]]) -> list[Gate]:
    """Each control is a qubit, and the bit at which the gates act. A gate on no qubits is a phase."""
    cancelling = _changes_of_basis(gates)
    return [gate if place in cancelling else _with_controls(gate, controls) for place, gate in enumerate(gates)]


def _with_controls(gate: Gate, controls: Sequence[tuple[int, int]]) -> Gate:
    sites, matrix = gate
    for qubit, bit in controls:
        active, idle = np.diag([1 - bit, bit]), np.diag([bit, 1 - bit])
        sites, matrix = (*sites, qubit), np.kron(matrix, active) + np.kron(np.eye(len(matrix)), idle)
    return Gate(sites, matrix)


def _changes_of_basis(gates: Sequence[Gate]) -> set[int]:
    """The places of large gates that would cancel in pairs, like brackets, if all the others were taken away."""
    unclosed: dict[int, list[int]] = defaultdict(list)  # on each wire
    paired: set[int] = set()
    for place, (sites, matrix) in enumerate(gates):
        if abs(np.trace(matrix)) > _QUARTER_TURN * len(matrix):
            continue
        latest = {unclosed[site][-1] if unclosed[site] else None for site in sites}
        partner = latest.pop() if len(latest) == 1 else None
        if partner is not None and _undo_each_other(gates[partner], gates[place]):
            paired |= {partner, place}
            for site in sites:
                unclosed[site].pop()
        else:
            for site in sites:
                unclosed[site].append(place)
    return paired


def _undo_each_other(first: Gate, second: Gate) -> bool:
    return first.sites == second.sites and np.allclose(first.matrix, second.matrix.conj().T, rtol=0, atol=1e-12)
