"""A circuit as it is drawn: wires, couplings that join them, and runs of one-qubit gates in between.

0 --run--[coupling]--run-------------------
1 --run--[        ]--run--[coupling]--run--
2 --run-------------------[        ]--run--
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..operators.actions import Gate, Rotation
from ..operators.pauli import word_on
from . import prices
from .clifford import as_key
from .gate_parts import WIDEST, gate_parts
from .runs import Run, run_of


class Coupling(NamedTuple):
    """A gate on several qubits, as rotations about the axes that its wires have at that point."""

    sites: tuple[int, ...]
    rotations: tuple[Rotation, ...]
    gate: Gate | None = None  # itself, if it is one gate of the circuit
    exact: bool = True  # see GateParts
    is_bare: bool = False  # a Clifford gate that is no rotation, such as CX

    def gates(self) -> list[Gate]:
        return [self.gate] if self.gate else [rotation.gate() for rotation in self.rotations]


def as_coupling(gate: Gate) -> Coupling:
    parts = gate_parts(as_key(gate.matrix))
    rotations = tuple(Rotation(word_on(gate.sites, letters).acting(), angle) for letters, angle in parts.turns)
    is_bare = parts.is_clifford and len(rotations) > 1
    return Coupling(tuple(sorted(gate.sites)), rotations, gate, parts.exact, is_bare)


@dataclass(frozen=True)
class Diagram:
    couplings: list[Coupling]  # in order of time
    positions: list[tuple[int, ...]]  # for each coupling, how many others come before it on each of its wires
    runs: list[list[Run]]  # for each wire, the run before each of its couplings, and the one after the last
    fused: bool
    start: list[Gate] = field(default_factory=list)  # gates before all this, which can only prepare the state
    start_price: float = 0.0
    moved_gates: int = 0  # Clifford gates that were taken for changes of basis
    swaps: bool = False  # they move qubits, and each wire is named by the place where it ends
    rewritten: bool = False  # the runs no longer hold the gates that were written

    def price(self, compiled: bool) -> float:
        """Of the liberties that it takes with the gates."""
        for_each_qubit = prices.REWRITTEN[compiled] * self.rewritten + prices.FUSED * self.fused
        return self.start_price + for_each_qubit * len(self.runs)


def draw(items: Iterable[Gate | Coupling], sites: int, fused: bool) -> Diagram:
    """Every gate where it stands."""
    couplings, positions = [], []
    keys: list[list[list[bytes]]] = [[[]] for _ in range(sites)]
    for item in items:
        if isinstance(item, Gate) and len(item.sites) == 1:
            keys[item.sites[0]][-1].append(as_key(item.matrix))
            continue
        coupling = as_coupling(item) if isinstance(item, Gate) else item
        if coupling.exact and {len(word.sites) for word, _ in coupling.rotations} == {1}:  # it couples nothing
            for rotation in coupling.rotations:
                keys[rotation.word.sites[0]][-1].append(as_key(rotation.gate().matrix))
            continue
        couplings.append(coupling)
        positions.append(tuple(len(keys[site]) - 1 for site in coupling.sites))
        for site in coupling.sites:
            keys[site].append([])
    runs = [[run_of(tuple(run), fused) for run in wire] for wire in keys]
    return Diagram(couplings, positions, runs, fused)


def without_wide_gates(gates: Sequence[Gate]) -> tuple[list[Gate], list[Gate]]:
    """The gates that are too wide to take apart, with all that must come before them; and the rest."""
    blocked: set[int] = set()
    early, late = [], []
    for gate in reversed(gates):
        if len(gate.sites) > WIDEST or not blocked.isdisjoint(gate.sites):
            blocked.update(gate.sites)
            early.append(gate)
        else:
            late.append(gate)
    return early[::-1], late[::-1]
