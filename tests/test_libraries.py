"""Faults of older libraries, which the lower bounds in pyproject.toml keep out."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import qhl_mps as qhl


def test_an_en_dash_before_a_number_is_not_dropped(tmp_path):
    """openqasm3 1.0.0 skips any character that it does not know, and so would turn the sign round."""
    path = tmp_path / "pasted.qasm"
    path.write_text("OPENQASM 3;\nqubit[2] q;\nrzz(0.2) q[0], q[1];\nrx(\N{EN DASH}0.3) q;\n", encoding="utf-8")
    with pytest.raises(qhl.InputError, match="line 4"):
        qhl.learn_circuit(path)


@pytest.mark.parametrize("words", [["show"], ["plot", "run.nc"]], ids=["argument", "option"])
def test_what_a_command_lacks_is_named(words, command):
    """Under click 8.5, typer 0.16 passes None in its place."""
    status, _, error = command(*words)
    assert (status, "Missing" in error) == (2, True)


@pytest.mark.parametrize(
    ("name", "version"),
    [("optax", "0.2.7"), ("typer", "0.17.0")],
    ids=["optax cannot be imported under jax 0.10", "typer passes None for a missing argument"],
)
def test_the_bounds_keep_out_a_faulty_version(name, version):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    (requirement,) = (found for found in map(Requirement, project["dependencies"]) if found.name == name)
    assert version not in requirement.specifier
