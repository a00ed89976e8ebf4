"""What a fit hands on to that of the next step. A result stores it, so that a resumed run takes the same path."""

import base64
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array

NO_LESSONS = np.zeros((0, 2, 0))


class Memory(NamedTuple):
    step: int = 0
    evaluations: float = 0.0
    lessons: Array = NO_LESSONS  # of the optimiser; see `TrustState`

    def for_step(self, step: int) -> "Memory":
        """After a gap, the landscape has changed too much for the lessons to hold."""
        return self if step == self.step + 1 else self._replace(lessons=NO_LESSONS)

    def as_text(self) -> str:
        numbers = base64.b64encode(self.lessons.astype("<f8").tobytes()).decode()
        return f"{self.step} {numbers}" if numbers else ""

    @classmethod
    def from_text(cls, text: str, step: int, evaluations: float, parameters: int) -> "Memory":
        """Of the fit at this step. The text has the lessons of one step alone."""
        stored_step, _, numbers = text.partition(" ")
        if stored_step != str(step):
            return cls(step, evaluations)
        try:
            return cls(step, evaluations, np.frombuffer(base64.b64decode(numbers), "<f8").reshape(-1, 2, parameters))
        except ValueError:  # of another basis, or damaged; the fit only takes a little longer
            return cls(step, evaluations)
