import errno
import io
import os
import random
import signal
import subprocess
import time
import tomllib
import types

import numpy as np
import pytest
import xarray as xr
from cases import COMMAND, SMALL_RUN

import qhl_mps as qhl
from qhl_mps.common.storage import exclusive
from qhl_mps.study import runner
from qhl_mps.study.runfile import build, override

pytestmark = pytest.mark.filterwarnings("ignore::qhl_mps.AccuracyWarning")

TABLES = tomllib.loads(SMALL_RUN)
BACKENDS = {
    "exact": {},
    "mps": {"backend.kind": "mps", "model.sites": 14, "backend.max_bond": 8},
    "infinite": {"backend.kind": "mps", "model.sites": "inf", "backend.max_bond": 8, "backend.dt": 0.6},
}
OTHERS = {"trotter24": {"protocol.kind": "trotter24"}, "adam": {"learn.optimizer": "adam", "learn.max_evaluations": 9}}
MARKS = {"exact": (), "mps": pytest.mark.medium, "infinite": pytest.mark.medium}


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param(changes, id=name, marks=MARKS.get(name, pytest.mark.slow))
        for name, changes in (BACKENDS | OTHERS).items()
    ],
)
def test_five_and_five_steps_equal_ten(changes, tmp_path):
    changes = changes | ({} if "protocol.kind" in changes else {"protocol.tau_min": 0.05, "protocol.tau_max": 0.2})
    whole = qhl.run(TABLES, overrides=changes | {"protocol.steps": 10})
    for steps in (5, 10):
        qhl.run(TABLES, tmp_path / "run.nc", overrides=changes | {"protocol.steps": steps}, resume=True)
    assert whole["relaxed"][:6].any() or "protocol.kind" in changes
    xr.testing.assert_identical(qhl.load(tmp_path / "run.nc").dataset, whole.dataset)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model.layers": [{"X": -1.6}, {"ZZ": -1.0, "Z": 0.5}]}, "model.layers was"),
        ({"state.theta_y": 1.0}, "state.theta_y was"),
        ({"learn.penalty": 0.1}, "learn.penalty was"),
        ({"learn.at": [2]}, "learn.at"),
        ({"protocol.steps": 2}, "already has 4 steps"),
    ],
)
@pytest.mark.slow
def test_a_changed_run_is_refused_and_left_alone(change, message, tmp_path):
    qhl.run(TABLES, tmp_path / "run.nc")
    before = (tmp_path / "run.nc").read_bytes()
    with pytest.raises(qhl.InputError, match=message):
        qhl.run(TABLES, tmp_path / "run.nc", overrides=change, resume=True)
    assert (tmp_path / "run.nc").read_bytes() == before


def test_a_changed_data_file_is_noticed(in_tmp):
    changes = {"state.file": "state.npy", "learn.at": []}
    np.save("state.npy", np.arange(64))
    qhl.run(TABLES, "run.nc", overrides=changes)
    np.save("state.npy", np.arange(64) + 1)
    with pytest.raises(qhl.InputError, match=r"state\.sha256"):
        qhl.run(TABLES, "run.nc", overrides=changes, resume=True)


@pytest.mark.parametrize("saves", [4, 5], ids=["after a fit", "after a step"])
@pytest.mark.slow
def test_a_full_disk_leaves_the_last_checkpoint(saves, tmp_path, monkeypatch):
    remaining = iter(range(saves))

    def fill_up(descriptor):
        if next(remaining, None) is None:
            os.ftruncate(descriptor, 100)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(OSError, match="No space"):
            qhl.run(TABLES, tmp_path / "run.nc")
    assert qhl.load(tmp_path / "run.nc").dataset.sizes["step"] == 3
    assert not list(tmp_path.glob("*.tmp"))
    xr.testing.assert_identical(qhl.run(TABLES, tmp_path / "run.nc", resume=True).dataset, qhl.run(TABLES).dataset)


@pytest.mark.slow
def test_a_second_writer_is_turned_away(in_tmp):
    (in_tmp / "run.toml").write_text(SMALL_RUN)
    with exclusive(in_tmp / "run.nc"):
        second = subprocess.run([*COMMAND, "run", "run.toml", "--force"], capture_output=True, text=True, check=False)
    assert second.returncode == 2
    assert "another run" in second.stderr


