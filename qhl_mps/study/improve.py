"""The library's form of `qhl-mps improve`."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..common.errors import InputError, quietly, warn
from ..common.progress import Show, progress_bar
from ..forecasting.cutting import CircuitArrays
from ..forecasting.patch_loss import AVERAGE, OWN_START
from ..forecasting.patch_sum import qubit_weights
from ..forecasting.settling import SECONDS
from ..improving.goals import Improver, Tuned
from ..improving.judging import Judged, judged
from ..results.forecast_summary import forecast_faults
from ..results.forecast_variables import WHOLE
from .circuit_reading import read_whole_circuit
from .forecast_inputs import subject_of_reading
from .forecast_result import Forecast, ForecastSubject, forecast_of, require_goals
from .improve_inputs import Setting, require_one_target
from .improve_result import Improvement
from .learn_circuit import model_and_state_in_a_command

_LEAST_INFIDELITY = 1e-12
_HANDED_BACK = "Your circuit is handed back UNCHANGED"
_ONLY_AT_THE_END = "The new circuit is right at its end, and not at the times between."
_LEFT = "Your circuit has LEFT ITS TARGET. Its large steps may be meant, as in a Floquet circuit; if so, keep it."
_WORSE_START = "From your own start the new circuit does WORSE than yours, though it was tuned for all states."


def improve(
    circuit: Any,
    *,
    time: float = 1.0,
    steps: int | None = None,
    model: Any = None,
    state: Any = None,
    infidelity: float | None = None,
    progress: bool = True,
) -> Improvement:
    """A circuit of the same gates with a smaller Trotter error, at any number of qubits and on any coupling graph.

    Published splittings and the circuit's own steps are tuned on small patches, for all states. A forecast on larger
    patches then judges the best. If it shows no gain, the circuit comes back unchanged, with an `AccuracyWarning`.

    Args:
        circuit: Whatever `learn_circuit` reads. All its steps must stand for one Hamiltonian.
        time: The time that the whole circuit stands for.
        steps: The number of steps to cut it into. By default, as many as it has.
        model: The target. By default it is the sum of the circuit's own rotations.
        state: The start from which both circuits are forecast, in place of the prepared one. The preparation stays.
        infidelity: Find the fewest two-qubit gates that reach this, on average and from the start. By default, find
            the smallest error for no more gates, and no more depth, than the circuit has.
        progress: Show a bar during long work, in a terminal or a notebook.

    Examples:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> for step in range(4):
        ...     _ = circuit.rzz(0.2, [0, 1], [1, 2]), circuit.rx(0.3, [0, 1, 2])
        >>> better = qhl.improve(circuit, time=0.4)
        >>> bool(better.after["average_loss"][-1] < better.before["average_loss"][-1] / 100)
        True
    """
    require_goals(infidelity, None)
    if infidelity is not None and infidelity < _LEAST_INFIDELITY:
        raise InputError(
            f"infidelity: {infidelity:g} cannot be checked; rounding sets a limit of {_LEAST_INFIDELITY:g}"
        )
    with quietly():  # doubts are an error here
        found = read_whole_circuit(circuit, time, steps, model, state)
    subject = subject_of_reading(found, has_model=model is not None)
    require_one_target(subject.circuit, subject.name)
    setting = Setting(circuit, found, subject)

    with progress_bar(progress) as show:
        before = judged(CircuitArrays(subject.circuit), lambda share, text: show(share, f"your circuit, on {text}"))
        improver = Improver(subject.circuit, setting.written, show)
        tuned = improver.least_error(setting.is_shallow) if infidelity is None else improver.fewest_gates(infidelity)
        return _improvement(subject, setting, before, tuned, infidelity, show)


def _improvement(
    subject: ForecastSubject, setting: Setting, before: Judged, tuned: Tuned | None, goal: float | None, show: Show
) -> Improvement:
    old = _outlook(subject, before, show)
    cautions = [_LEFT] if before.losses.has_left[-1, AVERAGE] else []
    if reason := _why_not(before, tuned, goal):
        cautions.insert(0, f"{_HANDED_BACK}: {reason}.")
        better = Improvement(setting.own_circuit(), old, old, (setting.depth, setting.depth), cautions)
    else:
        assert tuned is not None
        after = tuned.verdict
        new = _outlook(subject._replace(name=f"{subject.name}, improved", notes=[_ONLY_AT_THE_END]), after, show)
        if goal is None and after.losses.loss[-1, OWN_START] > before.losses.loss[-1, OWN_START]:
            cautions.append(_WORSE_START)
        cautions += forecast_faults(new.dataset)
        rotations = after.circuit.steps[0].rotations
        depths = setting.depth, setting.depth_with(word.sites for word, _ in rotations)
        remarks = [*_gain_in_words(before, tuned, goal), *cautions]
        better = Improvement(setting.circuit_with(rotations), old, new, depths, remarks)
    for caution in cautions:
        warn(caution)
    return better


def _outlook(subject: ForecastSubject, verdict: Judged, show: Show) -> Forecast:
    weights = qubit_weights(verdict.arrays, lambda share: show(share, "each qubit's share"))
    return forecast_of(
        subject._replace(circuit=verdict.circuit), verdict.arrays.graph, verdict.losses, weights, SECONDS
    )


def _why_not(before: Judged, tuned: Tuned | None, goal: float | None) -> str | None:
    """The reason to keep the user's circuit, if there is one."""
    if tuned is None:
        return (
            "its rotations all commute" if before.least() <= 0 else "no other circuit fits within its gates and depth"
        )
    after = tuned.verdict
    if goal is not None:
        is_as_cheap = before.circuit.two_qubit_gates() <= after.circuit.two_qubit_gates()
        is_enough = before.worst_loss() <= -math.log1p(-goal)
        return f"it reaches {goal:g}, and nothing was found that does so with fewer gates" * (is_as_cheap and is_enough)
    if after.losses.has_left[-1, AVERAGE]:
        return "with so few gates, even the best tuned circuit leaves the target"
    return None if after.is_better_than(before) else "no gain was found that is beyond the forecasts' own error"


def _gain_in_words(before: Judged, tuned: Tuned, goal: float | None) -> Iterator[str]:
    after = tuned.verdict
    old, new = before.losses.loss[-1, AVERAGE], after.losses.loss[-1, AVERAGE]
    if goal is not None:
        yield f"An infidelity of {goal:g} takes {after.circuit.two_qubit_gates():,} two-qubit gates."
    else:
        is_resolved = new > after.losses.error[-1, AVERAGE] and old > 0
        gain, bound = (old / new, "") if is_resolved else (before.least() / after.most(), "at least ")
        yield f"On average over all states, -ln F falls by a factor of {bound}{gain:,.{int(gain < 100)}f}."
    check = "the whole circuit" if after.losses.ending == WHOLE else f"patches of {after.losses.patch_size} qubits"
    yield f"The angles were tuned from {tuned.start}, and checked with new states on {check}."
    step = after.circuit.steps[0]
    runs_backwards = any(angle * step.target[word] < 0 for word, angle in step.rotations)
    yield _ONLY_AT_THE_END + " Some of its angles are negative: they run against their couplings." * runs_backwards


def improve_from_command(
    file: Path,
    time: float,
    steps: int | None,
    model_file: Path | None,
    overrides: Mapping[str, Any],
    infidelity: float | None,
) -> Improvement:
    given = model_and_state_in_a_command(model_file, overrides, "improve")
    return improve(file, time=time, steps=steps, infidelity=infidelity, **given)
