"""The true Hamiltonian of one step, as the logarithm of its dense matrix, and how far a result misses it."""

import functools
import json

import dense
import numpy as np
import scipy.linalg

import qhl_mps as qhl

FOREST_RUTH = 1 / (2 - 2 ** (1 / 3))


def paper(sites, boundary=None):
    return qhl.ising(sites, boundary)


def xxz(sites, boundary=None):
    bricks = [{f"XX@{k}": 1.0, f"YY@{k}": 1.0, f"ZZ@{k}": 0.5} for k in (0, 1)]
    return qhl.Model(sites, boundary, bricks, unit_cell=2)


def pxp(sites, boundary=None):
    layers = [{f"X@{k}": 0.25, f"XZ@{k}": 0.25, f"ZX@{1 - k}": 0.25, f"ZXZ@{1 - k}": 0.25} for k in (0, 1)]
    return qhl.Model(sites, boundary, layers, unit_cell=2)


def next_neighbours(sites, boundary=None):
    return qhl.Model(sites, boundary, [{"X": 0.9}, {"ZZ": 1.0, "ZIZ": -0.6, "Z": 0.3}])


def disordered(sites, boundary="open"):
    """The same on the first sites, whatever the length."""
    values = np.random.default_rng(5).uniform(0.5, 1.5, (sites, 3))
    fields = {f"X@{site}": values[site, 0] for site in range(sites)}
    others = {f"ZZ@{site}": -values[site, 1] for site in range(sites - 1)}
    others |= {f"Z@{site}": values[site, 2] - 1 for site in range(sites)}
    return qhl.Model(sites, boundary, [fields, others], unit_cell=sites)


# The model, the step and its order, and the most that may be missed step by step.
CASES = {
    "paper": (paper, 0.2, 2, 0.02),
    "xxz first order": (xxz, 0.1, 1, 0.02),
    "xxz": (xxz, 0.1, 2, 0.02),
    "pxp": (pxp, 0.4, 2, 0.02),
    "next neighbours": (next_neighbours, 0.15, 2, 0.02),
    "disorder": (disordered, 0.2, 2, 0.02),
    "xxz fourth order": (xxz, 0.2, 4, 0.1),
}


def step_matrix(layers, tau, order):
    spectra = [np.linalg.eigh(layer) for layer in layers]
    if order == 1:
        factors = [(spectrum, tau) for spectrum in spectra]
    else:
        weights = [1] if order == 2 else [FOREST_RUTH, 1 - 2 * FOREST_RUTH, FOREST_RUTH]
        factors = [(spectrum, weight * tau / 2) for weight in weights for spectrum in spectra + spectra[::-1]]
    unitary = np.eye(len(layers[0]))
    for (energies, states), time in factors:
        unitary = (states * np.exp(-1j * time * energies)) @ (states.conj().T @ unitary)
    return unitary


def logarithm(unitary, target, tau):
    """Each level gets the branch that is nearest to its energy under the target."""
    diagonal, states = scipy.linalg.schur(unitary, output="complex")
    nominal = tau * np.einsum("an,an->n", states.conj(), target @ states).real
    phases = nominal + np.angle(np.diag(diagonal).conj() * np.exp(-1j * nominal))
    return (states * (phases / tau)) @ states.conj().T


def by_string(matrix):
    """The coefficient of every Pauli string, with one leg of I, X, Y, Z for each site."""
    sites = len(matrix).bit_length() - 1
    paulis = np.array([dense.PAULIS[letter] for letter in "IXYZ"]) / 2
    tensor = matrix.reshape((2,) * 2 * sites)
    for left in range(sites, 0, -1):
        tensor = np.tensordot(tensor, paulis, ([0, left], [2, 1]))
    tensor[(0,) * sites] = 0
    return tensor.real


@functools.cache
def _truth(settings, tau, order):
    layers = dense.layers(qhl.Model(**json.loads(settings)))
    return by_string(sum(layers)), by_string(logarithm(step_matrix(layers, tau, order), sum(layers), tau))


def truth(model, tau, order=2):
    """The target and the step's true Hamiltonian, by string."""
    return _truth(json.dumps(model.settings()), tau, order)


def on_open_sites(result, sites, step=-1, variable="coefficient"):
    """A result's terms on an open chain of so many sites, by string. Edge terms are left out."""
    tensor, basis = np.zeros((4,) * sites), result.basis
    for term, value in zip(basis.terms, result[variable].values[step], strict=True):
        for letters, offset, period in basis.images(term):
            for start in range(offset, sites - len(letters) + 1, period):
                tensor[tuple("IXYZ".index(letter) for letter in ("I" * start + letters).ljust(sites, "I"))] += value
    return tensor


@functools.cache
def in_the_middle(sites):
    """The strings whose centre lies within one site of the chain's."""
    acts = np.indices((4,) * sites, dtype=np.int8) > 0
    first, last = acts.argmax(axis=0), sites - 1 - acts[::-1].argmax(axis=0)
    return (sites - 2 <= first + last) & (first + last < sites + 2)


def miss(learned, target, true, where=None):
    """0 is perfect, and 1 is no better than the target."""
    where = in_the_middle(true.ndim) if where is None else where
    return np.linalg.norm((learned - true)[where]) / np.linalg.norm((target - true)[where])
