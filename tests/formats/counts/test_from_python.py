import dataclasses
import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qhl_mps as qhl
from qhl_mps.formats.counts.measurements import pauli_rotations
from qhl_mps.protocols.shots import Shots

FIRST = {"bit_order": "site0_first"}
SMALL = Shots.from_arrays([0, 0.25, 0.75], [[0, 0, 0], [1, 1, 0], [1, 0, 0]], bases="XZY")


def digests(shots):
    return shots.settings()["sha256"]


def test_the_eigenstate_of_plus_one_gives_the_outcome_zero():
    kets = np.array([[1, 1], [1, 1j], [2**0.5, 0]]) / 2**0.5
    np.testing.assert_allclose(np.einsum("sij,sj->si", pauli_rotations(["XYZ"])[0], kets), [[1, 0]] * 3, atol=1e-15)


@given(st.sampled_from([2, 8, 9, 32, 33, 63, 64, 65, 130]), st.integers(0, 99))
def test_every_form_and_order_of_the_same_shots_gives_the_same_measurements(sites, seed):
    rng = np.random.default_rng(seed)
    bases = rng.choice(["".join(rng.choice(list("XYZ"), sites)) for _ in range(3)], 40).tolist()
    times, bits = rng.choice([0.5, 2.0], 40), rng.integers(2, size=(6, sites))[rng.integers(6, size=40)]
    bits[::2, -1] ^= 1
    strings = ["".join(map(str, row)) for row in bits]
    shots = Shots.from_arrays(times, bits, bases=bases)

    held = {
        (one.time, one.rotations[setting].tobytes(), tuple(outcome)): count
        for one in shots.measurements
        for setting, outcome, count in zip(one.setting, one.outcomes, one.counts, strict=True)
    }
    rotations = pauli_rotations(bases) + 0.0
    assert held == Counter(zip(times, (matrix.tobytes() for matrix in rotations), map(tuple, bits), strict=True))
    assert all((np.diff(one.setting) >= 0).all() and len(one.rotations) <= 3 for one in shots.measurements)

    order, reversed_integers = rng.permutation(40), [int(string[::-1], 2) for string in strings]
    others = [
        Shots.from_arrays(times[order], bits[order], unitaries=rotations[order]),
        Shots.from_arrays(times, strings, bases=bases, **FIRST),
        Shots.from_arrays(times, [int(string, 2) for string in strings], bases=bases, **FIRST),
        Shots.from_arrays(times, reversed_integers, bases=bases, bit_order="site0_last"),
        Shots.from_counts(zip(times, bases, ({tuple(row): 1} for row in bits), strict=True), **FIRST),
        Shots.from_qiskit([{hex(number): 1} for number in reversed_integers], times, bases),
        Shots(shots.measurements[::-1]),
        pickle.loads(pickle.dumps(shots)),
    ]
    assert [digests(other) for other in others] == [digests(shots)] * len(others)


def test_arrays_by_time_setting_and_shot():
    outcomes = np.arange(8).reshape(2, 2, 2)
    shots = Shots.from_arrays([1, 2], outcomes, bases=[["XXX", "ZZZ"]], **FIRST)
    nested = {1: {"XXX": {0: 1, 1: 1}, "ZZZ": {2: 1, 3: 1}}, 2: {"XXX": {4: 1, 5: 1}, "ZZZ": {"110": 1, "111": 1}}}
    assert digests(shots) == digests(Shots.from_counts(nested, **FIRST))
    with pytest.raises(qhl.InputError, match="first axes"):
        Shots.from_arrays([1, 2], outcomes, bases=["XXX", "ZZZ"], **FIRST)


def test_times_that_differ_by_rounding_are_one():
    assert Shots.from_arrays([0.3, 3 * 0.1], [[0, 1]] * 2, bases="ZZ").measurements[0].counts.tolist() == [2]


def test_every_kind_of_qiskit_result_puts_qubit_0_on_site_0():
    qiskit = pytest.importorskip("qiskit")
    from qiskit.primitives import StatevectorSampler
    from qiskit.providers.basic_provider import BasicSimulator
    from qiskit.quantum_info import Pauli

    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(10), *(qiskit.ClassicalRegister(n) for n in (3, 7)))
    circuit.x([0, 1, 4])
    circuit.measure(range(10), range(10))
    sampled = StatevectorSampler().run([circuit] * 2, shots=5).result()
    run = BasicSimulator().run([circuit] * 2, shots=5).result()
    basis = "XYZZZZZZZZ"
    expected = digests(Shots.from_counts([(time, basis, {"1100100000": 5}) for time in (1, 2)], **FIRST))
    for results in (sampled, list(sampled), [pub.join_data() for pub in sampled], run, run.get_counts()):
        assert digests(Shots.from_qiskit(results, [1, 2], basis)) == expected
    assert digests(Shots.from_qiskit(run, [1, 2], Pauli(basis[::-1]))) == expected
    with pytest.raises(qhl.InputError, match="2 circuits, but there are 3 times"):
        Shots.from_qiskit(sampled, [1, 2, 3], basis)
    with pytest.raises(qhl.InputError, match="10 classical bits"):
        Shots.from_qiskit(sampled, 1, "ZZZZZ")


