"""Random Trotter circuits, as people write them and as Qiskit transpiles them, against what they were made from."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import transpile
from qiskit.quantum_info import Operator, random_statevector
from qiskit.transpiler import CouplingMap
from random_circuits import (
    Drawn,
    after,
    append,
    compiled,
    draw_common,
    draw_preparation,
    draw_varied,
    fault,
    long_chain,
    read,
    tally,
)

from qhl_mps.circuits.decomposition import Wishes, decomposition_of
from qhl_mps.formats.circuits import load_circuit


def right(verdicts):
    return verdicts["exact"] + verdicts["exact, warned"]


def right_or_named(verdicts):
    return right(verdicts) + verdicts["frame"] + verdicts["frame, warned"] + verdicts["deleted layer named"]


def test_a_few_written_circuits_are_read_rightly():
    assert right(tally(draw_varied, range(3, 15), [None, 0, 1], with_model=False)) >= 11


@pytest.mark.parametrize("with_model", [True, False])
def test_a_few_compiled_circuits_are_read_rightly(with_model):
    verdicts = tally(draw_common, [2, 3, 6, 11, 18, 27], [2, 3], with_model)
    assert (right if with_model else right_or_named)(verdicts) == 6


@pytest.mark.parametrize(
    ("draw", "seed", "with_model", "expected"),
    [
        pytest.param(draw_common, 7122, True, "exact", id="a conserved field hides the closing"),
        pytest.param(draw_varied, 7170, True, "exact", id="the spelling repeats every other step"),
        pytest.param(draw_common, 9158, False, "exact", id="the same with fused fields"),
        pytest.param(draw_common, 7113, True, "deleted layer named", id="deleted gates look like a spin flip"),
        pytest.param(draw_common, 7153, True, "deleted layer named", id="a deleted layer among u gates"),
        pytest.param(draw_varied, 7229, False, "wrong, warned", id="a ramp begins within the preparation"),
        pytest.param(draw_varied, 7273, False, "wrong, warned", id="long strings that undo each other"),
        pytest.param(draw_varied, 7167, False, "frame, warned", id="a CX is left at the end"),
        pytest.param(draw_varied, 8190, False, "wrong, warned", id="fields enclose a pair"),
        pytest.param(draw_varied, 8281, False, "wrong, warned", id="erratic steps"),
        pytest.param(draw_common, 7153, False, "deleted layer named", id="the same without the model"),
        pytest.param(draw_varied, 8195, False, "wrong, warned", id="Clifford couplings that cancel"),
        pytest.param(draw_varied, 10117, False, "wrong, warned", id="a closing fused with the last field"),
        pytest.param(draw_varied, 10002, True, "wrong, warned", id="the preparation swallows a step"),
        pytest.param(draw_common, 10088, False, "deleted layer named", id="a field inside the couplings"),
        pytest.param(draw_common, 10092, False, "deleted layer named", id="steps that seem to be one"),
        pytest.param(draw_varied, 8195, True, "wrong, warned", id="one step that is not the model"),
    ],
)
def test_a_hard_compiled_circuit_is_not_misread_in_silence(draw, seed, with_model, expected):
    assert tally(draw, [seed], [2, 3], with_model) == {expected: 1}


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([None, 1, 2]), st.booleans())
def test_the_preparation_the_steps_and_the_closing_are_the_circuit(seed, level, with_model):
    drawn = draw_varied(seed)
    circuit = compiled(drawn, level)
    found = read(drawn, circuit, with_model)
    probe = random_statevector(2**circuit.num_qubits, seed=seed)
    gates = [*found.preparation, *(gate for step in found.steps for gate in step.gates), *found.closing]
    expected = probe.evolve(Operator(circuit.remove_final_measurements(inplace=False)))
    assert abs(after(probe, gates).inner(expected)) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("level", [1, 2])
def test_a_routed_ring_keeps_its_steps(level):
    drawn = next(each for each in map(draw_common, range(2, 999, 4)) if each.choices["graph"] == "ring")
    device = {"coupling_map": CouplingMap.from_line(8), "basis_gates": ["cz", "rz", "sx", "x"], "seed_transpiler": 1}
    routed = transpile(drawn.circuit, optimization_level=level, **device)
    assert fault(read(drawn, routed, with_model=True), drawn) is None


def test_a_long_compiled_chain_gives_its_fields_up_to_their_conserved_mean():
    circuit, target = long_chain(12, 6)
    transpiled = transpile(circuit, basis_gates=["ecr", "rz", "sx", "x"], optimization_level=3, seed_transpiler=1)
    found = decomposition_of(load_circuit(transpiled), range(12), Wishes())
    assert (len(found.steps), found.doubts) == (6, [])
    assert any("conserve the total Z" in note for note in found.notes)
    mean = sum(angle for word, angle in target.items() if word.letters == "Z") / 12
    expected = {word: 12 * (angle - mean * (word.letters == "Z")) for word, angle in target.items()}
    assert found.angles == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("order", "count"), [(4, 2), (1, 1)])
def test_with_the_model_any_usual_formula_is_found(order, count):
    terms = [(kind, (j, j + 1), 0.1 + 0.02 * k) for j in (0, 2, 1) for k, kind in enumerate(["XX", "YY", "ZZ"])]
    terms += [("X", (j,), 0.05 * (j + 1)) for j in range(4)]
    outer = 1 / (4 - 4 ** (1 / 3))
    stages = [outer, outer, 1 - 4 * outer, outer, outer]
    fourth = [(kind, on, angle * size / 2) for size in stages for kind, on, angle in terms + terms[::-1]]
    step, preparation = fourth if order == 4 else terms, draw_preparation(None, "neel", 4)
    circuit = preparation.copy()
    append(circuit, step * count)
    drawn = Drawn(circuit, preparation, [step] * count, {"gates": ["cz", "rz", "sx", "x"]})
    assert fault(read(drawn, compiled(drawn, 2), with_model=True), drawn) is None


def test_steps_that_do_not_cancel_are_one_unproved_step_with_a_warning():
    rng, circuit = np.random.default_rng(0), draw_preparation(None, "neel", 4)
    for j in (0, 2, 1) * 4:
        append(circuit, [(kind, (j, j + 1)[: len(kind)], rng.uniform(0, 0.2)) for kind in ("XX", "YY", "X", "ZZ", "Z")])
    transpiled = transpile(circuit, basis_gates=["cz", "rz", "sx", "x"], optimization_level=3, seed_transpiler=1)
    found = decomposition_of(load_circuit(transpiled), range(4), Wishes())
    assert (len(found.steps), found.is_proved) == (1, False)
    assert "Pass the model" in found.doubts[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "levels", "with_model", "count", "least"),
    [
        (draw_varied, [0, 1], False, right, 190),
        (draw_varied, [2, 3], True, right, 140),
        (draw_common, [2, 3], True, right_or_named, 190),
        (draw_common, [2, 3], False, right_or_named, 190),
    ],
)
def test_of_200_random_circuits_none_is_misread_in_silence(draw, levels, with_model, count, least):
    verdicts = tally(draw, range(20_000, 20_200), levels, with_model)
    assert verdicts["wrong in silence"] == 0
    assert count(verdicts) >= least
