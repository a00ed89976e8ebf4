"""Dense linear algebra, written apart from the package, to test it against."""

import functools

import numpy as np
from scipy.linalg import expm, expm_frechet

PAULIS = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}


def string(letters, start, sites):
    factors = [PAULIS["I"]] * sites
    for shift, letter in enumerate(letters):
        factors[(start + shift) % sites] = PAULIS[letter]
    return functools.reduce(np.kron, factors).astype(complex)


def operator(couplings, sites, boundary, cell=1):
    total = np.zeros((2**sites, 2**sites), dtype=complex)
    for label, coupling in couplings.items():
        letters, _, offset = label.partition("@")
        last = sites if boundary == "periodic" else sites - len(letters) + 1
        for start in range(int(offset), last, cell) if offset else range(last):
            total += coupling * string(letters, start, sites)
    return total


def layers(model):
    return [operator(layer, model.sites, model.boundary, model.unit_cell) for layer in model.layers]


def step(model, tau):
    unitary = np.eye(2**model.sites)
    for layer in reversed(layers(model)):
        half = expm(-0.5j * tau * layer)
        unitary = half @ unitary @ half
    return unitary


def circuit(model, vector, taus):
    for tau in taus:
        vector = step(model, tau) @ vector
    return vector


def tilted(theta, sites):
    return functools.reduce(np.kron, [np.array([-np.sin(theta), np.cos(theta)])] * sites).astype(complex)


def bits(text):
    return np.eye(2 ** len(text), dtype=complex)[int(text, 2)]


def random_vector(sites, seed):
    rng = np.random.default_rng(seed)
    vector = rng.normal(size=2**sites) + 1j * rng.normal(size=2**sites)
    return vector / np.linalg.norm(vector)


def magnetization(vector):
    sites = len(vector).bit_length() - 1
    return [np.vdot(vector, operator({axis: 1}, sites, "open") @ vector).real / sites for axis in "XYZ"]


def generators(model, basis):
    """For a basis with a unit cell, only without mirror symmetry."""
    spellings = ({label, label[::-1]} if basis.mirror else {label} for label in basis.labels)
    return [operator(dict.fromkeys(both, 1), model.sites, model.boundary, basis.unit_cell) for both in spellings]


def loss_and_gradient(model, basis, coefficients, initial, final, time):
    terms = generators(model, basis)
    exponent = -1j * time * sum(c * term for c, term in zip(coefficients, terms, strict=True))
    overlap = np.vdot(final, expm(exponent) @ initial)
    # The Frechet derivative is symmetric under the trace, so one call gives every direction.
    weights = expm_frechet(exponent, np.outer(initial, final.conj()), compute_expm=False)
    gradient = [-2 * (-1j * time * np.sum(weights.T * term) / overlap).real / model.sites for term in terms]
    return -np.log(abs(overlap) ** 2) / model.sites, np.array(gradient)


def vector_of(trajectory, step=-1):
    """A trajectory's state in site order."""
    state, sites = trajectory.state(step), trajectory.model.sites
    if isinstance(state, np.ndarray):
        return state
    vector = np.asarray(state.to_dense()).reshape((2,) * sites)
    if trajectory.model.boundary == "periodic":
        folded = [site for pair in zip(range(sites), reversed(range(sites)), strict=True) for site in pair][:sites]
        vector = vector.transpose(np.argsort(folded))
    return vector.ravel()
