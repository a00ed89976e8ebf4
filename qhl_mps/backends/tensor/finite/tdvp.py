"""One-site TDVP on a finite chain, with bonds that grow and shrink as needed."""

import cmath
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....operators.mpo import FINISHED, NOT_STARTED
from ....threads import stop_if_abandoned
from ..environments import as_right, boundary, extend, flip_chain, flip_mpo
from ..growth import EMPTY, bond_wanted, channel_strengths, widen
from ..kernels import SiteOperator, exponentiate, sparse_operator
from ..linalg import Accuracy, rank_needed, svd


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
        tensor = extend(environment.tensor, isometry, isometry, self.operators[site])
        tensor[:, self.start] = np.eye(len(tensor))  # as it must be; rounding would build up from site to site
        energies = np.einsum("aa->a", tensor[:, self.end])
        gained = float(energies[0].real)
        energies -= gained
        return _Environment(tensor, environment.energy + gained)


class FiniteEvolution:
    """The chain is flipped after each sweep, so every sweep runs from left to right."""

    def __init__(self, tensors: Sequence[Array], mpo: Sequence[Array], accuracy: Accuracy) -> None:
        """`tensors` are right-canonical."""
        self.accuracy = accuracy
        back = _Heading.along(flip_mpo(mpo), FINISHED, NOT_STARTED, accuracy.dtype)
        self.headings = _Heading.along(mpo, NOT_STARTED, FINISHED, accuracy.dtype), back
        self.chain = list(tensors)
        self.sweeps = 0
        self.truncated = self.crowded = 0.0
        self.ahead = [back.entrance]  # environments from the far end; the nearest is last
        for site, tensor in enumerate(flip_chain(tensors[1:])):
            self.ahead.append(back.past(site, self.ahead[-1], tensor))

    @property
    def tensors(self) -> list[Array]:
        """In site order, with the centre at the last site after an odd number of sweeps and else at the first."""
        return flip_chain(self.chain) if self.sweeps % 2 else list(self.chain)

    @property
    def discarded(self) -> float:
        """Truncated weight. Where `max_bond` binds nothing is cut, so the smallest weight kept stands in."""
        return self.truncated + self.crowded

    def advance(self, time: float) -> None:
        if self.sweeps == 0:  # the first sweep meets bonds that have no margin yet, so it is kept very short
            self._sweep(time / 16)
            time -= time / 16
        self._sweep(time)

    def _sweep(self, time: float) -> None:
        heading, chain = self.headings[self.sweeps % 2], self.chain
        behind = [heading.entrance]
        centre, cancelled, crowded = chain[0], False, 0.0
        for site, operator in enumerate(heading.operators):
            stop_if_abandoned()
            left, right = behind[-1], self.ahead.pop()
            right = right._replace(tensor=as_right(right.tensor))
            rows, last = 2 * len(centre), site == len(chain) - 1
            # In a complete basis, the step forward on a site and the step back on the bond beside it cancel.
            complete = not (last or cancelled) and rows <= centre.shape[2]
            if not (cancelled or complete):
                centre = self._flow(left, operator, right, centre, time)
            if last:
                chain[site] = centre / np.linalg.norm(centre)
                break
            matrix = centre.reshape(rows, -1)
            if complete:
                isometry = np.eye(rows, dtype=complex)
            else:
                isometry, smallest = self._choose_basis(site, centre, left.tensor, heading)
                crowded += smallest
                matrix = isometry.conj().T @ matrix
            chain[site] = np.ascontiguousarray(isometry).reshape(len(centre), 2, -1)
            behind.append(heading.past(site, left, chain[site]))
            bond, following = (matrix / np.linalg.norm(matrix))[:, None], chain[site + 1]
            cancelled = not complete and len(following) == 2 * following.shape[2]
            if not (cancelled or complete):
                bond = self._flow(behind[-1], operator, right, bond, -time)
            centre = (bond[:, 0] @ following.reshape(len(following), -1)).reshape(len(bond), 2, -1)
        self.chain, self.ahead, self.sweeps = flip_chain(chain), behind, self.sweeps + 1
        self.crowded = max(self.crowded, crowded)

    def _flow(self, left: _Environment, operator: SiteOperator, right: _Environment, ket: Array, time: float) -> Array:
        moved, _ = exponentiate(left.tensor, operator, right.tensor, ket, time, self.accuracy.krylov_tolerance, 0.0)
        return moved * cmath.exp(-1j * time * (left.energy + right.energy))

    def _choose_basis(self, site: int, centre: Array, left: Array, heading: _Heading) -> tuple[Array, float]:
        """The new left isometry, and its smallest weight if `max_bond` holds it back."""
        rows = 2 * len(centre)
        vectors, values, _ = svd(centre.reshape(rows, -1))
        needed = rank_needed(values, self.accuracy.cutoff)
        wanted = bond_wanted(needed)
        if self.sweeps == 0:  # nothing shows yet which channels will matter
            wanted = max(wanted, 2 * needed + len(heading.strengths[site]) - 2)
        elif needed == len(values):  # one sweep filled the whole margin, so it was too narrow
            wanted = max(wanted, 2 * needed)
        # Only a complete basis on the right tells exactly which directions on the left can ever be reached.
        room = min(rows, centre.shape[2]) if centre.shape[2] >> (len(self.chain) - site - 1) else rows
        if 0.8 * room <= wanted:  # a complete basis saves more than it costs
            wanted = room
        size = min(wanted, self.accuracy.max_bond)
        keep = min(size, int(np.count_nonzero(values > EMPTY)))
        self.truncated += float(values[keep:] @ values[keep:])
        isometry = vectors[:, :keep]
        if keep < size:
            isometry = widen(isometry, size, left, centre, heading.operators[site], heading.strengths[site])
        return isometry, float(values[keep - 1] ** 2) if keep == size < wanted else 0.0
