"""The exact backend."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...common import limits
from ...common.arrays import Array
from ...common.errors import InputError
from ...operators.actions import Gate, Layer
from ...operators.ansatz import Ansatz, Hamiltonian, place_terms
from ...operators.basis import Basis
from ...operators.chain import Chain
from ...operators.model import Model
from ...operators.pauli import PAULI
from ...operators.states import InitialState, ProductState
from ..interface import Backend, Cost, Evaluation, Score, Simulator, Window, loss_from_overlap
from .blocks import blocks_of
from .evolution import DENSE_DIMENSION, Propagator, krylov_capacity, propagator_for
from .single_precision import SinglePrecisionPropagator
from .spaces import FullSpace, Group, Space, add_product, as_rows, no_symmetry, space_of, worth_a_sector
from .symmetry import ansatz_symmetries, product_symmetries, vector_symmetries
from .windows import Windows, windows_of

# Outside these values of -ln F, single precision would blur the infidelity or the overlap.
_SINGLE_PRECISION_LOSSES = 1e-6, 8.0


@dataclass(frozen=True, eq=False)
class Statevector:
    group: Group  # symmetries of the state
    vector: Array  # in space_of(group)
    bond: int = 0
    discarded: float = 0.0

    def full(self) -> Array:
        return space_of(self.group).expand(self.vector)

    def within(self, group: Group) -> Array:
        """The vector in the space of a subgroup."""
        return self.vector if group == self.group else space_of(group).restrict(self.full())


@functools.lru_cache(maxsize=16)
def _propagator(space: Space, hamiltonian: Hamiltonian) -> Propagator:
    return propagator_for(space, hamiltonian)


@functools.lru_cache(maxsize=16)
def _block_spectra(hamiltonian: Hamiltonian) -> list[tuple[tuple[int, ...], Array, Array]]:
    blocks = blocks_of(hamiltonian.ansatz)
    matrices = blocks.matrices(blocks.to_table @ hamiltonian.amplitudes)
    return [(sites, *np.linalg.eigh(matrix)) for sites, matrix in zip(blocks.sites, matrices, strict=True)]


def _windows_worth_using(space: Space, ansatz: Ansatz) -> Windows | None:
    return windows_of(space, ansatz) if space.dimension > DENSE_DIMENSION else None


def _run_gates(vector: Array, gates: Sequence[Gate]) -> Array:
    for gate in gates:
        result = np.zeros_like(vector)
        add_product(gate.matrix, gate.sites, vector, result)
        vector = result
    return vector


class _Overlap:
    """Between `final` and the evolved `initial`, in the sector that they share with the ansatz."""

    def __init__(self, ansatz: Ansatz, initial: Statevector, final: Statevector, time: float) -> None:
        self.group = initial.group & final.group & ansatz_symmetries(ansatz)
        self.space, self.time = space_of(self.group), time
        self.start, self.goal = initial.within(self.group), final.within(self.group)

    def evaluate(self, propagator: Propagator) -> Evaluation[Statevector]:
        evolved, derivative = propagator.overlap_derivative(self.start, self.goal, self.time)
        evolved = evolved.astype(complex, copy=False)
        evolved = evolved / np.linalg.norm(evolved)
        overlap = np.vdot(self.goal, evolved)
        with np.errstate(divide="ignore", invalid="ignore"):
            gradient = -2 * (derivative / overlap).real / self.space.sites
        return Evaluation(loss_from_overlap(overlap) / self.space.sites, gradient, Statevector(self.group, evolved))


class ExactSimulator(Simulator[Statevector]):
    """Each operation works in the sector of the symmetries that its state and its operator share."""

    is_exact = True

    def prepare(self, state: InitialState) -> Statevector:
        if isinstance(state, ProductState):
            full = functools.reduce(np.kron, state.on(self.chain.length))
            group = product_symmetries(self.chain, state)
        else:
            full = state.vector if state.vector is not None else _contract(state.tensors, state.site_at)
            group = vector_symmetries(self.chain, full)
        return Statevector(group, space_of(group).restrict(full))

    def export(self, state: Statevector) -> Array:
        return state.full().copy()

    def apply_layer(self, state: Statevector, layer: Layer) -> Statevector:
        hamiltonian = place_terms(self.chain, layer.terms)
        group = state.group & ansatz_symmetries(hamiltonian.ansatz)
        if not isinstance(space_of(group), FullSpace):
            return self.propagate(state, hamiltonian, layer.duration)
        gates = [
            Gate(sites, (states * np.exp(-1j * layer.duration * energies)) @ states.conj().T)
            for sites, energies, states in _block_spectra(hamiltonian)
        ]
        return Statevector(group, _run_gates(state.full(), gates))

    def apply_gates(self, state: Statevector, gates: Sequence[Gate]) -> Statevector:
        return Statevector(no_symmetry(self.chain.length), _run_gates(state.full(), gates))

    def propagate(self, state: Statevector, hamiltonian: Hamiltonian, time: float) -> Statevector:
        group = state.group & ansatz_symmetries(hamiltonian.ansatz)
        vector = _propagator(space_of(group), hamiltonian).evolve(state.within(group), time)
        return Statevector(group, vector / np.linalg.norm(vector))

    def propagate_in_single_precision(self, state: Statevector, hamiltonian: Hamiltonian, time: float) -> Statevector:
        """To about five digits, where that is quicker."""
        group = state.group & ansatz_symmetries(hamiltonian.ansatz)
        space = space_of(group)
        if (windows := _windows_worth_using(space, hamiltonian.ansatz)) is None:
            return self.propagate(state, hamiltonian, time)
        propagator = SinglePrecisionPropagator(space, hamiltonian, windows)
        vector = propagator.evolve(state.within(group), time).astype(complex)
        return Statevector(group, vector / np.linalg.norm(vector))

    def _with_image(self, state: Statevector, hamiltonian: Hamiltonian) -> tuple[Array, Array]:
        group = state.group & ansatz_symmetries(hamiltonian.ansatz)
        vector = state.within(group)
        image = np.empty_like(vector)
        space_of(group).multiplier(hamiltonian)(vector[None], image[None])
        return vector, image

    def energy(self, state: Statevector, hamiltonian: Hamiltonian) -> float:
        return float(np.vdot(*self._with_image(state, hamiltonian)).real) / self.chain.length

    def variance(self, state: Statevector, hamiltonian: Hamiltonian) -> float:
        vector, image = self._with_image(state, hamiltonian)
        return float(np.linalg.norm(image - np.vdot(vector, image) * vector) ** 2) / self.chain.length

    def magnetization(self, state: Statevector) -> Array:
        full = state.full()
        density = np.mean([_density(full, (site,)) for site in range(self.chain.length)], axis=0)
        return np.einsum("pst,ts->p", PAULI[1:], density).real

    def density_matrices(self, state: Statevector, windows: Sequence[Window]) -> Array:
        full = state.full()
        return np.array([_density(full, window) for window in windows])

    def sample(self, state: Statevector, rotations: Array, shots: int, generator: np.random.Generator) -> Array:
        full, drawn = state.full(), []
        for setting in rotations:
            weights = abs(_run_gates(full, [Gate((site,), matrix) for site, matrix in enumerate(setting)])) ** 2
            drawn.append(generator.choice(len(weights), shots, p=weights / weights.sum()))
        return (np.array(drawn)[..., None] >> np.arange(self.chain.length)[::-1] & 1).astype(np.uint8)

    def loss(self, first: Statevector, second: Statevector) -> float:
        group = first.group & second.group
        overlap = complex(np.vdot(first.within(group), second.within(group)))
        return loss_from_overlap(overlap) / self.chain.length

    def objective(
        self, ansatz: Ansatz, initial: Statevector, final: Statevector, time: float
    ) -> Callable[[Array], Evaluation[Statevector]]:
        fit = _Overlap(ansatz, initial, final, time)
        return lambda coefficients: fit.evaluate(propagator_for(fit.space, ansatz.at(coefficients)))

    def single_precision_objective(
        self, ansatz: Ansatz, initial: Statevector, final: Statevector, time: float
    ) -> Callable[[Array], Evaluation[Statevector]]:
        fit = _Overlap(ansatz, initial, final, time)
        windows = _windows_worth_using(fit.space, ansatz)

        def evaluate(coefficients: Array) -> Evaluation[Statevector]:
            nonlocal windows
            if windows is not None:
                found = fit.evaluate(SinglePrecisionPropagator(fit.space, ansatz.at(coefficients), windows))
                if _SINGLE_PRECISION_LOSSES[0] < found.loss * self.chain.length < _SINGLE_PRECISION_LOSSES[1]:
                    return replace(found, is_single_precision=True)
                windows = None  # for the rest of this fit
            return fit.evaluate(propagator_for(fit.space, ansatz.at(coefficients)))

        return evaluate

    def scored_objective(
        self, ansatz: Ansatz, initial: Statevector, time: float, windows: Sequence[Window], score: Score
    ) -> Callable[[Array], Evaluation[Statevector]]:
        group, start = no_symmetry(self.chain.length), initial.full()  # measurements need not have the state's symmetry

        def evaluate(coefficients: Array) -> Evaluation[Statevector]:
            propagator = propagator_for(space_of(group), ansatz.at(coefficients))
            evolved = Statevector(group, propagator.evolve(start, time))
            loss, operators = score(self.density_matrices(evolved, windows))
            # d<O> = 2 Re <bra|d psi>, with the bra (O - <O>) psi.
            bra = np.zeros_like(start)
            for window, operator in zip(windows, operators, strict=True):
                add_product(operator, window, evolved.vector, bra)
            bra -= np.vdot(evolved.vector, bra) * evolved.vector
            if not (norm := np.linalg.norm(bra)):
                return Evaluation(loss, np.zeros(ansatz.size), evolved)
            return Evaluation(loss, 2 * norm * propagator.overlap_derivative(start, bra / norm, time)[1].real, evolved)

        return evaluate


def _density(full: Array, sites: tuple[int, ...]) -> Array:
    rows = as_rows(full, sites)
    return rows @ rows.conj().T


def _contract(tensors: Sequence[Array], site_at: Sequence[int]) -> Array:
    vector = np.ones((1, 1), dtype=complex)
    for tensor in tensors:
        vector = np.tensordot(vector, tensor, 1).reshape(-1, tensor.shape[2])
        norm = np.linalg.norm(vector)
        if not norm:
            raise InputError("state: the MPS has norm zero")
        vector /= norm
    return vector.reshape((2,) * len(tensors)).transpose(np.argsort(site_at)).ravel()


class Exact(Backend):
    """Statevectors, exact to rounding and without a limit in time, on up to 24 sites. It takes no arguments.

    Examples:
        >>> qhl.evolve(qhl.ising(8), qhl.tilted(1.0), qhl.Fixed(0.2), steps=3, backend=qhl.Exact())
        Trajectory(3 steps to t = 0.6 on 8 sites)
    """

    kind: ClassVar[str] = "exact"

    def simulator(self, model: Model, state: InitialState) -> ExactSimulator:
        if model.sites == "inf":
            raise InputError('backend.kind: the infinite chain needs "mps" or "rings"')
        limits.require_at_most("model.sites on the exact backend", model.sites, limits.EXACT_SITES)
        return ExactSimulator(model.chain)

    def cost(self, model: Model, state: InitialState, basis: Basis, time: float) -> Cost:
        return exact_cost(self.simulator(model, state).chain, model, state, basis, time)


def exact_cost(chain: Chain, model: Model, state: InitialState, basis: Basis, time: float) -> Cost:
    sites = chain.length
    period = math.lcm(basis.unit_cell, len(state.kets)) if isinstance(state, ProductState) else sites
    order = (1 + basis.mirror) * sites // period if chain.periodic and sites % period == 0 else 1
    in_sector = worth_a_sector(sites, order)
    dimension = 2**sites // order if in_sector else 2**sites
    elements = dimension * sites * min(2 ** min(basis.support - 1, sites), 4 * len(basis))
    products = 20 + 0.8 * time * sites * sum(abs(coupling) / term.period for term, coupling in model.terms)
    vectors = 3 * min(products, krylov_capacity(dimension)) + 12
    seconds = products * (2e-5 + elements * (0.8e-9 if in_sector else 2e-9))
    return Cost(seconds, 16 * dimension * vectors + 48 * 2**sites + 48 * elements * in_sector)
