"""TDVP on a uniform MPS.

The centre tensors and Schmidt matrices each follow their own effective Hamiltonian. The isometries, and from them
the environments, are functions of those two, so no Schmidt value is ever inverted.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...operators.mpo import FINISHED, NOT_STARTED
from ...threads import stop_if_abandoned
from .environments import as_right, extend, flip, flip_chain, flip_mpo, transfer
from .fixed_points import Report, geometric_sum
from .gauge import Cell, polar, schmidt_form
from .growth import bond_wanted, channel_strengths, widen
from .kernels import NO_OPERATOR, SiteOperator, exponentiate, sparse_operator
from .linalg import Accuracy, svd

_PREDICTOR_SLACK = 5  # errors in an effective Hamiltonian reach the state only times a short step
_STEPS_PER_DT = 14  # makes the midpoint rule about as accurate as a finite chain's sweeps at the same dt
_LEAST_BOND = 16  # at a product state, the complete basis of the four nearest sites


class _Stage(NamedTuple):
    """Part of an MPO tensor: the channels `targets` after `site`, which depend only on `sources` before it."""

    site: int
    sources: Array
    targets: Array
    operator: SiteOperator


class _Side:
    """The environments on one side, for an MPO and isometries that run towards the centre."""

    def __init__(self, mpo: Sequence[Array], start: int, end: int, tolerance: float, report: Report) -> None:
        self.start, self.end, self.tolerance, self.report = start, end, tolerance, report
        self.channels = [len(tensor) for tensor in mpo]
        self.operators = [sparse_operator(tensor) for tensor in mpo]
        repeats = max(self.channels) // len(mpo) + 1  # no word is longer than the number of channels
        self.strengths = channel_strengths(list(mpo) * (repeats + 1), start, end)[: len(mpo)]
        self.guess = np.zeros((1, 1))
        # A word is finite, so the channels can be filled in order, each once. Only the last sums all cells.
        links = [np.abs(tensor).sum(axis=(2, 3)) for tensor in mpo]
        known = [np.isin(np.arange(count), [start, end]) for count in self.channels]
        self.stages: list[_Stage] = []
        while not all(map(np.all, known)):
            for site in range(len(mpo)):
                after = known[(site + 1) % len(mpo)]
                ready = np.flatnonzero(~after & ~links[site][~known[site]].any(axis=0))
                if len(ready):
                    self.stages.append(self._stage(site, mpo[site], ready))
                    after[ready] = True
        self.closings = [self._stage(site, tensor, np.array([end])) for site, tensor in enumerate(mpo)]

    def _stage(self, site: int, tensor: Array, targets: Array) -> _Stage:
        feeds = np.abs(tensor[:, targets]).sum(axis=(1, 2, 3)) > 0
        feeds[self.end] = False
        feeds[self.start] |= not feeds.any()  # the kernels need at least one channel
        return _Stage(site, np.flatnonzero(feeds), targets, sparse_operator(tensor[feeds][:, targets]))

    def environments(self, isometries: Sequence[Array], bond: Array) -> list[Array]:
        """One before each site. `bond` is the Schmidt matrix before the first, with this side's leg first."""
        found = [np.zeros((len(a), count, len(a)), complex) for a, count in zip(isometries, self.channels, strict=True)]
        for environment in found:
            environment[:, self.start] = np.eye(len(environment))

        def run(stage: _Stage) -> Array:
            tensor = isometries[stage.site]
            return extend(found[stage.site].take(stage.sources, axis=1), tensor, tensor, stage.operator)

        for stage in self.stages:
            found[(stage.site + 1) % len(found)][:, stage.targets] = run(stage)
        closed = [run(stage)[:, 0] for stage in self.closings]
        source = closed[0]
        for tensor, term in zip(isometries[1:], closed[1:], strict=True):
            source = transfer(source, tensor, tensor) + term
        start = self.guess if self.guess.shape == source.shape else source
        weights = (bond @ bond.conj().T).conj().T
        total = self.guess = geometric_sum(source, isometries, weights, start, self.tolerance, self.report)
        for site, environment in enumerate(found):
            environment[:, self.end] = total
            if site + 1 < len(found):
                total = transfer(total, isometries[site], isometries[site]) + closed[site]
        return found


