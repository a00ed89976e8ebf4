"""From a circuit alone to a problem: the state, the target, the steps, a basis and a backend."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from .. import limits
from ..backends.exact.simulator import Exact
from ..backends.interface import Backend
from ..backends.tensor.options import MPS
from ..errors import InputError, warn
from ..formats.circuits import Circuit, load_circuit
from ..formats.operators import describe_layers, model_from_openfermion
from ..formats.states import read_state
from ..learning.problem import LearnOptions, Problem
from ..operators.basis import Basis, BasisOptions
from ..operators.chain import Symmetry
from ..operators.coupling_graph import bonds_of, chain_order, is_chain
from ..operators.error_terms import circuit_basis, short_strings
from ..operators.folding import model_from_words
from ..operators.model import Model
from ..operators.reading import Reading
from ..operators.states import GivenState, InitialState, ProductState
from ..options import Duration, Integer, Options, round_off
from ..protocols.cut_circuit import CutCircuit, product_state, reading_of
from ..protocols.experiment import Experiment, Stop

_ALWAYS_EXACT = 14  # sites
_SHORT_CHAIN = 6  # sites, on which a state has too few amplitudes to settle many terms
_LONG_CHAIN = 100  # sites
_NOISE_OVER_CUTOFF = 50  # an exactly simulated circuit is left with a loss of about 20 times the cutoff


class _Overrides(Options):
    section: ClassVar[str] = "circuit"
    time: Duration
    steps: Annotated[Integer, Field(ge=1, le=limits.STEPS)] | None


def pose_circuit(
    source: Any,
    *,
    time: float = 1.0,
    steps: int | None = None,
    model: Model | str | os.PathLike[str] | None = None,
    state: Any = None,
    backend: Backend | None = None,
    learn: Mapping[str, Any] | None = None,
) -> tuple[Problem, list[str]]:
    """The problem that `learn_circuit` solves, and lines that say what was found. `learn` holds keys of [learn]."""
    given = _Overrides(time=time, steps=steps)
    options = LearnOptions(**(learn or {}))
    if backend is not None and not isinstance(backend, Backend):
        raise InputError(f"backend must be a Backend, not {backend!r:.60}")
    circuit = load_circuit(source)
    if model is None:
        qubits, reading, target = _find_model(circuit, given.time)
    else:
        target = _given_model(model, circuit)
        qubits = circuit.qubits_for(target.chain.length)
        reading = reading_of(circuit, qubits)
    rule = CutCircuit.of(circuit, qubits, reading, given.time, given.steps)
    start = rule.prepared_state() if state is None else state_along_chain(state, qubits, target)
    symmetry = rule.symmetry(target)
    if symmetry.unit_cell > 1 and 2 * symmetry.unit_cell > len(qubits):  # so it repeats only by chance
        symmetry = Symmetry(len(qubits), symmetry.mirror)
    basis = _basis(options, target, reading, rule.step_count(), symmetry)
    if backend is None:
        backend = _backend(circuit, target, reading, start, basis, given.time)
    chosen = options.model_dump(include=options.model_fields_set - set(BasisOptions.model_fields))
    experiment = Experiment(target, start, rule, Stop(), backend)
    problem = Problem.pose(experiment, LearnOptions(**(_learn_defaults(target, basis, backend) | chosen)), basis)
    if reading.doubt:
        warn(f"{circuit.name} may have been misread: {reading.doubt}. Check the state and the target that were found")
    lines = [f"{circuit.name}: {circuit.width} qubits, {len(circuit.gates)} gates.", *circuit.notes, *reading.notes]
    if rule.qubits:
        idle = f" ({circuit.width - len(qubits)} idle qubits left out)" if circuit.width > len(qubits) else ""
        lines.append(f"Qubits along the chain: {_listed(qubits)}{idle}. The labels here count sites along it.")
    lines += [_state_line(start, found=state is None), *_target_lines(target, found=model is None)]
    return problem, lines + _plan_lines(problem, rule, symmetry)


def _find_model(circuit: Circuit, time: float) -> tuple[list[int], Reading, Model]:
    qubits = circuit.used_qubits
    reading = reading_of(circuit, qubits)
    order = chain_order(bonds_of(reading.angles), len(qubits))
    if order != sorted(order):
        qubits = [qubits[place] for place in order]
        reading = reading_of(circuit, qubits)
    if not reading.angles:
        raise InputError(
            f"cannot read a target Hamiltonian from {circuit.name}: its gates do not amount to a prepared state and "
            "rotations about short Pauli strings. Give the target with --model, or model= in Python"
        )
    if any(word.sites[-1] - word.sites[0] >= limits.STRING_LENGTH for word in reading.angles):
        _require_chain(circuit, reading, len(qubits))
    couplings = {word: round_off(angle / time) for word, angle in reading.angles.items()}
    return qubits, reading, model_from_words([couplings], len(qubits), None, split=True)


def _given_model(model: Any, circuit: Circuit) -> Model:
    if isinstance(model, str | os.PathLike):
        model = model_from_openfermion(Path(model))
    if not isinstance(model, Model):
        raise InputError(f"model must be a Model or the path of an OpenFermion text file, not {model!r:.60}")
    if model.sites == "inf":
        raise InputError(f'model: {circuit.name} acts on a finite chain, not on sites = "inf"')
    return model


def state_along_chain(state: Any, qubits: list[int], model: Model) -> InitialState:
    """The user numbers a state by the qubits in use, in ascending order."""
    start = read_state(state, model.chain)
    ranks = np.argsort(np.argsort(qubits))
    if qubits == sorted(qubits) or (isinstance(start, ProductState) and len(start.kets) == 1):
        return start
    if isinstance(start, ProductState):
        return product_state(start.on(len(qubits))[ranks], {"sha256": start.sha256})
    if start.vector is None:
        raise InputError("state: an MPS cannot follow qubits that are put in another order; give a vector or a pattern")
    return GivenState(vector=start.vector.reshape((2,) * len(qubits)).transpose(ranks).ravel())


def _basis(options: LearnOptions, model: Model, reading: Reading, steps: int, symmetry: Symmetry) -> Basis:
    cell = options.unit_cell or symmetry.unit_cell
    mirror = symmetry.mirror and model.chain.length % cell == 0 if options.mirror is None else options.mirror
    if options.terms is not None:
        return options.build(Symmetry(cell, mirror))
    # An explicit support takes the place of the expected errors.
    step = {} if options.support else {word: angle / steps for word, angle in reading.angles.items()}
    return circuit_basis(model, short_strings(options.support, options.gaps), step, Symmetry(cell, mirror))


def _learn_defaults(model: Model, basis: Basis, backend: Backend) -> dict[str, Any]:
    sites = model.chain.length
    return {
        # A fine circuit is within the usual target before any fit. But below its own noise, an MPS cannot go.
        "loss_target": round_off(_NOISE_OVER_CUTOFF * getattr(backend, "cutoff", 0.0)),
        # On one state, the errors can be put down to the wrong terms. Each further state costs as much as the first.
        "states": 8 if sites <= _SHORT_CHAIN else 1 if sites > _LONG_CHAIN else 4 if isinstance(backend, Exact) else 3,
        # A coefficient acts once in each cell, and must not be held more firmly for that.
        "penalty": round_off(LearnOptions().penalty / basis.unit_cell),
    }


def _require_chain(circuit: Circuit, reading: Reading, sites: int) -> None:
    if not is_chain(bonds_of(reading.angles), sites):
        raise InputError(
            f"the couplings of {circuit.name} do not form a chain in any order that was tried, so an MPS would need "
            f"a very large bond, and its {sites} qubits are more than the {limits.EXACT_SITES} of the exact backend"
        )


def _backend(
    circuit: Circuit, model: Model, reading: Reading, state: InitialState, basis: Basis, time: float
) -> Backend:
    sites = model.chain.length
    if sites > limits.EXACT_SITES:
        _require_chain(circuit, reading, sites)
        return MPS()
    if sites <= _ALWAYS_EXACT or not is_chain(bonds_of(reading.angles), sites):
        return Exact()
    return min((Exact(), MPS()), key=lambda backend: backend.cost(model, state, basis, time).seconds)


def _listed(items: list[Any], most: int = 24) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most} more" if len(items) > most else "")


def _state_line(state: InitialState, found: bool) -> str:
    if isinstance(state, ProductState):
        text = state.settings.get("pattern")
        kind = f"the pattern {text[:60]}{'...' * (len(text) > 60)}" if text else "a product state"
    else:
        kind = "an entangled state" if found else "a vector or MPS"
    return f"State: {kind}, " + ("as the circuit prepares it." if found else "as given, in place of any preparation.")


def _target_lines(model: Model, found: bool) -> list[str]:
    couplings: dict[str, list[float]] = {}
    for term, value in model.terms:
        couplings.setdefault(term.letters, []).append(value)
    ranges = [
        f"{letters} {min(values):.4g}" + (f" to {max(values):.4g}" if max(values) > min(values) else "")
        for letters, values in couplings.items()
    ]
    shape = "a ring" if model.chain.periodic else "an open chain"
    line = f"Target, {'from the gates' if found else 'as given'}: {_listed(ranges, 12)}; on {shape} of {model.sites}."
    return [line] if found else [line, *describe_layers(model)]


def _plan_lines(problem: Problem, rule: CutCircuit, symmetry: Symmetry) -> list[str]:
    cell, count = symmetry.unit_cell, rule.step_count()
    repeats = "no unit cell" if cell == problem.experiment.model.sites else f"a unit cell of {cell}"
    return [
        f"Symmetry of the gates: {repeats}, {'and a' if symmetry.mirror else 'no'} mirror.",
        f"Steps: {count}, to the time {rule.time:g}. The couplings scale as 1 / time.",
        f"Basis: {len(problem.basis)} terms on up to {problem.basis.support} sites. "
        f"States fitted: {problem.options.states}. Backend: {problem.experiment.backend.kind}.",
    ]
