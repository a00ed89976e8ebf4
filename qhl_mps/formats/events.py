"""What a circuit does besides its gates. Every reader gives a list of gates and events."""

from typing import NamedTuple

from ..common.errors import InputError
from ..operators.actions import Gate


class Event(NamedTuple):
    name: str  # "measure", "reset" or "barrier"; or the "begin" or "end" of a part
    sites: tuple[int, ...]
    where: str  # the line or the instruction, for messages


Operation = Gate | Event

# These enclose a part that the author wrote as one: the round of a loop, or the call of a gate of their own.
BEGIN, END = Event("begin", (), ""), Event("end", (), "")


class NotUnitary(InputError):
    """A circuit holds something that cannot be simulated."""
