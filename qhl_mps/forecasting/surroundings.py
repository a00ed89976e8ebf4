"""What the qubits outside a patch do to it, from the circuit's own start.

A qubit at the border of a bare patch lacks the pull of its neighbours. An ordered state then melts too fast, and the
sum over patches creeps up to the truth only slowly. So each outside qubit is replaced by its mean spin over the run:
Z_in Z_out becomes <Z_out> Z_in. On average over all states these means vanish.

Only a qubit that is coupled along one axis gets a mean, as in Ising models. Means along several axes would turn strings
that commute into ones that do not, and so spoil the formula's order. One axis out of several would break a symmetry of
the couplings, which does more harm than the bare border.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..backends.exact.patch import Patch
from ..backends.exact.patch_runs import bundled
from ..common.arrays import Array
from ..common.threads import parallel_map
from ..operators.pauli import PAULI, Word
from .cutting import CircuitArrays, MeanSpins, StepEntry, alike_patches
from .patch_loss import exact_states

_PATCH = 9  # qubits around the one whose spin is wanted
_ROUNDS = 2  # each takes the means of the one before as its surroundings
_SAMPLES = 12  # times, at least
_DIGITS = 1  # no more are known, and more would make alike patches differ


def mean_spins(arrays: CircuitArrays) -> MeanSpins:
    """Under the target's evolution. A qubit whose mean is 0 is left out."""
    circuit, axes = arrays.circuit, _only_axes(arrays.words)
    if circuit.start is None or not axes:
        return {}

    def along_the_axes(spins: Array) -> MeanSpins:
        means = {(qubit, axis): round(float(spins[qubit, "XYZ".index(axis)]), _DIGITS) for qubit, axis in axes.items()}
        return {spin: mean for spin, mean in means.items() if mean}

    patches = [Patch(arrays.graph.neighbourhood([qubit], _PATCH)) for qubit in range(circuit.qubits)]
    means = along_the_axes(np.array([_spin(ket) for ket in circuit.start.on(circuit.qubits)]))
    for _ in range(_ROUNDS):
        means = along_the_axes(_evolved_spins(arrays, patches, means))
    return means


def _only_axes(words: Sequence[Word]) -> dict[int, str]:
    """For each qubit that all its couplings act on by the same letter, that letter."""
    letters: dict[int, set[str]] = defaultdict(set)
    for word in words:
        if len(word.sites) > 1:
            for qubit, letter in zip(*word, strict=True):
                letters[qubit].add(letter)
    return {qubit: found.pop() for qubit, found in letters.items() if len(found) == 1}


def _spin(state: Array) -> Array:
    """<X>, <Y> and <Z> of a state's first qubit."""
    halves = state.reshape(2, -1)
    return np.einsum("aij,ji->a", PAULI[1:], halves @ halves.conj().T).real


def _evolved_spins(arrays: CircuitArrays, patches: list[Patch], surroundings: MeanSpins) -> Array:
    """Of the first qubit of each patch: the mean over time, by the trapezoidal rule."""
    time = arrays.circuit.times[-1]
    entries: list[StepEntry] = []
    for entry in arrays.entries:
        parts = math.ceil(round(_SAMPLES * entry.duration / time, 6)) or 1
        entries += [entry._replace(duration=entry.duration / parts)] * parts
    times = np.cumsum([0.0, *(entry.duration for entry in entries)])
    stride = math.ceil(len(entries) / (4 * _SAMPLES))
    sampled = [*range(stride, len(entries), stride), len(entries)]

    def mean_spin(kind: list[int]) -> Array:
        patch = arrays.cut(patches[kind[0]], surroundings)
        start = patch.start()
        later = exact_states(bundled(start[:, None]), patch.targets, entries, sampled)
        spins = [_spin(start), *(_spin(bundles[0, :, 0]) for bundles in later)]
        return np.trapezoid(spins, times[[0, *sampled]], axis=0) / time

    kinds = alike_patches(arrays, patches, surroundings)
    spins = np.empty((len(patches), 3))
    for kind, spin in zip(kinds, parallel_map(mean_spin, kinds), strict=True):
        spins[kind] = spin
    return spins
