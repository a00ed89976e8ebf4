"""From a device's qubits back to the user's own: undoing a transpiler's layout and routing."""

from collections.abc import Iterable, Iterator, Sequence

from ..errors import InputError
from ..operators.actions import Gate
from ..operators.pairs import SWAP, nearest_product, on_pair, swaps_for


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
