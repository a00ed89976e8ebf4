"""The two things that can be asked for: the least error for the same gates, and the fewest gates for an error."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ..circuits.rotations import merged
from ..common.errors import InputError
from ..common.progress import Show
from ..forecasting.formula import TrotterCircuit
from ..forecasting.step_counts import fewest_steps
from .judging import Judged, TunedArrays, judged
from .layers import Sites
from .search import best_tuned
from .starts import IsShallow, layered, with_sweeps, within_budget
from .template import Template, as_written

MOST_TIMES_THE_GATES = 16  # that an infidelity may take


class Tuned(NamedTuple):
    verdict: Judged
    start: str  # the name of the formula that was tuned


class Improver:
    """For a circuit whose steps all have one target. `written` are the sites of the user's gates on several qubits."""

    def __init__(self, circuit: TrotterCircuit, written: Sequence[Sites], show: Show) -> None:
        self.circuit, self.show = circuit, show
        self.rotations = merged([rotation for step in circuit.steps for rotation in step.rotations])
        self.target = layered(self.rotations, circuit.total_angles()[1], written)

    def _tuned(self, templates: Sequence[Template], show: Show) -> Tuned:
        best = best_tuned(self.target, templates, show)
        arrays = TunedArrays(self.circuit, self.target, best.template, best.x)
        return Tuned(judged(arrays, lambda share, text: show(share, f"checking on {text}")), best.template.name)

    def least_error(self, is_shallow: IsShallow) -> Tuned | None:
        """None if the strings all commute, or if nothing fits."""
        if len(self.target.layers) < 2:
            return None
        own = as_written("your own steps", self.target, self.rotations)
        templates = [own] * is_shallow(self.target.words[number].sites for number in own.numbers.tolist())
        templates += within_budget(self.target, self.circuit.two_qubit_gates(), is_shallow)
        return self._tuned(templates, self.show) if templates else None

    def fewest_gates(self, infidelity: float) -> Tuned | None:
        """Of a number of stages that reaches it, while one fewer does not. None if the strings all commute."""
        if len(self.target.layers) < 2:
            return None
        goal, own_stages = -math.log1p(-infidelity), self._own_stages()
        limit = MOST_TIMES_THE_GATES * own_stages

        @functools.cache
        def tuned(stages: int) -> Tuned:
            templates = with_sweeps(self.target, 2 * stages)
            return self._tuned(templates, lambda share, text: self.show(share, f"{stages} stages, {text}"))

        def loss_at(stages: int) -> float:
            verdict = tuned(min(stages, limit)).verdict
            if stages >= limit and verdict.worst_loss() > goal:
                raise InputError(
                    f"infidelity: {infidelity:g} cannot be reached within {verdict.circuit.two_qubit_gates():,} "
                    f"two-qubit gates, about {MOST_TIMES_THE_GATES} times the circuit's own. With those it is "
                    f"{-math.expm1(-verdict.worst_loss()):.2g}"
                )
            return verdict.worst_loss()

        return tuned(min(fewest_steps(loss_at, own_stages, goal), limit))

    def _own_stages(self) -> int:
        """As many as have the circuit's two-qubit gates."""
        *middle, first, last = sorted(self.target.costs)
        return max(round(self.circuit.two_qubit_gates() / (2 * sum(middle) + first + last)), 1)
