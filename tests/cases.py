"""Models and helpers that several test files use."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import qhl_mps as qhl

DATA = Path(__file__).parent / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
TILTED = qhl.tilted(REFERENCE["theta_y"])
COMMAND = [sys.executable, "-m", "qhl_mps"]

SMALL_RUN = """
[model]
sites = 6
boundary = "open"
layers = [{ X = -1.7 }, { ZZ = -1.0, Z = 0.5 }]

[state]
theta_y = "pi/3"

[protocol]
kind = "ada"
steps = 4

[learn]
support = 2

[backend]
kind = "exact"
"""


def brickwork(sites, boundary=None):
    layers = [{f"XX@{offset}": 1.0, f"YY@{offset}": 1.0, f"ZZ@{offset}": 0.6} for offset in (0, 1)]
    return qhl.Model(sites=sites, boundary=boundary, layers=layers, unit_cell=2)


def chiral(sites, boundary="periodic"):
    return qhl.Model(sites=sites, boundary=boundary, layers=[{"Y": 0.7}, {"ZZIZ": 0.4, "ZZ": -0.9}, {"X": 0.5}])


def twisted(sites, boundary="periodic"):
    """Dzyaloshinskii-Moriya couplings, in even and odd layers."""
    layers = [{f"XY@{offset}": 0.8, f"YX@{offset}": -0.3} for offset in (0, 1)]
    return qhl.Model(sites=sites, boundary=boundary, layers=[*layers, {"X": 0.4}], unit_cell=2)


def plain_basis(model):
    """All literal strings of up to two sites, and the model's longer ones."""
    longer = [term.letters for term, _ in model.terms if len(term.letters) > 2]
    return qhl.pauli_basis(
        terms=qhl.pauli_basis(2, mirror=False).labels + longer, mirror=False, unit_cell=model.unit_cell
    )


def disordered(sites):
    rng = np.random.default_rng(5)
    fields = {f"X@{site}": rng.uniform(0.5, 1.5) for site in range(sites)}
    bonds = {f"ZZ@{site}": rng.uniform(-1, 1) for site in range(sites - 1)}
    return qhl.Model(sites=sites, boundary="open", layers=[fields, bonds | {"Z": 0.3}], unit_cell=sites)


def near_target(model, basis, spread=0.02, seed=1):
    return basis.target_coefficients(model) + np.random.default_rng(seed).normal(0, spread, len(basis))


def relative(found, expected):
    return np.linalg.norm(np.asarray(found) - expected) / np.linalg.norm(expected)


def python(code, **options):
    """Run code in a fresh interpreter, and return what it printed."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout
