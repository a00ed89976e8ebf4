"""pytket's JSON, the dict of `Circuit.to_dict()`, as a list of operations. pytket itself is not needed."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..common import limits
from ..common.arrays import Array
from ..common.errors import InputError
from ..common.inputs import read_text
from ..operators.actions import Gate
from ..operators.pairs import swaps_for
from .events import BEGIN, END, Event, NotUnitary, Operation
from .pytket_gates import GATES, turn

_EVENTS = {"Measure": "measure", "Reset": "reset", "Barrier": "barrier"}
_MATRIX_BOXES = ("Unitary1qBox", "Unitary2qBox", "Unitary3qBox")
_WIDEST_STRING = 8  # qubits; a Pauli exponential is held as one matrix

_Qubit = tuple[str, tuple[int, ...]]  # a register's name, and an index in it


def is_json(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def read_json(path: Path) -> Any:
    text = read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error!s:.120})") from None


def pytket_operations(document: Any, name: str) -> tuple[int, list[Operation]]:
    """The number of qubits, and the operations. Qubits count in pytket's order: by register, and then by index."""
    if not isinstance(document, Mapping) or not {"qubits", "commands"} <= document.keys():
        raise InputError(f"{name} is not a pytket circuit: it needs the 'qubits' and 'commands' of Circuit.to_dict()")
    try:
        width = len(document["qubits"])
        limits.require_at_most(name, width, limits.SITES, " qubits")
        return width, list(_unroll(document, range(width), name))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{name} is not a circuit as pytket writes it ({error!r:.120})") from None


def _qubit(written: Any) -> _Qubit:
    register, index = written
    return register, tuple(index)


def _unroll(circuit: Any, sites: Sequence[int], name: str, within: str = "") -> Iterator[Operation]:
    site_of = dict(zip(sorted(set(map(_qubit, circuit["qubits"]))), sites, strict=True))
    bits = set(map(_qubit, circuit.get("bits", ())))
    for number, command in enumerate(circuit["commands"]):
        where = within or f"{name}, command {number}"
        kind = command["op"]["type"]
        if kind == "Conditional":
            raise NotUnitary(f"{where}: cannot simulate a gate that depends on a classical bit")
        if kind not in {*GATES, *_EVENTS, *_MATRIX_BOXES, "Phase", "NPhasedX", "PhaseGadget", "PauliExpBox", "CircBox"}:
            raise NotUnitary(
                f"{where}: the gate {kind!r:.60} is not known. DecomposeBoxes and AutoRebase in pytket write it out"
            )
        qubits = [qubit for qubit in map(_qubit, command["args"]) if qubit not in bits]
        if len(set(qubits)) < len(qubits) or not all(qubit in site_of for qubit in qubits):
            raise InputError(f"{where}: '{kind}' names a qubit twice, or one that the circuit does not have")
        yield from _operations(command["op"], tuple(site_of[qubit] for qubit in qubits), name, where)
    yield from _implicit_swaps(circuit, site_of)


def _implicit_swaps(circuit: Any, site_of: dict[_Qubit, int]) -> Iterator[Gate]:
    """pytket's passes drop swaps, and record on which qubit each wire ends."""
    sites = list(site_of.values())
    place_of = {qubit: place for place, qubit in enumerate(site_of)}
    sources = list(range(len(sites)))
    for start, end in circuit.get("implicit_permutation", ()):
        sources[place_of[_qubit(end)]] = place_of[_qubit(start)]
    if len(set(sources)) < len(sources):
        raise ValueError("implicit_permutation is no permutation")
    for (first, second), matrix in swaps_for(sources):
        yield Gate((sites[first], sites[second]), matrix)


def _operations(op: Any, sites: tuple[int, ...], name: str, where: str) -> Iterator[Operation]:
    kind = op["type"]
    angles = [_angle(written, where) for written in op.get("params", ())]
    if kind in _EVENTS:
        yield Event(_EVENTS[kind], sites, where)
    elif kind == "CircBox":
        yield from (BEGIN, *_unroll(op["box"]["circuit"], sites, name, where), END)
    elif kind == "PauliExpBox":
        yield _pauli_exponential("".join(op["box"]["paulis"]), _angle(op["box"]["phase"], where), sites, where)
    elif kind == "PhaseGadget":
        yield _pauli_exponential("Z" * len(sites), angles[0], sites, where)
    elif kind == "NPhasedX":
        yield from (Gate((site,), GATES["PhasedX"](*angles)) for site in sites)
    elif kind != "Phase":
        matrix = _boxed_matrix(op["box"], where) if kind in _MATRIX_BOXES else _matrix(kind, angles, where)
        if matrix.shape != (2 ** len(sites),) * 2:
            raise InputError(f"{where}: '{kind}' does not act on {len(sites)} qubits")
        yield Gate(sites, matrix)


def _angle(written: Any, where: str) -> float:
    try:
        angle = float(written)
    except (ValueError, OverflowError):
        raise InputError(
            f"{where}: the angle {written!r:.60} is not a number; bind its symbols with symbol_substitution"
        ) from None
    if not math.isfinite(math.pi * angle):
        raise NotUnitary(f"{where}: an angle is not finite")
    return angle


def _matrix(kind: str, angles: list[float], where: str) -> Array:
    try:
        return GATES[kind](*angles)
    except TypeError:
        raise InputError(f"{where}: '{kind}' does not take {len(angles)} angles") from None


def _boxed_matrix(box: Any, where: str) -> Array:
    matrix = np.array(box["matrix"], dtype=float) @ np.array([1, 1j])
    if not np.allclose(matrix @ matrix.conj().T, np.eye(len(matrix))):
        raise NotUnitary(f"{where}: the matrix of this box is not unitary")
    return matrix


def _pauli_exponential(letters: str, half_turns: float, sites: tuple[int, ...], where: str) -> Gate:
    acting = tuple(site for site, letter in zip(sites, letters, strict=True) if letter != "I")
    limits.require_at_most(f"{where}: a Pauli exponential", len(acting), _WIDEST_STRING, " qubits")
    return Gate(acting, turn(letters.replace("I", "") or "I", half_turns))
