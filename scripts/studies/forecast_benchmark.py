"""The forecast beside Qiskit Aer and SciPy, beside `learn`, beside a commutator bound, and at ten times the size."""

import math
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import scipy.sparse
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse.linalg import LinearOperator, expm_multiply

import qhl_mps as qhl
from qhl_mps.backends.exact.patch_runs import bundled, rotate_bundles
from qhl_mps.common.arrays import Array

from .common import TILTED
from .random_circuits import Bonds, couplings, fields, square, trotter_step
from .workloads import Rows, as_qasm, disordered, run_command

FIELD, TAU = 2.0, 0.1


def ising_circuit(bonds: Bonds, steps: int, field: float = FIELD) -> QuantumCircuit:
    """Second-order steps of ZZ + field X from 0...0, with the half layers merged."""
    circuit = QuantumCircuit(1 + max(map(max, bonds)))
    circuit.rx(field * TAU, circuit.qubits)
    for step in range(1, steps + 1):
        circuit.rzz(2 * TAU, *map(list, zip(*bonds, strict=True)))
        circuit.rx(field * TAU * (1 if step == steps else 2), circuit.qubits)
    return circuit


def on_one_core(work: Callable[[], Any]) -> tuple[float, Any]:
    """The processor's own seconds, which other jobs disturb less than they do the clock."""
    with mock.patch.dict(os.environ, QHL_THREADS="1"):
        began = time.process_time()
        found = work()
        return time.process_time() - began, found


def _aer_state(circuit: QuantumCircuit) -> Array:
    from qiskit_aer import AerSimulator

    saved = circuit.copy()
    saved.save_statevector()
    return np.asarray(AerSimulator(max_parallel_threads=1).run(saved).result().get_statevector())


def _scipy_state(bonds: Bonds, qubits: int, duration: float) -> Array:
    """The fields act on each half of the qubits as a small matrix. One matrix for all would take over 8 GB."""
    half, rows = qubits // 2, np.arange(2**qubits, dtype=np.int32)
    diagonal = sum(1.0 - 2 * ((rows >> i ^ rows >> j) & 1) for i, j in bonds).reshape(2**half, 2**half)
    terms = [("X", [qubit], FIELD) for qubit in range(half)]
    flips = scipy.sparse.csr_array(SparsePauliOp.from_sparse_list(terms, half).to_matrix(sparse=True).real)

    def hamiltonian(vector: Array) -> Array:
        grid = np.asarray(vector, dtype=complex).reshape(diagonal.shape)
        of_high_bits, of_low_bits = (flips @ np.ascontiguousarray(each).view(float) for each in (grid, grid.T))
        return (diagonal * grid + of_high_bits.view(complex) + of_low_bits.view(complex).T).ravel()

    exponent = -1j * duration * LinearOperator((2**qubits,) * 2, hamiltonian, hamiltonian, dtype=complex)
    return expm_multiply(exponent, (rows == 0).astype(complex), traceA=0)


def against_statevectors(steps: int = 6) -> Rows:
    """24 qubits. The peer gives only the last step's loss from one start, and the forecast every step's two."""
    bonds = square(4, 6)
    circuit = ising_circuit(bonds, steps)
    qhl.forecast(ising_circuit(square(3, 6), 2))  # so that nothing is left to compile or import
    ours, outlook = on_one_core(lambda: qhl.forecast(circuit, time=steps * TAU))
    of_aer, state = on_one_core(lambda: _aer_state(circuit))
    of_scipy, exact = on_one_core(lambda: _scipy_state(bonds, 24, steps * TAU))
    loss, error = (24 * outlook[name].values[-1] for name in ("loss", "loss_error"))
    truth = -math.log(abs(np.vdot(exact, state)) ** 2)
    outcome = f"{ours:.2f} s / ({of_aer:.1f} s + {of_scipy:.0f} s); -ln F {loss:.4f} +- {error:.4f}, truly {truth:.4f}"
    yield "forecast / Aer and SciPy, 24 qubits", outcome, ours / (of_aer + of_scipy)


def rotations_against_aer(steps: int = 200) -> Rows:
    """The loop alone, for one statevector, on the gates of a patch."""
    for shape in ((2, 5), (2, 7), (3, 6)):
        bonds, qubits = square(*shape), math.prod(shape)
        layers = [couplings("ZZ", bonds, [1.0] * len(bonds)), fields("X", [FIELD] * qubits)]
        rotations = list(trotter_step(layers, TAU, order=1).rotations) * steps
        circuit = QuantumCircuit(qubits)
        for word, angle in rotations:
            getattr(circuit, f"r{word.letters.lower()}")(2 * angle, *(qubits - 1 - site for site in word.sites))
        flips, signs = np.array([word.masks(qubits) for word, _ in rotations]).T.copy()
        strings = flips, signs, np.array([angle for _, angle in rotations])
        bundles = bundled(np.eye(2**qubits, 4))
        rotate_bundles(bundles.copy(), *(array[:1] for array in strings))
        ours, _ = on_one_core(lambda: rotate_bundles(bundles, *strings))  # noqa: B023
        of_aer, state = on_one_core(lambda: _aer_state(circuit))  # noqa: B023
        assert np.allclose(bundles[0, :, 0], state)
        outcome = f"{1e3 * ours:.1f} ms for four states / {1e3 * of_aer:.0f} ms for one"
        yield f"rotations / Aer, {qubits} qubits, for each state", outcome, ours / 4 / of_aer


