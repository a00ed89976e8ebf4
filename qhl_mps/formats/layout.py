"""From a device's qubits back to the user's own: undoing a transpiler's layout and routing."""

from collections.abc import Iterable, Iterator, Sequence

from ..common.arrays import Array
from ..common.errors import InputError
from ..operators.actions import Gate
from ..operators.pairs import SWAP, nearest_product, on_pair, swaps_for

_ROUNDING = 1e-12  # the weight by which a product of one-qubit gates may miss a gate that is one


def on_own_qubits(
    gates: Iterable[Gate], starts: Sequence[int], ends: Sequence[int], name: str
) -> Iterator[tuple[int, Gate]]:
    """The gates on sites, when site j starts on the device's qubit starts[j] and ends on ends[j].

    The other qubits are ancillas. Routing swaps sites through them, with several gates for each swap. Those gates are
    multiplied up until they amount to a swap, and from then on the site is followed on its new qubit. Each gate
    comes with the place in the old list at which it is complete, so that barriers can follow.
    """
    site_on = {qubit: site for site, qubit in enumerate(starts)}
    unfinished: dict[int, Gate] = {}  # the product so far, under both of its qubits
    misused = InputError(f"{name} entangles its qubits with ancillas, so it is not a unitary on its own qubits")
    place = -1
    for place, gate in enumerate(gates):
        begun = next((unfinished[qubit] for qubit in gate.sites if qubit in unfinished), None)
        has_site = [qubit in site_on for qubit in gate.sites]
        if begun is None and all(has_site):
            yield place, Gate(tuple(site_on[qubit] for qubit in gate.sites), gate.matrix)
            continue
        if begun is None and not any(has_site):
            continue  # it acts on ancillas alone

        # The gate belongs to a pair of one site and one ancilla.
        pair = (begun or gate).sites
        if len(pair) > 2 or not set(gate.sites) <= set(pair):
            raise misused
        product = on_pair(gate, pair) @ begun.matrix if begun else gate.matrix
        side = 0 if pair[0] in site_on else 1
        outcome = _fate_of_site(product, side)
        if outcome is None:
            unfinished[pair[0]] = unfinished[pair[1]] = Gate(pair, product)
            continue
        new_side, rotation = outcome
        for qubit in pair:
            unfinished.pop(qubit, None)
        site = site_on.pop(pair[side])
        site_on[pair[new_side]] = site
        yield place, Gate((site,), rotation)
    if unfinished or set(ends) != set(site_on):
        raise misused
    yield from ((place, swap) for swap in swaps_for([site_on[qubit] for qubit in ends]))


def _fate_of_site(product: Array, side: int) -> tuple[int, Array] | None:
    """On which side of a pair a site ends, and the one-qubit gate that it has felt. None while the two are entangled.

    product = A x B leaves the site where it is, and product = SWAP (A x B) takes it across.
    """
    for new_side, local in ((side, product), (1 - side, SWAP @ product)):
        first, second, missed = nearest_product(local)
        if missed < _ROUNDING:
            return new_side, first if side == 0 else second
    return None
