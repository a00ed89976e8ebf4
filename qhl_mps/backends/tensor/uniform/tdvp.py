"""TDVP on a uniform MPS.

The unknowns are a centre tensor AC on each site of the cell, and a Schmidt matrix C on the bond before it:

    ... - AL - AL - AC - AR - AR - ...        with AC = AL C = C AR.

Each follows its own effective Hamiltonian, i dAC/dt = H_AC AC and i dC/dt = H_C C. The isometries AL and AR, and from
them the environments, are functions of the unknowns, found by polar decompositions. So no Schmidt value is inverted.
"""

import math
from collections.abc import Sequence
from itertools import starmap
from typing import NamedTuple

import numpy as np

from ....common.arrays import Array
from ....common.threads import stop_if_abandoned
from ....operators.mpo import FINISHED, NOT_STARTED
from ..accuracy import Accuracy
from ..environments import as_right, flip, flip_chain, flip_mpo
from ..growth import bond_wanted, excitation, widen
from ..kernels import LocalHamiltonian
from ..linalg import rank_needed, svd
from ..pacing import midpoint_step
from .environments import HalfChain
from .fixed_points import Report
from .gauge import Cell, full_rank_polar, polar, schmidt_form

_PREDICTOR_SLACK = 5  # errors in an effective Hamiltonian reach the state only times a short step
_LEAST_BOND = 16  # at a product state, the complete basis of the four nearest sites


class _Surroundings(NamedTuple):
    """What the unknowns feel of the rest of the chain."""

    before: list[Array]  # the left environment of each bond
    after: list[Array]  # its right environment, as the left one of the flipped chain
    effective: list[LocalHamiltonian]  # one for each unknown


