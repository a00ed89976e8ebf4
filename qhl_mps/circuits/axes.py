"""The names of the axes.

Steps are first found in the axes that the qubits have at the end. A closing Clifford gate Q that sets the measurement
has renamed them: XX + Z measured along X is the same gates as ZZ + X measured along Z. A model says which Q it was.
Without one, we take the Q with which the circuit is quickest to write.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..operators.actions import Gate, Rotation
from ..operators.pauli import Word, rotation_matrix
from .clifford import (
    CLIFFORDS,
    HADAMARD,
    IDENTITY,
    INVERSE,
    ON_SPHERE,
    PRODUCT,
    ROUNDING,
    dagger,
    nearest_clifford,
    on_each,
    on_sphere,
)
from .reading import Reading, Steps, Stretch, for_each_step, total_of
from .rotations import conjugated, couplings_of, distinct_steps, layers_from_the_end, same_angle, totals

_QUARTER_TURNS = [rotation_matrix(letter, sign * math.pi / 4) for letter in "XY" for sign in (1, -1)]
TEXTBOOK = nearest_clifford(np.array([HADAMARD, HADAMARD @ np.diag([1, -1j]), *_QUARTER_TURNS]))
_KEEPS_Z = ON_SPHERE[:, 2, 2] == 1

# How long a closing takes to write: none, one from a textbook, or any other. Ties go to the more usual.
CLOSING_LENGTH = np.where(_KEEPS_Z, 100.0, 4.0)  # nobody closes with a gate that changes no measurement
CLOSING_LENGTH[TEXTBOOK] = 1 + 1e-3 * np.arange(len(TEXTBOOK))
CLOSING_LENGTH[IDENTITY] = 0
# Likewise the change of basis for a coupling. Compilers do not use H S^dagger there.
LENGTH = np.minimum(CLOSING_LENGTH.round(), 4)
LENGTH[TEXTBOOK[1]] = 3

_VISIBLE_DIGITS = 3  # of a state on the Bloch sphere

SYMMETRIC = (
    "The model is symmetric under a renaming of the axes, so other closing gates go with another state or order."
)

Overlaps = dict[tuple[int, ...], Array]  # for a site or a pair, how well each choice of their closings fits


def shortest_closings(frames: Mapping[int, list[int]], possible: Sequence[Sequence[int]]) -> list[int]:
    """For couplings that were written in these frames. In a tie, the couplings are taken as they stand."""
    closings = []
    for site, own in enumerate(possible):
        changes = sum((LENGTH[PRODUCT[INVERSE[frame]]] for frame in frames.get(site, ())), np.zeros(24))
        ranks = list(zip(changes + CLOSING_LENGTH.round(), changes, CLOSING_LENGTH, strict=True))
        closings.append(min(own, key=ranks.__getitem__))
    return closings


def count_off_axis(openings: Mapping[int, int], closings: Sequence[int]) -> int:
    """How many qubits the Clifford gates at the start take away from 0 and 1, under these closings."""
    return sum(not ON_SPHERE[PRODUCT[INVERSE[closings[site]], opening], 2, 2] for site, opening in openings.items())


def renamed(rotations: Iterable[Rotation], closings: Sequence[int]) -> list[Rotation]:
    """From the axes at the end to those before the closing."""
    undoing = INVERSE[list(closings)].tolist()
    return [conjugated(rotation, undoing) for rotation in rotations]


class _Naming(NamedTuple):
    """One of the ways to share a symmetry between the closing and the state. Faults come first, from the worst."""

    prepares_after_a_barrier: bool
    has_an_oblique_state: bool  # in none of the planes of two axes
    closing_gates: int
    has_a_complex_state: bool
    first_kind: str  # of coupling; people write the kinds in the order of the alphabet
    closing_length: float
    symmetry: int
    states: list[list[float]]  # on the Bloch sphere


def settle_symmetry(reading: Reading, closings: Sequence[int], stretch: Stretch) -> None:
    """A symmetry of the model may go with the closing or with the state, so even the model leaves a tie.

    It need not keep a uniform field that commutes with every gate, since the state can make up for that too.
    """
    sites, free = stretch.sites, _free_field(reading.steps, stretch.sites)
    terms = {word: angle for word, angle in totals(reading.steps[0]).items() if word not in free}
    is_product = all(len(gate.sites) == 1 for gate in reading.preparation)
    turns = np.tile(np.eye(3), (sites, 1, 1))
    for own, matrix in reading.preparation if is_product else ():
        turns[own[0]] = on_sphere(matrix) @ turns[own[0]]
    couplings = couplings_of(reading.steps[0])[::-1]
    first_layer = [each for each, depth in zip(couplings, layers_from_the_end(couplings), strict=True) if not depth]

    def after_the_preparation(symmetry: int) -> Array:
        """The inverse of the symmetry, and then the free field as that turns it, in place of the model's."""
        field = next((Rotation(*term).gate().matrix for term in free.items()), np.eye(2))
        return np.asarray(dagger(field) @ CLIFFORDS[INVERSE[symmetry]] @ field)

    namings = []
    for symmetry in range(24):
        lengths, everywhere = CLOSING_LENGTH[PRODUCT[closings, symmetry]], [symmetry] * sites
        if symmetry != IDENTITY and not (stretch.is_measured and lengths.max() < 2):
            continue
        images = renamed(itertools.starmap(Rotation, terms.items()), everywhere)
        if all(same_angle(angle, terms.get(word, 0)) for word, angle in images):
            own_turns = (on_sphere(after_the_preparation(symmetry)) @ turns).round(_VISIBLE_DIGITS)
            states = own_turns[:, :, 2]
            naming = _Naming(
                prepares_after_a_barrier=is_product and stretch.is_prepared and not (own_turns == np.eye(3)).all(),
                has_an_oblique_state=is_product and bool(states.all(axis=1).any()),
                closing_gates=round(lengths.sum()),
                has_a_complex_state=is_product and bool(states[:, 1].any()),
                first_kind=min((word.letters for word, _ in renamed(first_layer, everywhere)), default=""),
                closing_length=lengths.sum(),
                symmetry=symmetry,
                states=states.tolist(),
            )
            namings.append(naming)

    best, *others = sorted(namings)
    rivals = [each for each in others if each[:2] == best[:2]]
    if any(not is_product or (each.first_kind, each.states) != (best.first_kind, best.states) for each in rivals):
        reading.notes.append(SYMMETRIC)
    if best.symmetry == IDENTITY:
        return

    def rename(step: list[Rotation]) -> list[Rotation]:
        images = renamed(step, [best.symmetry] * sites)
        return [own if own.word in free else image for own, image in zip(step, images, strict=True)]

    reading.steps = for_each_step(rename, reading.steps)
    reading.preparation += [Gate((site,), after_the_preparation(best.symmetry)) for site in range(sites)]
    reading.closing = _after_each(best.symmetry, reading.closing, sites)


