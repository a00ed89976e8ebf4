"""What the Baker-Campbell-Hausdorff series predicts for H_eff."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..learning.input_kinds import stored_rule
from ..operators.actions import trotter_step
from ..operators.commutators import bch_series
from ..operators.model import Model
from ..operators.pauli import collect
from ..results.result import Result


def bch_coefficients(
    model: Model, taus: float | Sequence[float], *, weighting: str = "mean", order: int = 2
) -> dict[str, float]:
    """The Baker-Campbell-Hausdorff series for H_eff through tau^2, in the bulk of the chain.

    Args:
        model: Its layers decide the series.
        taus: One step size or several, in the inverse unit of the model's couplings.
        weighting: "mean" takes one step of the mean size. With "cubic" each step counts for its duration, so tau^2
            becomes sum(tau^3) / t.
        order: Of the Trotter formula: 1, 2 or 4.

    Returns:
        Coefficients by literal label: XZ and ZX both appear.

    Examples:
        >>> round(qhl.bch_coefficients(qhl.ising("inf"), 0.2)["ZXZ"], 4)
        0.0453
    """
    steps = np.atleast_1d(np.asarray(taus, dtype=float))
    if not steps.size or not (np.isfinite(steps) & (steps > 0)).all():
        raise InputError("taus must be one or more positive step sizes")
    if weighting not in ("mean", "cubic"):
        raise InputError(f'weighting must be "mean" or "cubic", not {weighting!r}')
    powers = [steps.mean() ** k if weighting == "mean" else (steps ** (k + 1)).sum() / steps.sum() for k in range(3)]
    series = bch_series(model, trotter_step(model, 1.0, order))
    # Below the order of the formula the series cancels, but only to rounding.
    kept = [
        (term, float(powers[k] * value)) for k in range(3) if not 0 < k < order for term, value in series[k].items()
    ]
    total = collect(kept, model.unit_cell)
    floor = 1e-14 * max(map(abs, total.values()), default=0)
    return {term.label: value for term, value in total.items() if abs(value) > floor}


def predicted(result: Result, weighting: str) -> dict[str, float]:
    """The prediction for a run's own steps; nothing if they are not Trotter steps."""
    protocol, taus = result.settings["protocol"], result["tau"].values[1:].tolist()
    if not stored_rule(result.settings).takes_trotter_steps or not taus:
        return {}
    return bch_coefficients(result.model, taus, weighting=weighting, order=protocol.get("order", 2))
