import shutil
import tomllib

import h5py
import numpy as np
import pytest
import xarray as xr
from cases import DATA, python

import qhl_mps as qhl

RESULT, CHECKPOINT = DATA / "result-v1.nc", DATA / "checkpoint-v1.nc"


def test_a_result_of_format_version_1_opens_whole():
    result = qhl.load(RESULT)
    stored = xr.load_dataset(RESULT, engine="h5netcdf")
    assert (stored.attrs["format_version"], result.dataset.attrs["format_version"]) == (1, 4)
    assert result.complete
    for name in stored.variables:
        xr.testing.assert_identical(result[name], stored[name])
    for section, table in tomllib.loads(stored.attrs["run_file"]).items():
        assert table.items() <= result.settings[section].items()
    assert result["faithful"].all()
    assert np.isnan(result["held_out_loss"]).all()
    assert result["coefficient_error"].shape == result["coefficient"].shape
    assert result.model == qhl.ising(6)
    assert result["tau"].values[1] == 0.09
    assert result.hamiltonian().to_sparse().shape == (64, 64)


def test_a_checkpoint_of_format_version_1_resumes(tmp_path):
    shutil.copy(CHECKPOINT, tmp_path / "run.nc")
    partial, whole = qhl.load(CHECKPOINT), qhl.load(RESULT)
    assert not partial.complete
    assert "unfinished" in str(partial)
    resumed = qhl.run(partial.settings, tmp_path / "run.nc", resume=True)
    np.testing.assert_array_equal(resumed["tau"], whole["tau"])
    np.testing.assert_allclose(resumed["loss"], whole["loss"], rtol=0.2)


def test_the_sweep_index_of_format_version_1_opens():
    assert qhl.load_sweep(DATA / "sweep-v1")["protocol.energy_tol"].values.tolist() == [0.01]


def test_xarray_alone_reads_results_and_checkpoints():
    code = f"""import sys, xarray
for path in {str(RESULT), str(CHECKPOINT)}:
    data = xarray.load_dataset(path, engine="h5netcdf")
    print(data.coefficient.sel(step=0, term="ZZ").item(), data.trusted.dtype, "qhl_mps" in sys.modules)
"""
    assert python(code).splitlines() == ["-1.0 bool False"] * 2


def test_saving_keeps_everything_and_overwrites_only_when_forced(tmp_path):
    result = qhl.load(RESULT)
    result.save(tmp_path / "copy.nc")
    xr.testing.assert_identical(qhl.load(tmp_path / "copy.nc").dataset, result.dataset)
    with pytest.raises(qhl.InputError, match="force"):
        result.save(tmp_path / "copy.nc")
    qhl.load(CHECKPOINT).save(tmp_path / "copy.nc", force=True)
    assert not qhl.load(tmp_path / "copy.nc").complete


def test_the_stored_run_file_of_a_library_run_repeats_it():
    trajectory = qhl.evolve(
        qhl.ising(5, "periodic"), qhl.pattern("01+"), qhl.Fixed(0.2, order=4), steps=2, backend=qhl.Exact()
    )
    result = qhl.learn(trajectory, qhl.pauli_basis(2), penalty=1e-3)
    xr.testing.assert_identical(qhl.run(result.settings).dataset, result.dataset)


def flip_a_stored_loss(content):
    position = content.index(qhl.load(RESULT)["loss"].values[-1].tobytes())
    return content[:position] + bytes([content[position] ^ 1]) + content[position + 1 :]


