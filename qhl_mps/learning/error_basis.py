"""The terms that a basis gains from the Trotter error of the steps, in the bulk and at the ends."""

import contextlib
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..common import limits
from ..common.errors import InputError
from ..operators.actions import trotter_step
from ..operators.ansatz import edge_terms
from ..operators.basis import Basis, all_strings
from ..operators.chain import Chain, Symmetry
from ..operators.folding import graph_of
from ..operators.model import Model
from ..operators.pauli import PauliSum, Term, Word
from ..protocols.experiment import Experiment
from ..protocols.one_step import OneStep, distinct_steps
from ..steps.error_terms import error_edges, with_error_terms, with_strings, with_terms
from ..steps.factors import chain_for_algebra, is_made_of_strings
from ..steps.hamiltonian import step_series, step_target, tested_series
from ..steps.pauli_vector import PauliVector, added
from .options import LearnOptions

DEFAULT_EDGE_SUPPORT = 4
_SAMPLED_STEPS = 6  # of those that differ; their errors have much the same strings


class _Depth(NamedTuple):
    left_out: float  # the share of the Trotter error's norm that the basis may lack
    most_per_site: int  # strings; only a fourth-order formula or a very large step asks for more


_FOR_STEPS = _Depth(0.007, 200)
_FOR_A_STATE = _Depth(0.02, 120)  # where every string costs time in each gradient of a long evolution


def with_target(basis: Basis, model: Model, symmetry: Symmetry, others: PauliSum = ()) -> Basis:
    """With the model's own terms and any others, wherever they fit on its chain."""
    period = math.lcm(model.unit_cell, symmetry.unit_cell)
    sizes = tuple((term, abs(coupling)) for term, coupling in others)  # so that none cancels another
    return with_terms(basis, [*model.couplings(model.terms, period), *model.couplings(sizes, period)], symmetry)


def short_strings(model: Model, support: int, gaps: bool, symmetry: Symmetry) -> Basis:
    """The target's terms and all strings of up to `support` sites, shortest first."""
    if model.is_on_a_graph and symmetry.unit_cell == model.sites:
        terms = [word.term(model.unit_cell) for word in _connected_strings(model, support)]
        return with_target(with_terms(Basis((), symmetry.mirror), terms, symmetry), model, symmetry)
    cell, lengths = symmetry.unit_cell, math.inf if model.chain.infinite else model.chain.length
    terms = [Term(letters, offset, cell) for letters in all_strings(support, gaps) for offset in range(cell)]
    fitting = [term for term in terms if model.chain.starts(term) and len(term.letters) <= lengths]
    return with_target(with_terms(Basis((), symmetry.mirror), fitting, symmetry), model, symmetry)


def _connected_strings(model: Model, support: int) -> list[Word]:
    """On every set of up to `support` qubits that bonds hold together."""
    graph = graph_of(model)
    sets: set[tuple[int, ...]] = {(qubit,) for qubit in graph.in_use}
    words: list[Word] = []
    for size in range(1, support + 1):
        limits.require_at_most("learn.support", len(words) + len(sets) * 3**size, limits.LISTED_TERMS, " terms")
        words += [Word(qubits, "".join(each)) for qubits in sets for each in itertools.product("XYZ", repeat=size)]
        sets = {
            tuple(sorted({*old, new})) for old in sets for one in old for new in graph.strengths[one] if new not in old
        }
    return words


def algebra_chain(experiment: Experiment, basis_cell: int, least: int = 0) -> Chain:
    """Where the series of the steps are worked out. Only steps that are made from the model are known to repeat."""
    model = experiment.model
    if not experiment.rule.input_kind.is_made_from_the_model:
        return model.chain
    cell = math.lcm(model.unit_cell, basis_cell)
    reach = max((len(term.letters) for part in experiment.rule.generators(model) for term, _ in part), default=1)
    return chain_for_algebra(model.chain, cell, reach, least)


