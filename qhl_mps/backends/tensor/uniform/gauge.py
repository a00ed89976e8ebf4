"""The canonical form of a uniform MPS, and layers of gates on it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....common.arrays import Array
from ....operators.pauli import PAULI, Word, string_matrix
from ..accuracy import Accuracy
from ..environments import flip_chain
from ..linalg import svd, truncated_split
from .fixed_points import MOST_ITERATIONS, Report


class Cell(NamedTuple):
    """Left-canonical tensors, and the Schmidt matrix on the bond before each."""

    lefts: Sequence[Array]
    bonds: Sequence[Array]


def polar(matrix: Array) -> Array:
    """The nearest isometry."""
    left, _, right = svd(matrix)
    return left @ right


def full_rank_polar(matrix: Array) -> Array:
    """The same at half the cost, for a tall matrix whose singular values are likely to be far from zero."""
    squares, vectors = np.linalg.eigh(matrix.conj().T @ matrix)
    if not squares[0] > 1e-10 * squares[-1]:
        return polar(matrix)
    nearly = matrix @ ((vectors / np.sqrt(squares)) @ vectors.conj().T)
    return 1.5 * nearly - 0.5 * nearly @ (nearly.conj().T @ nearly)  # a Newton step regains the digits lost in squaring


def _roots(tensors: Sequence[Array], start: Array, report: Report) -> list[Array]:
    """R on the bond before each site, with R^H R the left fixed point. Square roots keep small weights accurate."""
    root = start / np.linalg.norm(start)
    for _ in range(MOST_ITERATIONS):
        roots = []
        for tensor in tensors:
            roots.append(root)
            grown = (root @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
            root = np.asarray(np.linalg.qr(grown, mode="r")) / np.linalg.norm(grown)
        if np.linalg.norm(root.conj().T @ root - roots[0].conj().T @ roots[0]) < 1e-13:
            return roots
    report("the canonical form of the infinite chain did not converge")
    return roots


def schmidt_form(
    tensors: Sequence[Array], left: Array, right: Array, accuracy: Accuracy, report: Report
) -> tuple[list[Array], list[Array], float]:
    """Centre tensors, diagonal Schmidt matrices and the weight discarded from a cell in any gauge.

    `left` and `right` are guesses at the roots of the two fixed points on the cell's first bond.
    """
    count = len(tensors)
    lefts, flipped = _roots(tensors, left, report), _roots(flip_chain(tensors), right.T, report)
    rights = [flipped[-bond].T for bond in range(count)]
    splits = [truncated_split(lefts[bond] @ rights[bond], accuracy) for bond in range(count)]
    centres = []
    for site, tensor in enumerate(tensors):
        following = (site + 1) % count
        entering, leaving = splits[site][0].conj().T @ lefts[site], rights[following] @ splits[following][2].conj().T
        centre = np.tensordot(entering, tensor, 1) @ leaving
        centres.append(centre / np.linalg.norm(centre))
    return centres, [np.diag(split[1]).astype(complex) for split in splits], sum(split[3] for split in splits)


def canonical(
    tensors: Sequence[Array], left: Array, right: Array, accuracy: Accuracy, report: Report
) -> tuple[Cell, float]:
    centres, bonds, discarded = schmidt_form(tensors, left, right, accuracy, report)
    return Cell(
        [polar(centre.reshape(-1, centre.shape[2])).reshape(centre.shape) for centre in centres], bonds
    ), discarded


def rotate(cell: Cell, word: Word, angle: float, accuracy: Accuracy, report: Report) -> tuple[Cell, float]:
    """Apply exp(-i angle P) for a word P and its copies in all cells, which must commute.

    Each copy is cos - i sin P, an MPO of two channels. The first channel alone means that a copy is absent, so
    starting from it gives the fixed points exactly within the length of the word.
    """
    tensors, count = list(cell.lefts), len(cell.lefts)
    if len(word.sites) == 1:
        gate = math.cos(angle) * PAULI[0] - 1j * math.sin(angle) * string_matrix(word.letters)
        tensors[word.sites[0]] = gate @ tensors[word.sites[0]]
        return Cell(tensors, cell.bonds), 0.0
    for site, letter in zip(*word, strict=True):
        factor = np.zeros((2, 2, 2, 2), dtype=complex)
        factor[0, 0], factor[1, 1] = PAULI[0], string_matrix(letter)
        if site == word.sites[0]:
            factor = np.tensordot([[math.cos(angle), -1j * math.sin(angle)]], factor, 1)
        if site == word.sites[-1]:
            factor = factor.sum(axis=1, keepdims=True)
        product = np.einsum("abst,ltr->alsbr", factor, tensors[site % count])
        tensors[site % count] = product.reshape(-1, 2, product.shape[3] * product.shape[4])
    absent = np.eye(len(tensors[0]), len(cell.lefts[0]))
    return canonical(tensors, absent.T, absent @ cell.bonds[0], accuracy, report)
