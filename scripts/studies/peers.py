"""The same evolutions in TeNPy and QuSpin, each at its best thread setting."""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

from qhl_mps.common.arrays import Array
from qhl_mps.operators.mpo import FINISHED, NOT_STARTED

THREADS = (1, 2)


def best_time(work: Callable[[], Any], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def by_threads(work: Callable[[], Any], repeats: int = 1) -> dict[int, float]:
    times = {}
    for threads in THREADS:
        with threadpool_limits(threads):
            times[threads] = best_time(work, repeats)
    return times


def _padded_product(ket: Array, sites: int, bond: int) -> list[Array]:
    """Right-canonical tensors whose bonds hold the complete basis of the nearest sites, at zero weight."""
    rotation = np.array([ket, [-ket[1].conjugate(), ket[0].conjugate()]])
    bits = [min(site, sites - site, bond.bit_length() - 1) for site in range(sites + 1)]
    tensors = []
    for here, there in itertools.pairwise(bits):
        tensor, kept = np.zeros((2**here, 2, 2**there), dtype=complex), max(here - 1, 0)
        for state in range(2**here):
            tensor[state, :, (state % 2**kept) << (there - kept)] = rotation[state >> kept]
        tensors.append(tensor)
    return tensors


def tenpy_tdvp(mpo: list[Array], ket: Array, bond: int, dt: float, steps: int) -> tuple[float, int, list[Array]]:
    """Seconds, threads and final tensors of one-site TDVP, with Lanczos stopped at the amplitude error that we use."""
    import tenpy
    from tenpy.linalg.np_conserved import Array as Tensor

    site = tenpy.SpinHalfSite(conserve=None)
    sites = [site] * len(mpo)
    tensors = [Tensor.from_ndarray_trivial(tensor, labels=["wL", "wR", "p", "p*"]) for tensor in mpo]
    for tensor in tensors:
        tensor.legs = [tensor.legs[0], tensor.legs[1].conj(), site.leg, site.leg.conj()]
    hamiltonian = tenpy.MPO(sites, tensors, IdL=NOT_STARTED, IdR=FINISHED, mps_unit_cell_width=len(sites))
    model = tenpy.MPOModel(tenpy.Chain(len(sites), site, bc="open", bc_MPS="finite"), hamiltonian)

    def evolve(count: int) -> Any:
        padded = _padded_product(ket, len(sites), bond)
        legs = [Tensor.from_ndarray_trivial(tensor, labels=["vL", "p", "vR"]) for tensor in padded]
        for tensor in legs:
            tensor.legs = [tensor.legs[0], site.leg, tensor.legs[2].conj()]
        values = [np.eye(len(tensor))[0] for tensor in padded] + [np.ones(1)]
        state = tenpy.MPS(sites, legs, values, unit_cell_width=len(sites))
        options = {"dt": dt, "N_steps": count, "lanczos_params": {"P_tol": 1e-10}}
        tenpy.SingleSiteTDVPEngine(state, model, options).run()
        return state

    trial = by_threads(lambda: evolve(1))
    threads, final = min(trial, key=trial.__getitem__), []
    with threadpool_limits(threads):
        seconds = best_time(lambda: final.append(evolve(steps)))
    return seconds, threads, [final[0].get_B(k).itranspose(["vL", "p", "vR"]).to_ndarray() for k in range(len(sites))]


def quspin_evolution(matrix: Array, vector: Array, duration: float) -> tuple[dict[int, float], Array]:
    """Seconds by thread count for one forward evolution, not counting its set-up, and the final vector."""
    from quspin.tools.evolution import expm_multiply_parallel

    propagator = expm_multiply_parallel(scipy.sparse.csr_matrix(matrix), a=-1j * duration)
    return by_threads(lambda: propagator.dot(vector), repeats=5), propagator.dot(vector)
