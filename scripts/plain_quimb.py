"""The whole method in plain quimb, jax and optax. Read this first; it uses nothing of the package.

A Trotter circuit takes psi to phi. We look for the coefficients C of H = sum_k C_k O_k that minimise

    loss(C) = -ln |<phi| exp(-i t H) |psi>|^2 / sites,

and jax differentiates every gate of that evolution. Run it with `.venv/bin/python scripts/plain_quimb.py`.
"""

from typing import Any

import jax
import numpy as np
import optax
import quimb
import quimb.tensor as qtn
from autoray import do

TARGET = {"X": -1.7, "ZZ": -1.0, "Z": 0.5}
TERMS = ["X", "ZZ", "Z", "YY", "XZ", "ZX", "ZXZ"]  # each is summed along an open chain
TILT = np.pi / 3
TAU, STEPS = 0.2, 5

# Five second-order steps of these lengths make one of fourth order (Suzuki's formula).
SHARE = 1 / (4 - 4 ** (1 / 3))
FOURTH_ORDER = [SHARE, SHARE, 1 - 4 * SHARE, SHARE, SHARE]


def pauli_string(letters: str) -> np.ndarray:
    return np.asarray(quimb.kron(*map(quimb.pauli, letters)))


def as_state(vector: Any) -> qtn.TensorNetwork:
    """One tensor with a leg for each site, into which every gate is contracted.

    An MPS is split by an SVD after each gate. Its shapes then change, so that jax cannot compile one loop, and the
    SVD has no derivative where singular values vanish. So this script pays for all 2^sites amplitudes.
    """
    return qtn.Dense1D(vector)


def as_vector(state: qtn.TensorNetwork) -> Any:
    return do("reshape", state.to_dense(), (-1,))


def initial_state(sites: int) -> qtn.TensorNetwork:
    spin = np.array([-np.sin(TILT), np.cos(TILT)], dtype=complex)
    return as_state(qtn.MPS_product_state([spin] * sites).to_dense())


def trotter_circuit(state: qtn.TensorNetwork) -> qtn.TensorNetwork:
    """Each step is half of the field X, then ZZ and Z, and then the other half."""
    for letters, duration in [("X", TAU / 2), ("ZZ", TAU), ("Z", TAU), ("X", TAU / 2)] * STEPS:
        gate = quimb.expm(-1j * duration * TARGET[letters] * pauli_string(letters))
        for site in range(state.nsites - len(letters) + 1):
            state = state.gate(gate, range(site, site + len(letters)), contract=True)
    return state


def local_hamiltonian(coefficients: Any, width: int) -> Any:
    """The terms that begin at one site, as a matrix on `width` sites. Near the chain's end only the short ones fit."""
    return sum(
        coefficients[k] * pauli_string(letters.ljust(width, "I"))
        for k, letters in enumerate(TERMS)
        if len(letters) <= width
    )


def evolve(start: qtn.TensorNetwork, coefficients: Any, time: float, slices: int) -> qtn.TensorNetwork:
    """exp(-i time H) on the state, in slices so thin that their own Trotter error does not matter."""
    sites, widest = start.nsites, max(map(len, TERMS))
    windows = [range(site, min(site + widest, sites)) for site in range(sites)]
    hamiltonians = {width: local_hamiltonian(coefficients, width) for width in range(1, widest + 1)}

    @jax.checkpoint  # the gradient computes these states again, and so need not store one for every gate
    def there_and_back(vector: Any, duration: Any) -> tuple[Any, None]:
        gates = {width: do("scipy.linalg.expm", -0.5j * duration * local) for width, local in hamiltonians.items()}
        state = as_state(vector)
        for window in windows + windows[::-1]:
            state = state.gate(gates[len(window)], window, contract=True)
        return as_vector(state), None

    durations = np.tile(FOURTH_ORDER, slices) * time / slices
    vector, _ = jax.lax.scan(there_and_back, as_vector(start), durations)  # a loop whose body is compiled once
    return as_state(vector)


def make_optimizer(sites: int, slices: int = 10) -> qtn.TNOptimizer:
    """quimb's optimiser over one small tensor, the coefficients. They start at the target's."""
    psi = initial_state(sites)
    phi = trotter_circuit(psi)

    def loss(network: qtn.TensorNetwork) -> Any:
        overlap = phi.H @ evolve(psi, network["C"].data, TAU * STEPS, slices)
        return -do("log", do("abs", overlap) ** 2) / sites

    coefficients = qtn.Tensor(np.array([TARGET.get(letters, 0.0) for letters in TERMS]), inds=["term"], tags="C")
    return qtn.TNOptimizer(qtn.TensorNetwork([coefficients]), loss, autodiff_backend="jax", progbar=False)


def fit(sites: int, iterations: int = 300) -> tuple[np.ndarray, list[float]]:
    """The coefficients that Adam finds, and the loss on the way."""
    optimizer = make_optimizer(sites)
    coefficients = optimizer.get_tn_opt()["C"].data
    adam = optax.adam(optax.cosine_decay_schedule(0.02, iterations))
    memory = adam.init(coefficients)
    for _ in range(iterations):
        _, gradient = optimizer.vectorized_value_and_grad(coefficients)
        change, memory = adam.update(gradient, memory)
        coefficients = optax.apply_updates(coefficients, change)
    return np.asarray(coefficients), optimizer.losses


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    learned, losses = fit(sites=8)
    print(f"The loss fell from {losses[0]:.1e} to {losses[-1]:.1e}.\nterm   target  learned")
    for letters, coefficient in zip(TERMS, learned, strict=True):
        print(f"{letters:4} {TARGET.get(letters, 0.0):8.4f} {coefficient:8.4f}")
