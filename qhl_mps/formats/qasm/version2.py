"""OpenQASM 2 by Qiskit's parser, which is far quicker than the reference parser.

It builds whatever a file asks for. Version 2 has no loops, so the size is first counted in the text.
"""

import re
from collections import Counter
from typing import Any

from ...common import limits
from ..late_imports import import_qiskit
from .text import QasmText

_REGISTER = re.compile(r"\b([qc])reg\s+(\w+)\s*\[\s*(\d+)")
_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{};]*\{([^{}]*)\}")
_CALLED_NAME = re.compile(r"\s*(?:if\s*\([^()]*\)\s*)?(\w*)")
_NAME_WITHOUT_INDEX = re.compile(r"\b(\w+)\s*(?:,|->|$)")
_DECLARATIONS = ("", "OPENQASM", "include", "qreg", "creg", "opaque")
_EVENTS = ("barrier", "measure", "reset")
_MOST_EVENTS = 4 * limits.GATES  # counted once for each qubit


def as_qiskit_circuit(text: QasmText) -> Any:
    """None unless this is OpenQASM 2 as Qiskit knows it. The interpreter then reads it, or says what is wrong."""
    if text.version != 2:
        return None
    code = text.with_includes()
    registers = [(kind, name, float(size)) for kind, name, size in _REGISTER.findall(code)]
    for counted in "qc":
        if sum(size for kind, _, size in registers if kind == counted) > limits.SITES:
            return None
    _require_few_gates(code, {name: size for _, name, size in registers}, str(text.path))

    # Qiskit writes gates such as rzz as if qelib1.inc held them. The user's own definitions stand.
    qasm2 = import_qiskit("qasm2")
    defined = {"delay", *re.findall(r"\b(?:gate|opaque)\s+(\w+)", code)}
    extra = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    try:
        return qasm2.loads(code, include_path=(text.path.parent,), custom_instructions=extra)
    except Exception:  # of many kinds
        return None


def _require_few_gates(code: str, register_sizes: dict[str, float], name: str) -> None:
    gates_in: dict[str, float] = {}  # each definition; an empty one counts as a gate, since it too must be followed
    for defined, body in _DEFINITION.findall(code):
        called = [_called_name(statement) for statement in body.split(";")]
        gates_in[defined] = max(1.0, sum(gates_in.get(gate, 1.0) for gate in called if gate))

    gates = events = 0.0
    for statement, count in Counter(_DEFINITION.sub("", code).split(";")).items():
        operands = statement.rpartition(")")[2]
        repeats = max((register_sizes.get(word, 1) for word in _NAME_WITHOUT_INDEX.findall(operands)), default=1)
        gate = _called_name(statement)
        if gate in _EVENTS:
            events += count * repeats
        elif gate not in _DECLARATIONS:
            gates += count * repeats * gates_in.get(gate, 1)
    limits.require_at_most(name, gates, limits.GATES, " gates")
    limits.require_at_most(name, events, _MOST_EVENTS, " barriers, measurements and resets")


def _called_name(statement: str) -> str:
    match = _CALLED_NAME.match(statement)
    return match[1] if match else ""
