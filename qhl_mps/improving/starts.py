"""The templates that fit within a budget of gates."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from ..circuits.rotations import words_of
from ..operators.actions import Rotation
from ..operators.pauli import Word
from .layers import Sites, cheapest_orders, commuting_layers, gates_in, in_rounds, layer_sequence, two_qubit_depth
from .splittings import SPLITTINGS, filled
from .template import LayeredTarget, Template, swept

IsShallow = Callable[[Iterable[Sites]], bool]  # whether rotations on these sites are no deeper than the user's

_MOST_ORDERS = 4
_TRIAL_SWEEPS = 24


def layered(rotations: Sequence[Rotation], totals: Mapping[Word, float], written: Sequence[Sites]) -> LayeredTarget:
    """Of the strings that both the rotations and the target have. `written` are the sites of the user's own gates.

    Within a layer, the strings take the shallowest of three orders: as read, as written, or in rounds.
    """
    as_read = commuting_layers([word for word in words_of(rotations) if totals.get(word)])
    first_use = {sites: place for place, sites in enumerate(dict.fromkeys(written))}
    as_written = [sorted(layer, key=lambda word: first_use.get(word.sites, -1)) for layer in as_read]

    def depth(layers: Sequence[Sequence[Word]]) -> int:
        sequence = layer_sequence(range(len(layers)), _TRIAL_SWEEPS)
        return two_qubit_depth(word.sites for layer in sequence for word in layers[layer])

    choices = as_read, as_written, list(map(in_rounds, as_read)), list(map(in_rounds, as_written))
    return LayeredTarget(min(choices, key=depth), totals)


def within_budget(target: LayeredTarget, gates: int, is_shallow: IsShallow) -> list[Template]:
    """With as many sweeps as fit, in the orders of the layers that allow the most."""

    def most_sweeps(order: Sequence[int]) -> int:
        sweeps = 2 * gates // (gates_in(target.costs, order, 2) - target.costs[order[0]]) + 1
        while sweeps and not (gates_in(target.costs, order, sweeps) <= gates and is_shallow(sites(order, sweeps))):
            sweeps -= 1
        return sweeps

    def sites(order: Sequence[int], sweeps: int) -> Iterable[Sites]:
        layers = (target.layers[layer].tolist() for layer in layer_sequence(order, sweeps))
        return (target.words[number].sites for layer in layers for number in layer)

    sweeps_of = {order: most_sweeps(order) for order in cheapest_orders(target.costs)}
    most = max(sweeps_of.values())
    return _published(target, [order for order, sweeps in sweeps_of.items() if sweeps == most], most)


def with_sweeps(target: LayeredTarget, sweeps: int) -> list[Template]:
    """In the orders of the layers that take the fewest gates."""
    gates_of = {order: gates_in(target.costs, order, sweeps) for order in cheapest_orders(target.costs)}
    fewest = min(gates_of.values())
    return _published(target, [order for order, gates in gates_of.items() if gates == fewest], sweeps)


def _published(target: LayeredTarget, orders: Sequence[Sequence[int]], sweeps: int) -> list[Template]:
    return [
        swept(splitting.name, target, order, filled(splitting, sweeps), splitting.stages)
        for order in orders[:_MOST_ORDERS]
        for splitting in SPLITTINGS
        if 2 * splitting.stages <= sweeps
    ]
