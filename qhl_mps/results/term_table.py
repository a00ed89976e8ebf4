"""How the Hamiltonians of a result differ from the target, in words and as a table.

Two Hamiltonians must not be confused. The circuit's own acts on every state. The fit to a state explains that one
state, and may hold terms that say nothing of the circuit.
"""

from typing import Any

import numpy as np
import xarray as xr

from ..common.arrays import Array
from ..operators.basis import pauli_basis
from ..protocols.numbering import Numbering
from .lattice_table import LatticeTerms
from .rendering import Block, Table, column

_LARGEST_TERMS = 8
_CARRIES_OVER = 0.1  # of the target's loss: the fit then explains over two thirds of the difference
_ROUNDING = 1e-13  # of a loss
_NOISE_OVER_ERROR = 3
_FAR_FROM_THE_TARGET = 0.25  # of its size
_LARGE_STEPS = "So the steps are LARGE: the circuit does not simulate the sum of its rotations. "


class _Terms:
    """One step's row of a result."""

    def __init__(self, step: xr.Dataset, settings: dict[str, Any], lattice: LatticeTerms | None) -> None:
        self.lattice = lattice
        self.step, self.learn, self.numbering = step, settings["learn"], Numbering.of(settings)
        self.labels = step["term"].values.tolist()
        self.layout = ".5f" if 0.01 <= np.abs(step["coefficient"].values).max() < 1000 else ".5e"

    def names(self, rows: Array) -> list[str]:
        if self.lattice:
            return [self.lattice.words[row].label for row in rows]
        return [self.numbering.term_name(self.labels[row], self.learn["unit_cell"]) for row in rows]

    def norm(self, coefficients: Array) -> float:
        """The root of the sum of the squares, over the strings that start on one site."""
        cell = self.learn["unit_cell"]
        strings = [1 + (self.learn["mirror"] and _differs_from_its_mirror_image(label, cell)) for label in self.labels]
        return float(np.sqrt(strings @ coefficients**2 / (len(self.lattice.graph.in_use) if self.lattice else cell)))

    def distance(self, coefficients: Array, target: Array) -> str:
        distance, size = self.norm(coefficients - target), self.norm(target)
        return f"{distance:.3g} per site" + (f", or {100 * distance / size:.2g}% of the target" if size else "")

    def table(self, reference: Array, hamiltonians: dict[str, Array], with_holders: bool = True) -> Table:
        """The largest differences of the first Hamiltonian; or if there are none, the largest terms."""
        if self.lattice:
            return self.lattice.table(reference, hamiltonians)
        (heading, hamiltonian), *others = hamiltonians.items()
        difference = hamiltonian - reference
        rows = np.lexsort((-abs(reference), -abs(difference)))[:_LARGEST_TERMS]
        rows = (
            rows[(difference[rows] != 0) | (reference[rows] != 0)] if (hamiltonian.any() or reference.any()) else rows
        )
        table: Table = {"term": self.names(rows)}
        table |= column("target", reference[rows], self.layout) | column(heading, hamiltonian[rows], self.layout)
        table |= column("difference", difference[rows], "+.2e")
        for heading, values in others:
            table |= column(heading, values[rows], ".2e" if heading == "sensitivity" else self.layout)
        return table | (self._holders(rows) if with_holders else {})

    def _holders(self, rows: Array) -> Table:
        step = self.step.isel(term=rows)
        if not step["faithful"] or np.isnan(self.step["sensitivity"]).all():
            return {}
        others = np.where(np.isnan(step["sensitivity"]), "unknown", "penalty")
        return {"held by": np.where(step["pinned"], "state", others).tolist()}

    def pinning(self) -> list[str]:
        if not self.step["faithful"]:
            return ["The fit to the state is NOT FAITHFUL, so none of its coefficients counts as pinned."]
        if np.isnan(self.step["sensitivity"]).all():
            return []
        pinned = int(self.step["pinned"].sum())
        subject = "The state" if self.lattice else "held by: the state"
        return [
            f"{subject} pins {pinned} of {len(self.labels)} coefficients of that fit, and the penalty holds the others "
            "where the fit began."
        ]

    def legend(self, table: Table) -> list[str]:
        """What the labels in the table mean."""
        if self.lattice:
            name, label = self.lattice.words[-1].label, self.labels[-1]
            return ["Terms that have the same letters share a row."] + [f"The file labels {name} as {label}."] * (
                name != label
            )
        cell, labels = self.learn["unit_cell"], table["term"]
        if placed := next((label for label in labels if "@" in label), None):
            letters, _, offset = placed.partition("@")
            lines = [f"{placed} is {letters} from site {offset} on, repeated every {cell} sites."]
        else:
            lines = ["Each term is summed along the chain." if cell == 1 else "Each term is named by its qubits."]
        return [lines[0] + " It includes its mirror image." * self.learn["mirror"]]


def _differs_from_its_mirror_image(label: str, cell: int) -> bool:
    try:
        basis = pauli_basis(terms=[label], mirror=True, unit_cell=cell)
    except ValueError:  # a label from someone's file
        return False
    return len(basis.images(basis.terms[0])) > 1


