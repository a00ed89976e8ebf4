"""One step by itself, apart from the state that it was taken from."""

import functools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from ..circuits.rotations import merged
from ..common.options import round_off
from ..formats.circuits import gates_digest
from ..operators.actions import Action, Gate, Gates, Rotation


class OneStep(NamedTuple):
    actions: Sequence[Action]
    tau: float

    def fingerprint(self) -> Hashable:
        """The same for equal steps."""
        parts = (_digest(action) if isinstance(action, Gates) else action for action in self.actions)
        return round_off(self.tau), *parts


@functools.lru_cache(maxsize=16)
def _digest(action: Gates) -> str:
    return gates_digest(action.gates)


def leading_on(earlier: Gates, later: Gates) -> Gates:
    """The step between two circuits that both begin at the start: undo the earlier one, and apply the later."""
    if earlier.rotations is None or later.rotations is None:
        undone = [Gate(gate.sites, gate.matrix.conj().T) for gate in reversed(earlier.gates)]
        return Gates([*undone, *later.gates])
    # What the two have in common cancels.
    rotations = merged([*(Rotation(word, -angle) for word, angle in reversed(earlier.rotations)), *later.rotations])
    return Gates([rotation.gate() for rotation in rotations], rotations)
