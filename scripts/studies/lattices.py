"""Step Hamiltonians on heavy-hex lattices: how their cost grows, and PennyLane beside us."""

import json
import subprocess
import time
import venv
from pathlib import Path

import rustworkx
from environment import PYTHON, ROOT, VENV

import qhl_mps as qhl

from .workloads import Rows, learn_file

_PEER = ROOT / "output" / "pennylane"
_PATIENCE_SECONDS = 60  # the next size would take ten times as long


def heavy_hex_ising(distance: int) -> qhl.Model:
    """The distances 7 and 23 give 115 and 1,299 qubits."""
    graph = rustworkx.generators.heavy_hex_graph(distance)
    bonds = {f"Z{min(bond)} Z{max(bond)}": -1.1 for bond in graph.edge_list()}
    fields = [
        {f"{letter}{qubit}": value for qubit in graph.node_indices()} for letter, value in (("X", 0.9), ("Z", 0.4))
    ]
    return qhl.Model(graph.num_nodes(), layers=[fields[0], bonds | fields[1]])


def with_qubits() -> Rows:
    seconds = []
    for model in map(heavy_hex_ising, (7, 23)):
        taken, memory, result = learn_file(model, steps=20)
        outcome = f"{memory:.1f} GB; {len(result.basis)} terms, miss {result['step_miss'].item(-1):.3f}"
        yield f"{model.sites} heavy-hex qubits, 20 steps, seconds", outcome, taken
        seconds.append(taken)
    yield "1,299 against 115 qubits", "", seconds[1] / seconds[0]


def _peers_python() -> Path:
    python = _PEER / PYTHON.relative_to(VENV)
    if not python.exists():
        venv.create(_PEER, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "pennylane>=0.42", "jax", "optax"], check=True)
    return python


def against_pennylane(tau: float = 0.1) -> Rows:
    """Ever larger lattices, until PennyLane takes too long. Times are those of the processor."""
    command = [_peers_python(), "-P", Path(__file__).with_name("pennylane_peer.py")]
    qhl.bch_coefficients(heavy_hex_ising(3), tau)  # loads the compiled loops
    for model in map(heavy_hex_ising, (3, 5, 7, 11, 17)):
        answer = subprocess.run(
            command, input=json.dumps([tau, model.layers]), text=True, capture_output=True, check=True
        )
        theirs, their_terms = json.loads(answer.stdout)
        began = time.process_time()
        our_terms = qhl.bch_coefficients(model, tau)
        ours = time.process_time() - began
        gap = max(abs(our_terms.get(label, 0) - their_terms.get(label, 0)) for label in our_terms | their_terms)
        yield (
            f"{model.sites} qubits, series / PennyLane's",
            f"{ours:.3f} s / {theirs:.1f} s; apart by {gap:.0e}",
            ours / theirs,
        )
        if theirs > _PATIENCE_SECONDS:
            break
