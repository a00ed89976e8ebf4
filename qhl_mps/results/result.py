"""What a run found."""

import os
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..formats.export import EffectiveHamiltonian
from ..operators.ansatz import EdgeTerm, basis_ansatz
from ..operators.basis import Basis, pauli_basis
from ..operators.model import Model
from ..storage import refuse_existing, require_writable, write_atomically
from . import resultfile
from .summary import summarise
from .variables import INITIAL, NOT_FITTED


class Result:
    """A run's variables, as `result.dataset` or `result["loss"]`. It prints as a short summary."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.dataset[name]

    def __repr__(self) -> str:
        return summarise(self.dataset, self.settings, self.fitted_steps)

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
        return Model(**self.settings["model"])

    @property
    def basis(self) -> Basis:
        labels, learn = self["term"].values.tolist(), self.settings["learn"]
        return pauli_basis(terms=labels, mirror=learn["mirror"], unit_cell=int(self.dataset.attrs["basis_unit_cell"]))

    @property
    def fitted_steps(self) -> list[int]:
        return [step for step, status in enumerate(self["status"].values) if status not in (INITIAL, NOT_FITTED)]

    def hamiltonian(self, step: int | None = None) -> EffectiveHamiltonian:
        """H_eff at a step, edge terms included; by default at the last fitted one."""
        steps = [0, *self.fitted_steps]
        count = self.dataset.sizes["step"]
        chosen = steps[-1] if step is None else step + count * (step < 0)
        if chosen not in steps:
            raise InputError(f"step {step} was not fitted")
        edges = tuple(EdgeTerm.parse(label) for label in self["edge_term"].values)
        coefficients = np.concatenate([self["coefficient"].values[chosen], self["edge_coefficient"].values[chosen]])
        return EffectiveHamiltonian(basis_ansatz(self.model.chain, self.basis, edges).at(coefficients))

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        _write(Path(path), resultfile.encode(self.dataset), force)

    def to_csv(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """The coefficients, edge terms last, with one row for step 0 and for each fitted step."""
        fitted = self.dataset.isel(step=[0, *self.fitted_steps])
        table = fitted[["time", "loss", "trusted"]].to_pandas()
        table = table.join([fitted["coefficient"].to_pandas(), fitted["edge_coefficient"].to_pandas()])
        table = table.rename(columns=_as_text)
        _write(Path(path), table.to_csv(lineterminator="\n").encode(), force)


def _as_text(label: str) -> str:
    """Keep a spreadsheet from running a label, read from someone's file, as a formula."""
    return f"'{label}" if label.startswith(tuple("=+-@\t\r")) else label


def _write(path: Path, content: bytes, force: bool) -> None:
    require_writable(path)
    if not force:
        refuse_existing(path, "pass force=True to replace it")
    write_atomically(path, content)


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result, or the checkpoint of an unfinished run."""
    return Result(resultfile.read(Path(path)))
