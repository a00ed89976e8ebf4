"""Qiskit's own objects, as bases and as outcomes."""

import numpy as np
import pytest
from qiskit.primitives import BitArray
from qiskit.quantum_info import Pauli, PauliList

import qhl_mps as qhl
from qhl_mps.formats.counts.measurements import pauli_rotations

BASES = np.array([["XZY", "ZZY", "YXX"], ["ZXX", "YYZ", "XXZ"]])  # site 0 first
TIMES = np.array([[0.2], [0.4]])
BITS = np.random.default_rng(0).integers(2, size=(2, 3, 5, 3)).astype(bool)  # time, basis, shot, site
SWEEP = BitArray.from_bool_array(BITS, order="little")


def digests(shots):
    return shots.settings()["sha256"]


def paulis(bases):
    return PauliList([basis[::-1] for basis in bases])


EXPECTED = digests(qhl.Shots.from_arrays(TIMES, BITS, bases=BASES))


@pytest.mark.parametrize(
    "bases",
    [
        BASES,
        BASES.tolist(),
        paulis(BASES.flat),
        [paulis(row) for row in BASES],
        [list(paulis(row)) for row in BASES],
        [[list(basis) for basis in row] for row in BASES],
        pauli_rotations(BASES.ravel()).reshape(2, 3, 3, 2, 2),
    ],
)
def test_bases_come_as_paulis_or_in_the_shape_of_a_sweep(bases):
    assert digests(qhl.Shots.from_qiskit(SWEEP, TIMES, bases)) == EXPECTED


def test_bases_repeat_along_an_axis_of_length_one():
    expected = qhl.Shots.from_arrays(TIMES, BITS, bases=BASES[:1])
    assert digests(qhl.Shots.from_qiskit(SWEEP, TIMES, [paulis(BASES[0])])) == digests(expected)


def test_bases_in_another_shape_than_the_sweep_are_refused():
    with pytest.raises(qhl.InputError, match=r"shape \(2, 3\), but the bases have the shape \(3, 2\)"):
        qhl.Shots.from_qiskit(SWEEP, TIMES, BASES.T)


def test_arrays_take_paulis_too():
    assert digests(qhl.Shots.from_arrays(TIMES, BITS, bases=[paulis(row) for row in BASES])) == EXPECTED


def test_a_basis_with_a_sign_is_refused():
    with pytest.raises(qhl.InputError, match=r"-XZY has a sign"):
        qhl.Shots.from_qiskit({"010": 3}, 0.4, Pauli("-XZY"))


def test_an_array_of_booleans_is_read_in_the_order_that_qiskit_gives_it(caplog):
    booleans = SWEEP.to_bool_array()
    assert digests(qhl.Shots.from_qiskit(booleans, TIMES, BASES)) == EXPECTED
    assert "site 0 last" in caplog.text
    assert digests(qhl.Shots.from_qiskit(list(booleans), TIMES, BASES)) == EXPECTED
    assert digests(qhl.Shots.from_arrays(TIMES, booleans, bases=BASES, bit_order="site0_last")) == EXPECTED


@pytest.mark.parametrize("results", [SWEEP.array, BITS[0, 0, 0], np.array(3), np.float64(1), BITS.tolist(), [np.True_]])
def test_other_arrays_are_refused_in_words(results):
    with pytest.raises(qhl.InputError, match="from_qiskit takes"):
        qhl.Shots.from_qiskit(results, 0.4, "XZY")
