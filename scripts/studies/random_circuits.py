"""Trotter circuits drawn at random, and their true -ln F from whole statevectors."""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np
import rustworkx
from numpy.random import Generator

from qhl_mps.backends.exact.patch_runs import evolved, rotate
from qhl_mps.common.arrays import Array
from qhl_mps.forecasting.formula import TrotterCircuit, TrotterStep
from qhl_mps.operators.actions import Rotation
from qhl_mps.operators.pauli import Word, word_on
from qhl_mps.operators.states import pattern, random_product, tilted

Bonds = list[tuple[int, int]]
Layers = list[dict[Word, float]]  # the strings of one layer are applied in their order

_FOREST_RUTH = 1 / (2 - 2 ** (1 / 3))
_SHAPES = {12: (3, 4), 14: (2, 7), 16: (4, 4), 18: (3, 6), 20: (4, 5), 24: (4, 6)}


def square(rows: int, columns: int, periodic: bool = False) -> Bonds:
    place = np.arange(rows * columns).reshape(rows, columns)
    if periodic:
        pairs = [(place, np.roll(place, -1, axis)) for axis in (1, 0)]
    else:
        pairs = [(place[:, :-1], place[:, 1:]), (place[:-1], place[1:])]
    return [(int(i), int(j)) for first, second in pairs for i, j in zip(first.flat, second.flat, strict=True)]


def _triangular(qubits: int, rng: Generator) -> Bonds:
    rows, columns = _SHAPES[qubits]
    diagonals = [(q, q + columns + 1) for q in range(qubits - columns) if q % columns < columns - 1]
    return square(rows, columns) + diagonals