def start(folder, changes):
    (folder / "run.toml").write_text(SMALL_RUN)
    sets = [part for key, value in changes.items() for part in ("--set", f"{key}={value}")]
    return subprocess.Popen(
        [*COMMAND, "run", "run.toml", "--resume", *sets], cwd=folder, stderr=subprocess.PIPE, text=True
    )


def wait_for_step(process, step):
    assert any(line.startswith(f"step {step} ") for line in process.stderr)


@pytest.mark.medium
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_with_its_steps_saved(number, tmp_path):
    with start(tmp_path, BACKENDS["mps"] | {"protocol.steps": 5000}) as process:
        wait_for_step(process, 2)
        assert "unfinished" in str(qhl.load(tmp_path / "run.nc"))
        process.send_signal(number)
        assert "--resume" in process.communicate(timeout=120)[1]
    assert process.returncode == 128 + number
    assert qhl.load(tmp_path / "run.nc").fitted_steps[:2] == [1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_a_run_killed_ten_times_equals_the_uninterrupted_one(backend, tmp_path):
    kill_and_compare(backend, tmp_path, kills=10)


@pytest.mark.medium
@pytest.mark.parametrize("backend", BACKENDS)
def test_a_run_killed_twice_equals_the_uninterrupted_one(backend, tmp_path):
    kill_and_compare(backend, tmp_path, kills=2)


def kill_and_compare(backend, tmp_path, kills):
    changes = BACKENDS[backend] | {"protocol.steps": 5000, "protocol.tau_max": 0.06}
    moments, reached = random.Random(backend), 0
    for _ in range(kills):
        with start(tmp_path, changes) as process:
            wait_for_step(process, reached + 1)
            time.sleep(moments.uniform(0, 0.2 if backend == "exact" else 0.5))
            process.kill()
        assert process.returncode == -signal.SIGKILL
        saved = qhl.load(tmp_path / "run.nc")
        assert not saved.complete
        assert saved.fitted_steps[-1] > reached, "the step that was reported before the kill is lost"
        reached = saved.dataset.sizes["step"] - 1
    changes["protocol.steps"] = reached + 2
    resumed = qhl.run(TABLES, tmp_path / "run.nc", overrides=changes, resume=True)
    xr.testing.assert_allclose(resumed.dataset, qhl.run(TABLES, overrides=changes).dataset, atol=1e-8, rtol=0)


@pytest.mark.slow
def test_steps_that_come_faster_than_saves_are_saved_in_batches(tmp_path, monkeypatch):
    clock, rows = [0.0], []

    def write(path, content):
        clock[0] += 1
        rows.append(xr.load_dataset(io.BytesIO(content), engine="h5netcdf").sizes["step"])

    def report(step, row):
        clock[0] += 1
        if step == 148:
            raise KeyboardInterrupt

    monkeypatch.setattr(runner, "write_atomically", write)
    monkeypatch.setattr(runner, "time", types.SimpleNamespace(monotonic=lambda: clock[0]))
    changes = {"protocol.kind": "fixed", "protocol.tau": 0.01, "protocol.steps": 200, "learn.at": [], "model.sites": 2}
    with pytest.raises(KeyboardInterrupt):
        runner.execute(build(override(TABLES, changes)), tmp_path / "run.nc", progress=report)
    assert 20 < len(rows) < 35
    assert rows[-1] == 149


def test_a_resumed_fit_has_what_the_optimiser_learned_before(tmp_path):
    def run(steps, name, **more):
        protocol = {"kind": "fixed", "tau": 0.45, "steps": steps}
        tables = TABLES | {"model": qhl.ising(7).settings(), "protocol": protocol}
        return qhl.run(tables | {"learn": {"support": 3, "centre": "target"}}, tmp_path / name, **more)

    whole, begun = run(6, "whole.nc"), run(5, "parts.nc")
    assert run(6, "parts.nc", resume=True).dataset.identical(whole.dataset)
    begun.dataset.attrs["optimiser_memory"] = "5 damaged"
    begun.save(tmp_path / "forgetful.nc")
    forgetful = run(6, "forgetful.nc", resume=True)
    assert forgetful["loss"][-1] != whole["loss"][-1]
    assert float(forgetful["loss"][-1]) == pytest.approx(float(whole["loss"][-1]), rel=0.1)
