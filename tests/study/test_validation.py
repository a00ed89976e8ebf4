import dense
import numpy as np
import pytest
import xarray as xr
from cases import SMALL_RUN, TILTED, brickwork, disordered
from qiskit import QuantumCircuit
from scipy.linalg import expm

import qhl_mps as qhl

TAUS = [0.2, 0.35, 0.15]


def fitted(model, state=TILTED, rule=None):
    return qhl.learn(qhl.evolve(model, state, rule or qhl.Schedule(TAUS), backend=qhl.Exact()), support=2)


def stored(result, folder):
    result.save(folder / "result.nc")
    return qhl.load(folder / "result.nc")


def test_another_ring_and_state_against_dense_matrices(backend, tmp_path):
    result, ring = stored(fitted(qhl.ising(5, "periodic")), tmp_path), qhl.ising(7, "periodic")
    checked = qhl.validate(result, sites=7, state=qhl.tilted(0.2), backend=backend)
    start = dense.tilted(0.2, 7)
    for step in (1, 2, 3):
        final, coefficients = dense.circuit(ring, start, TAUS[:step]), result["coefficient"].values[step]
        expected = dense.loss_and_gradient(ring, result.basis, coefficients, start, final, sum(TAUS[:step]))[0]
        assert checked["loss"][step] == pytest.approx(expected, abs=1e-7)
    assert checked["trusted"].all()


def test_edge_terms_move_to_the_new_ends():
    result, longer = fitted(qhl.ising(6)), qhl.ising(8)
    matrix = np.tensordot(result["coefficient"].values[3], dense.generators(longer, result.basis), 1)
    for label, value in result["edge_coefficient"][3].to_series().items():
        letters, depth = label.removeprefix("both:").split("@")
        matrix += value * dense.string(letters, int(depth), 8)
        matrix += value * dense.string(letters[::-1], 8 - int(depth) - len(letters), 8)
    start = dense.tilted(np.pi / 3, 8)
    overlap = np.vdot(dense.circuit(longer, start, TAUS), expm(-0.7j * matrix) @ start)
    assert qhl.validate(result, sites=8)["loss"][3] == pytest.approx(-np.log(abs(overlap)) / 4)


class Own(qhl.StepRule):
    order = 1

    def choose(self, probe):
        return 0.3 if len(probe.taus) < 2 else None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:no step met")
@pytest.mark.parametrize("rule", [qhl.AdaTrotter(), qhl.Drive("thue-morse", 0.1), Own()], ids=["ada", "drive", "own"])
def test_with_nothing_changed_it_gives_the_results_own_loss(rule, tmp_path):
    result = qhl.learn(qhl.evolve(qhl.ising(5), TILTED, rule, steps=3, backend=qhl.Exact()), support=2)
    np.testing.assert_allclose(qhl.validate(stored(result, tmp_path))["loss"], result["loss"], atol=1e-12)


def test_a_ring_goes_on_the_infinite_chain_and_a_starved_bond_is_flagged():
    result = fitted(qhl.ising(10, "periodic"))
    assert qhl.validate(result, sites="inf", at=[3])["loss"][3] == pytest.approx(result["loss"][3].item(), rel=0.02)
    with pytest.warns(qhl.AccuracyWarning) as caught:
        assert not qhl.validate(result, backend=qhl.MPS(max_bond=2), at=[3])["trusted"][3]
    assert "cannot be trusted" in str(caught[-1].message)


def test_what_cannot_carry_over_is_refused_by_name(tmp_path):
    circuit = QuantumCircuit(3)
    circuit.rx(0.2, range(3))
    gates = fitted(qhl.Model(3, "open", [{"X": 1.0}]), rule=qhl.Circuits([(0.1, circuit)]))
    assert qhl.validate(gates, state=qhl.pattern("01"))["loss"][1] < 1e-12
    for result, changes, message in [
        (fitted(disordered(5)), {"sites": 10}, "X@0 belongs to one place"),
        (fitted(brickwork(6, "periodic")), {"sites": 7}, "unit_cell"),
        (fitted(brickwork(6, "open"), qhl.pattern("01")), {"sites": 7}, "right:.* same place in the cell"),
        (fitted(qhl.ising(4), dense.random_vector(4, 0)), {"sites": 6}, "initial state"),
        (fitted(qhl.ising(4)), {"at": [7]}, "fitted steps"),
        (gates, {"sites": 4}, "gates act on 3"),
        (stored(gates, tmp_path), {}, "Python objects"),
    ]:
        with pytest.raises(qhl.InputError, match=message):
            qhl.validate(result, **changes)


@pytest.mark.filterwarnings("ignore:no step met")
@pytest.mark.slow
def test_the_command(command, in_tmp):
    (in_tmp / "run.toml").write_text(SMALL_RUN)
    command("run", "run.toml")
    changes = ["--set", "model.sites=8", "--set", "state.theta_y=0.2"]
    status, output, _ = command("validate", "run.nc", *changes, "-o", "checked.nc")
    expected = qhl.validate(qhl.load("run.nc"), 8, qhl.tilted(0.2))
    assert status == 0
    assert f"{expected['loss'][4]:.2e}" in output
    xr.testing.assert_identical(xr.load_dataset("checked.nc", engine="h5netcdf"), expected)
    assert command("show", "checked.nc")[1].strip() in output
    assert command("plot", "checked.nc", "-o", "figures")[1].strip().endswith("validation.png")
    assert command("validate", "run.nc", "-o", "checked.nc")[0] == 2
    assert command("validate", "run.nc", "-o", "run.nc", "--force")[0] == 2
    assert "cannot be changed" in command("validate", "run.nc", "--set", "protocol.steps=2")[2]