def term_blocks(dataset: xr.Dataset, index: int, settings: dict[str, Any], lattice: LatticeTerms | None) -> list[Block]:
    """For the fit at this step."""
    step = dataset.isel(step=index)
    terms = _Terms(step, settings, lattice)
    if settings["learn"]["per_step"]:
        return [_one_step(terms)]
    if np.isnan(step["circuit_coefficient"]).all():
        return [_state_alone(terms), _carrying_over(step)]
    # A step's loss is about (tau times the norm of what its Hamiltonian lacks)^2.
    lacking = np.nansum(np.sqrt(dataset["step_loss"].values[: index + 1])) / float(step["time"])
    return [_circuit_and_state(terms, lacking), [*_state_beside_circuit(terms), *_carrying_over(step)]]


def _one_step(terms: _Terms) -> Block:
    step = terms.step
    hamiltonian, target = step["coefficient"].values, step["step_target_coefficient"].values
    own = step["circuit_coefficient"].values
    mean = {} if terms.lattice and np.array_equal(own, hamiltonian) else {"all steps": own}
    table = terms.table(target, {"this step": hamiltonian} | mean, with_holders=False)
    subject = f"The Hamiltonian that step {int(step['step'])} applies to any state"
    if not step["faithful"]:
        lead = f"{subject} was NOT FOUND. The best that was tried is NOT FAITHFUL, so do not read it:"
    else:
        lead = f"{subject} differs from that step's target by {terms.distance(hamiltonian, target)}. "
        is_large = terms.norm(hamiltonian - target) > _FAR_FROM_THE_TARGET * terms.norm(target)
        lead += _LARGE_STEPS * is_large + "Its largest deviations:"
    return [
        lead,
        table,
        *["all steps: the circuit's own Hamiltonian, which is the mean over the steps so far."] * len(mean),
        *terms.legend(table),
    ]


def _circuit_and_state(terms: _Terms, lacking: float) -> Block:
    step = terms.step
    own, target = step["circuit_coefficient"].values, step["target_coefficient"].values
    table = terms.table(target, {"circuit": own, "this state": step["coefficient"].values})
    return [
        f"The circuit's own Hamiltonian differs from the target by {terms.distance(own, target)}. "
        "Its largest deviations:",
        table,
        f"circuit: the mean of what the steps apply to any state, good to about {lacking:.1g} per site.",
        f"this state: the H_eff that takes the fitted state{'s' * (terms.learn['states'] > 1)} to the circuit's at "
        f"t = {float(step['time']):.4g}.",
        *terms.pinning(),
        *terms.legend(table),
    ]


def _state_beside_circuit(terms: _Terms) -> list[str]:
    step = terms.step
    difference = (step["coefficient"] - step["circuit_coefficient"]).values
    if not difference.any():
        return ["The circuit's own Hamiltonian already explains this state, so the fit has not moved from it."]
    if _was_not_fitted(step):
        return [_NO_FIT]
    most = ", ".join(terms.names(np.argsort(-abs(difference), kind="stable")[:3]))
    return [
        f"This state's fit lies {terms.norm(difference):.2g} from the circuit's own, most of all in {most}. That "
        "difference belongs to the state and the fit, and is no property of the circuit."
    ]


_NO_FIT = "NO FIT WAS MADE to the state, as the target is already within loss_target. That shows no agreement with it."


def _was_not_fitted(step: xr.Dataset) -> bool:
    return bool((step["coefficient"] == step["target_coefficient"]).all())


def _state_alone(terms: _Terms) -> Block:
    """For snapshots, and for files from before the circuit's own Hamiltonian was kept."""
    step = terms.step
    loss, error, target_loss = (float(step[name]) for name in ("loss", "loss_error", "target_loss"))
    if target_loss <= _NOISE_OVER_ERROR * error + _ROUNDING:
        return [
            f"The evidence CANNOT RESOLVE a difference from the target, whose loss of {target_loss:.1e} is within the "
            "numerical error. Give a later time, or use a more accurate backend."
        ]
    if _was_not_fitted(step):
        return [_NO_FIT]
    columns = {"this state": step["coefficient"].values} | (
        {} if terms.lattice else {"sensitivity": step["sensitivity"].values}
    )
    table = terms.table(step["target_coefficient"].values, columns)
    lines = [
        "this state: one of many H_eff that lead there. Its terms may belong to that state alone.",
        *(["sensitivity: how sharply the loss rises along the term."] if "sensitivity" in table else []),
    ]
    if step["faithful"] and loss > _CARRIES_OVER * target_loss:
        lines.append(
            f"The fit CANNOT RESOLVE the difference from the target: it leaves {loss / target_loss:.0%} of the "
            "target's loss. Try more terms, or a lower penalty."
        )
    title = f"This state's largest deviations from the target at t = {float(step['time']):.4g}:"
    return [title, table, *lines, *terms.pinning(), *terms.legend(table)]


def _carrying_over(step: xr.Dataset) -> list[str]:
    what, loss, target_loss = step.attrs["held_out"], float(step["held_out_loss"]), float(step["held_out_target_loss"])
    if np.isnan(loss):
        return [f"Whether the fit carries over to other states is unknown: {what}."] if what else []
    if np.isnan(target_loss):
        return [f"Its held-out loss is {loss:.2e} on {what}."]
    if loss <= _CARRIES_OVER * target_loss or loss <= _NOISE_OVER_ERROR * float(step["loss_error"]) + _ROUNDING:
        verdict = "carries over to other states"
    else:
        verdict = "carries over ONLY IN PART" if loss < target_loss else "does NOT CARRY OVER to other states"
    return [f"The fit {verdict}: its loss is {loss:.1e}, against the target's {target_loss:.1e}, on {what}."]
