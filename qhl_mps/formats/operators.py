"""Models from the operators of Qiskit and OpenFermion."""

import math
import numbers
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import InputError, remark
from ..common.inputs import read_text
from ..operators.folding import as_graph, is_off_a_chain, model_from_words
from ..operators.model import Model
from ..operators.pauli import Word, word_on
from .late_imports import import_qiskit

_MOST_LISTED = 12
_OPENFERMION_TERM = re.compile(r"\s*\+?\s*([^\[\]]*)\[([^\[\]]*)\]")


OperatorText = str | bytes | os.PathLike[str]


def model_from_qiskit(operators: Any, boundary: str | None = None) -> Model:
    """A model from Qiskit's operators. Qubit j is site j, and constants are dropped.

    A chain gets its shortest cell. On any other graph, the labels name their qubits.

    Args:
        operators: A SparsePauliOp, or a list with one for each Trotter layer, outermost first. A single operator is
            split into commuting layers in the order of its terms, and the split is printed.
        boundary: "open" or "periodic". By default it is a ring if the terms couple its ends as neighbours.

    Examples:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> qhl.model_from_qiskit(SparsePauliOp(["ZZI", "IZZ"], [0.5, 0.5])).layers
        ({'ZZ': 0.5},)
    """
    kind = import_qiskit("quantum_info").SparsePauliOp
    layers = [operators] if isinstance(operators, kind) else operators
    if not isinstance(layers, list | tuple) or not layers or not all(isinstance(layer, kind) for layer in layers):
        raise InputError("model_from_qiskit takes a SparsePauliOp or a list of them")
    if len({layer.num_qubits for layer in layers}) > 1:
        raise InputError("the layers act on different numbers of qubits")
    sums = [_real_sum(_qiskit_terms(layer)) for layer in layers]
    return _model(sums, layers[0].num_qubits, boundary, split=layers is not operators)


def _qiskit_terms(operator: Any) -> Iterator[tuple[Word, complex]]:
    """Qiskit's own to_sparse_list spells out every term over the whole chain, which is slow on a long one."""
    # A Pauli that was put in afterwards keeps a factor (-i)^phase of its own.
    couplings = operator.coeffs * np.array([1, -1j, -1, 1j])[operator.paulis.phase]
    for flips, signs, coupling in zip(operator.paulis.x, operator.paulis.z, couplings, strict=True):
        sites = np.flatnonzero(flips | signs).tolist()
        yield Word(tuple(sites), "".join("IZXY"[2 * flips[site] + signs[site]] for site in sites)), coupling


def model_from_openfermion(
    text: OperatorText | Sequence[OperatorText], sites: int | None = None, boundary: str | None = None
) -> Model:
    """A model from a qubit operator as OpenFermion prints it, and as HamLib stores it.

    Args:
        text: The operator as a string, bytes, a `QubitOperator` or the path of a text file; or a list with one for
            each Trotter layer, outermost first. A single operator is split as in `model_from_qiskit`.
        sites: The length of the chain. By default it ends at the last qubit named.
        boundary: "open" or "periodic". By default it is a ring if the terms couple its ends as neighbours.

    Examples:
        >>> qhl.model_from_openfermion(["0.5 [X0] + 0.5 [X1]", "1.0 [Z0 Z1]"]).layers
        ({'X': 0.5}, {'ZZ': 1.0})
    """
    split = isinstance(text, str | bytes | bytearray) or hasattr(text, "terms") or not isinstance(text, Iterable)
    layers: Any = [text] if split else text
    sums = [_real_sum(_openfermion_terms(layer)) for layer in layers]
    needed = 1 + max((word.sites[-1] for terms in sums for word in terms), default=0)
    if sites is not None and (not isinstance(sites, numbers.Integral) or isinstance(sites, bool)):
        raise InputError(f"sites must be a whole number, not {sites!r:.60}")
    if sites is not None and sites < needed:
        raise InputError(f"the operator acts on qubit {needed - 1}, but sites = {sites}")
    return _model(sums, sites or needed, boundary, split)


