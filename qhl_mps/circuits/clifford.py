"""Clifford gates, which map Pauli strings to Pauli strings."""

import functools
import itertools
from collections.abc import Iterable

import numpy as np

from ..common.arrays import Array
from ..operators.actions import Gate
from ..operators.pauli import PAULI, Word, multiply, string_matrix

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


def one_qubit_cliffords() -> Array:
    """All 24, up to a phase, with the identity first."""
    quarter_turns = [(np.eye(2) - 1j * string_matrix(letter)) / 2**0.5 for letter in "XYZ"]
    found = [np.eye(2, dtype=complex)]
    for known in found:
        for product in (turn @ known for turn in quarter_turns):
            if all(abs(np.vdot(other, product)) < 1.9 for other in found):
                found.append(product)
    return np.array(found)


def dagger(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def on_sphere(matrices: Array) -> Array:
    """The rotations R of the Bloch sphere that one-qubit gates make: U P_j U^dagger = sum_i R_ij P_i."""
    images = matrices[..., None, :, :] @ PAULI[1:] @ dagger(matrices)[..., None, :, :]
    return np.einsum("ist,...jts->...ij", PAULI[1:], images).real / 2


# Clifford gates on one qubit are known by their numbers in this list.
CLIFFORDS = one_qubit_cliffords()
IDENTITY = 0


def sizes_after(matrices: Array) -> Array:
    """For each Clifford gate C, the angle of the rotation r in matrix = C r."""
    overlaps = abs(np.einsum("cst,...st->...c", CLIFFORDS.conj(), matrices)) / 2
    return np.arccos(np.minimum(overlaps, 1))


def nearest_clifford(matrices: Array) -> Array:
    return sizes_after(matrices).argmin(axis=-1)


@functools.lru_cache(maxsize=256)
def clifford_number(key: bytes) -> int:
    return int(nearest_clifford(from_key(key)))


PRODUCT = nearest_clifford(CLIFFORDS[:, None] @ CLIFFORDS)  # [a, b] is first b and then a
INVERSE = nearest_clifford(dagger(CLIFFORDS))
ON_SPHERE = np.round(on_sphere(CLIFFORDS))
HADAMARD = (PAULI[1] + PAULI[3]) / 2**0.5


@functools.cache
def image_of(clifford: int, letter: str) -> tuple[int, str]:
    """C P C^dagger, as a sign and a letter."""
    column = ON_SPHERE[clifford, :, "XYZ".index(letter)]
    return int(column.sum()), "XYZ"[abs(column).argmax()]


_BY_IMAGES = {(image_of(clifford, "X"), image_of(clifford, "Z")): clifford for clifford in range(24)}


def on_each(cliffords: Iterable[tuple[int, int]]) -> list[Gate]:
    """The gates for pairs of a site and a number."""
    return [Gate((site,), CLIFFORDS[clifford]) for site, clifford in cliffords if clifford != IDENTITY]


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
                factor, product = multiply(product, word) if product.sites else (1, word)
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

    def gate_on(self, site: int) -> int:
        """What the circuit does to a qubit that it does not entangle."""
        (x_sign, x), (z_sign, z) = (self.image((site,), letter) for letter in "XZ")
        return _BY_IMAGES[(x_sign, x.letters), (z_sign, z.letters)]
