"""Steps made by an outside algorithm: its states, or its circuits."""

import itertools
import os
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field

from ..circuits.gate_symmetry import rotation_symmetry
from ..circuits.lone_step import step_products
from ..common import limits
from ..common.errors import InputError
from ..common.options import Duration
from ..formats.circuits import gates_digest, read_circuit
from ..formats.states import read_state
from ..operators.actions import Action, Gates, Prepare, Restart
from ..operators.chain import Symmetry
from ..operators.folding import words_of_model
from ..operators.model import Model
from .rule import BuiltinRule, InputKind, Probe


class _External(BuiltinRule):
    """(time, source) pairs, in order of time."""

    takes_trotter_steps: ClassVar[bool] = False
    times: Annotated[tuple[Duration, ...], Field(min_length=1, max_length=limits.STEPS)]
    sources: Annotated[tuple[Any, ...], Field(exclude=True, repr=False)]
    loaded: Annotated[tuple[Any, ...], Field(exclude=True, repr=False)] = ()  # an action for each source, once bound

    def __init__(self, pairs: Iterable[tuple[float, Any]], **options: Any) -> None:
        entries = list(pairs)
        if not all(isinstance(entry, tuple | list) and len(entry) == 2 for entry in entries):
            raise InputError(f"{type(self).__name__} takes a list of pairs, each with its time first")
        values: dict[str, Any] = {"times": [time for time, _ in entries], "sources": [item for _, item in entries]}
        super().__init__(**values, **options)
        if any(later <= earlier for earlier, later in itertools.pairwise(self.times)):
            raise InputError("protocol.times must increase: each is the total time reached, not the size of a step")

    def choose(self, probe: Probe) -> float:
        done = len(probe.taus)
        return self.times[done] - (self.times[done - 1] if done else 0.0)

    def step_count(self) -> int:
        return len(self.times)

    def typical_tau(self) -> float:
        return self.times[-1] / len(self.times)

    def actions(self, model: Model, index: int, tau: float) -> Sequence[Action]:
        return [self.loaded[index]]

    def _source_settings(self, digests: list[str]) -> dict[str, Any]:
        files = [os.fspath(source) for source in self.sources if isinstance(source, str | os.PathLike)]
        return super().settings() | ({"files": files} if len(files) == len(digests) else {}) | {"sha256": digests}


class Snapshots(_External):
    """States made by any outside algorithm, on a finite chain.

    Args:
        pairs: (time, state) at rising times after 0, in the inverse unit of the model's couplings. A state is a
            vector with site 0 as its highest bit, a .npy file, a Qiskit `Statevector` or a quimb MPS.

    Examples:
        >>> qhl.evolve(qhl.ising(2), qhl.pattern("0"), qhl.Snapshots([(0.1, [0.98, 0.1j, 0.1j, 0])]))
        Trajectory(1 steps to t = 0.1 on 2 sites)
    """

    kind: ClassVar[str] = "snapshots"
    input_kind: ClassVar[InputKind] = InputKind("snapshots", can_be_replayed=False)

    def __init__(self, pairs: Iterable[tuple[float, Any]]) -> None:
        super().__init__(pairs)

    def bound_to(self, model: Model) -> Self:
        states = (read_state(state, model.chain, f"snapshot {k + 1}") for k, state in enumerate(self.sources))
        return self.model_copy(update={"loaded": [Prepare(state) for state in states]})

    def settings(self) -> dict[str, Any]:
        return self._source_settings([action.state.sha256 for action in self.loaded])


class Circuits(_External):
    """Steps that are given as circuits. Final measurements and leading resets are dropped.

    Args:
        pairs: (time, circuit) for each step, with the total time reached after it, in the inverse of the couplings'
            unit. A circuit is a Qiskit circuit or an OpenQASM 2 or 3 file. Qubit j is site j; in a transpiled
            Qiskit circuit, that is qubit j of the circuit before transpiling.
        from_start: Each circuit acts on the initial state, instead of continuing from the one before.

    Examples:
        >>> rule = qhl.Circuits([(0.1, "step.qasm"), (0.2, "step.qasm")])
    """

    kind: ClassVar[str] = "circuits"
    input_kind: ClassVar[InputKind] = InputKind("circuits")
    from_start: bool = False
    # For each distinct circuit, once bound: rotations that have its symmetry, or None.
    products: Annotated[tuple[Any, ...], Field(exclude=True, repr=False)] = ()

    def __init__(self, pairs: Iterable[tuple[float, Any]], *, from_start: bool = False) -> None:
        super().__init__(pairs, from_start=from_start)

    def bound_to(self, model: Model) -> Self:
        if model.sites == "inf":
            raise InputError('protocol: a circuit acts on a finite chain, not on sites = "inf"')
        target = words_of_model(model)
        actions: dict[Any, Gates] = {}
        products = []
        for source in self.sources:
            if _identity(source) in actions:
                continue
            gates = read_circuit(source, model.sites)
            rotations, is_known = step_products(gates, model.sites, target)
            products.append(rotations)
            actions[_identity(source)] = Gates(gates, rotations if is_known and not self.from_start else None)
        loaded = [actions[_identity(source)] for source in self.sources]
        return self.model_copy(update={"loaded": loaded, "products": tuple(products)})

    def actions(self, model: Model, index: int, tau: float) -> Sequence[Action]:
        return [Restart(), self.loaded[index]] if self.from_start else [self.loaded[index]]

    def symmetry(self, model: Model) -> Symmetry:
        """What the gates keep of the model's symmetry: even bonds and then odd ones have a cell of two sites."""
        products = self.products or self.bound_to(model).products
        if None in products:
            return Symmetry(model.chain.length, False)
        return rotation_symmetry(products, model.chain, super().symmetry(model))

    def settings(self) -> dict[str, Any]:
        return self._source_settings([gates_digest(action.gates) for action in self.loaded])


def _identity(source: Any) -> str | int:
    """The same for the same file, or the same object."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else id(source)