def as_model(given: Any) -> Model:
    """From anything that `model=` takes."""
    if isinstance(given, Model):
        return given
    first = given[0] if isinstance(given, list | tuple) and given else given
    if hasattr(first, "paulis"):
        return model_from_qiskit(given)
    if isinstance(first, str | bytes | os.PathLike) or hasattr(first, "terms"):
        return model_from_openfermion(given)
    raise InputError(
        f"model must be a Model, a SparsePauliOp, or an OpenFermion operator, its text or its file, not {given!r:.60}"
    )


def _model(sums: list[dict[Word, float]], length: int, boundary: str | None, split: bool) -> Model:
    model = model_from_words(sums, length, boundary, split)
    if boundary is None and is_off_a_chain(model):
        model = as_graph(model)
    if split and len(model.layers) > 1:
        remark("\n".join(describe_layers(model)))
    return model


def describe_layers(model: Model) -> list[str]:
    """Lines that show the split into layers, on which the Trotter error depends."""
    lines = [f"The operator has {len(model.layers)} layer{'s' * (len(model.layers) > 1)}, outermost first:"]
    for number, layer in enumerate(model.layers[:_MOST_LISTED], start=1):
        lines.append(f"  {number}: {_abridged(list(layer))}")
    return lines + ["  ..."] * (len(model.layers) > _MOST_LISTED)


def _abridged(labels: list[str]) -> str:
    if len(labels) <= _MOST_LISTED:
        return ", ".join(labels)
    kinds = Counter(re.sub(r"[\d@ ]", "", label) for label in labels)
    counted = ", ".join(f"{count} of {letters}" for letters, count in kinds.most_common(_MOST_LISTED))
    return f"{', '.join(labels[:4])}, ... ({counted}{', ...' * (len(kinds) > _MOST_LISTED)})"


def _openfermion_terms(source: Any) -> list[tuple[Word, complex]]:
    """A `QubitOperator` is not read from its printed form, which leaves out small terms."""
    if not isinstance(getattr(source, "terms", None), dict):
        return _parse_openfermion(_text_of(source))
    if any(letter not in ("X", "Y", "Z") for factors in source.terms for _, letter in factors):
        raise InputError(f"a {type(source).__name__} is no operator on qubits; map it first, as by jordan_wigner")
    return [
        (word_on((qubit for qubit, _ in factors), "".join(letter for _, letter in factors)), coupling * 1.0)
        for factors, coupling in source.terms.items()
    ]


def _text_of(source: Any) -> str:
    if isinstance(source, bytes | bytearray):
        return source.decode("utf-8-sig", errors="replace")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"an OpenFermion operator is given as text, as bytes or as a path, not as {source!r:.60}")
    # Every term has brackets, so text without any can only be meant as a path.
    if isinstance(source, str) and not os.path.isfile(source) and ("[" in source or not source.strip()):
        return source
    text = read_text(Path(source))
    if not text.strip():
        raise InputError(f"{source} is empty")
    return text


def _parse_openfermion(text: str) -> list[tuple[Word, complex]]:
    text = re.sub(r"^(\s*)QubitOperator:", r"\1", text.rstrip())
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
            rest = text[position:].lstrip("+ \t\r\n")
            line = 1 + text.count("\n", 0, len(text) - len(rest))
            raise InputError(f"line {line}: cannot read {rest!r:.60} as a term such as 0.5 [X0 Z1]") from None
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
    # An imaginary part counts as rounding only beside the operator's own size, whatever its unit.
    size = max((abs(coupling) for word, coupling in total.items() if word.sites), default=math.inf)
    for word, coupling in total.items():
        if not abs(coupling.imag) <= 1e-12 * max(size, abs(coupling)) or not math.isfinite(coupling.real):
            raise InputError(f"{word.letters} on qubits {word.sites} has the coupling {coupling}; it must be real")
    return {word: coupling.real for word, coupling in total.items() if word.sites and coupling.real}
