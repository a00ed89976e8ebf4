"""Clifford gates, which map Pauli strings to Pauli strings."""

import functools
import itertools
from collections.abc import Iterable

import numpy as np

from ..common.arrays import Array
from ..operators.actions import Gate
from ..operators.pauli import Word, multiply, string_matrix

# Files print pi/2 with as few as seven digits.
ROUNDING = 2e-6

SignedWord = tuple[int, Word]


@functools.cache
def _strings(qubits: int) -> tuple[list[str], Array]:
    strings = ["".join(letters) for letters in itertools.product("IXYZ", repeat=qubits)]
    return strings, np.array([string_matrix(letters).conj().ravel() for letters in strings]) / 2**qubits


def pauli_parts(matrix: Array, least: float) -> dict[str, complex]:
    """The matrix as a sum of Pauli strings, without those of a weight up to `least`."""
    strings, duals = _strings(len(matrix).bit_length() - 1)
    weights = duals @ matrix.ravel()
    return {strings[k]: complex(weights[k]) for k in np.flatnonzero(abs(weights) > least)}


def as_key(matrix: Array) -> bytes:
    """A circuit uses the same few matrices again and again, so what is found out about each is cached by this."""
    return np.ascontiguousarray(matrix, dtype=complex).tobytes()


def from_key(key: bytes) -> Array:
    elements = np.frombuffer(key, dtype=complex)
    return elements.reshape(round(len(elements) ** 0.5), -1)


@functools.lru_cache(maxsize=4096)
def conjugation_table(key: bytes) -> dict[tuple[int, str], tuple[int, str]] | None:
    """G P G^dagger as a sign and a string, for each Pauli P on each qubit of a gate G. None unless G is a Clifford."""
    matrix = from_key(key)
    qubits = len(matrix).bit_length() - 1
    table = {}
    for qubit, letter in itertools.product(range(qubits), "XYZ"):
        pauli = string_matrix("I" * qubit + letter + "I" * (qubits - qubit - 1))
        parts = pauli_parts(matrix @ pauli @ matrix.conj().T, 2 * ROUNDING)
        if len(parts) != 1:
            return None
        [(letters, sign)] = parts.items()
        table[qubit, letter] = round(sign.real), letters
    return table


def is_clifford(matrix: Array) -> bool:
    """Next to the identity nothing is put down to rounding, since a real rotation may be as small as it likes."""
    near_identity = abs(np.trace(matrix)) > 0.99 * len(matrix)
    return not near_identity and conjugation_table(as_key(matrix)) is not None


@functools.cache
def one_qubit_cliffords() -> Array:
    """All 24, up to a phase, with the identity first."""
    quarter_turns = [(np.eye(2) - 1j * string_matrix(letter)) / 2**0.5 for letter in "XYZ"]
    found = [np.eye(2, dtype=complex)]
    for known in found:
        for product in (turn @ known for turn in quarter_turns):
            if all(abs(np.vdot(other, product)) < 1.9 for other in found):
                found.append(product)
    return np.array(found)


@functools.cache
def one_qubit_clifford(image_of_x: tuple[int, str], image_of_z: tuple[int, str]) -> Array:
    """The gate that turns X and Z into these, each a sign and a letter."""
    tables = ((matrix, conjugation_table(as_key(matrix)) or {}) for matrix in one_qubit_cliffords())
    return next(matrix for matrix, table in tables if (table[0, "X"], table[0, "Z"]) == (image_of_x, image_of_z))


class Clifford:
    """A Clifford circuit C on many qubits, held as C P C^dagger for each Pauli P on each qubit that it has touched."""

    def __init__(self) -> None:
        self.images: dict[tuple[int, str], SignedWord] = {}

    def image(self, sites: Iterable[int], letters: str) -> SignedWord:
        """C P C^dagger for a string P, which is the product of the images of its letters."""
        phase, product = 1 + 0j, Word((), "")
        for site, letter in zip(sites, letters, strict=True):
            if letter != "I":
                sign, word = self.images.get((site, letter)) or (1, Word((site,), letter))
                factor, product = multiply(product, word)
                phase *= sign * factor
        return round(phase.real), product

    def prepend(self, gate: Gate) -> None:
        """Put a Clifford gate at the start of the circuit."""
        table = conjugation_table(as_key(gate.matrix))
        assert table is not None
        changed = {}
        for (qubit, letter), (sign, letters) in table.items():
            further_sign, word = self.image(gate.sites, letters)
            changed[gate.sites[qubit], letter] = sign * further_sign, word
        self.images.update(changed)

    def destination(self, site: int) -> int | None:
        """The qubit on which this one ends, if the circuit does not entangle it."""
        x, z = (self.images.get((site, letter), (1, Word((site,), letter)))[1] for letter in "XZ")
        return x.sites[0] if len(x.sites) == 1 and x.sites == z.sites else None

    def gate_on(self, site: int) -> Array:
        """What the circuit does to a qubit that it does not entangle."""
        images = (self.image((site,), letter) for letter in "XZ")
        return one_qubit_clifford(*((sign, word.letters) for sign, word in images))
