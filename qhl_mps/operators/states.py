"""States as users give them, before a backend takes them in."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from .chain import Chain
from .model import Model

FOLDED_TAG = "FOLDED_RING"  # on the tensors of a quimb MPS whose sites are in `folded_order`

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
    tensors: Sequence[Array] = ()
    file: str | None = None
    order: tuple[int, ...] = ()  # the site that each tensor holds, where that is not its own position

    @property
    def site_at(self) -> Sequence[int]:
        return self.order or range(len(self.tensors))

    @property
    def settings(self) -> dict[str, Any]:
        return ({"file": self.file} if self.file else {}) | {"sha256": self.sha256}

    @cached_property
    def sha256(self) -> str:
        return digest(*(self.tensors if self.vector is None else [self.vector]), np.array(self.order, dtype=np.int64))


InitialState = ProductState | GivenState


def digest(*arrays: Array) -> str:
    """A fingerprint by which a resumed run notices changed data."""
    return hashlib.sha256(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()


def tilted(theta_y: float) -> ProductState:
    """All spins down, each turned by exp(-i theta_y Y): every site is (-sin theta_y, cos theta_y).

    Args:
        theta_y: The angle in radians; the spin turns by twice as much.

    Examples:
        >>> state = qhl.tilted(1.047)
    """
    if not isinstance(theta_y, int | float | np.number) or not math.isfinite(theta_y):
        raise InputError(f"state.theta_y must be a finite number, not {theta_y!r}")
    kets = np.array([[-math.sin(theta_y), math.cos(theta_y)]], dtype=complex)
    return ProductState(kets, {"theta_y": float(theta_y)})


def pattern(text: str) -> ProductState:
    """A product state, repeated along the chain.

    Args:
        text: One of 0 (up, Z = +1), 1 (down), + and - for each site, with site 0 first.

    Examples:
        >>> neel = qhl.pattern("01")
    """
    if not isinstance(text, str) or not text or set(text) - set(_KETS):
        raise InputError(f'state.pattern must be text made of 0, 1, + and -, such as "01", not {text!r:.60}')
    return ProductState(np.array([_KETS[symbol] for symbol in text], dtype=complex), {"pattern": text})


def random_product(period: int, generator: np.random.Generator) -> ProductState:
    """Kets drawn evenly from the Bloch sphere."""
    kets = generator.normal(size=(period, 2)) + 1j * generator.normal(size=(period, 2))
    kets /= np.linalg.norm(kets, axis=1, keepdims=True)
    return ProductState(kets, {"sha256": digest(kets)})


def folded_order(sites: int) -> tuple[int, ...]:
    """0, L-1, 1, L-2, ...: a ring laid along a line so that all its neighbours stay close."""
    return tuple(sites - 1 - position // 2 if position % 2 else position // 2 for position in range(sites))


def mps_tensors(mps: Any, path: Sequence[int] | None = None) -> list[Array]:
    """The tensors of an open quimb MPS, each with legs (left, site, right). Its bonds run along `path`."""
    path = range(mps.L) if path is None else path
    tensors = []
    left: list[str] = []
    for site in path:
        tensor, physical = mps[site], mps.site_ind(site)
        right = [index for index in tensor.inds if index != physical and index not in left]
        data = np.asarray(tensor.data, dtype=complex).transpose(
            [tensor.inds.index(i) for i in (*left, physical, *right)]
        )
        shape = math.prod(data.shape[: len(left)]), data.shape[len(left)], -1
        tensors.append(np.ascontiguousarray(data).reshape(shape))
        left = right
    return tensors


def reads_the_same_backwards(state: InitialState, chain: Chain) -> bool:
    if not isinstance(state, ProductState):
        return False
    kets = state.kets if chain.infinite else state.on(chain.length)
    return bool(np.array_equal(kets, kets[::-1]))


def repeating_cell(model: Model, state: InitialState) -> int:
    """The number of sites after which both the model and a product state repeat."""
    return math.lcm(model.unit_cell, len(state.kets) if isinstance(state, ProductState) else 1)
