"""What a circuit does besides its gates. Every reader gives a list of gates and events."""

from typing import NamedTuple

from ..common.errors import InputError
from ..operators.actions import Gate


class Event(NamedTuple):
    name: str  # "measure", "reset" or "barrier"
    sites: tuple[int, ...]
    where: str  # the line or the instruction, for messages


Operation = Gate | Event


class NotUnitary(InputError):
    """A circuit holds something that cannot be simulated."""
