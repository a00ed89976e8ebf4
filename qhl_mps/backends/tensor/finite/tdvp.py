"""One-site TDVP on a finite chain, with bonds that grow and shrink as needed.

A sweep carries the centre from the first site to the last. At each site it

1. evolves the centre tensor forward in time,
2. splits it into an isometry A, which stays behind, and a bond matrix C,
3. evolves C backward in time, and
4. multiplies C into the next site's tensor B, which makes the next centre.

        left environment - centre - B - right environment
    ->  left environment - A - C  - B - right environment
"""

import cmath
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....common.arrays import Array
from ....common.threads import stop_if_abandoned
from ....operators.mpo import FINISHED, NOT_STARTED
from ..accuracy import Accuracy
from ..environments import as_right, boundary, extend, flip_chain
from ..growth import channel_strengths, excitation
from ..kernels import LocalHamiltonian, SiteOperator, sparse_operator
from .channels import RankedMPO, ranked
from .splitting import Splitter

# The bonds look ahead by this share of a sweep's time. From 0.2 to 0.6, the errors on six models hardly depend on it.
_FORESIGHT = 0.3


_identity = functools.lru_cache(maxsize=64)(np.eye)


class _Environment(NamedTuple):
    """The block's energy is held apart from the tensor, where its size would cost digits on a long chain."""

    tensor: Array
    energy: float
    tails: Array  # of its channels, as in a `RankedMPO`


class _Heading(NamedTuple):
    """The MPO as a sweep in one direction meets it."""

    operators: list[SiteOperator]
    strengths: list[Array]  # of each channel after each site, times the time by which the bonds look ahead
    tails: list[Array]
    entrance: _Environment
    start: int
    end: int

    @classmethod
    def along(cls, mpo: RankedMPO, start: int, end: int, dtype: type, horizon: float) -> "_Heading":
        operators = [sparse_operator(tensor, dtype) for tensor in mpo.tensors]
        entrance = _Environment(boundary(len(mpo.tensors[0]), start, dtype), 0.0, mpo.tails[0])
        strengths = [horizon * strength for strength in channel_strengths(mpo.tensors, start, end)]
        return cls(operators, strengths, mpo.tails, entrance, start, end)

    def past(self, site: int, environment: _Environment, isometry: Array) -> _Environment:
        """The environment with one more site in it."""
        tensor = extend(environment.tensor, isometry, isometry, self.operators[site])
        tensor[:, self.start] = _identity(len(tensor))  # as it must be; rounding would build up from site to site
        energies = np.einsum("aa->a", tensor[:, self.end])
        gained = float(energies[0].real)
        energies -= gained
        return _Environment(tensor, environment.energy + gained, self.tails[site + 1])


