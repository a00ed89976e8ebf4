"""Time the package against TeNPy and QuSpin. Run it with nothing else running; only the ratios carry over."""

import argparse
import functools
import os
import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import qhl_mps as qhl
from qhl_mps.backends.exact.spaces import space_of
from qhl_mps.backends.tensor import kernels
from qhl_mps.backends.tensor.accuracy import Accuracy
from qhl_mps.backends.tensor.finite import tdvp
from qhl_mps.backends.tensor.finite.tebd import Workpiece
from qhl_mps.common.arrays import Array
from qhl_mps.operators.ansatz import basis_ansatz
from qhl_mps.operators.mpo import layout_of
from qhl_mps.operators.states import GivenState

from . import dependent_work, forecast_benchmark, improve_benchmark, lattices, workloads
from .common import TILTED, print_table
from .peers import best_time, by_threads, quspin_evolution, tenpy_tdvp
from .workloads import Rows, run_command

BASIS = qhl.pauli_basis(5)
COEFFICIENTS = BASIS.target_coefficients(qhl.ising("inf")) + np.random.default_rng(0).normal(0, 0.004, len(BASIS))
TAUS = [0.2, 0.3, 0.25, 0.15, 0.3, 0.2, 0.3, 0.3]  # to t = 2
PRECISIONS = ("double", "mixed")
CONVERGED = qhl.MPS(max_bond=56, cutoff=1e-11, dt=0.07, precision="mixed")


def circuit(model: qhl.Model, backend: Any, taus: list[float] = TAUS) -> Any:
    """Its first step is short, so that a gradient there warms up quickly."""
    return qhl.evolve(model, TILTED, qhl.Schedule([0.01, taus[0] - 0.01, *taus[1:]]), backend=backend)


def gradient(model: qhl.Model, backend: Any, taus: list[float] = TAUS) -> Callable[[], tuple[float, Array]]:
    """One evaluation, ready to time: what is built once for each basis has been built."""
    trajectory = circuit(model, backend, taus)
    qhl.loss_and_gradient(trajectory, BASIS, COEFFICIENTS, step=1)
    return functools.partial(qhl.loss_and_gradient, trajectory, BASIS, COEFFICIENTS)


def timed(evaluate: Callable[[], Any], threads: int = 2, repeats: int = 1) -> tuple[float, Any]:
    found = []
    with mock.patch.dict(os.environ, QHL_THREADS=str(threads)):
        return best_time(lambda: found.append(evaluate()), repeats), found[0]


@functools.cache
def converged(sites: Any) -> tuple[float, Array]:
    return gradient(qhl.ising(sites), CONVERGED)()


def errors(found: tuple[float, Array], sites: Any) -> tuple[float, float]:
    loss, slope = converged(sites)
    return abs(found[0] - loss), float(np.linalg.norm(found[1] - slope) / np.linalg.norm(slope))


def mpo(sites: int) -> list[Array]:
    hamiltonian = basis_ansatz(qhl.ising(sites).chain, BASIS).at(COEFFICIENTS)
    layout = layout_of(hamiltonian.ansatz)
    return layout.tensors(layout.weights(hamiltonian.amplitudes))


def against_tenpy() -> Rows:
    theirs, threads, tensors = tenpy_tdvp(mpo(32), TILTED.kets[0], bond=32, dt=0.1, steps=20)
    trajectory = circuit(qhl.ising(32), qhl.MPS(max_bond=32))
    simulator = trajectory._simulator
    their_loss = simulator.loss(trajectory._steps[-1].state, simulator.prepare(GivenState(tensors=tuple(tensors))))
    for precision in PRECISIONS:
        ours, found = timed(gradient(qhl.ising(32), qhl.MPS(max_bond=32, dt=0.1, precision=precision)), repeats=2)
        accuracy = f"loss errors {errors(found, 32)[0]:.1e} and {abs(their_loss - converged(32)[0]):.1e}"
        details = f"{ours:.1f} s / {theirs:.1f} s ({threads} threads); {accuracy}"
        yield f"MPS gradient, {precision} / TeNPy forward", details, ours / theirs


def _sector_matrix() -> tuple[Any, Array]:
    trajectory = qhl.evolve(qhl.ising(16, "periodic"), TILTED, qhl.Fixed(0.2), steps=50, backend=qhl.Exact())
    hamiltonian = basis_ansatz(trajectory.model.chain, BASIS).at(COEFFICIENTS)
    return trajectory, space_of(trajectory._steps[0].state.group).matrix(hamiltonian)


def against_quspin() -> Rows:
    trajectory, matrix = _sector_matrix()
    ours, (loss, _) = timed(lambda: qhl.loss_and_gradient(trajectory, BASIS, COEFFICIENTS), repeats=10)
    times, final = quspin_evolution(matrix, trajectory._steps[0].state.vector, 10.0)
    gap = abs(loss + np.log(abs(np.vdot(trajectory._steps[-1].state.vector, final))) / 8)
    threads = min(times, key=times.__getitem__)
    details = f"{ours:.3f} s / {times[threads]:.3f} s ({threads} threads); losses differ by {gap:.0e}"
    yield "exact gradient / QuSpin forward", details, ours / min(times.values())


