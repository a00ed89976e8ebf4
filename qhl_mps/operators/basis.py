"""The operator basis in which H_eff is expanded."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from ..common import limits
from ..common.arrays import Array
from ..common.errors import InputError
from ..common.options import Integer, Options
from .chain import Symmetry
from .model import Model
from .pauli import Term, names_qubits, parse_label

DEFAULT_SUPPORT = 5
Support = Annotated[Integer, Field(ge=1, le=limits.SUPPORT)]


@dataclass(frozen=True, repr=False)
class Basis:
    """The ordered terms of H_eff, as `pauli_basis` makes them.

    Args:
        terms: The strings, each with its place in the unit cell. `labels` names them.
        mirror: Whether each stands for itself plus its mirror image.
        on_qubits: Whether the labels name qubits, as they do on a graph.

    Examples:
        >>> qhl.pauli_basis(terms=["X", "Z", "ZZ"]).target_coefficients(qhl.ising(8))
        array([-1.7,  0.5, -1. ])
    """

    terms: tuple[Term, ...]
    mirror: bool
    on_qubits: bool = field(default=False, compare=False)

    @property
    def labels(self) -> list[str]:
        """The names of the terms, in the order of their coefficients."""
        return list(self._labels)

    @cached_property
    def _labels(self) -> tuple[str, ...]:
        return tuple(term.word().label if self.on_qubits else term.label for term in self.terms)

    @property
    def unit_cell(self) -> int:
        return self.terms[0].period

    @cached_property
    def support(self) -> int:
        return max(len(term.letters) for term in self.terms)

    @property
    def ties_nothing(self) -> bool:
        """Whether each term is its own mirror image."""
        return all(term.period == 1 and term == term.mirrored() for term in self.terms)

    def __len__(self) -> int:
        return len(self.terms)

    def __repr__(self) -> str:
        return f"Basis({len(self)} terms, support={self.support}, mirror={self.mirror}, unit_cell={self.unit_cell})"

    def index(self, label: str) -> int:
        """The position of a label. A mirror-symmetric basis accepts either spelling."""
        term = parse_label(label, self.unit_cell, "term")
        for image in self.images(term):
            if image in self.terms:
                return self.terms.index(image)
        raise InputError(f"the basis has no term {label!r}")

    def images(self, term: Term) -> list[Term]:
        """The literal terms that one coefficient multiplies."""
        return sorted({term, term.mirrored()}) if self.mirror else [term]

    def require_fit(self, model: Model) -> None:
        chain = model.chain
        if chain.periodic and self.support > chain.length:
            raise InputError(
                f"learn.support: strings of {self.support} sites are longer than the ring of {chain.length}"
            )
        if chain.length % self.unit_cell and (self.mirror or chain.boundary != "open"):
            raise InputError(f"model.unit_cell: the basis's cell of {self.unit_cell} sites does not tile this chain")

    def target_coefficients(self, model: Model) -> Array:
        """The model's Hamiltonian in this basis. A basis that cannot express it is refused."""
        self.require_fit(model)
        period = math.lcm(self.unit_cell, model.unit_cell)
        wanted = model.couplings(model.terms, period)
        coefficients = np.zeros(len(self))
        unequal = []
        strings = {term.letters for term in wanted}
        for position, term in enumerate(self.terms):
            if term.letters not in strings and term.letters[::-1] not in strings:
                continue
            parts = model.couplings(tuple((image, 1.0) for image in self.images(term)), period)
            values = [wanted.pop(part, 0.0) for part in parts] or [0.0]
            coefficients[position] = values[0]
            if not all(math.isclose(value, values[0]) for value in values):
                unequal += [part.label for part in parts]
        if wanted:
            missing = ", ".join(term.label for term in wanted)
            raise InputError(f"learn: the basis cannot express the target Hamiltonian; it lacks {missing:.400}")
        if unequal:
            raise InputError(
                f"learn: the basis cannot express the target Hamiltonian; it lacks separate terms for "
                f"{', '.join(unequal):.400}. Set mirror = false, and use the model's unit_cell"
            )
        return coefficients


