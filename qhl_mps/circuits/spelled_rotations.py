"""Two-qubit rotations that a person or a tool has spelled out with several gates."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..operators.actions import Gate, Rotation
from ..operators.pairs import by_qubit, nearest_product, on_pair
from ..operators.pauli import string_matrix, word_on
from .clifford import ROUNDING, as_key, conjugation_table, from_key, pauli_parts
from .diagram import Coupling
from .gate_parts import Turn, gate_parts
from .runs import CLIFFORDS, IDENTITY, INVERSE, nearest_clifford, run_of

_LONGEST_SPELLING = 32  # gates; Cirq spells out one two-qubit rotation with about 20


def cliffords_of(product: Array) -> list[int]:
    """The two Clifford gates whose Kronecker product this is."""
    first, second, _ = nearest_product(product)
    return [int(nearest_clifford(first)), int(nearest_clifford(second))]


def on_each(sites: Sequence[int], cliffords: Sequence[int]) -> list[Gate]:
    return [Gate((site,), CLIFFORDS[c]) for site, c in zip(sites, cliffords, strict=True) if c != IDENTITY]


def with_sandwiches_restored(gates: Sequence[Gate]) -> list[Gate | Coupling]:
    """The same circuit, with a coupling for each rotation between two gates like CX, whatever its angle.

        --*-----------*--         --[         ]--
        --X--[ RZ ]---X--    =    --[   RZZ   ]--

    They are paired from the end, since the first CX of the steps may have cancelled the last one of the preparation.
    """
    replaced: dict[int, list[Gate | Coupling]] = {}  # by place
    waiting: dict[int, int] = {}  # for each wire, the place of its next gate on several, if that has no partner yet
    between: dict[int, list[int]] = defaultdict(list)  # for each wire, the places of the gates before that one
    for place in reversed(range(len(gates))):
        sites = gates[place].sites
        if len(sites) == 1:
            between[sites[0]].append(place)
            continue
        partners = {waiting.pop(site, None) for site in sites}
        fillings = {site: between.pop(site, [])[::-1] for site in sites}
        if len(sites) != 2 or not _is_like_cx(as_key(gates[place].matrix)):
            continue
        later = partners.pop() if len(partners) == 1 else None
        restored = None if later is None else _restored(gates, place, later, fillings)
        if later is None or restored is None:
            waiting |= dict.fromkeys(sites, place)
        else:
            replaced |= {inner: [] for inner in (place, *fillings[sites[0]], *fillings[sites[1]])}
            replaced[later] = restored
    return [item for place, gate in enumerate(gates) for item in replaced.get(place, [gate])]


def _is_like_cx(key: bytes) -> bool:
    parts = gate_parts(key)
    return parts.is_clifford and len(parts.turns) > 1


def _restored(
    gates: Sequence[Gate], earlier: int, later: int, fillings: dict[int, list[int]]
) -> list[Gate | Coupling] | None:
    pair = gates[later].sites
    keys = tuple(tuple(as_key(gates[place].matrix) for place in fillings[site]) for site in pair)
    sandwich = _sandwich(as_key(on_pair(gates[earlier], pair)), keys, as_key(gates[later].matrix))
    if sandwich is None:
        return None
    rotations = tuple(Rotation(word_on(pair, letters), angle) for letters, angle in sandwich.turns)
    return [*on_each(pair, sandwich.before), Coupling(tuple(sorted(pair)), rotations)]


class _Sandwich(NamedTuple):
    before: list[int]  # a Clifford gate on each qubit
    turns: list[Turn]  # and then one rotation, or none if its angle is 0


@functools.lru_cache(maxsize=4096)
def _sandwich(earlier: bytes, fillings: tuple[tuple[bytes, ...], ...], later: bytes) -> _Sandwich | None:
    """With the filling as r C:  later r C earlier = (later r later^dagger) (later C earlier)."""
    first, second = (run_of(keys, False) for keys in fillings)
    counts = first.counts[:, None] + second.counts
    sizes = np.where(_closes(earlier, later) & (counts <= 1), first.sizes[:, None] + second.sizes, np.inf)
    # A filling that can stay whole does, however large its angle.
    choice = (IDENTITY, IDENTITY) if np.isfinite(sizes[IDENTITY, IDENTITY]) else divmod(int(sizes.argmin()), 24)
    is_rotation_by_zero = any(fillings) and choice == (IDENTITY, IDENTITY)
    if not np.isfinite(sizes[choice]) or not (counts[choice] or is_rotation_by_zero):
        return None
    table = conjugation_table(later) or {}
    turns = []
    for qubit, (run, clifford) in enumerate(zip((first, second), choice, strict=True)):
        filling = [turn for turn in run.turns(clifford, INVERSE[clifford]) if turn[1]]
        if len(filling) > 1:
            filling = run_of(run.keys, True).turns(clifford, INVERSE[clifford])
        for letter, angle in filling:
            sign, letters = table[qubit, letter]
            turns.append((letters, sign * angle))
    if any("I" in letters for letters, _ in turns):
        return None
    # Between the ladders of two long strings stand Clifford gates too. A coupling is spelled with one about Z alone.
    if turns and first.counts.min() == second.counts.min() == 0 and (turns[0][0] != "ZZ" or any(choice)):
        return None
    return _Sandwich(cliffords_of(from_key(later) @ np.kron(*CLIFFORDS[list(choice)]) @ from_key(earlier)), turns)


@functools.lru_cache(maxsize=64)
def _closes(earlier: bytes, later: bytes) -> Array:
    """For each two Clifford gates in between, whether the whole leaves the qubits unentangled."""
    between = np.einsum("ast,buv->absutv", CLIFFORDS, CLIFFORDS).reshape(24, 24, 4, 4)
    values = np.linalg.svd(by_qubit(from_key(later) @ between @ from_key(earlier)), compute_uv=False)
    return values[..., 1] < 0.5  # it is 0 for a product, and at least 1 for any other Clifford gate


def with_rotations_restored(gates: Sequence[Gate]) -> Iterator[Gate]:
    """The same circuit, with one gate for each unbroken stretch whose product is a two-qubit rotation."""
    start = 0
    while start < len(gates):
        gate, length = _spelled_rotation(gates[start : start + _LONGEST_SPELLING]) or (gates[start], 1)
        yield gate
        start += length


def _spelled_rotation(gates: Sequence[Gate]) -> tuple[Gate, int] | None:
    pair = next((gate.sites for gate in gates if len(gate.sites) == 2), None)
    product = np.eye(4, dtype=complex)
    for length, gate in enumerate(gates, start=1):
        if pair is None or not set(gate.sites) <= set(pair):
            break
        product = on_pair(gate, pair) @ product
        parts = pauli_parts(product, ROUNDING)
        if len(parts) == 2 and "II" in parts and "I" not in max(parts):
            # Made anew from its parts, to leave out what the file's rounding has added.
            return Gate(pair, parts["II"] * np.eye(4) + parts[max(parts)] * string_matrix(max(parts))), length
    return None
