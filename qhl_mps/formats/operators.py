"""Models from the operators of Qiskit and OpenFermion."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from .. import limits
from ..errors import InputError
from ..operators.chain import Chain
from ..operators.model import Model
from ..operators.pauli import Term, Word, word_on
from .qiskit_extra import import_qiskit

_OPENFERMION_TERM = re.compile(r"\s*\+?\s*([^\[\]]*)\[([^\[\]]*)\]")


def model_from_qiskit(operators: Any, boundary: str | None = None) -> Model:
    """A model from a SparsePauliOp, or from a list of them, one for each layer. Qubit j is site j.

    One operator is split into commuting layers in the order of its terms. The unit cell is the shortest that
    serves, and the chain is a ring if a term is shorter going round. Constant terms are dropped.
    """
    kind = import_qiskit("quantum_info").SparsePauliOp
    layers = [operators] if isinstance(operators, kind) else operators
    if not isinstance(layers, list | tuple) or not layers or not all(isinstance(layer, kind) for layer in layers):
        raise InputError("model_from_qiskit takes a SparsePauliOp or a list of them")
    if len({layer.num_qubits for layer in layers}) > 1:
        raise InputError("the layers act on different numbers of qubits")
    sums = [_real_sum((word_on(on, letters), c) for letters, on, c in layer.to_sparse_list()) for layer in layers]
    return _model(sums, layers[0].num_qubits, boundary, split=layers is not operators)


def model_from_openfermion(text: str | Sequence[str], sites: int | None = None, boundary: str | None = None) -> Model:
    """As `model_from_qiskit`, from text such as "0.5 [X0 X1] + 1.0 [Z0]". `sites` defaults to the qubits named."""
    sums = [_real_sum(_parse_openfermion(layer)) for layer in ([text] if isinstance(text, str) else text)]
    needed = 1 + max((word.sites[-1] for terms in sums for word in terms), default=0)
    if sites is not None and sites < needed:
        raise InputError(f"the operator acts on qubit {needed - 1}, but sites = {sites}")
    return _model(sums, sites or needed, boundary, split=isinstance(text, str))


def _parse_openfermion(text: str) -> list[tuple[Word, complex]]:
    text = text.strip().removeprefix("QubitOperator:")
    terms, position = [], 0
    while position < len(text):
        match = _OPENFERMION_TERM.match(text, position)
        factors = match[2].upper().split() if match else []
        try:
            if not match or not all(re.fullmatch(r"[XYZ]\d{1,9}", factor) for factor in factors):
                raise ValueError
            number = re.sub(r"^-\s+", "-", match[1].strip())
            coupling = complex(number + "1" if number in ("", "-") else number)
        except ValueError:
            raise InputError(f"cannot read {text[position:].strip()!r:.60} as a term such as 0.5 [X0 Z1]") from None
        word = word_on((int(factor[1:]) for factor in factors), "".join(factor[0] for factor in factors))
        if len(set(word.sites)) < len(word.sites):
            raise InputError(f"the term [{match[2]:.60}] names a qubit twice")
        terms.append((word, coupling))
        position = match.end()
    return terms


def _real_sum(terms: Iterable[tuple[Word, complex]]) -> dict[Word, float]:
    total: dict[Word, complex] = defaultdict(complex)
    for word, coupling in terms:
        if not isinstance(coupling, complex | float):
            raise InputError(f"the coupling of {word.letters} on qubits {word.sites} is not a number")
        total[word] += coupling
    for word, coupling in total.items():
        if not abs(coupling.imag) <= 1e-12 or not math.isfinite(coupling.real):
            raise InputError(f"{word.letters} on qubits {word.sites} has the coupling {coupling}; it must be real")
    return {word: coupling.real for word, coupling in total.items() if word.sites and coupling.real}


def _spell(word: Word, length: int, periodic: bool) -> tuple[str, int]:
    """The shortest string for a word, and the site where it starts."""
    start = min(
        word.sites if periodic else word.sites[:1], key=lambda first: max((s - first) % length for s in word.sites)
    )
    letter_at = {(site - start) % length: letter for site, letter in zip(*word, strict=True)}
    return "".join(letter_at.get(offset, "I") for offset in range(max(letter_at) + 1)), start


def _model(sums: list[dict[Word, float]], length: int, boundary: str | None, split: bool) -> Model:
    limits.require_at_most("sites", length, limits.SITES)
    if boundary is None:
        wraps = any(_spell(word, length, True) != _spell(word, length, False) for terms in sums for word in terms)
        boundary = "periodic" if wraps else "open"
    chain = Chain(length, boundary)
    spelled = [{_spell(word, length, chain.periodic): value for word, value in terms.items()} for terms in sums]
    for cell in (cell for cell in range(1, length + 1) if length % cell == 0 or not chain.periodic):
        layers = [_fold(strings, chain, cell) for strings in spelled]
        folded = [layer for layer in layers if layer is not None]
        if len(folded) == len(layers) and not (
            split and any(chain.clashing_terms(((term, 1.0),)) for term in folded[0])
        ):
            break
    labelled = [
        {term.label: value for term, value in layer.items()}
        for layer in (_colour(folded[0], chain) if split else folded)
    ]
    settings: dict[str, Any] = {"sites": length, "boundary": boundary, "layers": labelled, "unit_cell": cell}
    return Model(**settings)


def _fold(strings: dict[tuple[str, int], float], chain: Chain, cell: int) -> dict[Term, float] | None:
    """The strings as terms that repeat every `cell` sites, if they do."""
    terms = {Term(letters, start % cell, cell): value for (letters, start), value in strings.items()}
    for term, value in terms.items():
        if not all(
            math.isclose(strings.get((term.letters, start), 0), value, rel_tol=1e-14) for start in chain.starts(term)
        ):
            return None
    return terms


def _colour(terms: dict[Term, float], chain: Chain) -> list[dict[Term, float]]:
    """Put each term in the first layer with which it commutes."""
    layers: list[dict[Term, float]] = [{}]
    for term, value in terms.items():
        home = next((layer for layer in layers if not chain.clashing_terms((*layer.items(), (term, value)))), None)
        if home is None:
            layers.append(home := {})
        home[term] = value
    return layers
