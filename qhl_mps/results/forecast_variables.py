"""The variables of a forecast, and the words that its attributes use."""

from typing import NamedTuple

import xarray as xr

FORMAT = "qhl_mps forecast"
BY_STEP = {
    "time": "time reached",
    "loss": "-ln F / qubits between the circuit's state and the target's exact evolution, from the circuit's start",
    "average_loss": "the same for F = |tr(U_exact^+ U_circuit) / 2^n|^2, which speaks of all states",
    "loss_error": "the forecast's own uncertainty of loss",
    "average_loss_error": "the forecast's own uncertainty of average_loss",
    "infidelity": "1 - F, from the circuit's start",
    "average_infidelity": "1 - F, on average",
    "settled": "both losses are known to 20%",
    "left_target": "from its start, the circuit has left its target altogether",
    "average_left_target": "on average, the circuit has left its target altogether",
}
BY_QUBIT = {"qubit_loss": "each qubit's share of the final -ln F"}

# The attribute `ending` says why the patches grew no further.
WHOLE, AGREED, LEFT, OUT_OF_TIME, OUT_OF_SIZES = "whole", "agreed", "left", "time", "size"


class Measure(NamedTuple):
    """One of the two ways to judge a circuit."""

    prefix: str  # of its variables
    words: str


FROM_THE_START, ON_AVERAGE = Measure("", "for its own start"), Measure("average_", "on average")


def measures_of(dataset: xr.Dataset) -> list[Measure]:
    """Those that were forecast. The first is the one by which the circuit is judged."""
    return [FROM_THE_START, ON_AVERAGE] if dataset.attrs["has_product_start"] else [ON_AVERAGE]
