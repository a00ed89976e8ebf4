"""States as users give them, before a backend takes them in."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .model import Model
from .pauli import PauliSum

_KETS = {"0": (1, 0), "1": (0, 1), "+": (0.5**0.5, 0.5**0.5), "-": (0.5**0.5, -(0.5**0.5))}


@dataclass(frozen=True, eq=False)
class ProductState:
    """One-site kets, repeated along the chain."""

    kets: Array  # (period, 2)
    settings: dict[str, Any]

    @property
    def sha256(self) -> str:
        return digest(self.kets)

    def on(self, length: int) -> Array:
        return self.kets[np.arange(length) % len(self.kets)]


@dataclass(frozen=True, eq=False)
class GivenState:
    """A user's state: a normalised vector, or the (left, site, right) tensors of an open MPS of any norm."""

    vector: Array | None = None
    tensors: tuple[Array, ...] = ()
    file: str | None = None

    @property
    def settings(self) -> dict[str, Any]:
        return ({"file": self.file} if self.file else {}) | {"sha256": self.sha256}

    @cached_property
    def sha256(self) -> str:
        return digest(*(self.tensors if self.vector is None else [self.vector]))


InitialState = ProductState | GivenState


def digest(*arrays: Array) -> str:
    """A fingerprint by which a resumed run notices changed data."""
    return hashlib.sha256(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()


def tilted(theta_y: float) -> ProductState:
    """exp(-i theta_y sum Y) applied to all-down: every site is (-sin theta_y, cos theta_y)."""
    if not isinstance(theta_y, int | float | np.number) or not math.isfinite(theta_y):
        raise InputError(f"state.theta_y must be a finite number, not {theta_y!r}")
    kets = np.array([[-math.sin(theta_y), math.cos(theta_y)]], dtype=complex)
    return ProductState(kets, {"theta_y": float(theta_y)})


def pattern(text: str) -> ProductState:
    """A product state written with 0 (up), 1 (down), + and -, repeated along the chain. Neel is "01"."""
    if not isinstance(text, str) or not text or set(text) - set(_KETS):
        raise InputError(f'state.pattern must be text made of 0, 1, + and -, such as "01", not {text!r:.60}')
    return ProductState(np.array([_KETS[symbol] for symbol in text], dtype=complex), {"pattern": text})


def mps_tensors(mps: Any) -> list[Array]:
    """The tensors of an open quimb MPS, each with legs (left, site, right)."""
    sites = [mps[site] for site in range(mps.L)]
    tensors = []
    left: list[str] = []
    for site, tensor in enumerate(sites):
        physical = mps.site_ind(site)
        right = [index for index in tensor.inds if index != physical and index not in left]
        data = np.asarray(tensor.data, dtype=complex).transpose(
            [tensor.inds.index(i) for i in (*left, physical, *right)]
        )
        shape = math.prod(data.shape[: len(left)]), data.shape[len(left)], -1
        tensors.append(np.ascontiguousarray(data).reshape(shape))
        left = right
    return tensors


def mirror_by_default(model: Model, state: InitialState, layers: tuple[PauliSum, ...]) -> bool:
    """Whether the default basis ties each term to its mirror image.

    The circuit's layers must have the symmetry. With a unit cell the reflection also swaps sublattices, so
    there the state must have it too.
    """
    if not all(model.is_mirror_symmetric(layer) for layer in (model.terms, *layers)):
        return False
    if model.unit_cell == 1:
        return True
    if not isinstance(state, ProductState):
        return False
    kets = state.kets if model.sites == "inf" else state.on(model.sites)
    return bool(np.array_equal(kets, kets[::-1]))
