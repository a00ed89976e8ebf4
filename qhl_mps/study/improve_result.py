"""What `improve` gives back."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..common.storage import refuse_existing, require_writable, write_atomically
from ..formats.writing import encode_circuit
from ..improving.judging import ERRORS
from ..results.rendering import Block, Table, as_html, as_text
from .forecast_result import Forecast


class Improvement:
    """What `improve` found. It prints as a short summary, and shows as a table in a notebook.

    Args:
        circuit: A Qiskit circuit on the user's qubits, with the user's preparation and measurements.
        before: The forecast of the user's circuit.
        after: The forecast of `circuit`, which it takes as one step. If no gain was shown, this is `before` itself, and
            `circuit` is the user's own.
        depths: In two-qubit gates, before and after.
        remarks: What the summary says of the outcome.

    Examples:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(2)
        >>> for step in range(4):
        ...     _ = circuit.rzz(0.2, 0, 1), circuit.rx(0.3, [0, 1])
        >>> better = qhl.improve(circuit)
        >>> better.circuit.count_ops()["rzz"]
        4
    """

    def __init__(
        self, circuit: Any, before: Forecast, after: Forecast, depths: tuple[int, int], remarks: Sequence[str]
    ) -> None:
        self.circuit, self.before, self.after = circuit, before, after
        self._depths, self._remarks = depths, remarks

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        return as_html(self._summary())

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the circuit as OpenQASM 2 (.qasm) or as QPY (.qpy). An existing file is replaced only with `force`."""
        require_writable(Path(path))
        if not force:
            refuse_existing(Path(path), "pass force=True to replace it")
        write_atomically(Path(path), encode_circuit(self.circuit, Path(path)))

    def _summary(self) -> list[Block]:
        attributes, time = self.before.dataset.attrs, float(self.before["time"][-1])
        measures = {"average infidelity": "average_"}
        if attributes["has_product_start"]:
            measures["infidelity from its start"] = ""
        table: Table = {"": ["two-qubit gates", "two-qubit depth", *measures]}
        for heading, outlook, depth in zip(("before", "after"), (self.before, self.after), self._depths, strict=True):
            errors = (_final_infidelity(outlook, prefix) for prefix in measures.values())
            table[heading] = [f"{int(outlook.dataset.attrs['two_qubit_gates']):,}", f"{depth:,}", *errors]
        return [[f"{attributes['source']}: {attributes['system']}; to t = {time:.4g}."], [table], self._remarks]


def _final_infidelity(outlook: Forecast, prefix: str) -> str:
    qubits = outlook.dataset.sizes["qubit"]
    loss, error = (qubits * float(outlook[prefix + name][-1]) for name in ("loss", "loss_error"))
    if not math.isfinite(loss + error):
        return "not known"
    if error > loss:
        return f"under {-math.expm1(-loss - ERRORS * error):.1e}"
    return f"{-math.expm1(-loss):.2e}" + (f" +- {error * math.exp(-loss):.0e}" if error else "")
