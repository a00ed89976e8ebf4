"""Cartan's decomposition of a two-qubit gate:    U = (A x B) exp(-i H),    H = sum K_ij P_i P_j.

In the magic basis A x B is real and orthogonal, and H is real and symmetric. So there U^T U = exp(-2 i H).
"""

import functools
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...operators.pauli import string_matrix
from ..clifford import from_key

_MAGIC = np.array([[1, 0, 0, 1j], [0, 1j, 1, 0], [0, 1j, -1, 0], [1, 0, 0, -1j]]) / 2**0.5


def _in_magic_basis(matrix: Array) -> Array:
    return _MAGIC.conj().T @ matrix @ _MAGIC


_COUPLINGS = np.array([_in_magic_basis(string_matrix(a + b)).real.ravel() for a in "XYZ" for b in "XYZ"])
_FIELDS = np.array([[_in_magic_basis(string_matrix(form.format(a))) for a in "XYZ"] for form in ("{}I", "I{}")])
_EIGENVALUES = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])  # of three couplings that commute
_MIXTURE = np.exp(0.61j)  # any phase that no angle of a circuit is likely to share


class CartanParts(NamedTuple):
    coupling: Array  # the smallest K
    first: Array  # A and B, as rotations of the Bloch sphere
    second: Array
    is_nearer_to_a_swap: bool  # than to no coupling at all


@functools.lru_cache(maxsize=2**14)
def split(key: bytes) -> CartanParts:
    gate = _in_magic_basis(from_key(key))
    gate = gate / np.linalg.det(gate) ** 0.25
    square = gate.T @ gate
    # Its real and imaginary parts commute, so a mixture of them has their real eigenvectors.
    _, vectors = np.linalg.eigh((_MIXTURE * square).real)
    energies = -np.angle((vectors * (square @ vectors)).sum(axis=0)) / 2
    energies[0] -= energies.sum()  # a multiple of pi
    # A quarter turn about a coupling is a gate on each qubit.
    strengths = (_EIGENVALUES @ energies / 4 + np.pi / 4) % (np.pi / 2) - np.pi / 4
    energies = strengths @ _EIGENVALUES
    local = gate @ (vectors * np.exp(1j * energies)) @ vectors.T
    first, second = np.einsum("qist,qjts->qij", _FIELDS, local @ _FIELDS @ local.conj().T).real / 4
    coupling = _COUPLINGS @ ((vectors * energies) @ vectors.T).ravel() / 4
    return CartanParts(coupling.reshape(3, 3), first, second, abs(strengths).sum() > 3 * np.pi / 8)


def coupling_matrix(coupling: Array) -> Array:
    """exp(-i H)."""
    energies, vectors = np.linalg.eigh((coupling.ravel() @ _COUPLINGS).reshape(4, 4))
    vectors = _MAGIC @ vectors
    return (vectors * np.exp(-1j * energies)) @ vectors.conj().T
