"""The angles with which a formula makes the last blocks of a circuit, by Gauss-Newton.

The last few steps are put in the normal form, and each K is compared with the circuit's. The residual is exact. For the
Jacobian, K is taken as the sum of angle * a b^T over its couplings, whose axes a and b the later fields have turned.
"""

import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ...common.arrays import Array
from ...operators.actions import Gate, Rotation
from ...operators.pauli import rotation_matrix
from ..axes import TEXTBOOK, Overlaps, best_closings, overlap
from ..clifford import IDENTITY, ON_SPHERE, on_sphere
from .blocks import DROPPED, NormalForm
from .formulas import Formula

Observed = Mapping[tuple[int, int], Sequence[Array]]  # see NormalForm.by_pair

LAST_BLOCKS = 48  # on each pair; more than a window has
_ALIKE = 0.25  # the share by which blocks may differ in strength from a formula's, for it to be worth a fit
_ITERATIONS = 40
_LARGEST_CHANGE = 0.25  # of an angle, in one iteration
_RIDGE = 1e-12
_PROGRESS = 0.6  # two iterations that leave more of the residual have made none
_CONVERGED = 1e-9


def gates_of(rotations: Sequence[Rotation]) -> list[Gate]:
    return [Gate(word.sites, _matrix(word.letters, angle)) for word, angle in rotations]


_matrix = functools.lru_cache(maxsize=2**14)(rotation_matrix)


@functools.lru_cache(maxsize=2**14)
def _turn(letter: str, angle: float) -> Array:
    return on_sphere(_matrix(letter, angle))


class BlockRows(NamedTuple):
    """A row for each block that both the formula and the circuit have."""

    pairs: list[tuple[int, int]]
    places: list[list[int]]  # of the rotations in each
    made: Array  # K, by the formula
    seen: Array  # K, in the circuit
    is_earliest: Array  # on its pair in the circuit, so that it may hold gates of the preparation

    def strengths(self) -> tuple[Array, Array]:
        """The singular values, which no field or closing changes."""
        return np.linalg.svd(self.made, compute_uv=False), np.linalg.svd(self.seen, compute_uv=False)

    def is_worst_where_earliest(self) -> bool:
        misses = np.linalg.norm(self.seen - self.made, axis=(1, 2))
        return bool(len(misses) and self.is_earliest[misses.argmax()])

    def closings(self, sites: int) -> Iterator[list[int]]:
        """The Clifford gates that best turn the formula's blocks into the circuit's.

        A block of nearly pi/4 may have either sign. So then they are also matched by their entries' sizes alone, and
        the closings are those of textbooks.
        """
        yield best_closings(self._overlaps(overlap), sites)
        if self.strengths()[0].max(initial=0.0) > np.pi / 4 - DROPPED:
            by_size = self._overlaps(lambda seen, made: overlap(seen**2, made**2, signed=False))
            for usual in ([IDENTITY], [IDENTITY, *TEXTBOOK[:2]], [IDENTITY, TEXTBOOK[0], TEXTBOOK[2]]):
                yield best_closings(
                    by_size | {(site,): np.where(np.isin(range(24), usual), 0, -1e3) for site in range(sites)}, sites
                )

    def _overlaps(self, measure: Callable[[Array, Array], Array]) -> Overlaps:
        overlaps: Overlaps = defaultdict(lambda: np.zeros((24, 24)))
        for pair, made, seen, is_earliest in zip(self.pairs, self.made, self.seen, self.is_earliest, strict=True):
            overlaps[pair] += (0.1 if is_earliest else 1) * measure(
                seen / np.linalg.norm(seen), made / np.linalg.norm(made)
            )
        return overlaps


def are_alike(made: Array, seen: Array) -> bool:
    """Whether most blocks have about the right strengths."""
    return bool(2 * (np.linalg.norm(made - seen, axis=1) < _ALIKE * np.linalg.norm(seen, axis=1)).sum() > len(seen))


def before_closings(observed: Observed, closings: Sequence[int]) -> Observed:
    return {
        (a, b): ON_SPHERE[closings[a]].T @ np.array(own) @ ON_SPHERE[closings[b]] for (a, b), own in observed.items()
    }


def _on_the_branch_of(made: Array, seen: Array, pair: tuple[int, int], flips: dict[int, Array]) -> Array:
    """A coupling a b^T of nearly pi/4 is also one of -pi/4, after a half turn of the qubits about a and b.

    So the circuit's block is written as near to the formula's as it can be, and those half turns are added to `flips`.
    """
    if flips:
        seen = flips.get(pair[0], np.eye(3)) @ seen @ flips.get(pair[1], np.eye(3)).T
    if np.vdot(seen - made, seen - made) < (np.pi / 4) ** 2:
        return seen
    # Where two strengths are equal, the formula's block tells their axes apart.
    firsts, _, seconds = np.linalg.svd(seen + _CONVERGED * 100 * made)
    for a, b in zip(firsts.T, seconds, strict=True):
        if a @ (seen - made) @ b > np.pi / 4:
            seen = seen - np.pi / 2 * np.outer(a, b)
            for site, axis in zip(pair, (a, b), strict=True):
                flips[site] = (2 * np.outer(axis, axis) - np.eye(3)) @ flips.get(site, np.eye(3))
    return seen


