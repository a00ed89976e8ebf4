"""The matrix product operator of an ansatz, as a finite-state machine.

A word is cut at its middle letter, which carries its amplitude. Words share the channels of equal beginnings and
equal endings, so all strings of up to five sites need 26 channels.
"""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array
from .ansatz import Ansatz
from .pauli import LETTERS, PAULI

NOT_STARTED, FINISHED = 0, 1  # the first two channels of every bond

# ("before" or "after" the middle letter, the letters on that side by their distance from the bond)
_Channel = tuple[str, tuple[tuple[int, str], ...]]
_EMPTY: dict[_Channel, int] = {("before", ()): NOT_STARTED, ("after", ()): FINISHED}


@dataclass(frozen=True, eq=False)
class Layout:
    """The entries of all site tensors. Entry e is amplitude * Pauli letters[e] from channel lefts[e] to rights[e]."""

    before: list[Array]  # by bond (k precedes site k) and channel: is the middle letter yet to come?
    starts: Array  # entries starts[k]:starts[k + 1] belong to position k
    lefts: Array
    rights: Array
    letters: Array
    words: Array  # the word whose amplitude an entry carries, or -1 where that is 1
    spans: Array  # the number of bonds that this word crosses, or 0
    longest: int  # of the words

    def weights(self, amplitudes: Array) -> Array:
        return np.append(amplitudes, 1.0)[self.words]

    def tensors(self, weights: Array) -> list[Array]:
        """Dense site tensors with legs (left, right, out, in)."""
        tensors = []
        for position, (first, last) in enumerate(zip(self.starts[:-1], self.starts[1:], strict=True)):
            by_letter = np.zeros((len(self.before[position]), len(self.before[position + 1]), 4))
            where = self.lefts[first:last], self.rights[first:last], self.letters[first:last]
            np.add.at(by_letter, where, weights[first:last])
            tensors.append((by_letter.reshape(-1, 4) @ PAULI.reshape(4, 4)).reshape(*by_letter.shape[:2], 2, 2))
        return tensors


@functools.lru_cache(maxsize=4096)
def _path(offsets: tuple[int, ...], letters: str) -> list[tuple[_Channel, _Channel, int, bool]]:
    """(left channel, right channel, letter, is the middle) at each position that a word spans, from its first."""
    middle = offsets[len(offsets) // 2]
    acting = {offset: letter for offset, letter in zip(offsets, letters, strict=True) if letter != "I"}

    def channel(bond: int) -> _Channel:
        before = bond <= middle
        side = tuple((offset - bond, letter) for offset, letter in acting.items() if (offset < bond) == before)
        return "before" if before else "after", side

    return [
        (channel(offset), channel(offset + 1), LETTERS.index(acting.get(offset, "I")), offset == middle)
        for offset in range(offsets[-1] + 1)
    ]


@functools.lru_cache(maxsize=32)
def layout_of(ansatz: Ansatz, position_of: Sequence[int] | None = None) -> Layout:
    """`position_of` says where each site lies in the MPO. On an infinite chain the last bond is the first."""
    length, infinite = ansatz.chain.length, ansatz.chain.infinite
    channels = [dict(_EMPTY) for _ in range(length)]
    channels.append(channels[0] if infinite else dict(_EMPTY))
    idle = {(NOT_STARTED, NOT_STARTED, 0, -1), (FINISHED, FINISHED, 0, -1)}
    entries: dict[int, set[tuple[int, int, int, int]]] = defaultdict(lambda: set(idle))
    spans = []
    for index, (sites, letters) in enumerate(ansatz.words):
        if position_of is not None:
            placed = sorted(zip((position_of[site] for site in sites), letters, strict=True))
            sites, letters = tuple(site for site, _ in placed), "".join(letter for _, letter in placed)
        spans.append(sites[-1] - sites[0])
        for offset, (left, right, letter, is_middle) in enumerate(_path(tuple(s - sites[0] for s in sites), letters)):
            position = (sites[0] + offset) % length
            here, there = channels[position], channels[position + 1]
            ends = here.setdefault(left, len(here)), there.setdefault(right, len(there))
            entries[position].add((*ends, letter, index if is_middle else -1))
    rows = np.array([entry for position in range(length) for entry in sorted(entries[position])])
    starts = np.cumsum([0, *(len(entries[position]) for position in range(length))])
    longest = max((len(word.sites) for word in ansatz.words), default=1)
    before = [np.array([side == "before" for side, _ in bond]) for bond in channels]
    lefts, rights, letters, words = np.ascontiguousarray(rows.T)
    return Layout(before, starts, lefts, rights, letters, words, np.array([*spans, 0])[words], longest)
