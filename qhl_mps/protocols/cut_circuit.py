"""One whole circuit as a rule: its preparation is set aside, and the rest is cut into steps."""

import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr

from .. import limits
from ..arrays import Array
from ..backends.tensor.options import MPS
from ..errors import InputError
from ..formats.circuits import Circuit, gates_digest, load_circuit
from ..operators.actions import Action, Gate, Gates
from ..operators.chain import Symmetry
from ..operators.clifford import ROUNDING
from ..operators.gate_symmetry import rotation_symmetry
from ..operators.model import Model
from ..operators.pairs import SWAP
from ..operators.reading import Reading, read_gates
from ..operators.rotations import Rotation
from ..operators.states import GivenState, InitialState, ProductState, mps_tensors, pattern
from ..operators.steps import count_steps, recut, relative_sizes
from ..options import Duration, Integer
from .rule import BuiltinRule, Probe

# The [state] section of a run file, for a prepared state that no pattern spells.
PREPARED = {"prepared": True}


class CutCircuit(BuiltinRule):
    """The circuit takes the time `time`, in `parts` steps. Site j is the circuit's qubit `qubits[j]`."""

    kind: ClassVar[str] = "circuit"
    file: str | None = None
    sha256: str | None = None
    time: Duration = 1.0
    parts: Annotated[Integer, Field(ge=1, le=limits.STEPS)] | None = None
    qubits: tuple[Annotated[Integer, Field(ge=0)], ...] | None = None

    _sites: int = PrivateAttr(0)
    _preparation: list[Gate] = PrivateAttr(default_factory=list)
    _rotations: list[list[Rotation]] = PrivateAttr(default_factory=list)  # of each distinct step, if they are known
    _actions: list[Gates] = PrivateAttr(default_factory=list)
    _taus: list[float] = PrivateAttr(default_factory=list)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], model: Model) -> Self:
        """The rule whose `settings()` these are, read from its file again."""
        stored = cls(**{key: value for key, value in settings.items() if key != "kind"})
        if stored.file is None:
            raise InputError("protocol.file is required; a circuit that was given as an object is not stored")
        circuit = load_circuit(stored.file)
        if stored.sha256 not in (None, gates_digest(circuit.gates)):
            raise InputError("protocol.sha256 does not match protocol.file; the circuit has changed")
        qubits = list(stored.qubits or circuit.qubits_for(model.chain.length))
        if not len(qubits) == len(set(qubits)) == model.sites or not set(circuit.used_qubits) <= set(qubits):
            raise InputError(
                f"protocol.qubits must name one qubit for each site, among them all that {stored.file} uses"
            )
        return cls.of(circuit, qubits, reading_of(circuit, qubits), stored.time, stored.parts)

    @classmethod
    def of(cls, circuit: Circuit, qubits: list[int], reading: Reading, time: float, parts: int | None) -> Self:
        renumbered = qubits != list(range(max(circuit.width, len(qubits))))
        rule = cls(
            file=os.path.abspath(circuit.file) if circuit.file else None,
            sha256=gates_digest(circuit.gates),
            time=time,
            parts=parts or count_steps(reading.steps),
            qubits=tuple(qubits) if renumbered else None,
        )
        rule._cut(reading, len(qubits), circuit.name)
        return rule

    def _cut(self, reading: Reading, sites: int, name: str) -> None:
        count = self.step_count()
        self._sites, self._preparation = sites, reading.preparation
        if not reading.steps and count == 1:
            self._actions, self._taus = [Gates(reading.uncut)], [self.time]
            return
        steps = recut(reading.steps, count) if reading.steps else None
        if steps is None:
            found = f"; it has {len(reading.steps)}" if len(reading.steps) > 1 else ""
            raise InputError(f"steps: {name} cannot be cut into {count} steps with the same gates in each{found}")
        distinct = {id(step): step for step in steps}
        actions = {key: Gates([rotation.gate() for rotation in step]) for key, step in distinct.items()}
        self._rotations, self._actions = list(distinct.values()), [actions[id(step)] for step in steps]
        shares = relative_sizes(steps) if len(distinct) > 1 else None
        self._taus = [self.time / count] * count if shares is None else (self.time * shares).tolist()

    def choose(self, probe: Probe) -> float:
        return self._taus[len(probe.taus)]

    def step_count(self) -> int:
        return self.parts or 1

    def typical_tau(self) -> float:
        return self.time / self.step_count()

    def actions(self, model: Model, index: int, tau: float) -> Sequence[Action]:
        return [self._actions[index]]

    def bound_to(self, model: Model) -> Self:
        return self if self._actions else self.from_settings(self.settings(), model)

    def symmetry(self, model: Model) -> Symmetry:
        if not self._rotations:
            return Symmetry(model.chain.length, False)
        most = Symmetry(model.unit_cell, model.is_mirror_symmetric(model.terms))
        return rotation_symmetry(self._rotations, model.chain, most)

    def prepared_state(self) -> InitialState:
        """What the preparation makes from 0...0."""
        kets = np.tile(np.array([1, 0], dtype=complex), (self._sites, 1))
        for sites, matrix in self._preparation:
            if len(sites) == 1:
                kets[sites[0]] = matrix @ kets[sites[0]]
            elif np.array_equal(matrix, SWAP):
                kets[list(sites)] = kets[list(sites[::-1])]
            else:
                return self._entangled_state()
        return product_state(kets, PREPARED)

    def _entangled_state(self) -> GivenState:
        model = Model(sites=self._sites, boundary="open", layers=({},))
        simulator = MPS(max_bond=limits.BOND, cutoff=1e-20).simulator(model, pattern("0"))
        state = simulator.truncate(simulator.apply_gates(simulator.prepare(pattern("0")), self._preparation))
        return _PreparedState(tensors=tuple(mps_tensors(simulator.export(state))))


class _PreparedState(GivenState):
    @property
    def settings(self) -> dict[str, Any]:
        return dict(PREPARED)


def product_state(kets: Array, settings: dict[str, Any]) -> ProductState:
    """With its shortest period, so that the backends see its symmetry, and as a pattern if one spells it."""
    symbols = "01+-"
    # A qubit that is within a file's rounding of a symbol is that symbol.
    overlaps = abs(kets @ pattern(symbols).kets.T)
    text = "".join(symbols[k] for k in overlaps.argmax(axis=1))
    if overlaps.max(axis=1).min() > 1 - ROUNDING**2:
        return pattern(text[: (text + text).index(text, 1)])
    for period in (period for period in range(1, len(kets)) if len(kets) % period == 0):
        if abs(np.sum(kets.conj() * np.roll(kets, period, axis=0), axis=1)).min() > 1 - ROUNDING**2:
            return ProductState(kets[:period], dict(settings))
    return ProductState(kets, dict(settings))


def reading_of(circuit: Circuit, qubits: Sequence[int]) -> Reading:
    """Where no Hamiltonian shows in the gates, the reading has no angles, and only a barrier ends the preparation."""
    gates, barrier = circuit.gates_on(qubits), circuit.first_barrier
    if reading := read_gates(gates, len(qubits), barrier, circuit.measured):
        return reading
    if any(len(gate.sites) > 1 for gate in gates[:barrier]):
        barrier = 0
    start = "those before the first barrier prepare the state" if barrier else "all of them count as evolution"
    return Reading(gates[:barrier], {}, [], gates[barrier:], doubt=f"no Hamiltonian shows in its gates, so {start}")
