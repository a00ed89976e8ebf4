"""The MPS backend on the infinite chain. Every quantity is per site, and `discarded` is per cell."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....common.arrays import Array
from ....common.errors import InputError, warn
from ....operators.actions import Gate, Layer
from ....operators.ansatz import Hamiltonian, place_terms
from ....operators.mpo import FINISHED, NOT_STARTED
from ....operators.pauli import PAULI
from ....operators.states import InitialState, ProductState
from ...interface import Window
from ..environments import Insertions, extend, flip_chain, squared, transfer
from ..kernels import SiteOperator, sparse_operator
from ..simulator import EvolutionPlan, TensorSimulator
from .fixed_points import MOST_ITERATIONS, Report, fixed_point, leading_modulus
from .gauge import Cell, canonical, rotate
from .tdvp import UniformEvolution

_FAINT_LOSS = 0.05


@dataclass(frozen=True, eq=False)
class UniformState:
    cell: Cell
    discarded: float

    @property
    def bond(self) -> int:
        return max(map(len, self.cell.lefts))


class UniformSimulator(TensorSimulator[UniformState]):
    relative_step_noise = 0.05

    def _report(self, problem: str) -> None:
        if problem not in self.failures:
            warn(f"{problem}, so numbers from this state are unreliable; stop earlier, or use a finite chain")
        self.failures.append(problem)

    def prepare(self, state: InitialState) -> UniformState:
        assert isinstance(state, ProductState)
        kets = state.on(self.chain.length)
        return UniformState(Cell(list(kets[:, None, :, None]), [np.ones((1, 1), dtype=complex)] * len(kets)), 0.0)

    def export(self, state: UniformState) -> list[Array]:
        return [tensor.copy() for tensor in state.cell.lefts]

    def apply_layer(self, state: UniformState, layer: Layer) -> UniformState:
        hamiltonian, cell, total = place_terms(self.chain, layer.terms), state.cell, state.discarded
        for word, amplitude in zip(hamiltonian.ansatz.words, hamiltonian.amplitudes, strict=True):
            cell, discarded = rotate(cell, word, amplitude * layer.duration, self.accuracy.uncut(), self._report)
            total += discarded
        return UniformState(cell, total)

    def apply_gates(self, state: UniformState, gates: Sequence[Gate]) -> UniformState:
        raise InputError("single gates have no meaning on the infinite chain")

    def truncate(self, state: UniformState) -> UniformState:
        lefts, bonds = state.cell
        cell, discarded = canonical(lefts, np.eye(len(bonds[0])), bonds[0], self.accuracy, self._report)
        return UniformState(cell, state.discarded + discarded)

    def _weights(self, cell: Cell) -> list[Array]:
        """The right fixed point (bra, ket) on each bond. The Schmidt matrices give it only to the last truncation."""
        flipped = flip_chain(cell.lefts)
        weights = [fixed_point(flipped, flipped, 1e-13, self._report, cell.bonds[0].conj() @ cell.bonds[0].T)]
        for tensor in flipped[:-1]:
            weights.append(transfer(weights[-1], tensor, tensor))
        return [weights[-bond] / np.trace(weights[0]) for bond in range(len(weights))]

    def _slope(self, state: UniformState, mpo: Sequence[Array], channel: int, span: int) -> float:
        """How much a channel's expectation gains per site, far from where the MPO starts."""
        operators, lefts = [sparse_operator(tensor) for tensor in mpo], state.cell.lefts
        weights = self._weights(state.cell)[0]
        environment = _seed(np.eye(len(weights)), len(mpo[0]))
        totals = [0.0, 0.0]
        for cells in range(MOST_ITERATIONS):
            environment = _through(environment, lefts, lefts, operators)
            totals.append(float((environment[:, channel] * weights).sum().real))
            gains = np.diff(totals[-4:])
            if cells * len(mpo) > 2 * span + 2 and np.ptp(gains) < 1e-11 * (1 + abs(totals[-1])):
                break
        else:
            self._report("the sum of energy correlations did not converge")
        return float(gains[-1]) / len(mpo)

    def energy(self, state: UniformState, hamiltonian: Hamiltonian) -> float:
        return self._slope(state, self._mpo(hamiltonian), FINISHED, _span(hamiltonian) // 2) * self.unit

    def variance(self, state: UniformState, hamiltonian: Hamiltonian) -> float:
        energy, mpo = self.energy(state, hamiltonian) / self.unit, self._mpo(hamiltonian)
        for tensor in mpo:
            tensor[NOT_STARTED, FINISHED] -= energy * PAULI[0]
        channel = FINISHED * len(mpo[0]) + FINISHED
        return self._slope(state, [squared(tensor) for tensor in mpo], channel, _span(hamiltonian)) * self.unit**2

    def _density(self, cell: Cell, weights: Sequence[Array], sites: range) -> Array:
        window = functools.reduce(
            lambda a, b: np.tensordot(a, b, 1), (cell.lefts[site % len(weights)] for site in sites)
        )
        window = window.reshape(len(window), -1, window.shape[-1])
        return np.tensordot(window, window.conj() @ weights[sites.stop % len(weights)], ([0, 2], [0, 2]))

    def magnetization(self, state: UniformState) -> Array:
        weights = self._weights(state.cell)
        densities = [self._density(state.cell, weights, range(site, site + 1)) for site in range(len(weights))]
        return np.einsum("pst,ts->p", PAULI[1:], np.mean(densities, axis=0)).real

    def density_matrices(self, state: UniformState, windows: Sequence[Window]) -> Array:
        weights = self._weights(state.cell)
        return np.array([self._density(state.cell, weights, range(window[0], window[-1] + 1)) for window in windows])

    def loss(self, first: UniformState, second: UniformState) -> float:
        # Spare directions can close on themselves. They have no weight, but eigenvalues of their own.
        doubts: list[str] = []
        loss = self._loss(first.cell, second.cell, doubts.append)
        if doubts or self._is_faint(loss):
            return self._loss(self._trimmed(first.cell), self._trimmed(second.cell), self._report)
        return loss

    def _loss(self, first: Cell, second: Cell, report: Report) -> float:
        modulus = leading_modulus(first.lefts, second.lefts, report)
        return max(0.0, -2 * math.log(modulus) / self.chain.length) if modulus else math.inf

    def _is_faint(self, loss: float) -> bool:
        return loss > _FAINT_LOSS

    def _trimmed(self, tensors: Cell) -> Cell:
        lefts, bonds = tensors
        return canonical(lefts, np.eye(len(bonds[0])), bonds[0], self.accuracy.without_noise(), self._report)[0]

    def _start(self, state: UniformState, plan: EvolutionPlan) -> UniformEvolution:
        return UniformEvolution(state.cell, plan.mpo, plan.accuracy, plan.pace, self._report)

    def _finish(self, evolution: UniformEvolution, start: UniformState) -> UniformState:
        return UniformState(evolution.tensors, start.discarded + evolution.discarded)

    def _derivatives(self, insertions: Insertions, bras: Cell, kets: Cell) -> Array:
        tolerance = self.accuracy.krylov_tolerance / 10

        def environments(
            bras: Sequence[Array], kets: Sequence[Array], operators: Sequence[SiteOperator]
        ) -> list[Array]:
            """One before each site. Run in from the fixed point until the longest half of a word has filled."""
            channels = (len(operators[-1].starts) - 1) // 2
            found = [_seed(fixed_point(bras, kets, tolerance, self._report), channels, insertions.dtype)]
            for step in range(len(bras) * math.ceil(insertions.reach / len(bras)) + len(bras) - 1):
                site = step % len(bras)
                found.append(extend(found[-1], bras[site], kets[site], operators[site]))
            return found[-len(bras) :]

        lefts = environments(bras.lefts, kets.lefts, insertions.beginnings)
        rights = environments(flip_chain(bras.lefts), flip_chain(kets.lefts), insertions.endings)
        derivatives = np.zeros(insertions.size, dtype=complex)
        for site, (bra, ket) in enumerate(zip(bras.lefts, kets.lefts, strict=True)):
            insertions.insert(derivatives, site, lefts[site], bra, ket, rights[-1 - site])
        return derivatives


def _span(hamiltonian: Hamiltonian) -> int:
    return max((len(word.sites) for word in hamiltonian.ansatz.words), default=1)


def _seed(matrix: Array, channels: int, dtype: type = complex) -> Array:
    environment: Array = np.zeros((len(matrix), channels, matrix.shape[1]), dtype=dtype)
    environment[:, 0] = matrix
    return environment


def _through(
    environment: Array, bras: Sequence[Array], kets: Sequence[Array], operators: Sequence[SiteOperator]
) -> Array:
    for bra, ket, operator in zip(bras, kets, operators, strict=True):
        environment = extend(environment, bra, ket, operator)
    return environment
