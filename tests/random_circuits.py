"""Random Trotter circuits together with what they were made from, and a verdict on how each is read."""

import contextlib
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector
from qiskit.synthesis import LieTrotter, SuzukiTrotter

from qhl_mps import InputError
from qhl_mps.circuits.decomposition import Wishes, decomposition_of
from qhl_mps.formats.circuits import load_circuit
from qhl_mps.operators.pauli import Word

GATE_SETS = [["cz", "rz", "sx", "x"], ["cx", "rz", "sx", "x"], ["ecr", "rz", "sx", "x"], ["cx", "u"]]


class Drawn(NamedTuple):
    circuit: QuantumCircuit
    preparation: QuantumCircuit
    steps: list  # each a list of (letters, qubits, angle)
    choices: dict


def pick(rng, options):
    return options[rng.integers(len(options))]


def draw_layers(rng, name, sites):
    """The layers of a model, each a list of (letters, qubits, angle)."""

    def angle():
        return rng.uniform(0.04, 0.25) * pick(rng, [1, 1, -1])

    def bonds(starts, angles):
        return [(letters, (j, j + 1), value) for j in starts for letters, value in angles.items()]

    def field(letter, value):
        return [(letter, (j,), value) for j in range(sites)]

    chain, even, odd = range(sites - 1), range(0, sites - 1, 2), range(1, sites - 1, 2)
    exchange = dict.fromkeys(["XX", "YY"], angle())
    if name == "ising":
        return [bonds(chain, {"ZZ": angle()}), field("X", angle())]
    if name == "tilted ising":
        return [bonds(chain, {"ZZ": angle()}) + field("Z", angle()), field("X", angle())]
    if name == "xxz":
        couplings = exchange | {"ZZ": angle()}
        return [bonds(even, couplings), bonds(odd, couplings)]
    if name == "xy":
        return [bonds(even, exchange), bonds(odd, exchange), field("Z", angle())]
    if name == "disordered":
        layers = [
            [term for j in starts for term in bonds([j], {p: angle() for p in ("XX", "YY", "ZZ")})]
            for starts in (even, odd)
        ]
        return [*layers, [("Z", (j,), angle()) for j in range(sites)]]
    value = angle()
    return [[("ZXZ", (j, j + 1, j + 2), value) for j in range(sites - 2)], bonds(chain, {"ZZ": angle()})]


def draw_preparation(rng, name, sites):
    circuit, qubits = QuantumCircuit(sites), range(sites)
    if name in ("neel", "givens"):
        circuit.x(qubits[::2])
    if name == "plus":
        circuit.h(qubits)
    if name == "tilted":
        circuit.ry(rng.uniform(0.3, 2.8), qubits)
    if name == "product":
        for qubit in qubits:
            circuit.u(*rng.uniform(0.3, 2.8, 3), qubit)
    if name == "ghz":
        circuit.h(0)
        circuit.cx(qubits[:-1], qubits[1:])
    if name == "givens":
        for qubit in qubits[:-1:2]:
            circuit.cx(qubit + 1, qubit)
            circuit.cry(rng.uniform(0.3, 1.5), qubit, qubit + 1)
            circuit.cx(qubit + 1, qubit)
    if name == "variational":
        for layer in range(2):
            if layer:
                circuit.cx(qubits[:-1], qubits[1:])
            for qubit in qubits:
                circuit.ry(rng.uniform(0.3, 2.8), qubit)
    if name == "vector":
        circuit.prepare_state(random_statevector(8, seed=rng), [0, 1, 2])
    return circuit


def append(circuit, terms):
    for letters, qubits, angle in terms:
        if len(letters) <= 2:
            getattr(circuit, "r" + letters.lower())(2 * angle, *qubits)
        else:
            circuit.append(PauliEvolutionGate(SparsePauliOp(letters[::-1]), angle), qubits)


