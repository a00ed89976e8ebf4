"""A Hamiltonian in the forms that other libraries take."""

from collections import defaultdict
from typing import Any

import numpy as np
import scipy.sparse

from ..backends import compiling as compiling  # before quimb, whose compiled functions need a cache too
from ..backends.compiling import quimb_tensor
from ..common import limits
from ..common.errors import InputError
from ..operators.ansatz import Hamiltonian
from ..operators.matrices import sparse_matrix
from ..operators.mpo import FINISHED, NOT_STARTED, layout_of
from ..operators.pauli import Word
from .late_imports import import_qiskit

_SPARSE_ELEMENTS = 2**29


class EffectiveHamiltonian:
    """What `Result.hamiltonian` gives. Site j is qubit j in every form, and there is no constant term."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        if hamiltonian.ansatz.chain.infinite:
            raise InputError("the infinite chain has no finite operator; use the coefficients, or to_csv")
        self._hamiltonian = hamiltonian
        self._sites = hamiltonian.ansatz.chain.length

    def __repr__(self) -> str:
        return f"EffectiveHamiltonian({len(self._strings())} Pauli strings on {self._sites} sites)"

    def _strings(self) -> dict[Word, float]:
        total: dict[Word, float] = defaultdict(float)
        for word, amplitude in zip(self._hamiltonian.ansatz.words, self._hamiltonian.amplitudes.tolist(), strict=True):
            total[word.acting()] += amplitude
        return {word: amplitude for word, amplitude in total.items() if amplitude}

    def to_mpo(self) -> Any:
        """A non-cyclic quimb MPO in site order. A ring's closing terms run along its whole length."""
        layout = layout_of(self._hamiltonian.ansatz)
        tensors = layout.tensors(layout.weights(self._hamiltonian.amplitudes))
        tensors[-1] = tensors[-1][:, FINISHED]
        tensors[0] = tensors[0][NOT_STARTED]
        return quimb_tensor().MatrixProductOperator(tensors, shape="lrud")

    def to_sparse(self) -> scipy.sparse.csr_array:
        """Site 0 is the highest bit of the index."""
        limits.require_at_most("sites of a sparse matrix", self._sites, limits.EXACT_SITES)
        strings = self._strings()
        elements = len({word.masks(self._sites)[0] for word in strings}) * 2**self._sites
        limits.require_at_most("the sparse matrix", elements, _SPARSE_ELEMENTS, " elements")
        return sparse_matrix(list(strings), np.array(list(strings.values())), self._sites)

    def to_qiskit(self) -> Any:
        """A SparsePauliOp. Qiskit's matrices have qubit 0 as the lowest bit, the reverse of `to_sparse`."""
        terms = [(word.letters, list(word.sites), amplitude) for word, amplitude in self._strings().items()]
        return import_qiskit("quantum_info").SparsePauliOp.from_sparse_list(terms, num_qubits=self._sites)

    def to_openfermion(self) -> str:
        """Text that OpenFermion's `QubitOperator` reads."""
        return " +\n".join(
            f"{amplitude!r} [{' '.join(f'{letter}{site}' for site, letter in zip(*word, strict=True))}]"
            for word, amplitude in self._strings().items()
        )
