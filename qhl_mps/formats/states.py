"""States from vectors, files and other libraries."""

import math
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.inputs import read_array
from ..operators.chain import Chain
from ..operators.states import FOLDED_TAG, GivenState, InitialState, ProductState, folded_order, mps_tensors


def read_state(state: Any, chain: Chain, setting: str = "state") -> InitialState:
    """Check a product state, a vector (or its .npy file), a Qiskit Statevector or a quimb MPS against the chain."""
    if isinstance(state, ProductState):
        if not chain.infinite and len(state.kets) > chain.length:
            raise InputError(f"{setting}.pattern is longer than the {chain.length} sites of the chain")
        return state
    if chain.infinite:
        raise InputError(f"{setting}: the infinite chain takes only product states")
    if isinstance(state, GivenState):
        return state
    if _is_from("quimb.tensor", state):
        return _read_network(getattr(state, "psi", state), chain, setting)  # a quimb circuit holds its state as psi
    file = os.fspath(state) if isinstance(state, str | os.PathLike) else None
    vector = read_array(Path(file)) if file else _amplitudes(state, setting)
    if vector.squeeze().shape != (2**chain.length,):
        raise InputError(f"{setting}: {chain.length} sites need 2^{chain.length} amplitudes, not shape {vector.shape}")
    vector = np.array(vector.squeeze(), dtype=complex)
    norm = np.linalg.norm(vector)
    if not 0 < norm < math.inf:
        raise InputError(f"{setting}: the vector is zero or not finite")
    return GivenState(vector=vector / norm, file=file)


def _is_from(package: str, value: Any) -> bool:
    """Asked by name, so that neither library is imported for a state that does not need it."""
    return any(f"{kind.__module__}.".startswith(f"{package}.") for kind in type(value).__mro__)


def _amplitudes(state: Any, setting: str) -> Array:
    """With site 0 as the highest bit."""
    if _is_from("qiskit.quantum_info.states.statevector", state):
        return state.reverse_qargs().data  # Qiskit's qubit 0 is its lowest bit
    try:
        vector = np.asarray(None if _is_from("qiskit", state) else state)
    except (TypeError, ValueError):
        vector = np.asarray(None)
    if vector.dtype.kind not in "iufc":
        raise InputError(
            f"{setting}: give tilted(...), pattern(...), a vector, a .npy file, a Qiskit Statevector or a quimb MPS, "
            f"not this {type(state).__name__}"
        )
    return vector


def _read_network(network: Any, chain: Chain, setting: str) -> GivenState:
    path = _path_through(network, chain.length)
    if path is None:
        raise InputError(f"{setting}: needs a non-cyclic MPS with one tensor on each of {chain.length} sites")
    tensors = mps_tensors(network, path)
    if any(tensor.shape[1] != 2 or not np.isfinite(tensor).all() or not tensor.any() for tensor in tensors):
        raise InputError(f"{setting}: the MPS must hold qubits, with finite and non-zero tensors")
    order = path
    if FOLDED_TAG in network.tags:
        folded = folded_order(chain.length)
        order = [folded[position] for position in path]
    in_site_order = order == sorted(order)
    return GivenState(tensors=tuple(tensor.copy() for tensor in tensors), order=() if in_site_order else tuple(order))


def _path_through(network: Any, length: int) -> list[int] | None:
    """The sites in the order in which bonds join them; None unless they form lines, with one tensor on each site."""
    has_our_sites = hasattr(network, "site_ind") and set(network.sites) == set(range(length))
    if not has_our_sites or network.num_tensors != length:
        return None
    legs = [network.site_ind(site) for site in range(length)]
    if set(legs) != set(network.outer_inds()) or any(network.site_tag(s) not in network.tag_map for s in range(length)):
        return None
    sites_on: dict[str, list[int]] = defaultdict(list)
    for site in range(length):
        if legs[site] not in getattr(network[site], "inds", ()):
            return None
        for leg in network[site].inds:
            sites_on[leg].append(site)
    neighbours = [{other for leg in network[site].inds for other in sites_on[leg]} - {site} for site in range(length)]
    path: dict[int, None] = {}  # an ordered set
    for end in range(length):
        onward = {end} if len(neighbours[end]) < 2 and end not in path else set()
        while len(onward) == 1:
            site = onward.pop()
            path[site] = None
            onward = {other for other in neighbours[site] if other not in path}
    return list(path) if len(path) == length and max(map(len, neighbours)) <= 2 else None
