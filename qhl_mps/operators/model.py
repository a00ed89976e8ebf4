"""Models as layers of Pauli strings."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..common import limits
from ..common.errors import InputError
from ..common.options import AnyCase, Integer, Number, Options
from .chain import Chain
from .pauli import PauliSum, Term, collect, names_qubits, parse_sum

PAPER_STRENGTH = math.sqrt(math.fsum([1.7**2, 1.0**2, 0.5**2]))  # of the couplings on one site of its Ising chain


def _read_sites(value: Any) -> Any:
    if value == math.inf or (isinstance(value, str) and value.strip().lower() == "inf"):
        return "inf"
    if isinstance(value, str) and not value.strip().isdecimal():
        raise ValueError(f'needs a whole number or "inf", not {value!r:.60}')
    return value


@functools.lru_cache(maxsize=256)
def _read_terms(couplings: tuple[tuple[str, float], ...], chain: Chain, unit_cell: int, setting: str) -> PauliSum:
    terms = parse_sum(dict(couplings), unit_cell, setting)
    for term, _ in terms:
        if not chain.infinite and len(term.letters) > chain.length:
            raise InputError(f"{setting}: {term.label} is longer than the {chain.length} sites of the chain")
    return tuple((term, coupling) for term, coupling in terms if chain.starts(term))


def _name_qubits(layers: Sequence[Any]) -> bool:
    return any(names_qubits(label) for layer in layers if isinstance(layer, Mapping) for label in layer)


class Model(Options):
    """A chain or a graph of qubits and its target Hamiltonian, split into the layers of a Trotter step.

    Args:
        sites: The number of sites, or "inf".
        boundary: "open" or "periodic". Left out for "inf", and on a graph.
        layers: Dicts from Pauli strings to couplings, outermost first. The terms of one layer must commute.
            Couplings are angular frequencies in any unit, and every time is then in its inverse: rad/ms and ms.
            A label such as "ZZ" is summed along the chain. On a graph, labels name their qubits, as in "Z3 Z17".
        unit_cell: Allows labels such as "ZZ@1", which starts only at sites 1, 1 + unit_cell, and so on.

    Examples:
        >>> qhl.Model(8, "open", [{"X": -1.7}, {"ZZ": -1.0, "Z": 0.5}]) == qhl.ising(8)
        True
    """

    section: ClassVar[str] = "model"
    positional: ClassVar[tuple[str, ...]] = ("sites", "boundary", "layers")

    sites: Annotated[Annotated[Integer, Field(ge=1, le=limits.SITES)] | Literal["inf"], BeforeValidator(_read_sites)]
    boundary: Annotated[Literal["open", "periodic"] | None, AnyCase] = None
    layers: Annotated[tuple[dict[str, Number], ...], Field(min_length=1)]
    unit_cell: Annotated[Integer, Field(ge=1, le=limits.SITES)] = 1

    if TYPE_CHECKING:

        def __init__(
            self,
            sites: int | str,
            boundary: str | None = None,
            layers: Sequence[Mapping[str, float]] = ...,
            *,
            unit_cell: int = 1,
        ) -> None: ...

    @model_validator(mode="before")
    @classmethod
    def _without_a_chain(cls, values: dict[str, Any]) -> dict[str, Any]:
        """A graph is held as an open chain that is one single cell, so that whatever serves a chain serves it too."""
        layers, sites = values.get("layers"), values.get("sites")
        if not isinstance(layers, list | tuple) or not _name_qubits(layers) or sites is None:
            return values
        if _read_sites(sites) == "inf":
            raise InputError('model.sites: labels that name qubits need a finite number of them, not "inf"')
        boundary, cell = values.get("boundary") or "open", values.get("unit_cell", 1)
        if str(boundary).strip().lower() != "open" or str(cell) not in ("1", str(sites)):
            raise InputError("model: labels that name qubits say where each term is; leave out boundary and unit_cell")
        return values | {"boundary": "open", "unit_cell": sites}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sites == "inf":
            if self.boundary is not None:
                raise InputError('model.boundary: the infinite chain has no boundary; leave it out with sites = "inf"')
        elif self.boundary is None:
            raise InputError('model.boundary is required on a finite chain: "open" or "periodic"')
        elif self.unit_cell > self.sites or (self.boundary == "periodic" and self.sites % self.unit_cell):
            raise InputError(f"model.unit_cell: cells of {self.unit_cell} do not fit {self.sites} sites")
        for number, layer in enumerate(self.layer_terms):
            if clash := self.chain.clashing_terms(layer):
                first, second = (term.word().label if self.is_on_a_graph else term.label for term in clash)
                raise InputError(
                    f"model.layers[{number}]: the terms of one layer must commute, but {first} and {second} do not; "
                    "move one to another layer" + ", or split it by offset with unit_cell" * (not self.is_on_a_graph)
                )
        return self

    @property
    def chain(self) -> Chain:
        if self.sites == "inf":
            return Chain(self.unit_cell, "infinite")
        return Chain(self.sites, str(self.boundary))

    @property
    def is_on_a_graph(self) -> bool:
        """Whether its labels name qubits."""
        return _name_qubits(self.layers)

    def read_terms(self, couplings: dict[str, float], setting: str) -> PauliSum:
        """Labelled couplings as terms on this model's chain."""
        return _read_terms(tuple(couplings.items()), self.chain, self.unit_cell, setting)

    @property
    def layer_terms(self) -> tuple[PauliSum, ...]:
        return tuple(self.read_terms(layer, f"model.layers[{number}]") for number, layer in enumerate(self.layers))

    @property
    def terms(self) -> PauliSum:
        """The target Hamiltonian."""
        return tuple(entry for layer in self.layer_terms for entry in layer)

    @property
    def energy_unit(self) -> float:
        """The size of the couplings, relative to the paper's Ising chain.

        Every constant of the package that is an energy or a time was tuned on that chain, and is scaled by this.
        """
        squares = (value**2 / term.period for term, value in self.terms)
        return math.sqrt(math.fsum(squares)) / PAPER_STRENGTH or 1.0

    def couplings(self, terms: PauliSum, period: int) -> dict[Term, float]:
        """`terms` by offset in a cell of `period` sites, without those that fit nowhere on an open chain."""
        fits = self.chain.starts if self.boundary == "open" else bool
        return {term: value for term, value in collect(terms, period).items() if fits(term)}

    def is_mirror_symmetric(self, terms: PauliSum) -> bool:
        """Whether reversing the order of the sites leaves `terms` unchanged."""
        if self.is_on_a_graph or (self.sites != "inf" and self.sites % self.unit_cell):
            return False
        couplings = self.couplings(terms, self.unit_cell)
        return all(math.isclose(couplings.get(term.mirrored(), 0), value) for term, value in couplings.items())


def ising(
    sites: int | str, boundary: str | None = None, *, jz: float = -1.0, hx: float = -1.7, hz: float = 0.5
) -> Model:
    """The mixed-field Ising chain jz ZZ + hz Z + hx X, with X as the outer layer.

    Args:
        sites: The number of sites, or "inf".
        boundary: "open", the default on a finite chain, or "periodic".
        jz: The coupling of neighbours. Like the fields, it is an angular frequency in any one unit.
        hx: The transverse field.
        hz: The longitudinal field.

    Examples:
        >>> qhl.ising(12, "periodic", hz=0.3).layers
        ({'X': -1.7}, {'ZZ': -1.0, 'Z': 0.3})
    """
    if boundary is None and sites not in ("inf", math.inf):
        boundary = "open"
    settings: dict[str, Any] = {"sites": sites, "boundary": boundary, "layers": [{"X": hx}, {"ZZ": jz, "Z": hz}]}
    return Model(**settings)
