import dense
import numpy as np
import pytest
import quimb.tensor as qtn
from cases import TILTED
from scipy.linalg import expm

import qhl_mps as qhl

MODEL, START = qhl.ising(6, "periodic"), dense.tilted(np.pi / 3, 6)


@pytest.mark.filterwarnings("ignore:no step met")
@pytest.mark.parametrize("search", ["scan", "bisection"])
def test_ada_keeps_both_moments_within_the_recorded_tolerances(search, backend):
    result = qhl.learn(qhl.evolve(MODEL, TILTED, qhl.AdaTrotter(search=search), steps=12, backend=backend), at=[])
    kept = ~result["relaxed"].values
    for moment in ("energy", "variance"):
        change = abs(result[f"{moment}_density"] - result[f"{moment}_density"][0])
        assert (change < result[f"{moment}_tol"])[kept].all()
    assert result["tau"].max() > 0.05


def test_only_a_violated_tolerance_is_relaxed():
    rule = qhl.AdaTrotter(energy_tol=1e-9, variance_tol=10, tau_min=0.1, relax=2)
    with pytest.warns(qhl.AccuracyWarning, match="step 1"):
        result = qhl.learn(qhl.evolve(MODEL, TILTED, rule, steps=2, backend=qhl.Exact()), at=[])
    assert result["energy_tol"].values.tolist() == [1e-9, 2e-9, 4e-9]
    assert result["variance_tol"].values.tolist() == [10, 10, 10]
    assert result["tau"].values.tolist() == [0, 0.1, 0.1]


def test_truncation_is_not_mistaken_for_trotter_error():
    rule = qhl.AdaTrotter(0.01, 0.05, tau_min=0.02, tau_max=0.04, resolution=0.02)
    with pytest.warns(qhl.AccuracyWarning, match="truncation") as caught:
        starved = qhl.evolve(qhl.ising(10), TILTED, rule, steps=50, backend=qhl.MPS(max_bond=2))
    assert len(caught) == 1
    assert abs(starved.variance_density - starved.variance_density[0]).max() > 0.1
    assert starved.taus.tolist() == [0.04] * 50


def test_trotter24_bounds_the_true_error_of_each_step(backend):
    trajectory = qhl.evolve(MODEL, TILTED, qhl.Trotter24(0.01), steps=6, backend=backend)
    errors = []
    for step, tau in enumerate(trajectory.taus):
        ideal = expm(-1j * tau * sum(dense.layers(MODEL))) @ dense.vector_of(trajectory, step)
        errors.append(np.sqrt(1 - abs(np.vdot(ideal, dense.vector_of(trajectory, step + 1))) ** 2))
    assert 0.006 < min(errors) < max(errors) < 0.0103


def test_trotter24_per_site_on_the_infinite_chain():
    rule = qhl.Trotter24(0.003, per_site=True)
    ring = qhl.evolve(qhl.ising(14, "periodic"), TILTED, rule, steps=3, backend=qhl.Exact())
    np.testing.assert_allclose(qhl.evolve(qhl.ising("inf"), TILTED, rule, steps=3).taus, ring.taus, rtol=1e-3)
    with pytest.raises(qhl.InputError, match="per_site"):
        qhl.evolve(qhl.ising("inf"), TILTED, qhl.Trotter24(), steps=1)


def word(drive, length):
    return "".join("AB"[drive.symbol(index)] for index in range(length))


def test_drive_sequences():
    assert word(qhl.Drive("fibonacci", 0.1), 13) == "ABAABABAABAAB"
    assert word(qhl.Drive("thue-morse", 0.1), 16) == "ABBABAABBAABABBA"
    first, again, other = (word(qhl.Drive("multipolar", 0.1, multipole=2, seed=seed), 80) for seed in (1, 1, 2))
    assert first == again != other
    assert {first[start : start + 4] for start in range(0, 80, 4)} == {"ABBA", "BAAB"}


