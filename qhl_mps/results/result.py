"""What a run found."""

import os
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.storage import refuse_existing, require_writable, write_atomically
from ..formats.export import EffectiveHamiltonian
from ..operators.ansatz import EdgeTerm, basis_ansatz
from ..operators.basis import Basis, pauli_basis
from ..operators.model import Model
from ..protocols.experiment import Experiment
from ..protocols.numbering import Numbering
from . import resultfile
from .migrations import migrate
from .rendering import as_html, as_text
from .summary import summarise
from .variables import INITIAL, NOT_FITTED


class Result:
    """What `learn` or `run` found. It prints as a short summary, and shows as a table in a notebook.

    Args:
        dataset: The variables by step and term, as an xarray dataset. `result["loss"]` is short for
            `result.dataset["loss"]`. Coefficients are in the unit of the model's couplings.
        origin: The experiment, where it is still in memory. `validate` can then replay steps that no file holds.

    Examples:
        >>> result = qhl.learn(qhl.evolve(qhl.ising(4), qhl.tilted(1.0), qhl.Fixed(0.2), steps=2), support=2)
        >>> result.fitted_steps, result["coefficient"].dims
        ([1, 2], ('step', 'term'))
    """

    def __init__(self, dataset: xr.Dataset, origin: Experiment | None = None) -> None:
        self.dataset, self.origin = migrate(dataset), origin

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.dataset[name]

    def __repr__(self) -> str:
        return as_text(summarise(self.dataset, self.settings, self.fitted_steps))

    def _repr_html_(self) -> str:
        return as_html(summarise(self.dataset, self.settings, self.fitted_steps))

    def __getstate__(self) -> dict[str, Any]:
        return {"dataset": self.dataset, "origin": None}  # the origin may hold whole states, or a user's own classes

    @property
    def settings(self) -> dict[str, Any]:
        """The complete run file, by section."""
        return tomllib.loads(self.dataset.attrs["run_file"])

    @property
    def complete(self) -> bool:
        """False for the checkpoint of a run that is going on or was stopped."""
        return bool(self.dataset.attrs["complete"])

    @property
    def model(self) -> Model:
        """The target."""
        return Model(**self.settings["model"])

    @property
    def basis(self) -> Basis:
        """The terms of H_eff, without those at the edges."""
        labels, learn = self["term"].values.tolist(), self.settings["learn"]
        return pauli_basis(terms=labels, mirror=learn["mirror"], unit_cell=int(self.dataset.attrs["basis_unit_cell"]))

    @property
    def fitted_steps(self) -> list[int]:
        """The numbers of the steps at which H_eff was fitted."""
        return [step for step, status in enumerate(self["status"].values) if status not in (INITIAL, NOT_FITTED)]

    def hamiltonian(self, step: int | None = None) -> EffectiveHamiltonian:
        """H_eff at a step, edge terms included; by default at the last fitted one."""
        steps = [0, *self.fitted_steps]
        count = self.dataset.sizes["step"]
        chosen = steps[-1] if step is None else step + count * (step < 0)
        if chosen not in steps:
            raise InputError(f"step {step} was not fitted")
        ansatz = basis_ansatz(self.model.chain, self.basis, edges_of(self))
        return EffectiveHamiltonian(
            Numbering.of(self.settings).ansatz_on_qubits(ansatz).at(parameters_of(self, chosen))
        )

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write a NetCDF file that `load` opens. An existing file is replaced only with `force`."""
        _write(Path(path), resultfile.encode(self.dataset), force)

    def to_csv(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """The coefficients, edge terms last, with one row for step 0 and for each fitted step.

        Shots add a column of errors for each term, and a fit that is not faithful adds the column `faithful`.
        """
        fitted = self.dataset.isel(step=[0, *self.fitted_steps])
        table = fitted[["time", "loss", "trusted"]].to_pandas()
        table = table.join([fitted["coefficient"].to_pandas(), fitted["edge_coefficient"].to_pandas()])
        if np.isfinite(fitted["coefficient_error"]).any():
            table = table.join(fitted["coefficient_error"].to_pandas().add_suffix(" error"))
        if not fitted["faithful"].all():
            table = table.join(fitted["faithful"].to_pandas().rename("faithful"))
        table = table.rename(columns=_as_text)
        _write(Path(path), table.to_csv(lineterminator="\n").encode(), force)


def edges_of(result: Result) -> tuple[EdgeTerm, ...]:
    return tuple(EdgeTerm.parse(label) for label in result["edge_term"].values)


def parameters_of(result: Result, step: int) -> Array:
    """The coefficients of the basis, followed by those of the edge terms."""
    return np.concatenate([result["coefficient"].values[step], result["edge_coefficient"].values[step]])


def _as_text(label: str) -> str:
    """Keep a spreadsheet from running a label, read from someone's file, as a formula."""
    return f"'{label}" if label.startswith(tuple("=+-@\t\r")) else label


def _write(path: Path, content: bytes, force: bool) -> None:
    require_writable(path)
    if not force:
        refuse_existing(path, "pass force=True to replace it")
    write_atomically(path, content)


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result, or the checkpoint of an unfinished run, from this or any earlier release.

    Args:
        path: A NetCDF file written by `Result.save`, `run` or the command line.

    Examples:
        >>> qhl.learn(qhl.evolve(qhl.ising(4), qhl.tilted(1.0), qhl.Fixed(0.2), steps=1), support=2).save("one.nc")
        >>> qhl.load("one.nc").fitted_steps
        [1]
    """
    with resultfile.reporting_damage(Path(path)):
        return Result(resultfile.read(Path(path)))
