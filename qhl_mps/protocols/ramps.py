"""Targets that change in time, as in annealing."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from ..common import limits
from ..common.errors import InputError
from ..common.options import Duration
from ..operators.actions import Action, trotter_step
from ..operators.model import Model
from .rule import Probe, TrotterRule

Points = tuple[tuple[float, float], ...]  # (time, factor)
Envelope = float | Points | Callable[[float], float]

_A_FUNCTION = "a Python function"  # in a stored run file


def _is_finite_number(value: Any) -> bool:
    return (
        isinstance(value, int | float | np.integer | np.floating)
        and not isinstance(value, bool)
        and (isinstance(value, int) or math.isfinite(value))  # an integer may be too large for a float
    )


def _within(limit: float, what: str, value: float) -> float:
    if abs(value) > limit:
        raise InputError(f"protocol.envelopes: the {what} {value!s:.30} is past the limit of {limit:g}")
    return float(value)


def _checked_envelope(given: Any) -> Envelope:
    if callable(given):
        return given
    if _is_finite_number(given):
        return _within(limits.COUPLING, "factor", given)
    if isinstance(given, str) and given == _A_FUNCTION:
        raise ValueError("an envelope was a Python function, which a file does not hold; give it again, or as points")
    try:
        points = [(time, factor) for time, factor in given]
    except (TypeError, ValueError):
        points = []
    if not points or not all(_is_finite_number(value) for point in points for value in point):
        raise ValueError(f"an envelope is a number, a list of (time, factor) or a function, not {given!r:.60}")
    if any(later[0] <= earlier[0] for earlier, later in itertools.pairwise(points)):
        raise ValueError(f"the times of an envelope must increase, unlike those of {given!r:.60}")
    return tuple(
        (_within(limits.TIME, "time", time), _within(limits.COUPLING, "factor", factor)) for time, factor in points
    )


def _factor(envelope: Envelope, time: float) -> float:
    if isinstance(envelope, tuple):
        times, factors = zip(*envelope, strict=True)
        return float(np.interp(time, times, factors))
    factor = np.asarray(envelope(time) if callable(envelope) else envelope)
    if factor.shape or not _is_finite_number(factor.item()):
        raise InputError(f"protocol.envelopes: at t = {time:g} a function gave {factor!s:.60}, not a finite number")
    return _within(limits.COUPLING, "factor", factor.item())


class Ramp(TrotterRule):
    """Equal Trotter steps, in which each layer of the model is multiplied by its envelope at the middle of the step.

    No one Hamiltonian describes such a circuit, so fit it with `per_step=True`.

    Args:
        tau: The size of a step, in the model's unit of time.
        envelopes: One for each layer: a number, a function of the time, or a list of (time, factor). These points are
            joined by straight lines, and the factor stays constant before the first and after the last.
        order: Of the Trotter formula: 1, 2 or 4.

    Examples:
        >>> annealing = qhl.Ramp(0.1, envelopes=[[(0, 1), (5, 0)], lambda t: t / 5])
        >>> qhl.evolve(qhl.ising(4), qhl.pattern("+"), annealing, t_max=5, backend=qhl.Exact())
        Trajectory(50 steps to t = 5 on 4 sites)
    """

    kind: ClassVar[str] = "ramp"
    takes_trotter_steps: ClassVar[bool] = False  # of the model as it stands
    positional: ClassVar[tuple[str, ...]] = ("tau", "envelopes")
    tau: Duration
    envelopes: Annotated[tuple[Annotated[Any, BeforeValidator(_checked_envelope)], ...], Field(min_length=1)]

    if TYPE_CHECKING:

        def __init__(
            self,
            tau: float,
            envelopes: Sequence[float | Sequence[Sequence[float]] | Callable[[float], float]],
            *,
            order: int = 2,
        ) -> None: ...

    def choose(self, probe: Probe) -> float:
        return self.tau

    def typical_tau(self) -> float:
        return self.tau

    def steps_to_see_all(self) -> int | None:
        if any(map(callable, self.envelopes)):
            return None
        last = max((envelope[-1][0] for envelope in self.envelopes if isinstance(envelope, tuple)), default=0.0)
        return 1 + math.ceil(max(last, 0) / self.tau)

    def actions(self, model: Model, index: int, tau: float) -> Sequence[Action]:
        if len(self.envelopes) != len(model.layers):
            raise InputError(
                f"protocol.envelopes: the model has {len(model.layers)} layers, so give as many envelopes, "
                f"not {len(self.envelopes)}"
            )
        middle = (index + 1 / 2) * self.tau
        factors = [_factor(envelope, middle) for envelope in self.envelopes]
        for layer, envelope, factor in zip(model.layers, self.envelopes, factors, strict=True):
            # Points are known beforehand, so a run need not come as far as the one that is too large.
            peak = max(abs(later) for _, later in envelope) if isinstance(envelope, tuple) else abs(factor)
            phase = peak * max(map(abs, layer.values()), default=0.0) * self.tau
            limits.require_at_most("protocol.envelopes: a factor times a coupling times a step", phase, limits.PHASE)
        return trotter_step(model, tau, self.order, factors)

    def settings(self) -> dict[str, Any]:
        envelopes = [_A_FUNCTION if callable(envelope) else envelope for envelope in self.envelopes]
        return {"kind": self.kind, "order": self.order, "tau": self.tau, "envelopes": envelopes}
