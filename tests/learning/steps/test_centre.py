"""With no option given, the coefficients are the circuit's."""

import shutil
import warnings

import dense
import logarithm
import numpy as np
import pytest
import xarray as xr
from cases import DATA, TILTED
from logarithm import CASES, miss, on_open_sites, truth
from qiskit import QuantumCircuit
from scipy.linalg import expm

import qhl_mps as qhl
from qhl_mps.learning.options import LearnOptions
from qhl_mps.learning.posing import pose
from qhl_mps.protocols.trajectory import record_of
from qhl_mps.study.documents import read_document
from qhl_mps.study.runfile import build

slow = pytest.mark.slow


def start(name, sites):
    return {"tilted": TILTED, "neel": qhl.pattern("01"), "wall": qhl.pattern("0" * (sites // 2) + "1" * (sites // 2))}[
        name
    ]


@pytest.mark.parametrize(
    ("name", "state", "sites", "backend"),
    [
        pytest.param(name, state, sites, backend, marks=[slow] * (sites > 10 or (case + number) % 3 > 0 or case > 4))
        for case, name in enumerate(CASES)
        for number, state in enumerate(["tilted", "neel", "wall"])
        for sites, backend in ((10, qhl.Exact()), (32, qhl.MPS()))
    ],
    ids=lambda value: getattr(value, "kind", None),
)
def test_equal_steps_give_the_true_hamiltonian(name, state, sites, backend):
    make, tau, order, most = CASES[name]
    rule, steps = qhl.Fixed(tau, order=order), 3 if order == 4 else 5  # by t = 1, XXZ from Neel outgrows the bond
    trajectory = qhl.evolve(make(sites, "open"), start(state, sites), rule, steps, backend=backend)
    result = qhl.learn(trajectory)
    missed = [
        miss(on_open_sites(result, 8, -1, variable), *truth(make(8, "open"), tau, order))
        for variable in ("coefficient", "circuit_coefficient")
    ]
    print(f"miss {missed[0]:.4f}, the circuit's own {missed[1]:.4f}; {result['evaluations'].values.sum()} gradients")
    assert max(missed) <= max(most, 0.05)
    assert result["faithful"].all() and result["trusted"].all()


@pytest.mark.slow
def test_a_domain_wall_that_hardly_moves_still_shows_the_error():
    result = qhl.learn(qhl.evolve(logarithm.xxz(30, "open"), start("wall", 30), qhl.Fixed(0.1), 10))
    found = result["coefficient"][-1].sel(term=["XX@0", "ZZ@0", "XZZX@1"])
    np.testing.assert_allclose(found, [0.99159, 0.49328, 0.00674], atol=2e-5)
    assert "XX@0 1.00000 0.99159" in " ".join(str(result).split())
    assert "XX@0 is XX from site 0 on, repeated every 2 sites" in str(result)


@pytest.mark.slow
def test_what_symmetry_forbids_stays_out_at_fourth_order():
    trajectory = qhl.evolve(
        logarithm.xxz(12, "open"), qhl.pattern("01"), qhl.Fixed(0.2, order=4), 3, backend=qhl.Exact()
    )
    found = qhl.learn(trajectory, at=[3])["coefficient"][-1]
    assert abs(found.sel(term="ZXYZ@1")) < 2e-4
    assert found.sel(term="XX@1") == pytest.approx(1.0089, abs=3e-4)


def test_steps_without_a_local_hamiltonian_draw_a_warning(recwarn):
    kicked = qhl.Model(8, "periodic", [{"X": 0.95 * np.pi / 2}, {"ZZ": 0.25, "Z": 0.1}])
    trajectory = qhl.evolve(kicked, qhl.pattern("0"), qhl.Fixed(1.0, order=1), 2, backend=qhl.Exact())
    with pytest.warns(qhl.AccuracyWarning, match="NO LOCAL HAMILTONIAN.*a kick"):
        result = qhl.learn(trajectory, max_evaluations=5)
    assert "NO LOCAL HAMILTONIAN" in str(result)


def long_range(sites):
    return qhl.Model(sites, "open", [{"X": 1.0}, {"Z" + "I" * (r - 1) + "Z": r**-1.5 for r in range(1, sites)}])


def ladder(sites):
    legs = [{f"{p}I{p}@{k}": 0.5 for p in "XY" for k in offsets} for offsets in ((0, 1), (2, 3))]
    return qhl.Model(sites, "open", [*legs, {f"{p}{p}@{k}": 0.8 for p in "XY" for k in (0, 2)}], unit_cell=4)


def schwinger(sites):
    hops = [{f"{p}{p}@{site}": 0.5 for p in "XY" for site in range(first, sites - 1, 2)} for first in (0, 1)]
    field = {f"Z{'I' * (j - i - 1)}Z@{i}": 0.1 * (sites - 1 - j) for j in range(sites - 1) for i in range(j)}
    return qhl.Model(sites, "open", [*hops, field | {f"Z@{j}": 0.3 * (-1) ** j for j in range(sites)}], unit_cell=sites)


@pytest.mark.parametrize("model", [long_range(8), ladder(8), schwinger(6)], ids=["long range", "ladder", "schwinger"])
def test_models_with_long_strings_need_no_options(model):
    result = qhl.learn(qhl.evolve(model, qhl.pattern("01"), qhl.Fixed(0.1), 3, backend=qhl.Exact()), at=[3])
    learned = logarithm.by_string(result.hamiltonian().to_sparse().toarray())
    assert miss(learned, *truth(model, 0.1), ...) < 0.05


def test_a_long_range_on_twelve_sites_is_fitted():
    result = qhl.learn(qhl.evolve(long_range(12), TILTED, qhl.Fixed(0.1), 2, backend=qhl.Exact()), at=[2])
    assert result["loss"][2] < result["target_loss"][2] / 100


def test_the_default_basis_keeps_its_labels_and_a_support_gains_only_the_target():
    for preset in ("quickstart", "paper", "large", "infinite", "long"):
        assert build(read_document(None, preset)).basis == qhl.pauli_basis(5)
    experiment = record_of(qhl.evolve(logarithm.next_neighbours(8, "open"), TILTED, qhl.Fixed(0.2), 1)).experiment
    default, given = (pose(experiment, LearnOptions(**keys)).basis for keys in ({}, {"support": 2}))
    assert default.labels[:207] == qhl.pauli_basis(5).labels and {"ZIZ", "YIY"} < set(default.labels[207:])
    assert given.labels == [*qhl.pauli_basis(2).labels, "ZIZ"]


def test_the_stored_run_file_repeats_a_basis_that_has_gained_terms():
    result = qhl.learn(qhl.evolve(logarithm.xxz(6, "open"), qhl.pattern("01"), qhl.Fixed(0.1), 2, backend=qhl.Exact()))
    assert "XIX@0" in result.settings["learn"]["terms"]
    xr.testing.assert_identical(qhl.run(result.settings).dataset, result.dataset)


def test_under_uneven_steps_the_summary_tells_the_state_from_the_circuit(recwarn):
    model = qhl.ising(8, "periodic")
    result = qhl.learn(qhl.evolve(model, TILTED, qhl.Schedule([0.05, 0.25, 0.05, 0.2]), backend=qhl.Exact()))
    target, *_ = truth(qhl.ising(8), 0.05)
    mean = sum(tau * truth(qhl.ising(8), tau)[1] for tau in (0.05, 0.25, 0.05, 0.2)) / 0.55
    assert miss(on_open_sites(result, 8, -1, "circuit_coefficient"), target, mean) < 0.05
    assert result["held_out_loss"][-1] > 10 * result["loss"][-1]
    text = str(result)
    assert text.index("circuit's own Hamiltonian differs") < text.index("this state")
    assert "no property of the circuit" in text
    assert "ONLY IN PART" in text or "NOT CARRY OVER" in text
    assert "<th>circuit</th>" in result._repr_html_()
    own = abs(result["circuit_coefficient"][1:] - result["target_coefficient"]).mean("step")
    np.testing.assert_allclose(qhl.deviation(result, circuit=True), own)
    assert qhl.ranking([result])["circuit_mean"].sel(term="ZXZ") == own.sel(term="ZXZ")
    assert "circuit" in qhl.plots.coefficient_traces(result).get_legend_handles_labels()[1]


def test_the_held_out_losses_are_on_the_same_state():
    result = qhl.learn(qhl.evolve(qhl.ising(6), TILTED, qhl.Fixed(0.2), 4, backend=qhl.Exact()))
    assert result["held_out_loss"][-1] < 0.01 * result["held_out_target_loss"][-1]
    assert "The fit carries over to other states" in str(result)
    unmoved = qhl.learn(qhl.evolve(qhl.ising(6), TILTED, qhl.Fixed(0.01), 2, backend=qhl.Exact()), centre="target")
    assert unmoved["held_out_loss"][-1] == pytest.approx(unmoved["held_out_target_loss"].item(-1), rel=1e-3)
    assert "NO FIT WAS MADE" in str(unmoved)


def snapshot_fit(error, backend, **options):
    model = qhl.ising(6, "periodic")
    state = expm(-0.5j * (sum(dense.layers(model)) + dense.operator({"YY": error}, 6, "periodic")))
    snapshots = qhl.Snapshots([(0.5, state @ dense.tilted(np.pi / 3, 6))])
    return qhl.learn(qhl.evolve(model, TILTED, snapshots, backend=backend), terms=["X", "Z", "ZZ", "YY"], **options)


def test_a_snapshot_near_the_target_is_still_fitted(backend):
    result = snapshot_fit(0.002, backend)
    assert result["target_loss"][1] < 6.25e-6
    assert result["coefficient"][1].sel(term="YY") == pytest.approx(0.002, rel=0.05)
    assert np.isnan(result["circuit_coefficient"]).all()
    assert snapshot_fit(0.002, backend, centre="target")["coefficient"][1].sel(term="YY") == 0


def test_a_snapshot_that_cannot_be_told_from_the_target_says_so():
    text = str(snapshot_fit(1e-7, qhl.MPS()))
    assert "CANNOT RESOLVE" in text and "largest deviations" not in text


def test_a_checkpoint_of_format_version_2_goes_on_as_it_began(tmp_path):
    shutil.copy(DATA / "checkpoint-v2.nc", tmp_path / "run.nc")
    tables = {
        "model": logarithm.xxz(4, "open").settings(),
        "state": {"theta_y": 0.4},
        "protocol": {"kind": "fixed", "tau": 0.3, "steps": 3},
        "backend": {"kind": "exact"},
    }
    with warnings.catch_warnings(action="error", category=qhl.AccuracyWarning):
        resumed = qhl.run(tables, tmp_path / "run.nc", resume=True)
    released = qhl.load(DATA / "result-v2.nc")
    assert resumed.settings == released.settings and resumed.settings["learn"]["centre"] == "target"
    np.testing.assert_allclose(resumed["coefficient"], released["coefficient"], atol=1e-7)
    with pytest.raises(qhl.InputError, match="centre was target"):
        qhl.run(tables, tmp_path / "run.nc", overrides={"learn.centre": "circuit"}, resume=True)


def test_two_kicks_together_have_a_local_hamiltonian():
    circuit = QuantumCircuit(6)
    for _ in range(4):
        circuit.rx(0.95 * np.pi, range(6))
        circuit.rzz(0.5, range(6), [1, 2, 3, 4, 5, 0])
        circuit.rz(0.2, range(6))
    result = qhl.learn_circuit(circuit, time=4, per_step=True)
    assert result["tau"].values.tolist() == [0, 2, 2] and result["faithful"].all()
    np.testing.assert_allclose(result["coefficient"][-1].sel(term=["X", "ZZ"]), [-0.0785, 0.25], atol=0.015)
