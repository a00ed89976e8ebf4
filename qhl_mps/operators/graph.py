"""The coupling graph: which qubits a Hamiltonian couples, and how strongly."""

import itertools
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence

from .pauli import Word


class CouplingGraph:
    """Two qubits share a bond if a term acts on both. Its strength is the sum of the sizes of those terms."""

    def __init__(self, qubits: int, terms: Iterable[tuple[Word, float]]) -> None:
        self.qubits = qubits
        self.strengths: list[dict[int, float]] = [{} for _ in range(qubits)]  # by qubit, and by its neighbour
        self.in_use: set[int] = set()
        for word, coupling in terms:
            self.in_use.update(word.acting().sites if coupling else ())
            for qubit, other in itertools.permutations(word.acting().sites if coupling else (), 2):
                self.strengths[qubit][other] = self.strengths[qubit].get(other, 0.0) + abs(coupling)

    @property
    def bonds(self) -> list[tuple[int, int]]:
        return [(qubit, other) for qubit, near in enumerate(self.strengths) for other in sorted(near) if qubit < other]

    def neighbourhood(self, core: Sequence[int], size: int, among: Container[int] | None = None) -> tuple[int, ...]:
        """The core, followed by the qubits that are nearest and most strongly coupled to it, up to `size` in all.

        A unit of influence starts on each qubit of the core. Each qubit that is taken passes its influence on to its
        neighbours, in proportion to the bonds' strengths, and the one that has received most is taken next. So a
        smaller neighbourhood is the beginning of a larger one. With `among`, no other qubits are taken.
        """
        taken: dict[int, None] = dict.fromkeys(core)
        received: dict[int, float] = defaultdict(float)

        def pass_on(qubit: int, influence: float) -> None:
            total = sum(self.strengths[qubit].values())
            for other, strength in self.strengths[qubit].items():
                if other not in taken and (among is None or other in among):
                    received[other] += influence * strength / total

        for qubit in core:
            pass_on(qubit, 1.0)
        while received and len(taken) < size:
            most = max(received.values()) * (1 - 1e-9)  # so that rounding breaks no tie
            qubit = min(other for other, influence in received.items() if influence >= most)
            taken[qubit] = None
            pass_on(qubit, received.pop(qubit))
        return tuple(taken)
