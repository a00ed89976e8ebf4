"""A Pauli within a SparsePauliOp may carry a phase of its own, beside its coefficient."""

import numpy as np
import pytest
from qiskit.quantum_info import Pauli, SparsePauliOp

import qhl_mps as qhl


@pytest.mark.parametrize(("label", "coefficient"), [("-ZZ", 0.5), ("iXY", 0.5j), ("-iYY", 0.5j), ("-YZ", -0.5)])
def test_the_phase_counts_as_in_the_matrix(label, coefficient):
    operator = SparsePauliOp(["XX"], [coefficient])
    operator.paulis[0] = Pauli(label)
    letters = label[-2:]
    expected = np.trace(operator.to_matrix() @ Pauli(letters).to_matrix()) / 4
    assert qhl.model_from_qiskit(operator, "open").layers == ({letters[::-1]: expected},)


def test_a_phase_that_makes_a_coupling_imaginary_is_refused():
    operator = SparsePauliOp(["XX"])
    operator.paulis[0] = Pauli("iZZ")
    with pytest.raises(qhl.InputError, match="must be real"):
        qhl.model_from_qiskit(operator)