def against_plain_quimb(sites: int = 20) -> Rows:
    """In processor time, and without compiling. Two more sites would take the script four times as long."""
    import jax
    import plain_quimb
    import quimb.tensor as qtn

    def processor_time(work: Callable[[], Any]) -> tuple[float, Any]:
        began, found = time.process_time(), work()
        return time.process_time() - began, found

    coefficients = np.array([plain_quimb.TARGET.get(letters, 0.0) for letters in plain_quimb.TERMS])
    with jax.enable_x64(True):
        loss = plain_quimb.make_optimizer(sites).loss_fn
        both = jax.value_and_grad(lambda values: loss(qtn.Tensor(values, ["term"], "C").as_network()))
        compiled = jax.jit(both).lower(coefficients).compile()
        theirs, (_, slope) = processor_time(lambda: jax.device_get(compiled(coefficients)))
    basis, rule = qhl.pauli_basis(terms=plain_quimb.TERMS, mirror=False), qhl.Fixed(plain_quimb.TAU)
    for backend in (qhl.MPS(), qhl.Exact()):
        trajectory = qhl.evolve(qhl.ising(sites), TILTED, rule, plain_quimb.STEPS, backend=backend)
        qhl.loss_and_gradient(trajectory, basis, coefficients, step=1)
        ours, found = processor_time(functools.partial(qhl.loss_and_gradient, trajectory, basis, coefficients))
        gap = np.linalg.norm(found[1] - slope) / np.linalg.norm(slope)
        details = f"{ours:.2f} s / {theirs:.1f} s; gradients differ by {gap:.0e}"
        yield f"{backend.kind} gradient on {sites} sites / plain quimb", details, ours / theirs


def paper_preset() -> Rows:
    seconds, _, result = run_command("run", "--preset", "paper")
    matrix = _sector_matrix()[1]
    outcome = f"{result['evaluations'].sum():.0f} gradients, infidelity {result['infidelity'][-1]:.4f}"
    for name, solver in (("NumPy", np.linalg.eigh), ("SciPy", scipy.linalg.eigh)):
        once = min(by_threads(functools.partial(solver, matrix)).values())
        details = f"{seconds:.0f} s / {once:.1f} s; {outcome}"
        yield f"paper preset / one eigh of {name}", details, seconds / once


def large_preset() -> Rows:
    seconds, memory, result = run_command("run", "--preset", "large")
    share = (result["loss_error"] / result["loss"]).isel(step=-1).item()
    outcome = f"all trusted: {result['trusted'].values.all()}; last loss_error {share:.1%} of the loss"
    yield (
        "large preset, minutes",
        f"{memory:.1f} GB; {result['evaluations'].sum():.0f} gradients; {outcome}",
        seconds / 60,
    )


def longest_chains() -> Rows:
    qhl.run(preset="quickstart", overrides={"protocol.t_max": 0.6})  # compiles
    cases = {name: (name, {}) for name in ("quickstart", "paper")}
    cases["quickstart, 4 states"] = "quickstart", {"learn.states": 4, "learn.at": [11], "protocol.t_max": 0.4}
    for name, (preset, overrides) in cases.items():
        work = dependent_work.measure(functools.partial(qhl.run, preset=preset, overrides=overrides))
        yield f"{name}: longest chain / all work", f"{work.seconds:.0f} s of work", work.longest_chain


def untuned() -> Rows:
    """The paper's model on 64 sites to t = 3, with nothing said of the fit or the backend."""
    tables = {"model": qhl.ising(64).settings(), "state": TILTED.settings, "protocol": {"kind": "ada", "t_max": 3.0}}
    work = dependent_work.measure(functools.partial(qhl.run, tables))
    print(work.result)
    outcome = f"{work.seconds / 60:.0f} min of work; all trusted: {work.result['trusted'].values.all()}"
    yield "64 sites, untuned: longest chain / all work", outcome, work.longest_chain


def with_length() -> Rows:
    seconds, memory, arithmetic = {}, {}, {}
    for sites in (32, 320):
        evaluate = gradient(qhl.ising(sites), qhl.MPS(max_bond=16), TAUS[:4])
        seconds[sites] = timed(evaluate, repeats=3 if sites == 32 else 2)[0]
        tracemalloc.start()
        evaluate()
        memory[sites] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        bonds = np.minimum(2.0 ** np.minimum(np.arange(sites + 1), np.arange(sites, -1, -1)), 16)
        arithmetic[sites] = (bonds[1:] * bonds[:-1] * (bonds[1:] + bonds[:-1])).sum()
    expected = arithmetic[320] / arithmetic[32]
    for name, values, unit in (("time", seconds, "s"), ("memory", memory, "MB")):
        details = f"{values[320]:.3g} {unit} / {values[32]:.3g} {unit}; arithmetic grows {expected:.1f}-fold"
        yield f"{name}, 320 against 32 sites / arithmetic", details, values[320] / values[32] / expected