def _after_each(clifford: int, gates: list[Gate], sites: int) -> list[Gate]:
    """This gate on each site, and then the others. Where the two cancel, none is left."""
    if not all(len(gate.sites) == 1 for gate in gates):
        return on_each((site, clifford) for site in range(sites)) + gates
    products = [CLIFFORDS[clifford]] * sites
    for (site,), matrix in gates:
        products[site] = matrix @ products[site]
    return [Gate((site,), matrix) for site, matrix in enumerate(products) if abs(np.trace(matrix)) < 2 - ROUNDING**2]


def _free_field(steps: Steps, sites: int) -> dict[Word, float]:
    """The total angles of a uniform field that commutes with the gates of each pair, and so with the whole circuit."""
    own = [totals(step) for step in distinct_steps(steps)]
    gates = [list(group) for _, group in itertools.groupby(steps[0], key=lambda rotation: rotation.word.sites)]
    for letter in conserved_letters(steps[0]):
        words = [Word((site,), letter) for site in range(sites)]
        is_uniform = all(word in each and same_angle(each[word], each[words[0]]) for each in own for word in words)
        if is_uniform and all(len(gate[0].word.sites) <= 2 and letter in conserved_letters(gate) for gate in gates):
            return dict.fromkeys(words, total_of(steps)[words[0]])
    return {}


