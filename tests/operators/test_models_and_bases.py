import dense
import numpy as np
import pytest
from cases import TILTED, brickwork, chiral, disordered, twisted
from hypothesis import assume, given
from hypothesis import strategies as st

import qhl_mps as qhl
from qhl_mps.formats.export import EffectiveHamiltonian
from qhl_mps.operators.ansatz import basis_ansatz
from qhl_mps.operators.mpo import layout_of

strings = st.text("IXYZ", min_size=1, max_size=4).filter(lambda text: text == text.strip("I"))


def test_basis_sizes():
    assert [len(qhl.pauli_basis(support)) for support in range(1, 7)] == [3, 9, 27, 72, 207, 585]
    assert len(qhl.pauli_basis(5, gaps=True)) == 423
    assert len(qhl.pauli_basis(2, mirror=False)) == 12
    assert qhl.pauli_basis(1, unit_cell=2).labels == ["X@0", "X@1", "Y@0", "Y@1", "Z@0", "Z@1"]


def test_listed_terms_keep_their_order_and_take_either_spelling():
    basis = qhl.pauli_basis(terms=["zz", "YX", "X"])
    assert basis.labels == ["ZZ", "XY", "X"]
    assert basis.index("YX") == basis.index("XY") == 1


def test_five_site_strings_fit_26_channels():
    layout = layout_of(basis_ansatz(qhl.ising(20).chain, qhl.pauli_basis(5)))
    assert max(map(len, layout.before)) == 26


@given(st.lists(strings, min_size=1, max_size=5, unique=True), st.integers(4, 6), st.sampled_from(["open", "periodic"]))
def test_mpo_and_sparse_matrix_equal_the_dense_sum(labels, sites, boundary):
    coefficients = np.linspace(0.3, -1.1, len(labels))
    ansatz = basis_ansatz(qhl.ising(sites, boundary).chain, qhl.pauli_basis(terms=labels, mirror=False))
    exported = EffectiveHamiltonian(ansatz.at(coefficients))
    expected = dense.operator(dict(zip(labels, coefficients, strict=True)), sites, boundary)
    np.testing.assert_allclose(exported.to_mpo().to_dense(), expected, atol=1e-12)
    np.testing.assert_allclose(exported.to_sparse().toarray(), expected, atol=1e-12)


@given(strings, strings, st.integers(4, 6), st.sampled_from(["open", "periodic"]))
def test_a_layer_is_accepted_exactly_when_its_strings_commute(first, second, sites, boundary):
    assume(first != second)
    starts = lambda text: range(sites if boundary == "periodic" else sites - len(text) + 1)  # noqa: E731
    placed = [dense.string(text, start, sites) for text in (first, second) for start in starts(text)]
    if all(np.allclose(a @ b, b @ a) for a in placed for b in placed):
        assert len(qhl.Model(sites, boundary, [{first: 1.0, second: 0.5}]).terms) == 2
    else:
        with pytest.raises(qhl.InputError, match="must commute"):
            qhl.Model(sites, boundary, [{first: 1.0, second: 0.5}])


@pytest.mark.parametrize(
    ("model", "state", "size"),
    [
        (qhl.ising(6), TILTED, 9),
        (chiral(6), TILTED, 192),
        (twisted(6), TILTED, 24),
        (brickwork(6, "open"), qhl.pattern("01"), 24),
        (brickwork(6, "open"), TILTED, 15),
        (disordered(4), TILTED, 4 * 3 + 3 * 9),
    ],
)
def test_default_basis_follows_the_symmetries(model, state, size):
    trajectory = qhl.evolve(model, state, qhl.Fixed(0.1), steps=1, backend=qhl.Exact())
    support = max(len(term.letters) for term, _ in model.terms)
    assert qhl.learn(trajectory, support=support, gaps=True, at=[]).dataset.sizes["term"] == size


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qhl.pauli_basis(terms=["X", "ZZ"]).target_coefficients(qhl.ising(6)), "lacks Z"),
        (lambda: qhl.pauli_basis(4, gaps=True).target_coefficients(chiral(6)), "ZIZZ, ZZIZ"),
        (lambda: qhl.pauli_basis(2).target_coefficients(disordered(4)), "X@0"),
        (lambda: qhl.pauli_basis(5).target_coefficients(qhl.ising(4, "periodic")), "learn.support"),
        (lambda: qhl.pauli_basis(terms=["XY", "YX"]), "same term"),
        (lambda: qhl.pauli_basis(terms=["IX"]), "not a Pauli string"),
        (lambda: qhl.pauli_basis(terms=["X@1"]), "unit_cell"),
        (lambda: qhl.pauli_basis(40), "learn.support"),
        (lambda: qhl.Model(sites=6, layers=[{"X": 1}]), "model.boundary"),
        (lambda: qhl.Model(5, "periodic", [{"X@1": 1}], unit_cell=2), "model.unit_cell"),
        (lambda: qhl.Model(4, "open", [{"X": float("nan")}]), "model.layers"),
        (lambda: qhl.Model("inf", layers=[{"XZ": 1}]), "must commute"),
        (lambda: qhl.pattern("02"), "state.pattern"),
        (lambda: qhl.evolve(qhl.ising(3), np.ones(4), qhl.Fixed(0.1), steps=1), "amplitudes"),
        (lambda: qhl.evolve(qhl.ising(2), np.zeros(4), qhl.Fixed(0.1), steps=1), "zero"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(qhl.InputError, match=message):
        build()


def test_a_copied_or_changed_model_has_its_new_terms():
    model = qhl.ising(4)
    assert len(model.terms) == 3
    copied = model.model_copy(update={"layers": [{"Y": 2.0}]})
    assert [(term.label, value) for term, value in copied.terms] == [("Y", 2.0)]
    model.layers[0]["X"] = 5.0
    assert model.terms[0][1] == 5.0
    with pytest.raises(qhl.InputError, match="must commute"):
        model.model_copy(update={"layers": [{"X": 1.0, "Z": 1.0}]})
