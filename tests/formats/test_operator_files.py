"""Models from other libraries' operators, in every form in which they are stored."""

import dense
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

import qhl_mps as qhl

TEXT = "0.5 [X0 Z1] +\n-2.0 [Y2] +\n0.25 [Z0]"
MATRIX = 0.5 * dense.string("XZ", 0, 3) - 2 * dense.string("Y", 2, 3) + 0.25 * dense.string("Z", 0, 3)


def test_bytes_paths_and_hdf5_datasets_are_read(tmp_path):
    (tmp_path / "h[1].txt").write_text(TEXT, encoding="utf-16")
    with h5py.File(tmp_path / "library.hdf5", "w") as library:
        library["chain"] = TEXT
        stored = library["chain"][()]
    for source in (stored, tmp_path / "h[1].txt", str(tmp_path / "h[1].txt"), [b"0.5 [X0 Z1] -2 [Y2]", ".25 [Z0]"]):
        np.testing.assert_allclose(sum(dense.layers(qhl.model_from_openfermion(source))), MATRIX)


@pytest.mark.parametrize(
    ("source", "cause"),
    [(7, "text"), ([None], "text"), ("missing.txt", "missing.txt"), (b"1 [X0] +\n\xff [Z1]", "line 2"), ([], "layers")],
)
def test_anything_else_is_refused(source, cause):
    with pytest.raises(qhl.InputError, match=cause):
        qhl.model_from_openfermion(source)


def test_what_counts_as_real_does_not_depend_on_the_unit():
    with pytest.raises(qhl.InputError, match="real"):
        qhl.model_from_openfermion("(1e-13+1e-13j) [X0]")
    assert qhl.model_from_openfermion("(1e5+1e-10j) [X0]").layers == ({"X": 1e5},)


def test_the_split_into_layers_is_shown(caplog):
    qhl.model_from_openfermion(TEXT)
    assert "1: XZ@0, Y@2\n  2: Z@0" in caplog.text


@pytest.mark.parametrize(("round_the_ring", "boundary"), [(False, "open"), (True, "periodic")])
def test_a_long_range_does_not_make_a_ring(round_the_ring, boundary):
    pairs = [(i, j, min(j - i, 7 - j + i) if round_the_ring else j - i) for j in range(7) for i in range(j)]
    model = qhl.model_from_openfermion(" + ".join(f"{1 / distance} [Z{i} Z{j}]" for i, j, distance in pairs))
    assert (model.boundary, model.unit_cell) == (boundary, 1)


@given(st.dictionaries(st.text("IXYZ", min_size=5, max_size=5), st.sampled_from([0.5, -1.0]), min_size=1, max_size=9))
def test_any_operator_is_split_into_layers_that_add_up_to_it(terms):
    terms.pop("IIIII", None)
    operator = SparsePauliOp.from_list([("XIIII", 0.1), *terms.items()])
    expected = sum(value * dense.string(label[::-1], 0, 5) for label, value in operator.to_list())
    np.testing.assert_allclose(sum(dense.layers(qhl.model_from_qiskit(operator))), expected, atol=1e-14)


@pytest.mark.parametrize("impurity", [False, True])
def test_the_work_is_linear_in_the_terms(impurity, count_calls):
    def calls(sites):
        fields = np.arange(sites) == sites // 2 if impurity else np.random.default_rng(0).random(sites)
        terms = [("X", [j], 1.0 + fields[j]) for j in range(sites)] + [("ZZ", [j, j + 1], 1) for j in range(sites - 1)]
        operator = SparsePauliOp.from_sparse_list(terms, sites)
        return count_calls(lambda: qhl.model_from_qiskit(operator))

    assert calls(200) < 12 * calls(20)