def draw_varied(seed):
    """A short chain, with any preparation, order, ramp and closing. Half have a large or a Clifford angle."""
    rng = np.random.default_rng(seed)
    choices = {
        "sites": pick(rng, [4, 5]),
        "preparation": pick(
            rng, ["none", "neel", "plus", "tilted", "product", "ghz", "givens", "variational", "vector"]
        ),
        "model": pick(rng, ["ising", "tilted ising", "xxz", "xy", "disordered", "cluster"]),
        "order": pick(rng, ["first", "first", "second", "merged"]),
        "reversed": pick(rng, [False, True]),
        "angles": pick(rng, ["small", "small", "large", "clifford"]),
        "ramp": pick(rng, [False, False, True]),
        "count": int(rng.integers(2, 7)),
        "barrier": pick(rng, [False, True]),
        "closing": pick(rng, ["unmeasured", "z", "x", "y", "rx", "mixed"]),
        "gates": pick(rng, GATE_SETS),
    }
    sites, count = choices["sites"], choices["count"]
    layers = draw_layers(rng, choices["model"], sites)
    if choices["angles"] != "small":
        # One kind of term is large, or a Clifford gate.
        kind = pick(rng, sorted({letters for layer in layers for letters, _, _ in layer}))
        size = np.pi / 4 if choices["angles"] == "clifford" else rng.uniform(0.4, 0.65)
        layers = [[(p, on, np.copysign(size, a) if p == kind else a) for p, on, a in layer] for layer in layers]
        choices["kind"] = kind
    layers = layers[::-1] if choices["reversed"] else layers

    def scaled(layer, factor):
        return [(letters, qubits, factor * angle) for letters, qubits, angle in layer]

    steps = []
    for s in (np.arange(count) + 0.5) / count:
        factors = [1 - s, s, 1] if choices["ramp"] else [1, 1, 1]
        *outer, inner = (scaled(layer, factor) for layer, factor in zip(layers, factors, strict=False))
        halves = [scaled(layer, 0.5) for layer in outer]
        steps.append([*outer, inner] if choices["order"] == "first" else [*halves, inner, *halves[::-1]])

    preparation = draw_preparation(rng, choices["preparation"], sites)
    circuit = preparation.copy()
    if choices["barrier"]:
        circuit.barrier()
    written = list(steps[0])
    for step in steps[1:]:
        if choices["order"] == "merged":
            written[-1] = [(p, on, a + b) for (p, on, a), (_, _, b) in zip(written[-1], step[0], strict=True)]
        written += step[choices["order"] == "merged" :]
    for layer in written:
        append(circuit, layer)
    close(rng, circuit, choices["closing"])
    if choices["closing"] != "unmeasured":
        circuit.measure_all()
    return Drawn(circuit, preparation, [[term for layer in step for term in layer] for step in steps], choices)


def close(rng, circuit, closing):
    for qubit in range(circuit.num_qubits):
        basis = pick(rng, "xyz") if closing == "mixed" else closing
        for name, *angle in {"x": [["h"]], "y": [["sdg"], ["h"]], "rx": [["rx", np.pi / 2]]}.get(basis, []):
            getattr(circuit, name)(*angle, qubit)


GRAPHS = {
    "line": [(j, j + 1) for j in range(5)],
    "brick": [(j, j + 1) for j in (0, 2, 4, 1, 3, 5)],
    "ring": [(0, 1), (2, 3), (4, 5), (1, 2), (3, 4), (0, 5)],
    "ladder": [(0, 1), (2, 3), (4, 5), (0, 2), (1, 3), (2, 4), (3, 5)],
    "square": [(j, j + 1) for j in range(9) if j % 3 < 2] + [(j, j + 3) for j in range(6)],
    "heavy hex": [(0, 1), (2, 3), (5, 6), (1, 2), (3, 4), (6, 7), (2, 5)],
}
# The kinds of coupling, where those of one group are equally strong; and the fields.
MODELS = {
    "ising": ([["ZZ"]], "X"),
    "tilted ising": ([["ZZ"]], "ZX"),
    "xy": ([["XX", "YY"]], "Z"),
    "xxz": ([["XX", "YY"], ["ZZ"]], ""),
    "xxz in a field": ([["XX", "YY"], ["ZZ"]], "X"),
    "heisenberg": ([["XX", "YY", "ZZ"]], "Z"),
    "xyz": ([["XX"], ["YY"], ["ZZ"]], "Z"),
}


