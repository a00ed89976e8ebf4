"""How strongly exp(-iHt)|psi> responds to each coefficient, on a chain small enough to diagonalise."""

import math

import numpy as np
import scipy.sparse

from ...arrays import Array
from ...operators.ansatz import Ansatz
from ...operators.matrices import sparse_rows
from ...operators.states import InitialState
from ...threads import side_by_side
from ..interface import gauss_nodes
from .simulator import ExactSimulator
from .spaces import Sector
from .symmetry import ansatz_symmetries

_BATCH = 8


class StateMetric:
    """2 Re(J^H J), with J the derivative of the evolved state made orthogonal to that state.

    This is the Hessian of -ln F at a perfect fit. J is an integral over time, taken in the frame that rotates with H.
    """

    def __init__(self, ansatz: Ansatz, initial: InitialState) -> None:
        state = ExactSimulator(ansatz.chain).prepare(initial)
        self.ansatz = ansatz
        self.sector = Sector(state.group & ansatz_symmetries(ansatz))
        self.initial = self.sector.restrict(state.full())
        self.generators = _stacked_generators(ansatz, self.sector)
        # A local term links energies that differ by about the width of the spectrum of its own sites.
        self.local_share = min(1.0, (max(len(word.sites) for word in ansatz.words) + 1) / ansatz.chain.length)

    def at(self, coefficients: Array, time: float) -> Array:
        energies, eigenstates = np.linalg.eigh(self.sector.matrix(self.ansatz.at(coefficients)))
        to_eigenbasis = eigenstates.conj()
        start = self.initial @ to_eigenbasis
        count = math.ceil(np.ptp(energies) * self.local_share * time / 3.5) + 2
        times, weights = gauss_nodes(0, time, count)

        def integrate(nodes: Array) -> Array:
            total = np.zeros((self.ansatz.size, len(energies)), dtype=complex)
            for batch in np.array_split(nodes, math.ceil(len(nodes) / _BATCH)):
                phases = np.exp(-1j * np.outer(times[batch], energies))
                images = (self.generators @ (eigenstates @ (phases * start).T)).T
                rotated = (images.reshape(-1, len(energies)) @ to_eigenbasis).reshape(len(batch), *total.shape)
                total += np.einsum("nke,ne->ke", rotated, weights[batch, None] * phases.conj())
            return total

        first, second = np.array_split(np.arange(count), 2)
        jacobian = np.add(*side_by_side(lambda: integrate(first), lambda: integrate(second)))
        parts = (jacobian - np.outer(jacobian @ start.conj(), start)).view(float)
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