@pytest.mark.parametrize(
    "damage", [lambda c: b"", lambda c: c[: len(c) // 2], lambda c: b"step,loss\n", flip_a_stored_loss]
)
def test_a_damaged_file_gets_a_clear_message(damage, tmp_path):
    (tmp_path / "bad.nc").write_bytes(damage(RESULT.read_bytes()))
    with pytest.raises(qhl.InputError, match="damaged"):
        qhl.load(tmp_path / "bad.nc")


def test_foreign_and_newer_files_get_a_clear_message(tmp_path):
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with pytest.raises(qhl.InputError, match="not a qhl_mps result"):
        qhl.load(tmp_path / "foreign.nc")
    shutil.copy(RESULT, tmp_path / "newer.nc")
    with h5py.File(tmp_path / "newer.nc", "r+") as file:
        file.attrs["format_version"] = 5
    with pytest.raises(qhl.InputError, match="upgrade"):
        qhl.load(tmp_path / "newer.nc")


def test_a_label_cannot_become_a_spreadsheet_formula(tmp_path):
    dataset = qhl.load(RESULT).dataset
    qhl.Result(dataset.assign_coords(term=["=1+1", *dataset["term"].values[1:]])).to_csv(tmp_path / "c.csv")
    assert ",'=1+1," in (tmp_path / "c.csv").read_text()


@pytest.mark.parametrize("basis", [qhl.pauli_basis(2, unit_cell=2), qhl.pauli_basis(2, unit_cell=4, mirror=True)])
def test_the_stored_run_file_keeps_a_cell_that_only_the_basis_has(basis):
    result = qhl.learn(qhl.evolve(qhl.ising(4), qhl.tilted(0.4), qhl.Fixed(0.2), 2, backend=qhl.Exact()), basis)
    xr.testing.assert_identical(qhl.run(result.settings).dataset, result.dataset)


def test_a_run_file_of_the_first_release_resumes_with_the_defaults_that_it_had(tmp_path):
    """Its couplings are large, so today dt and the limits on the step would be scaled."""
    shutil.copy(DATA / "megahertz-v1.nc", tmp_path / "run.nc")
    tables = {
        "model": {"sites": 4, "boundary": "open", "layers": [{"X": -8.5}, {"ZZ": -5.0, "Z": 2.5}]},
        "state": {"theta_y": 0.5},
        "protocol": {"kind": "trotter24", "steps": 3},
        "learn": {"support": 2},
    }
    before = qhl.load(tmp_path / "run.nc")
    for steps in (3, 4):
        resumed = qhl.run(tables, tmp_path / "run.nc", overrides={"protocol.steps": steps}, resume=True)
    assert resumed.fitted_steps == [1, 2, 3, 4]
    assert (resumed.settings["backend"]["dt"], resumed.settings["protocol"]["tau_max"]) == (0.2, 0.5)
    np.testing.assert_array_equal(resumed["coefficient"][:3], before["coefficient"])
    with pytest.raises(qhl.InputError, match=r"learn\.states was 1"):
        qhl.run(tables, tmp_path / "run.nc", overrides={"protocol.steps": 5, "learn.states": 2}, resume=True)


def test_a_result_of_format_version_2_opens_whole():
    result, stored = qhl.load(DATA / "shots-v2.nc"), xr.load_dataset(DATA / "shots-v2.nc", engine="h5netcdf")
    for name in stored.variables:
        xr.testing.assert_identical(result[name], stored[name])
    for section, table in tomllib.loads(stored.attrs["run_file"]).items():
        assert table.items() <= result.settings[section].items()
    for name in stored.attrs.keys() - {"run_file", "format_version"}:
        assert result.dataset.attrs[name] == stored.attrs[name]
    assert {"noise": "flips", "centre": "target", "per_step": False}.items() <= result.settings["learn"].items()
    assert "error" in str(qhl.load(DATA / "shots-v2.nc"))


def test_a_summary_has_no_column_of_nan_and_its_html_escapes_text():
    result = qhl.learn(
        qhl.evolve(qhl.ising("inf"), qhl.tilted(0.4), qhl.Fixed(0.1), 1, backend=qhl.Rings([6])), support=2
    )
    assert "nan" not in str(result)
    assert "infidelity" not in str(result)
    result.dataset.attrs["finding"] = "<script>"
    assert "<table>" in result._repr_html_()
    assert "&lt;script&gt;" in result._repr_html_()


def test_a_dataset_of_version_1_makes_a_result_and_a_poor_fit_in_it_is_marked(tmp_path):
    stored = xr.load_dataset(RESULT, engine="h5netcdf")
    stored["loss"][-1] = 0.3
    result = qhl.Result(stored)
    assert "NOT FAITHFUL" in str(result)
    assert not qhl.identifiability(result)["pinned"].any()
    result.to_csv(tmp_path / "c.csv")
    assert (tmp_path / "c.csv").read_text().endswith(",False\n")


@pytest.mark.parametrize("name", ["steps-v3.nc", "shots-v3.nc"])
def test_files_of_format_version_3_open_whole(name):
    result, stored = qhl.load(DATA / name), xr.load_dataset(DATA / name, engine="h5netcdf")
    for variable in stored.variables:
        xr.testing.assert_identical(result[variable], stored[variable])
    assert result.dataset.attrs["selection"] in str(result) and "nan" not in str(result)


def test_a_run_of_format_version_3_is_extended(tmp_path):
    shutil.copy(DATA / "steps-v3.nc", tmp_path / "run.nc")
    stored = qhl.load(tmp_path / "run.nc")
    longer = qhl.run(stored.settings, tmp_path / "run.nc", overrides={"protocol.steps": 4}, resume=True)
    np.testing.assert_array_equal(longer["coefficient"][:4], stored["coefficient"])
    assert longer["step_target_coefficient"][4].sel(term="X") == pytest.approx(-1.7 * 0.3)
