"""From rotations among Clifford gates to rotations alone.

A Clifford gate C moves ahead of an earlier rotation by C exp(-i a P) = exp(-i a C P C^dagger) C. Going backwards
through the circuit, we carry along all that have been met. Changes of basis cancel on the way, the ladders of CX around
a long string among them, and what reaches the start prepares the state.
"""

from collections import defaultdict
from collections.abc import Sequence

from ...common import limits
from ...operators.actions import Gate, Rotation
from ...operators.pairs import swaps_for
from ...operators.pauli import Word
from ..clifford import IDENTITY, PRODUCT, Clifford, as_key, clifford_number, on_each
from ..gate_parts import WIDEST
from ..rotations import Lump, conjugated, gate_of
from .spelling import Item, sites_of


class Sweep:
    """The items are `start` and then `rotations`, whose axes are those that the qubits have at the end."""

    def __init__(self, items: Sequence[Item], sites: int) -> None:
        self.rotations: list[Rotation] = []
        self.frames: dict[int, list[int]] = defaultdict(list)  # what is carried at each wire's last few couplings
        # Whether a one-qubit rotation among the last few couplings is one itself, and was not found in the spelling.
        self.has_loose_couplings = False
        self._local = [IDENTITY] * sites  # what is carried is these gates, and then `_entangling`
        self._entangling = Clifford()
        self._carried: list[Gate] = []
        self._unread: list[Gate] = []  # what would become too long a string, and all that must come before it
        self._blocked: set[int] = set()  # the wires of `_unread`
        self._ladder_frames: dict[int, int] = {}  # on each wire, before it was last entangled
        self._words: set[Word] = set()
        self._repeating: set[int] = set()  # the wires on which a coupling has come twice
        for item in reversed(items):
            self._take(item)
        self.rotations.reverse()

        self.ends = [self._entangling.destination(site) for site in range(sites)]  # None for an entangled qubit
        self.is_entangled = None in self.ends or bool(self._unread)
        self.openings = {end: self._frame(site) for site, end in enumerate(self.ends) if end is not None}
        self.swaps = any(end not in (None, site) for site, end in enumerate(self.ends))

    @property
    def is_cut_short(self) -> bool:
        return bool(self._unread)

    def start(self) -> list[Gate]:
        if self.is_entangled:
            return [*self._unread[::-1], *on_each(enumerate(self._local)), *self._carried[::-1]]
        sources = sorted(range(len(self.ends)), key=lambda site: self.ends[site] or 0)
        return [*swaps_for(sources), *on_each(self.openings.items())]

    def _take(self, item: Item) -> None:
        sites = sites_of(item)
        if len(sites) > WIDEST or not self._blocked.isdisjoint(sites):
            self._leave_unread(item)
        elif isinstance(item, Rotation):
            self._pass(item)
        elif len(sites) == 1:
            self._local[sites[0]] = int(PRODUCT[self._local[sites[0]], clifford_number(as_key(item.matrix))])
        else:
            self._carry(item)

    def _leave_unread(self, item: Item) -> None:
        self._blocked.update(sites_of(item))
        self._unread.append(item if isinstance(item, Gate) else gate_of(item))

    def _carry(self, entangler: Gate) -> None:
        for site in entangler.sites:
            if site not in self._repeating and (end := self._entangling.destination(site)) is not None:
                self._ladder_frames[end] = self._frame(site)
        for gate in [*on_each((site, self._local[site]) for site in entangler.sites), entangler]:
            self._entangling.prepend(gate)
            self._carried.append(gate)
        for site in entangler.sites:
            self._local[site] = IDENTITY

    def _pass(self, rotation: Rotation) -> None:
        moved = self._image(conjugated(rotation, self._local))
        word = moved.word
        if len(word.sites) > limits.STRING_WEIGHT:
            self._leave_unread(rotation)
            return
        self.rotations.append(moved)
        if word in self._words:
            self._repeating.update(word.sites)
        elif len(word.sites) > 1:
            self._words.add(word)
            self._note_frames(rotation.word, word)

    def _note_frames(self, written: Word, word: Word) -> None:
        self.has_loose_couplings |= len(written.sites) == 1 and self._repeating.isdisjoint(word.sites)
        frames = {site: self._ladder_frames.get(site) for site in word.sites if len(word.sites) > 2}
        for site in written.sites if len(written.sites) > 1 else ():
            if (end := self._entangling.destination(site)) is not None:
                frames[end] = self._frame(site)
        for site, frame in frames.items():
            if frame is not None and site not in self._repeating:
                self.frames[site].append(frame)

    def _image(self, rotation: Rotation) -> Rotation:
        word, angle = rotation
        if not self._carried:
            return rotation
        if isinstance(word, Lump):
            return Rotation(Lump([self._image(term) for term in word.terms]), angle)
        sign, image = self._entangling.image(*word)
        return Rotation(image, sign * angle)

    def _frame(self, site: int) -> int:
        """What is carried on a wire that is not entangled."""
        return int(PRODUCT[self._entangling.gate_on(site), self._local[site]])
