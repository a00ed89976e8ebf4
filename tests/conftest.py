import os

import pytest
from hypothesis import settings

import qhl_mps as qhl

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("quick", max_examples=15, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(params=["exact", "mps"])
def backend(request):
    """Both backends, at settings that make the MPS exact on a short chain."""
    return qhl.Exact() if request.param == "exact" else qhl.MPS(max_bond=64, cutoff=1e-16, dt=0.05)


@pytest.fixture
def in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(in_tmp, monkeypatch, capsys):
    """Call the command line in this process; returns its exit status, output and error output."""
    from qhl_mps.cli import main

    monkeypatch.setattr("signal.signal", lambda *arguments: None)

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["qhl-mps", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call