class Window:
    """The last steps of a circuit. Step k from the end has the unknowns `shifts[k]` further on than the formula's.

    The earliest one only completes the blocks of the others, and is not compared.
    """

    def __init__(self, formula: Formula, shifts: Sequence[int], sites: int) -> None:
        self.sites, self.first_compared = sites, len(formula.words)
        unknowns = np.concatenate([formula.unknowns + shift for shift in reversed(shifts)])
        self.formula = Formula(formula.words * len(shifts), np.tile(formula.weights, len(shifts)), unknowns)

    def compare(self, values: Array, observed: Observed, aligns: bool = False) -> BlockRows:
        rows = []
        ages: Counter[tuple[int, int]] = Counter()
        flips: dict[int, Array] = {}  # what later blocks have done to a qubit by taking another branch
        for block in reversed(NormalForm.of(gates_of(self.formula.rotations(values)), self.sites).blocks):
            seen, age = observed.get(block.pair, ()), ages[block.pair]
            ages[block.pair] += 1
            if age < len(seen) and min(block.places) >= self.first_compared:
                like = _on_the_branch_of(block.coupling, seen[age], block.pair, flips) if aligns else seen[age]
                rows.append((block.pair, block.places, block.coupling, like, age == len(seen) - 1))
        pairs, places, made, seen, is_earliest = zip(*rows, strict=True) if rows else ((),) * 5
        return BlockRows(
            list(pairs),
            list(places),
            np.reshape(made, (-1, 3, 3)),
            np.reshape(seen, (-1, 3, 3)),
            np.array(is_earliest, dtype=bool),
        )

    def fit(self, start: Array, expected: Array, observed: Observed) -> Array | None:
        """None if the blocks stay unlike the circuit's. Only a pair's earliest may, as it can hold the preparation."""
        values, rows, has_converged = self._descend(start, expected, observed, trusts_earliest=True)
        if not has_converged and rows.is_worst_where_earliest():
            values, _, has_converged = self._descend(values, expected, observed, trusts_earliest=False)
        return values if has_converged else None

    def _descend(
        self, values: Array, expected: Array, observed: Observed, trusts_earliest: bool
    ) -> tuple[Array, BlockRows, bool]:
        scale = np.mean(self.formula.weights**2)
        history = [np.inf, np.inf]
        for _ in range(_ITERATIONS):
            rows = self.compare(values, observed, aligns=True)
            if not rows.pairs:
                return values, rows, False
            residual = rows.seen - rows.made
            misses = np.linalg.norm(residual, axis=(1, 2))
            weights = np.ones(len(misses))
            if not trusts_earliest:  # then each counts only as far as it agrees with the others
                typical = max(np.sort(misses)[len(misses) // 4], misses[~rows.is_earliest].max(initial=_CONVERGED))
                weights = np.where(rows.is_earliest, 1 / (1 + (misses / typical) ** 4), 1.0)
            history.append(float(np.linalg.norm(weights * misses)))
            if history[-1] > _PROGRESS * history[-3]:
                break
            jacobian = self._jacobian(values, rows, weights)
            curvature = jacobian.T @ jacobian
            # A pull towards the expected values, which fades as the fit improves. What no block shows stays at them.
            ridge = _RIDGE * (curvature.max() or 1.0) + scale * np.mean((weights * misses) ** 2)
            curvature += ridge * scipy.sparse.eye_array(len(values))
            slope = jacobian.T @ (weights[:, None, None] * residual).ravel() + ridge * (expected - values)
            change = np.atleast_1d(scipy.sparse.linalg.spsolve(curvature.tocsc(), slope))
            largest = abs(self.formula.weights * change[self.formula.unknowns]).max()
            values = values + change * min(1.0, _LARGEST_CHANGE / max(largest, _CONVERGED))
            if largest < _CONVERGED:
                break
        return values, rows, history[-1] < DROPPED * len(misses) ** 0.5

    def _jacobian(self, values: Array, rows: BlockRows, weights: Array) -> scipy.sparse.csr_array:
        rotations = self.formula.rotations(values)
        row_of = {place: row for row, places in enumerate(rows.places) for place in places}
        frames = [np.eye(3)] * self.sites
        axes = np.zeros((len(rotations), 2, 3))  # of each rotation on each of its sites, as seen from the end
        later_fields: list[list[int]] = [[] for _ in range(self.sites)]
        couplings, turned, sides, fields = [], [], [], []  # the last three: each field that turns a side of a coupling
        for place in reversed(range(self.first_compared, len(rotations))):
            (sites, letters), angle = rotations[place]
            for side, site in enumerate(sites):
                axes[place, side] = frames[site][:, "XYZ".index(letters[side])]
            if len(sites) == 1:
                frames[sites[0]] = frames[sites[0]] @ _turn(letters, angle)
                later_fields[sites[0]].append(place)
            elif place in row_of:
                couplings.append(place)
                for side, site in enumerate(sites):
                    fields += later_fields[site]
                    turned += [place] * len(later_fields[site])
                    sides += [side] * len(later_fields[site])

        # A field by d about e changes an earlier axis a by 2 d e x a.
        changed, each = axes[turned], np.arange(len(turned))
        angles = np.array([angle for _, angle in rotations])[turned]
        changed[each, sides] = 2 * angles[:, None] * np.cross(axes[fields, 0], changed[each, sides])
        factors, causes = np.concatenate([axes[couplings], changed]), couplings + fields
        own_rows = np.array([row_of[place] for place in couplings + turned])
        sizes = self.formula.weights[causes] * weights[own_rows]
        entries = np.einsum("k,ki,kj->kij", sizes, factors[:, 0], factors[:, 1])
        lines = 9 * own_rows[:, None] + np.arange(9)
        columns = np.repeat(self.formula.unknowns[causes], 9)
        return scipy.sparse.csr_array((entries.ravel(), (lines.ravel(), columns)), (9 * len(rows.pairs), len(values)))
