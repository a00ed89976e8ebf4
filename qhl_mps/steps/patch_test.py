"""The test of a step's series, by running the step exactly on small patches.

The series of the whole step cannot just be cut to a patch, as its strings there also stem from rotations outside. So
each patch gets the series of its own rotations, ended at the same order, and both are run on random states.

A patch has fewer strings than the qubits have in the whole graph. So it is used as a gauge: the series itself suggests
a loss for each qubit, and the patch around that qubit says by what factor such a suggestion is off.

    loss of a qubit = suggested for it in the whole * (measured on its patch / suggested on its patch)
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..backends.exact.patch import Patch, PatchWords
from ..backends.exact.patch_runs import evolved, rotate
from ..common.arrays import Array
from ..common.threads import parallel_map
from ..operators.graph import CouplingGraph
from ..operators.pauli import Word
from .commutators import ProductBudget
from .factors import Factor
from .miss import Miss
from .pauli_vector import END, PauliVector, added, joined
from .series import NEGLIGIBLE, Series

_PATCH_QUBITS = 8
_CORE_QUBITS = 6  # of them, for which the patch is the gauge
_AMPLITUDES = 1024  # in all the states of a patch; a loss then scatters by about 4%
_DENSE_ANGLE = 50  # past this sum of angles, diagonalising is quicker than a series in time


class _Cutter:
    """Cuts a sum of strings to patches, at a cost that does not grow with the sum."""

    def __init__(self, vector: PauliVector) -> None:
        self.vector = vector
        self.by_start = np.argsort(vector.starts, kind="stable")
        self.starts = vector.starts[self.by_start]

    def within(self, patch: Patch) -> tuple[Array, PauliVector]:
        """The numbers of the strings that lie in the patch, and those strings in its own numbering."""
        sites, period = np.array(patch.sites), self.vector.period
        in_first_cell = sites % period if period else sites
        begins, ends = np.searchsorted(self.starts, [in_first_cell, in_first_cell + 1])
        numbers = np.concatenate([self.by_start[begin:end] for begin, end in zip(begins, ends, strict=True)])
        codes, shifts = self.vector.codes[numbers], np.repeat(sites - in_first_cell, ends - begins)

        shifted = (codes >> 2) + shifts[:, None]
        places = np.minimum(np.searchsorted(sites, shifted), len(sites) - 1)  # a patch's sites are in rising order
        is_inside = ((sites[places] == shifted) | (codes == END)).all(axis=1)
        local = np.where(codes == END, END, 4 * places + (codes & 3)).astype(np.int32)
        return numbers[is_inside], PauliVector(local[is_inside], self.vector.values[numbers[is_inside]])


class PatchTest:
    """For the series of these factors, with the angles scaled by any factor."""

    def __init__(self, factors: Sequence[Factor], series: Series) -> None:
        self.series = series
        self.cores, patches = _cover(series)
        self.sizes = [len(patch) for patch in patches]
        cutter = _Cutter(joined([factor.exponent for factor in factors]))
        factor_of = np.repeat(np.arange(len(factors)), [len(factor.exponent) for factor in factors])
        self.factors: list[list[Factor]] = []  # on each patch
        for patch in patches:
            numbers, strings = cutter.within(patch)
            present = np.unique(factor_of[numbers])
            self.factors.append([Factor(strings[factor_of[numbers] == k], factors[k].commutes) for k in present])
        self.on_patches = Series(self._side_by_side(), _PATCH_QUBITS * max(1, len(patches)), budget=ProductBudget())

    def _side_by_side(self) -> list[PauliVector]:
        """The layers of one system that holds all the patches, so that one series serves them all."""
        layers: list[list[PauliVector]] = [[PauliVector.of([])] for _ in range(max(map(len, self.factors), default=1))]
        for number, factors in enumerate(self.factors):
            for layer, (exponent, _) in zip(layers, factors, strict=False):
                moved = np.where(exponent.codes == END, END, exponent.codes + 4 * _PATCH_QUBITS * number)
                layer.append(PauliVector(moved.astype(np.int32), exponent.values))
        return [joined(layer) for layer in layers]

    def miss(self, order: int, gauge_order: int, scale: float) -> Miss:
        """Of the series up to `order`. The Trotter error is taken to lie where that up to `gauge_order` does."""
        target = self.on_patches.order(1).times(scale)
        cutters = _Cutter(added([target, self.on_patches.error(order, scale)])), _Cutter(target)

        def losses_on(number: int) -> list[float]:
            size = self.sizes[number]
            patch = Patch(range(_PATCH_QUBITS * number, _PATCH_QUBITS * number + size))
            stepped = _states(size)
            for exponent, commutes in self.factors[number]:
                stepped = _applied(exponent.times(scale), stepped, size, commutes)
            return [_loss(stepped, _applied(cutter.within(patch)[1], _states(size), size)) for cutter in cutters]

        measured = np.array(parallel_map(losses_on, range(len(self.cores)))).reshape(-1, 2).T
        in_whole, on_patches = (_suggested(one, order, gauge_order, scale) for one in (self.series, self.on_patches))
        by_patch = on_patches.reshape(2, -1, _PATCH_QUBITS).sum(axis=2)[:, : len(self.cores)]
        gauges = np.divide(measured, by_patch, out=np.ones_like(measured), where=by_patch > 0)
        for core, gauge in zip(self.cores, gauges.T, strict=True):
            in_whole[:, core] *= gauge[:, None]
        return Miss(*in_whole)


def _suggested(series: Series, order: int, gauge_order: int, scale: float) -> Array:
    """By qubit: the loss of the series, if its orders go on falling as the last two did; and that of the target."""

    def squares(*orders: int) -> Array:
        parts = (scale ** (2 * n) * series.order(n).squares_by_site(series.sites) for n in orders)
        return sum(parts, np.zeros(series.sites))

    error = series.error(gauge_order, scale).squares_by_site(series.sites)
    if order == 1:
        return np.array([error, error])
    latest = squares(*range(max(order - 1, 2), order + 1))
    before = squares(*range(max(order - 3, 2), max(order - 1, 2)))
    following = np.divide(latest**2, np.maximum(before, latest), out=np.zeros(series.sites), where=latest > 0)
    return np.array([following + (10 * NEGLIGIBLE) ** 2 * error, error])  # the dropped products add up to about that


def _cover(series: Series) -> tuple[list[Array], list[Patch]]:
    """Cores that share out the qubits on which the step acts, and a patch around each."""
    strings = added([layer.with_values(abs(layer.values)) for layer in series.layers])
    terms, period = list(zip(strings.words(), strings.values.tolist(), strict=True)), strings.period
    # The infinite chain is laid out far enough for a patch to fit on either side of one cell.
    cells = math.ceil(_PATCH_QUBITS * strings.widths.max(initial=1) / period) if period else 0
    shifts = [cell * period for cell in range(2 * cells + 1)]
    laid_out = (
        (Word(tuple(site + by for site in word.sites), word.letters), size) for by in shifts for word, size in terms
    )
    graph = CouplingGraph(series.sites + shifts[-1] + cells * period, laid_out)

    uncovered = set((np.unique(strings.letters()[2]) + cells * period).tolist())
    core_qubits = _CORE_QUBITS if len(uncovered) > _PATCH_QUBITS else _PATCH_QUBITS
    cores, patches = [], []
    for qubit in sorted(uncovered):
        if qubit in uncovered:
            core = graph.neighbourhood([qubit], core_qubits, among=uncovered)
            uncovered -= set(core)
            cores.append(np.array(core) - cells * period)
            patches.append(Patch(sorted(graph.neighbourhood(core, _PATCH_QUBITS))))
    return cores, patches


@functools.cache
def _states(qubits: int) -> Array:
    """Orthonormal and random, with the legs (row, state). On a few qubits they are complete."""
    shape = 2**qubits, min(2**qubits, _AMPLITUDES >> qubits), 2
    return np.ascontiguousarray(np.linalg.qr(np.random.default_rng(0).normal(size=shape) @ [1, 1j])[0])


def _applied(exponent: PauliVector, states: Array, qubits: int, commutes: bool = False) -> Array:
    """exp(-i exponent) states."""
    letters, angles = exponent.codes & 3, exponent.values
    bits = 1 << np.maximum(qubits - 1 - (exponent.codes >> 2), 0).astype(np.int64)
    flips, signs = (bits * ((letters == 1) | (letters == 2))).sum(axis=1), (bits * (letters >= 2)).sum(axis=1)
    if commutes:
        states = states.copy()
        rotate(states, flips, signs, angles)
        return states
    if abs(angles).sum() < _DENSE_ANGLE:
        return evolved(states, flips, signs, angles, 1.0)
    energies, eigenstates = np.linalg.eigh(PatchWords(np.arange(len(angles)), flips, signs, qubits).matrix(angles))
    return (eigenstates * np.exp(-1j * energies)) @ (eigenstates.conj().T @ states)


def _loss(first: Array, second: Array) -> float:
    """-ln F, from the difference of the states, which keeps its digits however small it is."""
    phase = np.exp(-1j * np.angle(np.vdot(first, second)))
    distance_squared = np.linalg.norm(first - phase * second) ** 2 / first.shape[1]
    return -2 * math.log1p(-min(distance_squared / 2, 1 - 1 / first.size))
