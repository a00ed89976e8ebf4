import subprocess
import sys

import pytest
from cases import COMMAND, SMALL_RUN

import qhl_mps as qhl
from qhl_mps.common import machine, memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="control groups and ulimit")

V1, V2 = "memory.limit_in_bytes", "memory.max"
TREES = {
    "v2, on the job": ("0::/slurm/job/step", {f"slurm/job/{V2}": 5000, f"slurm/job/step/{V2}": "max", V2: 9000}),
    "v2, throttled": ("0::/job", {f"job/{V2}": 9000, "job/memory.high": 5000, "job/memory.low": 10}),
    "v2, not a neighbour's": ("0::/a", {f"a/{V2}": 5000, f"b/{V2}": 10}),
    "v1, on the job": (
        "5:cpu:/other\n4:memory:/slurm/job/step\n0::/",
        {f"memory/slurm/job/{V1}": 5000, f"memory/slurm/job/step/{V1}": 2**63 - 4096, f"memory/other/{V1}": 10},
    ),
    "v1, a container that sees only its own level": ("4:memory:/docker/abc", {f"memory/{V1}": 5000}),
}


@pytest.fixture(autouse=True)
def no_override(monkeypatch):
    monkeypatch.delenv("QHL_MEMORY_GB", raising=False)


@pytest.mark.parametrize(("groups", "files"), TREES.values(), ids=TREES)
def test_the_tightest_limit_above_the_process_holds(groups, files, tmp_path, monkeypatch):
    for name, content in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUP_TREE", tmp_path)
    assert memory.memory_available() == 5000


def under_ulimit(flag, kilobytes, *command):
    shell = ["bash", "-c", f'ulimit -S {flag} {kilobytes}; exec "$@"', "bash", *command]
    return subprocess.run(shell, capture_output=True, text=True, timeout=100)


ONE_CORE = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); "


@pytest.mark.parametrize(("flag", "least", "most"), [("-v", 0.9e9, 2e9), ("-d", 0.1e9, 0.5e9), ("-m", 0, 0)])
def test_ulimit_is_seen_without_importing_dask(flag, least, most):
    code = "import sys, qhl_mps.common.memory as m; print(m.memory_available(), 'distributed' in sys.modules)"
    available, has_dask = under_ulimit(flag, 2900000, sys.executable, "-c", ONE_CORE + code).stdout.split()
    only_reserved = 2900000 * 1024 - int(available)
    assert least <= only_reserved <= most
    assert has_dask == "False"


def test_a_run_with_too_little_address_space_is_refused_at_once(in_tmp):
    (in_tmp / "run.toml").write_text(SMALL_RUN)
    done = under_ulimit("-v", 1000000, *COMMAND, "run", "run.toml")
    assert (done.returncode, "`ulimit -v` allows 1.0 GB" in done.stderr) == (2, True)
    assert "step 0" not in done.stderr


def test_the_override_lowers_and_raises_the_limit(command, in_tmp, monkeypatch):
    (in_tmp / "run.toml").write_text(SMALL_RUN)
    monkeypatch.setenv("QHL_MEMORY_GB", "0.1")
    status, _, error = command("run", "run.toml", "--dry-run")
    assert (status, "QHL_MEMORY_GB" in error) == (2, True)
    monkeypatch.setenv("QHL_MEMORY_GB", "1e6")
    assert memory.memory_available() == 10**15


@pytest.mark.parametrize("text", ["lots", "0", "-1", "nan", "inf", "8GB"])
def test_a_bad_override_is_named(text, monkeypatch):
    monkeypatch.setenv("QHL_MEMORY_GB", text)
    with pytest.raises(qhl.InputError, match="QHL_MEMORY_GB"):
        memory.memory_available()
