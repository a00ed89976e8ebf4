"""The published splittings have their orders, for any number of layers and of sweeps."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qhl_mps.circuits.rotations import totals
from qhl_mps.improving.layers import commuting_layers, in_rounds, two_qubit_depth
from qhl_mps.improving.splittings import SPLITTINGS, filled
from qhl_mps.improving.starts import within_budget
from qhl_mps.improving.template import LayeredTarget, swept
from qhl_mps.operators.pauli import Word, anticommute, word_on

LAYERS = [
    {Word((0,), "X"): 0.9, Word((1,), "X"): -0.5, Word((2,), "X"): 0.7},
    {Word((0, 1), "ZZ"): 1.0, Word((1, 2), "ZZ"): 0.6, Word((2,), "Z"): 0.3},
    {Word((0, 2), "YY"): 0.8, Word((1,), "Y"): 0.4},
]


def matrix(word):
    return SparsePauliOp.from_sparse_list([(word.letters, word.sites, 1)], 3).to_matrix()


def target_of(layers, time):
    return LayeredTarget(layers, {word: time * coupling for layer in layers for word, coupling in layer.items()})


def untuned(template, target):
    return template.rotations(target, np.zeros((3, template.knob_count)))


@pytest.mark.parametrize("layers", [LAYERS[:2], LAYERS], ids=["two layers", "three layers"])
@pytest.mark.parametrize("splitting", SPLITTINGS, ids=lambda splitting: splitting.name)
def test_each_splitting_has_its_order(splitting, layers):
    def error(time):
        target = target_of(layers, time)
        product = np.eye(8)
        for word, angle in untuned(swept("", target, range(len(layers)), splitting.shares(), 1), target):
            product = scipy.linalg.expm(-1j * angle * matrix(word)) @ product
        exponent = sum(angle * matrix(word) for word, angle in zip(target.words, target.totals, strict=True))
        return np.linalg.norm(product - scipy.linalg.expm(-1j * exponent))

    assert len(splitting.shares()) == 2 * splitting.stages
    assert np.log2(error(0.08) / error(0.04)) == pytest.approx(splitting.order + 1, abs=0.05)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(5, 400))
def test_every_start_keeps_the_budget_and_adds_up_to_the_target(gates):
    target = target_of(LAYERS, 1.3)
    templates = within_budget(target, gates, lambda sites: True)
    assert templates
    for template in templates:
        assert gates - 2 <= sum(len(target.words[number].sites) == 2 for number in template.numbers) <= gates
        turned = totals(untuned(template, target))
        assert [turned[word] for word in target.words] == pytest.approx(target.totals)


def test_a_deep_circuit_has_no_more_knobs_than_a_shallow_one():
    target, six = target_of(LAYERS[:2], 1.0), next(one for one in SPLITTINGS if one.stages == 6)
    shallow, deep = (swept("", target, (0, 1), filled(six, 2 * stages), 6) for stages in (24, 601))
    assert deep.knob_count <= shallow.knob_count


STRINGS = st.dictionaries(st.integers(0, 5), st.sampled_from("XYZ"), min_size=1, max_size=3)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(STRINGS, min_size=1, max_size=15))
def test_layers_commute_and_hold_each_string_once(strings):
    words = list(dict.fromkeys(word_on(string, "".join(string.values())) for string in strings))
    layers = [in_rounds(layer) for layer in commuting_layers(words)]
    assert sorted(word for layer in layers for word in layer) == sorted(words)
    assert not any(anticommute(first, second) for layer in layers for first in layer for second in layer)


def test_rounds_turn_a_staircase_into_a_brickwork():
    staircase = [Word((site, site + 1), "ZZ") for site in range(9)]
    assert [two_qubit_depth(word.sites for word in layer) for layer in (staircase, in_rounds(staircase))] == [9, 2]
