"""A forecast as a NetCDF file. It holds the formula too, so that `steps_for` works after loading."""

import io
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from ..common import limits
from ..common.errors import InputError
from ..common.inputs import read_bytes
from ..forecasting.cutting import CircuitArrays
from ..forecasting.formula import TrotterCircuit, TrotterStep
from ..operators.actions import Rotation
from ..operators.pauli import Word, word_on
from ..operators.states import ProductState
from ..results.forecast_variables import BY_QUBIT, BY_STEP, FORMAT
from ..results.variables import FORMAT_VERSION


def encode_forecast(dataset: xr.Dataset, circuit: TrotterCircuit) -> bytes:
    whole = dataset.assign(_formula(circuit))
    whole.attrs = dataset.attrs | {"formula_qubits": circuit.qubits, "formula_first_counted": circuit.counted.start}
    has_numbers = (name for name, data in whole.variables.items() if data.dtype.kind in "fib" and data.size)
    buffer = io.BytesIO()
    encoding = {name: {"fletcher32": True} for name in has_numbers}
    whole.to_netcdf(buffer, engine="h5netcdf", encoding=encoding)  # type: ignore[call-overload]
    return buffer.getvalue()


def _formula(circuit: TrotterCircuit) -> dict[str, tuple[object, object]]:
    """Equal steps, and equal targets, are stored once. Qubits are counted from 0, without the idle ones."""
    arrays = CircuitArrays(circuit)
    labels = [" ".join(f"{letter}{site}" for site, letter in zip(*word, strict=True)) for word in arrays.words]
    kets = np.zeros((0, 2), dtype=complex) if circuit.start is None else circuit.start.kets
    return {
        "formula_string": ("string", np.array(labels, dtype=str)),
        "formula_rotation_string": ("rotation", arrays.word_numbers),
        "formula_rotation_angle": ("rotation", arrays.angles),
        "formula_rotation_list": ("rotation", arrays.step_numbers),
        "formula_coupling": (("target", "string"), arrays.couplings),
        "formula_step_list": ("formula_step", [entry.rotations for entry in arrays.entries]),
        "formula_step_target": ("formula_step", [entry.target for entry in arrays.entries]),
        "formula_step_duration": ("formula_step", [entry.duration for entry in arrays.entries]),
        "formula_start": (("ket", "spin", "part"), np.stack([kets.real, kets.imag], axis=-1)),
    }


def holds_a_forecast(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with h5py.File(path, "r", locking=False) as file:
            return bool(file.attrs["format"] == FORMAT)
    except Exception:  # reading it as a result will say what is wrong
        return False


def read_forecast(path: Path) -> tuple[xr.Dataset, TrotterCircuit]:
    content = read_bytes(path, limits.ARRAY_FILE_BYTES)
    with xr.open_dataset(io.BytesIO(content), engine="h5netcdf", create_default_indexes=False) as lazy:
        if (version := lazy.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this release reads; "
                "upgrade qhl_mps"
            )
        limits.require_at_most(f"data in {path}", lazy.nbytes, limits.ARRAY_FILE_BYTES, " bytes")
    stored = xr.load_dataset(io.BytesIO(content), engine="h5netcdf").drop_encoding()
    dataset = stored[[*BY_STEP, *BY_QUBIT]]
    dataset.attrs = {name: value for name, value in stored.attrs.items() if not name.startswith("formula_")}
    return dataset, _circuit(stored)


def _circuit(stored: xr.Dataset) -> TrotterCircuit:
    def columns(*names: str) -> zip:  # type: ignore[type-arg]
        return zip(*(stored[f"formula_{name}"].values.tolist() for name in names), strict=True)

    qubits, first = int(stored.attrs["formula_qubits"]), int(stored.attrs["formula_first_counted"])
    limits.require_at_most("the forecast's qubits", qubits, 3 * limits.SITES)
    words = [_word(label, qubits) for (label,) in columns("string")]
    rotations: dict[int, list[Rotation]] = {}
    for word, angle, number in columns("rotation_string", "rotation_angle", "rotation_list"):
        rotations.setdefault(number, []).append(Rotation(words[word], angle))
    targets = [{word: c for word, c in zip(words, row, strict=True) if c} for (row,) in columns("coupling")]

    entries = list(columns("step_list", "step_target", "step_duration"))
    distinct = {entry: TrotterStep(rotations.get(entry[0], []), targets[entry[1]], entry[2]) for entry in entries}
    kets = stored["formula_start"].values @ [1, 1j]
    start = ProductState(kets, {}) if len(kets) else None
    cell = range(first, first + stored.sizes["qubit"]) if stored.attrs["is_infinite"] else None
    return TrotterCircuit([distinct[entry] for entry in entries], qubits, start, cell)


def _word(label: str, qubits: int) -> Word:
    letter_at = {int(factor[1:]): factor[0] for factor in label.split()}
    if not letter_at or not all(0 <= site < qubits and letter in "XYZ" for site, letter in letter_at.items()):
        raise ValueError(f"{label!r} is no string on its qubits")
    return word_on(letter_at, "".join(letter_at.values()))
