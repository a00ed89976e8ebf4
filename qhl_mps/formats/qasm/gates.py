"""The gate names of OpenQASM's libraries and of other tools, as matrices. The first qubit is the lowest bit."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ...common.arrays import Array
from ...operators.actions import Gate
from ...operators.pauli import rotation_matrix
from ..late_imports import import_qiskit

# Headers that need no file, since their gates are all known here.
LIBRARIES = ("stdgates.inc", "qelib1.inc", "hqslib1.inc", "hqslib1_dev.inc")

# Braket gives their angles in radians, and IonQ itself in turns.
IONQ_GATES = ("gpi", "gpi2", "ms")

_QISKIT_NAMES = {
    # OpenQASM itself
    **{"U": "u", "CX": "cx", "phase": "p", "cphase": "cp"},
    # Braket
    **{"i": "id", "cnot": "cx", "ccnot": "ccx", "si": "sdg", "ti": "tdg", "v": "sx", "vi": "sxdg", "cv": "csx"},
    **{"xx": "rxx", "yy": "ryy", "zz": "rzz", "phaseshift": "p", "cphaseshift": "cp", "prx": "r"},
    # pytket, for Quantinuum
    **{"U1q": "r", "Rz": "rz", "RZZ": "rzz"},
}


class KnownGate(NamedTuple):
    angles: int
    qubits: int
    matrix: Callable[..., Array]
    work: int = 100  # of making the matrix, in the units of `budget`, as measured


def _phase_on(state: int) -> KnownGate:
    """exp(i angle) on one basis state of two qubits."""
    return KnownGate(1, 2, lambda angle: np.diag(np.exp(1j * angle * (np.arange(4) == state))))


def _exchange(xx: float, yy: float, zz: float) -> Array:
    """exp(-i (xx XX + yy YY + zz ZZ) / 2)."""
    return rotation_matrix("XX", xx / 2) @ rotation_matrix("YY", yy / 2) @ rotation_matrix("ZZ", zz / 2)


def _molmer_sorensen(first: float, second: float, angle: float) -> Array:
    """exp(-i angle XX / 2), with each qubit's X axis turned about Z by its own phase."""
    axes = np.kron(rotation_matrix("Z", second / 2), rotation_matrix("Z", first / 2))
    return axes @ rotation_matrix("XX", angle / 2) @ axes.conj().T


def _from_qiskit(gate: Any) -> KnownGate:
    def matrix(*angles: float) -> Array:
        return gate.base_class(*angles).to_matrix()

    return KnownGate(len(gate.params), gate.num_qubits, matrix, work=15)


@functools.cache
def known_gates() -> dict[str, KnownGate]:
    standard = import_qiskit("circuit.library").get_standard_gate_name_mapping()
    gates = {name: _from_qiskit(gate) for name, gate in standard.items() if hasattr(gate, "__array__")}
    gates |= {alias: gates[name] for alias, name in _QISKIT_NAMES.items()}
    in_plane, swap = gates["r"].matrix, gates["swap"].matrix()
    return gates | {
        # As stdgates.inc defines it. Stored fingerprints depend even on the signs of its zeros.
        "id": KnownGate(0, 1, lambda: gates["u"].matrix(0, 0, 0)),
        # Braket
        "xy": KnownGate(1, 2, lambda angle: _exchange(-angle / 2, -angle / 2, 0)),
        "pswap": KnownGate(1, 2, lambda angle: swap * np.exp(1j * angle * np.array([0, 1, 1, 0]))),
        "cphaseshift00": _phase_on(0),
        "cphaseshift01": _phase_on(2),
        "cphaseshift10": _phase_on(1),
        "gpi": KnownGate(1, 1, lambda axis: 1j * in_plane(math.pi, axis)),
        "gpi2": KnownGate(1, 1, lambda axis: in_plane(math.pi / 2, axis)),
        "ms": KnownGate(3, 2, _molmer_sorensen),
        # pytket
        "ZZ": KnownGate(0, 2, lambda: _exchange(0, 0, math.pi / 2)),
        "Rxxyyzz": KnownGate(3, 2, _exchange),
    }


def product_of(gates: Iterable[Gate], qubits: int) -> Array:
    """The matrix of some gates on the qubits 0, 1, ... A gate on no qubits is a phase."""
    product = import_qiskit("quantum_info").Operator(np.eye(2**qubits))
    for sites, matrix in gates:
        lowest_first = list(reversed(sites))  # as Qiskit lists qubits
        product = product.compose(matrix, qargs=lowest_first) if sites else product * matrix[0, 0]
    return product.data


def modified(matrix: Array, modifier: str, argument: float) -> Array:
    """The gate `modifier(argument) @ gate`. Controls come first among its qubits."""
    if modifier == "inv":
        return matrix.conj().T
    if modifier == "pow":
        return _power(matrix, argument)
    return _controlled(matrix, int(argument), on_ones=modifier == "ctrl")


def _power(matrix: Array, exponent: float) -> Array:
    """U = V exp(i phases) V^+ gives U^k = V exp(i k phases) V^+, with the phases in (-pi, pi]."""
    diagonal, vectors = scipy.linalg.schur(matrix, output="complex")
    phases = np.angle(np.diag(diagonal))
    phases[phases < 1e-12 - np.pi] = np.pi  # rounding can put the eigenvalue -1 on either side of the cut
    return (vectors * np.exp(1j * exponent * phases)) @ vectors.conj().T


def _controlled(matrix: Array, controls: int, on_ones: bool) -> Array:
    """U x P + 1 x (1 - P), where P projects the controls on all ones, or on all zeros."""
    settings = 2**controls
    active = settings - 1 if on_ones else 0
    projector = np.diag(np.arange(settings) == active)
    return np.kron(matrix, projector) + np.kron(np.eye(len(matrix)), np.eye(settings) - projector)
