"""A gate statement, `modifiers @ name(angles) qubits;`, as a list of gates.

The gate is first worked out on the qubits 0, 1, ..., and then put on the qubits that the statement names.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...common import limits
from ...operators.actions import Gate
from ..controls import controlled
from ..events import BEGIN, END, Operation
from .budget import GATE_WORK
from .expressions import Calculator
from .gates import IONQ_GATES, known_gates, modified, product_of
from .names import Definition
from .values import Angle, QasmError, Scope, as_integer, as_number, elements, holds_qubits, kind_of

_WIDEST_MATRIX = 8  # qubits of a gate under a control or a fractional power

_IONQ_NOTE = (
    "The angles of gpi, gpi2 and ms were read in radians, as Braket writes them. "
    "If yours are in turns, as IonQ's are, multiply them by 2 pi."
)


class Modifier(NamedTuple):
    name: str  # "inv", "pow", "ctrl" or "negctrl"
    argument: float

    @property
    def controls(self) -> int:
        return int(self.argument) if self.name in ("ctrl", "negctrl") else 0

    @property
    def whole_power(self) -> int | None:
        """k, if this turns U into U^k for a whole number k."""
        if self.name == "inv":
            return -1
        return int(self.argument) if self.name == "pow" and self.argument == int(self.argument) else None


class Call(NamedTuple):
    name: str
    angles: list[float]
    qubits: int  # with the controls
    modifiers: tuple[Modifier, ...] = ()


class GateCalls:
    """`run_body` gives the operations of a user's gate at some angles, on the qubits 0, 1, ..."""

    def __init__(
        self,
        calculator: Calculator,
        definitions: Mapping[str, Definition],
        run_body: Callable[[Definition, list[float]], list[Operation]],
    ) -> None:
        self.calculator = calculator
        self.budget = calculator.budget
        self.definitions = definitions
        self.run_body = run_body
        self.remembered: dict[Any, list[Operation]] = {}  # the calls of known gates
        self.open_matrices = 0  # the gates being multiplied up at present; within them, phases matter
        self.notes: set[str] = set()

    def operations(self, node: Any, scope: Scope) -> list[Operation]:
        name, arguments = (node.name.name, node.arguments) if hasattr(node, "name") else ("gphase", [node.argument])
        angles = [self.calculator.value(argument, scope, real=True) for argument in arguments]
        modifiers = tuple(self._modifier(entry, scope) for entry in node.modifiers)
        operands = [self.qubits(operand, scope) for operand in node.qubits]

        parts = self._parts_at(name, angles, len(operands), modifiers)
        placed: list[Operation] = []
        for sites in _along_registers(name, operands):
            self.budget.spend(GATE_WORK * max(1, len(parts)))
            for part in parts:
                placed.append(_put_on(sites, part))
        return placed

    def qubits(self, operand: Any, scope: Scope) -> int | list[int]:
        """The number of a qubit, or those of a register."""
        found = self.calculator.value(operand, scope)
        if not holds_qubits(found):
            raise QasmError("a qubit is needed here")
        return [qubit.number for qubit in elements(found)] if isinstance(found, np.ndarray) else found.number

    def _modifier(self, entry: Any, scope: Scope) -> Modifier:
        name = entry.modifier.name
        argument = 1 if entry.argument is None else as_number(self.calculator.value(entry.argument, scope, real=True))
        if name in ("ctrl", "negctrl") and as_integer(argument) < 1:
            raise QasmError(f"'{name}' needs at least one control")
        return Modifier(name, argument)

    def _parts_at(self, name: str, angles: list[Any], qubits: int, modifiers: tuple[Modifier, ...]) -> list[Operation]:
        """The `angle` -0.1 is 2 pi - 0.1. Where that changes only the global phase, the rotation is kept as written."""
        written = [angle.written if isinstance(angle, Angle) else float(as_number(angle)) for angle in angles]
        if not all(map(math.isfinite, written)):
            raise QasmError(f"an angle of '{name}' is not finite")
        radians = [angle.radians if isinstance(angle, Angle) else float(as_number(angle)) for angle in angles]
        parts = self._parts(Call(name, radians, qubits, modifiers))
        if written == radians or self.open_matrices:
            return parts
        as_written = self._parts(Call(name, written, qubits, modifiers))
        self.budget.spend(2 * GATE_WORK * len(parts))
        agree = len(parts) == len(as_written) and all(map(_same_but_for_phase, parts, as_written))
        return as_written if agree else parts

    def _parts(self, call: Call) -> list[Operation]:
        """On the qubits 0, 1, ... The user's own definition comes before a known gate of the same name."""
        definition = self.definitions.get(call.name)
        if definition is None or kind_of(definition.node) != "QuantumGateDefinition":
            return self._known(call)
        powers = [modifier.whole_power for modifier in call.modifiers]
        if any(modifier.name == "pow" and modifier.whole_power is None for modifier in call.modifiers):
            self.notes.add(f"A fractional power of '{call.name}' cannot be written out, and is taken as one gate.")
            return [self._as_one_matrix(call)]
        if None in powers:
            return self._under_controls(call)
        _require_counts(call, len(definition.node.arguments), len(definition.node.qubits))
        body = self.run_body(definition, call.angles)
        return self._written_out(body, math.prod(power for power in powers if power is not None))

    def _under_controls(self, call: Call) -> list[Operation]:
        """A user's gate, with the controls as its first qubits."""
        count = sum(modifier.controls for modifier in call.modifiers)
        if count > min(call.qubits, _WIDEST_MATRIX):
            raise _too_many_controls(call)
        bits = [int(modifier.name == "ctrl") for modifier in call.modifiers for _ in range(modifier.controls)]
        powers = tuple(modifier for modifier in call.modifiers if not modifier.controls)
        self.open_matrices += 1
        parts = self._parts(Call(call.name, call.angles, call.qubits - count, powers))
        self.open_matrices -= 1
        gates = [Gate(tuple(count + k for k in part.sites), part.matrix) for part in parts if isinstance(part, Gate)]
        if sum(bool(gate.sites) for gate in gates) <= 1:
            return [self._as_one_matrix(call)]
        widest = count + max(len(gate.sites) for gate in gates)
        if widest > _WIDEST_MATRIX:
            raise _too_many_controls(call)
        self.budget.spend(len(gates) * (_product_work(widest) + 4**widest / 10))
        return [BEGIN, *controlled(gates, list(enumerate(bits))), END]

    def _written_out(self, body: list[Operation], power: int) -> list[Operation]:
        """(A B)^2 = A B A B, and (A B)^-1 = B^-1 A^-1. As one matrix, a step would hide its Trotter error."""
        body = [part for part in body if part is not BEGIN and part is not END]
        limits.require_at_most("a gate written out", len(body) * abs(power), limits.GATES, " gates")
        if power < 0:
            self.budget.spend(GATE_WORK * len(body))
            body = [_inverse(part) for part in reversed(body)]
        is_a_part = len(body) > 2 and len({site for part in body for site in part.sites}) > 2
        return ([BEGIN, *body, END] if is_a_part else body) * abs(power)

    def _known(self, call: Call) -> list[Operation]:
        key = (call.name, call.qubits, call.modifiers, *map(float.hex, call.angles))  # hex tells 0.0 from -0.0
        if key not in self.remembered:
            self.remembered[key] = [self._as_one_matrix(call) if call.modifiers else self._plain(call)]
        return self.remembered[key]

    def _plain(self, call: Call) -> Gate:
        if call.name == "gphase":
            return Gate((), np.exp(1j * np.array([call.angles])))  # which matters under a control
        known = known_gates().get(call.name)
        if known is None:
            raise QasmError(f"cannot simulate '{call.name}', which is neither a known gate nor defined in the file")
        _require_counts(call, known.angles, known.qubits)
        self.budget.spend(known.work)
        if call.name in IONQ_GATES:
            self.notes.add(_IONQ_NOTE)
        return Gate(_lowest_bit_first(call.qubits), known.matrix(*call.angles))

    def _as_one_matrix(self, call: Call) -> Gate:
        targets = call.qubits - sum(modifier.controls for modifier in call.modifiers)
        if targets < 0 or call.qubits > _WIDEST_MATRIX:
            raise _too_many_controls(call)
        self.open_matrices += 1
        parts = self._parts(Call(call.name, call.angles, targets))
        self.open_matrices -= 1
        self.budget.spend(len(parts) * _product_work(targets))
        matrix = product_of((part for part in parts if isinstance(part, Gate)), targets)
        for modifier in reversed(call.modifiers):
            self.budget.spend(_product_work(call.qubits) * (len(matrix) // 4 + 1 if modifier.name == "pow" else 1))
            matrix = modified(matrix, modifier.name, modifier.argument)
        return Gate(_lowest_bit_first(call.qubits), matrix)


def _too_many_controls(call: Call) -> QasmError:
    return QasmError(f"'{call.name}' needs a qubit for each control, and at most {_WIDEST_MATRIX} in all")


def _product_work(qubits: int) -> float:
    """Of multiplying one gate into a matrix on these qubits, in the units of `budget`, as measured."""
    return 100 + 4**qubits / 50


def _lowest_bit_first(qubits: int) -> tuple[int, ...]:
    """The sites of a `Gate` begin with the highest bit of its matrix, and OpenQASM's qubits with the lowest."""
    return tuple(reversed(range(qubits)))


def _along_registers(name: str, operands: Sequence[int | list[int]]) -> Iterator[tuple[int, ...]]:
    """`cx a, b` on registers means `cx a[j], b[j]` for each j. A single qubit takes part in them all."""
    lengths = {len(operand) for operand in operands if isinstance(operand, list)}
    if len(lengths) > 1:
        raise QasmError(f"the registers of '{name}' differ in length")
    length = max(lengths, default=1)
    columns = [operand if isinstance(operand, list) else [operand] * length for operand in operands]
    for sites in zip(*columns, strict=True) if columns else [()]:
        if len(set(sites)) < len(sites):
            raise QasmError(f"'{name}' names a qubit twice")
        yield sites


def _put_on(sites: tuple[int, ...], part: Operation) -> Operation:
    return Gate(tuple([sites[k] for k in part.sites]), part.matrix) if isinstance(part, Gate) else part


def _inverse(part: Operation) -> Operation:
    return Gate(part.sites, np.ascontiguousarray(part.matrix.conj().T)) if isinstance(part, Gate) else part


def _same_but_for_phase(first: Operation, second: Operation) -> bool:
    """|tr A^+ B| equals the dimension only if two unitaries differ by a phase."""
    if not isinstance(first, Gate) or not isinstance(second, Gate):
        return type(first) is type(second)
    if first.sites != second.sites:
        return False
    return math.isclose(abs(np.vdot(first.matrix, second.matrix)), len(first.matrix), rel_tol=1e-14)


def _require_counts(call: Call, angles: int, qubits: int) -> None:
    if (angles, qubits) != (len(call.angles), call.qubits):
        raise QasmError(
            f"'{call.name}' takes {angles} angles and {qubits} qubits, not {len(call.angles)} and {call.qubits}"
        )
