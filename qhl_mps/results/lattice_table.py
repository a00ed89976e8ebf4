"""The terms of a Hamiltonian on a lattice, in groups that are alike, and named by the user's qubits."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..operators.folding import graph_of, is_lattice
from ..operators.model import Model
from ..operators.pauli import Word, parse_label, word_on
from ..protocols.numbering import Numbering
from .rendering import Table

_LARGEST_GROUPS = 8


class LatticeTerms:
    """For a basis in which every term has its own place."""

    def __init__(self, labels: list[str], model: Model, numbering: Numbering) -> None:
        def on_qubits(word: Word) -> Word:
            return word_on(map(numbering.qubit_on, word.sites), word.letters)

        self.graph = graph_of(model)
        self.bonds = {tuple(sorted(map(numbering.qubit_on, bond))) for bond in self.graph.bonds}
        terms = (parse_label(label, model.chain.length, "term") for label in labels)
        self.words = [on_qubits(model.chain.place(term)[0].acting()) for term in terms]

    @classmethod
    def of(cls, labels: list[str], settings: Mapping[str, Any]) -> Self | None:
        """None for a chain, or for a basis that repeats."""
        if settings["learn"]["unit_cell"] != settings["model"]["sites"] or settings["learn"]["mirror"]:
            return None
        try:
            model = Model(**settings["model"])
            return cls(labels, model, Numbering.of(settings)) if is_lattice(model) else None
        except (InputError, IndexError):  # a label from someone's file
            return None

    def table(self, reference: Array, hamiltonians: Mapping[str, Array]) -> Table:
        """The groups in which the first of the Hamiltonians differs most from the reference."""
        difference = next(iter(hamiltonians.values())) - reference
        groups: dict[tuple[str, bool], list[int]] = defaultdict(list)
        for row in np.flatnonzero((difference != 0) | (reference != 0)).tolist():
            word = self.words[row]
            groups["".join(sorted(word.letters)), word.sites in self.bonds].append(row)
        shown = sorted(groups.values(), key=lambda rows: -np.linalg.norm(difference[rows]))[:_LARGEST_GROUPS]
        table = {"terms": [self._name(rows) for rows in shown]}
        for heading, values in {"target": reference, **hamiltonians}.items():
            table[heading] = [_span(values[rows]) for rows in shown]
        largest = [rows[int(abs(difference[rows]).argmax())] for rows in shown]
        table["largest difference"] = [f"{difference[row]:+.2e}" for row in largest]
        return table | {"at": [self.words[row].label for row in largest]}

    def _name(self, rows: list[int]) -> str:
        """Such as: Y Y on each of 144 bonds."""
        example, count = self.words[rows[0]], len({self.words[row].sites for row in rows})
        size = len(example.sites)
        if size == 1:
            place, of_all = "qubit", len(self.graph.in_use)
        elif example.sites in self.bonds:
            place, of_all = "bond", len(self.bonds)
        else:
            place, of_all = "other pair" if size == 2 else "set", 0
        places = f"{'each of ' * (count == of_all > 1)}{count} {place}{'s' * (count > 1)}"
        return f"{' '.join(sorted(example.letters))} on {places}" + f" of {size} qubits" * (size > 2)


def _span(values: Array) -> str:
    lowest, highest = (
        f"{value + 0.0:.5g}" if abs(value) >= 0.1 else f"{value + 0.0:.3g}" for value in (values.min(), values.max())
    )
    return lowest if lowest == highest else f"{lowest} to {highest}"
