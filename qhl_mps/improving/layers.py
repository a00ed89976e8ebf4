"""A target's strings in layers that commute, and what a run of such layers costs in two-qubit gates."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import rustworkx

from ..circuits.rotations import anticommuting_words
from ..forecasting.formula import gates_for
from ..operators.pauli import Word

Sites = tuple[int, ...]

_ALL_ORDERS_UP_TO = 4  # layers


def two_qubit_depth(gates: Iterable[Sites]) -> int:
    """Of gates or rotations on these sites, if each begins as soon as its qubits are free."""
    busy_until: dict[int, int] = defaultdict(int)
    for sites in gates:
        if len(sites) > 1:
            end = max(busy_until[site] for site in sites) + gates_for(sites)
            busy_until.update(dict.fromkeys(sites, end))
    return max(busy_until.values(), default=0)


def commuting_layers(words: Sequence[Word]) -> list[list[Word]]:
    """Each string joins the first layer with which it commutes. If a colouring finds fewer layers, those are taken."""
    anticommuting = anticommuting_words(tuple(words))
    layer_of: dict[Word, int] = {}
    for word in words:
        taken = {layer_of.get(other) for other in anticommuting[word]}
        layer_of[word] = next(layer for layer in itertools.count() if layer not in taken)

    graph = rustworkx.PyGraph()
    node_of = dict(zip(words, graph.add_nodes_from(words), strict=True))
    pairs = ((node_of[word], node_of[other]) for word in words for other in anticommuting[word])
    graph.add_edges_from_no_data([(first, second) for first, second in pairs if first < second])
    colours = rustworkx.two_color(graph) or rustworkx.graph_greedy_color(graph)
    if max(colours.values()) < max(layer_of.values()):
        layer_of = {word: colours[node_of[word]] for word in words}
    return [[word for word in words if layer_of[word] == layer] for layer in range(1 + max(layer_of.values()))]


def in_rounds(layer: Sequence[Word]) -> list[Word]:
    """The layer in rounds of gates on different qubits. Strings on the same qubits stay together."""
    rounds_of: dict[int, set[int]] = defaultdict(set)  # in which each qubit is busy
    round_of: dict[Sites, int] = {}
    for sites in dict.fromkeys(word.sites for word in layer if len(word.sites) > 1):
        taken = set().union(*(rounds_of[site] for site in sites))
        round_of[sites] = next(number for number in itertools.count() if number not in taken)
        for site in sites:
            rounds_of[site].add(round_of[sites])
    return sorted(layer, key=lambda word: (round_of.get(word.sites, -1), word.sites))


def layer_sequence(order: Sequence[int], sweeps: int) -> list[int]:
    """The layers of sweeps to and fro. Where two sweeps meet, the layer at that end comes only once."""
    there_and_back = itertools.cycle([*order, *order[-2:0:-1]])
    return list(itertools.islice(there_and_back, 1 + sweeps * (len(order) - 1)))


def gates_in(costs: Sequence[int], order: Sequence[int], sweeps: int) -> int:
    """`costs` are the two-qubit gates of each layer."""
    return sum(costs[layer] * times for layer, times in Counter(layer_sequence(order, sweeps)).items())


def cheapest_orders(costs: Sequence[int]) -> list[tuple[int, ...]]:
    """The layers at the ends of a sweep come half as often as the others, so the two dearest belong there."""
    *middle, first, last = sorted(range(len(costs)), key=costs.__getitem__)
    orders = [(first, *sorted(middle), last), (last, *sorted(middle), first)]
    if len(costs) <= _ALL_ORDERS_UP_TO:
        # Layers of nearly the same cost may take their places.
        least = 0.9 * (costs[first] + costs[last])
        orders += [one for one in itertools.permutations(range(len(costs))) if costs[one[0]] + costs[one[-1]] >= least]
    return list(dict.fromkeys(orders))
