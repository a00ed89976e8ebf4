"""Random Trotter circuits, as people write them and as Qiskit transpiles them, against what they were made from."""

import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector

import qhl_mps as qhl
from qhl_mps.operators.folding import words_of_model
from qhl_mps.study.circuit_reading import read_whole_circuit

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


def draw(seed):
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
    for qubit in range(sites):
        basis = pick(rng, "xyz") if choices["closing"] == "mixed" else choices["closing"]
        for name, *angle in {"x": [["h"]], "y": [["sdg"], ["h"]], "rx": [["rx", np.pi / 2]]}.get(basis, []):
            getattr(circuit, name)(*angle, qubit)
    if choices["closing"] != "unmeasured":
        circuit.measure_all()
    return Drawn(circuit, preparation, [[term for layer in step for term in layer] for step in steps], choices)


def unitary(terms, sites):
    """With site 0 as the highest bit."""
    product = np.eye(2**sites)
    for letters, qubits, angle in terms:
        string = SparsePauliOp.from_sparse_list([(letters, [sites - 1 - q for q in qubits], 1)], sites).to_matrix()
        product = np.cos(angle) * product - 1j * np.sin(angle) * string @ product
    return product


def total(terms):
    angles = Counter()
    for letters, qubits, angle in terms:
        angles[tuple(qubits), letters] += angle
    return angles


def differ(first, second):
    return any(abs(first.get(word, 0) - second.get(word, 0)) > 1e-5 for word in {*first, *second})


def fault(found, drawn):
    """What is wrong with a reading: the steps, the target, a step's own target or unitary, or the state."""
    sites = drawn.preparation.num_qubits
    if found.rule.qubits or found.rule.step_count() != len(drawn.steps):
        return "steps"
    if differ(words_of_model(found.model), total(term for step in drawn.steps for term in step)):
        return "target"
    for index, step in enumerate(drawn.steps):
        [action] = found.rule.actions(found.model, index, 1.0)
        terms = [(word.letters, word.sites, angle) for word, angle in action.rotations]
        if differ(total(terms), total(step)):
            return "step target"
        if abs(np.vdot(unitary(terms, sites), unitary(step, sites))) < 2**sites * (1 - 1e-9):
            return "step unitary"
    state = qhl.evolve(found.model, found.state, qhl.Fixed(0.1), steps=1, backend=qhl.Exact()).state(0)
    return "state" if abs(np.vdot(state, Statevector(drawn.preparation).reverse_qargs().data)) < 1 - 1e-9 else None


def outcome(seed, level):
    """Right or wrong, each with or without a warning; or refused. Also the fault and the warning."""
    drawn = draw(seed)
    circuit = drawn.circuit
    if level is not None:
        circuit = transpile(circuit, basis_gates=drawn.choices["gates"], optimization_level=level, seed_transpiler=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", qhl.AccuracyWarning)
        try:
            found = read_whole_circuit(circuit, 1.0, None, None, None)
            if any("taken together" in line for line in found.lines):  # test_pitfalls.py checks such groups
                found = read_whole_circuit(circuit, 1.0, len(drawn.steps), None, None)
        except qhl.InputError as error:
            return "refused", str(error)
    said = [str(each.message) for each in caught if each.category is qhl.AccuracyWarning]
    wrong = fault(found, drawn)
    return ("wrong" if wrong else "right") + (", warned" if said else ""), (wrong, said)


def test_a_few_random_circuits_are_read_rightly():
    outcomes = Counter(outcome(seed, [None, 0, 1][seed % 3])[0] for seed in range(3, 15))
    assert outcomes["wrong"] == 0
    assert outcomes["right"] + outcomes["right, warned"] >= 11


def tally(levels):
    return Counter(outcome(seed, levels[seed % len(levels)])[0] for seed in range(1000, 1200))


@pytest.mark.slow
def test_of_200_random_circuits_none_is_misread_in_silence():
    outcomes = tally([0, 1])
    assert outcomes["wrong"] == 0
    assert outcomes["right"] + outcomes["right, warned"] >= 190


if __name__ == "__main__":  # the table in docs/circuits.md
    for levels in ([0, 1], [2, 3]):
        print(levels, dict(tally(levels)))
