"""What one step of a protocol does to the state, and the Trotter formulas."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..common.arrays import Array
from ..common.errors import InputError
from .model import Model
from .pauli import PauliSum, Word, rotation_matrix
from .states import InitialState


class Gate(NamedTuple):
    sites: tuple[int, ...]  # the first is the highest bit of the matrix
    matrix: Array


class Rotation(NamedTuple):
    """exp(-i angle word)."""

    word: Word
    angle: float

    def gate(self) -> Gate:
        return Gate(self.word.sites, rotation_matrix(self.word.letters, self.angle))


@dataclass(frozen=True)
class Layer:
    """exp(-i duration H) for commuting terms."""

    terms: PauliSum
    duration: float


@dataclass(frozen=True)
class Evolution:
    """exp(-i duration H) for terms that need not commute."""

    terms: PauliSum
    duration: float


@dataclass(frozen=True, eq=False)
class Gates:
    """With `rotations`, the same unitary is also known as their product, in order of time. Their sum is its target."""

    gates: Sequence[Gate]
    rotations: Sequence[Rotation] | None = None


@dataclass(frozen=True, eq=False)
class Prepare:
    """Discard the state and take this one."""

    state: InitialState


class Restart:
    """Go back to the initial state."""


Action = Layer | Evolution | Gates | Prepare | Restart

_FOREST_RUTH = 1 / (2 - 2 ** (1 / 3))


def trotter_step(model: Model, tau: float, order: int, factors: Sequence[float] | None = None) -> tuple[Layer, ...]:
    """One step in the order of application. Order 4 is the Forest-Ruth product of three second-order steps.

    `factors` scale the layers, one for each.
    """
    count, terms = len(model.layers), model.layer_terms
    factors = [1.0] * count if factors is None else factors
    if order == 1:
        shares = [(layer, 1.0) for layer in range(count)]
    elif order in (2, 4):
        weights = [1.0] if order == 2 else [_FOREST_RUTH, 1 - 2 * _FOREST_RUTH, _FOREST_RUTH]
        there_and_back = [*range(count), *reversed(range(count))]
        shares = [(layer, weight / 2) for weight in weights for layer in there_and_back]
    else:
        raise InputError(f"protocol.order must be 1, 2 or 4, not {order!r}")
    merged: list[tuple[int, float]] = []
    for layer, share in shares:
        merged.append((layer, share + merged.pop()[1] if merged and merged[-1][0] == layer else share))
    return tuple(Layer(terms[layer], share * tau * factors[layer]) for layer, share in merged)
