"""Results as NetCDF-4 files."""

import io
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..common import limits
from ..common.errors import InputError
from ..common.inputs import read_bytes
from .migrations import added_after
from .variables import BY_TERM, FORMAT, FORMAT_VERSION, VARIABLES

_CHUNK_STEPS = 8
_SET_AT_THE_END = ("complete", "held_out", "optimiser_memory")  # attributes


def encode(dataset: xr.Dataset) -> bytes:
    """The file's bytes. It is built in memory, so that HDF5 never meets a full disk or a second writer."""
    buffer = io.BytesIO()
    encoding = {
        name: {
            "fletcher32": data.dtype.kind in "fib",
            "chunksizes": (_CHUNK_STEPS, *(max(1, n) for n in data.shape[1:])),
        }
        for name, data in dataset.variables.items()
        if "step" in data.dims
    }
    encoding |= {name: {"fletcher32": True} for name in BY_TERM if name in dataset}
    # `to_netcdf` would first import Dask's scheduler, to ask it for a lock.
    with xr.backends.H5NetCDFStore.open(buffer, mode="w", lock=False) as store:
        dataset.dump_to_store(store, encoding=encoding, unlimited_dims=["step"])
    return buffer.getvalue()


class Reencoder:
    """Encodes a growing result again and again, by filling new rows into a first file. That is ten times faster."""

    def __init__(self) -> None:
        self.template = b""
        self.attributes: dict[str, Any] = {}  # those in the template

    def __call__(self, dataset: xr.Dataset) -> bytes:
        lasting = {name: value for name, value in dataset.attrs.items() if name not in _SET_AT_THE_END}
        if lasting != self.attributes:
            self.template, self.attributes = encode(dataset.isel(step=[0])), lasting
        buffer = io.BytesIO(self.template)
        with h5py.File(buffer, "r+") as file:
            file.attrs.update({name: dataset.attrs[name] for name in _SET_AT_THE_END})
            for name, data in dataset.variables.items():
                if "step" in data.dims:
                    stored = file[name]
                    stored.resize(len(data), axis=0)
                    stored[...] = data.values.astype(stored.dtype)
        return buffer.getvalue()


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage through many exception types
        raise InputError(f"{path} is damaged, or is not a qhl_mps result ({error!s:.80})") from None


def read(path: Path) -> xr.Dataset:
    """The dataset as it was stored, in whichever version of the format."""
    content = read_bytes(path, limits.ARRAY_FILE_BYTES)
    with xr.open_dataset(io.BytesIO(content), engine="h5netcdf", create_default_indexes=False) as lazy:
        _require_ours(lazy, path)
        limits.require_at_most(f"data in {path}", lazy.nbytes, limits.ARRAY_FILE_BYTES, " bytes")
    dataset = xr.load_dataset(io.BytesIO(content), engine="h5netcdf")
    tomllib.loads(dataset.attrs["run_file"])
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
    missing = [name for name in (*VARIABLES, *BY_TERM) if name not in dataset and name not in added_after(int(version))]
    if missing:
        raise InputError(f"{path} is damaged: it lacks {', '.join(missing)}")