def edited(**changes):
    return Shots([dataclasses.replace(SMALL.measurements[0], **changes)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Shots.from_arrays(1, [[0, 1]]), "either bases or unitaries"),
        (lambda: Shots.from_arrays(1, [2, 3], bases="ZZ"), "bit_order"),
        (lambda: Shots.from_arrays(1, ["01"], bases="ZZ"), "bit_order"),
        (lambda: Shots.from_arrays(1, [[0, 1]], bases="ZZ", bit_order="site0_last"), "look like bits"),
        (lambda: Shots.from_arrays(1, [4], bases="ZZ", **FIRST), "2 sites"),
        (lambda: Shots.from_arrays(1, [2.0], bases="ZZ", **FIRST), "integers"),
        (lambda: Shots.from_arrays(1, [[1, -1]], bases="ZZ"), "eigenvalues"),
        (lambda: Shots.from_arrays(1, [[0, 1], [0]], bases="ZZ"), "one length"),
        (lambda: Shots.from_arrays(1, [[0, 1]], bases="ZI"), "'ZI'"),
        (lambda: Shots.from_arrays(1, [[0, 1]], unitaries=np.ones((2, 2, 2))), "not unitary"),
        (lambda: Shots.from_arrays(1, [[0, 1]], unitaries=np.full((2, 2, 2), np.nan)), "not unitary"),
        (lambda: Shots.from_arrays(np.nan, [[0, 1]], bases="ZZ"), "time"),
        (lambda: Shots.from_arrays([1, 2], [[0, 1]] * 3, bases="ZZ"), "times of shape"),
        (lambda: Shots.from_arrays(1, np.zeros((0, 2)), bases="ZZ"), "no shots"),
        (lambda: Shots.from_counts({1: {"ZZ": {"01": 0.5}}}, **FIRST), "probabilities"),
        (lambda: Shots.from_counts({1: {"ZZ": {"1": 5}}}, **FIRST), "circuit 0.*'1'"),
        (lambda: Shots.from_counts({1: {"ZZ": {"01": 5}, "ZZZ": {"010": 5}}}, **FIRST), "others of 3"),
        (lambda: Shots.from_counts({"01": 5}, **FIRST), "time: "),
        (lambda: Shots.from_counts({1: {"ZZ": {"01": 5}}}, bit_order="little"), "bit_order"),
        (lambda: Shots.from_qiskit("job", 1, "ZZ"), "not a str"),
        (lambda: Shots("counts.csv"), "Measurements"),
        (lambda: Shots([]), "no shots"),
        (lambda: edited(setting=np.array([1])), "setting must lie"),
        (lambda: edited(counts=np.array([1, 1])), "each row"),
        (lambda: SMALL.bound_to(qhl.ising(4)), "3 sites"),
        (lambda: SMALL.bound_to(qhl.ising("inf")), "finite"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(qhl.InputError, match=message):
        make()


def test_any_change_of_the_data_changes_its_digest():
    changes = [{}, {"time": 0.5}, {"counts": [2]}, {"outcomes": [[1, 1, 1]]}, {"rotations": pauli_rotations(["ZZZ"])}]
    assert len({digests(edited(**change))[0] for change in changes}) == len(changes)


def test_the_steps_reach_each_time_under_the_nominal_model():
    assert repr(SMALL) == "Shots(3 shots of 3 sites in 3 settings, at 3 times from 0 to 0.75)"
    assert (SMALL.at_start.time, len(digests(SMALL))) == (0, 3)
    model = qhl.Model(sites=3, boundary="open", layers=[{"X": 1.0}, {"Z": 1.0}])
    trajectory = qhl.evolve(model, qhl.pattern("0"), SMALL, backend=qhl.Exact())
    np.testing.assert_allclose(trajectory.times, [0, 0.25, 0.75])
    stays_up = 1 - np.sin(2**0.5 * 0.75) ** 2 / 2
    assert abs(trajectory.state()[0]) ** 2 == pytest.approx(stays_up**3)