def checked_basis(basis: Basis) -> Basis:
    if not isinstance(basis, Basis):
        raise InputError(f"basis must come from pauli_basis(...), not {basis!r:.60}")
    return basis


class BasisOptions(Options):
    section: ClassVar[str] = "learn"

    support: Support | None = None
    terms: Annotated[tuple[str, ...], Field(min_length=1, max_length=limits.LISTED_TERMS)] | None = None
    gaps: bool = False
    mirror: bool | None = None
    unit_cell: Annotated[Integer, Field(ge=1, le=limits.SITES)] | None = None

    def build(self, default: Symmetry) -> Basis:
        unit_cell, mirror = self.unit_cell or default.unit_cell, default.mirror if self.mirror is None else self.mirror
        if self.terms is None:
            terms = _all_terms(self.support or DEFAULT_SUPPORT, self.gaps, unit_cell)
            return Basis(tuple(term for term in terms if not mirror or term <= term.mirrored()), mirror)
        if self.support is not None or self.gaps:
            raise InputError("learn.terms lists the basis in full; leave out learn.support and learn.gaps")
        return Basis(_listed_terms(self.terms, mirror, unit_cell), mirror, all(map(names_qubits, self.terms)))

    def build_for(self, model: Model, default: Symmetry) -> Basis:
        """A generated basis leaves out terms that fit nowhere on an open chain."""
        basis = self.build(default)
        if self.terms is not None:
            return basis
        return Basis(tuple(term for term in basis.terms if model.chain.starts(term)), basis.mirror)


def pauli_basis(
    support: int | None = None,
    *,
    terms: Sequence[str] | None = None,
    gaps: bool = False,
    mirror: bool | None = None,
    unit_cell: int = 1,
) -> Basis:
    """The Pauli strings in which H_eff is expanded. Each is summed over every position where it fits.

    Args:
        support: All strings of up to this many neighbouring sites; 5 if neither this nor `terms` is given.
        terms: Or these labels, in their order, such as ["X", "ZZ", "XIX"].
        gaps: Admit the identity inside the strings of a `support`.
        mirror: Tie each string to its mirror image, so that XY means XY + YX. On unless there is a unit cell.
        unit_cell: Give each position in a cell of this many sites its own coefficient, labelled as in "ZZ@1".

    Examples:
        >>> qhl.pauli_basis(support=2).labels
        ['X', 'Y', 'Z', 'XX', 'XY', 'XZ', 'YY', 'YZ', 'ZZ']
    """
    if not isinstance(unit_cell, int | np.integer) or unit_cell < 1:
        raise InputError(f"unit_cell must be a positive whole number, not {unit_cell!r}")
    values: dict[str, Any] = {"support": support, "terms": terms, "gaps": gaps, "mirror": mirror}
    return BasisOptions(**values).build(Symmetry(int(unit_cell), mirror=unit_cell == 1))


def all_strings(support: int, gaps: bool) -> Iterator[str]:
    for length in range(1, support + 1):
        for letters in itertools.product("IXYZ" if gaps else "XYZ", repeat=length):
            if "I" not in (letters[0], letters[-1]):
                yield "".join(letters)


def _all_terms(support: int, gaps: bool, unit_cell: int) -> list[Term]:
    strings = list(all_strings(support, gaps))
    limits.require_at_most("learn.support", len(strings) * unit_cell, limits.TERMS, " terms")
    return [Term(letters, offset, unit_cell) for letters in strings for offset in range(unit_cell)]


def _listed_terms(labels: Iterable[str], mirror: bool, unit_cell: int) -> tuple[Term, ...]:
    sources: dict[Term, tuple[int, str]] = {}
    for position, label in enumerate(labels):
        for part in parse_label(label, unit_cell, "learn.terms").split(unit_cell):
            first = sources.setdefault(min(part, part.mirrored()) if mirror else part, (position, label))
            if first[0] != position:
                raise InputError(f"learn.terms: {first[1]!r} and {label!r} are the same term of this basis")
        limits.require_at_most("learn.terms", len(sources), limits.LISTED_TERMS, " terms")
    return tuple(sources)
