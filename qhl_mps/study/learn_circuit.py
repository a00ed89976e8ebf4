"""The library's form of `qhl-mps learn`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..backends.interface import Backend
from ..errors import InputError, remark
from ..learning.problem import LearnOptions
from ..operators.model import Model
from ..results.result import Result
from .from_circuit import pose_circuit
from .resources import require_memory
from .runner import compute, execute


def learn_circuit(
    circuit: Any,
    *,
    time: float = 1.0,
    steps: int | None = None,
    model: Model | str | os.PathLike[str] | None = None,
    state: Any = None,
    backend: Backend | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    support: int | None = None,
    terms: Sequence[str] | None = None,
    gaps: bool | None = None,
    mirror: bool | None = None,
    edge_support: int | None = None,
    at: Sequence[int] | None = None,
    optimizer: str | None = None,
    penalty: float | None = None,
    loss_target: float | None = None,
    tolerance: float | None = None,
    max_evaluations: int | None = None,
) -> Result:
    """Learn the Hamiltonian that a circuit simulates, from the circuit alone.

    The prepared state, the target Hamiltonian, the chain and the steps are read from the gates, and printed on
    standard error. H_eff is then fitted after each step.

    Args:
        circuit: The path of an OpenQASM 2 or 3 file, or a Qiskit `QuantumCircuit`.
        time: The time that the whole circuit stands for. Coefficients come in its inverse unit.
        steps: The number of steps to cut it into. By default, as many equal ones as it has.
        model: The target, as a model or the path of an OpenFermion text file. By default, the sum of the rotations.
        state: The state to start from, in place of the one that the circuit prepares.
        backend: By default `Exact()` where that is the quicker, and otherwise `MPS()`.
        output: A .nc file, which is saved after every fit.
        resume: Continue the run in `output`.
        force: Replace `output`.
        support: Fit the target's terms and all strings of up to this many sites. By default the basis holds the
            target's terms, all strings of up to two sites, and the strongest commutators of the rotations.
        loss_target: The loss per site at which a fit stops. Here it is 0 by default, to resolve small errors.

    The other arguments are the keys of a run file's [learn] section, as in `learn`. None means the default.

    Example:
        >>> result = learn_circuit("trotter.qasm", time=0.4)
        >>> print(result)
    """
    arguments = dict(locals())
    keys = {key: value for key, value in arguments.items() if key in LearnOptions.model_fields and value is not None}
    if output is None and (resume or force):
        raise InputError("resume and force need an output")
    problem, lines = pose_circuit(
        circuit, time=time, steps=steps, model=model, state=state, backend=backend, learn=keys
    )
    remark("\n".join(lines))
    if output is not None:
        return execute(problem, Path(output), resume=resume, force=force)
    require_memory(problem)
    return compute(problem)
