import json
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
import xarray as xr
from cases import COMMAND, SMALL_RUN

import qhl_mps as qhl
from qhl_mps.study.sweeps import sweep

pytestmark = pytest.mark.filterwarnings("ignore::qhl_mps.AccuracyWarning")

GRID = '[sweep]\nprotocol.energy_tol = [0.001, 0.02]\n"learn.support" = [2, 3]\n'


def write(folder, table):
    (folder / "sweep.toml").write_text(SMALL_RUN.replace("steps = 4", "steps = 9") + table)


@pytest.mark.slow
def test_a_grid_loads_as_one_labelled_dataset_and_plots(command, in_tmp):
    write(in_tmp, GRID)
    assert command("sweep", "sweep.toml", "-o", "out", "--serial")[0] == 0
    point = qhl.load_sweep("out").sel({"protocol.energy_tol": 0.001, "learn.support": 2})
    single = qhl.load(in_tmp / "out" / point["file"].item())
    assert single.settings["protocol"]["energy_tol"] == 0.001
    np.testing.assert_array_equal(point["coefficient"].dropna("term", how="all"), single["coefficient"])
    assert command("show", "out")[1].count("energy_tol") == 4
    figures = command("plot", "out", "-o", "figures")[1]
    assert all(
        name in figures for name in ("deviation_against_energy_tol", "gamma_against_n", "trajectory", "infidelity")
    )


@pytest.mark.slow
def test_a_failed_point_spares_the_others_and_only_it_is_run_again(command, in_tmp, monkeypatch):
    write(
        in_tmp,
        "[sweep]\npoints = [{ model.sites = 4 }, { model.sites = 5, protocol.steps = 2 }, { model.sites = 6 }]\n",
    )
    original = sweep.compute

    def fail_on_five(problem):
        if problem.experiment.model.sites == 5:
            raise MemoryError("no room")
        return original(problem)

    with monkeypatch.context() as patch:
        patch.setattr(sweep, "compute", fail_on_five)
        status, output, _ = command("sweep", "sweep.toml", "-o", "out", "--serial")
    assert (status, output.count("done"), output.count("FAILED")) == (1, 2, 1)
    with pytest.warns(qhl.AccuracyWarning, match="1 of"):
        assert qhl.load_sweep("out").sizes["point"] == 2
    status, output, _ = command("sweep", "sweep.toml", "-o", "out", "--serial")
    assert (status, output.count("done")) == (0, 1)
    assert qhl.load_sweep("out")["protocol.steps"].values.tolist() == [9, 2, 9]
    assert "learn.penalty was" in command("sweep", "sweep.toml", "-o", "out", "--set", "learn.penalty=0")[2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "nothing to sweep"),
        ("[sweep]\nprotocol.energy_tol = 0.1", "must be a list"),
        ("[sweep]\nprotocol.energy_tol = [0.1, -1]", "protocol.energy_tol"),
        ("[sweep]\nprotocol.energy_tol = [0.1, 0.1]", "twice"),
        (f"[sweep]\nmodel.sites = {[4] * 999}\nprotocol.steps = {[4] * 999}\nlearn.support = {[2] * 999}", "limit"),
    ],
    ids=["empty", "scalar", "bad point", "repeated", "huge"],
)
def test_a_bad_sweep_is_refused_before_any_point_runs(table, message, command, in_tmp):
    write(in_tmp, table)
    status, _, error = command("sweep", "sweep.toml", "-o", "out")
    assert status == 2
    assert message in error
    assert not (in_tmp / "out").exists()


def test_values_cannot_steer_a_file_out_of_the_folder(command, in_tmp):
    (in_tmp / "job").mkdir()
    (in_tmp / "a b$.txt").write_text("0.1\n")
    text = SMALL_RUN.replace('"ada"\nsteps = 4', '"schedule"') + '[sweep]\nprotocol.file = ["../a b$.txt"]'
    (in_tmp / "job" / "sweep.toml").write_text(text)
    assert command("sweep", "job/sweep.toml", "-o", "out", "--serial")[0] == 0
    assert [path.parent.name for path in in_tmp.rglob("*.nc")] == ["out"]


@pytest.mark.medium
def test_the_local_cluster_equals_a_serial_sweep_after_jax_ran_here(command, in_tmp):
    # Steps this small leave an infidelity that single precision could not hold.
    write(
        in_tmp,
        '[sweep]\nbackend.kind = ["exact", "mps"]\nprotocol.tau_max = [0.006, 0.3]\nprotocol.tau_min = [0.006]\n',
    )
    assert command("sweep", "sweep.toml", "-o", "serial", "--serial")[0] == 0
    assert command("sweep", "sweep.toml", "-o", "local", "--workers", 2)[0] == 0
    local = qhl.load_sweep("local")
    xr.testing.assert_identical(local, qhl.load_sweep("serial"))
    assert (
        1e-13 < local["infidelity"].sel({"backend.kind": "exact", "protocol.tau_max": 0.006, "step": 1}).item() < 1e-11
    )


@pytest.mark.parametrize("steps", [pytest.param(9, marks=pytest.mark.medium), pytest.param(20, marks=pytest.mark.slow)])
def test_a_separate_scheduler_with_a_worker_killed_midway(steps, command, in_tmp):
    grid = f"protocol.energy_tol = [0.01, 0.02, 0.03]\nmodel.sites = [8, 9]\nprotocol.steps = [{steps}]\n"
    write(in_tmp, "[sweep]\n" + grid)
    elsewhere = in_tmp / "workers"
    elsewhere.mkdir()
    with ExitStack() as stack:

        def launch(*arguments, **options):
            process = stack.enter_context(subprocess.Popen(arguments, text=True, **options))
            stack.callback(process.kill)
            return process

        dask, local = (
            [sys.executable, "-m", "dask"],
            ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        )
        launch(*dask, "scheduler", *local, "--port", "0", "--scheduler-file", "scheduler.json")
        for _ in range(600):
            time.sleep(0.1)
            if (in_tmp / "scheduler.json").exists() and (text := (in_tmp / "scheduler.json").read_text()):
                break
        address = json.loads(text)["address"]
        workers = [
            launch(*dask, "worker", address, *local, "--no-nanny", "--nthreads", "1", cwd=elsewhere) for _ in range(2)
        ]
        client = launch(*COMMAND, "sweep", "sweep.toml", "-o", "remote", "--scheduler", address, stdout=subprocess.PIPE)
        assert any(line.startswith("done") for line in client.stdout)
        workers[0].kill()
        with pytest.warns(qhl.AccuracyWarning, match="no result"):
            assert qhl.load_sweep("remote").sizes["point"] < 6
        assert client.wait(timeout=600) == 0
    assert command("sweep", "sweep.toml", "-o", "serial", "--serial")[0] == 0
    xr.testing.assert_identical(qhl.load_sweep("remote"), qhl.load_sweep("serial"))
    assert not list(elsewhere.rglob("*.nc"))
