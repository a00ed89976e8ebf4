"""How many equal steps a formula needs.

A power law, loss = c / steps^power, only proposes the next number to try. Each answer rests on forecasts at that number
and beside it.
"""

import math
from collections.abc import Callable

from ..common import limits
from ..common.errors import InputError

LossAt = Callable[[int], float]  # -ln F by the number of steps; infinite where the circuit leaves its target

_USUAL_POWER = 4.0  # that of a second-order formula, until two forecasts say better
_LONGEST_JUMP = 8.0  # as a factor: a power law is not trusted further
_STALLED_OVER = 4  # times the steps
_NO_USE = "more steps do not help, since the rotations do not add up to the model; check the model and the time"
_GUESSES = 8  # after which the search halves its interval instead


class _Trials:
    """The forecasts so far, in their order."""

    def __init__(self, loss_at: LossAt, mismatch_loss: float) -> None:
        """`mismatch_loss` is the most that rotations which do not add up to the target can cause."""
        self.loss_at, self.mismatch_loss = loss_at, mismatch_loss
        self.losses: dict[int, float] = {}

    def loss(self, steps: int) -> float:
        if steps not in self.losses:
            self.losses[steps] = self.loss_at(steps)
        return self.losses[steps]

    def measured_power(self) -> float | None:
        """From the last two forecasts that gave a number."""
        points = [(steps, loss) for steps, loss in self.losses.items() if 0 < loss < math.inf][-2:]
        if len(points) < 2:
            return None
        (steps, loss), (other_steps, other_loss) = points
        return math.log(loss / other_loss) / math.log(other_steps / steps)

    def has_stalled(self) -> bool:
        """Whether far more steps have not even halved the loss, and the mismatch may be why."""
        most = max(self.losses)
        with_fewer = [loss for steps, loss in self.losses.items() if _STALLED_OVER * steps <= most]
        is_explained = -math.expm1(-self.losses[most]) <= 2 * self.mismatch_loss
        return is_explained and any(2 * self.losses[most] >= loss for loss in with_fewer)

    def power(self) -> float:
        """No formula's loss falls more slowly than that of first order, once its steps are small."""
        measured = self.measured_power()
        return _USUAL_POWER if measured is None else max(measured, 2.0)


def _jump(steps: int, factor: float) -> float:
    return steps * min(max(factor, 1 / _LONGEST_JUMP), _LONGEST_JUMP)


def fewest_steps(loss_at: LossAt, first_try: int, goal: float, mismatch_loss: float = 0.0) -> int:
    """A number of steps whose loss is within `goal`, while that of one step fewer is not."""
    trials, steps = _Trials(loss_at, mismatch_loss), first_try
    failing, reaching = 0, limits.STEPS + 1
    while True:
        loss = trials.loss(steps)
        failing, reaching = (failing, steps) if loss <= goal else (steps, reaching)
        factor = (loss / goal) ** (1 / trials.power())
        if reaching > limits.STEPS and trials.has_stalled():
            raise InputError(f"infidelity: {_NO_USE}")
        is_far = reaching > limits.STEPS and trials.measured_power() and limits.STEPS < steps * factor < math.inf
        if failing == limits.STEPS or is_far:
            raise InputError(f"infidelity: this formula would need more than {limits.STEPS:,} steps to reach it")
        if reaching == failing + 1:
            return reaching
        is_slow = len(trials.losses) > _GUESSES and reaching <= limits.STEPS
        guess = (failing + reaching) / 2 if is_slow else _jump(steps, factor)
        steps = min(max(math.ceil(guess), failing + 1), reaching - 1)


def cheapest_steps(loss_at: LossAt, gate_loss_at: LossAt, first_try: int, mismatch_loss: float = 0.0) -> int:
    """A number of steps whose loss, with that of its gates, is lower than with one step more or fewer.

    The gates' loss grows as the steps. So the sum is least where it is `power` times the formula's own.
    """
    trials, steps = _Trials(loss_at, mismatch_loss), first_try

    def total(steps: int) -> tuple[float, int]:
        """Of equal sums, the one with fewer steps is the lower."""
        return trials.loss(steps) + gate_loss_at(steps), steps

    while steps not in trials.losses and len(trials.losses) < _GUESSES:
        loss, power = trials.loss(steps), trials.power()
        if min(trials.losses.values()) == math.inf and (trials.has_stalled() or steps == limits.STEPS):
            raise InputError(f"gate_error: {_NO_USE}")
        factor = (power * loss / gate_loss_at(steps)) ** (1 / (power + 1)) if loss else 0.0
        if trials.measured_power() and limits.STEPS < steps * factor < math.inf:
            raise InputError(f"gate_error: with gates this good, more than {limits.STEPS:,} steps would be best")
        steps = min(max(round(_jump(steps, factor)), 1), limits.STEPS)

    best, stride = min(trials.losses, key=total), 1
    while True:
        beside = [steps for steps in (best - stride, best + stride) if 1 <= steps <= limits.STEPS]
        better = next((steps for steps in beside if total(steps) < total(best)), None)
        if better is None and stride == 1:
            return best
        best, stride = (best, stride // 2) if better is None else (better, stride * 2)
