"""One step by itself, apart from the state that it was taken from."""

import functools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from ..circuits.rotations import merged
from ..common import limits
from ..common.options import round_off
from ..formats.circuits import gates_digest
from ..operators.actions import Action, Gate, Gates, Restart, Rotation
from .experiment import Experiment, Stop
from .trajectory import steps_without_states

_LONGEST_OVER_TYPICAL = 2.5  # of an adaptive rule's steps


class OneStep(NamedTuple):
    actions: Sequence[Action]
    tau: float

    def fingerprint(self) -> Hashable:
        """The same for equal steps."""
        parts = (_digest(action) if isinstance(action, Gates) else action for action in self.actions)
        return round_off(self.tau), *parts


@functools.lru_cache(maxsize=1024)
def _digest(action: Gates) -> str:
    return gates_digest(action.gates)


def one_step(experiment: Experiment, index: int, tau: float) -> OneStep:
    """The step with this number, counted from 1, for input that can be replayed."""
    rule, model = experiment.rule, experiment.model
    actions = rule.actions(model, index - 1, tau)
    if not any(isinstance(action, Restart) for action in actions):
        return OneStep(actions, tau)
    gates, earlier = actions[-1], rule.actions(model, max(index - 2, 0), tau)[-1]
    assert isinstance(earlier, Gates) and isinstance(gates, Gates)
    return OneStep([_leading_on(earlier, gates) if index > 1 else gates], tau)


def distinct_steps(experiment: Experiment, longest: bool = False) -> list[OneStep]:
    """Known before any work. For an adaptive rule, that is only a guess at its typical or its `longest` step."""
    rule = experiment.rule
    if rule.looks_at_the_state:
        return [one_step(experiment, 1, experiment.typical_tau() * (_LONGEST_OVER_TYPICAL if longest else 1))]
    count = rule.steps_to_see_all()
    stop = experiment.stop if count is None else Stop(steps=min(count, limits.STEPS))
    steps = (
        one_step(experiment, step.index, step.tau) for step in steps_without_states(experiment, stop) if step.index
    )
    return list({step.fingerprint(): step for step in steps}.values())


def _leading_on(earlier: Gates, later: Gates) -> Gates:
    """The step between two circuits that both begin at the start: undo the earlier one, and apply the later."""
    if earlier.rotations is None or later.rotations is None:
        undone = [Gate(gate.sites, gate.matrix.conj().T) for gate in reversed(earlier.gates)]
        return Gates([*undone, *later.gates])
    # What the two have in common cancels.
    rotations = merged([*(Rotation(word, -angle) for word, angle in reversed(earlier.rotations)), *later.rotations])
    return Gates([rotation.gate() for rotation in rotations], rotations)
