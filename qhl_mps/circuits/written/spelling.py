"""Couplings, however a person or a tool has spelled them, as rotations.

What is left are one-qubit gates, and bare Clifford gates on several qubits, such as the ladders around a long string.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy.linalg

from ...common.arrays import Array
from ...operators.actions import Gate, Rotation
from ...operators.pairs import SWAP, nearest_product, on_pair
from ...operators.pauli import Word, rotation_matrix, string_matrix, word_on
from ..clifford import HADAMARD, ROUNDING, as_key, conjugation_table, from_key, nearest_clifford, on_each
from ..gate_parts import WIDEST, Turn, euler_turns, exponent, gate_parts
from ..rotations import Lump

Item = Gate | Rotation

_LONGEST_SPELLING = 32  # gates; Cirq spells out one two-qubit rotation with about 20
_SAMPLE = 50  # gates for each qubit
_SX = np.exp(0.25j * math.pi) * rotation_matrix("X", math.pi / 4)
_CX = np.eye(4, dtype=complex)[[0, 3, 2, 1]]  # its target is its first qubit
_ECR = (string_matrix("IX") - string_matrix("XY")) / 2**0.5

# A device's gate is CX between one-qubit gates. Here are those that follow CX, and those that follow its reverse, as
# Qiskit chooses them.
_NATIVE_GATES = [
    (_CX, np.eye(4), np.kron(HADAMARD, HADAMARD)),
    (np.diag([1, 1, 1, -1]), np.kron(HADAMARD, np.eye(2)), np.kron(np.eye(2), HADAMARD)),
    (_ECR, string_matrix("IX"), np.kron(HADAMARD @ string_matrix("X"), HADAMARD)),
]


def sites_of(item: Item) -> tuple[int, ...]:
    return item.sites if isinstance(item, Gate) else item.word.sites


def is_bare(item: Item) -> bool:
    return isinstance(item, Gate) and len(item.sites) > 1


def looks_compiled(gates: Sequence[Gate]) -> bool:
    """People write rotations about the axes, and Hadamard gates. Compilers write SX, or general gates."""
    openers = {site: gate for gate in reversed(gates) for site in gate.sites}  # anyone may prepare a state with U
    keys = {as_key(gate.matrix) for gate in gates if len(gate.sites) == 1 and gate is not openers[gate.sites[0]]}
    hadamards = {key for key in keys if abs(from_key(key) - HADAMARD).max() < ROUNDING}
    if any(len(gate_parts(key).turns) > 1 for key in keys - hadamards):
        return True
    return not hadamards and any(abs(from_key(key) - _SX).max() < ROUNDING for key in keys)


def looks_rebuilt(gates: Sequence[Gate], sites: int) -> bool:
    """Whether more CX are left bare near the end than a swap for each coupling would account for."""
    items = spelled_out(gates[-_SAMPLE * sites :])
    return sum(map(is_bare, items)) > 3 * sum(isinstance(item, Rotation) for item in items)


def as_generators(gates: Iterable[Item], keep_bare: bool) -> list[Item]:
    """Each gate on several qubits as the rotations about the terms of its own generator."""
    items: list[Item] = []
    for gate in gates:
        if isinstance(gate, Rotation) or not 1 < len(gate.sites) <= WIDEST:
            items.append(gate)
            continue
        turns, is_clifford, commute = gate_parts(as_key(gate.matrix))
        rotations = [Rotation(word_on(gate.sites, letters).acting(), angle) for letters, angle in turns]
        if keep_bare and is_clifford and len(turns) > 1:
            items.append(gate)
        elif not turns:
            items.append(Rotation(word_on(gate.sites, "I" * len(gate.sites)), 0.0))
        else:
            items += rotations if commute else [Rotation(Lump(rotations), 1.0)]
    return _with_zeros_named(items)


def _with_zeros_named(items: list[Item]) -> list[Item]:
    """A coupling whose angle is 0 shows no letters. It takes those of its like in the next step, or the one before."""
    by_sites: dict[tuple[int, ...], list[tuple[int, Word]]] = defaultdict(list)
    for place, item in enumerate(items):
        if isinstance(item, Rotation):
            by_sites[item.word.sites].append((place, item.word))
    replaced: dict[int, list[Item]] = {}
    for own in by_sites.values():
        period = max(1, len({word for _, word in own if "I" not in word.letters}))
        for alike in (own[phase::period] for phase in range(period)):
            like: list[Item] = [Rotation(word, 0.0) for _, word in alike if "I" not in word.letters]
            replaced |= {place: like[:1] for place, word in alike if "I" in word.letters}
    return [each for place, item in enumerate(items) for each in replaced.get(place, [item])]


def spelled_out(gates: Sequence[Gate]) -> list[Item]:
    """With a rotation for each coupling that stands between two gates like CX.

    A device may have its gate in only one direction. Where CX was reversed for that, every ZZ has become XX.
    """
    items = _with_sandwiches_restored(list(_with_cx_restored(gates, set())))
    letters = defaultdict(set)
    for item in items:
        if isinstance(item, Rotation):
            letters[item.word.sites].add(item.word.letters)
    if reversed_pairs := {pair for pair, found in letters.items() if found == {"XX"}}:
        items = _with_sandwiches_restored(list(_with_cx_restored(gates, reversed_pairs)))
    return as_generators(items, keep_bare=True)


def _with_cx_restored(gates: Iterable[Gate], reversed_pairs: set[tuple[int, ...]]) -> Iterator[Gate]:
    """Undo a compiler's spelling of CX. Then a coupling along Z needs no change of basis, as it was written."""
    for gate in gates:
        is_reversed = bool(reversed_pairs) and tuple(sorted(gate.sites)) in reversed_pairs
        around = _around_cx(as_key(gate.matrix), is_reversed) if len(gate.sites) == 2 else None
        if around is None:
            yield gate
        else:
            yield from on_each(zip(gate.sites, around[0], strict=True))
            yield Gate(gate.sites[::-1] if is_reversed else gate.sites, _CX)
            yield from on_each(zip(gate.sites, around[1], strict=True))