def conserved_letters(step: Sequence[Rotation]) -> str:
    """The axes about which the step is symmetric. A uniform field along one commutes with every gate."""
    tensors = tensors_of(totals(step)).values()
    letters = ""
    for axis, letter in enumerate("XYZ"):
        first, second = (other for other in range(3) if other != axis)
        fields = [abs(each[[first, second]]).max() for each in tensors if each.ndim == 1]
        sizes = [(abs(each[first]).sum(), abs(each[second]).sum()) for each in tensors if each.ndim == 2]
        if max([*fields, *(abs(one - other) for one, other in sizes)], default=0) < 10 * ROUNDING:
            letters += letter
    return letters


def tensors_of(angles: Mapping[Word, float]) -> dict[tuple[int, ...], Array]:
    """Each site's field as a vector, and each pair's coupling as a 3 by 3 matrix."""
    tensors: dict[tuple[int, ...], Array] = {}
    for (sites, letters), angle in angles.items():
        if len(sites) <= 2:
            tensors.setdefault(sites, np.zeros((3,) * len(sites)))[tuple(map("XYZ".index, letters))] = angle
    return tensors


def overlap(found: Array, wanted: Array, signed: bool = True) -> Array:
    """Of a field or a coupling in the axes at the end, with the wanted one after each closing."""
    turns = ON_SPHERE if signed else abs(ON_SPHERE)
    if found.ndim == 1:
        return turns @ wanted @ found
    return (found.T @ turns @ wanted).reshape(24, 9) @ turns.reshape(24, 9).T


def closings_for_model(found: Mapping[Word, float], target: Mapping[Word, float], sites: int) -> list[int]:
    ours, theirs = tensors_of(found), tensors_of(target)
    return best_closings({own: overlap(ours[own], theirs[own]) for own in ours.keys() & theirs.keys()}, sites)


def closings_for_like_letters(found: Mapping[Word, float], sites: int) -> list[int]:
    """Those that make XX, YY or ZZ of each coupling, where the qubits were measured in different bases."""
    overlaps: Overlaps = {}
    for pair, coupling in tensors_of(found).items():
        if len(pair) == 2:
            overlaps[pair] = sum(abs(overlap(coupling, np.diag(axis))) for axis in np.eye(3))  # type: ignore[assignment]
    return best_closings(overlaps, sites)


def best_closings(overlaps: Overlaps, sites: int) -> list[int]:
    """Those with the most overlap on a spanning tree, found from its leaves inwards. Ties go to the shortest."""
    scale = max((each.max() for each in overlaps.values()), default=0.0) or 1.0
    scores = np.tile(-1e-7 * scale * CLOSING_LENGTH, (sites, 1))
    neighbours: dict[int, dict[int, Array]] = defaultdict(dict)
    for own, each in overlaps.items():
        if len(own) == 1:
            scores[own[0]] += each
        else:
            neighbours[own[0]][own[1]], neighbours[own[1]][own[0]] = each, each.T

    parents: dict[int, int | None] = {}  # in the order of a search by breadth
    for root in range(sites):
        queue = [] if root in parents else [root]
        parents.setdefault(root, None)
        for site in queue:
            children = [other for other in neighbours[site] if other not in parents]
            parents |= dict.fromkeys(children, site)
            queue += children
    for site, parent in reversed(parents.items()):
        if parent is not None:
            scores[parent] += (neighbours[parent][site] + scores[site]).max(axis=1)
    closings = [IDENTITY] * sites
    for site, parent in parents.items():
        closings[site] = int(
            (scores[site] + (0 if parent is None else neighbours[parent][site][closings[parent]])).argmax()
        )
    return closings
