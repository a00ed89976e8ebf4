"""The user's numbering of a circuit's qubits, where that is not the order of the sites along the chain."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..circuits.clifford import ROUNDING
from ..common.arrays import Array
from ..common.errors import InputError
from ..operators.ansatz import Ansatz
from ..operators.chain import Chain
from ..operators.pauli import names_qubits, word_on
from ..operators.periods import periods
from ..operators.states import GivenState, InitialState, ProductState, pattern


class Numbering(NamedTuple):
    """Site j is the user's qubit `qubits[j]`. Without any, sites and qubits are the same.

    A state leaves out idle qubits, so there the user counts the qubits in use, in ascending order.
    """

    qubits: Sequence[int] = ()

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        """From a result's run file."""
        return cls(settings["protocol"].get("qubits", ()))

    def _ranks(self) -> list[int]:
        return np.argsort(np.argsort(self.qubits)).tolist()

    def qubit_on(self, site: int) -> int:
        return self.qubits[site % len(self.qubits)] if self.qubits else site

    def term_name(self, label: str, unit_cell: int) -> str:
        """A term by the user's qubits, as in X3 Z0. One that repeats along the chain is named by its first place."""
        letters, at, offset = label.partition("@")
        is_on_every_qubit = len(letters) == 1 and not at
        if not self.qubits or is_on_every_qubit or names_qubits(label):
            return str(label)
        placed = enumerate(letters, start=int(offset or 0))
        name = " ".join(f"{letter}{self.qubit_on(site)}" for site, letter in placed if letter != "I")
        return name if unit_cell >= len(self.qubits) else f"{name}, ..."

    def ansatz_on_qubits(self, ansatz: Ansatz) -> Ansatz:
        """On a chain that reaches to the highest qubit in use."""
        if not self.qubits:
            return ansatz
        moved = (
            [(word_on(map(self.qubit_on, word.sites), word.letters), factor) for word, factor in generator]
            for generator in ansatz.generators()
        )
        return Ansatz(Chain(max(self.qubits) + 1, ansatz.chain.boundary), moved)

    def state_on_qubits(self, state: ProductState) -> ProductState:
        """The reverse of `state_along_chain`."""
        if list(self.qubits) == sorted(self.qubits):
            return state
        return product_state(state.on(len(self.qubits))[np.argsort(self.qubits)], {})

    def state_along_chain(self, state: InitialState) -> InitialState:
        is_uniform = isinstance(state, ProductState) and len(state.kets) == 1
        if is_uniform or list(self.qubits) == sorted(self.qubits):
            return state
        if isinstance(state, ProductState):
            return product_state(state.on(len(self.qubits))[self._ranks()], {"sha256": state.sha256})
        if state.vector is None:
            raise InputError(
                "state: an MPS cannot follow qubits that are put in another order; give a vector or a pattern"
            )
        return GivenState(vector=state.vector.reshape((2,) * len(self.qubits)).transpose(self._ranks()).ravel())


def product_state(kets: Array, settings: dict[str, Any]) -> ProductState:
    """With its shortest period, so that the backends see its symmetry, and as a pattern if one spells it."""
    symbols = "01+-"
    # A qubit that is within a file's rounding of a symbol is that symbol.
    overlaps = abs(kets @ pattern(symbols).kets.T)
    text = "".join(symbols[k] for k in overlaps.argmax(axis=1))

    def recurs(site: int, shift: int) -> bool:
        return abs(np.vdot(kets[site], kets[(site + shift) % len(kets)])) > 1 - ROUNDING**2

    is_pattern = overlaps.max(axis=1).min() > 1 - ROUNDING**2
    if is_pattern:
        kets = pattern(text).kets
    period = next(periods(Chain(len(kets), "periodic"), range(1, len(kets)), dict(enumerate(text)), recurs), len(kets))
    return pattern(text[:period]) if is_pattern else ProductState(kets[:period], dict(settings))
