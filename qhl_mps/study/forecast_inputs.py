"""From a circuit or a trajectory to the steps that are forecast, each with its target."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..circuits.rotations import totals
from ..common import limits
from ..common.errors import InputError, quietly, remark, warn
from ..forecasting.formula import TrotterCircuit, TrotterStep, are_close
from ..forecasting.settling import LARGEST_PATCH
from ..formats.states import read_state
from ..operators.actions import Action, Evolution, Gates, Layer, Rotation
from ..operators.chain import Chain
from ..operators.folding import words_of_model
from ..operators.model import Model
from ..operators.pauli import PauliSum, Word, word_on
from ..operators.states import GivenState, InitialState, ProductState, repeating_cell
from ..protocols.cut_circuit import PREPARED
from ..protocols.trajectory import Trajectory, record_of
from .circuit_reading import WholeCircuit, read_whole_circuit
from .forecast_result import ForecastSubject

Target = Mapping[Word, float]
Timed = tuple[Sequence[Rotation], float]  # a step's rotations and its duration

FILE_ROUNDING = 1e-3  # of the largest coupling
_ARITHMETIC = 1e-13
OFF_THE_MODEL = 0.05  # a tuned formula may differ from its model by less
_OWN_TARGETS = "The target changes in time, so each step is judged against the sum of its own rotations."
_ONE_TARGET = (
    "The steps differ, and all are judged against the model. For a ramp or a drive, leave the model out: each step is "
    "then judged against the sum of its own rotations."
)


def subject_of_circuit(source: Any, time: float, steps: int | None, model: Any, state: Any) -> ForecastSubject:
    with quietly():  # doubts are an error here
        found = read_whole_circuit(source, time, steps, model, state)
    return subject_of_reading(found, has_model=model is not None)


def subject_of_reading(found: WholeCircuit, has_model: bool) -> ForecastSubject:
    assert found.rule.cut is not None
    decomposition, taus = found.rule.cut.decomposition, found.rule.cut.taus
    read = decomposition.steps
    if not decomposition.is_proved or any(step.rotations is None for step in read):
        raise _unproved(found.name, decomposition.doubts, has_model)
    remark("\n".join(found.lines))

    # The reading may have put the qubits in the order of a chain. A forecast has them in the user's order.
    qubits = list(found.rule.qubits or range(found.model.chain.length))
    places = np.argsort(np.argsort(qubits)).tolist()
    moved = functools.cache(lambda word: word_on((places[site] for site in word.sites), word.letters))
    rotations = {
        step: [Rotation(moved(word.acting()), angle) for word, angle in step.rotations or ()] for step in set(read)
    }
    timed = [(rotations[step], tau) for step, tau in zip(read, taus, strict=True)]
    target = {moved(word): c for word, c in words_of_model(found.model).items()} if has_model else None
    # An entangling preparation may still leave a product. On a large lattice, no backend could find that out.
    is_out_of_reach = isinstance(found.state, GivenState) and found.state.settings == PREPARED and not found.is_chain
    if start := None if is_out_of_reach and len(qubits) > limits.EXACT_SITES else _as_product(found.state):
        start = ProductState(start.on(len(qubits))[np.argsort(qubits)], {})

    circuit = TrotterCircuit(_steps(timed, target), len(qubits), start)
    notes = list(decomposition.notes)
    if target is not None:
        _warn_if_off_the_model(circuit, found.name)
    if _target_changes(timed):
        notes.append(_OWN_TARGETS if target is None else _ONE_TARGET)
    return ForecastSubject(circuit, found.name, sorted(qubits), notes)


def _unproved(name: str, doubts: Sequence[str], has_model: bool) -> InputError:
    reason = "; and ".join(doubts) or "its gates were not found to be a prepared state and steps of rotations"
    remedy = "" if has_model else "Give the target with model= or --model, and its time with time= or --time. "
    return InputError(
        f"cannot forecast {name}, since its reading is not proved: {reason}. {remedy}The number of steps, with steps= "
        "or --steps, barriers around the steps, or the circuit from before it was compiled, can settle it"
    )


def _warn_if_off_the_model(circuit: TrotterCircuit, name: str) -> None:
    turned, meant = circuit.total_angles()
    if are_close(turned, meant, OFF_THE_MODEL):
        return
    advice = "All of the difference counts as error; check the model and the time"
    factor = math.hypot(*turned.values()) / (math.hypot(*meant.values()) or math.inf)
    if factor and are_close(turned, {word: factor * angle for word, angle in meant.items()}, OFF_THE_MODEL):
        advice = f"They would at a time of {factor * circuit.times[-1]:.6g}; give that with time= or --time"
    warn(f"the rotations of {name} do not add up to the model at a time of {circuit.times[-1]:.6g}. {advice}")


def subject_of_trajectory(trajectory: Trajectory, state: Any, **unwanted: Any) -> ForecastSubject:
    for name, value in unwanted.items():
        if value is not None:
            raise InputError(f"{name}: a trajectory has its own, so leave it out")
    record, model = record_of(trajectory), trajectory.model
    taken = record.steps[1:]
    if not taken:
        raise InputError("the trajectory has no steps to forecast")
    start = record.experiment.state if state is None else read_state(state, model.chain)
    chain, cell = _finite_stretch(model, start, record.experiment.rule.generators(model))
    name, qubits = f"{record.experiment.rule.settings()['kind']} protocol", range(len(cell) if cell else chain.length)

    is_one_exponential = (len(step.actions) == 1 and isinstance(step.actions[0], Evolution | Layer) for step in taken)
    if all(is_one_exponential) and any(isinstance(step.actions[0], Evolution) for step in taken):  # so it has no gates
        circuit = TrotterCircuit(
            [TrotterStep([], {}, step.tau) for step in taken], chain.length, _as_product(start), cell
        )
        return ForecastSubject(circuit, name, qubits, ["Each step is the exact evolution under its own Hamiltonian."])

    distinct = {actions: _rotations(actions, chain) for actions in {tuple(step.actions) for step in taken}}
    timed = [(distinct[tuple(step.actions)], step.tau) for step in taken]
    is_ramp = _target_changes(timed)
    # Layers say exactly what they stand for. Equal circuits may have been tuned, or may be wrong.
    is_for_the_model = isinstance(taken[0].actions[0], Gates) and not is_ramp
    steps = _steps(timed, _placed(model.terms, chain) if is_for_the_model else None)
    circuit = TrotterCircuit(steps, chain.length, _as_product(start), cell)
    if is_for_the_model:
        _warn_if_off_the_model(circuit, "the circuits")
    return ForecastSubject(circuit, name, qubits, [_OWN_TARGETS] * is_ramp)


def _finite_stretch(model: Model, start: InitialState, sums: Sequence[PauliSum]) -> tuple[Chain, range | None]:
    """Of an infinite chain: one cell, and on either side as much as a patch can reach."""
    if not model.chain.infinite:
        return model.chain, None
    cell = repeating_cell(model, start)
    reach = max((len(term.letters) - 1 for terms in (model.terms, *sums) for term, _ in terms), default=0)
    margin = cell * math.ceil(LARGEST_PATCH * reach / cell)
    return Chain(2 * margin + cell, "open"), range(margin, margin + cell)


def _placed(terms: PauliSum, chain: Chain) -> dict[Word, float]:
    return totals(Rotation(word.acting(), coupling) for term, coupling in terms for word in chain.place(term))


def _rotations(actions: Sequence[Action], chain: Chain) -> list[Rotation]:
    rotations = []
    for action in actions:
        if isinstance(action, Layer):
            rotations += [Rotation(word, c * action.duration) for word, c in _placed(action.terms, chain).items()]
        elif isinstance(action, Gates) and action.rotations is not None:
            rotations += [Rotation(word.acting(), angle) for word, angle in action.rotations]
        else:
            raise InputError(
                "cannot forecast this trajectory, since its steps are not known as rotations about Pauli strings. "
                "Give the whole circuit to forecast, with model= and time="
            )
    return rotations


def _own_target(rotations: Sequence[Rotation], duration: float) -> Target:
    return {word: angle / duration for word, angle in totals(rotations).items()}


def _target_changes(timed: Sequence[Timed]) -> bool:
    first, *others = (_own_target(*step) for step in {(id(step[0]), step[1]): step for step in timed}.values())
    return not all(are_close(first, other, FILE_ROUNDING) for other in others)


def _steps(timed: Sequence[Timed], model: Target | None) -> list[TrotterStep]:
    """Without a model, each step has its own target. What is equal becomes one and the same object."""
    distinct: dict[tuple[int, float], TrotterStep] = {}
    target = model
    for rotations, duration in timed:
        if (id(rotations), duration) in distinct:
            continue
        if model is None:
            own = _own_target(rotations, duration)
            target = target if target is not None and are_close(own, target, _ARITHMETIC) else own
        assert target is not None
        distinct[id(rotations), duration] = TrotterStep(rotations, target, duration)
    return [distinct[id(rotations), duration] for rotations, duration in timed]


def _as_product(state: InitialState) -> ProductState | None:
    """Also for a product that is written as a vector, or as an MPS with bonds of 1."""
    if isinstance(state, ProductState):
        return state
    if state.vector is not None:
        # In a product, the amplitudes that differ from the largest in one qubit are that qubit's ket.
        largest, bits = int(abs(state.vector).argmax()), 1 << np.arange(len(state.vector).bit_length() - 1)[::-1]
        kets = np.column_stack([state.vector[largest & ~bits], state.vector[largest | bits]])
    elif all(tensor.size == 2 for tensor in state.tensors):
        kets = np.array([tensor.ravel() for tensor in state.tensors])[np.argsort(state.site_at)]
    else:
        return None
    kets = kets / np.linalg.norm(kets, axis=1, keepdims=True)
    overlap = state.vector
    if overlap is not None:
        for ket in kets:
            overlap = ket.conj() @ overlap.reshape(2, -1)
    return ProductState(kets, {}) if overlap is None or abs(overlap.item()) > 1 - 1e-10 else None