def test_a_drive_between_hamiltonians_whose_terms_do_not_commute(backend):
    pair = {"ZZ": -1.0, "X": 0.9}, {"Y": 0.4}
    trajectory = qhl.evolve(MODEL, TILTED, qhl.Drive("fibonacci", 0.2, hamiltonians=pair), steps=5, backend=backend)
    vector = START
    for symbol in "ABAAB":
        vector = expm(-0.2j * dense.operator(pair[symbol == "B"], 6, "periodic")) @ vector
    np.testing.assert_allclose(dense.vector_of(trajectory), vector, atol=1e-5)


@pytest.mark.parametrize("sequence", ["fibonacci", "thue-morse"])
def test_a_fast_drive_between_the_layers_averages_to_the_model(sequence):
    trajectory = qhl.evolve(MODEL, TILTED, qhl.Drive(sequence, 0.002), steps=232, backend=qhl.Exact())
    ideal = expm(-1j * trajectory.times[-1] * sum(dense.layers(MODEL))) @ START
    assert abs(np.vdot(ideal, trajectory.state())) > 0.999


@pytest.mark.slow
def test_snapshots_in_every_form(backend, tmp_path):
    vectors = [dense.circuit(MODEL, START, [0.2] * count) for count in (1, 2, 3)]
    np.save(tmp_path / "last.npy", vectors[2])
    states = [vectors[0], qtn.MatrixProductState.from_dense(vectors[1], cutoff=0), tmp_path / "last.npy"]
    trajectory = qhl.evolve(MODEL, TILTED, qhl.Snapshots(zip([0.2, 0.4, 0.6], states, strict=True)), backend=backend)
    own = qhl.evolve(MODEL, TILTED, qhl.Fixed(0.2), steps=3, backend=backend)
    found, expected = (qhl.learn(run, support=2, at=[3], centre="target") for run in (trajectory, own))
    np.testing.assert_allclose(found["target_loss"], expected["target_loss"], atol=1e-8)
    np.testing.assert_allclose(found["coefficient"][3], expected["coefficient"][3], atol=1e-4)


class Growing(qhl.StepRule):
    order = 1

    def choose(self, probe):
        probe.memory["tau"] = 2 * probe.memory.get("tau", 0.05)
        return probe.memory["tau"] if len(probe.taus) < 3 else None


def test_a_users_rule_keeps_memory_and_can_end_the_run(backend):
    trajectory = qhl.evolve(MODEL, TILTED, Growing(), t_max=9, backend=backend)
    assert trajectory.taus.tolist() == [0.1, 0.2, 0.4]
    vector, (outer, inner) = START, dense.layers(MODEL)
    for tau in trajectory.taus:
        vector = expm(-1j * tau * inner) @ expm(-1j * tau * outer) @ vector
    np.testing.assert_allclose(dense.vector_of(trajectory), vector, atol=1e-7)


class Backwards(qhl.StepRule):
    def choose(self, probe):
        return -0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qhl.evolve(MODEL, TILTED, Backwards(), steps=1), "positive"),
        (lambda: qhl.evolve(MODEL, TILTED, qhl.Fixed(0.1)), "steps or t_max"),
        (lambda: qhl.evolve(MODEL, TILTED, qhl.Schedule([0.1]), steps=2), "only 1"),
        (lambda: qhl.AdaTrotter(energy_tol=float("nan")), "protocol.energy_tol"),
        (lambda: qhl.AdaTrotter(tau_min=0.6), "tau_min"),
        (lambda: qhl.AdaTrotter(energy_toll=1), "did you mean 'energy_tol'"),
        (lambda: qhl.Fixed(0.1, order=3), "protocol.order"),
        (lambda: qhl.Schedule([0.1, 0]), "protocol.taus"),
        (lambda: qhl.Drive("multipolar", 0.1, multipole=1), "protocol.seed"),
        (lambda: qhl.Snapshots([(0.2, START), (0.2, START)]), "must increase"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(qhl.InputError, match=message):
        call()
