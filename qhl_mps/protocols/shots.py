"""Counts from a device, as a step rule that takes one step to each time at which the chain was measured."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import InstanceOf

from ..common.errors import InputError
from ..common.storage import refuse_existing, require_writable, write_atomically
from ..formats.counts.arrays import BitOrder, rows_of_arrays, rows_of_measurements
from ..formats.counts.checks import start_texts
from ..formats.counts.dicts import rows_of_counts
from ..formats.counts.files import read_counts
from ..formats.counts.measurements import Measurements, as_csv
from ..formats.counts.qiskit_results import rows_of_qiskit
from ..formats.counts.tally import Rows, joined, tally
from ..operators.actions import Action, Evolution
from ..operators.model import Model
from ..operators.pauli import PauliSum
from .rule import BuiltinRule, InputKind, Probe


class Shots(BuiltinRule):
    """Measurement outcomes at several times. Make one with `from_file`, `from_arrays`, `from_counts` or `from_qiskit`.

    Times are in the inverse of the model's unit of energy. In a basis such as "XZY" site 0 always comes first, and
    the outcome 0 is the eigenvalue +1.

    Args:
        measurements: What was measured at each time, in any order. Those of one time are added together, and
            each shot keeps its start state.

    Attributes:
        measurements: Those at times after 0, in order; one for each step.
        at_start: Those at time 0, if there are any.

    Examples:
        >>> shots = qhl.Shots.from_arrays([0.4, 0.8], [[0, 1, 0], [1, 1, 0]], bases=["XZY", "ZZZ"])
        >>> qhl.Shots(shots.measurements[:1])
        Shots(1 shots of 3 sites in 1 settings, at time 0.4)
    """

    kind: ClassVar[str] = "shots"
    input_kind: ClassVar[InputKind] = InputKind("shots", holds_states=False, can_be_replayed=False)
    takes_trotter_steps: ClassVar[bool] = False
    measurements: tuple[InstanceOf[Measurements], ...]
    at_start: InstanceOf[Measurements] | None = None
    file: str | None = None

    def __init__(self, measurements: Sequence[Measurements]) -> None:
        given = measurements if isinstance(measurements, Iterable) else [measurements]
        super().__init__(**_fields(joined([rows_of_measurements(one) for one in given])))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, state: str | None = None) -> Self:
        """Read a CSV file with the columns time, basis, outcome and count, such as `0.4,XZY,010,17`.

        Args:
            path: The file. Site 0 comes first in both strings. Without a count, each row is one shot. A column
                `state` gives the pattern that each row starts from.
            state: The pattern for the rows that have none. By default they start from the state given to `evolve`.

        Examples:
            >>> qhl.Shots.from_arrays(0.4, [[0, 1, 0]], bases=["XZY"]).to_csv("one.csv")
            >>> qhl.Shots.from_file("one.csv")
            Shots(1 shots of 3 sites in 1 settings, at time 0.4)
        """
        rows = read_counts(_as_path(path))
        if state is None:
            return cls.model_construct(**_fields(rows), file=os.fspath(path))
        if start_texts(state).ndim:
            raise InputError("state must be one pattern; give the file a column 'state' for several")
        # The file alone no longer says what was measured, so a stored run file must not point to it.
        return cls.model_construct(**_fields(rows._replace(starts=np.where(rows.starts == "", state, rows.starts))))

    @classmethod
    def from_arrays(
        cls,
        times: ArrayLike,
        outcomes: ArrayLike,
        *,
        bases: ArrayLike | None = None,
        unitaries: ArrayLike | None = None,
        counts: ArrayLike | None = None,
        bit_order: BitOrder | None = None,
        state: ArrayLike | None = None,
    ) -> Self:
        """Take shots from arrays whose first axes agree, such as (times, settings, shots), or one axis of rows.

        Args:
            times: One number, or an array with the first axes of the outcomes.
            outcomes: Bits with a last axis of sites, site 0 first; or integers or strings, with `bit_order`.
            bases: Strings such as "XZY": one for each outcome, or for each run of shots along the last axis.
            unitaries: In place of bases, with the further axes (sites, 2, 2). They act before Z is measured.
            counts: How often each outcome was seen; by default once.
            bit_order: "site0_first" if site 0 is the leftmost, highest bit, or else "site0_last".
            state: The pattern that these shots start from, such as "0+01", with site 0 first. By default they start
                from the state given to `evolve`. Or an array of patterns, with the first axes of the outcomes.

        Examples:
            >>> shots = qhl.Shots.from_arrays(0.4, [[0, 1, 0], [1, 1, 0]], bases=["XZY", "ZZZ"], counts=[17, 3])
        """
        rows = rows_of_arrays(times, outcomes, bases, unitaries, counts, bit_order, state)
        return cls.model_construct(**_fields(rows))

    @classmethod
    def from_counts(
        cls,
        counts: Mapping[float, Mapping[str, Mapping[Any, int]]] | Iterable[tuple[float, Any, Mapping[Any, int]]],
        *,
        bit_order: BitOrder,
        state: str | Sequence[str] | None = None,
    ) -> Self:
        """Take shots from dicts of counts, whose keys are strings of bits, tuples of bits or integers.

        Args:
            counts: `{time: {basis: {outcome: count}}}`, or a list of `(time, basis, {outcome: count})`. In a list,
                unitaries of the shape (sites, 2, 2) may stand for a basis.
            bit_order: Of the outcomes alone: "site0_first" for Braket, Cirq, pytket and PennyLane, and "site0_last"
                for Qiskit.
            state: The pattern that these shots start from, such as "0+01", with site 0 first. By default they start
                from the state given to `evolve`. Or one pattern for each entry of a list.

        Examples:
            >>> shots = qhl.Shots.from_counts({0.4: {"XZY": {"010": 17, "110": 3}}}, bit_order="site0_first")
        """
        return cls.model_construct(**_fields(rows_of_counts(counts, bit_order, state)))

    @classmethod
    def from_qiskit(
        cls, results: Any, times: ArrayLike, bases: Any, *, state: str | Sequence[str] | None = None
    ) -> Self:
        """Take shots from Qiskit. Classical bit j must hold the outcome of site j.

        So call `measure_all` before `transpile`. After it, the bits are in the order of the device's qubits, and no
        result shows that. To measure a circuit that is already transpiled, send its qubit
        `circuit.layout.final_index_layout()[j]` to bit j.

        Args:
            results: A job or its result, a `DataBin`, a `BitArray`, counts, the memory of each shot, a `Result` as a
                dict, or a list of these.
            times: The time of each circuit, or one for all. For a sweep of parameters, an array of its shape.
            bases: The basis of each circuit, or one for all: a string with site 0 first, unlike Qiskit's labels;
                a `Pauli`; or, in a list, unitaries of the shape (sites, 2, 2).
            state: The pattern that these shots start from, such as "0+01", with site 0 first. By default they start
                from the state given to `evolve`. Or one pattern for each circuit.

        Examples:
            >>> shots = qhl.Shots.from_qiskit([{"010": 17}, {"011": 3}], [0.4, 0.4], ["XZY", "ZZZ"])
        """
        return cls.model_construct(**_fields(rows_of_qiskit(results, times, bases, state)))

    def to_csv(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write shots in Pauli bases to a file that `from_file` reads, and that a spreadsheet cannot spoil.

        Args:
            path: The file to write.
            force: Replace it if it exists.

        Examples:
            >>> qhl.Shots.from_arrays(0.4, [[0, 1, 0]], bases=["XZY"]).to_csv("counts.csv")
        """
        target = _as_path(path)
        require_writable(target)
        if not force:
            refuse_existing(target, "pass force=True to replace it")
        write_atomically(target, as_csv(at_all_times(self)))

    def __repr__(self) -> str:
        parts = at_all_times(self)
        shots, settings = sum(part.shots for part in parts), sum(len(part.rotations) for part in parts)
        when = f"{len(parts)} times from {parts[0].time:g} to" if len(parts) > 1 else "time"
        starts = {start for part in parts for start in part.starts or [""]}
        origin = f", from {len(starts)} states" if len(starts) > 1 else ""
        size = f"{shots:,} shots of {parts[0].sites} sites in {settings:,} settings"
        return f"Shots({size}{origin}, at {when} {parts[-1].time:g})"

    __str__ = __repr__

    def choose(self, probe: Probe) -> float:
        done = len(probe.taus)
        return self.measurements[done].time - (self.measurements[done - 1].time if done else 0.0)

    def step_count(self) -> int:
        return len(self.measurements)

    def typical_tau(self) -> float:
        return self.measurements[-1].time / len(self.measurements)

    def actions(self, model: Model, index: int, tau: float) -> Sequence[Action]:
        """The device's state is unknown, so the trajectory is that of the nominal model."""
        return [Evolution(model.terms, tau)]

    def generators(self, model: Model) -> tuple[PauliSum, ...]:
        return (model.terms,)

    def bound_to(self, model: Model) -> Self:
        if model.sites == "inf":
            raise InputError('protocol: shots are measured on a finite chain, not on sites = "inf"')
        if model.sites != self.measurements[0].sites:
            raise InputError(f"the shots are of {self.measurements[0].sites} sites, but model.sites is {model.sites}")
        return self

    def settings(self) -> dict[str, Any]:
        digests = [part.sha256 for part in at_all_times(self)]
        return {"kind": self.kind} | ({"file": self.file} if self.file else {}) | {"sha256": digests}


def at_all_times(shots: Shots) -> tuple[Measurements, ...]:
    return (shots.at_start, *shots.measurements) if shots.at_start else shots.measurements


def _fields(rows: Rows) -> dict[str, Any]:
    found = tally(rows)
    at_start = found.pop(0) if found[0].time == 0 else None
    if not found:
        raise InputError("all shots were taken at time 0, and so tell nothing of the Hamiltonian")
    return {"measurements": tuple(found), "at_start": at_start}


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a counts file is given by its path, not by a {type(path).__name__}")
    return Path(path)
