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
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....operators.mpo import FINISHED, NOT_STARTED
from ....threads import stop_if_abandoned
from ..environments import as_right, boundary, extend, flip_chain, flip_mpo
from ..growth import EMPTY, bond_wanted, channel_strengths, widen
from ..kernels import LocalHamiltonian, SiteOperator, sparse_operator
from ..linalg import Accuracy, rank_needed, svd

_RESOLVED = 1e-14  # a weight that stands above the rounding of a density matrix


class _Environment(NamedTuple):
    """The block's energy is held apart from the tensor, where its size would cost digits on a long chain."""

    tensor: Array
    energy: float


class _Heading(NamedTuple):
    """The MPO as a sweep in one direction meets it."""

    operators: list[SiteOperator]
    strengths: list[Array]
    entrance: _Environment
    start: int
    end: int

    @classmethod
    def along(cls, mpo: Sequence[Array], start: int, end: int, dtype: type) -> "_Heading":
        operators = [sparse_operator(tensor, dtype) for tensor in mpo]
        entrance = _Environment(boundary(len(mpo[0]), start, dtype), 0.0)
        return cls(operators, channel_strengths(mpo, start, end), entrance, start, end)

    def past(self, site: int, environment: _Environment, isometry: Array) -> _Environment:
        """The environment with one more site in it."""
        tensor = extend(environment.tensor, isometry, isometry, self.operators[site])
        tensor[:, self.start] = np.eye(len(tensor))  # as it must be; rounding would build up from site to site
        energies = np.einsum("aa->a", tensor[:, self.end])
        gained = float(energies[0].real)
        energies -= gained
        return _Environment(tensor, environment.energy + gained)


class FiniteEvolution:
    """The chain is flipped after each sweep, so every sweep runs from left to right."""

    def __init__(
        self, tensors: Sequence[Array], mpo: Sequence[Array], accuracy: Accuracy, truncated: float = 0.0
    ) -> None:
        """`tensors` are right-canonical, and have already lost the weight `truncated`."""
        self.accuracy = accuracy
        back = _Heading.along(flip_mpo(mpo), FINISHED, NOT_STARTED, accuracy.dtype)
        self.headings = _Heading.along(mpo, NOT_STARTED, FINISHED, accuracy.dtype), back
        self.chain = list(tensors)
        self.sweeps = 0
        self.truncated = truncated
        self.crowded = [0.0]  # for each sweep: the smallest weights kept on the bonds that `max_bond` held back
        self.rights = [back.entrance]  # environments from the far end; the nearest is last
        for site, tensor in enumerate(flip_chain(tensors[1:])):
            self.rights.append(back.past(site, self.rights[-1], tensor))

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

    def advance(self, time: float) -> None:
        if self.sweeps == 0:  # the first sweep meets bonds that have no margin yet, so it is kept very short
            self._sweep(time / 16)
            time -= time / 16
        self._sweep(time)

    def _sweep(self, time: float) -> None:
        """From right-canonical tensors to left-canonical ones, which are then flipped.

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

            centre = (bond @ following.reshape(len(following), -1)).reshape(len(bond), 2, -1)
            is_evolved = right_is_complete
        if not is_evolved:
            centre = self._evolve_site(len(chain) - 1, centre, lefts[-1], self._next_right(), time)
        chain[-1] = centre / np.linalg.norm(centre)
        self.chain, self.rights, self.sweeps = flip_chain(chain), lefts, self.sweeps + 1

    def _next_right(self) -> _Environment:
        tensor, energy = self.rights.pop()
        return _Environment(as_right(tensor), energy)

    def _evolve_site(self, site: int, centre: Array, left: _Environment, right: _Environment, time: float) -> Array:
        hamiltonian = LocalHamiltonian(left.tensor, self.heading.operators[site], right.tensor)
        return hamiltonian.evolve(centre, time, self.accuracy.krylov_tolerance) * _phase(left, right, time)

    def _evolve_bond(self, bond: Array, left: _Environment, right: _Environment, time: float) -> Array:
        hamiltonian = LocalHamiltonian.on_bond(left.tensor, right.tensor)
        return hamiltonian.evolve(bond[:, None], time, self.accuracy.krylov_tolerance)[:, 0] * _phase(left, right, time)

    def _split(self, site: int, centre: Array, left: _Environment, is_complete: bool) -> tuple[Array, Array]:
        """The centre as an isometry (left, site, right) times a bond matrix of norm 1."""
        bond = centre.reshape(2 * len(centre), -1)
        if is_complete:
            isometry = np.eye(len(bond), dtype=complex)
        else:
            isometry = self._choose_basis(site, centre, left.tensor)
            bond = isometry.conj().T @ bond
        return np.ascontiguousarray(isometry).reshape(len(centre), 2, -1), bond / np.linalg.norm(bond)

    def _choose_basis(self, site: int, centre: Array, left: Array) -> Array:
        """The directions that carry weight, and a margin of those into which H is about to move the state."""
        matrix = centre.reshape(2 * len(centre), -1)
        if matrix.shape[1] == self.accuracy.max_bond <= len(matrix):
            # A bond that is full and stays so needs no Schmidt vectors, and a QR decomposition costs far less.
            weights = np.linalg.eigvalsh(matrix.conj().T @ matrix)[::-1]
            if weights[-1] > _RESOLVED and self._size_wanted(site, centre, np.sqrt(weights)) > len(weights):
                self.crowded[-1] += float(weights[-1])
                return np.linalg.qr(matrix)[0]
        vectors, values, _ = svd(matrix)
        wanted = self._size_wanted(site, centre, values)
        size = min(wanted, self.accuracy.max_bond)
        keep = min(size, int(np.count_nonzero(values > EMPTY)))
        self.truncated += float(values[keep:] @ values[keep:])
        if keep == size < wanted:
            self.crowded[-1] += float(values[keep - 1] ** 2)
        if keep == size:
            return vectors[:, :keep]
        return widen(vectors[:, :keep], size, left, centre, self.heading.operators[site], self.heading.strengths[site])

    def _size_wanted(self, site: int, centre: Array, schmidt_values: Array) -> int:
        # Directions that the time steps' own errors have filled are kept, but are no reason to widen the bond.
        needed = rank_needed(schmidt_values, max(self.accuracy.cutoff, self.accuracy.step_noise))
        wanted = max(bond_wanted(needed), rank_needed(schmidt_values, self.accuracy.cutoff))
        if self.sweeps == 0:  # nothing shows yet which channels will matter
            wanted = max(wanted, 2 * needed + len(self.heading.strengths[site]) - 2)
        elif needed == len(schmidt_values):  # one sweep filled the whole margin, so it was too narrow
            wanted = max(wanted, 2 * needed)
        # Only a complete basis on the right tells exactly which directions on the left can ever be reached.
        rows, columns, sites_on_the_right = 2 * len(centre), centre.shape[2], len(self.chain) - site - 1
        room = min(rows, columns) if columns >> sites_on_the_right else rows
        return room if 0.8 * room <= wanted else wanted  # a complete basis saves more than it costs


def _phase(left: _Environment, right: _Environment, time: float) -> complex:
    return cmath.exp(-1j * time * (left.energy + right.energy))
