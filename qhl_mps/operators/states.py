"""States as users give them, before a backend takes them in."""

import hashlib
import math
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..inputs import read_array
from .chain import Chain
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


def read_state(state: Any, chain: Chain, setting: str = "state") -> InitialState:
    """Check a product state, a vector (or its .npy file) or a quimb MPS against the chain."""
    if isinstance(state, ProductState):
        if not chain.infinite and len(state.kets) > chain.length:
            raise InputError(f"{setting}.pattern is longer than the {chain.length} sites of the chain")
        return state
    if chain.infinite:
        raise InputError(f"{setting}: the infinite chain takes only product states")
    if isinstance(state, GivenState):
        return state
    if hasattr(state, "site_ind"):
        return _read_mps(state, chain, setting)
    file = os.fspath(state) if isinstance(state, str | os.PathLike) else None
    vector = (read_array(Path(file)) if file else np.asarray(state)).squeeze()
    if vector.dtype.kind not in "iufc":
        raise InputError(f"{setting}: give tilted(...), pattern(...), a vector, a .npy file or a quimb MPS")
    if vector.shape != (2**chain.length,):
        raise InputError(f"{setting}: {chain.length} sites need 2^{chain.length} amplitudes, not shape {vector.shape}")
    vector = np.array(vector, dtype=complex)
    norm = np.linalg.norm(vector)
    if not 0 < norm < math.inf:
        raise InputError(f"{setting}: the vector is zero or not finite")
    return GivenState(vector=vector / norm, file=file)


def _read_mps(mps: Any, chain: Chain, setting: str) -> GivenState:
    if chain.length != mps.L or mps.cyclic or mps.num_tensors != mps.L:
        raise InputError(f"{setting}: needs a non-cyclic MPS with one tensor on each of {chain.length} sites")
    tensors = mps_tensors(mps)
    if any(tensor.shape[1] != 2 or not np.isfinite(tensor).all() or not tensor.any() for tensor in tensors):
        raise InputError(f"{setting}: the MPS must hold qubits, with finite and non-zero tensors")
    return GivenState(tensors=tuple(tensor.copy() for tensor in tensors))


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
