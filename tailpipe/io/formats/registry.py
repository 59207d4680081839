"""Load the files whose columns have types: Parquet, Arrow, Stata, netCDF and zarr."""

import io
import re
from contextlib import AbstractContextManager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.io.formats.archives import refusing_damage
from tailpipe.io.formats.frames import wanted_variables
from tailpipe.io.limits import check_bytes, check_filled_shape
from tailpipe.settings.reading import ReadSettings

NETCDF = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}
ZARR_FILES = ("zarr.json", ".zgroup")


def load_typed(data: bytes, settings: ReadSettings) -> pd.DataFrame | xr.Dataset | None:
    """Load a file's bytes if they are of a typed format, and otherwise return None."""
    for kind, start, load in (
        ("Parquet", rb"PAR1", _parquet),
        ("Arrow", rb"ARROW1\0|\xff{4}", _arrow),
        ("Stata data", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0", lambda data: pd.read_stata(io.BytesIO(data))),
    ):
        if re.match(start, data):
            with _reading(kind):
                return load(data)
    if engine := NETCDF.get(data[:4]):
        with _reading("netCDF"):
            opened = xr.open_dataset(io.BytesIO(data), engine=engine, create_default_indexes=False)
            if not opened.variables:
                raise InputError(
                    "it is HDF5 or netCDF with no variable outside its groups; in Python, pass "
                    "pandas.read_hdf(FILE) or xarray.open_dataset(FILE, group=NAME) itself"
                )
            return _loaded(opened, len(data), settings)
    return None


def load_zarr(folder: Path, settings: ReadSettings) -> xr.Dataset:
    """Load the wanted variables of a zarr folder."""
    if not any((folder / name).exists() for name in ZARR_FILES):
        raise InputError("it is a folder; name its files, or give a pattern such as FOLDER/*.csv")
    with _reading("zarr"):
        size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
        return _loaded(xr.open_dataset(folder, engine="zarr", create_default_indexes=False), size, settings)


def _reading(kind: str) -> AbstractContextManager[None]:
    return refusing_damage(f"it cannot be read as {kind} ({{}}); write it again")


def _parquet(data: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    check_filled_shape(file.metadata.num_rows, file.metadata.num_columns, len(data))
    check_bytes(sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups)))
    return file.read().to_pandas(date_as_object=False)


def _arrow(data: bytes) -> pd.DataFrame:
    """Load a Feather file or an Arrow stream batch by batch, since neither states its size in advance."""
    is_file = data.startswith(b"ARROW1")
    reader = pa.ipc.open_file(data) if is_file else pa.ipc.open_stream(data)
    stored = map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader
    batches, rows = [], 0
    for batch in stored:
        rows += batch.num_rows
        check_filled_shape(rows, batch.num_columns, len(data))
        batch.validate(full=True)  # the format is mapped, not parsed, so damage would otherwise crash the process
        batches.append(batch)
    return pa.Table.from_batches(batches, reader.schema).to_pandas(date_as_object=False)


def _loaded(opened: xr.Dataset, file_bytes: int, settings: ReadSettings) -> xr.Dataset:
    with opened:
        wanted = wanted_variables(opened, settings)
        check_filled_shape(sum(variable.size for variable in wanted.variables.values()), 1, file_bytes)
        wanted.load()
        return wanted.assign_coords({dim: wanted[dim].to_numpy() for dim in wanted.dims if dim in wanted.coords})
