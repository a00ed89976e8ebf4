"""The MPS backend on open chains and rings.

A ring is held as an open MPS in the folded order 0, L-1, 1, L-2, ..., which keeps every term short.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ....common.arrays import Array
from ....operators.actions import Gate, Layer
from ....operators.ansatz import Ansatz, Hamiltonian, place_terms
from ....operators.chain import Chain
from ....operators.mpo import FINISHED, NOT_STARTED
from ....operators.pauli import PAULI
from ....operators.states import FOLDED_TAG, InitialState, ProductState, folded_order
from ...interface import Evaluation, Score, Window
from ..accuracy import Accuracy
from ..environments import Insertions, boundary, extend, flip_chain, squared, transfer
from ..kernels import SiteOperator, sparse_operator
from ..simulator import EvolutionPlan, TensorSimulator
from .measuring import density_matrix, nudges, sample
from .tdvp import FiniteEvolution
from .tebd import Workpiece, from_vector, layer_gates, to_quimb

if TYPE_CHECKING:
    import quimb.tensor as qtn

_FAINT_TOTAL_LOSS = 8.0  # an overlap of 0.02, which magnifies the noise fifty times


@dataclass(frozen=True, eq=False)
class FiniteState:
    tensors: Sequence[Array]  # left-canonical before the centre, and right-canonical after it
    centre: int
    discarded: float

    @classmethod
    def of(cls, work: Workpiece) -> "FiniteState":
        return cls([np.ascontiguousarray(tensor) for tensor in work.tensors], work.centre, work.discarded)

    @property
    def bond(self) -> int:
        return max(map(len, self.tensors))

    def work(self) -> Workpiece:
        return Workpiece(self.tensors, self.centre, self.discarded)


class FiniteSimulator(TensorSimulator[FiniteState]):
    position_of: tuple[int, ...]

    def __init__(self, chain: Chain, accuracy: Accuracy, unit: float) -> None:
        super().__init__(chain, accuracy, unit)
        self.site_at = list(folded_order(chain.length) if chain.periodic else range(chain.length))
        self.position_of = tuple(np.argsort(self.site_at).tolist())
        if chain.length // 2 <= math.log2(4 * accuracy.max_bond):  # nearly complete bonds leave no error of the steps
            self.relative_step_noise = 0.0
        self._powers: dict[tuple[Hamiltonian, int], list[SiteOperator]] = {}

    def prepare(self, state: InitialState) -> FiniteState:
        if isinstance(state, ProductState):
            work = Workpiece(state.on(self.chain.length)[self.site_at, None, :, None], 0, 0.0)
        elif state.vector is not None:
            work = from_vector(state.vector, self.site_at)
        else:
            work = Workpiece.from_any_gauge(state.tensors)
            work.reorder([self.position_of[site] for site in state.site_at], self.accuracy.uncut())
        return FiniteState.of(work)

    def export(self, state: FiniteState) -> "qtn.MatrixProductState":
        mps = to_quimb([tensor.copy() for tensor in state.tensors])
        if self.chain.periodic:
            mps.add_tag(FOLDED_TAG)
        return mps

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
        return float(self._moments(state, hamiltonian, 1)[FINISHED]) * self.unit / self.chain.length

    def variance(self, state: FiniteState, hamiltonian: Hamiltonian) -> float:
        moments = self._moments(state, hamiltonian, 2)
        spread = float(moments[FINISHED, FINISHED] - moments[FINISHED, NOT_STARTED] ** 2)
        return spread * self.unit**2 / self.chain.length

    def magnetization(self, state: FiniteState) -> Array:
        density = self.density_matrices(state, [(site,) for site in self.site_at]).mean(axis=0)
        return np.einsum("pst,ts->p", PAULI[1:], density).real

    def _by_position(self, windows: Sequence[Window]) -> list[tuple[int, list[int]]]:
        """Each window's number and positions in the MPS, in the order in which one sweep meets them."""
        numbered = enumerate([self.position_of[site] for site in window] for window in windows)
        return sorted(numbered, key=lambda entry: min(entry[1]))

    def density_matrices(self, state: FiniteState, windows: Sequence[Window]) -> Array:
        work = state.work()
        found = {number: density_matrix(work, positions) for number, positions in self._by_position(windows)}
        return np.array([found[number] for number in range(len(windows))])

    def sample(self, state: FiniteState, rotations: Array, shots: int, generator: np.random.Generator) -> Array:
        return sample(state.work(), rotations[:, self.site_at], shots, generator)[..., self.position_of]

    def loss(self, first: FiniteState, second: FiniteState) -> float:
        loss = _minus_log_fidelity(first.tensors, second.tensors) / self.chain.length
        if not self._is_faint(loss):
            return loss
        return _minus_log_fidelity(self._trimmed(first.tensors), self._trimmed(second.tensors)) / self.chain.length

    def _is_faint(self, loss: float) -> bool:
        return loss * self.chain.length > _FAINT_TOTAL_LOSS

    def _trimmed(self, tensors: Sequence[Array]) -> list[Array]:
        work = Workpiece.from_any_gauge(tensors)
        work.truncate(self.accuracy.without_noise())
        return [np.ascontiguousarray(tensor) for tensor in work.tensors]

    def scored_objective(
        self, ansatz: Ansatz, initial: FiniteState, time: float, windows: Sequence[Window], score: Score
    ) -> Callable[[Array], Evaluation[FiniteState]]:
        layout = self._layout(ansatz)

        def evaluate(entries: Array) -> Evaluation[FiniteState]:
            plan = self._plan(layout, entries, time)
            kets = self._walk_forward(plan, initial)
            densities = self.density_matrices(kets.evolved, windows)
            loss, operators = score(densities)
            # With the bra (1 + eps (O - <O>)) psi, the real part of d ln <bra|psi> is eps d<O> / 2.
            eps, factors = nudges(densities, operators)
            gates = [Gate(windows[number], factors[number]) for number, _ in self._by_position(windows)]
            work = self.apply_gates(kets.evolved, gates).work()
            bra = self.truncate(FiniteState.of(Workpiece.from_any_gauge(work.tensors)))
            derivatives = self._log_derivatives(plan, self._walk_back(plan, bra), kets, trim=False)
            return Evaluation(loss, 2 * derivatives.real / eps, kets.evolved)

        return self._differentiated(ansatz, layout, evaluate)

    def _start(self, state: FiniteState, plan: EvolutionPlan) -> FiniteEvolution:
        work = state.work()
        if state.bond > self.accuracy.max_bond:
            work.truncate(self.accuracy)
        work.move_centre(0)
        tensors = [np.ascontiguousarray(tensor) for tensor in work.tensors]
        return FiniteEvolution(tensors, plan.mpo, plan.accuracy, plan.pace, work.discarded - state.discarded)

    def _finish(self, evolution: FiniteEvolution, start: FiniteState) -> FiniteState:
        centre = (self.chain.length - 1) * (evolution.sweeps % 2)
        return FiniteState(evolution.tensors, centre, start.discarded + evolution.discarded)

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


def _minus_log_fidelity(bras: Sequence[Array], kets: Sequence[Array]) -> float:
    """The overlap itself underflows on a long chain, so its logarithm is carried."""
    matrix, logarithm = np.ones((1, 1)), 0.0
    for bra, ket in zip(bras, kets, strict=True):
        matrix = transfer(matrix, bra, ket)
        norm = np.linalg.norm(matrix)
        if not norm:
            return math.inf
        matrix, logarithm = matrix / norm, logarithm + math.log(norm)
    return max(0.0, -2 * logarithm)
