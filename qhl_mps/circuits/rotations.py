"""A circuit as one Clifford circuit followed by rotations about Pauli strings.

A Clifford gate C moves ahead of an earlier rotation by C exp(-i a P) = exp(-i a C P C^dagger) C. Once all have moved
to the start, the changes of basis have cancelled: CX, RZ, CX is a rotation about ZZ and nothing else.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from .. import limits
from ..arrays import Array
from ..operators.actions import Gate, Rotation
from ..operators.pairs import swaps_for
from ..operators.pauli import Word, anticommute
from .clifford import Clifford, one_qubit_clifford
from .gate_parts import gate_parts


class RotationCircuit(NamedTuple):
    clifford: Clifford
    clifford_gates: list[Gate]  # whose product is `clifford`
    rotations: list[Rotation]
    exact: bool  # see GateParts

    def preparation_gates(self) -> list[Gate]:
        """Gates for `clifford`: unless it entangles, just swaps and then one gate on each qubit."""
        if self.clifford.entangles:
            return self.clifford_gates
        sites = 1 + max((site for site, _ in self.clifford.images), default=-1)
        sources, turns = list(range(sites)), []
        for site in range(sites):
            images = [self.clifford.image((site,), letter) for letter in "XZ"]
            place = images[0][1].sites
            sources[place[0]] = site
            turns.append(Gate(place, one_qubit_clifford(*((sign, word.letters) for sign, word in images))))
        return [*swaps_for(sources), *turns]


def as_rotations(gates: Sequence[Gate], small_angles: bool, outer: str = "Z") -> RotationCircuit | None:
    """None if a gate, or the string of a rotation, is too wide.

    `small_angles` suits compiled circuits, in which changes of basis have been multiplied into the rotations. For
    `outer`, see `gate_parts`.
    """
    later = Clifford()
    clifford_gates, rotations, exact = [], [], True
    for gate in reversed(list(_with_runs_joined(gates)) if small_angles else gates):
        # The later Clifford gates will rename this qubit's axes.
        axis = next((letter for letter in "XY" if later.image(gate.sites[:1], letter)[1].letters == outer), "Z")
        parts = gate_parts(gate.matrix, small_angles, axis if len(gate.sites) == 1 else "Z")
        if parts is None:
            return None
        exact &= parts.exact
        for letters, angle in reversed(parts.rotations):
            sign, word = later.image(gate.sites, letters)
            if len(word.sites) > limits.STRING_WEIGHT:
                return None
            rotations.append(Rotation(word, sign * angle))
        if parts.clifford is not None:
            clifford_gates.append(Gate(gate.sites, parts.clifford))
            later.prepend(clifford_gates[-1])
    return RotationCircuit(later, clifford_gates[::-1], rotations[::-1], exact)


def _with_runs_joined(gates: Iterable[Gate]) -> Iterator[Gate]:
    """Each run of one-qubit gates on a wire becomes one gate."""
    runs: dict[int, Array] = {}
    for gate in gates:
        if len(gate.sites) == 1:
            [site] = gate.sites
            runs[site] = gate.matrix @ runs[site] if site in runs else gate.matrix
        else:
            yield from (Gate((site,), runs.pop(site)) for site in gate.sites if site in runs)
            yield gate
    yield from (Gate((site,), matrix) for site, matrix in runs.items())


def anticommuting_words(words: Iterable[Word]) -> dict[Word, list[Word]]:
    """For each word, those that anticommute with it. Only the order among these matters in a circuit."""
    anticommuting: dict[Word, list[Word]] = {}
    on_site: dict[int, list[Word]] = defaultdict(list)
    for word in dict.fromkeys(words):
        nearby = dict.fromkeys(other for site in word.sites for other in on_site[site])
        anticommuting[word] = [other for other in nearby if anticommute(word, other)]
        for other in anticommuting[word]:
            anticommuting[other].append(word)
        for site in word.sites:
            on_site[site].append(word)
    return anticommuting


def same_angle(first: float, second: float) -> bool:
    """Equal but for the digits that a file leaves out."""
    return math.isclose(first, second, rel_tol=1e-6, abs_tol=min(2e-7, 1e-3 * abs(first)))


def merged(rotations: Sequence[Rotation]) -> list[Rotation]:
    """The same unitary, with rotations about one word added up wherever no anticommuting one comes between them."""
    anticommuting = anticommuting_words(word for word, _ in rotations)
    kept: dict[int, Rotation] = {}
    places = {word: [-1] for word in anticommuting}  # of the kept rotations about each word, after a placeholder
    for place, (word, angle) in enumerate(rotations):
        last = places[word][-1]
        if last < 0 or any(places[other][-1] > last for other in anticommuting[word]):
            kept[place] = Rotation(word, angle)
            places[word].append(place)
        elif same_angle(angle, -kept[last].angle):
            del kept[places[word].pop()]
        else:
            kept[last] = Rotation(word, kept[last].angle + angle)
    return list(kept.values())


def representatives(angles: Iterable[float]) -> dict[float, float]:
    """One value for each group of angles that are the same, so that they can be compared with ==."""
    chosen: dict[float, float] = {}
    current = math.inf
    for angle in sorted(set(angles)):
        chosen[angle] = current = current if same_angle(angle, current) else angle
    return chosen
