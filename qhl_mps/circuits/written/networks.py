"""Rotations that a compiler has woven into a network of Clifford gates, as Qiskit does for a PauliEvolutionGate.

It puts rotations that commute in any order, and fuses two that do not. Both are undone here.
"""

from collections import Counter
from collections.abc import Sequence

from ...operators.actions import Rotation
from ...operators.pauli import Word, multiply
from ..gate_parts import euler_turns, matrix_of
from ..rotations import anticommuting_words, merged, undone, words_of
from .periods import likely_counts


def untangled(rotations: Sequence[Rotation]) -> list[Rotation]:
    """The same unitary."""
    return _in_order_of_steps(merged(_with_triples_shortened(merged(_with_triples_shortened(rotations)))))


def _with_triples_shortened(rotations: Sequence[Rotation]) -> list[Rotation]:
    """Two words that anticommute, and their product, are like X, Y and Z. So three such rotations may be only two."""
    anticommuting = anticommuting_words(words_of(rotations))
    slots: list[list[Rotation]] = []
    places: dict[Word, list[int]] = {word: [] for word in anticommuting}

    def latest_obstacle(word: Word, before: int) -> int:
        others = (
            next((place for place in reversed(places[other]) if place < before), -1) for other in anticommuting[word]
        )
        return max(others, default=-1)

    for rotation in rotations:
        place = latest_obstacle(rotation.word, len(slots))
        if place >= 0 and len(slots[place]) == 1:
            [middle] = slots[place]
            first = latest_obstacle(middle.word, place)
            is_free = first >= 0 and len(slots[first]) == 1 and latest_obstacle(slots[first][0].word, place) < first
            if (
                is_free
                and (two := _as_two(slots[first][0], middle, rotation))
                and all(word in places for word, _ in two)
            ):
                slots[first], slots[place] = [], two
                for word, _ in two:
                    places[word] = sorted([*places[word], place])
                continue
        places[rotation.word].append(len(slots))
        slots.append([rotation])
    return [rotation for slot in slots for rotation in slot]


def _as_two(first: Rotation, middle: Rotation, last: Rotation) -> list[Rotation] | None:
    phase, product = multiply(first.word, middle.word)
    words = {"X": (1, first.word), "Y": (1, middle.word), "Z": (round(phase.imag), product)}  # as X Y = i Z
    if last.word not in (first.word, product):
        return None
    turn = ("X", last.angle) if last.word == first.word else ("Z", words["Z"][0] * last.angle)
    turns = euler_turns(matrix_of([("X", first.angle), ("Y", middle.angle), turn]))
    return [Rotation(words[letter][1], words[letter][0] * angle) for letter, angle in turns] if len(turns) < 3 else None


def _in_order_of_steps(rotations: list[Rotation]) -> list[Rotation]:
    """With the words in the same order in each step, if only rotations that commute need to change places for that."""
    how_often = Counter(word for word, _ in rotations)
    for count in likely_counts({times for word, times in how_often.items() if len(word.sites) > 1}):
        later: dict[Word, list[int]] = {word: [] for word in how_often}
        keys = []
        for place in reversed(range(len(rotations))):
            own, per_step = later[rotations[place].word], how_often[rotations[place].word] // count
            own.append(place)
            age, phase = divmod(len(own) - 1, per_step) if per_step else (count, 0)
            keys.append((-age, own[phase], place) if age < count else (-count, place, place))
        ordered = [rotations[place] for *_, place in sorted(keys)]
        if (
            keys
            and min(keys)[0] < 0 < len(keys) - 2 * sum(key[0] == -count for key in keys)
            and not merged(ordered + undone(rotations))
        ):
            return ordered
    return rotations
