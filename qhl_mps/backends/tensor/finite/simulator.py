"""The MPS backend on open chains and rings.

A ring is held as an open MPS in the folded order 0, L-1, 1, L-2, ..., which keeps every term short.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import quimb.tensor as qtn

from ....arrays import Array
from ....operators.actions import Gate, Layer
from ....operators.ansatz import Hamiltonian, place_terms
from ....operators.chain import Chain
from ....operators.mpo import FINISHED, NOT_STARTED
from ....operators.pauli import PAULI
from ....operators.states import InitialState, ProductState, mps_tensors
from ..environments import Insertions, boundary, extend, flip_chain, squared, transfer
from ..kernels import SiteOperator, sparse_operator
from ..linalg import Accuracy
from ..simulator import TensorSimulator
from .tdvp import FiniteEvolution
from .tebd import Workpiece, from_vector, layer_gates, to_quimb


@dataclass(frozen=True, eq=False)
class FiniteState:
    mps: qtn.MatrixProductState
    centre: int
    discarded: float

    @classmethod
    def of(cls, work: Workpiece) -> "FiniteState":
        return cls(to_quimb([np.ascontiguousarray(tensor) for tensor in work.tensors]), work.centre, work.discarded)

    @functools.cached_property
    def tensors(self) -> list[Array]:
        return mps_tensors(self.mps)

    @property
    def bond(self) -> int:
        return max(map(len, self.tensors))

    def work(self) -> Workpiece:
        return Workpiece(self.tensors, self.centre, self.discarded)


class FiniteSimulator(TensorSimulator[FiniteState]):
    position_of: tuple[int, ...]

    def __init__(self, chain: Chain, accuracy: Accuracy) -> None:
        super().__init__(chain, accuracy)
        sites = range(chain.length)
        self.position_of = tuple(
            min(2 * site, 2 * (chain.length - site) - 1) if chain.periodic else site for site in sites
        )
        self.site_at = np.argsort(self.position_of).tolist()
        self._powers: dict[tuple[Hamiltonian, int], list[SiteOperator]] = {}

    def prepare(self, state: InitialState) -> FiniteState:
        if isinstance(state, ProductState):
            work = Workpiece(state.on(self.chain.length)[self.site_at, None, :, None], 0, 0.0)
        elif state.vector is not None:
            work = from_vector(state.vector, self.site_at)
        else:
            work = Workpiece.from_any_gauge(state.tensors)
            if self.chain.periodic:
                work.reorder(self.position_of, self.accuracy.uncut())
        return FiniteState.of(work)

    def export(self, state: FiniteState) -> qtn.MatrixProductState:
        return state.mps.copy(deep=True)

    def apply_layer(self, state: FiniteState, layer: Layer) -> FiniteState:
        gates = layer_gates(place_terms(self.chain, layer.terms), layer.duration)
        # They commute, so they can be taken in one sweep away from the centre.
        gates.sort(key=lambda gate: min(self.position_of[site] for site in gate.sites))
        return self.apply_gates(state, gates)

    def apply_gates(self, state: FiniteState, gates: Sequence[Gate]) -> FiniteState:
        work, accuracy = state.work(), self.accuracy.uncut()
        for gate in gates:
            work.apply([self.position_of[site] for site in gate.sites], gate.matrix, accuracy)
        return FiniteState.of(work)

    def truncate(self, state: FiniteState) -> FiniteState:
        work = state.work()
        work.truncate(self.accuracy)
        return FiniteState.of(work)

    def _moments(self, state: FiniteState, hamiltonian: Hamiltonian, power: int) -> Array:
        """The expectation of each channel at the end of the MPO of H or of H^2."""
        if (hamiltonian, power) not in self._powers:
            mpo = self._mpo(hamiltonian)
            self._powers[hamiltonian, power] = [sparse_operator(squared(w) if power == 2 else w) for w in mpo]
        environment = boundary(2**power, NOT_STARTED)
        for tensor, operator in zip(state.tensors, self._powers[hamiltonian, power], strict=True):
            environment = extend(environment, tensor, tensor, operator)
        return environment.real.reshape((2,) * power) / environment[0, NOT_STARTED, 0].real

    def energy(self, state: FiniteState, hamiltonian: Hamiltonian) -> float:
        return float(self._moments(state, hamiltonian, 1)[FINISHED]) / self.chain.length

    def variance(self, state: FiniteState, hamiltonian: Hamiltonian) -> float:
        moments = self._moments(state, hamiltonian, 2)
        return float(moments[FINISHED, FINISHED] - moments[FINISHED, NOT_STARTED] ** 2) / self.chain.length

    def magnetization(self, state: FiniteState) -> Array:
        work = state.work()
        density = np.mean([_density(work, [position]) for position in range(self.chain.length)], axis=0)
        return np.einsum("pst,ts->p", PAULI[1:], density).real

    def density_matrix(self, state: FiniteState) -> Array:
        return _density(state.work(), [self.position_of[site] for site in self.chain.middle_sites])

    def loss(self, first: FiniteState, second: FiniteState) -> float:
        # The overlap itself underflows on a long chain, so its logarithm is carried.
        matrix, logarithm = np.ones((1, 1)), 0.0
        for bra, ket in zip(first.tensors, second.tensors, strict=True):
            matrix = transfer(matrix, bra, ket)
            norm = np.linalg.norm(matrix)
            if not norm:
                return math.inf
            matrix, logarithm = matrix / norm, logarithm + math.log(norm)
        return max(0.0, -2 * logarithm / self.chain.length)

    def _start(self, state: FiniteState, mpo: Sequence[Array], pace: float) -> FiniteEvolution:
        work = state.work()
        if state.bond > self.accuracy.max_bond:
            work.truncate(self.accuracy)
        work.move_centre(0)
        evolution = FiniteEvolution([np.ascontiguousarray(tensor) for tensor in work.tensors], mpo, self.accuracy)
        evolution.truncated = work.discarded - state.discarded
        return evolution

    def _finish(self, evolution: FiniteEvolution, start: FiniteState) -> FiniteState:
        centre = (self.chain.length - 1) * (evolution.sweeps % 2)
        return FiniteState(to_quimb(evolution.tensors), centre, start.discarded + evolution.discarded)

    def _derivatives(self, insertions: Insertions, bras: Sequence[Array], kets: Sequence[Array]) -> Array:
        rights = [boundary(1, 0, insertions.dtype)]
        for bra, ket, operator in zip(flip_chain(bras[1:]), flip_chain(kets[1:]), insertions.endings, strict=False):
            rights.append(_rescaled(extend(rights[-1], bra, ket, operator)))
        derivatives = np.zeros(insertions.size, dtype=complex)
        left = boundary(1, 0, insertions.dtype)
        for position, (bra, ket, operator) in enumerate(zip(bras, kets, insertions.beginnings, strict=True)):
            insertions.insert(derivatives, position, left, bra, ket, rights.pop())
            left = _rescaled(extend(left, bra, ket, operator))
        return derivatives


def _rescaled(environment: Array) -> Array:
    return environment * (1 / (np.linalg.norm(environment[:, 0]) or 1.0))


def _density(work: Workpiece, positions: Sequence[int]) -> Array:
    legs = [1 + position - min(positions) for position in positions]
    rows = np.moveaxis(work.window(positions), legs, range(len(legs))).reshape(2 ** len(legs), -1)
    return rows @ rows.conj().T
