import tomllib

import numpy as np
import pytest
from cases import SMALL_RUN, python

import qhl_mps as qhl
from qhl_mps.study.documents import PRESETS


@pytest.fixture(autouse=True)
def run_file(in_tmp):
    (in_tmp / "run.toml").write_text(SMALL_RUN)
    return in_tmp / "run.toml"


def sets(*assignments):
    return [part for assignment in assignments for part in ("--set", assignment)]


def test_run_logs_each_step_and_prints_what_show_prints(command):
    status, output, log = command("run", "run.toml")
    assert status == 0
    assert [line.split()[1] for line in log.splitlines() if line.startswith("step")] == list("01234")
    assert command("show", "run.nc")[1].strip() in output
    assert "6 sites, open" in output


def test_an_output_is_replaced_only_with_force(command, in_tmp):
    (in_tmp / "run.nc").write_text("precious")
    assert command("run", "run.toml")[0] == command("run", "run.toml", "--resume")[0] == 2
    assert command("run", "run.toml", "--force", *sets("learn.support=0"))[0] == 2
    assert (in_tmp / "run.nc").read_text() == "precious"
    assert command("run", "run.toml", "--force")[0] == 0
    assert qhl.load("run.nc").complete


@pytest.mark.parametrize("name", PRESETS)
def test_each_preset_is_a_run_file_with_an_estimate(name, command, run_file):
    run_file.write_text(command("init", name)[1])
    status, output, _ = command("run", run_file, "--dry-run")
    assert status == 0
    assert "estimated time" in output
    assert [path.name for path in run_file.parent.iterdir()] == ["run.toml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (sets("protocol.energy_toll=0.1"), "did you mean 'energy_tol'"),
        (sets("modle.sites=4"), "did you mean 'model'"),
        (sets("protocol.kind=adda"), "did you mean 'ada'"),
        (sets("protocol.energy_tol=nan"), "protocol.energy_tol"),
        (sets("protocol.variance_tol=-1"), "protocol.variance_tol"),
        (sets("protocol.energy_tol=0,02"), "protocol.energy_tol"),
        (sets("protocol.steps=true"), "protocol.steps"),
        (sets("protocol.tau=0.1"), "no effect"),
        (sets("backend.max_bond=8"), "no effect"),
        (sets("model.layers=[{X=1, Z=1}]"), "must commute"),
        (sets("model.boundary=periodic", "learn.support=7"), "learn.support"),
        (sets("state.theta_y=__import__('os')"), "state.theta_y"),
        (sets("state.theta_y=pi/0"), "state.theta_y"),
        (sets("model.sites=inf"), "backend.kind"),
        (sets("model.sites=40"), "model.sites"),
        (sets("model.sites=1000000000", "backend.kind=mps"), "model.sites"),
        (sets("learn.support=30"), "learn.support"),
        (sets("backend.kind=mps", "backend.max_bond=1000000"), "backend.max_bond"),
        (sets("protocol.steps=1000000000"), "protocol.steps"),
        (sets("protocol.resolution=1e-11"), "protocol.resolution"),
        (sets("protocol.kind=fixed", "protocol.tau=1e-9", "protocol.t_max=1"), "protocol.t_max"),
        (sets("model.sites=5000", "backend.kind=mps", "backend.max_bond=4096", "protocol.t_max=20"), "memory"),
        (sets("protocol.kind=schedule", "protocol.file=absent.csv"), "absent.csv"),
        (sets("steps"), "section.key=value"),
        (["-o", "absent/run.nc"], "cannot write"),
        (["-o", "."], "cannot write"),
        (["--preset", "paper"], "either"),
    ],
)
def test_bad_input_exits_2_with_one_message_before_any_work(arguments, message, command, in_tmp):
    status, output, error = command("run", "run.toml", *arguments)
    assert (status, output) == (2, "")
    assert message in error
    assert len(error.splitlines()) == 1
    assert not list(in_tmp.glob("*.nc"))


def test_an_oversized_run_file_is_refused(command, run_file):
    with run_file.open("ab") as stream:
        stream.truncate(2**33)
    assert "limit" in command("run", run_file)[2]


