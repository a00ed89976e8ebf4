"""The checkout's own `.venv`, made on first use. This needs nothing but Python."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def prepare(extra: str = "") -> None:
    """Install the package, with an extra, unless that was done for the present pyproject.toml."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("qhl_mps needs Python 3.11 or newer")
    stamp = VENV / f"installed-{extra or 'base'}"
    fingerprint = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == fingerprint:
        return
    print(f"installing into {VENV} ...", file=sys.stderr, flush=True)
    if not any(VENV.glob("installed-*")):
        venv.create(VENV, with_pip=True)
    requirement = f".[{extra}]" if extra else "."
    if subprocess.call([PYTHON, "-m", "pip", "install", "--quiet", "--editable", requirement], cwd=ROOT):
        sys.exit("the installation failed; see pip's message above")
    stamp.write_text(fingerprint)


def launch(module: str, *arguments: str, extra: str = "") -> NoReturn:
    """Become `python -m module` in the environment, passing on this script's own arguments."""
    prepare(extra)
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT / "scripts"), os.environ.get("PYTHONPATH")]))
    os.execv(PYTHON, [str(PYTHON), "-m", module, *arguments, *sys.argv[1:]])
