"""Diagrams in which Clifford gates are changes of basis, such as the ladders of CX around a long string, and swaps.

A Clifford gate C moves ahead of an earlier rotation by C exp(-i a P) = exp(-i a C P C^dagger) C. Going backwards
through the circuit, we carry along all that have been met. Changes of basis cancel on the way, and what reaches the
start prepares the state.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common import limits
from ..operators.actions import Gate, Rotation
from ..operators.pauli import Word
from . import prices
from .clifford import Clifford, as_key
from .diagram import Coupling, Diagram, as_coupling, draw
from .gate_parts import gate_parts
from .rotations import layers_from_the_end, merged
from .runs import CLIFFORDS, IDENTITY, INVERSE, dagger, nearest_clifford, run_of, seen_from


def with_entanglers_moved(items: Sequence[Gate | Coupling], sites: int, fused: bool) -> Diagram:
    """Only what entangles is carried along. Wherever a wire is free of it, its gates stay where they are."""
    sweep = _Sweep(items, sites, fused, keeps_runs=True, outer="")
    return sweep.diagram([*sweep.first_gates, *sweep.passed[::-1], *sweep.last_gates])


def with_all_moved(gates: Sequence[Gate], sites: int, fused: bool, in_layers: bool, outer: str = "") -> Diagram:
    """For equal steps that are spelled differently, as routing or twirling leaves them. Only the last runs stay.

    With `in_layers`, commuting rotations are sorted, so that each step has them in the same order. A run that needs
    three rotations begins and ends about the letter `outer`.
    """
    sweep = _Sweep(gates, sites, fused, keeps_runs=False, outer=outer)
    couplings = [item for item in sweep.passed[::-1] if isinstance(item, Coupling)]
    if all(coupling.exact for coupling in couplings):
        rotations = merged([rotation for coupling in couplings for rotation in coupling.rotations])
        if in_layers:
            layers = layers_from_the_end(rotations)
            rotations = [rotation for _, rotation in sorted(zip(np.negative(layers).tolist(), rotations, strict=True))]
        couplings = [Coupling(rotation.word.sites, (rotation,)) for rotation in rotations]
    return replace(sweep.diagram([*sweep.first_gates, *couplings, *sweep.last_gates]), rewritten=True)


class _Sweep:
    """The circuit is, in order: `unread`, `carried`, `first_gates`, `passed` and `last_gates`.

    The lists that grow during the sweep, `unread`, `carried` and `passed`, run backwards in time.
    """

    def __init__(self, items: Sequence[Gate | Coupling], sites: int, fused: bool, keeps_runs: bool, outer: str) -> None:
        self.sites, self.fused, self.keeps_runs, self.outer = sites, fused, keeps_runs, outer
        self.later = Clifford()  # the product of `carried`
        self.unread: list[Gate] = []  # what would become too long a string, and all that must come before it
        self.carried: list[Gate] = []
        self.passed: list[Gate | Coupling] = []
        self.last_gates: list[Gate] = []
        self.last_cliffords = [IDENTITY] * sites  # the nearest to each wire's `last_gates`
        self.blocked: set[int] = set()  # the wires of `unread`
        self.coupled: set[int] = set()  # the wires on which the sweep has left the last run
        self.runs: dict[int, list[Gate]] = defaultdict(list)  # on each wire, the gates since its latest coupling
        for item in reversed(items):
            self._take(item)
        for site in range(sites):
            self._end_run(site)
        self.first_gates = [gate for site in range(sites) for gate in self._released(site)]

    def diagram(self, items: list[Gate | Coupling]) -> Diagram:
        ends = [self.later.destination(site) for site in range(self.sites)]
        entangled = ends.count(None)
        # Swaps alone do nothing to 0...0.
        start = [*self.unread[::-1], *self.carried[::-1]] if entangled or self.unread else []
        return replace(
            draw(items, self.sites, self.fused),
            start=start,
            start_price=prices.LIKE_THE_STEPS * (entangled + len(self.unread)),
            moved_gates=sum(len(gate.sites) > 1 for gate in self.carried),
            swaps=any(end not in (None, site) for site, end in enumerate(ends)),
        )

    def _take(self, item: Gate | Coupling) -> None:
        if isinstance(item, Gate) and len(item.sites) == 1:
            self.runs[item.sites[0]].append(item)
            return
        for site in item.sites:
            self._end_run(site)
        self.coupled.update(item.sites)
        if isinstance(item, Coupling):
            self._pass(item)
        elif gate_parts(as_key(item.matrix)).is_clifford and self.blocked.isdisjoint(item.sites):
            self._carry(item)
            if self.keeps_runs:
                self.passed += [gate for site in item.sites for gate in self._released(site)]
        else:
            self._pass(as_coupling(item))

    def _end_run(self, site: int) -> None:
        gates = self.runs.pop(site, [])
        run = run_of(tuple(as_key(gate.matrix) for gate in reversed(gates)), self.fused)
        if site in self.blocked:
            self.unread += gates
        elif site not in self.coupled:
            self.last_gates += gates[::-1]
            self.last_cliffords[site] = run.plainest()
        elif self.keeps_runs and (end := self.later.destination(site)) is not None:
            self.passed += [Gate((end,), gate.matrix) for gate in gates]
        elif gates:
            clifford = run.plainest()
            if clifford != IDENTITY:
                self._carry(Gate((site,), CLIFFORDS[clifford]))
            begins = self._letter_that_becomes(self.outer or "Z", site)
            for letter, angle in reversed(run.turns(clifford, IDENTITY, begins, begins if self.outer else "")):
                self._pass(Coupling((site,), (Rotation(Word((site,), letter), angle),)))

    def _letter_that_becomes(self, final: str, site: int) -> str:
        """At the end of the circuit. There is none if the wire is entangled on the way."""
        for letter in "XYZ":
            _, (sites, letters) = self.later.image((site,), letter)
            if len(sites) == 1 and seen_from(INVERSE[self.last_cliffords[sites[0]]], letters)[1] == final:
                return letter
        return ""

    def _carry(self, gate: Gate) -> None:
        self.later.prepend(gate)
        self.carried.append(gate)

    def _released(self, site: int) -> list[Gate]:
        """If a wire is no longer entangled, its one-qubit gate is carried no further."""
        end = self.later.destination(site)
        if end is None:
            return []
        matrix = self.later.gate_on(site)
        if nearest_clifford(matrix) == IDENTITY:
            return []
        self._carry(Gate((site,), dagger(matrix)))
        return [Gate((end,), matrix)]

    def _pass(self, coupling: Coupling) -> None:
        """Move the Clifford gates ahead of a coupling."""
        images = [(self.later.image(*word), angle) for word, angle in coupling.rotations]
        rotations = tuple(Rotation(word, sign * angle) for (sign, word), angle in images)
        sites = tuple(sorted({site for word, _ in rotations for site in word.sites}))
        is_unchanged = rotations == coupling.rotations
        is_readable = len(sites) <= limits.STRING_WEIGHT and (coupling.exact or is_unchanged)
        if not is_readable or not self.blocked.isdisjoint(coupling.sites):
            self.blocked.update(coupling.sites)
            self.unread += coupling.gates()[::-1]
        elif not coupling.exact:
            self.passed.append(coupling)
        elif rotations:
            self.passed.append(Coupling(sites, rotations))