def _honeycomb(qubits: int, rng: Generator) -> Bonds:
    rows, columns = _SHAPES[qubits]
    return [(i, j) for i, j in square(rows, columns) if j == i + 1 or (i // columns + i % columns) % 2 == 0]


def _random_graph(qubits: int, rng: Generator) -> Bonds:
    graph = rustworkx.undirected_gnm_random_graph(qubits, 3 * qubits // 2, seed=int(rng.integers(2**31)))
    return list(graph.edge_list())


GRAPHS: dict[str, Callable[[int, Generator], Bonds]] = {
    "ring": lambda qubits, rng: [(q, (q + 1) % qubits) for q in range(qubits)],
    "square": lambda qubits, rng: square(*_SHAPES[qubits]),
    "torus": lambda qubits, rng: square(*_SHAPES[qubits], periodic=True),
    "honeycomb": _honeycomb,
    "triangular": _triangular,
    "random graph": _random_graph,
}


def fields(letter: str, strengths: Sequence[float]) -> dict[Word, float]:
    return {Word((qubit,), letter): float(strength) for qubit, strength in enumerate(strengths)}


def couplings(letters: str, bonds: Bonds, strengths: Sequence[float]) -> dict[Word, float]:
    return {word_on(bond, letters): float(strength) for bond, strength in zip(bonds, strengths, strict=True)}


def _spins(graph: str, qubits: int, rng: Generator) -> tuple[str, Layers]:
    bonds, disorder = GRAPHS[graph](qubits, rng), rng.choice([0.0, 0.8])

    def about(mean: float, count: int) -> Array:
        return mean * (1 + disorder * rng.uniform(-1, 1, count))

    name, zz = "disordered " * bool(disorder), couplings("ZZ", bonds, about(1.0, len(bonds)))
    if rng.random() < 0.6:
        along = fields("Z", about(0.5, qubits)) if rng.random() < 0.5 else {}
        return f"{name}Ising, {graph}", [fields("X", about(rng.uniform(0.7, 3), qubits)), zz | along]
    hopping = about(rng.uniform(0.4, 1), len(bonds))
    return f"{name}XXZ, {graph}", [couplings("XX", bonds, hopping), couplings("YY", bonds, hopping), zz]


def _long_range(qubits: int, rng: Generator) -> tuple[str, Layers]:
    power, bonds = rng.uniform(0.7, 3), list(itertools.combinations(range(qubits), 2))
    zz = couplings("ZZ", bonds, [(j - i) ** -power for i, j in bonds])
    return f"Ising, 1 / r^{power:.1f}", [fields("X", [rng.uniform(0.7, 2)] * qubits), zz]


def _hubbard(qubits: int, rng: Generator) -> tuple[str, Layers]:
    interleaved, repulsion = rng.random() < 0.5, rng.uniform(2, 6)
    return "Hubbard" + ", interleaved" * interleaved, hubbard(qubits, repulsion, interleaved)


def hubbard(qubits: int, repulsion: float, interleaved: bool) -> Layers:
    """A chain by Jordan and Wigner. With the spins interleaved, a hop has a Z in its middle."""
    sites = qubits // 2
    up, down = (
        np.arange(qubits).reshape(sites, 2).T.tolist() if interleaved else np.arange(qubits).reshape(2, -1).tolist()
    )
    hops: Layers = [{}, {}]
    for spin, site, letter in itertools.product((up, down), range(sites - 1), "XY"):
        string = tuple(range(spin[site], spin[site + 1] + 1))
        hops[site % 2][Word(string, letter + "Z" * (len(string) - 2) + letter)] = -0.5
    on_site = couplings("ZZ", list(zip(up, down, strict=True)), [repulsion / 4] * sites)
    return [*hops, on_site | fields("Z", [-repulsion / 4] * qubits)]


MODELS = [*(functools.partial(_spins, graph) for graph in GRAPHS), _long_range, _hubbard]


def trotter_step(layers: Layers, tau: float, order: int = 2) -> TrotterStep:
    if order == 1:
        shares = [(layer, 1.0) for layer in layers]
    else:
        there_and_back = [*((layer, 0.5) for layer in layers[:-1]), (layers[-1], 1.0)]
        there_and_back += there_and_back[-2::-1]
        weights = [1.0] if order == 2 else [_FOREST_RUTH, 1 - 2 * _FOREST_RUTH, _FOREST_RUTH]
        shares = [(layer, weight * share) for weight in weights for layer, share in there_and_back]
    rotations = [Rotation(word, share * tau * value) for layer, share in shares for word, value in layer.items()]
    return TrotterStep(rotations, {word: value for layer in layers for word, value in layer.items()}, tau)


def draw(seed: int, qubits: int) -> tuple[str, TrotterCircuit]:
    """The seeds go through the kinds of model in turn. The qubits of every other round are shuffled."""
    rng = np.random.default_rng(seed)
    name, layers = MODELS[seed % len(MODELS)](qubits, rng)
    if seed // len(MODELS) % 2:
        new = rng.permutation(qubits).tolist()
        layers = [{word_on((new[q] for q in w.sites), w.letters): c for w, c in layer.items()} for layer in layers]
    order = int(rng.choice([1, 2, 2, 4]))
    tau = {1: 0.05, 2: 0.1, 4: 0.15}[order] * rng.uniform(0.6, 1.5)
    count = round(rng.choice([0.6, 1.2, 4.0]) / tau)
    steps = [trotter_step(layers, tau, order)] * count
    if rng.random() < 0.2:  # the first layer is turned off as the others are turned on
        name, steps = f"{name}, ramp", []
        for share in (np.arange(count) + 0.5) / count:
            factors = [1 - share] + [share] * (len(layers) - 1)
            ramped = [{word: f * c for word, c in layer.items()} for layer, f in zip(layers, factors, strict=True)]
            steps.append(trotter_step(ramped, tau, order))
    starts = [pattern("01"), pattern("0+1"), tilted(rng.uniform(0.3, 1.2)), random_product(qubits, rng)]
    circuit = TrotterCircuit(steps, qubits, starts[rng.integers(len(starts))])
    return f"{name}, order {order}, t = {count * tau:.1f}", circuit


def true_losses(circuit: TrotterCircuit) -> Array:
    """-ln F at the end, from the start and on average. The latter is good to about 2^(-qubits / 2)."""

    def strings(terms: Sequence[tuple[Word, float]]) -> list[Array]:
        flips, signs = np.array([word.masks(circuit.qubits) for word, _ in terms]).T.copy()
        return [flips, signs, np.array([value for _, value in terms])]

    assert circuit.start is not None
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((2**circuit.qubits, 3))) / 2 ** (circuit.qubits / 2)
    states = np.column_stack([functools.reduce(np.kron, circuit.start.on(circuit.qubits)), phases])
    exact = states
    for step, repeats in itertools.groupby(circuit.steps):
        exact = evolved(exact, *strings(list(step.target.items())), step.duration * len(list(repeats)))
    rotate(states, *strings([rotation for step in circuit.steps for rotation in step.rotations]))
    overlaps = np.einsum("rn,rn->n", exact.conj(), states)
    return -np.log(abs(np.array([overlaps[0], overlaps[1:].mean()])) ** 2)
