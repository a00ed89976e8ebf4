"""The library's form of `qhl-mps forecast`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..common.errors import warn
from ..common.progress import progress_bar
from ..forecasting.cutting import CircuitArrays
from ..forecasting.patch_sum import qubit_weights
from ..forecasting.settling import SECONDS, settled_losses
from ..protocols.trajectory import Trajectory
from ..results.forecast_summary import forecast_faults
from .forecast_inputs import subject_of_circuit, subject_of_trajectory
from .forecast_result import Forecast, ForecastSubject, ForecastWishes, forecast_of
from .learn_circuit import model_and_state_in_a_command


def forecast(
    circuit: Any,
    *,
    time: float | None = None,
    steps: int | None = None,
    model: Any = None,
    state: Any = None,
    seconds: float = SECONDS,
    progress: bool = True,
) -> Forecast:
    """How wrong a Trotter circuit's state is after each step, at any number of qubits and on any coupling graph.

    The infidelity to the target's exact evolution is summed over small patches, which grow until the answer settles.
    An `AccuracyWarning` says if it has not, or if the circuit has left its target altogether.

    Args:
        circuit: Whatever `learn_circuit` reads; or a `Trajectory`, which knows its own time, steps and model.
        time: The time that the whole circuit stands for, by default 1.
        steps: The number of steps to cut it into. By default, as many as it has.
        model: The target of every step. By default each step's target is the sum of its own rotations.
        state: The state to start from, in place of the one that the circuit prepares.
        seconds: Larger patches are not begun if they would end after this time. The three smallest sizes always run.
        progress: Show a bar during long work, in a terminal or a notebook.

    Examples:
        >>> trajectory = qhl.evolve(qhl.ising("inf"), qhl.tilted(1.0), qhl.Fixed(0.1), steps=5)
        >>> print(f"{qhl.forecast(trajectory)['loss'].values[-1]:.0e}")
        4e-05
    """
    seconds = ForecastWishes(seconds=seconds).seconds
    if isinstance(circuit, Trajectory):
        subject = subject_of_trajectory(circuit, state, time=time, steps=steps, model=model)
    else:
        subject = subject_of_circuit(circuit, 1.0 if time is None else time, steps, model, state)
    outlook = forecast_subject(subject, seconds, progress)
    for fault in forecast_faults(outlook.dataset):
        warn(fault)
    return outlook


def forecast_subject(subject: ForecastSubject, seconds: float, progress: bool) -> Forecast:
    """For a circuit that has been read."""
    arrays = CircuitArrays(subject.circuit)
    with progress_bar(progress) as show:
        losses = settled_losses(arrays, range(1, len(arrays.entries) + 1), seconds, show)
        weights = qubit_weights(arrays, lambda share: show(share, "each qubit's share"))
    return forecast_of(subject, arrays.graph, losses, weights, seconds)


def forecast_from_command(
    file: Path,
    time: float,
    steps: int | None,
    model_file: Path | None,
    overrides: Mapping[str, Any],
    seconds: float | None,
) -> Forecast:
    given = model_and_state_in_a_command(model_file, overrides, "a forecast")
    return forecast(file, time=time, steps=steps, seconds=SECONDS if seconds is None else seconds, **given)


def answers(outlook: Forecast, infidelity: float | None, gate_error: float | None) -> Iterator[str]:
    """To --infidelity and --gate-error, each as soon as it is known."""

    def in_words(steps: int) -> str:
        gates = outlook.formula.in_equal_steps(steps).two_qubit_gates()
        return f"{steps} equal step{'s' * (steps > 1)}, with {gates:,} two-qubit gates"

    if infidelity is not None:
        kind = "An average" if outlook.formula.start is None else "An"
        yield f"{kind} infidelity of {infidelity:g} takes {in_words(outlook.steps_for(infidelity))}."
    if gate_error is not None:
        best = in_words(outlook.best_steps(gate_error))
        yield f"At an error of {gate_error:g} in each two-qubit gate, the best is {best}."