def against_mps(sites: int = 64) -> Rows:
    """The steps and the backend of the `large` preset. The target's loss needs no fit."""
    backend = qhl.MPS(max_bond=48, cutoff=1e-10, dt=0.2, precision="mixed")
    trajectory = qhl.evolve(qhl.ising(sites), TILTED, qhl.AdaTrotter(), t_max=3, backend=backend)
    of_mps, result = on_one_core(lambda: qhl.learn(trajectory, at=[], support=2, centre="target"))
    ours, outlook = on_one_core(lambda: qhl.forecast(trajectory))
    loss, error, truth = outlook["loss"].values, outlook["loss_error"].values, result["target_loss"].values
    worst = abs(loss[1:] / truth[1:] - 1).max()
    outcome = (
        f"{loss[-1]:.5f} +- {error[-1]:.5f} / {truth[-1]:.5f}; worst step {worst:.1%}; {ours:.1f} s / {of_mps:.0f} s"
    )
    yield (
        f"loss / target_loss of the MPS, {sites} sites at t = {trajectory.times[-1]:.3g}",
        outcome,
        loss[-1] / truth[-1],
    )


def _command_on(text: str, verb: str, duration: float) -> tuple[float, float, Any]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trotter.qasm")
        path.write_text(text)
        return run_command(verb, str(path), "--time", str(duration))


def against_learn() -> Rows:
    text = qasm2.dumps(ising_circuit(square(8, 7, periodic=True), 12))
    (ours, memory, _), (of_learn, *_) = (_command_on(text, verb, 12 * TAU) for verb in ("forecast", "learn"))
    yield "forecast / learn, 56-qubit torus", f"{ours:.1f} s, {memory:.1f} GB / {of_learn:.1f} s", ours / of_learn


def _disordered_forecast(qubits: int, steps: int, duration: float) -> tuple[float, float, int]:
    """Seconds, this process's peak memory in GB, and the size of the patches."""
    import resource

    qhl.forecast(ising_circuit(square(1, 18), 2))  # the start of Python would flatter the ratios
    text = as_qasm(disordered(qubits), duration / steps, steps)
    circuit = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    seconds, outlook = on_one_core(lambda: qhl.forecast(circuit, time=duration, seconds=math.inf))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return seconds, memory, outlook.dataset.attrs["patch_size"]


def with_size() -> Rows:
    """Disordered chains, each in a process of its own, and with no limit of time."""
    first = None
    for qubits, steps, duration in ((100, 10, 1.0), (1000, 10, 1.0), (100, 100, 1.0), (100, 100, 10.0)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, memory, size = process.submit(_disordered_forecast, qubits, steps, duration).result()
        first = first or seconds
        outcome = f"{seconds:.1f} s, {memory:.1f} GB; patches of {size}"
        yield f"forecast of {qubits} qubits, {steps} steps to t = {duration:g} / the first", outcome, seconds / first


def _steps_by_the_bound(bonds: Bonds, field: float, duration: float, infidelity: float) -> int:
    """A step of A/2, B, A/2 errs by at most tau^3 (|[B, [B, A]]| / 12 + |[A, [A, B]]| / 24), and 1 - F by its square.

    A norm is bounded by the sum of the sizes of its Pauli coefficients.
    """
    qubits = 1 + max(map(max, bonds))
    a = SparsePauliOp.from_sparse_list([("X", [qubit], field) for qubit in range(qubits)], qubits)
    b = SparsePauliOp.from_sparse_list([("ZZ", bond, 1.0) for bond in bonds], qubits)

    def commutator(first: SparsePauliOp, second: SparsePauliOp) -> SparsePauliOp:
        return (first @ second - second @ first).simplify()

    of_b, of_a = (abs(commutator(one, commutator(a, b)).coeffs).sum() for one in (b, a))
    return math.ceil(math.sqrt(duration**3 * (of_b / 12 + of_a / 24) / math.sqrt(infidelity)))


def against_the_bound(infidelity: float = 0.01) -> Rows:
    line, torus = square(1, 100), square(8, 7, periodic=True)
    for name, bonds, steps in (("a line of 100", line, 12), ("a line of 100", line, 40), ("the torus", torus, 12)):
        ours = qhl.forecast(ising_circuit(bonds, steps), time=steps * TAU).steps_for(infidelity)
        bound = _steps_by_the_bound(bonds, FIELD, steps * TAU, infidelity)
        yield f"steps by the bound / steps_for, {name}, t = {steps * TAU:g}", f"{bound} / {ours}", bound / ours


PARTS: dict[str, Callable[[], Rows]] = {
    "aer": rotations_against_aer,
    "statevectors": against_statevectors,
    "mps": against_mps,
    "torus": against_learn,
    "forecast-size": with_size,
    "bound": against_the_bound,
}
