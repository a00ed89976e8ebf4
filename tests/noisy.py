"""Noisy devices, written apart from the package: Lindblad's equation on dense matrices, and counts drawn from them."""

import functools
import itertools
from typing import NamedTuple

import dense
import numpy as np
from scipy.linalg import expm

import qhl_mps as qhl

TRUE = {"X": 1.05, "ZZ": 0.68, "Z": 0.33}
TIMES = (0.5, 1.0, 1.5, 2.0)
KETS = {"0": [1, 0], "1": [0, 1], "+": [0.5**0.5, 0.5**0.5], "-": [0.5**0.5, -(0.5**0.5)]}
EIGENBRAS = {letter: np.linalg.eigh(dense.PAULIS[letter])[1][:, ::-1].conj().T for letter in "XYZ"}


class Device(NamedTuple):
    start: float = 0.0
    site_depolarising: float = 0.0
    bond_depolarising: float = 0.0
    dephasing: float = 0.0
    decay: float = 0.0
    misreads: tuple[float, float] = (0.0, 0.0)  # 0 as 1, and 1 as 0, on a typical qubit

    def readout(self, sites):
        """The qubits differ by up to a half."""
        return np.array(self.misreads) * np.random.default_rng(7).uniform(0.5, 1.5, (sites, 2))


# Each with its shots for one setting. T1 = T2 = 20 is a decay of 1/20 and a dephasing of 1/40.
DEVICES = {
    "readout": (Device(misreads=(0.01, 0.05)), 800),
    "bonds": (Device(bond_depolarising=0.1), 800),
    "T1 and T2": (Device(dephasing=0.025, decay=0.05), 800),
    "start": (Device(start=0.02), 800),
    "all four": (Device(0.02, 0.0, 0.05, 0.025, 0.05, (0.01, 0.05)), 200),
}


def nominal(sites, boundary="open"):
    return qhl.Model(sites, boundary, [{"X": 1.0}, {"ZZ": 0.7, "Z": 0.3}])


def _dissipator(jumps):
    """On a density matrix that is flattened row by row."""
    one = np.eye(len(jumps[0]))
    return sum(
        np.kron(jump, jump.conj()) - (np.kron(jump.conj().T @ jump, one) + np.kron(one, jump.T @ jump.conj())) / 2
        for jump in jumps
    )


def _channels(device, sites, boundary, duration):
    """Pairs of some sites and the map on them."""
    paulis = dense.PAULIS
    on_site = [np.sqrt(device.site_depolarising / 4) * pauli for pauli in paulis.values()]
    on_site += [np.sqrt(device.dephasing / 2) * paulis["Z"], np.sqrt(device.decay) * np.array([[0, 1], [0, 0]])]
    pairs = itertools.product(paulis.values(), repeat=2)
    on_bond = [np.sqrt(device.bond_depolarising / 16) * np.kron(*pair) for pair in pairs]
    bonds = [(site, (site + 1) % sites) for site in range(sites - (boundary == "open"))]
    maps = [((site,), expm(duration * _dissipator(on_site))) for site in range(sites)]
    return maps + [(bond, expm(duration * _dissipator(on_bond))) for bond in bonds]


def _applied(channels, density):
    sites = len(density).bit_length() - 1
    tensor = density.reshape((2,) * 2 * sites)
    for where, matrix in channels:
        legs = [*where, *(sites + site for site in where)]
        moved = np.moveaxis(tensor, legs, range(len(legs)))
        tensor = np.moveaxis((matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape), range(len(legs)), legs)
    return tensor.reshape(density.shape)


def densities(hamiltonian, device, start, times=TIMES, boundary="open", dt=0.025):
    """By Strang splitting into steps of `dt`, of which each time must be a multiple."""
    kets = [np.array(KETS[symbol], dtype=complex) for symbol in start]
    pure = [np.outer(ket, ket.conj()) for ket in kets]
    density = functools.reduce(np.kron, [(1 - device.start) * p + device.start * (np.eye(2) - p) for p in pure])
    channels, half = _channels(device, len(start), boundary, dt), expm(-0.5j * dt * hamiltonian)
    whole, found = half @ half, []
    for interval in np.diff([0, *times]):
        if not any(device[1:5]):
            unitary = np.linalg.matrix_power(whole, round(interval / dt))
            density = unitary @ density @ unitary.conj().T
        elif interval:
            for unitary in [half] + [whole] * (round(interval / dt) - 1):
                channels.reverse()
                density = _applied(channels, unitary @ density @ unitary.conj().T)
            density = half @ density @ half.conj().T
        found.append(density)
    return found


@functools.cache
def usual_densities(device, sites, times=TIMES):
    hamiltonian = dense.operator(TRUE, sites, "open")
    return densities(hamiltonian, device, ("01" * sites)[:sites], times, dt=0.025 if sites < 9 else 0.05)


def draw(density, basis, shots, readout, rng):
    """Bits (shot, site)."""
    rest = density[None]  # (outcome so far, row, column)
    for letter in basis:
        half = rest.shape[1] // 2
        bras = EIGENBRAS[letter]
        rest = np.einsum("sa,sb,oaibj->osij", bras, bras.conj(), rest.reshape(-1, 2, half, 2, half))
        rest = rest.reshape(-1, half, half)
    weights = np.maximum(rest.real.ravel(), 0)
    numbers = rng.choice(len(weights), shots, p=weights / weights.sum())
    bits = numbers[:, None] >> np.arange(len(basis))[::-1] & 1
    return bits ^ (rng.random(bits.shape) < readout[np.arange(len(basis)), bits])


def measure(states, times, readout, seed, *, bases=20, shots=800, spoil=None, **options):
    """`bases` is a list, or a number of random ones for each time. `spoil` may change the bits."""
    rng, sites = np.random.default_rng(seed), len(readout)
    if isinstance(bases, int):
        chosen = [["".join(rng.choice(list("XYZ"), sites)) for _ in range(bases)] for _ in times]
    else:
        chosen = [bases] * len(times)
    pairs = zip(states, chosen, strict=True)
    bits = np.array([[draw(state, basis, shots, readout, rng) for basis in of_time] for state, of_time in pairs])
    return qhl.Shots.from_arrays(times, spoil(bits, rng) if spoil else bits, bases=chosen, **options)


def usual_counts(device, sites, seed, times=TIMES, **options):
    return measure(usual_densities(device, sites, times), times, device.readout(sites), seed, **options)


def fit(shots, model=None, backend=None, start="01", **options):
    model = model or nominal(shots.measurements[0].sites)
    return qhl.learn(qhl.evolve(model, qhl.pattern(start), shots, backend=backend or qhl.Exact()), **options)


def pulls(result, true=TRUE):
    """How many error bars each coefficient lies from the truth."""
    values = np.array([true.get(label, 0.0) for label in result["term"].values])
    return (result["coefficient"].values[-1] - values) / result["coefficient_error"].values[-1]
