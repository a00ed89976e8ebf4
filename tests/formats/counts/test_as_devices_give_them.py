"""Start states, and the forms in which counts really arrive."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qhl_mps as qhl
from qhl_mps.protocols.shots import Shots

pytestmark = pytest.mark.filterwarnings("error::qhl_mps.AccuracyWarning")
FIRST = {"bit_order": "site0_first"}
EXPECTED = Shots.from_counts({0.5: {"ZZZ": {"100": 4}}}, **FIRST)


def digests(shots):
    return shots.settings()["sha256"]


def read(folder, text, **options):
    (folder / "counts.csv").write_text(text)
    return Shots.from_file(folder / "counts.csv", **options)


@given(st.integers(0, 99))
def test_each_shot_keeps_its_start_in_every_form(tmp_path_factory, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("starts") / "counts.csv"
    times, bases = rng.choice([0.5, 2.0], 30), rng.choice(["XZY", "ZZZ"], 30)
    states, bits = rng.choice(["", "01", "010", "+-0"], 30), rng.integers(2, size=(30, 3))
    shots = Shots.from_arrays(times, bits, bases=bases, state=states)
    for measured in shots.measurements:
        for start, part in measured.by_start().items():
            chosen = (times == measured.time) & np.isin(states, ["01", "010"] if start == "010" else [start])
            np.testing.assert_array_equal(part.counts @ part.outcomes, bits[chosen].sum(axis=0))
    shots.to_csv(path)
    rows = zip(times, bits, bases, states, strict=True)
    singly = [Shots.from_arrays(time, [row], bases=basis, state=state) for time, row, basis, state in rows]
    others = [
        Shots.from_file(path),
        Shots([one.measurements[0] for one in singly]),
        Shots.from_counts(zip(times, bases, ({tuple(row): 1} for row in bits), strict=True), state=states, **FIRST),
        Shots.from_qiskit([{tuple(row[::-1]): 1} for row in bits], times, bases, state=states),
    ]
    assert [digests(other) for other in others] == [digests(shots)] * 4
    assert digests(Shots.from_arrays(times, bits, bases=bases)) != digests(shots)


@pytest.mark.parametrize("name", ["state", "initial_state", "Start state"])
def test_rows_of_different_starts_are_not_merged(name, tmp_path):
    text = f"time,basis,outcome,count,{name}\n1,ZZ,01,2,00\n1,ZZ,01,3,|1>\n1,ZZ,01,4,\n"
    for state, unnamed in ((None, ""), ("+", "++")):
        (measured,) = read(tmp_path, text, state=state).measurements
        assert {start: part.shots for start, part in measured.by_start().items()} == {"00": 2, "11": 3, unnamed: 4}


@pytest.mark.parametrize(("cell", "message"), [("1", "leading zeros"), ("neel", "pattern"), ("0101", "up to 3 sites")])
def test_a_doubtful_state_is_refused_by_its_line(cell, message, tmp_path):
    with pytest.raises(qhl.InputError, match=f"line 2.*{message}"):
        read(tmp_path, f"time,state,basis,outcome\n1,{cell},ZZZ,010\n")


MASKED = np.ma.masked_equal([[0, 1], [1, 1]], 0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Shots.from_arrays(1, MASKED, bases="ZZ"),
        lambda: Shots.from_arrays(1, [[MASKED]], bases="ZZ"),
        lambda: Shots.from_arrays(1, [[0, 1], [-1, 1]], bases="ZZ"),
        lambda: Shots.from_arrays(1, [[0, 1], [np.nan, 1]], bases="ZZ"),
        lambda: Shots.from_arrays(1, [2, -1], bases="ZZ", **FIRST),
        lambda: Shots.from_arrays(1, [2, np.nan], bases="ZZ", **FIRST),
        lambda: Shots.from_counts({1: {"ZZ": {(0, -1): 3}}}, **FIRST),
        lambda: Shots.from_counts({1: {"ZZ": {"0?": 3}}}, **FIRST),
    ],
)
def test_a_lost_atom_is_named(make):
    with pytest.raises(qhl.InputError, match="lost atom"):
        make()


def test_a_dict_is_the_same_after_json():
    for counts in ({0.5: {"ZZZ": {"100": 4, "011": 1}}}, {0.5: {"ZZZZ": {10: 4, 1: 1}}, 1: {"XXXX": {6: 2}}}):
        again = json.loads(json.dumps(counts))
        assert digests(Shots.from_counts(again, **FIRST)) == digests(Shots.from_counts(counts, **FIRST))


def test_a_count_may_be_off_by_rounding(tmp_path):
    assert Shots.from_counts({1: {"Z": {"0": 0.57 * 100}}}, **FIRST).measurements[0].shots == 57
    assert read(tmp_path, "time,basis,outcome,count\n1,Z,0,56.99999999999999\n").measurements[0].shots == 57


@pytest.mark.parametrize("shot", ["001", "0 01", "0x1"])
def test_the_memory_of_each_shot(shot):
    assert digests(Shots.from_qiskit([shot] * 4, 0.5, "ZZZ")) == digests(EXPECTED)
    assert digests(Shots.from_arrays(0.5, iter([shot] * 4), bases="ZZZ", bit_order="site0_last")) == digests(EXPECTED)


def test_numbers_that_never_reach_the_last_site_draw_a_warning():
    with pytest.warns(qhl.AccuracyWarning, match="site 2, is 0 in every shot"):
        Shots.from_qiskit({"0x1": 500, "0x3": 500}, 1, "ZZZ")


@pytest.mark.parametrize("registers", [(3,), (3, 3), (3, 2)])
def test_qiskits_other_forms_and_an_unused_register(registers):
    qiskit = pytest.importorskip("qiskit")
    from qiskit.primitives import StatevectorSampler
    from qiskit.providers.basic_provider import BasicSimulator

    circuit = qiskit.QuantumCircuit(*registers)
    circuit.x(0)
    circuit.measure_all()
    job, run = StatevectorSampler().run([circuit], shots=4), BasicSimulator().run(circuit, shots=4, memory=True)
    result = run.result()
    forms = [job, job.result()[0].data, (pub for pub in job.result()), run, result.to_dict(), result.get_memory()]
    assert [digests(Shots.from_qiskit(form, 0.5, "ZZZ")) for form in forms] == [digests(EXPECTED)] * len(forms)
    with pytest.raises(qhl.InputError, match="4 sites"):
        Shots.from_qiskit(result.to_dict(), 0.5, "ZZZZ")  # its keys are hexadecimal, and would fit


def test_the_times_of_a_sweep_must_have_its_shape():
    qiskit = pytest.importorskip("qiskit")
    from qiskit.primitives import StatevectorSampler

    circuit = qiskit.QuantumCircuit(1)
    circuit.rx(qiskit.circuit.Parameter("angle"), 0)
    circuit.measure_all()
    angles = np.pi * np.array([[0, 0, 0], [1, 1, 1]])
    result = StatevectorSampler().run([(circuit, angles[..., None])], shots=2).result()
    for times in ([[1, 1, 1], [2, 2, 2]], [[1], [2]], [1, 1, 1, 2, 2, 2]):
        assert [one.outcomes.tolist() for one in Shots.from_qiskit(result, times, "Z").measurements] == [[[0]], [[1]]]
    with pytest.raises(qhl.InputError, match=r"sweep of shape \(2, 3\)"):
        Shots.from_qiskit(result, [[1, 2]] * 3, "Z")


def test_the_documented_ways_to_measure_a_transpiled_circuit():
    qiskit = pytest.importorskip("qiskit")
    from qiskit.primitives import StatevectorSampler

    circuit = qiskit.QuantumCircuit(3)
    circuit.x(0)
    before = qiskit.transpile(circuit.measure_all(inplace=False), initial_layout=[2, 0, 1])
    after = qiskit.transpile(circuit, initial_layout=[2, 0, 1])
    careless = after.measure_all(inplace=False)
    after.add_register(qiskit.ClassicalRegister(3))
    after.measure(after.layout.final_index_layout(), range(3))
    results = StatevectorSampler().run([before, after, careless], shots=4).result()
    assert [digests(Shots.from_qiskit(one, 0.5, "ZZZ")) == digests(EXPECTED) for one in results] == [True, True, False]
    assert "before `transpile`" in Shots.from_qiskit.__doc__