class UniformEvolution:
    def __init__(self, cell: Cell, mpo: Sequence[Array], accuracy: Accuracy, pace: float, report: Report) -> None:
        self.accuracy, self.count = accuracy, len(mpo)
        self.longest_step = midpoint_step(accuracy.step_share * accuracy.dt, pace)
        tolerance = _PREDICTOR_SLACK * accuracy.krylov_tolerance
        self.left = HalfChain(mpo, NOT_STARTED, FINISHED, tolerance, accuracy.dtype, report)
        self.right = HalfChain(flip_mpo(mpo), FINISHED, NOT_STARTED, tolerance, accuracy.dtype, report)
        identity = np.eye(len(cell.bonds[0]))
        centres, bonds, self.truncated = schmidt_form(
            cell.lefts, identity, cell.bonds[0], accuracy._replace(cutoff=0), report
        )
        self.crowded = 0.0
        self.least_bond = max(_LEAST_BOND, max(self.left.channels) // 2)
        # The unknowns: the centre tensors, then the Schmidt matrices shaped (left, 1, right).
        self.unknowns = [*centres, *(bond[:, None] for bond in bonds)]
        self.lefts = [0 * centre for centre in centres]
        self.rights = [0 * centre for centre in centres]
        self._update_isometries(self.unknowns)
        self.surroundings = self._surroundings(_unit_bond(self.unknowns))

    @property
    def tensors(self) -> Cell:
        return Cell(self.lefts, [bond[:, 0] for bond in self.unknowns[self.count :]])

    @property
    def discarded(self) -> float:
        return self.truncated + self.crowded

    def _update_isometries(self, unknowns: Sequence[Array]) -> None:
        """Directions with less weight than the error of a step would jump about, so they lean on the old isometry."""
        count, nudge = self.count, 0.05 * self.longest_step**2
        turns = [polar(bond[:, 0]) for bond in unknowns[count:]]
        lefts, rights = [], []
        for site, centre in enumerate(unknowns[:count]):
            leftward = np.tensordot(centre, turns[(site + 1) % count].conj().T, 1) + nudge * self.lefts[site]
            rightward = np.tensordot(turns[site].conj().T, centre, 1) + nudge * self.rights[site]
            lefts.append(full_rank_polar(leftward.reshape(2 * len(centre), -1)).reshape(centre.shape))
            rights.append(full_rank_polar(rightward.reshape(len(centre), -1).T).T.reshape(centre.shape))
        self.lefts, self.rights = lefts, rights

    def _surroundings(self, bond: Array) -> _Surroundings:
        """For the present isometries, and this Schmidt matrix before the first site."""
        before = self.left.environments(self.lefts, bond)
        flipped = self.right.environments(flip_chain(self.rights), bond.T)
        after = [flipped[-position] for position in range(self.count)]
        rights = [as_right(environment) for environment in after]
        on_sites = zip(before, self.left.operators, rights[1:] + rights[:1], strict=True)
        on_bonds = zip(before, rights, strict=True)
        effective = [*starmap(LocalHamiltonian, on_sites), *starmap(LocalHamiltonian.on_bond, on_bonds)]
        return _Surroundings(before, after, effective)

    def _linearise(self, unknowns: Sequence[Array]) -> None:
        """Set the isometries and effective Hamiltonians for these unknowns."""
        stop_if_abandoned()
        self._update_isometries(unknowns)
        self.surroundings = self._surroundings(_unit_bond(unknowns))

    def _predict(self, time: float) -> list[Array]:
        """Roughly the unknowns after `time`."""
        tolerance = _PREDICTOR_SLACK**2 * self.accuracy.krylov_tolerance
        pairs = zip(self.surroundings.effective, self.unknowns, strict=True)
        moved = [hamiltonian.evolve(unknown, time, tolerance) for hamiltonian, unknown in pairs]
        return [unknown / np.linalg.norm(unknown) for unknown in moved]

    def _step(self, time: float) -> list[Array]:
        """Move the unknowns on by `time`, and predict them half a step later still."""
        tolerance = self.accuracy.krylov_tolerance
        pairs = zip(self.surroundings.effective, self.unknowns, strict=True)
        moved = [hamiltonian.evolve_and_predict(unknown, time, tolerance, time / 2) for hamiltonian, unknown in pairs]
        self.unknowns = [now / np.linalg.norm(now) for now, _ in moved]
        return [later for _, later in moved]

    def advance(self, time: float) -> None:
        """The exponential midpoint rule. Each midpoint is predicted with the Hamiltonians of the one before.

        Runge-Kutta and extrapolation are no help here: a sum of states has spurious small Schmidt values, whose
        directions can close on themselves and make the transfer matrix degenerate.
        """
        if not time:
            return
        self._resize()
        steps = math.ceil(abs(time) / self.longest_step)
        midpoint = self._predict(time / steps / 2)
        for _ in range(steps):
            self._linearise(midpoint)
            midpoint = self._step(time / steps)
        self._update_isometries(self.unknowns)

    def _resize(self) -> None:
        """Bring each bond near the size that its Schmidt values ask for. A small cut is not worth its cost."""
        crowded, sizes = 0.0, []
        for position in range(self.count):
            left, values, right = svd(self.unknowns[self.count + position][:, 0])
            wanted = max(bond_wanted(rank_needed(values, self.accuracy.cutoff)), self.least_bond)
            size = min(wanted, self.accuracy.max_bond)
            sizes.append(size)
            if size < wanted and size <= len(values):
                crowded += float(values[size - 1] ** 2)
            if len(values) > min(size + 2, self.accuracy.max_bond):
                self.truncated += float(values[size:] @ values[size:])
                self._change_basis(position, left[:, :size], right[:size])
                self._linearise(self.unknowns)
        self.crowded = max(self.crowded, crowded)
        # A bond can grow to twice its neighbours, so it may take several rounds.
        while any(self._can_widen(position, size) for position, size in enumerate(sizes)):
            for position, size in enumerate(sizes):
                if self._can_widen(position, size):
                    self._widen(position, min(size, self._room(position)))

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

    def _room(self, position: int) -> int:
        """The largest size that the bonds on either side allow."""
        return 2 * min(len(self.lefts[position - 1]), self.rights[position].shape[2])

    def _can_widen(self, position: int, size: int) -> bool:
        return min(size, self._room(position)) > self.lefts[position - 1].shape[2]

    def _widen(self, position: int, size: int) -> None:
        """Add directions of no weight to a bond."""
        count, before = self.count, (position - 1) % self.count
        ending, starting = self.lefts[before], flip(self.rights[position])
        old = ending.shape[2]
        mirror = count - 1 - position
        from_left = excitation(
            self.surroundings.before[before],
            self.unknowns[before],
            self.left.operators[before],
            self.left.strengths[before],
        )
        from_right = excitation(
            self.surroundings.after[(position + 1) % count],
            flip(self.unknowns[position]),
            self.right.operators[mirror],
            self.right.strengths[mirror],
        )
        left = widen(ending.reshape(-1, old), size, from_left)
        right = widen(starting.reshape(-1, old), size, from_right)
        self._change_basis(position, np.eye(old, size), np.eye(size, old))
        self.lefts[before][: len(ending)] = left.reshape(len(ending), 2, size)
        self.rights[position][..., : len(starting)] = flip(right.reshape(len(starting), 2, size))
        self.surroundings = self._surroundings(self.unknowns[count][:, 0])


def _unit_bond(unknowns: Sequence[Array]) -> Array:
    """The Schmidt matrix before the first site, with norm 1."""
    bond = unknowns[len(unknowns) // 2][:, 0]
    return bond / np.linalg.norm(bond)
