"""How strongly exp(-iHt)|psi> responds to each coefficient, on a chain small enough to diagonalise."""

import numpy as np

from ...common.arrays import Array
from ...operators.ansatz import Ansatz
from ...operators.states import InitialState
from .simulator import ExactSimulator
from .spaces import Sector
from .symmetry import ansatz_symmetries


def time_integrals(energies: Array, time: float) -> Array:
    """The integral of exp(i (E_a - E_b) s) from 0 to `time`, with legs (a, b)."""
    angles = np.subtract.outer(energies, energies) * time / 2
    return time * np.exp(1j * angles) * np.sinc(angles / np.pi)


class StateMetric:
    """2 Re(J^H J), with J the derivative of the evolved state made orthogonal to that state.

    This is the Hessian of -ln F at a perfect fit.
    """

    def __init__(self, ansatz: Ansatz, initial: InitialState) -> None:
        state = ExactSimulator(ansatz.chain).prepare(initial)
        self.ansatz = ansatz
        self.sector = Sector(state.group & ansatz_symmetries(ansatz))
        self.initial = self.sector.restrict(state.full())

    def at(self, coefficients: Array, time: float) -> Array:
        energies, eigenstates = np.linalg.eigh(self.sector.matrix(self.ansatz.at(coefficients)))
        start = self.initial @ eigenstates.conj()
        # Up to phases, J[k, a] = sum_b <a|O_k|b> start[b] * integral of exp(i (E_a - E_b) s) from 0 to t.
        integrals = time_integrals(energies, time)
        jacobian = self.sector.each_transition(self.ansatz, eigenstates.T, (integrals * start) @ eigenstates.T)
        parts = (jacobian - np.outer(jacobian @ start.conj(), start)).view(float)
        return 2 * parts @ parts.T
