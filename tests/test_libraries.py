"""Faults of older libraries, which the lower bounds in pyproject.toml keep out."""

import pytest

import qhl_mps as qhl


def test_an_en_dash_before_a_number_is_not_dropped(tmp_path):
    """openqasm3 1.0.0 skips any character that it does not know, and so would turn the sign round."""
    path = tmp_path / "pasted.qasm"
    path.write_text("OPENQASM 3;\nqubit[2] q;\nrzz(0.2) q[0], q[1];\nrx(\N{EN DASH}0.3) q;\n", encoding="utf-8")
    with pytest.raises(qhl.InputError, match="line 4"):
        qhl.learn_circuit(path)