def draw_common(seed):
    """Equal steps as gates or as a PauliEvolutionGate, on a line or a lattice. Half are measured without a barrier."""
    rng = np.random.default_rng(seed)
    choices = {
        "graph": pick(rng, list(GRAPHS)),
        "model": pick(rng, list(MODELS)),
        "disorder": pick(rng, ["none", "none", "fields", "all"]),
        "by": pick(rng, ["bond", "bond", "kind"]),
        "fields first": pick(rng, [False, True]),
        "order": pick(rng, [1, 2]),
        "count": int(rng.integers(3, 9)),
        "preparation": pick(rng, ["none", "neel", "plus", "tilted", "product"]),
        "closing": pick(rng, ["z", "z", "x", "y", "mixed"]),
        "barrier": bool(seed // 2 % 2),
        "gates": pick(rng, GATE_SETS),
        "by gates": bool(rng.integers(4)),
    }
    bonds, (groups, letters) = GRAPHS[choices["graph"]], MODELS[choices["model"]]
    sites = 1 + max(map(max, bonds))

    def angles(count, is_disordered):
        spread = rng.uniform(0.5, 1, count) if is_disordered else np.ones(count)
        return rng.uniform(0.04, 0.2) * pick(rng, [1, 1, -1]) * spread

    couplings, fields = [], []
    for group in groups:
        values = angles(len(bonds), choices["disorder"] == "all")
        couplings += [(kind, bond, value) for kind in group for bond, value in zip(bonds, values, strict=True)]
    if choices["by"] == "bond":
        couplings.sort(key=lambda term: bonds.index(term[1]))
    for letter in letters:
        fields += [(letter, (j,), value) for j, value in enumerate(angles(sites, choices["disorder"] != "none"))]
    terms = fields + couplings if choices["fields first"] else couplings + fields

    count = choices["count"]
    formula = LieTrotter(reps=count) if choices["order"] == 1 else SuzukiTrotter(2, reps=count)
    preparation = draw_preparation(rng, choices["preparation"], sites)
    circuit = preparation.copy()
    operator = SparsePauliOp.from_sparse_list(terms, sites)
    halves = [(kind, on, angle / 2) for kind, on, angle in terms]
    step = terms if choices["order"] == 1 else halves + halves[::-1]
    if choices["by gates"]:
        append(circuit, step * count)
    else:
        circuit.append(PauliEvolutionGate(operator, count, synthesis=formula), range(sites))
    close(rng, circuit, choices["closing"])
    measured = QuantumCircuit(sites, sites).compose(circuit)
    if choices["barrier"]:
        measured.barrier()
    measured.measure(range(sites), range(sites))
    return Drawn(measured, preparation, [step] * count, choices)


def long_chain(sites, count):
    """Second-order steps of XXZ in a random field, and their target."""
    bonds = [(j, j + 1) for j in (*range(0, sites - 1, 2), *range(1, sites - 1, 2))]
    halves = [(kind, bond, angle) for bond in bonds for kind, angle in {"XX": 0.05, "YY": 0.05, "ZZ": 0.025}.items()]
    halves += [("Z", (j,), angle) for j, angle in enumerate(np.random.default_rng(1).uniform(-0.05, 0.05, sites))]
    circuit = draw_preparation(None, "neel", sites)
    append(circuit, (halves + halves[::-1]) * count)
    circuit.measure_all()
    return circuit, dict(totals(halves))


def compiled(drawn, level):
    if level is None:
        return drawn.circuit
    return transpile(drawn.circuit, basis_gates=drawn.choices["gates"], optimization_level=level, seed_transpiler=1)


def totals(terms):
    angles = Counter()
    for letters, qubits, angle in terms:
        angles[Word(tuple(qubits), letters)] += angle
    return angles


def terms_of(step):
    return [(word.letters, word.sites, angle) for word, angle in step.rotations or ()]


def after(state, gates):
    for sites, matrix in gates:
        state = state.evolve(matrix, qargs=list(sites[::-1]))
    return state


def evolved(state, terms):
    vector = state.data
    for letters, qubits, angle in terms:
        string = SparsePauliOp.from_sparse_list([(letters, qubits, 1)], state.num_qubits).to_matrix(sparse=True)
        vector = np.cos(angle) * vector - 1j * np.sin(angle) * (string @ vector)
    return Statevector(vector)


def is_same_state(first, second):
    return abs(first.inner(second)) > 1 - 1e-8


def differ(first, second):
    return any(np.abs(first.get(key, 0) - second.get(key, 0)).max() > 2e-5 for key in {*first, *second})


def fault(found, drawn):
    """What is wrong with a reading: the number of steps, the target, a step's own target or unitary, or the state."""
    sites = drawn.preparation.num_qubits
    if len(found.steps) != len(drawn.steps) or not all(step.rotations for step in found.steps):
        return "steps"
    if differ({word: angle / len(found.steps) for word, angle in found.angles.items()}, mean_target(drawn)):
        return "target"
    probe = random_statevector(2**sites, seed=1)
    for step, truth in {
        (id(step), id(truth)): (step, truth) for step, truth in zip(found.steps, drawn.steps, strict=True)
    }.values():
        if differ(totals(terms_of(step)), totals(truth)):
            return "step target"
        if not is_same_state(evolved(probe, terms_of(step)), evolved(probe, truth)):
            return "step unitary"
    start = after(Statevector.from_int(0, 2**sites), found.preparation)
    return None if is_same_state(start, Statevector(drawn.preparation)) else "state"


def mean_target(drawn):
    total = totals(term for step in drawn.steps for term in step)
    return {word: angle / len(drawn.steps) for word, angle in total.items()}


def strengths(terms, with_fields):
    """What no rotation of a qubit's axes changes: the singular values of each coupling, and the size of each field."""
    tensors = defaultdict(lambda: np.zeros((3, 3**4)))
    for (sites, letters), angle in totals(terms).items():
        first, *others = map("XYZ".index, letters)
        if others or with_fields:
            tensors[sites][first, sum(3**place * index for place, index in enumerate(others))] = angle
    return {sites: np.linalg.svd(tensor, compute_uv=False) for sites, tensor in tensors.items()}


def differs_by_a_named_frame(found, drawn):
    said = " ".join(found.notes)
    with_fields = "conserve" not in said
    if len(found.steps) != len(drawn.steps) or (with_fields and "axes" not in said):
        return False
    pairs = zip(found.steps, drawn.steps, strict=True)
    return not any(differ(strengths(terms_of(one), with_fields), strengths(other, with_fields)) for one, other in pairs)


def read(drawn, circuit, with_model):
    loaded = load_circuit(circuit)
    qubits, target = range(loaded.width), mean_target(drawn) if with_model else None
    found = decomposition_of(loaded, qubits, Wishes(None, target))
    if any("taken together" in note for note in found.notes):  # groups of kicks have tests of their own
        with contextlib.suppress(InputError):
            return decomposition_of(loaded, qubits, Wishes(len(drawn.steps), target))
    return found


def verdict(found, drawn):
    if not found.angles:
        return "unread"
    if not fault(found, drawn):
        return "exact, warned" if found.doubts else "exact"
    if any("deleted" in doubt for doubt in found.doubts):
        return "deleted layer named"
    if differs_by_a_named_frame(found, drawn):
        return "frame, warned" if found.doubts else "frame"
    return "wrong, warned" if found.doubts else "wrong in silence"


def tally(draw, seeds, levels, with_model):
    verdicts = Counter()
    for seed in seeds:
        drawn = draw(seed)
        circuit = compiled(drawn, levels[seed % len(levels)])
        verdicts[verdict(read(drawn, circuit, with_model), drawn)] += 1
    return verdicts
