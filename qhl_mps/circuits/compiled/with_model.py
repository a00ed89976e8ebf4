"""The steps of a compiled circuit, if its model is known. Only the formula and a few factors are left to find."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...common.arrays import Array
from ...operators.actions import Rotation
from ...operators.pauli import Word
from ..rotations import merged
from .blocks import DROPPED, NormalForm
from .fitting import LAST_BLOCKS, Window, are_alike, before_closings, gates_of
from .formulas import (
    FOURTH_ORDER,
    Formula,
    formulas_of_model,
)
from .proof import Proof, cancels, closed, proof_of, proof_of_repeats

_FIELD_GUESSES = (1.0, 0.3, 1.7)  # at the end of a ramp, as multiples of the mean
_MOST_ROTATIONS = 20_000  # in all the formulas of one kind that are tried


def proofs(form: NormalForm, target: Mapping[Word, float]) -> Iterator[Proof]:
    """Equal steps of first or second order; or else of fourth order; or else steps that change."""
    formulas = functools.partial(_formulas, form, target)
    for attempts in (
        _equal_steps(form, target, formulas([], [1.0])),
        _equal_steps(form, target, formulas(*FOURTH_ORDER)),
        filter(None, (_ramp(form, formula) for formula in formulas([], [1.0]))),
    ):
        repeats = False
        for found in attempts:
            repeats |= len(found.steps) > 1 or not found.left.blocks
            yield found
        if repeats:
            return


def has_its_pairs(target: Mapping[Word, float], form: NormalForm) -> bool:
    """Whether all of them have blocks, and the circuit ends with no others."""
    coupled = {word.sites for word in target if len(word.sites) > 1}
    last = {block.pair for block in itertools.islice(reversed(form.blocks), len(coupled))}
    return bool(coupled) and last <= coupled <= {block.pair for block in form.blocks}


def one_whole_step(form: NormalForm, target: Mapping[Word, float]) -> list[Rotation] | None:
    """The model's rotations, if they leave nothing at all."""
    for proof in _equal_steps(form, target, _formulas(form, target, [], [1.0])):
        turns = np.array(proof.left.frames) @ np.array(proof.left.opening)
        if not proof.left.blocks and not any(proof.closings) and abs(turns - np.eye(3)).max() < DROPPED:
            return merged(list(itertools.chain.from_iterable(proof.steps)))
    return None


def _formulas(form: NormalForm, target: Mapping[Word, float], *orders: Sequence[float]) -> Iterator[Formula]:
    spent = 0
    for formula in (each for stages in orders for each in formulas_of_model(form, target, stages)):
        yield formula
        if (spent := spent + len(formula.words)) > _MOST_ROTATIONS:
            return


def _equal_steps(form: NormalForm, target: Mapping[Word, float], formulas: Iterator[Formula]) -> Iterator[Proof]:
    sites, observed = len(form.frames), form.by_pair(LAST_BLOCKS)
    strongest = max(abs(angle) for word, angle in target.items() if len(word.sites) == 2)
    size = np.median([np.linalg.norm(own[0], 2) for own in observed.values()]) / strongest
    for formula in formulas:
        formula = formula._replace(unknowns=0 * formula.unknowns)
        is_long = len(formula.words) > 2 * len(target)
        window, factor = Window(formula, [0] * (2 if is_long else 3), sites), np.array([size / 4])
        made, seen = window.compare(factor, observed).strengths()
        ratio = np.median(seen[:, 0] / made[:, 0]) if len(made) else 0.0
        if not are_alike(made * ratio, seen):
            continue
        factor *= ratio
        for closings in window.compare(factor, observed).closings(sites):
            if (fitted := window.fit(factor, factor, before_closings(observed, closings))) is not None:
                yield from filter(None, [proof_of_repeats(form, formula.rotations(fitted), closings)])
                break


def _ramp(form: NormalForm, formula: Formula) -> Proof | None:
    """Each layer has its own factor in each step. Two steps are fitted at a time, and the later one is undone."""
    sites, layers = len(form.frames), 1 + formula.unknowns.max()
    window, observed = Window(formula, [0, layers, layers], sites), form.by_pair(LAST_BLOCKS)
    for start in _ends_of_a_ramp(window, form, layers):
        closings = next(window.compare(start, observed).closings(sites))
        left, factors = closed(form, closings), list[Array]()
        while left.blocks and (fitted := window.fit(start, start, left.by_pair(LAST_BLOCKS))) is not None:
            last, earlier = fitted.reshape(2, layers)
            if not cancels(left, gates_of(formula.rotations(last))):
                break
            factors.insert(0, last)
            start = np.concatenate([earlier, earlier])
        if len(factors) > 1:
            return _with_the_models_totals(form, formula, np.array(factors), closings)
    return None


def _ends_of_a_ramp(window: Window, form: NormalForm, layers: int) -> Iterator[Array]:
    """First guesses of the factors. The sizes of the blocks give those of the couplings; fields start at the mean."""
    formula, observed = window.formula, form.by_pair(LAST_BLOCKS)
    sizes = [float(np.linalg.norm(block.coupling)) for block in form.blocks if not block.is_clifford()] or [1.0]
    is_coupling = np.array([len(word.sites) > 1 for word in formula.words])
    values = np.full(2 * layers, np.mean(sizes) / 4 / abs(formula.weights[is_coupling]).max())
    rows = window.compare(values, observed)
    if not rows.pairs:
        return
    made, seen = (np.linalg.norm(each, axis=1) for each in rows.strengths())
    mean = values[0] * np.mean(sizes) / made.mean()
    ratios = defaultdict(list)
    for places, ratio in zip(rows.places, seen / made, strict=True):
        ratios[formula.unknowns[max(places)], formula.unknowns[min(places)]].append(ratio)
    usual = [[np.median(own)] for own in ratios.values() for _ in own]
    if not are_alike(np.array(usual), np.concatenate(list(ratios.values()))[:, None]):
        return
    known = {unknown: values[0] * np.median(own) for (unknown, _), own in ratios.items()}
    for guess in _FIELD_GUESSES[: 1 if is_coupling.all() else None]:
        yield np.array([known.get(unknown, mean * guess) for unknown in range(2 * layers)])


def _with_the_models_totals(form: NormalForm, formula: Formula, factors: Array, closings: list[int]) -> Proof | None:
    """The model is the mean of the steps, so all layers have the same total.

    That settles what the blocks do not show: a field that the couplings conserve, and one that opens the first step.
    """

    def proved(factors: Array) -> Proof | None:
        return proof_of(form, [formula.rotations(own) for own in factors], closings)

    coupling = sorted(
        {unknown for word, unknown in zip(formula.words, formula.unknowns, strict=True) if len(word.sites) > 1}
    )
    total = np.median(factors.sum(axis=0)[coupling])
    found = proved(factors)
    for layer in range(factors.shape[1]):
        if found is None or abs(factors[:, layer].sum() / total - 1) < DROPPED:
            continue
        constant, from_the_first = factors.copy(), factors.copy()
        constant[:, layer] = total / len(factors)
        from_the_first[0, layer] += total - factors[:, layer].sum()
        for changed in (constant, from_the_first):
            if (other := proved(changed)) and len(other.left.blocks) <= len(found.left.blocks):
                found, factors = other, changed
                break
        else:
            return None
    return found
