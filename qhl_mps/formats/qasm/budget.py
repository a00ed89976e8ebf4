"""How a program that would never end, or not soon, is stopped within seconds.

Running a million gates takes far longer than that, so counting up to the limit will not do. Instead, the size of each
outermost statement is estimated before it runs. If that is within the limits, the statement is allowed the work that
such a size needs. All other work, such as that of a `while` loop, comes out of one small reserve.

Work is counted, not timed, so every machine reads the same files. Its unit is one node of an expression, about 1 us.
"""

import math
from dataclasses import dataclass

from ...common import limits

STATEMENTS = 4 * limits.GATES  # the most that a program may run
RESERVE = 1_500_000  # about two seconds

# The work of each thing that the interpreter does, as measured.
STATEMENT_WORK = 3
GATE_WORK = 2  # to put a gate on its qubits
ELEMENT_WORK = 0.5  # to make, copy or list one element of an array
_ALLOWED_WORK = 200  # for each statement and each gate that is expected; an ordinary one needs a tenth of it


@dataclass(frozen=True, slots=True)
class Size:
    statements: float = 0
    gates: float = 0

    def __add__(self, other: "Size") -> "Size":
        return Size(self.statements + other.statements, self.gates + other.gates)

    def times(self, count: float) -> "Size":
        return Size(self.statements * count, self.gates * count)


UNFORESEEABLE = Size(math.inf, math.inf)


class Runaway(Exception):
    """The budget is spent."""


class Budget:
    def __init__(self) -> None:
        self.granted = Size()  # the sum of the expected sizes that were within the limits
        self.expected = UNFORESEEABLE  # of the program up to the end of the present statement
        self.reserve: float = RESERVE
        self.left: float = RESERVE  # the reserve, and the rest of the present statement's allowance

    def begin_statement(self) -> None:
        """What the last statement has left of its allowance lapses."""
        self.reserve = self.left = min(self.reserve, self.left)
        self.expected = UNFORESEEABLE

    def allow(self, size: Size) -> None:
        self.expected = self.granted + size
        if self.expected.statements <= STATEMENTS and self.expected.gates <= limits.GATES:
            self.granted = self.expected
            self.left += _ALLOWED_WORK * (size.statements + size.gates)

    def spend(self, work: float) -> None:
        self.left -= work
        if self.left < 0:
            raise Runaway(self._reason())

    def _reason(self) -> str:
        if limits.GATES < self.expected.gates < math.inf:
            return f"about {self.expected.gates:.3g} gates is past the limit of {limits.GATES:,} gates"
        if STATEMENTS < self.expected.statements < math.inf:
            return f"about {self.expected.statements:.3g} statements run is past the limit of {STATEMENTS:,}"
        return (
            "this runs past the limit for statements whose length cannot be foreseen, and may never end; "
            "write a long loop with `for` and a fixed range"
        )
