"""Steps that kick every qubit by nearly a half or a quarter turn, as those of a time crystal do.

Such a step has no local Hamiltonian. But the kicks K cancel over a few steps, and moving them to the end leaves

    (K U)^2 = K^2 (K^dagger U K) U = (K^dagger U K) U,

which is a product of small rotations again.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ..operators.actions import Rotation
from ..operators.pauli import Word, multiply
from .clifford import ROUNDING
from .gate_parts import SMALL
from .rotations import anticommuting_words, largest_angle, words_of

_QUARTER_TURN = math.pi / 4  # of the Bloch sphere


class Kicks(NamedTuple):
    letter: str
    period: int  # the number of steps over which they cancel


def find_kicks(steps: Sequence[list[Rotation]]) -> Kicks | None:
    """Kicks that are the same in all the steps, and that miss the identity by a small angle over their period."""
    for letter in "XYZ":
        turns = _quarter_turns(steps[0], letter)
        sites = {site for word, _ in steps[0] for site in word.sites}
        if not turns or turns.keys() != sites or any(_quarter_turns(step, letter) != turns for step in steps):
            continue
        period = 4 // math.gcd(4, *turns.values())
        fields = [angle for word, angle in steps[0] if word.letters == letter]
        missed = period * max(abs(math.remainder(angle, _QUARTER_TURN)) for angle in fields)
        anticommuting = anticommuting_words(words_of(steps[0]))
        matters = any(anticommuting[Word((site,), letter)] for site in sites)
        # Among other large angles, a quarter turn is just one more.
        others = [rotation for rotation in steps[0] if rotation.word.letters != letter]
        stands_out = period == 2 or largest_angle(others) <= SMALL
        if missed <= SMALL and matters and stands_out:
            return Kicks(letter, period)
    return None


def _quarter_turns(step: list[Rotation], letter: str) -> dict[int, int]:
    """By how many each qubit is kicked."""
    turns: Counter[int] = Counter()
    for word, angle in step:
        if word.letters == letter:
            turns[word.sites[0]] += round(angle / _QUARTER_TURN)
    return {site: count % 4 for site, count in turns.items() if count % 4}


def without_kicks(rotations: Sequence[Rotation], letter: str) -> list[Rotation]:
    """The rotations that remain when the whole quarter turns about a letter are moved to the end."""
    passed: Counter[int] = Counter()
    remaining = []
    for word, angle in rotations:
        if word.letters == letter:
            whole = round(angle / _QUARTER_TURN)
            passed[word.sites[0]] += whole
            angle -= whole * _QUARTER_TURN
            if whole and abs(angle) < ROUNDING:
                continue
        for site, own in zip(*word, strict=True):
            for _ in range(passed[site] % 4 if own != letter else 0):
                # A quarter turn K about P takes a word W that anticommutes with P to K^dagger W K = i P W.
                phase, word = multiply(Word((site,), letter), word)
                angle *= (1j * phase).real
        remaining.append(Rotation(word, angle))
    return remaining
