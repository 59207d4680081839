"""Load the files whose columns have types: Parquet, Arrow, Stata, netCDF and zarr."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.io.formats.frames import wanted_variables
from tailpipe.io.limits import check_bytes, check_filled_shape
from tailpipe.settings.reading import ReadSettings
from tailpipe.text import one_line

NETCDF = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}
ZARR_FILES = ("zarr.json", ".zgroup")
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0")


def load_typed(data: bytes, settings: ReadSettings) -> pd.DataFrame | xr.Dataset | None:
    """Load a file's bytes if they are of a typed format, and otherwise return None."""
    if data.startswith(b"PAR1"):
        with _refusing_damage("Parquet"):
            return _parquet(data)
    if data.startswith((b"ARROW1\0", b"\xff\xff\xff\xff")):
        with _refusing_damage("Arrow"):
            return _arrow(data)
    if _STATA.match(data):
        with _refusing_damage("Stata data"):
            return pd.read_stata(io.BytesIO(data))
    if engine := NETCDF.get(data[:4]):
        with _refusing_damage("netCDF"):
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
    with _refusing_damage("zarr"):
        size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
        return _loaded(xr.open_dataset(folder, engine="zarr", create_default_indexes=False), size, settings)


@contextmanager
def _refusing_damage(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # on consolidation and encodings: not the user's concern
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # these libraries raise anything on a damaged file
        raise InputError(f"it cannot be read as {kind} ({one_line(str(error))}); write it again") from None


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
