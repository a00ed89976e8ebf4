"""A coupling graph in words."""

import math

import rustworkx

from .graph import CouplingGraph

# The lengths that a bond's shortest loop may have, and the most bonds that a qubit may have.
_LATTICES = {"triangular": ({3}, 6), "square": ({4}, 4), "honeycomb": ({6}, 3), "heavy-hex": ({10, 12}, 3)}
_MATCHING_STEPS = 1000  # for each qubit, in looking for a renumbering that shows two graphs to be the same


def as_rustworkx(graph: CouplingGraph) -> rustworkx.PyGraph:
    """The qubits in use, in rising order. Each node holds its qubit's number."""
    network: rustworkx.PyGraph = rustworkx.PyGraph(multigraph=False)
    node_of = {qubit: network.add_node(qubit) for qubit in sorted(graph.in_use)}
    network.add_edges_from_no_data([(node_of[first], node_of[second]) for first, second in graph.bonds])
    return network


def describe(graph: CouplingGraph) -> str:
    """Such as: a heavy-hex lattice of 127 qubits and 144 bonds."""
    network = as_rustworkx(graph)
    qubits, bonds = network.num_nodes(), network.num_edges()
    return f"{_shape(network)} of {qubits} qubit{'s' * (qubits != 1)} and {bonds} bond{'s' * (bonds != 1)}"


def _shape(network: rustworkx.PyGraph) -> str:
    qubits, bonds = network.num_nodes(), network.num_edges()
    most = max(map(network.degree, network.node_indices()), default=0)
    if (parts := rustworkx.number_connected_components(network)) != 1:
        return f"a graph in {parts} parts"
    if most <= 2:
        return "a ring" if bonds == qubits else "a line"
    if bonds == qubits - 1:
        return "a star" if most == bonds else "a tree"
    if bonds == math.comb(qubits, 2):
        return "an all-to-all graph"
    return (
        (_rectangle(network) if most <= 4 else "") or (_planar_lattice(network, most) if most <= 6 else "") or "a graph"
    )


def _rectangle(network: rustworkx.PyGraph) -> str:
    qubits = network.num_nodes()
    for rows in range(2, math.isqrt(qubits) + 1):
        columns, remainder = divmod(qubits, rows)
        for name, side in (
            ("square lattice", rustworkx.generators.path_graph),
            ("torus", rustworkx.generators.cycle_graph),
        ):
            across, along = side(rows), side(columns)
            if remainder or across.num_edges() * columns + along.num_edges() * rows != network.num_edges():
                continue
            rectangle = rustworkx.cartesian_product(across, along)[0]
            if rustworkx.is_isomorphic(network, rectangle, id_order=False, call_limit=_MATCHING_STEPS * qubits):
                return f"{'an' if str(rows).startswith('8') or rows in (11, 18) else 'a'} {rows} by {columns} {name}"
    return ""


def _planar_lattice(network: rustworkx.PyGraph, most_bonds: int) -> str:
    has_a_corner = min(map(network.degree, network.node_indices())) <= max(2, most_bonds // 2)
    if not (has_a_corner and rustworkx.is_planar(network)):
        return ""
    on_no_loop = {frozenset(bond) for bond in rustworkx.bridges(network)}
    loops, cut = [], network.copy()
    for first, second in network.edge_list():
        if frozenset((first, second)) not in on_no_loop:
            cut.remove_edge(first, second)
            loops.append(
                1 + round(rustworkx.dijkstra_shortest_path_lengths(cut, first, lambda _: 1, goal=second)[second])
            )
            cut.add_edge(first, second, None)
    names = [name for name, (lengths, allowed) in _LATTICES.items() if set(loops) <= lengths and most_bonds <= allowed]
    return f"a {names[0]} lattice" if names else ""
