"""`improve` beside its own forecast, beside rqcopt, and at ten times the size."""

import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.linalg
from qiskit import qasm2
from qiskit.quantum_info import Operator, SparsePauliOp

import qhl_mps as qhl
from qhl_mps.common.arrays import Array
from qhl_mps.common.errors import quietly
from qhl_mps.operators.pauli import word_on

from .forecast_benchmark import TAU, ising_circuit, on_one_core
from .improve_calibration import Case, as_circuit
from .random_circuits import couplings, fields, square
from .workloads import Rows, as_qasm, disordered, peak_memory_of, qhl_command

_STEPS, _TIME = 4, 1.0  # on the ring
_TUNED_RING, _JUDGED_RING = 6, 10  # rqcopt works with dense matrices, so its gates are tuned on a smaller ring
_ITERATIONS = 100  # of rqcopt


def _timed_command(verb: str, text: str, duration: float) -> tuple[float, float]:
    """Seconds, and the peak memory in GB."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "trotter.qasm")).write_text(text)
        output, began = Path(folder, "better.qasm" if verb == "improve" else "outlook.nc"), time.perf_counter()
        memory = peak_memory_of(qhl_command(verb, str(path), "--time", str(duration), "-o", str(output)))
        return time.perf_counter() - began, memory / 1e9


def against_the_forecast() -> Rows:
    text = qasm2.dumps(ising_circuit(square(8, 7, periodic=True), 12))
    (ours, memory), (of_forecast, _) = (_timed_command(verb, text, 12 * TAU) for verb in ("improve", "forecast"))
    outcome = f"{ours:.1f} s, {memory:.1f} GB / {of_forecast:.1f} s"
    yield "improve / forecast, 56-qubit torus", outcome, ours / of_forecast


def with_size() -> Rows:
    (small, _), (large, memory) = (
        _timed_command("improve", as_qasm(disordered(qubits), TAU, 10), 10 * TAU) for qubits in (100, 1000)
    )
    yield "improve, 1,000 / 100 disordered qubits", f"{large:.0f} s, {memory:.1f} GB / {small:.0f} s", large / small


def _ising_ring(qubits: int) -> Case:
    bonds = [(q, (q + 1) % qubits) for q in (*range(0, qubits, 2), *range(1, qubits, 2))]
    return Case("Ising", [fields("X", [0.75] * qubits), couplings("ZZ", bonds, [1.0] * qubits)], _TIME / _STEPS, _STEPS)


def _xxz_ring(qubits: int) -> Case:
    exchange = {"XX": 0.5, "YY": 0.5, "ZZ": 0.25}
    layers = [
        {word_on((q, (q + 1) % qubits), letters): c for q in range(first, qubits, 2) for letters, c in exchange.items()}
        for first in (0, 1)
    ]
    return Case("XXZ", layers, _TIME / _STEPS, _STEPS)


def _exact(case: Case) -> Array:
    return scipy.linalg.expm(-1j * case.time * case.operator().to_matrix())


def _by_rqcopt(ring: Callable[[int], Case], bond: SparsePauliOp) -> Array:
    """A brickwall of general gates, from the second-order steps in even and odd bonds."""
    import rqcopt

    def shifts(qubits: int) -> list[Array | None]:
        return [np.roll(range(qubits), -1) if layer % 2 else None for layer in range(2 * _STEPS + 1)]

    shares = [0.5, *[1.0] * (2 * _STEPS - 1), 0.5]
    start = [scipy.linalg.expm(-1j * share * _TIME / _STEPS * bond.to_matrix()) for share in shares]
    exact = _exact(ring(_TUNED_RING))
    gates, *_ = rqcopt.optimize_brickwall_circuit(_TUNED_RING, exact, start, shifts(_TUNED_RING), niter=_ITERATIONS)
    return rqcopt.brickwall_unitary(gates, _JUDGED_RING, shifts(_JUDGED_RING))


def _beside_rqcopt(ring: Callable[[int], Case], bond: SparsePauliOp) -> tuple[str, str, float]:
    case = ring(_JUDGED_RING)
    plain, exact = as_circuit(case.rotations(), case.qubits), _exact(case)
    with quietly():
        ours, better = on_one_core(lambda: qhl.improve(plain, time=case.time, progress=False))
    theirs, unitary = on_one_core(lambda: _by_rqcopt(ring, bond))
    before, after, of_rqcopt = (
        -math.log(abs(np.vdot(exact, each) / len(exact)) ** 2)
        for each in (Operator(plain).data, Operator(better.circuit).data, unitary)
    )
    outcome = f"-ln F {before:.1e} before; {after:.1e} in {ours:.0f} s / {of_rqcopt:.1e} in {theirs:.0f} s"
    return f"improve / rqcopt, {case.name} on a ring", outcome, after / of_rqcopt


def against_rqcopt() -> Rows:
    yield _beside_rqcopt(_ising_ring, SparsePauliOp(["ZZ", "XI", "IX"], [1.0, 0.375, 0.375]))
    yield _beside_rqcopt(_xxz_ring, SparsePauliOp(["XX", "YY", "ZZ"], [0.5, 0.5, 0.25]))


PARTS: dict[str, Callable[[], Rows]] = {
    "improve": against_the_forecast,
    "improve-size": with_size,
    "rqcopt": against_rqcopt,
}
