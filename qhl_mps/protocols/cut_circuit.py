"""One whole circuit as a rule: its preparation is set aside, and the rest is cut into steps."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, InstanceOf

from ..backends.tensor.options import MPS
from ..circuits.decomposition import Decomposition, Wishes, decomposition_of
from ..circuits.gate_symmetry import rotation_symmetry
from ..circuits.rotations import relative_sizes
from ..common import limits
from ..common.arrays import Array
from ..common.errors import InputError
from ..common.options import Duration, Integer
from ..formats.circuits import LoadedCircuit, gates_digest, load_circuit
from ..operators.actions import Action, Gate, Gates, Rotation
from ..operators.chain import Symmetry
from ..operators.folding import words_of_model
from ..operators.model import Model
from ..operators.pairs import SWAP
from ..operators.pauli import Word, word_on
from ..operators.states import GivenState, InitialState, mps_tensors, pattern
from .numbering import product_state
from .rule import BuiltinRule, InputKind, Probe

# The [state] section of a run file, for a prepared state that no pattern spells.
PREPARED = {"prepared": True}


@dataclass(frozen=True, eq=False)
class _TimedSteps:
    sites: int
    decomposition: Decomposition
    taus: list[float]


def _taus(decomposition: Decomposition, time: float) -> list[float]:
    """Equal times, unless the steps differ only in size."""
    steps, time = decomposition.steps, time * decomposition.time_share
    products = [step.rotations or [] for step in steps]
    shares = relative_sizes(products) if len(set(steps)) > 1 else None
    return [time / len(steps)] * len(steps) if shares is None else (time * shares).tolist()


class CutCircuit(BuiltinRule):
    """The circuit takes the time `time`, in `parts` steps. Site j is the circuit's qubit `qubits[j]`."""

    kind: ClassVar[str] = "circuit"
    input_kind: ClassVar[InputKind] = InputKind("circuits")
    takes_trotter_steps: ClassVar[bool] = False
    file: str | None = None
    sha256: str | None = None
    time: Duration = 1.0
    parts: Annotated[Integer, Field(ge=1, le=limits.STEPS)] | None = None
    qubits: tuple[Annotated[Integer, Field(ge=0)], ...] | None = None

    cut: Annotated[InstanceOf[_TimedSteps] | None, Field(exclude=True, repr=False)] = (
        None  # once the circuit has been read
    )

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
        coupled = {site for gate in circuit.gates if len(gate.sites) > 1 for site in gate.sites}
        if not len(qubits) == len(set(qubits)) == model.sites or not coupled <= set(qubits):
            raise InputError(
                f"protocol.qubits must name one qubit for each site, among them all that {stored.file} couples"
            )
        decomposition = decomposition_of(circuit, qubits, Wishes(stored.parts, words_of_model(model)))
        return cls.of(circuit, qubits, decomposition, stored.time)

    @classmethod
    def of(cls, circuit: LoadedCircuit, qubits: list[int], decomposition: Decomposition, time: float) -> Self:
        renumbered = qubits != list(range(max(circuit.width, len(qubits))))
        return cls(
            file=os.path.abspath(circuit.file) if circuit.file else None,
            sha256=gates_digest(circuit.gates),
            time=time,
            parts=len(decomposition.steps),
            qubits=tuple(qubits) if renumbered else None,
            cut=_TimedSteps(len(qubits), decomposition, _taus(decomposition, time)),
        )

    def on_all_qubits(self) -> Self:
        """With site j as the qubit j, up to the highest that is in use."""
        assert self.qubits is not None
        qubits, old = self.qubits, self._read().decomposition

        def word(of_sites: Word) -> Word:
            return word_on((qubits[site] for site in of_sites.sites), of_sites.letters)

        def gates(of_sites: Sequence[Gate]) -> list[Gate]:
            return [Gate(tuple(qubits[site] for site in sites), matrix) for sites, matrix in of_sites]

        steps = {
            step: Gates(gates(step.gates), step.rotations and [Rotation(word(w), angle) for w, angle in step.rotations])
            for step in dict.fromkeys(old.steps)
        }
        new = replace(
            old,
            preparation=gates(old.preparation),
            steps=[steps[step] for step in old.steps],
            angles={word(of_sites): angle for of_sites, angle in old.angles.items()},
            closing=gates(old.closing),
        )
        count = max(qubits) + 1
        return self.model_copy(
            update={"qubits": tuple(range(count)), "cut": _TimedSteps(count, new, self._read().taus)}
        )

    def _read(self) -> _TimedSteps:
        assert self.cut is not None, "the rule has not been bound to a model"
        return self.cut

    def choose(self, probe: Probe) -> float:
        return self._read().taus[len(probe.taus)]

    def step_count(self) -> int:
        return self.parts or 1

    def typical_tau(self) -> float:
        return self.time / self.step_count()

    def actions(self, model: Model, index: int, tau: float) -> Sequence[Action]:
        return [self._read().decomposition.steps[index]]

    def bound_to(self, model: Model) -> Self:
        return self if self.cut else self.from_settings(self.settings(), model)

    def symmetry(self, model: Model) -> Symmetry:
        products = [step.rotations or [] for step in dict.fromkeys(self._read().decomposition.steps)]
        if not any(products):
            return Symmetry(model.chain.length, False)
        most = Symmetry(model.unit_cell, model.is_mirror_symmetric(model.terms))
        return rotation_symmetry(products, model.chain, most)

    def prepared_state(self) -> InitialState:
        """What the preparation makes from 0...0."""
        kets = np.tile(np.array([1, 0], dtype=complex), (self._read().sites, 1))
        for sites, matrix in self._read().decomposition.preparation:
            if len(sites) == 1:
                kets[sites[0]] = matrix @ kets[sites[0]]
            elif np.array_equal(matrix, SWAP):
                kets[list(sites)] = kets[list(sites[::-1])]
            else:
                return _PreparedState(tensors=_OnFirstUse(self._entangled_tensors))
        return product_state(kets, PREPARED)

    def _entangled_tensors(self) -> list[Array]:
        model = Model(sites=self._read().sites, boundary="open", layers=({},))
        simulator = MPS(max_bond=limits.BOND, cutoff=1e-20).simulator(model, pattern("0"))
        state = simulator.truncate(
            simulator.apply_gates(simulator.prepare(pattern("0")), self._read().decomposition.preparation)
        )
        return mps_tensors(simulator.export(state))


class _OnFirstUse(Sequence[Array]):
    """On a lattice the prepared state may be out of reach, and learning step by step never asks for it."""

    def __init__(self, make: Callable[[], list[Array]]) -> None:
        super().__init__()
        self.make = make

    @functools.cached_property
    def made(self) -> list[Array]:
        return self.make()

    def __len__(self) -> int:
        return len(self.made)

    def __getitem__(self, index: Any) -> Any:
        return self.made[index]


class _PreparedState(GivenState):
    @property
    def settings(self) -> dict[str, Any]:
        return dict(PREPARED)