class UniformEvolution:
    def __init__(self, cell: Cell, mpo: Sequence[Array], accuracy: Accuracy, pace: float, report: Report) -> None:
        self.accuracy, self.count = accuracy, len(mpo)
        self.longest_step = min(accuracy.dt / _STEPS_PER_DT, pace / 3)
        tolerance = _PREDICTOR_SLACK * accuracy.krylov_tolerance
        self.left = _Side(mpo, NOT_STARTED, FINISHED, tolerance, report)
        self.right = _Side(flip_mpo(mpo), FINISHED, NOT_STARTED, tolerance, report)
        identity = np.eye(len(cell.bonds[0]))
        centres, bonds, self.truncated = schmidt_form(
            cell.lefts, identity, cell.bonds[0], accuracy._replace(cutoff=0), report
        )
        self.crowded = 0.0
        self.least_bond = max(_LEAST_BOND, max(self.left.channels) // 2)
        # The unknowns: the centre tensors, then the Schmidt matrices shaped (left, 1, right).
        self.unknowns = [*centres, *(bond[:, None] for bond in bonds)]
        self.lefts, self.rights = ([0 * centre for centre in centres] for _ in range(2))
        self._linearise(self.unknowns)

    @property
    def tensors(self) -> Cell:
        return Cell(self.lefts, [bond[:, 0] for bond in self.unknowns[self.count :]])

    @property
    def discarded(self) -> float:
        return self.truncated + self.crowded

    def _isometries(self, unknowns: Sequence[Array]) -> None:
        """Directions with less weight than the error of a step would jump about, so they lean on the old isometry."""
        count, nudge = self.count, 0.05 * self.longest_step**2
        turns = [polar(bond[:, 0]) for bond in unknowns[count:]]
        lefts, rights = [], []
        for site, centre in enumerate(unknowns[:count]):
            turn, width = turns[(site + 1) % count], centre.shape[2]
            matrix = centre.reshape(-1, width) @ turn.conj().T + nudge * self.lefts[site].reshape(-1, width)
            lefts.append(polar(matrix).reshape(centre.shape))
            matrix = turns[site].conj().T @ centre.reshape(len(centre), -1) + nudge * self.rights[site].reshape(
                len(centre), -1
            )
            rights.append(polar(matrix).reshape(centre.shape))
        self.lefts, self.rights = lefts, rights

    def _surroundings(self, bond: Array) -> None:
        count = self.count
        self.before = self.left.environments(self.lefts, bond)
        flipped = self.right.environments(flip_chain(self.rights), bond.T)
        self.after = [flipped[-position] for position in range(count)]  # by bond, as on the flipped chain
        rights = [as_right(environment) for environment in self.after]
        self.effective = [
            *((self.before[site], self.left.operators[site], rights[(site + 1) % count]) for site in range(count)),
            *((self.before[position], NO_OPERATOR, rights[position]) for position in range(count)),
        ]

    def _linearise(self, unknowns: Sequence[Array]) -> None:
        """Set the isometries and effective Hamiltonians for these unknowns."""
        stop_if_abandoned()
        self._isometries(unknowns)
        bond = unknowns[self.count][:, 0]
        self._surroundings(bond / np.linalg.norm(bond))

    def _flow(self, time: float, tolerance: float) -> list[Array]:
        pairs = zip(self.effective, self.unknowns, strict=True)
        return [exponentiate(*effective, unknown, time, tolerance) for effective, unknown in pairs]

    def advance(self, time: float) -> None:
        """The exponential midpoint rule. Each midpoint is predicted with the Hamiltonians of the one before.

        Runge-Kutta and extrapolation are no help here: a sum of states has spurious small Schmidt values, whose
        directions can close on themselves and make the transfer matrix degenerate.
        """
        self._resize()
        steps, tolerance = math.ceil(abs(time) / self.longest_step), self.accuracy.krylov_tolerance
        for _ in range(steps):
            self._linearise(self._flow(time / steps / 2, _PREDICTOR_SLACK * tolerance))
            self.unknowns = [unknown / np.linalg.norm(unknown) for unknown in self._flow(time / steps, tolerance)]
        self._isometries(self.unknowns)

    def _resize(self) -> None:
        """Bring each bond near the size that its Schmidt values ask for. Small changes are not worth their cost."""
        crowded, sizes = 0.0, []
        for position in range(self.count):
            left, values, right = svd(self.unknowns[self.count + position][:, 0])
            wanted = max(bond_wanted(values, self.accuracy.cutoff), self.least_bond)
            size = min(wanted, self.accuracy.max_bond)
            sizes.append(size)
            if size < wanted and size <= len(values):
                crowded += float(values[size - 1] ** 2)
            if len(values) > min(size + 2, self.accuracy.max_bond):
                self.truncated += float(values[size:] @ values[size:])
                self._change_basis(position, left[:, :size], right[:size])
                self._linearise(self.unknowns)
        self.crowded = max(self.crowded, crowded)
        while sum(self._widen(position, size) for position, size in enumerate(sizes)):
            pass

    def _change_basis(self, position: int, left: Array, right: Array) -> None:
        """Project the states left of a bond on the columns of `left`, and those right of it on the rows of `right`."""
        unknowns, before, bond = self.unknowns, (position - 1) % self.count, self.count + position
        self.lefts, self.rights = list(self.lefts), list(self.rights)
        unknowns[bond] = (left.conj().T @ unknowns[bond][:, 0] @ right.conj().T)[:, None]
        for tensors, entering, leaving in (
            (unknowns, left.conj().T, right.conj().T),
            (self.lefts, left.conj().T, left),
            (self.rights, right, right.conj().T),
        ):
            tensors[position] = np.tensordot(entering, tensors[position], 1)
            tensors[before] = tensors[before] @ leaving

    def _widen(self, position: int, size: int) -> bool:
        """Add directions of no weight to a bond. One call can at most double it."""
        count, before = self.count, (position - 1) % self.count
        ending, starting = self.lefts[before], flip(self.rights[position])
        old, size = ending.shape[2], min(size, 2 * len(ending), 2 * len(starting))
        if size <= old:
            return False
        mirror = count - 1 - position
        left = widen(
            ending.reshape(-1, old),
            size,
            self.before[before],
            self.unknowns[before],
            self.left.operators[before],
            self.left.strengths[before],
        )
        right = widen(
            starting.reshape(-1, old),
            size,
            self.after[(position + 1) % count],
            flip(self.unknowns[position]),
            self.right.operators[mirror],
            self.right.strengths[mirror],
        )
        self._change_basis(position, np.eye(old, size), np.eye(size, old))
        self.lefts[before][: len(ending)] = left.reshape(len(ending), 2, size)
        self.rights[position][..., : len(starting)] = flip(right.reshape(len(starting), 2, size))
        self._surroundings(self.unknowns[count][:, 0])
        return True
