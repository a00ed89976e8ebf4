"""How strongly exp(-iHt)|psi> responds to each coefficient, on a chain small enough to diagonalise."""

import math

import numpy as np
import scipy.linalg
import scipy.sparse

from ...arrays import Array
from ...operators.ansatz import Ansatz
from ...operators.matrices import sparse_rows
from ...operators.states import InitialState
from ..interface import gauss_nodes
from .simulator import ExactSimulator
from .spaces import Sector
from .symmetry import ansatz_symmetries


class StateMetric:
    """2 Re(J^H J), with J the derivative of the evolved state made orthogonal to that state.

    This is the Hessian of -ln F at a perfect fit. In the frame that rotates with H, J is an integral over time,
    so each call to `advance` adds only the new stretch.
    """

    def __init__(self, ansatz: Ansatz, coefficients: Array, initial: InitialState) -> None:
        state = ExactSimulator(ansatz.chain).prepare(initial)
        sector = Sector(state.group & ansatz_symmetries(ansatz))
        self.energies, self.eigenstates = scipy.linalg.eigh(sector.matrix(ansatz.at(coefficients)))
        self.start = self.eigenstates.conj().T @ sector.restrict(state.full())
        self.generators = _stacked_generators(ansatz, sector)
        self.jacobian = np.zeros((ansatz.size, sector.dimension), dtype=complex)
        self.time = 0.0
        # A local term links energies that differ by about the width of the spectrum of its own sites.
        longest = max(len(word.sites) for word in ansatz.words)
        self.frequency = np.ptp(self.energies) * min(1.0, (longest + 1) / ansatz.chain.length)

    def advance(self, time: float) -> None:
        count = math.ceil(self.frequency * (time - self.time) / 3 + 0.7)
        to_eigenbasis = self.eigenstates.conj()
        for now, weight in zip(*gauss_nodes(self.time, time, count), strict=True):
            phases = np.exp(-1j * now * self.energies)
            images = self.generators @ (self.eigenstates @ (phases * self.start))
            self.jacobian += (images.reshape(self.jacobian.shape) @ to_eigenbasis) * (weight * phases.conj())
        self.time = time

    def matrix(self) -> Array:
        parts = (self.jacobian - np.outer(self.jacobian @ self.start.conj(), self.start)).view(float)
        return 2 * parts @ parts.T


def _stacked_generators(ansatz: Ansatz, sector: Sector) -> scipy.sparse.csr_array:
    full = np.arange(len(sector.orbit))
    expand = scipy.sparse.csr_array((1 / sector.roots[sector.orbit], (full, sector.orbit)))
    scale = scipy.sparse.diags_array(sector.roots)
    by_generator = ansatz.mixing.tocsc()
    matrices = []
    for first, last in zip(by_generator.indptr[:-1], by_generator.indptr[1:], strict=True):
        words = [ansatz.words[index] for index in by_generator.indices[first:last]]
        rows = sparse_rows(words, by_generator.data[first:last], sector.sites, sector.representatives)
        matrices.append(scale @ rows @ expand)
    return scipy.sparse.vstack(matrices, format="csr")
