"""What a circuit prepares and which Hamiltonian it then applies, by the first decomposition that makes sense."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..operators.actions import Gate
from ..operators.pairs import swaps_for
from ..operators.pauli import Word, rotation_matrix
from .clifford import ROUNDING, as_key, conjugation_table
from .closing import without_change_of_basis
from .frames import Blocks, Estimate, as_blocks, estimate
from .gate_parts import exponent
from .rotations import Rotation, RotationCircuit, as_rotations, merged, representatives
from .spelled_rotations import with_rotations_restored
from .steps import Cut, cut

_SMALL = math.pi / 8 + ROUNDING  # up to this angle, the Clifford gate nearest to a rotation is the identity
_SWAP_ANGLES = 3 * math.pi / 4  # a swap is pi/4 about each of XX, YY and ZZ
_NEGLIGIBLE = 1e-6  # of the largest total angle
_MOVED = "The circuit swaps its qubits. Each is named by the place where it ends."
_MOST_TURNING = 1.2  # the sum of the sizes of a decomposition's angles, over the sum of the sizes of their totals
_MOST_EXCESS = 2.0  # of a decomposition's coupling angles over the least that can make its two-qubit blocks


@dataclass(frozen=True)
class Decomposition:
    """The circuit is `preparation` followed by the evolution, exactly."""

    preparation: list[Gate]
    angles: dict[Word, float]  # the total about each word: the time times the target's coupling
    steps: list[list[Rotation]]  # the evolution, if it is a product of rotations
    uncut: Sequence[Gate] = ()  # the evolution, if it is not
    notes: tuple[str, ...] = ()
    doubt: str = ""  # why the decomposition may not be the one that was meant


class _Candidate(NamedTuple):
    circuit: RotationCircuit
    cut: Cut
    angles: dict[Word, float]


def decompose(gates: Sequence[Gate], sites: int, first_barrier: int, measured: bool) -> Decomposition | None:
    """None if the gates do not look like the evolution under any Hamiltonian."""
    fenced = first_barrier > 0 and all(len(gate.sites) == 1 for gate in gates[:first_barrier])
    if not _looks_compiled(gates):
        if measured and len(kept := without_change_of_basis(gates)) < len(gates):
            decomposition = decompose(kept, sites, first_barrier, measured=False)
            note = "Dropped the closing one-qubit gates, as a change of basis for the measurements."
            return decomposition and replace(decomposition, notes=(note, *decomposition.notes))
        written = _candidate(gates, fenced, small_angles=False)
        if written and not written.circuit.clifford.entangles and not _has_large_angles(written):
            return _decomposition(written, gates)
        candidates = (written, _candidate(gates, fenced, small_angles=True))
        if sound := [found for found in candidates if found and _is_sound(found, None)]:
            return _decomposition(min(sound, key=_intricacy), gates)
    return _read_compiled(gates, sites, fenced)


def _read_compiled(gates: Sequence[Gate], sites: int, fenced: bool) -> Decomposition | None:
    """A compiler leaves many decompositions that are all exact. The evidence for one is that it is plain."""
    blocks = as_blocks(gates, sites)
    estimated = estimate(blocks) if blocks else None
    sound: list[_Candidate] = []
    for candidates in _compiled_candidates(gates, fenced):
        sound = sorted([*sound, *(found for found in candidates if found and _is_sound(found, blocks))], key=_intricacy)
        # Splitting a large angle at the nearest Clifford gate spreads a coupling over other axes and qubits.
        fewest = min((len(_couplings(found.angles)) for found in sound), default=0)
        plain = [found for found in sound if len(_couplings(found.angles)) == fewest and not _has_large_angles(found)]
        plain = [found for found in plain if not (estimated and _hides_a_strong_field(found, estimated))]
        if repeating := [found for found in plain if len(found.cut.steps) > 1]:
            return _decomposition(repeating[0], gates)
    for found in plain:
        # Without repeats, a compiler's leftovers can pass for fields. The blocks give a second opinion.
        if _adds_up(found) and (estimated is None or _agrees(found, estimated)):
            swaps = "its swaps may be strong exchange couplings instead"
            return _decomposition(found, gates, swaps if found.circuit.clifford.moves_qubits else "")
    # A strong exchange coupling passes for a swap, and the estimate then couples qubits that never were.
    if blocks and estimated and not (blocks.swaps and any(_bonds(each) < _bonds(estimated) for each in sound)):
        return _from_blocks(blocks, estimated, gates)
    doubt = "it is compiled, and its changes of basis cannot be told from its evolution"
    return _decomposition(sound[0], gates, doubt) if sound else None


def _compiled_candidates(gates: Sequence[Gate], fenced: bool) -> Iterator[list[_Candidate | None]]:
    """In rounds, with the likeliest first."""
    yield [_candidate(gates, fenced, small_angles) for small_angles in (False, True)]
    yield [_candidate(gates, fenced, small_angles=True, outer=outer) for outer in "XY"]
    restored = list(with_rotations_restored(gates))
    if len(restored) < len(gates):
        yield [_candidate(restored, fenced, small_angles) for small_angles in (False, True)]


def _candidate(gates: Sequence[Gate], fenced: bool, small_angles: bool, outer: str = "Z") -> _Candidate | None:
    circuit = as_rotations(gates, small_angles, outer)
    if circuit is None:
        return None
    found = cut(circuit.rotations, fenced)
    totals: dict[Word, float] = defaultdict(float)
    for word, angle in found.steps[0]:
        totals[word] += angle
    least = _NEGLIGIBLE * max((abs(angle) for _, angle in found.steps[0]), default=0)
    rounded = representatives(totals.values())
    angles = {word: rounded[angle] * len(found.steps) for word, angle in totals.items() if abs(angle) > least}
    return _Candidate(circuit, found, angles) if angles else None


def _has_large_angles(found: _Candidate) -> bool:
    return any(abs(angle) > _SMALL for _, angle in found.cut.steps[0])


def _couplings(angles: dict[Word, float]) -> list[Word]:
    return [word for word in angles if len(word.sites) > 1]


def _bonds(found: _Candidate | Estimate) -> int:
    return len({word.sites for word in _couplings(found.angles)})


def _adds_up(found: _Candidate) -> bool:
    """Whether the rotations about each word mostly turn the same way, as they do in a Trotter formula."""
    turned = sum(abs(angle) for _, angle in merged(found.cut.steps[0]))
    return turned <= _MOST_TURNING * sum(map(abs, found.angles.values()))


def _hides_a_strong_field(found: _Candidate, estimated: Estimate) -> bool:
    """Whether the blocks need fewer couplings, given a field that is stronger by whole quarter turns."""
    fields = (abs(angle - found.angles.get(w, 0)) for w, angle in estimated.angles.items() if len(w.sites) == 1)
    return len(_couplings(estimated.angles)) < len(_couplings(found.angles)) and max(fields, default=0) > 2 * _SMALL


def _agrees(found: _Candidate, estimated: Estimate) -> bool:
    """Whether both take the same Clifford gates as the preparation."""
    if found.circuit.clifford.entangles:
        return False
    turns = (gate for gate in found.circuit.preparation_gates() if len(gate.sites) == 1)
    ours = {gate.sites[0]: gate.matrix for gate in turns}
    return all(abs(np.vdot(ours.get(site, np.eye(2)), turn)) > 1.9 for site, turn in enumerate(estimated.preparations))


def _intricacy(found: _Candidate) -> tuple[bool, int, int]:
    """A wrong decomposition leaves changes of basis behind, which multiply the words and hide the repeats."""
    return found.circuit.clifford.entangles, len({word for word, _ in found.cut.steps[0]}), -len(found.cut.steps)


def _looks_compiled(gates: Sequence[Gate]) -> bool:
    """People write rotations about the axes, and Hadamard gates. Compilers write quarter turns, or general gates."""
    hadamard = quarter_turn = False
    for key, matrix in {as_key(gate.matrix): gate.matrix for gate in gates if len(gate.sites) == 1}.items():
        if conjugation_table(key):
            hadamard |= np.allclose(matrix * 2**0.5, [[1, 1], [1, -1]])
            quarter_turn |= any(abs(np.vdot(rotation_matrix(axis, math.pi / 4), matrix)) > 1.9 for axis in "XY")
        elif len(exponent(matrix)) > 1:
            return True
    return quarter_turn and not hadamard


def _is_sound(found: _Candidate, blocks: Blocks | None) -> bool:
    """Whether it is plausible. One that takes rebuilt blocks apart finds large rotations that nearly cancel."""
    steps = found.cut.steps
    if blocks is not None:
        coupling = len(steps) * sum(abs(angle) for word, angle in merged(steps[0]) if len(word.sites) > 1)
        if coupling > _MOST_EXCESS * blocks.strengths().sum() + blocks.swaps * _SWAP_ANGLES + ROUNDING:
            return False
    if not found.circuit.clifford.entangles:
        return True
    # An entangled state may have been prepared, but a misreading is the likelier cause.
    return len(steps) > 1 or (blocks is None and all(len(word.sites) <= 2 for word in found.angles))


def _decomposition(found: _Candidate, gates: Sequence[Gate], doubt: str = "") -> Decomposition:
    circuit, notes = found.circuit, []
    preparation = [*circuit.preparation_gates(), *(rotation.gate() for rotation in found.cut.preparation)]
    if circuit.clifford.moves_qubits:
        notes.append(_MOVED)
    if found.cut.doubtful:
        notes.append(
            f"The opening rotations about {' and '.join(found.cut.doubtful)} were read as part of the evolution. "
            "If they prepare the state, put a barrier after them."
        )
    if circuit.exact:
        return Decomposition(preparation, found.angles, found.cut.steps, (), tuple(notes), doubt)
    notes.append("Some gates are not products of Pauli rotations, so the circuit is not cut into steps.")
    return Decomposition(preparation, found.angles, [], _undone(preparation) + list(gates), tuple(notes), doubt)


def _from_blocks(blocks: Blocks, estimated: Estimate, gates: Sequence[Gate]) -> Decomposition:
    turns, angles = estimated
    swaps = list(swaps_for(blocks.origins))
    preparation = [*swaps, *(Gate((site,), turn) for site, turn in enumerate(turns))]
    doubt = (
        "a compiler has rebuilt its two-qubit blocks, so the target is an estimate, the steps are lost, and the "
        "prepared state is the one that needs the weakest fields"
    )
    return Decomposition(preparation, angles, [], _undone(preparation) + list(gates), (_MOVED,) * bool(swaps), doubt)


def _undone(gates: Sequence[Gate]) -> list[Gate]:
    return [Gate(gate.sites, gate.matrix.conj().T) for gate in reversed(gates)]
