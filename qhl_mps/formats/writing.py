"""Gates and rotations as a Qiskit circuit, and that circuit as a file."""

import io
import re
from collections.abc import Container, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..operators.actions import Gate, Rotation
from .late_imports import import_qiskit
from .wiring import RegisterWiring

Pair = tuple[int, int]  # the lower qubit first

_NAMED_GATES = ("h", "x", "y", "z", "s", "sdg", "cx", "cz", "swap")
_TO_Z = {"X": (["h"], ["h"]), "Y": (["sdg", "h"], ["h", "s"]), "Z": ([], [])}  # the gates there, and back

# Qiskit writes these as if qelib1.inc held them, or by gates that it does not hold. Not every parser takes that.
_DEFINITIONS = {
    "rzz": "gate rzz(t) a,b { cx a,b; rz(t) b; cx a,b; }",
    "rxx": "gate rxx(t) a,b { h a; h b; cx a,b; rz(t) b; cx a,b; h a; h b; }",
    "ryy": "gate ryy(t) a,b { rx(pi/2) a; rx(pi/2) b; cx a,b; rz(t) b; cx a,b; rx(-pi/2) a; rx(-pi/2) b; }",
    "swap": "gate swap a,b { cx a,b; cx b,a; cx a,b; }",
}
_PLAIN_GATES = [*_NAMED_GATES, "rx", "ry", "rz", "u3", "rzz", "rxx", "ryy"]


def ladder(sites: Sequence[int], coupled: Container[Pair]) -> list[Pair] | None:
    """Pairs (from, to) along which the parity of the sites gathers on the first. None if `coupled` leaves a gap."""
    reached, pairs = [sites[0]], []
    for near in reached:  # it grows on the way
        for far in sites:
            if far not in reached and (min(near, far), max(near, far)) in coupled:
                reached.append(far)
                pairs.append((far, near))
    return pairs[::-1] if len(reached) == len(sites) else None


class CircuitWriter:
    """Builds a circuit within a user's wiring. It puts two-qubit rotations only on the pairs in `coupled`."""

    def __init__(self, wiring: RegisterWiring, coupled: Container[Pair]) -> None:
        self.wiring, self.coupled = wiring, coupled
        self.circuit = wiring.empty.copy()
        for qubit in wiring.resets:
            self.circuit.reset(qubit)

    def _add(self, name: str, sites: Sequence[int], *angles: float) -> None:
        getattr(self.circuit, name)(*angles, *(self.wiring.places[site] for site in sites))

    def add_gates(self, gates: Iterable[Gate]) -> None:
        """By name where they have a common one. Qiskit's first qubit is its lowest bit."""
        library = import_qiskit("circuit.library")
        standard = library.get_standard_gate_name_mapping()
        matrices = {name: standard[name].to_matrix() for name in _NAMED_GATES}
        euler = import_qiskit("synthesis").OneQubitEulerDecomposer("U3")
        for sites, matrix in gates:
            same = (name for name, known in matrices.items() if _are_same_gate(known, matrix))
            qubits = [self.wiring.places[site] for site in sites[::-1]]
            if name := next(same, None):
                self.circuit.append(standard[name], qubits)
            elif len(sites) == 1:
                self.circuit.append(library.U3Gate(*euler.angles(matrix)), qubits)
            elif _are_same_gate(matrices["swap"] @ matrices["cx"] @ matrices["swap"], matrix):
                self.circuit.cx(*qubits[::-1])
            else:
                self.circuit.unitary(matrix, qubits)

    def add_rotations(self, rotations: Iterable[Rotation]) -> None:
        for (sites, letters), angle in rotations:
            if letters in ("X", "Y", "Z", "XX", "YY", "ZZ"):
                self._add("r" + letters.lower(), sites, 2 * angle)
                continue
            pairs = ladder(sites, self.coupled)
            assert pairs is not None
            there, back = (
                [(name, [site]) for site, letter in zip(sites, letters, strict=True) for name in _TO_Z[letter][way]]
                for way in (0, 1)
            )
            gathering = [("cx", list(pair)) for pair in pairs[:-1]]
            for name, on in there + gathering:
                self._add(name, on)
            self._add("rzz", pairs[-1], 2 * angle)
            for name, on in gathering[::-1] + back:
                self._add(name, on)

    def add_barrier(self, sites: Sequence[int]) -> None:
        self._add("barrier", sites)

    def measured(self) -> Any:
        """The finished circuit. The barrier keeps a compiler from dropping the last diagonal gates."""
        if self.wiring.measurements:
            self.circuit.barrier(*dict.fromkeys(qubit for qubit, _ in self.wiring.measurements))
        for qubit, bit in self.wiring.measurements:
            self.circuit.measure(qubit, bit)
        return self.circuit


def _are_same_gate(first: Any, second: Any) -> bool:
    """Up to a phase."""
    if first.shape != second.shape:
        return False
    return bool(np.allclose(first * np.vdot(first, second) / len(first), second, rtol=0, atol=1e-12))


def require_circuit_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".qasm", ".qpy"):
        raise InputError(f"cannot write {path}: a circuit's file must end in .qasm or .qpy")


def encode_circuit(circuit: Any, path: Path) -> bytes:
    """As QPY, or as OpenQASM 2 that needs nothing but the original qelib1.inc."""
    require_circuit_suffix(path)
    if path.suffix.lower() == ".qpy":
        buffer = io.BytesIO()
        import_qiskit("qpy").dump(circuit, buffer)
        return buffer.getvalue()
    if not circuit.count_ops().keys() <= {*_PLAIN_GATES, "measure", "reset", "barrier"}:
        circuit = _in_plain_gates(circuit)
    text = re.sub(r"^gate .*\n", "", import_qiskit("qasm2").dumps(circuit), flags=re.MULTILINE)
    version, include, body = text.split("\n", 2)
    definitions = [line for name, line in _DEFINITIONS.items() if name in circuit.count_ops()]
    return "\n".join([version, include, *definitions, body, ""]).encode()


def _in_plain_gates(circuit: Any) -> Any:
    passes, manager = import_qiskit("transpiler.passes"), import_qiskit("transpiler").PassManager
    flat = manager([passes.UnrollForLoops()]).run(circuit)
    transpile = import_qiskit("compiler").transpile
    return transpile(flat, basis_gates=_PLAIN_GATES, optimization_level=0, qubits_initially_zero=False)