def infinite_chain(precision: str) -> Rows:
    """The infinite chain takes the largest `dt` at which it errs no more than a finite one at the default."""
    long = gradient(qhl.ising(64), qhl.MPS(max_bond=32, precision=precision))
    allowed = errors(long(), 64)
    for dt in (1.0, 0.7, 0.6, 0.55, 0.5, 0.45, 0.4, 0.35, 0.3, 0.25, 0.2, 0.14, 0.1):
        uniform = gradient(qhl.ising("inf"), qhl.MPS(max_bond=32, dt=dt, precision=precision))
        reached = errors(uniform(), "inf")
        if reached[0] <= allowed[0] and reached[1] <= allowed[1]:
            break
    accuracy = (
        f"errors of loss {reached[0]:.1e} and {allowed[0]:.1e}, of gradient {reached[1]:.1e} and {allowed[1]:.1e}"
    )
    for threads in (1, 2):
        ours, theirs = timed(uniform, threads, repeats=3)[0], timed(long, threads)[0]
        details = f"{ours:.2f} s (dt {dt}) / {theirs:.1f} s; {accuracy}"
        yield f"infinite / 64 sites, {precision}, {threads} threads", details, ours / theirs


def matrix_product_share() -> Rows:
    """Only the matrix products of a sweep count as work; everything that the sweep does counts as time."""
    rng, operations = np.random.default_rng(0), []
    square = rng.normal(size=(1024, 1024)) + 0j

    def count(left: Array, tensor: Array) -> None:
        operations.append(8 * left.shape[1] * tensor.size * (tensor.shape[0] + tensor.shape[2]))

    def counted_apply(hamiltonian: kernels.LocalHamiltonian, tensor: Array, apply: Any = kernels._apply) -> Any:
        count(hamiltonian.left, tensor)
        return apply(hamiltonian, tensor)

    def counted_extend(left: Array, bra: Array, ket: Array, operator: Any, extend: Any = tdvp.extend) -> Any:
        count(left, ket)
        return extend(left, bra, ket, operator)

    with threadpool_limits(1):
        peak = 8 * 1024**3 / best_time(lambda: square @ square, repeats=3) / 1e9
        for bond in (16, 32, 64):
            state = (
                qhl.evolve(qhl.ising(24), TILTED, qhl.Fixed(0.3), steps=12, backend=qhl.MPS(max_bond=bond))
                ._steps[-1]
                .state
            )
            work = Workpiece.from_any_gauge(state.tensors)
            tensors = [np.ascontiguousarray(tensor) for tensor in work.tensors]
            sweeps = [tdvp.FiniteEvolution(tensors, mpo(24), Accuracy(bond, 1e-10, 0.2), pace=0.1) for _ in range(4)]
            seconds = min(best_time(functools.partial(sweep.advance, 0.1)) for sweep in sweeps[1:])
            operations.clear()
            with (
                mock.patch.multiple(kernels, _apply=counted_apply, exponentiate=kernels.exponentiate.py_func),
                mock.patch.object(tdvp, "extend", counted_extend),
            ):
                sweeps[0].advance(0.1)
            rate = sum(operations) / seconds / 1e9
            yield f"TDVP at bond {bond} / matrix product", f"{rate:.1f} / {peak:.1f} GFLOP/s on one core", rate / peak


PARTS: dict[str, Callable[[], Rows]] = {
    "tenpy": against_tenpy,
    "quspin": against_quspin,
    "quimb": against_plain_quimb,
    "paper": paper_preset,
    "length": with_length,
    "infinite": lambda: (row for precision in PRECISIONS for row in infinite_chain(precision)),
    "share": matrix_product_share,
    "saving": workloads.saving,
    "rings": workloads.rings,
    "circuit": workloads.circuit_file,
    "steps": workloads.deep_circuits,
    "lattices": lattices.with_qubits,
    "pennylane": lattices.against_pennylane,
    "shots": workloads.shots,
    "chains": longest_chains,
    **forecast_benchmark.PARTS,
    **improve_benchmark.PARTS,
}
LONG_PARTS = {"large": large_preset, "untuned": untuned}


def main() -> None:
    parser = argparse.ArgumentParser(prog="benchmark", description=__doc__)
    known = PARTS | LONG_PARTS
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(known)}; by default all but the last two")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(known):
        parser.error(f"unknown part {unknown.pop()}")
    warnings.simplefilter("ignore", qhl.AccuracyWarning)
    print_table(["work", "measured", "ratio"], (row for part in parts for row in known[part]()))


if __name__ == "__main__":
    main()
