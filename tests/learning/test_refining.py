"""A fit that is not trusted finds the key that is to blame, and tightens it if the user has left it out."""

import warnings

import numpy as np
import pytest
import scipy.linalg
from logarithm import pxp
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import qhl_mps as qhl
from qhl_mps.learning import blame, trust
from qhl_mps.operators.ansatz import place_terms

TERMS = ["X", "Z", "ZZ", "YY", "XZ", "ZXZ"]


@pytest.fixture
def defaults(monkeypatch):
    """Poor defaults stand for a hard problem, so that these runs can be small."""

    signature = qhl.MPS.__signature__  # rebuilding the class replaces it

    def set_them(**values):
        for key, value in values.items():
            monkeypatch.setattr(qhl.MPS.model_fields[key], "default", value)
        qhl.MPS.model_rebuild(force=True)

    yield set_them
    monkeypatch.undo()
    qhl.MPS.model_rebuild(force=True)
    qhl.MPS.__signature__ = signature


def tables(steps=3, **backend):
    return {
        "model": qhl.ising(10).settings(),
        "state": {"theta_y": 1.0},
        "protocol": {"kind": "fixed", "tau": 0.25, "steps": steps},
        "learn": {"terms": TERMS, "edge_support": 0},
        "backend": backend,
    }


def run(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return qhl.run(*arguments, **options), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(("key", "poor"), [("max_bond", 3), ("cutoff", 1e-4)])
def test_the_key_to_blame_is_tightened_and_recorded(defaults, key, poor):
    exact = qhl.run(tables(kind="exact"))
    defaults(**{key: poor})
    result, said = run(tables())
    assert result["trusted"].all() and "cannot be trusted" not in said
    np.testing.assert_allclose(result["loss"], exact["loss"], rtol=0.2, atol=1e-6)
    changed = {name for name, value in qhl.MPS().settings().items() if result.settings["backend"][name] != value}
    assert changed == {key} and f"backend.{key} = {poor:g}, so it is" in str(result)


@pytest.mark.parametrize(
    ("backend", "words"),
    [
        ({"max_bond": 2}, "max_bond = 2, which you gave. Raise max_bond"),
        ({"cutoff": 1e-3}, "cutoff = 0.001, which you gave. Lower cutoff"),
    ],
)
def test_a_given_key_is_named_and_never_changed(backend, words):
    result, _ = run(tables(**backend))
    assert not result["trusted"].all() and words in str(result)
    assert result.settings["backend"] == qhl.MPS(**backend).settings()


def test_a_right_centre_is_not_left_for_a_numerical_error():
    given = tables(steps=10, max_bond=2) | {"learn": {"at": [10]}}
    given["protocol"]["tau"] = 0.1
    result, _ = run(given)
    assert result["loss"][10] > result.settings["learn"]["loss_target"] and not result["trusted"][10]
    np.testing.assert_array_equal(result["coefficient"][10], result["circuit_coefficient"][10])


@pytest.mark.parametrize("dt", [0.2, 5.0])
def test_the_estimate_sees_the_error_of_the_time_steps_even_where_the_couplings_set_them(dt):
    model, state = qhl.ising(14), qhl.tilted(1.0)
    target = place_terms(model.chain, model.terms)
    simulator, finest = (qhl.MPS(max_bond=8, dt=step).simulator(model, state) for step in (dt, 0.02))
    start = simulator.prepare(state)
    found, better, best = (on.propagate(start, target, 1.0) for on in (simulator, simulator.refined("dt"), finest))
    assert simulator.loss(found, better) > simulator.loss(found, best) / 10 > 1e-11


@pytest.mark.slow
def test_the_time_step_is_blamed_for_its_own_error(monkeypatch):
    """A lower cutoff would change this state as much as a shorter step does, and leave it as wrong as before."""
    monkeypatch.setattr(trust, "ABSOLUTE_ERROR", 3e-9)
    steps = {"model": qhl.ising(16).settings(), "protocol": {"kind": "fixed", "tau": 0.1, "steps": 15}}
    result, _ = run(tables() | steps | {"learn": {"at": [15], "support": 4}})
    assert result["trusted"].all() and result.settings["backend"]["dt"] < 0.2
    assert "backend.dt = 0.2, so it is 0.1" in result.dataset.attrs["refinement"].splitlines()[0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["per_step", "counts"])
def test_other_evidence_finds_its_key_too(defaults, kind):
    defaults(max_bond=2)
    model, state = qhl.ising(10 if kind == "per_step" else 8), qhl.tilted(1.0)
    step = QuantumCircuit(10)  # its gates show no rotations, so it is fitted on the backend
    gate = scipy.linalg.expm(-0.06j * SparsePauliOp(["ZZ", "XI", "IX", "ZI"], [-1, -0.85, -0.85, 0.5]).to_matrix())
    for first in (*range(0, 9, 2), *range(1, 9, 2)) * 10:
        step.unitary(gate, [first, first + 1])
    rule, options = qhl.Circuits([(0.6, step)]), {"per_step": True, "support": 2, "max_evaluations": 8, "states": 2}
    if kind == "counts":
        device = qhl.evolve(model, state, qhl.Fixed(0.05), steps=20, backend=qhl.Exact())
        rule = device.sample(bases=20, shots=2000, at=[20])
        options = {"terms": ["X", "Z", "ZZ"], "noise": "flips"}
    with warnings.catch_warnings(action="ignore"):
        result = qhl.learn(qhl.evolve(model, state, rule, steps=1), **options)
    assert "backend.max_bond = 2, so it is 3" in result.dataset.attrs["refinement"]


def test_it_stops_without_memory_or_when_told_to(defaults, monkeypatch):
    defaults(max_bond=3)
    assert "refine is off" in str(run(tables(refine=False))[0])
    monkeypatch.setattr(blame, "memory_available", lambda: 1)
    result, _ = run(tables())
    assert "not the memory" in str(result) and result.settings["backend"]["max_bond"] == 3


@pytest.mark.slow
def test_the_tries_are_bounded(defaults):
    defaults(max_bond=2)
    result, _ = run(tables(steps=6))
    assert result.settings["backend"]["max_bond"] == 4 and "as far as refine goes" in str(result)


@pytest.mark.medium
def test_a_resumed_run_and_the_library_equal_an_uninterrupted_run(defaults, in_tmp):
    defaults(max_bond=3)
    whole, _ = run(tables(4))
    for steps in (1, 3, 4):
        resumed, _ = run(tables(steps), "run.nc", resume=True)
    with warnings.catch_warnings(action="ignore"):
        trajectory = qhl.evolve(qhl.ising(10), qhl.tilted(1.0), qhl.Fixed(0.25), steps=4)
        learned = qhl.learn(trajectory, terms=TERMS, edge_support=0)
    for other in (resumed, learned):
        assert other.dataset.attrs["refinement"] == whole.dataset.attrs["refinement"] != ""
        for name in ("coefficient", "loss", "loss_error", "magnetization"):
            np.testing.assert_array_equal(other[name], whole[name])


@pytest.mark.slow
def test_pxp_needs_no_key():
    result = qhl.learn(qhl.evolve(pxp(24, "open"), qhl.pattern("01"), qhl.Fixed(0.4), steps=5))
    print(result)
    assert result["trusted"].all()
