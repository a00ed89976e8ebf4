"""What the Baker-Campbell-Hausdorff series predicts for H_eff."""

from collections.abc import Sequence

import numpy as np

from ..common.errors import InputError
from ..operators.actions import Layer, trotter_step
from ..operators.chain import Chain
from ..operators.model import Model
from ..operators.pauli import Term
from ..protocols.run_file_keys import stored_rule
from ..results.result import Result
from ..steps.commutators import OverBudget
from ..steps.pauli_vector import PauliVector, added
from ..steps.series import Series


def bch_coefficients(
    model: Model, taus: float | Sequence[float], *, weighting: str = "mean", order: int = 2
) -> dict[str, float]:
    """The Baker-Campbell-Hausdorff series for H_eff through tau^2, or tau^4 at fourth order.

    It is that of the bulk of a chain. A graph, or a chain that does not repeat, gets every term in its own place.

    Args:
        model: Its layers decide the series.
        taus: One step size or several, in the inverse unit of the model's couplings.
        weighting: "mean" takes one step of the mean size. With "cubic" each step counts for its duration, so tau^2
            becomes sum(tau^3) / t.
        order: Of the Trotter formula: 1, 2 or 4.

    Returns:
        Coefficients by literal label: XZ and ZX both appear. On a graph the labels name qubits.

    Examples:
        >>> round(qhl.bch_coefficients(qhl.ising("inf"), 0.2)["ZXZ"], 4)
        0.0453
    """
    steps = np.atleast_1d(np.asarray(taus, dtype=float))
    if not steps.size or not (np.isfinite(steps) & (steps > 0)).all():
        raise InputError("taus must be one or more positive step sizes")
    if weighting not in ("mean", "cubic"):
        raise InputError(f'weighting must be "mean" or "cubic", not {weighting!r}')
    has_bulk = model.chain.infinite or (2 * model.unit_cell <= model.chain.length and not model.is_on_a_graph)
    chain = Chain(model.unit_cell, "infinite") if has_bulk else model.chain
    layers = [_exponent(model, layer, chain).times(1 / model.energy_unit) for layer in trotter_step(model, 1.0, order)]
    series, parts = Series(layers, chain.length, negligible=0.0), []
    # Below the order of the formula the series cancels, but only to rounding.
    for power in (0, *range(order, max(order, 2) + 1)):
        mean = steps.mean() ** power if weighting == "mean" else (steps ** (power + 1)).sum() / steps.sum()
        try:
            parts.append(series.order(power + 1).times(mean * model.energy_unit ** (power + 1)))
        except OverBudget:
            raise InputError(
                f"this model has too many commutators of order {power + 1} to list them all; "
                "a run with per_step gives the largest"
            ) from None
    total = added(parts)
    terms = [Term(*chain.spell(word), chain.length) for word in total.words()]
    by_length = sorted(zip(terms, total.values.tolist(), strict=True), key=lambda entry: (len(entry[0].letters), entry))
    on_qubits = model.is_on_a_graph
    floor = 1e-14 * abs(total.values).max(initial=0)
    return {term.word().label if on_qubits else term.label: value for term, value in by_length if abs(value) > floor}


def _exponent(model: Model, layer: Layer, chain: Chain) -> PauliVector:
    couplings = model.couplings(layer.terms, model.unit_cell)
    words = [(word, value * layer.duration) for term, value in couplings.items() for word in chain.place(term)]
    return PauliVector.of(words, chain.length if chain.infinite else 0)


def predicted(result: Result, weighting: str) -> dict[str, float]:
    """The prediction for a run's own steps; nothing if they are not Trotter steps."""
    protocol, taus = result.settings["protocol"], result["tau"].values[1:].tolist()
    if not stored_rule(result.settings).takes_trotter_steps or not taus:
        return {}
    return bch_coefficients(result.model, taus, weighting=weighting, order=protocol.get("order", 2))
