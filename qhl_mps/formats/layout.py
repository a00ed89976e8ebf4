"""From a device's qubits back to the user's own: undoing a transpiler's layout and routing."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..operators.actions import Gate

SWAP = np.eye(4, dtype=complex)[[0, 2, 1, 3]]


def on_pair(gate: Gate, pair: tuple[int, ...]) -> Array:
    """The matrix, on a pair of qubits, of a gate that acts on one or both."""
    if len(gate.sites) == 2:
        return gate.matrix if gate.sites == pair else SWAP @ gate.matrix @ SWAP
    return np.kron(gate.matrix, np.eye(2)) if gate.sites[0] == pair[0] else np.kron(np.eye(2), gate.matrix)


def nearest_product(matrix: Array) -> tuple[Array, Array, float]:
    """One-qubit gates A and B whose Kronecker product is nearest to a two-qubit gate, and the weight that it misses."""
    left, values, right = np.linalg.svd(matrix.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4))
    return _nearest_unitary(left[:, 0]), _nearest_unitary(right[0]), float(np.sum(values[1:] ** 2)) / 4


def _nearest_unitary(elements: Array) -> Array:
    left, _, right = np.linalg.svd(elements.reshape(2, 2))
    return left @ right


def on_own_qubits(gates: Iterable[Gate], starts: Sequence[int], ends: Sequence[int], name: str) -> Iterator[Gate]:
    """The gates on sites, when site j starts on the device's qubit starts[j] and ends on ends[j].

    The other qubits are ancillas. Routing swaps sites through them, with several gates for each swap. Those gates are
    multiplied up until they amount to a swap, and from then on the site is followed on its new qubit.
    """
    site_on = {qubit: site for site, qubit in enumerate(starts)}
    unfinished: dict[int, Gate] = {}  # the product so far, under both of its qubits
    misused = InputError(f"{name} entangles its qubits with ancillas, so it is not a unitary on its own qubits")
    for gate in gates:
        begun = next((unfinished[qubit] for qubit in gate.sites if qubit in unfinished), None)
        if begun is None and all(qubit in site_on for qubit in gate.sites):
            yield Gate(tuple(site_on[qubit] for qubit in gate.sites), gate.matrix)
        elif begun or any(qubit in site_on for qubit in gate.sites):
            pair = (begun or gate).sites
            if len(pair) > 2 or not set(gate.sites) <= set(pair):
                raise misused
            product = on_pair(gate, pair) @ begun.matrix if begun else gate.matrix
            unfinished[pair[0]] = unfinished[pair[1]] = Gate(pair, product)
            for arrivals, local in ((pair, product), (pair[::-1], SWAP @ product)):
                first, second, missed = nearest_product(local)
                if missed < 1e-12:
                    del unfinished[pair[0]], unfinished[pair[1]]
                    side = 0 if pair[0] in site_on else 1
                    site_on[arrivals[side]] = site = site_on.pop(pair[side])
                    yield Gate((site,), (first, second)[side])
                    break
    if unfinished or set(ends) != set(site_on):
        raise misused
    yield from swaps_for([site_on[qubit] for qubit in ends])


def swaps_for(sources: Sequence[int]) -> Iterator[Gate]:
    """Swaps that bring what is on qubit sources[j] to qubit j."""
    place_of, held_by = list(range(len(sources))), list(range(len(sources)))
    for qubit, source in enumerate(sources):
        place, displaced = place_of[source], held_by[qubit]
        if place != qubit:
            yield Gate((qubit, place), SWAP)
            held_by[place], place_of[displaced] = displaced, place
