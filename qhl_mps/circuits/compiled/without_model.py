"""The equal steps of a compiled circuit, if its model is not known.

The last blocks show the couplings, which must lie along the axes. Each qubit may have any field: after the couplings,
before them, between their two halves, or on both sides.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...operators.actions import Rotation
from ...operators.pauli import Word
from ..clifford import IDENTITY
from ..gate_parts import euler_turns, matrix_of
from ..rotations import anticommuting_words, merged
from .blocks import DROPPED, NormalForm, PairBlock
from .fitting import LAST_BLOCKS, Window, are_alike
from .formulas import Formula, from_the_last, halves_of, sweeps
from .proof import Proof, proof_of_repeats

_BLOCKS_IN_A_STEP = 8  # on one pair, at most
_ANY_LETTERS = ["".join(order) for order in itertools.permutations("XYZ")]


def proofs(form: NormalForm) -> Iterator[Proof]:
    sites, observed = len(form.frames), form.by_pair(LAST_BLOCKS)
    if 2 * sum(block.is_clifford() for block in form.blocks) > len(form.blocks):
        return  # such blocks do not show their axes
    for formula, angles in _formulas(form):
        window = Window(formula, [0] * 4, sites)
        # Fields that are not quite 0 keep apart the blocks that any field would keep apart.
        guess = np.full(1 + formula.unknowns.max(), 100 * DROPPED)
        guess[: len(angles)] = angles
        expected = np.zeros(len(guess))
        for unknown, share in _shares(window, window.compare(guess, observed).places).items():
            guess[unknown] = expected[unknown] = guess[unknown] / share
        if not are_alike(*window.compare(guess, observed).strengths()):
            continue
        if (fitted := window.fit(guess, expected, observed)) is not None:
            proof = proof_of_repeats(form, formula.rotations(fitted), [IDENTITY] * sites)
            yield from [proof] if proof and len(proof.steps) > 1 else []


def _shares(window: Window, blocks: Sequence[list[int]]) -> dict[int, float]:
    """How much of each coupling's angle its last block holds: all of it, or half."""
    shares: dict[int, float] = {}
    for places in blocks:
        own: dict[int, float] = defaultdict(float)
        for place in places:
            own[window.formula.unknowns[place]] += window.formula.weights[place]
        shares = dict(own) | shares
    return shares


def _formulas(form: NormalForm) -> Iterator[tuple[Formula, list[float]]]:
    """From the simplest. Their first unknowns are the couplings, and each comes with a guess of those."""
    for angles in _last_couplings(form):
        unknowns = {word: unknown for unknown, word in enumerate(angles)}
        for sweep in sweeps(list(angles), form):
            couplings = [[(word, 1.0, unknowns[word]) for word in layer] for layer in sweep]
            halves = list(halves_of(couplings))
            plain = [couplings, *(first + second for first, second in halves)]
            choices = list(plain)
            for words in _possible_fields(sweep):
                numbers = itertools.count(len(angles))
                fields, more = ([[(word, 1.0, next(numbers)) for word in layer] for layer in words] for _ in range(2))
                choices += [couplings + fields, fields + couplings]
                choices += [first + fields + second for first, second in halves]
                choices += [fields[::-1] + inner + more for inner in plain]
            yield from ((Formula.of(layers), list(angles.values())) for layers in choices)


def _possible_fields(sweep: Sequence[list[Word]]) -> Iterator[list[list[Word]]]:
    """In layers. Rotations about X, Y and Z make any gate on a qubit.

    But a field along the axis of the first or last kind of coupling lets blocks merge that any other keeps apart.
    """
    sites = sorted({site for layer in sweep for word in layer for site in word.sites})
    yield [[Word((site,), letter) for site in sites] for letter in "XYZ"]
    for layer in (sweep[-1], sweep[0]) if len(sweep) > 1 else ():
        axes = sorted({axis for word in layer for axis in zip(*word, strict=True)})
        if [site for site, _ in axes] == sites:
            yield [[Word((site,), letter) for site, letter in axes]]


def _last_couplings(form: NormalForm) -> Iterator[dict[Word, float]]:
    """Guesses of the couplings of one step, with their angles in the last blocks."""
    blocks = from_the_last(form)
    last = {block.pair: block for block in reversed(blocks)}
    # A block has a higher rank than its pair's terms if it holds a field too.
    rank = min(block.rank() for block in last.values())
    guesses = [
        {word: angle for block in last.values() for word, angle in _largest_terms(block, rank, orders).items()}
        for orders in (_ANY_LETTERS, ["XYZ"])
    ]
    # Kind by kind, a pair has several blocks in a step.
    by_kind: dict[Word, float] = {}
    ended: set[tuple[int, int]] = set()
    for block in blocks[: _BLOCKS_IN_A_STEP * len(last)]:
        if block.pair not in ended:
            terms = _largest_terms(block, block.rank(), _ANY_LETTERS)
            ended.update([block.pair] if terms.keys() & by_kind.keys() else [])
            by_kind = terms | by_kind
    yield from {frozenset(guess): guess for guess in [*guesses, by_kind] if _commute_on_each_pair(guess)}.values()


def _commute_on_each_pair(words: Iterable[Word]) -> bool:
    """Other couplings would be the true ones as a field has turned them."""
    anticommuting = anticommuting_words(tuple(words))
    return not any(other.sites == word.sites for word, others in anticommuting.items() for other in others)


def _largest_terms(block: PairBlock, rank: int, orders: Iterable[str]) -> dict[Word, float]:
    """The commuting couplings that are nearest to a block. They pair X, Y and Z with the letters of one of `orders`."""
    choices = []
    for order in orders:
        terms = [
            (Word(block.pair, a + b), block.coupling["XYZ".index(a), "XYZ".index(b)])
            for a, b in zip("XYZ", order, strict=True)
        ]
        choices.append(sorted(terms, key=lambda term: -abs(term[1]))[:rank])
    return dict(max(choices, key=lambda terms: sum(angle**2 for _, angle in terms)))


def with_fewest_fields(step: Sequence[Rotation]) -> list[Rotation]:
    """A field along a coupling's own axis is put next to it, where it can merge with those on the other side."""
    letters = {site: letter for word, _ in step if len(word.sites) > 1 for site, letter in zip(*word, strict=True)}
    tidy: list[Rotation] = []
    for is_field, group in itertools.groupby(step, key=lambda rotation: len(rotation.word.sites) == 1):
        if not is_field:
            tidy += group
            continue
        turns = defaultdict(list)
        for word, angle in group:
            turns[word.sites[0]].append((word.letters, angle))
        fewest = {site: euler_turns(matrix_of(own), letters[site], letters[site]) for site, own in turns.items()}
        tidy += [Rotation(Word((site,), letter), angle) for site, own in fewest.items() for letter, angle in own]
    return merged([rotation for rotation in merged(tidy) if abs(rotation.angle) > DROPPED / 10])
