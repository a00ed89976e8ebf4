import json
import shutil

import numpy as np
import pytest
from cases import DATA, SMALL_RUN

import qhl_mps as qhl
from qhl_mps.common.storage import exclusive
from qhl_mps.results import resultfile
from qhl_mps.study.sweeps.folder import label_of, read_points

pytestmark = pytest.mark.filterwarnings("ignore::qhl_mps.AccuracyWarning")

TINY_RUN = SMALL_RUN.replace("steps = 4", "steps = 1\nenergy_tol = 0.5").replace("sites = 6", "sites = 4")


@pytest.fixture
def sweep(command, in_tmp):
    def into_out(table, *options, base=TINY_RUN):
        (in_tmp / "sweep.toml").write_text(f"{base}\n[sweep]\n{table}\n")
        return command("sweep", "sweep.toml", "-o", "out", "--serial", *options)

    return into_out


@pytest.mark.slow
def test_a_second_grid_over_other_keys_loses_nothing(sweep, command, in_tmp):
    sweep("protocol.energy_tol = [0.01, 0.02]")
    sweep("model.sites = [3, 5]")
    scan = qhl.load_sweep("out")
    assert scan["point"].values.tolist() == [(0.01, 4), (0.02, 4), (0.5, 3), (0.5, 5)]
    assert "energy_tol = 0.5, sites = 5" in command("show", "out")[1]
    assert len({label_of(values) for values, _ in read_points(in_tmp / "out")}) == 4


def test_a_setting_changed_between_two_sweeps_becomes_a_coordinate(sweep):
    sweep("model.sites = [3, 4]")
    sweep("model.sites = [5]", "--set", "learn.penalty=0.25")
    scan = qhl.load_sweep("out")
    assert list(scan.indexes["point"].names) == ["model.sites", "learn.penalty"]
    assert scan.sel({"learn.penalty": 0.25})["model.sites"].values.tolist() == [5]


@pytest.mark.slow
def test_force_replaces_only_the_points_of_its_own_grid(sweep):
    sweep("model.sites = [3, 4]")
    assert sweep("model.sites = [4]", "--set", "learn.penalty=0.25")[0] == 2
    assert qhl.load_sweep("out")["model.sites"].values.tolist() == [3, 4]
    assert sweep("model.sites = [4]", "--set", "learn.penalty=0.25", "--force")[1].count("done") == 1
    assert (qhl.load_sweep("out")["learn.penalty"] == 0.25).values.tolist() == [False, True]


def test_a_point_spelled_another_way_is_not_run_again(sweep):
    sweep("model.sites = [3]\nprotocol.energy_tol = [1]")
    assert "0 to run" in sweep("protocol.energy_tol = [1.0]\nmodel.sites = [3]")[1]
    assert qhl.load_sweep("out").sizes["point"] == 1


def test_a_version_1_folder_resumes_and_grows(sweep, command, in_tmp):
    shutil.copytree(DATA / "sweep-v1", in_tmp / "out")
    ((_, old),) = read_points(in_tmp / "out")
    status, output, _ = sweep("protocol.energy_tol = [0.01, 0.03]", base=old.dataset.attrs["run_file"])
    assert (status, output.count("done")) == (0, 1)
    scan = qhl.load_sweep("out")
    assert [name for name in scan.coords if "." in name] == ["protocol.energy_tol"]
    np.testing.assert_array_equal(scan["loss"][0], old["loss"])
    assert json.loads((in_tmp / "out" / "sweep.json").read_text())["format_version"] == 3


def test_a_version_2_index_opens(in_tmp):
    shutil.copytree(DATA / "sweep-v1", in_tmp / "out")
    shutil.copy(DATA / "sweep-v2.json", in_tmp / "out" / "sweep.json")
    assert qhl.load_sweep("out")["protocol.energy_tol"].values.tolist() == [0.01]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("my notes", "damaged"),
        ('{"format": "qhl_mps sweep", "format_version": 1, "points": [3]}', "damaged"),
        ('{"format": "qhl_mps sweep", "format_version": 99}', "newer"),
    ],
)
def test_an_index_that_cannot_be_read_is_not_replaced(text, message, sweep, in_tmp):
    (in_tmp / "out").mkdir()
    (in_tmp / "out" / "sweep.json").write_text(text)
    status, _, error = sweep("model.sites = [3]")
    assert (status, message in error) == (2, True)
    assert (in_tmp / "out" / "sweep.json").read_text() == text


def test_long_values_and_like_keys_keep_their_labels_apart():
    assert len({label_of({"protocol.file": "a" * 50 + ending}) for ending in "12"}) == 2
    assert label_of({"backend.kind": "mps", "protocol.kind": "ada"}) == "backend.kind = mps, protocol.kind = ada"


@pytest.mark.slow
def test_points_of_mixed_versions_and_variables_load_together(sweep, in_tmp):
    shutil.copytree(DATA / "sweep-v1", in_tmp / "out")
    sweep("model.sites = [3]")
    (newer,) = (in_tmp / "out").glob("sites*.nc")
    dataset = qhl.load(newer).dataset
    extra = dataset.assign(flag=dataset["trusted"] | True, per_site=(("step", "site"), np.ones((2, 3))))
    newer.write_bytes(resultfile.encode(extra))
    scan = qhl.load_sweep("out")
    assert scan["flag"].dtype == scan["trusted"].dtype == scan["faithful"].dtype == bool
    assert scan["flag"].isel(step=0).values.tolist() == [False, True]
    assert scan["per_site"].isnull().all(["step", "site"]).values.tolist() == [True, False]


@pytest.mark.slow
def test_an_unfinished_point_is_run_again(sweep, in_tmp):
    sweep("model.sites = [3]")
    (path,) = (in_tmp / "out").glob("*.nc")
    path.write_bytes(resultfile.encode(qhl.load(path).dataset.assign_attrs(complete=0)))
    assert "1 to run" in sweep("model.sites = [3]")[1]


def test_a_folder_takes_one_sweep_at_a_time(sweep, in_tmp):
    (in_tmp / "out").mkdir()
    with exclusive(in_tmp / "out" / "sweep.json"):
        assert "another run" in sweep("model.sites = [3]")[2]


def test_show_counts_the_doubtful_steps(sweep, command, in_tmp):
    sweep("model.sites = [3]", "--set", "protocol.steps=4", "--set", "learn.at=[2, 3, 4]")
    (path,) = (in_tmp / "out").glob("*.nc")
    dataset = qhl.load(path).dataset.copy(deep=True)
    dataset["trusted"][:] = [True, True, True, True, False]
    dataset["status"][2:] = "stalled"
    dataset["faithful"][:] = [True, False, True, False, False]  # step 1 has no fit, and so does not count
    path.write_bytes(resultfile.encode(dataset))
    row = dict(zip(*(line.split() for line in command("show", "out")[1].splitlines()), strict=False))
    assert (row["steps"], row["untrusted"], row["unconverged"], row["unfaithful"]) == ("4", "1", "3", "2")


def test_what_cannot_run_is_refused_before_the_folder_is_made(sweep, in_tmp, monkeypatch):
    assert "only one of" in sweep("model.sites = [3]", "--workers", 1)[2]
    assert "set both" in sweep("model.sites = [3]\npoints = [{ model.sites = 4 }]")[2]
    monkeypatch.setenv("QHL_MEMORY_GB", "0.1")
    assert "memory" in sweep("model.sites = [3]")[2]
    assert not (in_tmp / "out").exists()