@pytest.mark.parametrize(
    "content",
    [
        SMALL_RUN.encode("utf-8-sig"),
        SMALL_RUN.replace("\n", "\r\n").encode("utf-16"),
        ("# Gr\u00f6\u00dfe" + SMALL_RUN).encode("cp1252"),
        SMALL_RUN.upper().encode(),
        SMALL_RUN.lower().replace(" = ", "\u00a0= ").encode(),
    ],
)
def test_run_files_as_people_save_them(content, run_file):
    clean = qhl.run(run_file, overrides={"protocol.steps": 2})
    run_file.write_bytes(content)
    np.testing.assert_array_equal(
        qhl.run(run_file, overrides={"protocol.steps": 2})["coefficient"], clean["coefficient"]
    )


def test_a_decimal_comma_in_a_run_file_is_named(command, run_file):
    run_file.write_text(SMALL_RUN.replace("steps = 4", "t_max = 0,5"))
    assert "decimal point" in command("run", run_file)[2]


@pytest.mark.parametrize(
    ("text", "angle"), [("pi/3", np.pi / 3), ("-2*PI/5", -0.4 * np.pi), ("0.5 pi", np.pi / 2), ("1.5", 1.5)]
)
def test_angles_as_text(text, angle, run_file):
    result = qhl.run(run_file, overrides={"state.theta_y": text, "protocol.steps": 1, "learn.at": []})
    assert result.settings["state"]["theta_y"] == pytest.approx(angle)


def test_overrides_replace_their_alternatives_and_files_are_found_beside_the_run_file(in_tmp):
    (in_tmp / "job").mkdir()
    (in_tmp / "job" / "steps.csv").write_text("tau\n0.1\n0.25\n")
    (in_tmp / "job" / "run.toml").write_text(SMALL_RUN.replace('"ada"\nsteps = 4', '"schedule"\nfile = "steps.csv"'))
    result = qhl.run("job/run.toml", overrides={"state.pattern": "01", "learn.terms": ["X", "Z", "ZZ"]})
    assert result["tau"].values.tolist() == [0, 0.1, 0.25]
    assert result.settings["state"] == {"pattern": "01"}
    assert tomllib.loads(result.dataset.attrs["run_file"])["protocol"]["taus"] == [0.1, 0.25]


@pytest.mark.parametrize("bond", [32, 2])
@pytest.mark.slow
def test_check_passes_only_when_the_bond_suffices(bond, command):
    changes = sets("model.sites=8", "protocol.kind=fixed", "protocol.tau=0.3", f"backend.max_bond={bond}")
    status, output, _ = command("check", "run.toml", *changes)
    assert status == (bond == 2) == ("FAIL" in output)
    assert all(
        word in output for word in ("step sizes", "variance", "states", "loss", "gradient", "learned coefficients")
    )


@pytest.mark.slow
def test_check_compares_the_infinite_chain_with_a_ring(command):
    changes = sets("model.sites=inf", "protocol.kind=fixed", "protocol.tau=0.25", "protocol.steps=2")
    status, output, _ = command("check", "run.toml", *changes)
    assert status == 0, output
    assert "2 steps to t = 0.5" in output


def test_help_loads_no_heavy_library():
    code = "import sys, qhl_mps.cli; print(sorted({'scipy', 'jax', 'quimb', 'xarray', 'pydantic'} & set(sys.modules)))"
    assert python(code) == "[]\n"


@pytest.mark.parametrize("preset", ["large", "infinite"])
def test_a_dry_run_loads_none_of_the_libraries_that_fit(preset):
    code = f"""import sys, qhl_mps.cli
qhl_mps.cli.app(["run", "--preset", "{preset}", "--dry-run"], standalone_mode=False)
print(sorted({{"jax", "quimb", "xarray"}} & set(sys.modules)))"""
    assert python(code).splitlines()[1:] == ["[]"]


@pytest.mark.slow
def test_a_run_that_takes_no_gradient_does_not_wait_for_jax():
    code = """import sys, qhl_mps as qhl
result = qhl.learn(qhl.evolve(qhl.ising(12), qhl.tilted(1.0), qhl.Fixed(0.1), steps=2, backend=qhl.MPS()))
print(result["evaluations"].values[-1], sorted({"jax", "optax"} & set(sys.modules)))"""
    assert python(code) == "0.0 []\n"


@pytest.mark.slow
def test_the_paper_preset(command):
    assert command("run", "--preset", "paper")[0] == 0
    last = qhl.load("paper.nc").dataset.isel(step=-1)
    assert last["time"] == pytest.approx(10.16)
    assert last["infidelity"] <= 0.030
