"""-ln F of a list of steps by SciPy's sparse matrices, written apart from the package."""

import functools

import numpy as np
import scipy.sparse
from dense import PAULIS
from scipy.sparse.linalg import expm_multiply

from qhl_mps.forecasting.formula import TrotterStep
from qhl_mps.operators.actions import Rotation
from qhl_mps.operators.pauli import word_on


@functools.cache
def matrix(word, qubits):
    letter_at = dict(zip(*word, strict=True))
    factors = (scipy.sparse.csr_array(PAULIS[letter_at.get(qubit, "I")]) for qubit in range(qubits))
    return functools.reduce(functools.partial(scipy.sparse.kron, format="csr"), factors)


def losses(steps, qubits, states):
    """After each step: -ln |mean overlap|^2 over the columns of `states`."""
    circuit = exact = states.reshape(2**qubits, -1).astype(complex)
    found = []
    for step in steps:
        for word, angle in step.rotations:
            circuit = np.cos(angle) * circuit - 1j * np.sin(angle) * (matrix(word, qubits) @ circuit)
        hamiltonian = sum(coupling * matrix(word, qubits) for word, coupling in step.target.items())
        exact = expm_multiply(-1j * step.duration * hamiltonian, exact)
        found.append(-np.log(abs(np.vdot(exact, circuit) / circuit.shape[1]) ** 2))
    return np.array(found)


def product(kets):
    return functools.reduce(np.kron, kets)


def layer(letters, places, strengths):
    places = [(place,) if isinstance(place, int) else place for place in places]
    strengths = np.broadcast_to(strengths, len(places)).tolist()
    return {word_on(place, letters): strength for place, strength in zip(places, strengths, strict=True)}


def line(qubits):
    return [(qubit, qubit + 1) for qubit in range(qubits - 1)]


def step_of(layers, tau, order=2):
    shares = [(one, 1.0) for one in layers] if order == 1 else [(one, 0.5) for one in (*layers, *layers[::-1])]
    rotations = [Rotation(word, share * tau * coupling) for one, share in shares for word, coupling in one.items()]
    return TrotterStep(rotations, {word: coupling for one in layers for word, coupling in one.items()}, tau)