class FiniteEvolution:
    """The chain is flipped after each sweep, so every sweep runs from left to right."""

    def __init__(
        self, tensors: Sequence[Array], mpo: Sequence[Array], accuracy: Accuracy, pace: float, truncated: float = 0.0
    ) -> None:
        """`tensors` are right-canonical, and have already lost the weight `truncated`. A sweep takes about `pace`."""
        horizon, in_order = _FORESIGHT * pace, ranked(mpo)
        self.tolerance = accuracy.krylov_tolerance
        self.splitter = Splitter(accuracy, channels=max(map(len, in_order.tensors)))
        self.headings = (
            _Heading.along(in_order, NOT_STARTED, FINISHED, accuracy.dtype, horizon),
            _Heading.along(in_order.flipped(), FINISHED, NOT_STARTED, accuracy.dtype, horizon),
        )
        self.chain = list(tensors)
        self.rights: list[_Environment] = []  # from the far end; the nearest is last
        self.sweeps = 0
        self.truncated = truncated
        self.crowded = [0.0]  # for each sweep: the smallest weights kept on the bonds that `max_bond` held back
        self._open_bonds()

    @property
    def tensors(self) -> list[Array]:
        """In site order, with the centre at the last site after an odd number of sweeps and else at the first."""
        return flip_chain(self.chain) if self.sweeps % 2 else list(self.chain)

    @property
    def discarded(self) -> float:
        """Truncated weight. Where `max_bond` binds nothing is cut, so the smallest weight kept is counted instead."""
        return self.truncated + max(self.crowded)

    @property
    def heading(self) -> _Heading:
        return self.headings[self.sweeps % 2]

    def _open_bonds(self) -> None:
        """A sweep that takes no time. It makes the environments, and gives the bonds the directions needed first."""
        lefts = [self.heading.entrance]
        centre = self.chain[0]
        for site, following in enumerate(self.chain[1:]):
            # The first two bonds cost nothing when complete, and that makes a chain of four sites exact.
            is_complete = 2 ** (site + 1) <= min(4, self.splitter.max_bond)
            self.chain[site], bond = self._split(site, centre, lefts[-1], is_complete)
            lefts.append(self.heading.past(site, lefts[-1], self.chain[site]))
            centre = _absorb_bond(bond, following)
        self._turn_round(centre, lefts)

    def advance(self, time: float) -> None:
        """One sweep, from right-canonical tensors to left-canonical ones, which are then flipped.

        Where the basis on one side of a bond is complete, the backward step on that bond exactly undoes the forward
        step on the site on that side. Both are then left out.
        """
        chain, lefts = self.chain, [self.heading.entrance]
        self.crowded.append(0.0)
        centre, is_evolved = chain[0], False
        for site, following in enumerate(chain[1:]):
            stop_if_abandoned()
            right = self._next_right()
            left_is_complete = not is_evolved and 2 * len(centre) <= centre.shape[2]
            if not (is_evolved or left_is_complete):
                centre = self._evolve_site(site, centre, lefts[-1], right, time)

            chain[site], bond = self._split(site, centre, lefts[-1], left_is_complete)
            lefts.append(self.heading.past(site, lefts[-1], chain[site]))

            right_is_complete = not left_is_complete and len(following) == 2 * following.shape[2]
            if not (left_is_complete or right_is_complete):
                bond = self._evolve_bond(bond, lefts[-1], right, -time)

            centre = _absorb_bond(bond, following)
            is_evolved = right_is_complete
        if not is_evolved:
            centre = self._evolve_site(len(chain) - 1, centre, lefts[-1], self._next_right(), time)
        self._turn_round(centre, lefts)

    def _turn_round(self, centre: Array, lefts: list[_Environment]) -> None:
        self.chain[-1] = _normalised(centre)
        self.chain, self.rights = flip_chain(self.chain), lefts
        self.sweeps += 1

    def _next_right(self) -> _Environment:
        nearest = self.rights.pop()
        return nearest._replace(tensor=as_right(nearest.tensor))

    def _evolve_site(self, site: int, centre: Array, left: _Environment, right: _Environment, time: float) -> Array:
        hamiltonian = LocalHamiltonian(left.tensor, self.heading.operators[site], right.tensor, left.tails, right.tails)
        return hamiltonian.evolve(centre, time, self.tolerance) * _phase(left, right, time)

    def _evolve_bond(self, bond: Array, left: _Environment, right: _Environment, time: float) -> Array:
        hamiltonian = LocalHamiltonian.on_bond(left.tensor, right.tensor, left.tails)
        return hamiltonian.evolve(bond[:, None], time, self.tolerance)[:, 0] * _phase(left, right, time)

    def _split(self, site: int, centre: Array, left: _Environment, is_complete: bool) -> tuple[Array, Array]:
        """The centre as an isometry (left, site, right) times a bond matrix of norm 1."""
        matrix, room = centre.reshape(2 * len(centre), -1), self._room(site, centre)
        if is_complete:
            return np.eye(len(matrix), dtype=complex).reshape(len(centre), 2, -1), _normalised(matrix)
        split = self.splitter.if_full(matrix, room)
        if split is None:
            excited = excitation(left.tensor, centre, self.heading.operators[site], self.heading.strengths[site])
            split = self.splitter.anew(matrix, excited, room)
        self.truncated += split.truncated
        self.crowded[-1] += split.crowded
        isometry = np.ascontiguousarray(split.isometry).reshape(len(centre), 2, -1)
        return isometry, _normalised(split.bond)

    def _room(self, site: int, centre: Array) -> int:
        """Only a complete basis on the right tells exactly which directions on the left can ever be reached."""
        rows, columns = 2 * len(centre), centre.shape[2]
        right_is_complete = columns >= 2 ** (len(self.chain) - site - 1)
        return min(rows, columns) if right_is_complete else rows


def _absorb_bond(bond: Array, following: Array) -> Array:
    return (bond @ following.reshape(len(following), -1)).reshape(len(bond), 2, -1)


def _normalised(array: Array) -> Array:
    return array * np.vdot(array, array).real ** -0.5


def _phase(left: _Environment, right: _Environment, time: float) -> complex:
    return cmath.exp(-1j * time * (left.energy + right.energy))
