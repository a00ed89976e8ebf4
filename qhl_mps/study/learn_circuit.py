"""The library's form of `qhl-mps learn`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..backends.interface import Backend
from ..common.errors import InputError, remark
from ..common.options import naming_unknown_keys
from ..learning.options import LearnOptions
from ..learning.problem import Problem
from ..results.result import Result
from .documents import Document, read_document
from .from_circuit import pose_circuit
from .runfile import backend_from, model_from, override, state_source
from .runner import solve


@naming_unknown_keys
def learn_circuit(
    circuit: Any,
    *,
    time: float = 1.0,
    steps: int | None = None,
    model: Any = None,
    state: Any = None,
    backend: Backend | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    support: int | str | None = None,
    terms: Sequence[str] | None = None,
    gaps: bool | None = None,
    mirror: bool | None = None,
    unit_cell: int | None = None,
    edge_support: int | None = None,
    at: Sequence[int] | None = None,
    states: int | None = None,
    seed: int | None = None,
    static: bool | None = None,
    per_step: bool | None = None,
    centre: str | None = None,
    penalty: float | None = None,
    loss_target: float | None = None,
    loss_limit: float | None = None,
    tolerance: float | None = None,
    optimizer: str | None = None,
    max_evaluations: int | None = None,
    window: int | None = None,
    noise: str | None = None,
    progress: bool = True,
) -> Result:
    """Learn the Hamiltonian that a circuit simulates, from the circuit alone.

    The prepared state, the target Hamiltonian, the coupling graph and the steps are read from the gates, and printed on
    standard error. H_eff is then fitted after each step.

    Args:
        circuit: The path of an OpenQASM, QPY or pytket JSON file, a Qiskit `QuantumCircuit`, or pytket's dict.
        time: The time that the whole circuit stands for. Coefficients come in its inverse unit.
        steps: The number of steps to cut it into. By default, as many equal ones as it has.
        model: The target: a `Model`, a `SparsePauliOp`, or an OpenFermion operator, its text or its file. By default,
            the sum of the rotations.
        state: The state to start from, in place of the one that the circuit prepares.
        backend: By default `Exact()` where that is the quicker, and otherwise `MPS()`.
        output: A .nc file, which is saved after every fit.
        resume: Continue the run in `output`.
        force: Replace `output`.
        support: Fit the target's terms and all strings of up to this many sites. By default the basis holds the
            target's terms, all strings of up to two sites, and the strongest commutators of the rotations. "auto"
            starts from the target and those commutators, and adds what the states ask for.
        per_step: Fit the Hamiltonian that each step applies to any state. By default, if the target changes from step
            to step, or if no backend can follow the state within its bond and ten minutes.
        states: How many states to fit: 4 on the exact backend and 3 on MPS; but 8 up to 6 sites, and 1 past 100.
        loss_target: The loss per site at which a fit stops. So that small errors are resolved, it is 0 on the
            exact backend, and 50 times the cutoff on MPS.
        terms, gaps, mirror, unit_cell, edge_support: The rest of the basis, as in `learn`. None means the default.
        penalty: 1e-4, divided by the unit cell.
        at, static, centre, seed, loss_limit, tolerance: As in `learn`.
        optimizer, max_evaluations, window, noise: As in `learn`.
        progress: Show a bar during long work, in a terminal or a notebook.

    Examples:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> for _ in range(2):
        ...     _ = circuit.rzz(0.2, [0, 1], [1, 2]), circuit.rx(0.1, [0, 1, 2])
        >>> qhl.learn_circuit(circuit, time=0.2).model.layers
        ({'ZZ': 1.0}, {'X': 0.5})
    """
    keys = {key: value for key, value in locals().items() if key in LearnOptions.model_fields and value is not None}
    problem, lines = pose_circuit(
        circuit, time=time, steps=steps, model=model, state=state, backend=backend, learn=keys
    )
    remark("\n".join(lines))
    return solve(problem, output, resume, force, progress)


def pose_from_command(
    file: Path, time: float, steps: int | None, model_file: Path | None, overrides: Mapping[str, Any]
) -> tuple[Problem, list[str]]:
    """As `pose_circuit`, with the overrides given as keys of a run file."""
    return pose_circuit(file, time=time, steps=steps, **given_in_a_command(model_file, overrides))


def given_in_a_command(model_file: Path | None, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """What --model and --set say, as whichever of the arguments `model`, `state`, `backend` and `learn` they name."""
    tables: Document = {}
    if model_file is not None and model_file.suffix.lower() == ".toml":
        tables = {"model": read_document(model_file, None).get("model", {})}
    elif model_file is not None:
        tables = {"model": {"file": model_file}}
    tables = override(tables, overrides)
    if stray := sorted(tables.keys() & {"protocol", "sweep"}):
        raise InputError(f"--set {stray[0]}: the circuit is the protocol here; use --time and --steps")
    given: dict[str, Any] = {"learn": tables["learn"]} if "learn" in tables else {}
    if "model" in tables:
        if not tables["model"].keys() & {"file", "layers"}:
            raise InputError("model: give the whole target with --model, and then --set can change its keys")
        given["model"] = model_from(tables["model"])
    if "backend" in tables:
        given["backend"] = backend_from(tables["backend"])
    if "state" in tables:
        given["state"] = state_source(tables["state"])
    return given


def model_and_state_in_a_command(model_file: Path | None, overrides: Mapping[str, Any], taker: str) -> dict[str, Any]:
    """For a command that fits nothing. `taker` names it in the error."""
    given = given_in_a_command(model_file, overrides)
    if stray := sorted(given.keys() - {"model", "state"}):
        raise InputError(f"--set {stray[0]}: {taker} takes only the keys of state and model")
    return given
