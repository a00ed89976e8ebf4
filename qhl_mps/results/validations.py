"""What `validate` found, as a file and as a table."""

import io
from pathlib import Path

import numpy as np
import xarray as xr

from ..common import limits
from ..common.inputs import read_bytes
from .rendering import as_text
from .variables import FORMAT_VERSION

FORMAT = "qhl_mps validation"
MEANINGS = {
    "time": "time reached",
    "loss": "-ln F / sites between the circuit's state and that of the stored H_eff",
    "loss_error": "estimated numerical error of the loss",
    "trusted": "loss_error is small",
    "target_loss": "the loss of the target Hamiltonian itself",
    "fitted_loss": "the loss of the same H_eff where it was fitted",
}


def encode(checked: xr.Dataset) -> bytes:
    buffer = io.BytesIO()
    checked.to_netcdf(buffer, engine="h5netcdf")  # type: ignore[call-overload]
    return buffer.getvalue()


def read_if_validation(path: Path) -> xr.Dataset | None:
    content = read_bytes(path, limits.ARRAY_FILE_BYTES)
    try:
        with xr.open_dataset(io.BytesIO(content), engine="h5netcdf") as lazy:
            is_ours = lazy.attrs["format"] == FORMAT and lazy.attrs["format_version"] <= FORMAT_VERSION
            return lazy[list(MEANINGS)].load() if is_ours else None
    except Exception:  # reading it as a result will say what is wrong
        return None


def describe(checked: xr.Dataset) -> str:
    rows = checked.isel(step=np.flatnonzero(np.isfinite(checked["loss"].values))[1:])
    table = {"step": list(map(str, rows["step"].values)), "time": [f"{time:.4g}" for time in rows["time"].values]}
    for name in ("loss", "loss_error", "fitted_loss", "target_loss"):
        table[name] = [f"{value:.2e}" for value in rows[name].values]
    return as_text([[table | {"trusted": ["yes" if flag else "NO" for flag in rows["trusted"].values]}]])
