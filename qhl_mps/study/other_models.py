"""Models unlike the paper's, on which the cross-check and the calibration try the MPS backend.

They consist mostly of hopping, so they entangle faster for the size of their couplings. And their Trotter error is
small, so that at the target a small error of the state is a large share of the gradient.
"""

from typing import NamedTuple

from ..operators.basis import Basis, pauli_basis
from ..operators.model import Model
from ..operators.states import InitialState, pattern

TAU, STEPS = 0.2, 5


class Case(NamedTuple):
    name: str
    model: Model
    state: InitialState
    basis: Basis


def _hopping(strings: tuple[str, ...], amplitude: float, *offsets: int) -> dict[str, float]:
    return {f"{string}@{offset}": amplitude for string in strings for offset in offsets}


def decoupled_legs(sites: int) -> Case:
    """An XX chain on the even sites, and another on the odd ones."""
    layers = [_hopping(("XIX", "YIY"), 0.5, 0, 1), _hopping(("XIX", "YIY"), 0.5, 2, 3)]
    model = Model(sites, "open", layers, unit_cell=4)
    basis = pauli_basis(3, gaps=True, unit_cell=4, mirror=False)
    return Case("two decoupled legs", model, pattern("0011011100000011"[:sites]), basis)


def hubbard(sites: int) -> Case:
    """At U = 2, from the Neel state. The even qubits stand for spin up, and the odd ones for spin down."""
    interaction = {"ZZ@0": 0.5, "ZZ@2": 0.5}
    layers = [_hopping(("XZX", "YZY"), -0.5, 0, 1), _hopping(("XZX", "YZY"), -0.5, 2, 3), interaction]
    model = Model(sites, "open", layers, unit_cell=4)
    return Case("Hubbard chain", model, pattern("1001"), pauli_basis(3, unit_cell=4, mirror=False))


def schwinger(sites: int, mass: float = 0.5, coupling: float = 0.1) -> Case:
    """Staggered fermions. By Gauss's law, the electric field on a link is the total charge on its left:

    H = sum over n of (X_n X_(n+1) + Y_n Y_(n+1)) / 2 + mass (-1)^n Z_n / 2 + coupling L_n^2,
    L_n = sum over k <= n of (Z_k + (-1)^k) / 2.
    """
    links = range(sites - 1)
    diagonal = {}
    for site in range(sites):
        links_on_the_right = links[site:]
        even_links = sum(link % 2 == 0 for link in links_on_the_right)
        diagonal[f"Z@{site}"] = (mass * (-1) ** site + coupling * even_links) / 2
        for other in range(site if links_on_the_right else 0):
            diagonal[f"Z{'I' * (site - other - 1)}Z@{other}"] = coupling * len(links_on_the_right) / 2
    layers = [_hopping(("XX", "YY"), 0.5, *links[::2]), _hopping(("XX", "YY"), 0.5, *links[1::2]), diagonal]
    errors = _hopping(("XY", "YX"), 0.0, *links) | _hopping(("XZX", "YZY", "XZY", "YZX"), 0.0, *links[:-1])
    labels = [label for terms in (*layers, errors) for label in terms]
    basis = pauli_basis(terms=labels, unit_cell=sites, mirror=False)
    return Case("Schwinger chain", Model(sites, "open", layers, unit_cell=sites), pattern("10"), basis)


OTHER_MODELS = decoupled_legs, hubbard, schwinger