@functools.lru_cache(maxsize=4096)
def _around_cx(key: bytes, is_reversed: bool) -> list[list[int]] | None:
    """The Clifford gates on each qubit, before CX and after it, that make a device's gate."""
    cx = SWAP @ _CX @ SWAP if is_reversed else _CX
    for native, *following in _NATIVE_GATES:
        if abs(np.vdot(native, from_key(key))) > 4 - ROUNDING**2:
            after = following[is_reversed]
            factors = (nearest_product(product)[:2] for product in (cx @ after.conj().T @ native, after))
            return [nearest_clifford(np.array(pair)).tolist() for pair in factors]
    return None


def _with_sandwiches_restored(gates: Sequence[Gate]) -> list[Item]:
    """The same circuit, with a coupling for each rotation between two CX, whatever its angle.

        --*-----------*--         --[         ]--
        --X--[ RZ ]---X--    =    --[   RZZ   ]--

    They are paired from the end, since the first CX of the steps may have cancelled the last one of the preparation.
    """
    items: list[Item | None] = list(gates)
    waiting: dict[int, int] = {}  # for each wire, the place of its next CX, if that has no partner yet
    between: dict[int, list[int]] = defaultdict(list)  # for each wire, the places of the gates before that one
    for place in reversed(range(len(gates))):
        sites = gates[place].sites
        if len(sites) == 1:
            between[sites[0]].append(place)
            continue
        later, *others = (waiting.pop(site, None) for site in sites)
        fillings = [between.pop(site, [])[::-1] for site in sites]
        if gates[place].matrix is not _CX:
            continue
        turn = None
        if later is not None and others == [later] and gates[later].sites == sites:
            turn = _sandwich(tuple(tuple(as_key(gates[inner].matrix) for inner in own) for own in fillings))
        if later is None or turn is None:
            waiting |= dict.fromkeys(sites, place)
            continue
        for inner in (place, *fillings[0], *fillings[1]):
            items[inner] = None
        items[later] = Rotation(word_on(sites, turn[0]), turn[1])
    return [item for item in items if item]


@functools.lru_cache(maxsize=2**14)
def _sandwich(fillings: tuple[tuple[bytes, ...], ...]) -> Turn | None:
    """CX filling CX, if that is one coupling."""
    found = []
    for qubit, keys in enumerate(fillings):
        product = product_of(keys)
        turns = gate_parts(as_key(product)).turns if len(keys) == 1 else euler_turns(product)
        if len(turns) > 1:
            return None
        for letter, angle in turns:
            sign, letters = (conjugation_table(as_key(_CX)) or {})[qubit, letter]
            found.append((letters, sign * angle))
    if not found:
        return ("ZZ", 0.0) if len(fillings[0]) == 1 and not fillings[1] else None
    (letters, angle), *others = found
    # Between the ladders of two long strings stand Clifford gates too. A coupling is spelled with one about Z alone.
    is_clifford = abs(math.remainder(angle, math.pi / 4)) < ROUNDING < abs(angle)
    return None if others or "I" in letters or (is_clifford and letters != "ZZ") else (letters, angle)


def product_of(keys: Iterable[bytes]) -> Array:
    return functools.reduce(lambda done, key: from_key(key) @ done, keys, np.eye(2, dtype=complex))


def with_stretches_restored(gates: Sequence[Gate]) -> list[Gate]:
    """The same circuit, with one gate for each unbroken stretch that couples a pair and has no net field.

    This is how Cirq spells a rotation, and how anyone spells hopping with a phase.
    """
    restored, start = [], 0
    while start < len(gates):
        gate, length = _pure_coupling(gates[start : start + _LONGEST_SPELLING]) or (gates[start], 1)
        restored.append(gate)
        start += length
    return restored


def _pure_coupling(gates: Sequence[Gate]) -> tuple[Gate, int] | None:
    pair = next((gate.sites for gate in gates if len(gate.sites) == 2), None)
    product = np.eye(4, dtype=complex)
    is_coupled = False
    flip = string_matrix("YY")
    for length, gate in enumerate(gates, start=1):
        if pair is None or not set(gate.sites) <= set(pair):
            break
        product = on_pair(gate, pair) @ product
        is_coupled |= len(gate.sites) == 2
        # Transposing and flipping both spins changes the sign of a field, and leaves a coupling alone.
        if is_coupled and abs(flip @ product.T @ flip - product).max() < ROUNDING:
            terms = {letters: angle for letters, angle in exponent(product).items() if abs(angle) > ROUNDING}
            if terms and not any("I" in letters for letters in terms):
                # Made anew from its terms, to leave out what the file's rounding has added.
                generator = sum(angle * string_matrix(letters) for letters, angle in terms.items())
                return (gate if length == 1 else Gate(pair, scipy.linalg.expm(-1j * generator))), length
    return None
