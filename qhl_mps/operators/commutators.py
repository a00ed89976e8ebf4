"""The Baker-Campbell-Hausdorff series of a Trotter step, by Pauli algebra."""

from collections import defaultdict
from collections.abc import Sequence

from .actions import Layer
from .chain import Chain
from .model import Model
from .pauli import Term, Word, collect, multiply

_Sum = dict[Term, float]


def _word(letters: str, start: int) -> Word:
    return Word(tuple(range(start, start + len(letters))), letters)


def _bracket(first: _Sum, second: _Sum, model: Model) -> _Sum:
    """-i [first, second], which is Hermitian. Terms have the model's period."""
    cell = model.unit_cell
    by_offset = defaultdict(list)
    for term, coupling in second.items():
        by_offset[term.offset].append((term.letters, coupling))
    longest = max((len(term.letters) for term in second), default=0)
    products = []
    for term, coupling in first.items():
        for shift in range(1 - longest, len(term.letters)):
            for letters, other in by_offset[(term.offset + shift) % cell]:
                phase, product = multiply(_word(term.letters, term.offset), _word(letters, term.offset + shift))
                if phase.imag:  # the strings anticommute, and the commutator is twice the product
                    string, start = Chain(cell, "infinite").spell(product)
                    products.append((Term(string, start % cell, cell), 2 * phase.imag * coupling * other))
    return collect(products, cell)


def _combine(model: Model, *parts: tuple[float, _Sum]) -> _Sum:
    scaled = ((term, weight * coupling) for weight, terms in parts for term, coupling in terms.items())
    return collect(scaled, model.unit_cell)


def bch_series(model: Model, step: Sequence[Layer]) -> tuple[_Sum, _Sum, _Sum]:
    """H0, H1, H2 in H_eff = H0 + tau H1 + tau^2 H2 + O(tau^3), for the layers of a step of size 1.

    These are the bulk's terms: those that belong to the ends of an open chain are left out.
    """
    first: _Sum = {}
    second: _Sum = {}
    third: _Sum = {}
    for layer in step:
        # log(exp(A) exp(B)) = A + B + [A, B] / 2 + ([A, [A, B]] + [B, [B, A]]) / 12, with B the layers so far
        new = _combine(model, (layer.duration, model.couplings(layer.terms, model.unit_cell)))
        mixed = _bracket(new, first, model)
        nested = _bracket(_combine(model, (1, new), (-1, first)), mixed, model)
        third = _combine(model, (1, third), (1 / 2, _bracket(new, second, model)), (1 / 12, nested))
        second = _combine(model, (1, second), (1 / 2, mixed))
        first = _combine(model, (1, first), (1, new))
    return first, second, third
