"""The coupling graph, with a colour on each qubit."""

from collections.abc import Mapping, Sequence

import numpy as np
import rustworkx
import scipy.sparse.csgraph
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..analysis.statistics import differences, fitted_row, has_own_hamiltonian
from ..common.arrays import Array
from ..common.errors import InputError
from ..operators.ansatz import basis_ansatz
from ..operators.folding import graph_of
from ..operators.graph import CouplingGraph
from ..operators.graph_names import as_rustworkx
from ..protocols.numbering import Numbering
from ..results.result import Result
from .style import GREY, axis_or_new

_MOST_LANDMARKS = 400  # with more qubits, distances are taken to only so many
_RELAXATIONS = 100
_MOST_NUMBERED = 160


def errors_on_graph(result: Result, ax: Axes | None = None, *, step: int | None = None) -> Axes:
    """The coupling graph, coloured by the norm of each qubit's share of H_eff - H_target; by default at the last fit.

    Beside a fit to a state, it is that of the circuit's own Hamiltonian.
    """
    model, row = result.model, fitted_row(result, step)
    if model.chain.infinite:
        raise InputError("this figure needs a finite number of qubits")
    difference = differences(result, row, circuit=has_own_hamiltonian(result)).values
    hamiltonian, squares = basis_ansatz(model.chain, result.basis).at(difference), np.zeros(model.chain.length)
    for word, amplitude in zip(hamiltonian.ansatz.words, hamiltonian.amplitudes, strict=True):
        sites = list(word.acting().sites)
        squares[sites] += amplitude**2 / len(sites)
    names = list(map(Numbering.of(result.settings).qubit_on, range(model.chain.length)))
    label = r"$|H_\mathrm{eff} - H_\mathrm{target}|$ on the qubit" + ("" if row["faithful"] else " (not faithful)")
    return draw_graph(axis_or_new(ax), graph_of(model), np.sqrt(squares), names, label)


def draw_graph(ax: Axes, graph: CouplingGraph, values: Array, names: Sequence[int], label: str) -> Axes:
    """`values` and `names` are by qubit."""
    qubits = sorted(graph.in_use)
    places = _places(as_rustworkx(graph))
    place_of: Mapping[int, Array] = dict(zip(qubits, places, strict=True))
    bonds = [(place_of[first], place_of[second]) for first, second in graph.bonds]
    ax.add_collection(LineCollection(bonds, colors=GREY, linewidths=0.6, zorder=1))
    area, shown = min(200, 9000 / max(1, len(qubits))), values[qubits]
    highest = np.nanmax(np.nan_to_num(shown, posinf=0), initial=0) or 1
    dots = ax.scatter(
        places[:, 0],
        places[:, 1],
        s=area,
        c=shown,
        cmap="YlOrRd",
        vmin=0,
        vmax=highest,
        edgecolors=GREY,
        linewidths=0.4,
    )
    for qubit, value in zip(qubits, shown, strict=True) if len(qubits) <= _MOST_NUMBERED else ():
        colour = "w" if value > 0.6 * highest else "k"
        ax.annotate(str(names[qubit]), tuple(place_of[qubit]), size=0.5 * area**0.5, ha="center", va="center", c=colour)
    ax.figure.colorbar(dots, ax=ax, label=label, shrink=0.85)
    ax.margins(0.06)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    return ax


def _places(network: rustworkx.PyGraph) -> Array:
    """In the plane, so that distances there are about the numbers of bonds between the qubits."""
    count = network.num_nodes()
    if count < 3 or not network.num_edges():
        return np.column_stack([np.arange(count) % 20, -(np.arange(count) // 20)]).astype(float)
    ends = tuple(np.array(network.edge_list(), dtype=np.int32).T)
    adjacency = scipy.sparse.csr_array((np.ones(network.num_edges()), ends), shape=(count, count))
    landmarks = np.unique(np.linspace(0, count - 1, _MOST_LANDMARKS).astype(int))
    bonds = scipy.sparse.csgraph.shortest_path(adjacency, directed=False, unweighted=True, indices=landmarks).T
    bonds = np.minimum(bonds, bonds[np.isfinite(bonds)].max() + 1)  # separate parts lie just beyond each other

    # Classical scaling: the two main axes of the centred squares of the distances.
    squares = bonds**2 - (bonds**2).mean(axis=0)
    axes, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    places = axes[:, :2] * np.sqrt(sizes[:2] / 2)
    return _relaxed(places, bonds) if len(landmarks) == count else places


def _relaxed(places: Array, distances: Array) -> Array:
    """Each qubit moves to the mean of where the others want it, with the nearest counting most."""
    places = places + np.random.default_rng(0).normal(0, 0.05, places.shape)  # so that no two start in one place
    weights = np.divide(1, distances**2, out=np.ones_like(distances), where=distances > 0)[..., None]
    for _ in range(_RELAXATIONS):
        apart = places[:, None] - places
        directions = apart / np.maximum(np.linalg.norm(apart, axis=2, keepdims=True), 1e-9)
        places = (weights * (places + distances[..., None] * directions)).sum(axis=1) / weights.sum(axis=1)
    return places
