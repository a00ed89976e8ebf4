"""The Pauli algebra of a step, against dense matrices."""

import dense
import logarithm
import numpy as np
import pytest
from cases import chiral, twisted
from hypothesis import given
from hypothesis import strategies as st

import qhl_mps as qhl
from qhl_mps.operators.actions import Gates, Rotation, trotter_step
from qhl_mps.operators.chain import Chain
from qhl_mps.operators.pauli import Word
from qhl_mps.steps import commutators
from qhl_mps.steps.commutators import ProductBudget, commutator
from qhl_mps.steps.factors import factors_of
from qhl_mps.steps.hamiltonian import step_series
from qhl_mps.steps.pauli_vector import PauliVector, added
from qhl_mps.steps.series import Series

STRINGS = st.text("IXYZ", min_size=5, max_size=5).filter(lambda letters: letters.strip("I"))
SUMS = st.lists(st.tuples(STRINGS, st.floats(0.1, 2)), min_size=1, max_size=6)


def as_vector(strings):
    return added([PauliVector.of([(Word(tuple(range(5)), letters), value) for letters, value in strings], 0)])


def as_matrix(vector, sites):
    total = np.zeros((2**sites, 2**sites), dtype=complex)
    for word, value in zip(vector.words(), vector.values, strict=True):
        letters, first = Chain(sites, "open").spell(word)
        for start in range(first, sites, vector.period or sites):
            total += value * dense.string(letters, start, sites)
    return total


@given(SUMS, SUMS)
def test_a_commutator_is_that_of_the_matrices(first, second):
    first, second = as_vector(first), as_vector(second)
    a, b = as_matrix(first, 5), as_matrix(second, 5)
    np.testing.assert_allclose(as_matrix(commutator(first, second, 0.0), 5), -1j * (a @ b - b @ a), atol=1e-12)


def test_small_products_are_dropped_and_batches_change_nothing(monkeypatch):
    first, second = as_vector([("XIIII", 1.0), ("IIXII", 1e-3)]), as_vector([("ZZIII", 1.0), ("IIZZI", 1e-3)])
    assert list(commutator(first, second, 1e-5).words()) == [Word((0, 1), "YZ")]
    monkeypatch.setattr(commutators, "_PRODUCTS_AT_ONCE", 1)
    assert sorted(commutator(first, second, 1e-7).values) == [-2.0, -2e-6]


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("model", [chiral(6), twisted(6), twisted(5, "open")], ids=["chiral", "twisted", "open"])
def test_the_series_sums_to_the_logarithm(model, order):
    target, true = logarithm.truth(model, 0.15, order)
    series = step_series(trotter_step(model, 0.15, order), 0.15, model.chain)
    np.testing.assert_allclose(logarithm.by_string(as_matrix(series.target, model.sites)), target, atol=1e-11)
    error = logarithm.by_string(as_matrix(series.error, model.sites))
    assert np.linalg.norm(target + error - true) < 0.005 * np.linalg.norm(true - target)


def test_the_infinite_chain_has_the_series_of_a_ring():
    infinite = step_series(trotter_step(twisted("inf", None), 0.1, 1), 0.1, Chain(2, "infinite"))
    target, true = logarithm.truth(twisted(8), 0.1, 1)
    error = logarithm.by_string(as_matrix(infinite.error[infinite.error.widths <= 8], 8))
    assert np.linalg.norm(target + error - true) < 0.001 * np.linalg.norm(true - target)


@given(st.lists(st.tuples(STRINGS, st.floats(-0.1, 0.1)), min_size=1, max_size=12))
def test_any_product_of_rotations_has_its_logarithm(rotations):
    unitary = np.eye(32)
    for letters, angle in rotations:
        unitary = (np.cos(angle) * np.eye(32) - 1j * np.sin(angle) * dense.string(letters, 0, 5)) @ unitary
    step = Gates([], [Rotation(Word(tuple(range(5)), letters).acting(), angle) for letters, angle in rotations])
    series = step_series([step], 1.0, Chain(5, "open"))
    true, target = logarithm.logarithm(unitary, 0 * unitary, 1.0), as_matrix(series.target, 5)
    assert np.linalg.norm(target + as_matrix(series.error, 5) - true) <= 0.01 * np.linalg.norm(true - target) + 1e-10


def test_a_series_that_is_out_of_budget_keeps_the_orders_that_it_finished():
    layers = [factor.exponent for factor in factors_of(trotter_step(twisted(6), 0.2, 1), twisted(6).chain)]
    whole, short = Series(layers, 6), Series(layers, 6, budget=ProductBudget(2000))
    order = short.cutoff().order
    assert 1 < order == short.cutoff().order < whole.cutoff().order
    np.testing.assert_array_equal(short.error(order).values, whole.error(order).values)


def test_the_series_knows_when_it_has_failed():
    model, chain = qhl.ising("inf"), Chain(1, "infinite")
    small, large = (step_series(trotter_step(model, tau, 2), tau, chain).remainder for tau in (0.2, 0.9))
    assert small < 0.003 < 0.5 < large


@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_bch_coefficients_has_the_leading_term_at_fourth_order(unit):
    def scaled(model):
        return model.model_copy(update={"layers": [{k: unit * v for k, v in layer.items()} for layer in model.layers]})

    target, true = logarithm.truth(logarithm.xxz(8, "periodic"), 0.02, 4)
    predicted = qhl.bch_coefficients(scaled(logarithm.xxz("inf")), 0.02 / unit, order=4)
    for label, where in {"XX@1": "IXXIIIII", "ZZ@0": "ZZIIIIII", "XIX@0": "XIXIIIII"}.items():
        index = tuple("IXYZ".index(letter) for letter in where)
        assert predicted[label] / unit - target[index] == pytest.approx(true[index] - target[index], rel=0.01)
