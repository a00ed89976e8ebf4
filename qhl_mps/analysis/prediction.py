"""What the Baker-Campbell-Hausdorff series predicts for H_eff."""

from collections.abc import Sequence

import numpy as np

from ..common.errors import InputError
from ..operators.actions import Layer, trotter_step
from ..operators.chain import Chain
from ..operators.commutators import Series
from ..operators.model import Model
from ..operators.pauli import Term, Word
from ..operators.pauli_vector import PauliVector, added
from ..protocols.run_file_keys import stored_rule
from ..results.result import Result


def bch_coefficients(
    model: Model, taus: float | Sequence[float], *, weighting: str = "mean", order: int = 2
) -> dict[str, float]:
    """The Baker-Campbell-Hausdorff series for H_eff through tau^2, or tau^4 at fourth order, in the bulk of the chain.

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
    layers = [
        PauliVector.of(_bulk_words(model, layer), model.unit_cell).times(1 / model.energy_unit)
        for layer in trotter_step(model, 1.0, order)
    ]
    series, parts = Series(layers, model.unit_cell, negligible=0.0), []
    # Below the order of the formula the series cancels, but only to rounding.
    for power in (0, *range(order, max(order, 2) + 1)):
        mean = steps.mean() ** power if weighting == "mean" else (steps ** (power + 1)).sum() / steps.sum()
        parts.append(series.order(power + 1).times(mean * model.energy_unit ** (power + 1)))
    total, infinite = added(parts), Chain(model.unit_cell, "infinite")
    terms = [Term(*infinite.spell(word), model.unit_cell) for word in total.words()]
    by_length = sorted(zip(terms, total.values.tolist(), strict=True), key=lambda entry: (len(entry[0].letters), entry))
    floor = 1e-14 * abs(total.values).max(initial=0)
    return {term.label: value for term, value in by_length if abs(value) > floor}


def _bulk_words(model: Model, layer: Layer) -> list[tuple[Word, float]]:
    """The layer's exponent on one cell of the infinite chain."""
    infinite, couplings = Chain(model.unit_cell, "infinite"), model.couplings(layer.terms, model.unit_cell)
    return [(word, value * layer.duration) for term, value in couplings.items() for word in infinite.place(term)]


def predicted(result: Result, weighting: str) -> dict[str, float]:
    """The prediction for a run's own steps; nothing if they are not Trotter steps."""
    protocol, taus = result.settings["protocol"], result["tau"].values[1:].tolist()
    if not stored_rule(result.settings).takes_trotter_steps or not taus:
        return {}
    return bch_coefficients(result.model, taus, weighting=weighting, order=protocol.get("order", 2))
