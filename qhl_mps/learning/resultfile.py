"""Results as NetCDF-4 files."""

import io
import tomllib
from pathlib import Path

import numpy as np
import xarray as xr

from .. import limits
from ..errors import InputError
from ..inputs import read_bytes
from .variables import FORMAT, FORMAT_VERSION, VARIABLES


def encode(dataset: xr.Dataset) -> bytes:
    """The file's bytes. It is built in memory, so that HDF5 never meets a full disk or a second writer."""
    buffer = io.BytesIO()
    checksums = {name: {"fletcher32": True} for name, data in dataset.items() if data.dtype.kind in "fib" and data.size}
    dataset.to_netcdf(buffer, engine="h5netcdf", encoding=checksums)  # type: ignore[call-overload]
    return buffer.getvalue()


def read(path: Path) -> xr.Dataset:
    content = read_bytes(path, limits.ARRAY_FILE_BYTES)
    try:
        with xr.open_dataset(io.BytesIO(content), engine="h5netcdf", create_default_indexes=False) as lazy:
            _require_ours(lazy, path)
            limits.require_at_most(f"data in {path}", lazy.nbytes, limits.ARRAY_FILE_BYTES, " bytes")
        dataset = xr.load_dataset(io.BytesIO(content), engine="h5netcdf")
        tomllib.loads(dataset.attrs["run_file"])
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage through many exception types
        raise InputError(f"{path} is damaged, or is not a qhl_mps result ({str(error):.80})") from None
    return dataset.drop_encoding()


def _require_ours(dataset: xr.Dataset, path: Path) -> None:
    version = dataset.attrs.get("format_version")
    if dataset.attrs.get("format") != FORMAT or not isinstance(version, int | np.integer):
        raise InputError(f"{path} is a NetCDF file, but not a qhl_mps result")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this release reads; "
            "upgrade qhl_mps"
        )
    missing = [name for name in (*VARIABLES, "target_coefficient") if name not in dataset]
    if missing:
        raise InputError(f"{path} is damaged: it lacks {', '.join(missing)}")
