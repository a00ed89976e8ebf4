"""States from vectors, files and other libraries."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs import read_array
from ..operators.chain import Chain
from ..operators.states import GivenState, InitialState, ProductState, mps_tensors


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
