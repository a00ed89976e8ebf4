"""Signatures, docstrings, types and progress, as a user of the library meets them."""

import ast
import doctest
import inspect
import io
import os
import pydoc
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from cases import TILTED

import qhl_mps as qhl
from qhl_mps.common import progress
from qhl_mps.learning.options import LearnOptions

ROOT = Path(__file__).parents[1]
NAMES = [name for name in qhl.__all__ if name != "plots"]
CALLED = [name for name in NAMES if not name.endswith(("Error", "Warning")) and name not in ("Trajectory", "StepRule")]


@pytest.mark.parametrize("name", CALLED)
def test_help_is_short_and_describes_each_true_argument(name):
    public = getattr(qhl, name)
    parameters = inspect.signature(public).parameters.values()
    assert all(parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL) for parameter in parameters)
    described = re.findall(r"^    ([\w, ]+): ", inspect.getdoc(public), re.MULTILINE)
    assert {parameter.name for parameter in parameters} <= set(", ".join(described).split(", "))
    text = pydoc.render_doc(public, renderer=pydoc.plaintext)
    assert not parameters or f"{name}({next(iter(parameters)).name}" in "\n".join(text.splitlines()[:5])
    assert len(text.splitlines()) < 160
    assert "model_validate" not in text


@pytest.mark.parametrize("name", NAMES)
def test_each_docstring_has_an_example_that_runs(name, in_tmp):
    public = getattr(qhl, name)
    assert ">>> " in public.__doc__
    examples = doctest.DocTestFinder().find(public, name, globs={"qhl": qhl})
    for docstring in examples:
        outcome = doctest.DocTestRunner().run(docstring)
        assert (outcome.failed, outcome.attempted) == (0, len(docstring.examples))  # so none is skipped


@pytest.mark.parametrize(
    "name", ["Model", "Fixed", "Schedule", "AdaTrotter", "Trotter24", "Drive", "Ramp", "MPS", "Rings"]
)
def test_the_signature_that_type_checkers_see_is_the_true_one(name):
    public = getattr(qhl, name)
    tree = ast.parse(textwrap.dedent(inspect.getsource(public)))
    (stub,) = (node.args for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) and node.name == "__init__")
    true = inspect.signature(public).parameters
    assert [argument.arg for argument in stub.args[1:]] == list(public.positional)
    assert {argument.arg for argument in stub.args[1:] + stub.kwonlyargs} == set(true)
    for argument, default in zip(stub.kwonlyargs, stub.kw_defaults, strict=True):
        assert ast.literal_eval(default) == true[argument.arg].default


@pytest.mark.parametrize("name", ["learn", "learn_circuit"])
def test_every_key_of_learn_is_a_named_argument(name):
    assert set(LearnOptions.model_fields) <= set(inspect.signature(getattr(qhl, name)).parameters)


@pytest.mark.medium
def test_the_examples_of_the_readme_and_the_tutorial_pass_strict_mypy(tmp_path):
    pages = [ROOT / "README.md", ROOT / "docs" / "tutorial.md"]
    blocks = [block for page in pages for block in re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S)]
    (tmp_path / "examples.py").write_text("\n".join([*blocks, "qhl.Fixed(0.2, ordre=4)\n"]))
    options = ["--strict", "--follow-imports=silent", "--follow-untyped-imports", "--no-error-summary"]
    environment = os.environ | {"MYPYPATH": str(ROOT)}
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "examples.py"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    (error,) = (line for line in checked.stdout.splitlines() if "error:" in line)
    assert "ordre" in error


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "wanted", "is_shown"),
    [
        (Terminal, True, True),
        (type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"}), True, True),
        (Terminal, False, False),
        (io.StringIO, True, False),
    ],
    ids=["terminal", "notebook", "unwanted", "pipe"],
)
def test_progress_shows_only_where_someone_is_watching(stream, wanted, is_shown, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    trajectory = qhl.evolve(qhl.ising(4), TILTED, qhl.Fixed(0.1), steps=2, backend=qhl.Exact(), progress=wanted)
    after_evolving = len(sys.stderr.getvalue())
    qhl.learn(trajectory, support=2, progress=wanted)
    assert (0 < after_evolving < len(sys.stderr.getvalue())) if is_shown else not sys.stderr.getvalue()


def test_version(command):
    assert command("--version")[:2] == (0, f"qhl-mps {qhl.__version__}\n")
