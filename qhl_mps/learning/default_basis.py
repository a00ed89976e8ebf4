"""The basis, as far as the user has left it to the package."""

from dataclasses import replace
from typing import Any

from ..common.errors import warn
from ..operators.basis import DEFAULT_SUPPORT, Basis, all_strings
from ..operators.chain import Symmetry
from ..operators.model import Model
from ..operators.states import reads_the_same_backwards
from ..protocols.experiment import Experiment
from ..protocols.rule import StepRule
from .error_basis import short_strings, with_commutators, with_target
from .options import LearnOptions, expects_the_error

Chosen = tuple[Basis, dict[str, Any]]  # a basis, and the keys that say so in the stored run file

_LONGEST_USUAL_CELL = 4
_MOST_DEFAULT_TERMS = 20_000
_SHORT_STRINGS = 2  # sites: the default support for counts, and for a circuit that comes alone


def basis_for(experiment: Experiment, options: LearnOptions, gate_symmetry: Symmetry | None) -> Chosen:
    model, kind = experiment.model, experiment.rule.input_kind
    if gate_symmetry is not None:
        basis, keys = _from_the_gates(experiment, options, gate_symmetry)
    elif model.is_on_a_graph and kind.holds_states and (options.support or expects_the_error(experiment, options)):
        basis, keys = _from_the_gates(experiment, options, Symmetry(model.unit_cell, mirror=False))
    else:
        basis, keys = (_from_the_model if kind.holds_states else _for_counts)(experiment, options)
    if model.is_on_a_graph and not (options.terms or basis.mirror) and basis.unit_cell == model.sites:
        basis = replace(basis, on_qubits=True)
        keys |= {"terms": basis.labels} if "terms" in keys else {}
    return basis, keys


def _from_the_model(experiment: Experiment, options: LearnOptions) -> Chosen:
    """All strings up to the support, and the longer ones of the Trotter error."""
    model, symmetry = experiment.model, _symmetry_of_steps(experiment, options)
    if options.terms:
        return options.build(symmetry), {}
    if options.is_sparse:
        return _sparse(experiment, options, symmetry)
    options, symmetry = _affordable(options, model, symmetry)
    basis = options.build_for(model, symmetry)
    basis = with_target(basis, model, Symmetry(basis.unit_cell, basis.mirror))
    keys: dict[str, Any] = {}
    if expects_the_error(experiment, options) and options.support is None:
        basis, keys = with_commutators(basis, Symmetry(basis.unit_cell, basis.mirror), experiment, options)
    return basis, {"support": options.support or DEFAULT_SUPPORT} | keys


def _from_the_gates(experiment: Experiment, options: LearnOptions, of_gates: Symmetry) -> Chosen:
    """Short strings, and the Trotter error's."""
    model, cell = experiment.model, options.unit_cell or of_gates.unit_cell
    is_mirrored = of_gates.mirror and model.chain.length % cell == 0
    symmetry = Symmetry(cell, is_mirrored if options.mirror is None else options.mirror)
    if options.terms:
        return options.build(symmetry), {}
    if options.is_sparse:
        return _sparse(experiment, options, symmetry)
    basis = short_strings(model, options.fixed_support or _SHORT_STRINGS, options.gaps, symmetry)
    keys: dict[str, Any] = {}
    if options.support is None:  # an explicit support takes the place of the expected errors
        basis, keys = with_commutators(basis, symmetry, experiment, options)
    # A run file would read a support in another way, so the terms are listed.
    return basis, {"terms": basis.labels, "support": None, "gaps": False} | keys


def _sparse(experiment: Experiment, options: LearnOptions, symmetry: Symmetry) -> Chosen:
    """The target's terms, and those of the Trotter error where the steps are known."""
    if expects_the_error(experiment, options):
        return with_commutators(Basis((), symmetry.mirror), symmetry, experiment, options)
    if options.mirror is None and not experiment.rule.input_kind.can_be_replayed:
        symmetry = symmetry._replace(mirror=False)  # a term that no one expects may have no mirror image
    basis = short_strings(experiment.model, 0 if experiment.model.terms else 1, False, symmetry)
    return basis, {"terms": basis.labels, "support": None, "edge_support": options.edge_support or 0}


def _for_counts(experiment: Experiment, options: LearnOptions) -> Chosen:
    if options.terms or options.support:
        return _untied(experiment, options)
    basis, keys = _untied(experiment, options.model_copy(update={"support": _SHORT_STRINGS}))
    is_listed = basis.support > _SHORT_STRINGS and not options.gaps  # as in the stored runs that may be resumed
    return basis, {"terms": basis.labels} if is_listed else keys


def _untied(experiment: Experiment, options: LearnOptions) -> Chosen:
    """A device has no mirror symmetry unless the user says so, whatever the nominal model has."""
    if options.mirror is not None or options.finds_terms:
        return _from_the_model(experiment, options)
    untied, keys = _from_the_model(experiment, options.model_copy(update={"mirror": False}))
    # Where a mirror would tie nothing, the model still decides, as it did in the stored runs that may be resumed.
    is_moot = untied.ties_nothing and not options.edge_support
    return _from_the_model(experiment, options) if is_moot else (untied, keys)


def _symmetry_of_steps(experiment: Experiment, options: LearnOptions) -> Symmetry:
    """With a cell the reflection also swaps sublattices, so there the fitted state must have it too."""
    model = experiment.model
    cell, mirror = experiment.rule.symmetry(model)
    if options.terms:  # the user's labels refer to the model's cell
        cell, mirror = StepRule.symmetry(experiment.rule, model)
    cell = options.unit_cell or cell
    if cell > 1:
        is_tiled = model.chain.length % cell == 0
        mirror = (
            mirror and is_tiled and not options.per_step and reads_the_same_backwards(experiment.state, model.chain)
        )
    return Symmetry(cell, mirror if options.mirror is None else options.mirror)


def _affordable(options: LearnOptions, model: Model, symmetry: Symmetry) -> tuple[LearnOptions, Symmetry]:
    """Gates that do not repeat need their own terms on every site. There is room for only short ones."""
    cell = symmetry.unit_cell
    if options.unit_cell or cell <= max(model.unit_cell, _LONGEST_USUAL_CELL):
        return options, symmetry
    if options.support is None:
        longest = max((len(term.letters) for term, _ in model.terms), default=1)
        options = options.model_copy(update={"support": min(max(longest, 2), DEFAULT_SUPPORT)})
    if cell * sum(1 for _ in all_strings(options.fixed_support or 1, options.gaps)) <= _MOST_DEFAULT_TERMS:
        return options, symmetry
    warn(
        f"the gates repeat only after {cell} sites, which at this support needs too many terms. The basis keeps the "
        f"model's cell, so H_eff is a mean along the chain; lower learn.support, or set learn.unit_cell = {cell}"
    )
    return options, Symmetry(model.unit_cell, mirror=False)
