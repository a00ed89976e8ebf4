"""What `improve` must know of a circuit beyond its steps, and the circuits that it refuses."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from ..circuits.rotations import merged, totals
from ..common.errors import InputError
from ..forecasting.formula import TrotterCircuit, are_close
from ..formats.wiring import wiring_of
from ..formats.writing import CircuitWriter, ladder
from ..improving.layers import Sites, two_qubit_depth
from ..operators.actions import Gate, Rotation
from ..operators.pauli import Word
from .circuit_reading import WholeCircuit
from .forecast_inputs import FILE_ROUNDING, OFF_THE_MODEL
from .forecast_result import ForecastSubject


def require_one_target(circuit: TrotterCircuit, name: str) -> None:
    """Tuning moves angle from one time to another. That is right only if the Hamiltonian is the same at both."""
    first, *others = (
        {word: angle / step.duration for word, angle in totals(step.rotations).items()}
        for step in dict.fromkeys(circuit.steps)
    )
    turned, meant = circuit.total_angles()
    if not all(are_close(first, other, FILE_ROUNDING) for other in others):
        raise InputError(
            f"cannot improve {name}: its steps stand for different Hamiltonians, as in a ramp, a drive or an echo. "
            "Tuned angles hold for one Hamiltonian, so improve each stretch in which it stays the same on its own"
        )
    if not any(turned.values()):
        raise InputError(f"cannot improve {name}: its rotations add up to nothing, as those of an echo do")
    if not are_close(turned, meant, OFF_THE_MODEL):
        raise InputError(
            f"cannot improve {name}: its rotations do not add up to the model at a time of {circuit.times[-1]:.6g}, "
            "so the new circuit would simulate something else. Check the model and the time; an echo cannot be improved"
        )
    if not circuit.two_qubit_gates():
        raise InputError(f"cannot improve {name}: its steps have no two-qubit gates, so more steps cost nothing")


class Setting:
    """All of the user's circuit that is kept, around the rotations that are replaced.

    Those rotations are on the sites of a forecast, which counts only the qubits in `subject.qubits`.
    """

    def __init__(self, source: Any, found: WholeCircuit, subject: ForecastSubject) -> None:
        assert found.rule.cut is not None
        loaded, decomposition = found.loaded, found.rule.cut.decomposition
        self.wiring, self.qubits = wiring_of(source, loaded), subject.qubits
        self.own_rotations = [rotation for step in subject.circuit.steps for rotation in step.rotations]
        as_read = found.rule.qubits or range(loaded.width + len(self.qubits))

        def on_the_qubits(gates: Sequence[Gate]) -> list[Gate]:
            return [Gate(tuple(as_read[site] for site in sites), matrix) for sites, matrix in gates]

        site_of = {qubit: site for site, qubit in enumerate(self.qubits)}
        bystanders = [gate for gate in loaded.gates if gate.sites[0] not in site_of]
        self.preparation = bystanders + on_the_qubits(decomposition.preparation)
        self.closing = on_the_qubits(decomposition.closing)
        # A barrier tells a reader where the steps begin. Behind an entangling preparation, it could add depth.
        self.has_barriers = all(len(gate.sites) == 1 for gate in self.preparation + self.closing)

        wide = [tuple(sorted(gate.sites)) for gate in loaded.gates if len(gate.sites) > 1]
        self.written = [tuple(site_of[qubit] for qubit in sites) for sites in wide if set(sites) <= site_of.keys()]
        self.coupled = {pair for sites in wide for pair in itertools.combinations(sites, 2)}
        self._require_no_new_pair(loaded.name)

        # The user's gates are the measure, unless several rotations have become one gate.
        own_sites = [word.sites for word, _ in merged(self.own_rotations)]
        self.depth = self.depth_with(own_sites)
        if len(self.written) >= subject.circuit.two_qubit_gates():
            self.depth = min(self.depth, two_qubit_depth(wide))

    def _require_no_new_pair(self, name: str) -> None:
        strings = {word.sites for word, _ in self.own_rotations}
        for sites in [
            *sorted(map(self._qubits_of, strings)),
            *(gate.sites for gate in self.preparation + self.closing),
        ]:
            if ladder(sites, self.coupled) is None:
                raise InputError(
                    f"cannot improve {name}: the new circuit would couple the qubits {list(sites)}, which it reaches "
                    "only through others, as by swaps. Improve the circuit first, and route it afterwards"
                )

    def _qubits_of(self, sites: Sites) -> Sites:
        return tuple(self.qubits[site] for site in sites)

    def depth_with(self, rotation_sites: Iterable[Sites]) -> int:
        """Of the whole circuit, in two-qubit gates."""
        before, after = ((gate.sites for gate in gates) for gates in (self.preparation, self.closing))
        wide = (self._qubits_of(sites) for sites in rotation_sites if len(sites) > 1)
        return two_qubit_depth(itertools.chain(before, wide, after))

    def is_shallow(self, rotation_sites: Iterable[Sites]) -> bool:
        return self.depth_with(rotation_sites) <= self.depth

    def circuit_with(self, rotations: Sequence[Rotation]) -> Any:
        writer = CircuitWriter(self.wiring, self.coupled)
        writer.add_gates(self.preparation)
        if self.has_barriers and self.preparation:
            writer.add_barrier(self.qubits)
        writer.add_rotations(Rotation(Word(self._qubits_of(word.sites), word.letters), a) for word, a in rotations)
        if self.has_barriers and self.closing:
            writer.add_barrier(self.qubits)
        writer.add_gates(self.closing)
        return writer.measured()

    def own_circuit(self) -> Any:
        original = self.wiring.original
        return self.circuit_with(self.own_rotations) if original is None else original.copy()