def with_commutators(
    basis: Basis, symmetry: Symmetry, experiment: Experiment, options: LearnOptions
) -> tuple[Basis, dict[str, Any]]:
    """The basis with what the steps generate, and the keys that record it if it has gained anything."""
    model, depth = experiment.model, _FOR_STEPS if options.per_step else _FOR_A_STATE
    steps, chain = distinct_steps(experiment, options.per_step), algebra_chain(experiment, symmetry.unit_cell)
    longest, before = longest_string(experiment), basis
    if symmetry == (model.sites, False) and model.boundary == "open":  # every term has its own place
        longest = model.chain.length
    generators = tuple(entry for part in experiment.rule.generators(model) for entry in part)
    basis = with_target(basis, model, symmetry, generators)
    if targets := [step_target(*step, chain) for step in steps if is_made_of_strings(step.actions)]:
        used = added([target.with_values(abs(target.values)) for target in targets], 1e-9 * model.energy_unit)
        basis = with_strings(basis, used, chain, symmetry, longest)
    basis = basis if len(basis) else short_strings(model, 1, False, symmetry)

    errors = [error for step in _sample(steps) if len(error := _error_of(step, model, chain, depth.left_out))]
    if errors:
        basis = with_error_terms(basis, errors, chain, longest, *depth)
    # A sparse basis needs no spare terms at the ends, as it has none in the bulk.
    requested = 0 if options.is_sparse and options.edge_support is None else options.edge_support
    support = (before if len(before) else basis).support
    edge_support, edges = edge_support_for(model.chain, support, basis.unit_cell, requested), []
    if errors and options.edge_support is None and _has_edges(model.chain, basis.unit_cell):
        edges = error_edges(basis, edge_terms(edge_support, basis.mirror), errors, chain, depth.left_out)
    if basis == before and not edges and not options.is_sparse:
        return basis, {}
    labels = [*basis.labels, *(edge.label for edge in edges)]
    return basis, {"terms": labels, "support": None, "gaps": False, "edge_support": edge_support}


def _sample(steps: Sequence[OneStep]) -> list[OneStep]:
    """The longest step, and some more from the first to the last."""
    spread = np.linspace(0, len(steps) - 1, _SAMPLED_STEPS).round().astype(int).tolist()
    return [steps[k] for k in sorted({int(np.argmax([step.tau for step in steps])), *spread})]


def _error_of(step: OneStep, model: Model, chain: Chain, accuracy: float) -> PauliVector:
    """That of a shorter step of the same kind, if this one's series is not known to about that accuracy."""
    # Gates that show no rotations are taken to err as the model's layers would.
    actions = step.actions if is_made_of_strings(step.actions) else trotter_step(model, step.tau, order=1)
    if model.is_on_a_graph:  # no fit will go beyond the series
        return tested_series(actions, step.tau, chain)[0].error
    for scale in 0.75 ** np.arange(40):
        series = step_series(actions, step.tau, chain, scale)
        if series.remainder <= 2 * accuracy:
            break
    return series.error


def longest_string(experiment: Experiment) -> int:
    """That the chain and the backend can hold."""
    chain, simulator = experiment.model.chain, experiment.simulator()
    for length in range(limits.STRING_LENGTH if chain.infinite else min(limits.STRING_LENGTH, chain.length), 1, -1):
        with contextlib.suppress(InputError):
            simulator.require_room(length)
            return length
    return 1


def _has_edges(chain: Chain, cell: int) -> bool:
    """A cell as long as the chain already gives every site its own terms."""
    return chain.boundary == "open" and cell < chain.length


def edge_support_for(chain: Chain, support: int, cell: int, requested: int | None) -> int:
    if requested is None:
        return min(DEFAULT_EDGE_SUPPORT, support, chain.length // 3) if _has_edges(chain, cell) else 0
    if requested and chain.boundary != "open":
        raise InputError("learn.edge_support: only an open chain has edges; leave it out or set it to 0")
    if 2 * requested > chain.length:
        raise InputError(f"learn.edge_support: two edges of {requested} sites overlap on {chain.length} sites")
    return requested
